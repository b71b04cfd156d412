//! Takes readings out of the gateway: once each into a JSON-lines file, at least once each to an MQTT broker.
//!
//! ```text
//! let (durable, mut tokens) = tokio::sync::mpsc::unbounded_channel();
//! let outlet = Outlet::start(&store, &config.readings, config.mqtt.as_ref(), &desk, move |token| {
//!     let _ = durable.send(token);
//! })?;
//! for mote in outlet.motes() { /* the controller must give `mote.eui` only boots above `mote.highest_boot` */ }
//!
//! outlet.submit(token, readings);     // never blocks; false if refused, and the coordinator will resend
//! outlet.hurry();                     // optional: the coordinator has a backlog, so do not wait for more
//! tokens.recv().await;                // in order of submission; only now acknowledge to the coordinator
//! outlet.stats(); outlet.motes();     // for metrics; never wait for the disk
//! outlet.close(patience);             // blocks. To reconfigure, close and start again
//! ```
//!
//! New readings go first into the [`journal`], which is also the MQTT spool, then into the [`file`], and are then
//! acknowledged. After a crash, the journal restores what the [`dedup`] had seen and what the file may lack.

mod config;
pub(crate) mod dedup;
mod file;
mod journal;
pub(crate) mod mqtt;
mod reading;
mod record;
mod restored;
mod spool;
#[cfg(test)]
mod tests;
mod worker;

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use proto::{Eui, kept::Span};
use tokio::sync::{Notify, watch};
use tracing::warn;

pub(crate) use config::{MqttConfig, ReadingsConfig};
use control::Reading;

use crate::orders::Desk;
use crate::store::{self, Store};
use dedup::MoteTotals;
use spool::Spool;
use worker::{Message, Worker};

/// How many batches may wait for the disk.
const QUEUE_BATCHES: usize = 256;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}")]
    Config(String),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("cannot start a thread: {0}")]
    Thread(#[from] std::io::Error),
}

/// Figures for metrics. `delivered` and `spool_dropped` carry over restarts; other counts start from 0.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Stats {
    /// Distinct readings that are durable.
    pub(crate) delivered: u64,
    pub(crate) duplicates: u64,
    /// Readings dropped because they were too late to tell from duplicates.
    pub(crate) too_late: u64,
    /// Batches that found the queue full. They are not lost, since they were not acknowledged.
    pub(crate) refused_batches: u64,
    pub(crate) disk_errors: u64,
    /// Why nothing is being acknowledged, until a write succeeds again.
    pub(crate) disk_error: Option<String>,
    /// Journal records that failed their checksum at start.
    pub(crate) damaged_records: u64,
    /// Readings that the broker has not yet acknowledged.
    pub(crate) spool_readings: u64,
    /// The size of the journal files that hold them.
    pub(crate) spool_bytes: u64,
    /// 0 without MQTT.
    pub(crate) spool_limit_bytes: u64,
    /// Readings that never reached the broker, because the spool was full or damaged.
    pub(crate) spool_dropped: u64,
    pub(crate) mqtt_connected: bool,
    pub(crate) mqtt_published: u64,
    pub(crate) mqtt_errors: u64,
    /// Why the last connection failed.
    pub(crate) mqtt_error: Option<String>,
}

/// What the shell, the worker and the publisher share. Nobody holds the lock during I/O.
#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// Wakes the publisher.
    spooled: Notify,
}

#[derive(Default)]
struct State {
    stats: Stats,
    motes: Vec<MoteTotals>,
    /// The readings that were durable at the start, until the shell takes them.
    recovered: Vec<(Eui, Vec<Span>)>,
    was_restored: bool,
    spool: Spool,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The shell's handle. `T` is the token that names a batch.
pub(crate) struct Outlet<T> {
    queue: SyncSender<Message<T>>,
    shared: Arc<Shared>,
    closing: watch::Sender<bool>,
    /// Disconnects when the threads have ended.
    ended: Mutex<Receiver<()>>,
}

impl<T: Send + 'static> Outlet<T> {
    /// Reads the journal and starts the threads. A full or read-only disk or an absent broker is no error here.
    ///
    /// `durable` is called on the worker's thread with the token of each batch that may be acknowledged.
    pub(crate) fn start(
        store: &Store,
        readings: &ReadingsConfig,
        mqtt: Option<&MqttConfig>,
        desk: &Desk,
        durable: impl FnMut(T) + Send + 'static,
    ) -> Result<Self, Error> {
        readings.check().and(mqtt.map_or(Ok(()), MqttConfig::check)).map_err(Error::Config)?;
        let shared = Arc::<Shared>::default();
        let worker = Worker::recover(store, readings, mqtt.map(MqttConfig::spool_bytes), shared.clone())?;
        let (queue, messages) = mpsc::sync_channel(QUEUE_BATCHES);
        let (closing, closed) = watch::channel(false);
        let (running, ended) = mpsc::channel();
        let publisher = mqtt
            .map(|config| mqtt::spawn(config.clone(), worker.journal_dir(), shared.clone(), desk.clone()));
        let publisher = publisher.transpose()?;
        std::thread::Builder::new().name("outlet".into()).spawn(move || {
            let _running = running;
            worker.run(&messages, &closed, publisher, durable);
        })?;
        Ok(Self { queue, shared, closing, ended: Mutex::new(ended) })
    }

    /// Queues a batch. Returns false, and never answers the token, if the queue is full.
    pub(crate) fn submit(&self, token: T, readings: Vec<Reading>) -> bool {
        let queued =
            self.queue.try_send(Message::Batch { token, readings, arrived: SystemTime::now() }).is_ok();
        if !queued {
            self.shared.lock().stats.refused_batches += 1;
        }
        queued
    }

    /// Readings may have gone out that the journal has forgotten. Returns false if the queue is full.
    pub(crate) fn doubt(&self) -> bool {
        self.queue.try_send(Message::Doubt).is_ok()
    }

    /// Writes what is queued without waiting out `flush_ms`.
    pub(crate) fn hurry(&self) {
        // A full queue is written at once anyway.
        let _ = self.queue.try_send(Message::Hurry);
    }

    pub(crate) fn stats(&self) -> Stats {
        let State { stats, spool, .. } = &*self.shared.lock();
        Stats {
            spool_readings: spool.end - spool.published,
            spool_bytes: spool.waiting_bytes(),
            spool_dropped: spool.dropped,
            ..stats.clone()
        }
    }

    /// Every mote that has delivered a reading, in order of EUI.
    pub(crate) fn motes(&self) -> Vec<MoteTotals> {
        self.shared.lock().motes.clone()
    }

    /// The readings of each mote that were durable at the start. It gives them once.
    pub(crate) fn take_recovered(&self) -> Vec<(Eui, Vec<Span>)> {
        std::mem::take(&mut self.shared.lock().recovered)
    }

    /// Whether the state directory turned out at the start to be a copy, or older than the readings file.
    pub(crate) fn was_restored(&self) -> bool {
        self.shared.lock().was_restored
    }

    /// Writes and answers what is queued, if the disk allows, and tells the broker that we are offline.
    pub(crate) fn close(self, patience: Duration) {
        self.closing.send_replace(true);
        drop(self.queue);
        let ended = self.ended.into_inner().unwrap_or_else(PoisonError::into_inner);
        if ended.recv_timeout(patience) == Err(RecvTimeoutError::Timeout) {
            warn!("gave up waiting for the readings to be written; the coordinator still holds them");
        }
    }
}
