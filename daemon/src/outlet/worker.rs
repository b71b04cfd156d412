//! The thread that gathers batches, makes them durable, and answers their tokens.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::watch;
use tracing::{error, info, warn};

use super::dedup::{Deduplicator, Verdict};
use super::file::LinesFile;
use super::journal::Journal;
use super::mqtt::Publisher;
use super::record::{Entry, Progress};
use super::spool::Spool;
use super::{QUEUE_BATCHES, ReadingsConfig, Shared, restored};
use super::{Reading, reading::Line};
use crate::store::{Error, Store};

/// Half of what the coordinator sends ahead of our acknowledgements, so that waiting never slows a backlog.
const ENOUGH_READINGS: usize = 256;
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(5);
/// The newest segment, and the one to fall back on if its start is damaged.
const KEPT_SEGMENTS: usize = 2;

pub(super) enum Message<T> {
    Batch { token: T, readings: Vec<Reading>, arrived: SystemTime },
    Hurry,
    Doubt,
}

pub(super) struct Worker {
    store: Store,
    journal: Journal,
    file: Option<LinesFile>,
    flush_interval: Duration,
    /// `None` without MQTT.
    spool_limit: Option<u64>,
    shared: Arc<Shared>,
    seen: Deduplicator,
    /// New readings that are not yet known to be in the file. Those from index `journaled` on are in memory only.
    pending: Vec<Entry>,
    journaled: u64,
    /// The progress that the journal last recorded.
    marked: Progress,
    /// A reading that was taken after this shows which boot its mote is in now.
    started: Instant,
    /// Whether this outlet has marked the state directory as the original.
    is_anchored: bool,
}

impl Worker {
    pub(super) fn recover(
        store: &Store,
        config: &ReadingsConfig,
        spool_limit: Option<u64>,
        shared: Arc<Shared>,
    ) -> Result<Self, Error> {
        let (mut journal, mut found) = Journal::recover(store.dir().join("journal"))?;
        if restored::catch_up(&mut found.seen, store.dir(), config.file.as_deref()) {
            journal.renew_copy();
            shared.lock().was_restored = true;
        }
        let Progress { published, dropped, written } = found.progress;
        {
            let mut state = shared.lock();
            state.spool = Spool { segments: journal.segments.clone(), published, end: found.end, dropped };
            if spool_limit.is_none() && published < written {
                warn!(
                    "MQTT is off, so {} spooled readings will not be published",
                    state.spool.drop_below(written)
                );
            }
            state.stats.damaged_records = found.damaged_records;
            state.stats.spool_limit_bytes = spool_limit.unwrap_or(0);
        }
        let worker = Self {
            store: store.clone(),
            journal,
            file: config.file.clone().map(LinesFile::new),
            flush_interval: Duration::from_millis(config.flush_ms),
            spool_limit,
            shared,
            seen: found.seen,
            pending: found.unwritten,
            journaled: found.end,
            marked: found.progress,
            started: Instant::now(),
            is_anchored: false,
        };
        worker.shared.lock().recovered = worker.seen.spans();
        worker.share();
        Ok(worker)
    }

    pub(super) fn journal_dir(&self) -> PathBuf {
        self.journal.dir.clone()
    }

    pub(super) fn run<T>(
        mut self,
        messages: &Receiver<Message<T>>,
        closing: &watch::Receiver<bool>,
        publisher: Option<Publisher>,
        mut durable: impl FnMut(T),
    ) {
        // The first round finishes what a crash interrupted, and finds out early whether the file can be written.
        let (mut tokens, mut next_write) = (Vec::new(), Instant::now());
        while self.persist(closing) {
            tokens.drain(..).for_each(&mut durable);
            let Ok(first) = messages.recv() else { break };
            self.gather(first, messages, next_write, &mut tokens);
            if !self.pending.is_empty() {
                next_write = Instant::now() + self.flush_interval;
            }
        }
        publisher.into_iter().for_each(Publisher::stop);
        if let Err(error) = self.mark(true) {
            warn!("{error}; the broker may get some readings again");
        }
        if self.is_anchored {
            self.anchor();
        }
    }

    /// Takes batches until `deadline`, and then those that are already queued.
    fn gather<T>(
        &mut self,
        first: Message<T>,
        messages: &Receiver<Message<T>>,
        mut deadline: Instant,
        tokens: &mut Vec<T>,
    ) {
        let mut next = Some(first);
        while let Some(message) = next {
            match message {
                Message::Hurry => deadline = Instant::now(),
                Message::Doubt => {
                    self.seen.doubt();
                    self.journal.renew_copy();
                }
                Message::Batch { token, readings, arrived } => {
                    readings.into_iter().for_each(|reading| self.admit(reading, arrived));
                    tokens.push(token);
                }
            }
            if self.pending.is_empty()
                || self.pending.len() >= ENOUGH_READINGS
                || tokens.len() >= QUEUE_BATCHES
            {
                return;
            }
            next = messages.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok();
        }
    }

