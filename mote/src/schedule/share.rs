//! One plan's cells for one node, and when each of them is worth waking for.

use core::num::NonZeroU8;

use proto::{
    Addr, Epoch,
    air::{Cell, Confirm, Pace, Stage, Terms},
    timetable::{Use, data_slots, lease},
};

use super::table::Table;
use crate::time::{Duration, Instant};

/// When a link has more to send. Until it does, both ends sleep through its cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum More {
    Now,
    NextPass,
    NextRound,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    cell: Cell,
    /// The low bits of the last round in which the link said when it has more, and the first pass of that round
    /// in which it does. In any other round it has the first pass only.
    round: u8,
    from_pass: Option<Pass>,
}

/// A pass's number plus one, so that `None` takes no room.
type Pass = NonZeroU8;

/// The link to the planned parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Uplink {
    pub(crate) parent: Addr,
    pub(crate) version: u16,
}

#[derive(Debug, Default)]
pub(super) struct Share {
    pub(super) epoch: Epoch,
    pub(super) pace: Option<Pace>,
    /// None unless the plan was prepared.
    pub(super) terms: Option<Terms>,
    /// When the node gives up the share before this one, and when it may use this one.
    pub(super) at: Instant,
    pub(super) commit: Option<Instant>,
    /// In order of slot, once all have arrived.
    entries: Table<Entry>,
    /// One bit for each part that has yet to arrive.
    missing: u64,
}

impl Share {
    #[cfg(feature = "coordinator")]
    pub(super) fn make_room(&mut self, cells: usize) {
        self.entries = Table::OnHeap(alloc::vec::Vec::with_capacity(cells));
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
        (self.epoch, self.pace, self.terms, self.commit) = (Epoch(0), None, None, None);
    }

    /// Takes a part, in place of any other plan's. Gives the answer once there is one.
    pub(super) fn take(&mut self, stage: &Stage, terms: Option<Terms>) -> Option<Confirm> {
        if self.epoch != stage.epoch {
            self.clear();
            (self.epoch, self.pace, self.terms) = (stage.epoch, Some(stage.pace), terms);
            self.at = if terms.is_some() { Instant::NEVER } else { Instant::at(stage.at) };
            self.missing = u64::MAX >> (64 - stage.parts);
        }
        if self.missing >> stage.part & 1 == 1 {
            let entries = stage.cells.iter().map(|&cell| Entry { cell, round: 0, from_pass: None });
            if !self.entries.try_extend(entries) {
                self.clear();
                return Some(Confirm::TooManyCells(stage.epoch, self.entries.capacity() as u16));
            }
            self.missing &= !(1 << stage.part);
        }
        (self.missing == 0).then(|| {
            self.entries.sort_unstable_by_key(|entry| entry.cell.slot);
            Confirm::Staged(stage.epoch)
        })
    }

    pub(super) fn is_whole(&self) -> bool {
        self.pace.is_some() && self.missing == 0
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &Cell> {
        self.entries.iter().map(|entry| &entry.cell)
    }

    pub(super) fn uplink(&self) -> Option<Uplink> {
        self.cells().find(|cell| cell.send).map(|cell| Uplink { parent: cell.peer, version: cell.version })
    }

    pub(super) fn link_from(&self, child: Addr) -> Option<u16> {
        self.cells().find(|cell| !cell.send && cell.peer == child).map(|cell| cell.version)
    }

    pub(super) fn round(&self) -> Duration {
        self.pace.map_or(Duration::SLOT, |pace| Duration::slots(pace.round()))
    }

    /// The number of the round in which `instant` lies.
    pub(super) fn round_of(&self, instant: Instant) -> u64 {
        instant.slot() / self.round().as_slots()
    }

    pub(super) fn lease(&self) -> Duration {
        Duration::slots(lease(self.round().as_slots()))
    }

    fn passes(&self) -> u64 {
        self.terms.map_or(1, |terms| terms.passes.max(1).into())
    }

    /// The data slots of one pass.
    fn pass_length(&self) -> u64 {
        (data_slots(self.round().as_slots()) / self.passes()).max(1)
    }

    /// The pass in which `instant` lies, and the data slots of it that have gone by.
    fn pass_of(&self, instant: Instant) -> (u64, u64) {
        let passed = data_slots(instant.slot() % self.round().as_slots());
        (passed / self.pass_length(), passed % self.pass_length())
    }

    /// The start of the pass after the one in which `instant` lies.
    pub(super) fn next_pass(&self, instant: Instant) -> Instant {
        match self.pass_of(instant).0 + 1 {
            pass if pass < self.passes() => self.instant_of(self.round_of(instant), pass, 0),
            _ => instant.next().align(self.round()),
        }
    }

    pub(super) fn last_pass(&self, instant: Instant) -> Instant {
        self.instant_of(self.round_of(instant), self.passes() - 1, 0)
    }

    fn instant_of(&self, round: u64, pass: u64, slot: u16) -> Instant {
        let place = Use::Data(pass * self.pass_length() + u64::from(slot)).slot();
        Instant::at(round * self.round().as_slots() + place)
    }

    /// The first cell from slot `from` on that is worth waking for, and its slot.
    pub(super) fn next_cell(&self, from: Instant, wanted: impl Fn(&Cell) -> bool) -> Option<(Instant, Cell)> {
        let (round, (present, passed)) = (self.round_of(from), self.pass_of(from));
        let length = self.pass_length().min(data_slots(self.round().as_slots()));
        let entries =
            &self.entries[..self.entries.partition_point(|entry| u64::from(entry.cell.slot) < length)];
        let in_pass = |pass: u64| {
            let first = if pass == present { passed } else { 0 };
            let ahead = &entries[entries.partition_point(|entry| u64::from(entry.cell.slot) < first)..];
            let entry = ahead.iter().find(|entry| entry.is_open(round, pass) && wanted(&entry.cell))?;
            Some((self.instant_of(round, pass, entry.cell.slot), entry.cell))
        };
        (present..self.passes()).find_map(in_pass).or_else(|| {
            let entry = entries.iter().find(|entry| wanted(&entry.cell))?;
            Some((self.instant_of(round + 1, 0, entry.cell.slot), entry.cell))
        })
    }

    /// Whether a child has said that it has more, and a later pass than the one of `now` can bring it.
    pub(super) fn expects_more(&self, now: Instant) -> bool {
        let (round, next) = (self.round_of(now), self.pass_of(now).0 + 1);
        next < self.passes()
            && self.entries.iter().any(|entry| !entry.cell.send && entry.is_open(round, next))
    }

    /// Notes when the link of `cell` has more to send.
    pub(super) fn note(&mut self, cell: &Cell, more: More, now: Instant) {
        let (round, pass) = (self.round_of(now) as u8, self.pass_of(now).0 as u8);
        let from_pass = match more {
            More::Now => pass,
            More::NextPass => pass.saturating_add(1),
            More::NextRound => u8::MAX,
        };
        for entry in self.entries.iter_mut() {
            if (entry.cell.peer, entry.cell.send) == (cell.peer, cell.send) {
                (entry.round, entry.from_pass) = (round, Some(Pass::MIN.saturating_add(from_pass)));
            } else if entry.round != round {
                // Or the low bits of a silent link's round would come round again.
                entry.from_pass = None;
            }
        }
    }
}

impl Entry {
    fn is_open(&self, round: u64, pass: u64) -> bool {
        match self.from_pass.filter(|_| self.round == round as u8) {
            Some(first) => pass + 1 >= first.get().into(),
            None => pass == 0,
        }
    }
}
