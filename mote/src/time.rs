//! Instants, durations and the numbers of mail slots. The protocol gives all three as a bare `u64`.

use core::ops::{Add, AddAssign, Div, Mul, Range, Sub};

use proto::{
    Addr, Doze, END_OF_TIME, Slot,
    timetable::{GROUP, SECOND, SLOT_US, Use, mail_slots, next_rendezvous},
};
use rand::Rng;

/// A slot of network time, which TSCH calls the ASN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(Slot);

impl Instant {
    /// Before anything has happened.
    pub(crate) const ZERO: Instant = Instant(0);
    /// After all that will ever happen.
    pub(crate) const NEVER: Instant = Instant(END_OF_TIME);

    pub(crate) const fn at(slot: Slot) -> Instant {
        Instant(slot)
    }

    pub(crate) const fn slot(self) -> Slot {
        self.0
    }

    /// The slot after this one.
    pub(crate) const fn next(self) -> Instant {
        Instant(self.0 + 1)
    }

    /// The time since `earlier`, or none if that is still to come.
    pub(crate) fn since(self, earlier: Instant) -> Duration {
        Duration(self.0.saturating_sub(earlier.0))
    }

    /// The first instant from this one on at which something with this period is due.
    pub(crate) fn align(self, period: Duration) -> Instant {
        Instant(self.0.next_multiple_of(period.0))
    }

    /// The first beacon slot from this instant on.
    pub(crate) fn next_beacon_slot(self) -> Instant {
        self.align(Duration(GROUP))
    }

    /// The number of its group of ten slots, which is also that of the group's beacon slot.
    pub(crate) fn group(self) -> u64 {
        self.0 / GROUP
    }
}

impl Add<Duration> for Instant {
    type Output = Instant;

    fn add(self, duration: Duration) -> Instant {
        Instant(self.0 + duration.0)
    }
}

impl AddAssign<Duration> for Instant {
    fn add_assign(&mut self, duration: Duration) {
        self.0 += duration.0;
    }
}

impl Sub<Duration> for Instant {
    type Output = Instant;

    /// Stops at slot 0, since a neighbour can claim any age.
    fn sub(self, duration: Duration) -> Instant {
        Instant(self.0.saturating_sub(duration.0))
    }
}

/// A length of time, in whole slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Duration(u64);

impl Duration {
    pub(crate) const ZERO: Duration = Duration(0);
    pub(crate) const SLOT: Duration = Duration(1);

    pub(crate) const fn slots(slots: u64) -> Duration {
        Duration(slots)
    }

    pub(crate) const fn millis(millis: u64) -> Duration {
        Duration(millis * SECOND / 1000)
    }

    pub(crate) const fn secs(seconds: u64) -> Duration {
        Duration(seconds * SECOND)
    }

    pub(crate) fn random(range: Range<Duration>, rng: &mut impl Rng) -> Duration {
        Duration(rng.random_range(range.start.0..range.end.0))
    }

    pub(crate) const fn as_slots(self) -> u64 {
        self.0
    }

    pub(crate) const fn as_micros(self) -> u64 {
        self.0 * SLOT_US as u64
    }

    pub(crate) fn doubled(self, times: u8) -> Duration {
        Duration(self.0 << times)
    }
}

impl Add for Duration {
    type Output = Duration;

    fn add(self, other: Duration) -> Duration {
        Duration(self.0 + other.0)
    }
}

impl AddAssign for Duration {
    fn add_assign(&mut self, other: Duration) {
        self.0 += other.0;
    }
}

impl Mul<u64> for Duration {
    type Output = Duration;

    fn mul(self, factor: u64) -> Duration {
        Duration(self.0 * factor)
    }
}

impl Div<u64> for Duration {
    type Output = Duration;

    fn div(self, divisor: u64) -> Duration {
        Duration(self.0 / divisor)
    }
}

/// A mail slot, which TSCH calls a shared cell, by its number among the mail slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MailSlot(pub(crate) u64);

impl MailSlot {
    /// The first mail slot from `instant` on.
    pub(crate) fn first_from(instant: Instant) -> MailSlot {
        MailSlot(mail_slots(instant.0))
    }

    pub(crate) fn instant(self) -> Instant {
        Instant(Use::Mail(self.0).slot())
    }

    /// The first mail slot from this one on in which `addr` listens even when it rests.
    pub(crate) fn rendezvous(self, addr: Addr) -> MailSlot {
        MailSlot(next_rendezvous(addr, self.0))
    }

    /// The first of those that it keeps in this doze.
    pub(crate) fn dozing_rendezvous(self, addr: Addr, doze: Doze) -> MailSlot {
        MailSlot(doze.next_rendezvous(addr, self.0))
    }
}

impl Add<u64> for MailSlot {
    type Output = MailSlot;

    fn add(self, mail_slots: u64) -> MailSlot {
        MailSlot(self.0 + mail_slots)
    }
}
