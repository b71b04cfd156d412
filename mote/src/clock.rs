//! Keeps a drifting crystal in step with the network, and learns its drift so that it needs few corrections.

use proto::{
    Slot,
    timetable::{SECOND, SLOT_US},
};

/// Drift is averaged over at most this long. Longer would lag the temperature, and shorter would let each hop
/// amplify the corrections of the hop before.
const MEMORY: Slot = 300 * SECOND;
/// Two crystals 80 ppm apart use a third of the listening window in this time.
const FIRST_INTERVAL: Slot = 4 * SECOND;
const LONGEST_INTERVAL: Slot = 60 * SECOND;
const MAX_DRIFT_PPB: i64 = 200_000;

#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// When it first heard the network.
    found: Slot,
    synced: Slot,
    drift_ppb: i64,
    /// A correction that firmware has yet to apply, in millionths of a nanosecond.
    owed: i64,
}

const PER_US: i64 = 1_000_000_000;

impl Clock {
    /// A clock that has just heard the network, `late_us` after its own slot began.
    pub(crate) fn found(now: Slot, late_us: i16) -> Clock {
        Clock { found: now, synced: now, drift_ppb: 0, owed: i64::from(late_us) * PER_US }
    }

    /// The network turned out to be `late_us` behind this clock.
    pub(crate) fn correct(&mut self, now: Slot, late_us: i32) {
        // The recursive form of: all corrections so far, over all the time so far.
        let age_us = now.saturating_sub(self.found).clamp(FIRST_INTERVAL, MEMORY) as i64 * i64::from(SLOT_US);
        let correction = i64::from(late_us) * PER_US;
        self.drift_ppb = (self.drift_ppb + correction / age_us).clamp(-MAX_DRIFT_PPB, MAX_DRIFT_PPB);
        self.owed += correction;
        self.synced = now;
    }

    /// It can coast about as long as it has been learning.
    fn interval(&self) -> Slot {
        self.synced.saturating_sub(self.found).clamp(FIRST_INTERVAL, LONGEST_INTERVAL)
    }

    /// From when a beacon is worth listening for.
    pub(crate) fn wants_sync(&self) -> Slot {
        self.synced + self.interval() / 4
    }

    /// From when any beacon will do.
    pub(crate) fn needs_sync(&self) -> Slot {
        self.synced + self.interval()
    }

    /// From when a frame is worth sending just for its acknowledgement.
    pub(crate) fn needs_frame(&self) -> Slot {
        self.needs_sync() + self.interval() / 4
    }

    /// The shift for a sleep of this many slots.
    pub(crate) fn shift_us(&mut self, slots: u32) -> i32 {
        self.owed += self.drift_ppb * i64::from(slots) * i64::from(SLOT_US);
        let shift = self.owed / PER_US;
        self.owed -= shift * PER_US;
        shift as i32
    }
}
