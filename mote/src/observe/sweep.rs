//! Collects the beacons that a node hears in a sweep into reports.

use heapless::Vec;
use proto::{air::Gains, timetable::Timetable};

use crate::{
    Energy,
    time::{Duration, Instant},
};

/// Listening to one beacon of every address on every channel.
#[derive(Debug)]
pub(crate) struct Sweep {
    started: Instant,
    part: Gains,
    /// The beacon slot of the last entry.
    cursor: u64,
}

impl Sweep {
    pub(crate) fn new(now: Instant, timetable: &Timetable) -> Sweep {
        let (from, beacon_order) = (now.group(), timetable.beacon_order());
        Sweep {
            started: now,
            part: Gains { from, beacon_order, part: 0, last: false, stirred: 0, heard: Vec::new() },
            cursor: from,
        }
    }

    /// Notes the beacon in this slot, and gives a report if it had to begin a new one.
    pub(crate) fn hear(&mut self, now: Instant, timetable: &Timetable, rssi_dbm: i8) -> Option<Gains> {
        let gap = u8::try_from(now.group() - self.cursor).ok();
        self.cursor = now.group();
        if self.part.beacon_order == timetable.beacon_order()
            && gap.is_some_and(|gap| self.part.heard.push((gap, rssi_dbm)).is_ok())
        {
            return None;
        }
        let part = self.part.part.wrapping_add((!self.part.heard.is_empty()).into());
        let next = Gains {
            part,
            stirred: self.part.stirred,
            heard: Vec::from([(0, rssi_dbm)]),
            ..Sweep::new(now, timetable).part
        };
        Some(core::mem::replace(&mut self.part, next)).filter(|full| !full.heard.is_empty())
    }

    /// Notes a beacon slot in which no frame arrived.
    pub(crate) fn hear_nothing(&mut self, energy: Energy) {
        self.part.stirred = self.part.stirred.saturating_add((energy.after_dbm > energy.before_dbm).into());
    }

    pub(crate) fn is_over(&self, now: Instant, timetable: &Timetable) -> bool {
        now > self.started + Duration::slots(timetable.sweep())
    }

    pub(crate) fn finish(self) -> Gains {
        Gains { last: true, ..self.part }
    }
}
