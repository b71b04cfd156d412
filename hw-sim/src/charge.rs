//! What a node's charge goes to, judged from outside: by the slot, and by what its radio does in it.

use mote::Action;
use proto::{
    Slot,
    air::{Header, Kind},
    timetable::{GROUP, Use},
};
use serde::Serialize;

/// A secured data frame with no records.
const EMPTY_FRAME_BYTES: usize = 20;

/// A radio's charge by its use, in any unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Uses {
    /// Sending and listening in the plan's cells.
    pub cells: f64,
    /// Sending and listening in mail slots.
    pub shared_slots: f64,
    /// Sending its own beacons.
    pub beacons: f64,
    /// Listening for single beacons, and mailing empty frames for their acknowledgements.
    pub keeping_time: f64,
    /// Listening in one beacon slot after the other: for a sweep, or for a new parent.
    pub surveys: f64,
    /// All that it does while it is no member: scanning, and asking to join.
    pub scanning: f64,
}

impl Uses {
    /// Each use, under a name for people.
    pub fn named(&self) -> [(&'static str, f64); 6] {
        let Uses { cells, shared_slots, beacons, keeping_time, surveys, scanning } = *self;
        [
            ("cells", cells),
            ("shared slots", shared_slots),
            ("beacons", beacons),
            ("keeping time", keeping_time),
            ("surveys", surveys),
            ("scanning", scanning),
        ]
    }

    /// These with `factor` times `other` added.
    #[must_use]
    pub fn plus(self, factor: f64, other: &Uses) -> Uses {
        Uses {
            cells: self.cells + factor * other.cells,
            shared_slots: self.shared_slots + factor * other.shared_slots,
            beacons: self.beacons + factor * other.beacons,
            keeping_time: self.keeping_time + factor * other.keeping_time,
            surveys: self.surveys + factor * other.surveys,
            scanning: self.scanning + factor * other.scanning,
        }
    }
}

/// One node's account.
#[derive(Debug, Default)]
pub(crate) struct Account {
    /// The last beacon slot that it listened in.
    listened: Option<Slot>,
}

impl Account {
    /// The use that a member's action in this `slot` of the network goes to.
    pub(crate) fn of_member<'a>(&mut self, uses: &'a mut Uses, slot: Slot, action: &Action) -> &'a mut f64 {
        let sent = if let Action::Send { transmit, .. } = action { Some(&transmit.frame) } else { None };
        match (Use::of(slot), sent) {
            (_, Some(frame)) if Header::parse(frame).is_ok_and(|it| it.kind == Kind::Beacon) => {
                &mut uses.beacons
            }
            (Use::Data(_), _) => &mut uses.cells,
            (Use::Mail(_), Some(frame)) if frame.len() <= EMPTY_FRAME_BYTES => &mut uses.keeping_time,
            (Use::Mail(_), _) => &mut uses.shared_slots,
            // Its own beacon may lie between two that it listens for.
            (Use::Beacon(_), _) => {
                match self.listened.replace(slot).is_some_and(|last| slot <= last + 2 * GROUP) {
                    true => &mut uses.surveys,
                    false => &mut uses.keeping_time,
                }
            }
        }
    }
}
