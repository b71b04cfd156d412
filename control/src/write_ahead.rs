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
    /// What is really stored. The two differ while the disk fails.
    written: Revision,
    is_failing: bool,
    /// Until a coordinator has been met: the last revision that one can have been shown. The changes since must not
    /// make up for those that a failing disk has lost.
    unmet_since: Option<Revision>,
    /// What a daemon that started from the durable state would compare with the coordinator's copy.
    shown: Revision,
    /// What the save under way will make durable, and shown.
    saving: Option<(Revision, Revision)>,
    last: Instant,
    /// Someone waits for a change that the save under way does not have.
    is_hurried: bool,
}

impl WriteAhead {
    pub(crate) fn new(stored: Revision, unmet_since: Option<Revision>, now: Instant) -> WriteAhead {
        let shown = unmet_since.unwrap_or(stored);
        WriteAhead {
            revision: stored,
            durable: stored,
            written: stored,
            unmet_since: Some(shown),
            shown,
            last: now,
            ..WriteAhead::default()
        }
    }

    pub(crate) fn revision(&self) -> Revision {
        self.revision
    }

    /// A coordinator whose copy is ahead of this has seen changes that are lost.
    pub(crate) fn comparable(&self) -> Revision {
        self.unmet_since.unwrap_or(self.revision)
    }

    /// The copy to give the coordinator.
    pub(crate) fn shown(&self) -> Revision {
        self.shown
    }

    pub(crate) fn unmet_since(&self) -> Option<Revision> {
        self.unmet_since.filter(|since| *since != self.revision)
    }

    /// The coordinator's copy has been compared, so from now on all changes count.
    pub(crate) fn meet_coordinator(&mut self) {
        if self.unmet_since().is_some() {
            self.note_change();
        }
        self.unmet_since = None;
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

    /// Whether the disk really has this change, and writing it was not merely tried.
    pub(crate) fn has_written(&self, change: Ticket) -> bool {
        self.written.changes >= change.0
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.is_failing
    }

    /// An attempt to write has ended: that of the save under way, or a retry of the last.
    pub(crate) fn note_write(&mut self, has_succeeded: bool) {
        self.is_failing = !has_succeeded;
        if has_succeeded {
            self.written = self.durable;
        }
    }

    fn start_saving(&mut self, now: Instant) {
        (self.saving, self.last) = (Some((self.revision, self.comparable())), now);
    }

    /// Whether a save is due. If so, it counts as begun.
    pub(crate) fn begin_save(&mut self, now: Instant) -> bool {
        let wait = if self.durable == self.revision { SAVE_INTERVAL } else { SAVE_SPACING };
        let is_due = self.saving.is_none() && now >= self.last + wait;
        if is_due {
            self.start_saving(now);
        }
        is_due
    }

    /// Has a save begin as soon as none is under way, and says whether that is now.
    pub(crate) fn hurry(&mut self, now: Instant) -> bool {
        self.is_hurried = self.saving.is_some();
        if !self.is_hurried {
            self.start_saving(now);
        }
        !self.is_hurried
    }

    /// The same, if an earlier call had to wait.
    pub(crate) fn hurry_on(&mut self, now: Instant) -> bool {
        self.is_hurried && self.hurry(now)
    }

    /// Says whether a save was under way.
    pub(crate) fn end_save(&mut self) -> bool {
        let Some(saved) = self.saving.take() else { return false };
        (self.durable, self.shown) = saved;
        self.note_write(!self.is_failing);
        true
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
    fn changes_made_before_a_coordinator_is_met_hide_no_lost_ones_also_after_another_restart() {
        let (stored, coordinators) = (Revision::from(5), Revision::from(6));
        let mut first = WriteAhead::new(stored, None, second(0));
        first.note_change();
        first.note_change();
        let mut next = WriteAhead::new(first.revision(), first.unmet_since(), second(0));
        assert!([&first, &next].iter().all(|it| coordinators.has_more_changes(it.comparable())));

        next.meet_coordinator();
        assert_eq!(next.shown(), stored, "the disk still says so");
        assert!(next.begin_save(second(3)) && next.end_save());
        assert_eq!((next.shown(), next.unmet_since()), (Revision::from(8), None));
    }

    #[test]
    fn with_no_change_the_disk_is_written_once_an_hour() {
        let mut write_ahead = WriteAhead::default();
        let saves: Vec<u64> =
            (0..=7200).filter(|&at| write_ahead.begin_save(second(at)) && write_ahead.end_save()).collect();
        assert_eq!(saves, [3600, 7200]);
    }
}
