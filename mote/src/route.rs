//! A mote's way to the sink: who its parent is, and when to give that parent up.

use proto::{
    Addr, Slot,
    air::{Advert, NO_ROUTE},
    timetable::SECOND,
};

use crate::neighbours::Neighbours;

/// A hop count this high has gone round a loop.
const LOOPED: u8 = 20;
/// A parent is given up after this many frames lost in a row, and a silence. Neither is enough alone: a busy
/// parent loses many frames, and a quiet one is silent for long.
const FAILURES: u8 = 8;
/// How long a parent may look for a route of its own before its children look too.
const PATIENCE: Slot = 45 * SECOND;

#[derive(Debug, Default)]
pub(crate) struct Route {
    pub(crate) neighbours: Neighbours,
    /// Stays set while the mote is an orphan, as the parent that it had.
    parent: Addr,
    orphan: bool,
    hops: u8,
    /// The sink's time in the newest news that has come down the route, and when that arrived.
    news: Slot,
    news_arrived: Slot,
    parent_heard: Slot,
    parent_answered: Slot,
    parent_routed: Slot,
    failures: u8,
}

impl Route {
    /// Makes `parent` the parent.
    pub(crate) fn adopt(&mut self, parent: Addr, now: Slot) {
        (self.parent, self.orphan, self.failures) = (parent, false, 0);
        (self.parent_heard, self.parent_answered, self.parent_routed) = (now, now, now);
    }

    /// Starts a membership, with what the neighbour that passed on the welcome last said.
    pub(crate) fn start(&mut self, parent: Addr, hops: u8, now: Slot) {
        self.adopt(parent, now);
        (self.hops, self.news, self.news_arrived) = (hops.saturating_add(1), 0, now);
    }

    pub(crate) fn parent(&self) -> Option<Addr> {
        (!self.orphan).then_some(self.parent)
    }

    pub(crate) fn last_parent(&self) -> Addr {
        self.parent
    }

    pub(crate) fn hops(&self) -> u8 {
        if self.orphan { NO_ROUTE } else { self.hops }
    }

    pub(crate) fn news_age(&self, now: Slot) -> u32 {
        now.saturating_sub(self.news).try_into().unwrap_or(u32::MAX)
    }

    /// When it last had proof that the sink is alive.
    pub(crate) fn news_arrived(&self) -> Slot {
        self.news_arrived
    }

    /// Whether the parent has not answered the last frame.
    pub(crate) fn is_in_doubt(&self) -> bool {
        self.failures > 0
    }

    /// Whether the sender of `advert` cannot be one of this mote's descendants.
    pub(crate) fn is_upstream(&self, advert: &Advert, now: Slot) -> bool {
        advert.hops < LOOPED && advert.news_age < self.news_age(now)
    }

    /// The parent was heard.
    pub(crate) fn hear_parent(&mut self, advert: &Advert, now: Slot) {
        self.parent_heard = now;
        if advert.hops < LOOPED {
            (self.hops, self.parent_routed) = (advert.hops + 1, now);
            if self.is_upstream(advert, now) {
                (self.news, self.news_arrived) = (now.saturating_sub(advert.news_age.into()), now);
            }
        } else if advert.hops != NO_ROUTE || now > self.parent_routed + PATIENCE {
            self.lose_parent();
        }
    }

    /// `from` acknowledged a frame. An orphan adopts it if that is safe.
    pub(crate) fn acknowledged(&mut self, from: Addr, advert: &Advert, now: Slot) {
        if self.orphan {
            let returned =
                from == self.parent && advert.hops < LOOPED - 1 && advert.news_age <= self.news_age(now);
            if returned || self.is_upstream(advert, now) {
                self.adopt(from, now);
            } else {
                self.neighbours.blame(from, 4);
            }
        }
        if self.parent() == Some(from) {
            (self.failures, self.parent_answered) = (0, now);
            self.hear_parent(advert, now);
        }
    }

    /// `to` did not acknowledge a frame. If it is the parent, this long a `silence` counts against it.
    pub(crate) fn unacknowledged(&mut self, to: Addr, silence: Slot, now: Slot) {
        if self.parent() != Some(to) {
            return self.neighbours.blame(to, 1);
        }
        self.failures = self.failures.saturating_add(1);
        // The second case is a parent that can be heard but cannot hear.
        let is_gone = now > self.parent_heard + silence || now > self.parent_answered + 4 * silence;
        if self.failures >= FAILURES && is_gone {
            self.lose_parent();
        }
    }

    pub(crate) fn lose_parent(&mut self) {
        self.orphan = true;
        self.neighbours.blame(self.parent, 6);
    }
}
