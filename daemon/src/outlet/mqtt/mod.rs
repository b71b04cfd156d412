//! The thread that publishes the spool to the broker, at QoS 1.
//!
//! Each connection starts a clean session and resends from the first reading that was not acknowledged, so the
//! spool on disk is the only queue.

pub(super) mod connection;
mod topic;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use rumqttc::{AsyncClient, ConnectionError, Event, EventLoop, Outgoing, Packet, QoS};
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::spool::{Cursor, Stretch};
use super::{MqttConfig, Shared};

/// How many messages may be unacknowledged.
const WINDOW: usize = 100;
const ACK_TIMEOUT: Duration = Duration::from_secs(60);
const CONNECT_TIMEOUT_S: u64 = 20;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(10);
/// How long a stop waits for the spool to drain, and then again for the broker to take our leave.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Publisher {
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Publisher {
    pub(super) fn stop(self) {
        drop(self.stop);
        // A panic there has been printed already, and the spool is on disk.
        let _ = self.thread.join();
    }
}

pub(super) fn spawn(config: MqttConfig, journal_dir: PathBuf, shared: Arc<Shared>) -> io::Result<Publisher> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (stop, stopped) = oneshot::channel();
    let thread = std::thread::Builder::new().name("mqtt".into()).spawn(move || {
        runtime.block_on(run(&config, Cursor::new(journal_dir), &shared, stopped));
        // Do not wait for a name lookup that hangs.
        runtime.shutdown_background();
    })?;
    Ok(Publisher { stop, thread })
}

async fn run(config: &MqttConfig, mut cursor: Cursor, shared: &Shared, mut stop: oneshot::Receiver<()>) {
    let (mut pause, mut last_failure) = (FIRST_RETRY, String::new());
    loop {
        let started = std::time::Instant::now();
        let outcome = connect(config, &mut cursor, shared, &mut stop).await;
        let was_connected = std::mem::take(&mut shared.lock().stats.mqtt_connected);
        let Some(failure) = outcome.err().filter(|_| !stop.is_terminated()) else { return };
        shared.lock().stats.mqtt_errors += 1;
        if was_connected || failure != last_failure {
            warn!("MQTT broker {}: {failure}. Readings are spooled meanwhile", config.url);
        }
        last_failure = failure;
        pause = if was_connected && started.elapsed() > LAST_RETRY {
            FIRST_RETRY
        } else {
            LAST_RETRY.min(2 * pause)
        };
        tokio::select! {
            () = sleep(pause) => {}
            _ = &mut stop => return,
        }
    }
}

/// Runs one connection until it fails or is stopped.
async fn connect(
    config: &MqttConfig,
    cursor: &mut Cursor,
    shared: &Shared,
    stop: &mut oneshot::Receiver<()>,
) -> Result<(), String> {
    // The files are read each time, so a new password or certificate needs no restart.
    let (client, mut events) = AsyncClient::new(connection::options(config)?, WINDOW);
    events.network_options.set_connection_timeout(CONNECT_TIMEOUT_S).set_tcp_nodelay(true);
    tokio::select! {
        accepted = events.poll() => drop(accepted.map_err(describe)?),
        _ = &mut *stop => return Ok(()),
    }
    info!("connected to the MQTT broker {}", config.url);
    shared.lock().stats.mqtt_connected = true;
    let session = Session { client, acks: Semaphore::new(0), prefix: &config.topic_prefix, shared };
    let work = async {
        tokio::select! {
            result = session.publish_spool(cursor) => result?,
            () = session.stopped(stop) => {}
        }
        session.say_goodbye().await
    };
    tokio::select! {
        result = session.drive(&mut events) => result,
        result = work => result,
    }
}

fn describe(error: ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(code) => {
            format!("refused us ({code:?}); check mqtt.username, mqtt.password_file and mqtt.client_id")
        }
        ConnectionError::Tls(error) => {
            format!("{error}; check the port, mqtt.ca_file and this computer's date")
        }
        other => other.to_string(),
    }
}

struct Session<'a> {
    client: AsyncClient,
    /// Gains a permit with each acknowledgement.
    acks: Semaphore,
    prefix: &'a str,
    shared: &'a Shared,
}

impl Session<'_> {
    /// Moves packets. `poll` must not be cancelled half way, so it runs beside the rest and not in turn with it.
    async fn drive(&self, events: &mut EventLoop) -> Result<(), String> {
        loop {
            match events.poll().await.map_err(describe)? {
                Event::Incoming(Packet::PubAck(_)) => self.acks.add_permits(1),
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    }

    /// Returns only with a failure.
    async fn publish_spool(&self, cursor: &mut Cursor) -> Result<(), String> {
        self.send(topic::availability(self.prefix), true, topic::ONLINE.into()).await?;
        self.acknowledged(1).await?;
        loop {
            let spool = self.shared.lock().spool.clone();
            if spool.published == spool.end {
                self.shared.spooled.notified().await;
                continue;
            }
            let stretch = cursor.read(&spool, WINDOW).map_err(|error| error.to_string())?;
            for entry in &stretch.entries {
                self.send(topic::reading(self.prefix, &entry.line.mote), false, entry.line.to_json()).await?;
            }
            self.acknowledged(stretch.entries.len()).await?;
            self.advance(&stretch);
        }
    }

    async fn send(&self, topic: String, retain: bool, payload: Vec<u8>) -> Result<(), String> {
        self.client.publish(topic, QoS::AtLeastOnce, retain, payload).await.map_err(|error| error.to_string())
    }

    async fn acknowledged(&self, messages: usize) -> Result<(), String> {
        match timeout(ACK_TIMEOUT, self.acks.acquire_many(messages as u32)).await {
            Ok(Ok(permits)) => {
                permits.forget();
                Ok(())
            }
            _ => Err(format!("no acknowledgement within {ACK_TIMEOUT:?}")),
        }
    }

    fn advance(&self, stretch: &Stretch) {
        let mut state = self.shared.lock();
        state.stats.mqtt_published += stretch.entries.len() as u64;
        let mut lost = 0;
        for entry in &stretch.entries {
            lost += state.spool.drop_below(entry.index);
            state.spool.published = state.spool.published.max(entry.index + 1);
        }
        lost += state.spool.drop_below(stretch.end);
        drop(state);
        if lost > 0 {
            warn!("{lost} spooled readings are damaged or gone, and were not published");
        }
    }

    /// Waits for the stop, and then a moment for the last readings to go out.
    async fn stopped(&self, stop: &mut oneshot::Receiver<()>) {
        let _ = stop.await;
        let drained = async {
            while self.shared.lock().spool.waiting_bytes() > 0 {
                sleep(Duration::from_millis(10)).await;
            }
        };
        let _ = timeout(GOODBYE_TIMEOUT, drained).await;
    }

    /// A broker discards the last will on a clean disconnect, so we publish its message ourselves.
    async fn say_goodbye(&self) -> Result<(), String> {
        let goodbye = async {
            self.send(topic::availability(self.prefix), true, topic::OFFLINE.into()).await?;
            self.acknowledged(1).await?;
            self.client.disconnect().await.map_err(|error| error.to_string())?;
            std::future::pending().await
        };
        timeout(GOODBYE_TIMEOUT, goodbye).await.unwrap_or(Ok(()))
    }
}
