//! Network time and radio power as types, so that a moment cannot pass for a length, nor a ratio for a power.

use std::ops::{Add, Div, Mul, Sub};

use proto::{END_OF_TIME, Slot, timetable::SECOND};
use serde::{Deserialize, Serialize};

/// A length of time in slots, rounded down.
pub fn slots(duration: std::time::Duration) -> Slot {
    (duration.as_millis() * u128::from(SECOND) / 1000).min(1 << 48) as Slot
}

/// Slots in seconds.
pub fn seconds(slots: Slot) -> f64 {
    slots as f64 / SECOND as f64
}

/// A moment of network time: a slot's number. Its arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Instant(Slot);

impl Instant {
    pub(crate) const ZERO: Instant = Instant(0);
    /// No network lasts until then.
    pub(crate) const END: Instant = Instant(END_OF_TIME);
    /// No coordinator's clock is followed this far, which leaves as much time for the sessions that may follow.
    pub(crate) const HALFWAY: Instant = Instant(END_OF_TIME / 2);

    pub(crate) const fn at(slot: Slot) -> Instant {
        Instant(slot)
    }

    pub(crate) fn slot(self) -> Slot {
        self.0
    }

    /// Zero if `earlier` is later.
    pub(crate) fn since(self, earlier: Instant) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }

    /// The first moment from this one on at which something starts that repeats every `cycle`.
    pub(crate) fn rounded_up(self, cycle: Duration) -> Instant {
        Instant(self.0.next_multiple_of(cycle.0))
    }
}

impl Add<Duration> for Instant {
    type Output = Instant;

    fn add(self, duration: Duration) -> Instant {
        Instant(self.0.saturating_add(duration.0))
    }
}

impl Sub<Duration> for Instant {
    type Output = Instant;

    fn sub(self, duration: Duration) -> Instant {
        Instant(self.0.saturating_sub(duration.0))
    }
}

/// A length of network time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Duration(Slot);

impl Duration {
    pub(crate) const ZERO: Duration = Duration(0);

    pub(crate) const fn of_slots(slots: Slot) -> Duration {
        Duration(slots)
    }

    /// Rounded down.
    pub(crate) fn from_std(duration: std::time::Duration) -> Duration {
        Duration(slots(duration))
    }

    pub(crate) const fn seconds(seconds: u64) -> Duration {
        Duration(seconds * SECOND)
    }

    pub(crate) const fn minutes(minutes: u64) -> Duration {
        Duration::seconds(60 * minutes)
    }

    pub(crate) const fn hours(hours: u64) -> Duration {
        Duration::minutes(60 * hours)
    }

    pub(crate) fn slots(self) -> Slot {
        self.0
    }

    pub(crate) fn as_seconds(self) -> f64 {
        seconds(self.0)
    }

    pub(crate) fn scaled(self, factor: f64) -> Duration {
        Duration((self.0 as f64 * factor) as Slot)
    }
}

impl Add for Duration {
    type Output = Duration;

    fn add(self, other: Duration) -> Duration {
        Duration(self.0.saturating_add(other.0))
    }
}

impl Mul<u64> for Duration {
    type Output = Duration;

    fn mul(self, times: u64) -> Duration {
        Duration(self.0.saturating_mul(times))
    }
}

impl Div<u64> for Duration {
    type Output = Duration;

    fn div(self, parts: u64) -> Duration {
        Duration(self.0 / parts)
    }
}

/// A ratio of powers: a gain, a margin or an SINR.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Db(pub(crate) f64);

impl Db {
    pub(crate) fn min(self, other: Db) -> Db {
        Db(self.0.min(other.0))
    }

    pub(crate) fn max(self, other: Db) -> Db {
        Db(self.0.max(other.0))
    }
}

impl Add for Db {
    type Output = Db;

    fn add(self, other: Db) -> Db {
        Db(self.0 + other.0)
    }
}

impl Sub for Db {
    type Output = Db;

    fn sub(self, other: Db) -> Db {
        Db(self.0 - other.0)
    }
}

/// A power.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Dbm(pub(crate) f64);

impl Dbm {
    pub(crate) fn min(self, other: Dbm) -> Dbm {
        Dbm(self.0.min(other.0))
    }

    pub(crate) fn max(self, other: Dbm) -> Dbm {
        Dbm(self.0.max(other.0))
    }
}

impl Add<Db> for Dbm {
    type Output = Dbm;

    fn add(self, gain: Db) -> Dbm {
        Dbm(self.0 + gain.0)
    }
}

impl Sub<Db> for Dbm {
    type Output = Dbm;

    fn sub(self, loss: Db) -> Dbm {
        Dbm(self.0 - loss.0)
    }
}

impl Sub for Dbm {
    type Output = Db;

    fn sub(self, other: Dbm) -> Db {
        Db(self.0 - other.0)
    }
}
