//! The lane of readings: first those in flight, then those that are pressing, then the rest in order of age.

use core::ops::Range;

use proto::{
    Addr,
    air::{Reading, SUMMARY_BYTES, Summary, Up, Value},
};

use super::{Lane, Queue};
use crate::time::{Duration, Instant};

/// What is shed in one step, which must fit between two slots.
const SHED_BYTES: usize = 512;

fn samples(record: Up) -> u32 {
    record.reading().map_or(0, |reading| reading.samples())
}

impl Queue {
    /// Whether `bytes` more of readings fit at all.
    pub(crate) fn has_room(&self, bytes: usize) -> bool {
        self.readings.len() + bytes <= self.readings.capacity()
    }

    /// Whether readings have taken a third of their room. The rest is for the time that a backlog takes to go.
    pub(crate) fn is_filling(&self) -> bool {
        self.readings.len() >= self.readings.capacity() / 3
    }

    /// Whether they have taken two thirds, so that cells alone may not save them.
    pub(crate) fn is_nearly_full(&self) -> bool {
        self.readings.len() >= self.readings.capacity() / 3 * 2
    }

    /// Queues a reading, or counts it as dropped.
    pub(crate) fn push_reading(&mut self, origin: Addr, reading: &Reading) {
        // A summary may be a child's, and older than others. It goes before them, so that the relay does not run
        // ahead of a child that is catching up, whose summaries would then each travel alone.
        let is_summary = matches!(reading.value, Value::Summary(_));
        let (place, record) =
            (is_summary.then(|| self.place_for(reading.taken)), Up::encode_reading(origin, reading));
        if !self.push(Lane::Reading, &record) {
            self.readings_dropped = self.readings_dropped.wrapping_add(reading.samples());
        } else if let Some(place) = place {
            self.move_up(record.len(), place);
        }
    }

    /// Queues a sample, before all that can wait if it is pressing, and says whether it fitted.
    #[must_use]
    pub(crate) fn push_sample(&mut self, record: Up) -> bool {
        let (place, length) = (self.readings_in_flight().max(self.pressing), record.bytes().len());
        let fits = self.push(Lane::Reading, record.bytes());
        if fits && record.is_pressing() {
            self.move_up(length, place);
            self.pressing = place + length;
        }
        fits
    }

    /// Whether a reading waits that should go by mail at once.
    pub(crate) fn offers_pressing(&self, now: Instant) -> bool {
        self.pressing > 0 && self.offers(Lane::Reading, now)
    }

    /// How long readings have waited with none being taken. Call it at each sample.
    pub(crate) fn stuck_for(&mut self, now: Instant) -> Duration {
        let since = self.stuck_since.filter(|_| !self.readings.is_empty()).unwrap_or(now);
        now.since(*self.stuck_since.insert(since))
    }

    /// Takes out the first few waiting readings in a row that `is_spare`, which are not lost since there is a copy.
    /// Says whether there were any.
    pub(crate) fn shed(&mut self, mut is_spare: impl FnMut(Up) -> bool) -> bool {
        let mut spare = self.readings_in_flight()..self.readings_in_flight();
        for record in Up::split(&self.readings[spare.start..]) {
            let end = spare.end + record.bytes().len();
            match spare.len() < SHED_BYTES && is_spare(record) {
                true => spare.end = end,
                false if spare.is_empty() => spare = end..end,
                false => break,
            }
        }
        self.pressing -= self.pressing.clamp(spare.start, spare.end) - spare.start;
        self.readings.drain(spare.clone());
        !spare.is_empty()
    }

    /// Counts the samples of a record that was not queued.
    pub(crate) fn count_dropped(&mut self, record: Up) {
        self.readings_dropped = self.readings_dropped.wrapping_add(samples(record));
    }

    /// The bytes of readings that go before one with this stamp.
    pub(crate) fn place_for(&self, taken: u32) -> usize {
        self.search(taken, usize::MAX)
    }

