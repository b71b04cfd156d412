//! One connection to the broker, and the three tasks that share it: readings, the mirror and commands.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use rumqttc::Publish;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::client::{Client, Message, WINDOW};
use super::commands::{self, Outcomes};
use super::leftovers::{Leftovers, Turn};
use super::mirror::{Mirror, Radio};
use super::pace::{PAUSE, Pace};
use super::trouble::{Failure, Stage};
use super::{Stop, topic};
use crate::orders::Desk;
use crate::outlet::spool::{Cursor, Stretch};
use crate::outlet::{MqttConfig, Shared};
use crate::published::Published;

/// How long a stop waits for the spool to drain, and then again for the broker to take our leave.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(1);
/// How often a stop looks whether the spool has drained.
const DRAIN_POLL: Duration = Duration::from_millis(10);
/// How long a connection without subscriptions lasts.
const DEAF_FOR: Duration = Duration::from_secs(60);
/// Commands that may wait for their turn. More are dropped and counted.
const WAITING_COMMANDS: usize = 1024;
/// The mirror looks at least this often, for the sake of its timers.
const MIRROR_TICK: Duration = Duration::from_secs(1);

/// What outlasts a connection.
pub(super) struct Memory {
    cursor: Cursor,
    outcomes: Outcomes,
    radio: Radio,
}

impl Memory {
    pub(super) fn new(cursor: Cursor, first: &Published) -> Self {
        Self { cursor, outcomes: Outcomes::after(&first.status.commands), radio: Radio::default() }
    }
}

pub(super) struct Session<'a> {
    config: &'a MqttConfig,
    shared: &'a Shared,
    desk: &'a Desk,
    /// Whether it subscribes to nothing, because a message that was too large has ended the last connection.
    is_deaf: bool,
    stage: Cell<Stage>,
    mirror: RefCell<Mirror<'a>>,
    leftovers: RefCell<Leftovers>,
}

impl<'a> Session<'a> {
    pub(super) fn new(config: &'a MqttConfig, shared: &'a Shared, desk: &'a Desk, is_deaf: bool) -> Self {
        let (stage, leftovers) = Default::default();
        Self { config, shared, desk, is_deaf, stage, mirror: Mirror::new(config).into(), leftovers }
    }

    pub(super) fn stage(&self) -> Stage {
        self.stage.get()
    }

    /// Ends well only at the stop.
    pub(super) async fn run(&self, memory: &mut Memory, stop: &Stop) -> Result<(), Failure> {
        let Some(opened) = stop.or(Client::open(self.config)).await else { return Ok(()) };
        let (client, mut events) = opened?;
        info!("connected to the MQTT broker {}", self.config.url);
        self.stage.set(Stage::Accepted);
        self.shared.lock().stats.mqtt_connected = true;
        let (commands, waiting) = mpsc::channel(WAITING_COMMANDS);
        let work = async {
            tokio::select! {
                result = self.work(&client, memory, waiting) => result?,
                () = self.stopped(stop) => {}
            }
            self.say_goodbye(&client).await
        };
        tokio::select! {
            result = client.drive(&mut events, |message| self.hear(message, &commands)) => result,
            result = work => result,
        }
    }

    /// Returns only with a failure.
    async fn work(
        &self,
        client: &Client,
        memory: &mut Memory,
        commands: mpsc::Receiver<(Publish, Turn)>,
    ) -> Result<(), Failure> {
        let Memory { cursor, outcomes, radio } = memory;
        let is_radio_gone = radio.is_gone(&self.desk.now().status, Instant::now());
        let greeting = self.mirror.borrow_mut().availability(is_radio_gone);
        client.send(greeting).await?;
        self.stage.set(Stage::Publishing);
        if !self.is_deaf {
            let filters = [self.mirror.borrow().filters(), commands::filters(self.config)].concat();
            client.subscribe(filters).await?;
        }
        tokio::select! {
            result = self.publish_spool(client, cursor) => result,
            result = self.publish_state(client, outcomes, radio) => result,
            result = self.take_commands(client, commands) => result,
            () = sleep(DEAF_FOR), if self.is_deaf => Err("connecting again, to subscribe".to_owned().into()),
        }
    }

