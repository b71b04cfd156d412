//! When a member dozes, and which beacons, mail slots and windows that leaves it.
//!
//! The plan allows dozing. A mote then dozes while it has cells and no neighbour needs it.

use proto::{
    Addr, Doze,
    timetable::{LISTEN_US, Timetable},
};

use super::{Doing, Node};
use crate::{
    time::{Duration, Instant, MailSlot},
    window::Window,
};

/// It stays awake this long for a guest or a child without cells, which is two of that child's keep-alives and more.
const ALERT: Duration = Duration::secs(150);
/// A child without cells lets its parent hear from it this often.
const KEEP_ALIVE: Duration = Duration::secs(60);
/// With fewer neighbours than these, it sends twice and four times as many beacons, or a newcomer would search long.
const FEW_NEIGHBOURS: [u64; 2] = [8, 4];

/// A clock is corrected so often that it stays this close to its parent's, for narrow windows and for whole ones.
const DOZING_TOLERANCE_US: u32 = 140;
const AWAKE_TOLERANCE_US: u32 = 300;

#[derive(Debug, Default)]
pub(super) struct Dozing {
    alert_until: Instant,
    window: Window,
    /// The last cell in which it listened in vain.
    missed: Option<Instant>,
    /// The mail slot after its last beacon.
    knock: Option<MailSlot>,
}

impl Node {
    /// Whether its neighbours may be dozing.
    pub(super) fn network_dozes(&self) -> bool {
        self.peers.doze.is_some()
    }

    /// How deeply it dozes itself, if it does.
    pub(super) fn doze(&self) -> Option<Doze> {
        let may = || {
            self.now >= self.dozing.alert_until
                && self.calling.is_none()
                && !self.clock.is_unsteady()
                && !self.always_listens()
                && self.schedule.holds_lease(self.now)
        };
        self.peers.doze.filter(|_| may())
    }

    pub(super) fn always_listens(&self) -> bool {
        self.is_sink() || self.role.mains
    }

    pub(super) fn stay_awake(&mut self) {
        self.dozing.alert_until = self.now + ALERT;
    }

    /// Whether its parent, which has no cells to remember it by, would soon doze off.
    pub(super) fn owes_keep_alive(&self) -> bool {
        self.network_dozes()
            && self.now > self.route.parent_answered() + KEEP_ALIVE
            && !self.schedule.holds_lease(self.now)
    }

    /// The beacons that it can count on from every neighbour.
    pub(crate) fn sure_beacons(&self) -> Timetable {
        if self.network_dozes() { Doze::timetable(self.timetable) } else { self.timetable }
    }

    /// The first slot from `from` on that has such a beacon.
    pub(super) fn next_sure_beacon(&self, from: Instant) -> Instant {
        let (slot, cycle) = (from.next_beacon_slot(), self.sure_beacons().beacon_cycle());
        let has_owner = slot.slot() % cycle < self.timetable.beacon_cycle();
        if has_owner { slot } else { slot.align(Duration::slots(cycle)) }
    }

    pub(super) fn next_own_beacon(&self, from: Instant) -> Instant {
        let mut timetable = self.timetable;
        // Where noise takes most beacons, neighbours that search need them all.
        if self.doze().is_some() && !self.noise.is_everywhere {
            let count = self.route.neighbours.count().filter(|_| !self.is_leaf()).unwrap_or(u64::MAX);
            let sooner = FEW_NEIGHBOURS.into_iter().filter(|few| count < *few).count() as u8;
            timetable.raise_beacon_order(self.sure_beacons().beacon_order() - sooner);
        }
        Instant::at(timetable.next_beacon(self.addr, from.slot()))
    }

    /// The first mail slot from `from` on in which it listens though it expects nothing.
    pub(super) fn next_own_rendezvous(&self, from: MailSlot) -> MailSlot {
        match self.doze().filter(|_| !self.schedule.has_children()) {
            Some(doze) => from.dozing_rendezvous(self.addr, doze),
            None => from.rendezvous(self.addr),
        }
    }

    /// How long to listen in this slot.
    pub(crate) fn window_us(&self) -> u32 {
        let (now, round, Dozing { window, missed, knock, .. }) =
            (self.now, self.schedule.round(), &self.dozing);
        let n = MailSlot::first_from(now);
        match self.doing {
            _ if self.doze().is_none() => LISTEN_US,
            // The frame that was missed may have come too early or too late.
            Doing::HearingCell(_) if missed.is_some_and(|it| self.schedule.same_round(it, now)) => LISTEN_US,
            Doing::HearingCell(_) => window.narrow_us(now, round),
            Doing::HearingMail(_) if knock == &Some(n) && n.rendezvous(self.addr) != n => {
                window.narrow_us(now, round)
            }
            Doing::HearingMail(_) if n < self.awake_until || !self.schedule.has_children() => {
                window.medium_us(now, round)
            }
            Doing::HearingMail(_) if n.dozing_rendezvous(self.addr, Doze::WIDE) != n => {
                window.narrow_us(now, round)
            }
            _ => LISTEN_US,
        }
    }

    /// A guest is well enough in step for a narrow window only just after a beacon.
    pub(super) fn listen_after_beacon(&mut self) {
        if self.doze().is_some() && !self.is_leaf() && self.awake_until <= self.next_mail() {
            (self.dozing.knock, self.awake_until) = (Some(self.next_mail()), self.next_mail() + 1);
        }
    }

    pub(super) fn note_empty_cell(&mut self) {
        self.dozing.missed = Some(self.now);
    }

    /// A member has sent it a frame. One that sends upwards and has no cells to do so needs it awake.
    pub(super) fn note_sender(&mut self, from: Addr, is_upwards: bool, late_us: i16) {
        match self.schedule.has_child(from) {
            true => self.dozing.window.note(late_us, self.now, self.schedule.round()),
            false if is_upwards && !self.is_leaf() => self.stay_awake(),
            false => {}
        }
    }

    /// The network has turned out to be `late_us` behind its clock.
    pub(super) fn keep_time(&mut self, late_us: i16) {
        let tolerance_us = if self.network_dozes() { DOZING_TOLERANCE_US } else { AWAKE_TOLERANCE_US };
        self.clock.follow(self.now, late_us.into(), tolerance_us);
        self.dozing.window.note(late_us, self.now, self.schedule.round());
    }
}