    /// Whether at most `bytes` of readings go before one with this stamp. Only a long queue needs a search.
    pub(crate) fn has_at_most(&self, bytes: usize, taken: u32) -> bool {
        self.readings.len() <= bytes || self.search(taken, bytes) <= bytes
    }

    /// The place for a reading with this stamp, or the first place beyond `limit`.
    fn search(&self, taken: u32, limit: usize) -> usize {
        let mut place = self.readings_in_flight().max(self.pressing);
        for record in Up::split(&self.readings[place..]) {
            if place > limit
                || record.taken().is_some_and(|it| (taken.wrapping_sub(it) << 8).cast_signed() < 0)
            {
                break;
            }
            place += record.bytes().len();
        }
        place
    }

    /// Moves the last `bytes` of readings to a place that [`Queue::place_for`] gave before they were queued.
    pub(crate) fn move_up(&mut self, bytes: usize, place: usize) {
        self.readings[place..].rotate_right(bytes);
    }

    fn readings_in_flight(&self) -> usize {
        self.flight.map_or(0, |flight| flight.lengths[Lane::Reading as usize])
    }

    /// Whether a summary of this period waits, which another could be added to.
    pub(crate) fn has_summary(&self, taken: u32) -> bool {
        let waiting = Up::split(&self.readings[self.readings_in_flight()..]);
        let mut of_period = waiting.filter(|record| record.taken() == Some(taken)).filter_map(Up::reading);
        of_period.any(|it| matches!(it.value, Value::Summary(_)))
    }

    /// Adds `summary` to a waiting one of the same period, and says whether there was one.
    pub(crate) fn merge(&mut self, taken: u32, summary: &Summary) -> bool {
        let mut at = self.readings_in_flight();
        while let Some(record) = { Up::split(&self.readings[at..]).next() } {
            if record.taken() == Some(taken)
                && let Some(reading @ Reading { value: Value::Summary(waiting), .. }) = record.reading()
                && let Some(samples) = waiting.samples.checked_add(summary.samples)
            {
                let (min, max) = (waiting.min.min(summary.min), waiting.max.max(summary.max));
                let value =
                    Value::Summary(Summary { samples, min, max, sum: waiting.sum.wrapping_add(summary.sum) });
                let merged = Up::encode_reading(record.origin(), &Reading { value, ..reading });
                self.readings[at..at + SUMMARY_BYTES].copy_from_slice(&merged);
                return true;
            }
            at += record.bytes().len();
        }
        false
    }

    /// Gives each reading the origin and the time that `change` makes of its own, or else drops and counts it. No frame
    /// may be in flight.
    pub(crate) fn rewrite(&mut self, mut change: impl FnMut(Addr, u32) -> Option<(Addr, u32)>) {
        self.rewrite_part(0..self.readings.len(), |record| change(record.origin(), record.taken()?));
    }

    /// It works in place, since a full queue has to be done between two slots.
    pub(super) fn rewrite_part(
        &mut self,
        part: Range<usize>,
        mut change: impl FnMut(Up) -> Option<(Addr, u32)>,
    ) {
        let (mut from, mut to, bytes) = (part.start, part.start, part.end);
        while let Some(record) = { Up::split(&self.readings[from..bytes]).next() } {
            let length = record.bytes().len();
            if let Some((origin, taken)) = change(record) {
                if to != from {
                    self.readings.copy_within(from..from + length, to);
                }
                Up::restamp(&mut self.readings[to..], origin, taken);
                to += length;
            } else {
                self.readings_dropped = self.readings_dropped.wrapping_add(samples(record));
            }
            from += length;
        }
        self.readings.drain(to..bytes);
        if to != bytes {
            self.pressing = 0;
        }
    }

    /// Samples that wait here.
    pub(crate) fn samples_held(&self) -> u32 {
        Up::split(&self.readings).map(samples).sum()
    }
}
