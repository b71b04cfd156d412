//! A mote's way to the sink: who its parent is, and when to give that parent up.

use proto::{
    Addr,
    air::{Advert, NO_ROUTE},
};

use crate::{
    neighbours::{FAINT, Neighbours},
    power::Dbm,
    time::{Duration, Instant},
};

/// A hop count this high has gone round a loop.
const LOOPED: u8 = 20;
/// A parent is given up after this many frames lost in a row, and a silence. Neither is enough alone: a busy
/// parent loses many frames, and a quiet one is silent for long.
const FAILURES: u8 = 8;
/// Mail hops over all channels, so it leaves a faint parent after this many, if a sound neighbour is known.
const FAILURES_IF_FAINT: u8 = 3;
/// How long a parent may look for a route of its own before its children look too.
const PATIENCE: Duration = Duration::secs(45);
/// A parent that can be heard but does not answer may only be busy, so it gets this many silences.
const DEAF_SILENCES: u64 = 4;
/// Lost frames that count against a neighbour which may be a descendant. Three such answers rule it out.
const BLAME_FOR_OLD_NEWS: u8 = 4;
/// Lost frames that count against a parent which was given up, so that others are tried before it.
const BLAME_FOR_LOSS: u8 = 6;

/// Tries at the spare parent, one on each of the usual channels, before an orphan goes by what it hears.
const SPARE_TRIES: u8 = 4;

#[derive(Debug, Default)]
pub(crate) struct Route {
    pub(crate) neighbours: Neighbours,
    /// Stays set while the mote is an orphan, as the parent that it had.
    parent: Addr,
    orphan: bool,
    hops: u8,
    /// The sink's time in the newest news that has come down the route, and when that arrived.
    news: Instant,
    news_arrived: Instant,
    parent_heard: Instant,
    parent_answered: Instant,
    parent_routed: Instant,
    /// When it last gave the sink up as its parent.
    lost_sink: Instant,
    failures: u8,
    /// By the parent's beacons, and then by its last answer to mail.
    is_faint: bool,
    /// The neighbour that the plan names in case the parent fails, and the tries that it has left.
    spare: Option<Addr>,
    spare_tries: u8,
}

impl Route {
    /// Makes `parent` the parent.
    pub(crate) fn adopt(&mut self, parent: Addr, now: Instant) {
        (self.parent, self.orphan, self.failures) = (parent, false, 0);
        (self.parent_heard, self.parent_answered, self.parent_routed) = (now, now, now);
        (self.spare_tries, self.is_faint) = (SPARE_TRIES, self.neighbours.is_faint(parent));
    }

    /// The same, unless it is the parent already.
    pub(crate) fn prefer(&mut self, parent: Addr, now: Instant) {
        if self.parent() != Some(parent) {
            self.adopt(parent, now);
        }
    }

    pub(crate) fn set_spare(&mut self, spare: Option<Addr>) {
        self.spare = spare;
    }

    /// The neighbour that an orphan tries next.
    pub(crate) fn candidate(&self) -> Option<Addr> {
        self.spare
            .filter(|spare| self.spare_tries > 0 && *spare != self.parent)
            .or_else(|| self.neighbours.best())
    }

    /// Counts that many lost frames against a neighbour that is not the parent.
    pub(crate) fn blame(&mut self, addr: Addr, failures: u8) {
        self.neighbours.blame(addr, failures);
        if self.spare == Some(addr) {
            self.spare_tries = self.spare_tries.saturating_sub(failures);
        }
    }

    /// Starts a membership, with what the proxy last said.
    pub(crate) fn start(&mut self, parent: Addr, hops: u8, now: Instant) {
        self.adopt(parent, now);
        (self.hops, self.news, self.news_arrived) = (hops.saturating_add(1), Instant::ZERO, now);
        (self.spare, self.lost_sink) = (None, Instant::ZERO);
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

    pub(crate) fn news(&self) -> Instant {
        self.news
    }

    pub(crate) fn news_age(&self, now: Instant) -> u32 {
        now.since(self.news).as_slots().try_into().unwrap_or(u32::MAX)
    }

    /// When it last had proof that the sink is alive.
    pub(crate) fn news_arrived(&self) -> Instant {
        self.news_arrived
    }

    /// Whether the sink has stopped answering, and no news has shown since that it is alive.
    pub(crate) fn doubts_sink(&self) -> bool {
        self.news < self.lost_sink
    }

    pub(crate) fn parent_answered(&self) -> Instant {
        self.parent_answered
    }

    /// Whether the parent has not answered the last frame.
    pub(crate) fn is_in_doubt(&self) -> bool {
        self.failures > 0
    }

    /// The frames in a row that the parent has not answered.
    pub(crate) fn failures(&self) -> u8 {
        self.failures
    }

    /// Whether the sender of `advert` cannot be one of this mote's descendants.
    pub(crate) fn is_upstream(&self, advert: &Advert, now: Instant) -> bool {
        advert.hops < LOOPED && advert.news_age < self.news_age(now)
    }

    /// The parent was heard.
    pub(crate) fn hear_parent(&mut self, advert: &Advert, now: Instant) {
        self.parent_heard = now;
        if advert.hops < LOOPED {
            (self.hops, self.parent_routed) = (advert.hops + 1, now);
            if self.is_upstream(advert, now) {
                (self.news, self.news_arrived) = (now - Duration::slots(advert.news_age.into()), now);
            }
        } else if advert.hops != NO_ROUTE || now > self.parent_routed + PATIENCE {
            self.lose_parent();
        }
    }

    /// `from` acknowledged a frame. An orphan adopts it if that is safe.
    pub(crate) fn acknowledged(&mut self, from: Addr, advert: &Advert, now: Instant) {
        if self.orphan {
            let returned =
                from == self.parent && advert.hops < LOOPED - 1 && advert.news_age <= self.news_age(now);
            if returned || self.is_upstream(advert, now) {
                self.adopt(from, now);
            } else {
                self.blame(from, BLAME_FOR_OLD_NEWS);
            }
        }
        if self.parent() == Some(from) {
            (self.failures, self.parent_answered) = (0, now);
            self.hear_parent(advert, now);
        }
    }

    /// `to` did not acknowledge a frame. If it is the parent, this long a `silence` counts against it.
    pub(crate) fn unacknowledged(&mut self, to: Addr, silence: Duration, now: Instant) {
        if self.parent() != Some(to) {
            return self.blame(to, 1);
        }
        self.failures = self.failures.saturating_add(1);
        let is_gone =
            now > self.parent_heard + silence || now > self.parent_answered + silence * DEAF_SILENCES;
        if self.failures >= FAILURES && is_gone {
            if to == Addr::SINK {
                self.lost_sink = now;
            }
            self.lose_parent();
        }
    }

    /// Mail to `to` arrived this strong.
    pub(crate) fn note_strength(&mut self, to: Addr, strength: Dbm) {
        if self.parent() == Some(to) {
            self.is_faint = strength < FAINT;
        }
    }

    /// Gives up a faint parent that loses mail, if a sound neighbour could take its place.
    pub(crate) fn leave_if_faint(&mut self) {
        let is_sound = |best: Addr| best != self.parent && !self.neighbours.is_faint(best);
        let is_poor = !self.orphan && self.is_faint && self.failures >= FAILURES_IF_FAINT;
        if is_poor && self.neighbours.best().is_some_and(is_sound) {
            self.lose_parent();
        }
    }

    pub(crate) fn lose_parent(&mut self) {
        self.orphan = true;
        self.neighbours.blame(self.parent, BLAME_FOR_LOSS);
    }
}

#[cfg(test)]
mod tests;