    fn hear(&self, message: Publish, commands: &mpsc::Sender<(Publish, Turn)>) {
        if self.mirror.borrow_mut().hear(&message) || !self.config.commands {
            return;
        }
        let Some(turn) = self.leftovers.borrow_mut().hear(&message) else { return };
        let (topic, objection) = (message.topic.clone(), commands::objection(&message));
        let objection =
            objection.or_else(|| commands.try_send((message, turn)).err().map(|_| "too many came at once"));
        if let Some(objection) = objection.filter(|_| self.desk.count_rejection()) {
            warn!("ignored a command on {topic}: {objection}");
        }
    }

    async fn take_commands(
        &self,
        client: &Client,
        mut waiting: mpsc::Receiver<(Publish, Turn)>,
    ) -> Result<(), Failure> {
        let mut batch = Vec::new();
        while waiting.recv_many(&mut batch, WINDOW).await > 0 {
            let prefix = &self.config.topic_prefix;
            if self.config.retain {
                client.subscribe(commands::filters(self.config)).await?;
                client.catch_up(topic::of_any_mote(prefix, commands::OUTCOME)).await?;
            }
            batch.retain(|(message, turn)| !self.leftovers.borrow().was_retained(message, *turn));
            let messages = Vec::from_iter(batch.drain(..).map(|(message, _)| message));
            let refusals = commands::carry_out(prefix, &messages, self.desk).await;
            client.send(refusals).await?;
        }
        Ok(())
    }

    async fn publish_state(
        &self,
        client: &Client,
        outcomes: &mut Outcomes,
        radio: &mut Radio,
    ) -> Result<(), Failure> {
        let mut published = self.desk.published.clone();
        loop {
            let (now, time) = (published.borrow_and_update().clone(), Instant::now());
            let mut messages = self.mirror.borrow_mut().changes(&now, radio.is_gone(&now.status, time), time);
            let (news, told) = outcomes.news(self.config, &now.status.commands);
            messages.extend(news);
            drop(now);
            for chunk in messages.chunks(WINDOW) {
                client.send(chunk.iter().cloned()).await?;
                sleep(Duration::from_secs(chunk.len() as u64) / self.config.catch_up_per_s).await;
            }
            *outcomes = told;
            if messages.len() < WINDOW
                && matches!(timeout(MIRROR_TICK, published.changed()).await, Ok(Err(_)))
            {
                // The control loop has ended, and the stop is on its way.
                return std::future::pending().await;
            }
        }
    }

    async fn publish_spool(&self, client: &Client, cursor: &mut Cursor) -> Result<(), Failure> {
        let mut pace = Pace::new(self.config.catch_up_per_s, Instant::now());
        loop {
            let spool = self.shared.lock().spool.clone();
            match pace.allowance(spool.end - spool.published, Instant::now()) {
                _ if spool.published == spool.end => self.shared.spooled.notified().await,
                0 => sleep(PAUSE).await,
                allowed => {
                    let stretch =
                        cursor.read(&spool, allowed.min(WINDOW)).map_err(|error| error.to_string())?;
                    let topic = |mote| topic::reading(&self.config.topic_prefix, mote);
                    let lines = stretch.entries.iter().map(|entry| &entry.line);
                    client.send(lines.map(|it| Message::unretained(topic(&it.mote), it.to_json()))).await?;
                    self.advance(&stretch);
                }
            }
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
    async fn stopped(&self, stop: &Stop) {
        stop.asked().await;
        let drained = async {
            while self.shared.lock().spool.waiting_bytes() > 0 {
                sleep(DRAIN_POLL).await;
            }
        };
        let _ = timeout(GOODBYE_TIMEOUT, drained).await;
    }

    /// A broker discards the last will on a clean disconnect, so we publish its message ourselves.
    async fn say_goodbye(&self, client: &Client) -> Result<(), Failure> {
        let goodbye = async {
            client
                .send([Message::retained(topic::availability(&self.config.topic_prefix), topic::OFFLINE)])
                .await?;
            client.close().await?;
            std::future::pending().await
        };
        timeout(GOODBYE_TIMEOUT, goodbye).await.unwrap_or(Ok(()))
    }
}
