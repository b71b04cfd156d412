//! When the state is stored. A change that the network will act on is stored before the network hears of it.

use serde::{Deserialize, Serialize};

use crate::units::{Duration, Instant};

/// Changes that come close together share one write.
const SAVE_SPACING: Duration = Duration::seconds(3);
/// Gains and counters alone are written this seldom, to spare an SD card.
const SAVE_INTERVAL: Duration = Duration::hours(1);

/// Counts the changes that are stored before motes hear of them. The coordinator keeps a copy, so a daemon
/// can tell when its disk has let it down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Revision {
    /// Addresses given out.
    addresses: u32,
    /// Those and all other changes.
    changes: u32,
}

impl Revision {
    pub(crate) fn has_more_addresses(self, other: Revision) -> bool {
        self.addresses > other.addresses
    }

    pub(crate) fn has_more_changes(self, other: Revision) -> bool {
        self.changes > other.changes
    }
}

impl From<u64> for Revision {
    fn from(bits: u64) -> Revision {
        Revision { addresses: (bits >> 32) as u32, changes: bits as u32 }
    }
}

impl From<Revision> for u64 {
    fn from(revision: Revision) -> u64 {
        u64::from(revision.addresses) << 32 | u64::from(revision.changes)
    }
}

/// Names a change, for those who must wait until it is stored. The default names one that always is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Ticket(u32);

#[derive(Debug, Default)]
pub(crate) struct WriteAhead {
    revision: Revision,
    /// What is stored, or has been tried.
    durable: Revision,
    saving: Option<Revision>,
    last: Instant,
    /// Someone waits for a change that the save under way does not have.
    is_hurried: bool,
}

impl WriteAhead {
    pub(crate) fn new(stored: Revision, now: Instant) -> WriteAhead {
        WriteAhead { revision: stored, durable: stored, saving: None, last: now, is_hurried: false }
    }

    pub(crate) fn revision(&self) -> Revision {
        self.revision
    }

    pub(crate) fn durable(&self) -> Revision {
        self.durable
    }

    /// Notes a change that must be stored before it is acted on.
    pub(crate) fn note_change(&mut self) -> Ticket {
        self.revision.changes = self.revision.changes.saturating_add(1);
        Ticket(self.revision.changes)
    }

    pub(crate) fn note_new_address(&mut self) {
        self.revision.addresses = self.revision.addresses.saturating_add(1);
    }

    pub(crate) fn has_stored(&self, change: Ticket) -> bool {
        self.durable.changes >= change.0
    }

    /// Whether a save is due. If so, it counts as begun.
    pub(crate) fn begin_save(&mut self, now: Instant) -> bool {
        let wait = if self.durable == self.revision { SAVE_INTERVAL } else { SAVE_SPACING };
        let is_due = self.saving.is_none() && now >= self.last + wait;
        if is_due {
            (self.saving, self.last) = (Some(self.revision), now);
        }
        is_due
    }

    /// Has a save begin as soon as none is under way, and says whether that is now.
    pub(crate) fn hurry(&mut self, now: Instant) -> bool {
        self.is_hurried = self.saving.is_some();
        if !self.is_hurried {
            (self.saving, self.last) = (Some(self.revision), now);
        }
        !self.is_hurried
    }

    /// The same, if an earlier call had to wait.
    pub(crate) fn hurry_on(&mut self, now: Instant) -> bool {
        self.is_hurried && self.hurry(now)
    }

    /// Says whether a save was under way.
    pub(crate) fn end_save(&mut self) -> bool {
        self.saving.take().inspect(|revision| self.durable = *revision).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::second;

    #[test]
    fn a_change_during_a_save_waits_for_the_next() {
        let mut write_ahead = WriteAhead::default();
        let first = write_ahead.note_change();
        assert!(write_ahead.begin_save(second(3)));
        let later = write_ahead.note_change();
        write_ahead.end_save();
        assert_eq!([first, later].map(|change| write_ahead.has_stored(change)), [true, false]);
    }

    #[test]
    fn with_no_change_the_disk_is_written_once_an_hour() {
        let mut write_ahead = WriteAhead::default();
        let saves: Vec<u64> =
            (0..=7200).filter(|&at| write_ahead.begin_save(second(at)) && write_ahead.end_save()).collect();
        assert_eq!(saves, [3600, 7200]);
    }
}