    fn admit(&mut self, reading: Reading, arrived: SystemTime) {
        let (eui, count) = (reading.eui, reading.count);
        let is_fresh = Duration::from_millis(reading.age_ms) <= self.started.elapsed();
        let (verdict, tag) = self.seen.admit_uniquely((eui, reading.boot, count), is_fresh, arrived);
        match verdict {
            Verdict::New { seq } => {
                let index = self.journaled + self.pending.len() as u64;
                self.pending.push(Entry {
                    index,
                    eui,
                    count,
                    line: Line::new(reading, seq, arrived).marked(tag, arrived),
                });
            }
            Verdict::Duplicate => self.shared.lock().stats.duplicates += 1,
            Verdict::TooLate => {
                let stats = &mut self.shared.lock().stats;
                stats.too_late += 1;
                if stats.too_late.is_power_of_two() {
                    warn!(mote = ?reading.mote, total = stats.too_late, "dropped a reading too late to tell from a duplicate");
                }
            }
        }
    }

    /// Tries until the pending readings are durable. Returns false if the outlet is closed first.
    fn persist(&mut self, closing: &watch::Receiver<bool>) -> bool {
        let mut pause = FIRST_RETRY;
        loop {
            let failure = self.write().err().map(|error| error.to_string());
            // Also after a failure, since this may be what frees a full disk.
            if let Err(error) = self.prune() {
                warn!("{error}");
                self.shared.lock().stats.disk_errors += 1;
            }
            if self.report(failure) {
                return true;
            }
            for _ in 0..pause.as_millis() / FIRST_RETRY.as_millis() {
                if *closing.borrow() || closing.has_changed().is_err() {
                    return false;
                }
                std::thread::sleep(FIRST_RETRY);
            }
            pause = LAST_RETRY.min(2 * pause);
        }
    }

    /// Each step that succeeds is remembered, so this can be called again after a failure.
    fn write(&mut self) -> Result<(), Error> {
        if let Some(last) = self.pending.last().filter(|last| last.index >= self.journaled) {
            self.store.claim()?;
            self.journal.commit(&self.pending, &self.seen, self.progress())?;
            self.journaled = last.index + 1;
            self.share();
            if !self.is_anchored {
                self.anchor();
            }
        }
        if let Some(file) = &mut self.file {
            file.write(&self.pending)?;
        }
        self.pending.clear();
        self.shared.lock().stats.delivered = self.journaled;
        if self.marked.written < self.journaled { self.mark(false) } else { Ok(()) }
    }

    /// Marks the state directory as the original. A commit must come first: the old mark may have shown that the
    /// directory is a copy, and that finding must be on disk before the mark goes.
    fn anchor(&mut self) {
        self.is_anchored = true;
        if let Err(error) = restored::renew_anchor(self.store.dir()) {
            warn!("{error}; a restored copy of this state may go unnoticed");
        }
    }

    /// The file has every reading below this index.
    fn written(&self) -> u64 {
        self.pending.first().map_or(self.journaled, |first| first.index)
    }

    fn progress(&self) -> Progress {
        let spool = &self.shared.lock().spool;
        Progress { written: self.written(), published: spool.published, dropped: spool.dropped }
    }

    fn mark(&mut self, sync: bool) -> Result<(), Error> {
        let progress = self.progress();
        if progress != self.marked {
            self.journal.mark(progress, sync)?;
            self.marked = progress;
        }
        Ok(())
    }

    /// Shows the shell and the publisher what the journal now holds.
    fn share(&self) {
        let mut state = self.shared.lock();
        state.motes = self.seen.motes().collect();
        state.stats.delivered = self.written();
        state.spool.segments.clone_from(&self.journal.segments);
        state.spool.end = self.journaled;
        if self.spool_limit.is_none() {
            state.spool.published = self.journaled;
        }
        self.shared.spooled.notify_one();
    }

    /// Deletes the segments that the broker has, and then the oldest while the spool is over its limit.
    fn prune(&mut self) -> Result<(), Error> {
        while self.journal.segments.len() > KEPT_SEGMENTS {
            let next = self.journal.segments[1].first;
            let bytes: u64 = self.journal.segments.iter().map(|segment| segment.bytes).sum();
            if self.shared.lock().spool.published < next && Some(bytes) <= self.spool_limit {
                break;
            }
            self.journal.remove_oldest()?;
            let spool = &mut self.shared.lock().spool;
            spool.segments.clone_from(&self.journal.segments);
            let dropped = spool.drop_below(next);
            if dropped > 0 {
                warn!(
                    "the MQTT spool is full: dropped its {dropped} oldest readings; restore the broker or raise mqtt.spool_mib"
                );
            }
        }
        Ok(())
    }

    /// Counts a failure, and logs it only when it is news. Returns whether there was none.
    fn report(&self, failure: Option<String>) -> bool {
        let before = {
            let stats = &mut self.shared.lock().stats;
            stats.disk_errors += u64::from(failure.is_some());
            std::mem::replace(&mut stats.disk_error, failure.clone())
        };
        match &failure {
            _ if failure == before => {}
            Some(failure) => error!("{failure}. Readings wait in the radio network until this is mended"),
            None => info!("readings are being written again"),
        }
        failure.is_none()
    }
}
