//! An open connection to the broker, on which several tasks send and each learns when its messages are taken.

use std::cell::Cell;
use std::time::Duration;

use rumqttc::{AsyncClient, Event, EventLoop, Outgoing, Packet, Publish, QoS, SubscribeReasonCode};
use tokio::sync::{Mutex, watch};
use tokio::time::timeout;
use tracing::warn;

use super::connection::{self, CONNECT_TIMEOUT_S};
use super::trouble::Failure;
use crate::outlet::MqttConfig;

/// How many messages may be unacknowledged.
pub(super) const WINDOW: usize = 100;
const ACK_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Message {
    pub(super) topic: String,
    pub(super) payload: Vec<u8>,
    pub(super) retain: bool,
}

impl Message {
    pub(super) fn unretained(topic: String, payload: impl Into<Vec<u8>>) -> Self {
        Self { topic, payload: payload.into(), retain: false }
    }

    /// An empty payload removes the one that the broker holds.
    pub(super) fn retained(topic: String, payload: impl Into<Vec<u8>>) -> Self {
        Self { topic, payload: payload.into(), retain: true }
    }
}

pub(super) struct Client {
    requests: AsyncClient,
    qos: QoS,
    may_retain: bool,
    /// Held from a task's first message to its last acknowledgement, so that counting them is enough.
    turn: Mutex<()>,
    sent: Cell<u64>,
    taken: watch::Sender<u64>,
    /// Signals each answer to an unsubscription.
    unsubscribed: watch::Sender<()>,
}

impl Client {
    /// The files are read each time, so a new password or certificate needs no restart.
    pub(super) async fn open(config: &MqttConfig) -> Result<(Client, EventLoop), Failure> {
        let (requests, mut events) = AsyncClient::new(connection::options(config)?, WINDOW);
        events.network_options.set_connection_timeout(CONNECT_TIMEOUT_S).set_tcp_nodelay(true);
        events.poll().await?;
        let (turn, sent, taken, unsubscribed) = Default::default();
        Ok((
            Client {
                requests,
                qos: connection::qos(config),
                may_retain: config.retain,
                turn,
                sent,
                taken,
                unsubscribed,
            },
            events,
        ))
    }

    /// Moves packets until we disconnect. `poll` must not be cancelled half way, so this runs beside the senders.
    pub(super) async fn drive(
        &self,
        events: &mut EventLoop,
        mut hear: impl FnMut(Publish),
    ) -> Result<(), Failure> {
        loop {
            match events.poll().await? {
                // At QoS 0 a message has no number, and counts as taken once it is written.
                Event::Incoming(Packet::PubAck(_)) | Event::Outgoing(Outgoing::Publish(0)) => {
                    self.taken.send_modify(|taken| *taken += 1);
                }
                Event::Incoming(Packet::Publish(message)) => hear(message),
                Event::Incoming(Packet::SubAck(answer))
                    if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    warn!(
                        "the broker's access list refuses a subscription, so commands or tidying up will not work"
                    );
                }
                Event::Incoming(Packet::UnsubAck(_)) => self.unsubscribed.send_replace(()),
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    }

    /// Returns once the broker has taken them all.
    pub(super) async fn send(&self, messages: impl IntoIterator<Item = Message>) -> Result<(), Failure> {
        let _turn = self.turn.lock().await;
        let exchange = async {
            for Message { topic, payload, retain } in messages {
                let queued = self.requests.publish(topic, self.qos, retain && self.may_retain, payload).await;
                queued.map_err(|error| error.to_string())?;
                self.sent.set(self.sent.get() + 1);
            }
            let _ = self.taken.subscribe().wait_for(|taken| *taken >= self.sent.get()).await;
            Ok(())
        };
        let late = |_| Err(format!("no acknowledgement within {ACK_TIMEOUT:?}").into());
        timeout(ACK_TIMEOUT, exchange).await.unwrap_or_else(late)
    }

    /// At QoS 0 and in a clean session, a broker never delivers a message twice, nor one from while we were away.
    pub(super) async fn subscribe(&self, filters: Vec<String>) -> Result<(), Failure> {
        // One at a time, since some brokers limit the filters in a packet.
        for filter in filters {
            let queued = self.requests.subscribe(filter, QoS::AtMostOnce).await;
            queued.map_err(|error| error.to_string())?;
        }
        Ok(())
    }

    /// Returns once the broker has answered all that was sent before. It asks by ending a subscription that it never had.
    pub(super) async fn catch_up(&self, unused_filter: String) -> Result<(), Failure> {
        let mut unsubscribed = self.unsubscribed.subscribe();
        self.requests.unsubscribe(unused_filter).await.map_err(|error| error.to_string())?;
        let answer = timeout(ACK_TIMEOUT, unsubscribed.changed()).await;
        Ok(answer.map(drop).map_err(|_| format!("no answer within {ACK_TIMEOUT:?}"))?)
    }

    /// Makes [`Client::drive`] return.
    pub(super) async fn close(&self) -> Result<(), Failure> {
        Ok(self.requests.disconnect().await.map_err(|error| error.to_string())?)
    }
}
