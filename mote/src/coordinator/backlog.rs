//! Readings that have reached the coordinator and that the daemon has not stored yet.

use alloc::{collections::VecDeque, vec::Vec};

use proto::{
    air::{MAX_RECORDS, Records, SUMMARY_BYTES, Up},
    serial::{
        READINGS_WINDOW,
        msg::{self, Annex},
    },
};

use super::translate;
use crate::time::{Duration, Instant};

/// Even as summaries, this many fit into an envelope.
const BATCH: usize = 16;
/// A batch ends once its readings have this many bytes beyond their samples, so that it still fits.
const BATCH_EXTRAS: usize = 160;
/// A batch that is not full waits this long, so that the daemon writes to its disk less often.
const GATHER: Duration = Duration::millis(500);

pub(super) struct Backlog {
    /// Each record behind a byte with its length.
    bytes: VecDeque<u8>,
    room: usize,
    records: usize,
    capacity: usize,
    /// The number of the first record.
    first: u64,
    /// How many have been sent on this link, and their bytes.
    sent: usize,
    sent_bytes: usize,
    /// The uptime from which the unsent records go even if they do not fill a batch.
    due: Duration,
}

impl Backlog {
    pub(super) fn new(capacity: usize) -> Backlog {
        // However small it is, the longest record must fit.
        let room = capacity * (1 + SUMMARY_BYTES) + MAX_RECORDS;
        let bytes = VecDeque::with_capacity(room);
        Backlog { bytes, room, records: 0, capacity, first: 0, sent: 0, sent_bytes: 0, due: Duration::ZERO }
    }

    pub(super) fn len(&self) -> usize {
        self.records
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    /// The record whose length stands at `at`, and the place of the next.
    fn record(&self, at: usize) -> (Records, usize) {
        let next = at + 1 + usize::from(self.bytes[at]);
        (self.bytes.range(at + 1..next).copied().collect(), next)
    }

    pub(super) fn samples(&self) -> u32 {
        let (mut at, mut samples) = (0, 0);
        while at < self.bytes.len() {
            let record;
            (record, at) = self.record(at);
            samples += Up::split(&record).filter_map(Up::reading).map(|it| it.samples()).sum::<u32>();
        }
        samples
    }

    /// Takes as many readings from the start of `bytes` as fit, up to `most`, and says how many bytes that was.
    pub(super) fn fill(&mut self, bytes: &[u8], most: usize, uptime: Duration) -> usize {
        if self.sent == self.records {
            self.due = uptime + GATHER;
        }
        let mut taken = 0;
        for record in Up::split(bytes).take(most.min(self.capacity - self.records)) {
            let length = record.bytes().len();
            if self.bytes.len() + length >= self.room {
                break;
            }
            self.bytes.push_back(length as u8);
            self.bytes.extend(record.bytes());
            (self.records, taken) = (self.records + 1, taken + length);
            self.due = if record.is_pressing() { uptime } else { self.due };
        }
        taken
    }

    pub(super) fn next_batch(&mut self, uptime: Duration, now: Instant) -> Option<(msg::Readings, Annex)> {
        let count = (self.records.min(READINGS_WINDOW) - self.sent).min(BATCH);
        if count == 0 || (count < BATCH && uptime < self.due) {
            return None;
        }
        let mut batch =
            msg::Readings { first: self.first + self.sent as u64, readings: Vec::with_capacity(count) };
        let mut annex = Annex::default();
        for place in 0..count as u8 {
            let bytes;
            ((bytes, self.sent_bytes), self.sent) = (self.record(self.sent_bytes), self.sent + 1);
            for record in Up::split(&bytes) {
                batch.readings.extend(translate::reading(record, now));
                annex.add_extra(place, record);
            }
            if annex.extras.len() >= BATCH_EXTRAS {
                break;
            }
        }
        Some((batch, annex))
    }

    /// Forgets the readings before number `until`, but none that it has not sent on this link.
    pub(super) fn release(&mut self, until: u64) {
        let count = until.saturating_sub(self.first).min(self.sent as u64) as usize;
        let bytes = (0..count).fold(0, |at, _| at + 1 + usize::from(self.bytes[at]));
        self.bytes.drain(..bytes);
        (self.first, self.records) = (self.first + count as u64, self.records - count);
        (self.sent, self.sent_bytes) = (self.sent - count, self.sent_bytes - bytes);
    }

    /// A new link starts from the oldest reading.
    pub(super) fn rewind(&mut self) {
        (self.sent, self.sent_bytes) = (0, 0);
    }
}
