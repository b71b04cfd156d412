//! Whether each mote is still there: hearing from it, doubting it, giving it up and forgetting it.

use proto::Addr;
use tracing::{info, warn};

use super::{Member, Membership, Presence};
use crate::{
    settings::{Settings, Traffic},
    units::{Duration, Instant},
    write_ahead::WriteAhead,
};

/// In a new session, motes have this long to come back before the plan does without them.
const GRACE: Duration = Duration::minutes(20);
/// A mote that is alive but cannot be served is left alone this long, so that it does not hold up each plan.
const SHUNNED: Duration = Duration::minutes(30);
/// A lost mote stays in view long enough for an operator to notice. One that asked to leave is no news.
const REMEMBERED: Duration = Duration::hours(7 * 24);
const REMEMBERED_IF_LEAVING: Duration = Duration::hours(1);

/// A mote is doubted once this many of its regular reports, or of its rounds of readings, have failed to come.
const REPORTS_MISSED: u64 = 3;
const ROUNDS_MISSED: u64 = 4;
/// A mote that has to find another parent is silent for about this long, however short the round.
const LEAST_SILENCE: Duration = Duration::minutes(2);

/// A relay that is quiet for less may only have lost a few frames in a row.
const LEAST_RELAY_SILENCE: Duration = Duration::seconds(15);

/// How long a relay can go unheard while its parent is heard. Others wait behind it, so it gets less patience.
pub(crate) fn relay_silence_limit(round: Duration) -> Duration {
    (round * ROUNDS_MISSED).max(LEAST_RELAY_SILENCE)
}

/// How long a healthy mote can go unheard, if it delivers once in every `round` and reports once in `reports`.
pub(crate) fn silence_limit(settings: &Settings, reports: Duration, round: Option<Duration>) -> Duration {
    let reports = reports * REPORTS_MISSED;
    // Summaries do not say whose samples are in them.
    let round = round.filter(|_| settings.network.traffic == Traffic::Packed);
    round.map_or(reports, |round| (round * ROUNDS_MISSED).max(LEAST_SILENCE).min(reports))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// It has taken its welcome, and sweeps unasked.
    Joined,
    /// It was lost, but never left.
    Back,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Departure {
    Lost(Addr),
    Forgotten(Addr),
}

impl Member {
    fn is_long_gone(&self, now: Instant) -> bool {
        let remembered = if self.leaving { REMEMBERED_IF_LEAVING } else { REMEMBERED };
        self.dismissed || now > self.since.max(self.heard) + remembered
    }
}

impl Membership {
    /// In a new session only the sink is there.
    pub(crate) fn start_session(&mut self, now: Instant) {
        for (addr, member) in self.iter_mut() {
            member.requested = Instant::ZERO;
            if addr == Addr::SINK {
                member.set_presence(Presence::Joined, now);
            } else if !member.is_lost() {
                member.set_presence(Presence::Absent, now);
            }
        }
    }

    /// Something has come from a node. It may date from before the node left, so it changes no presence.
    pub(crate) fn hear(&mut self, addr: Addr, now: Instant) {
        self.change(addr, |member| member.heard = now);
    }

    /// A node's status shows that it is in this session under its present boot number.
    pub(crate) fn hear_status(
        &mut self,
        addr: Addr,
        now: Instant,
        write_ahead: &mut WriteAhead,
    ) -> Option<Arrival> {
        let member = self.get_mut(addr)?;
        member.heard = now;
        member.clear_doubt();
        let arrival = match member.presence {
            Presence::Joining if write_ahead.has_stored(member.awaits) => {
                info!("mote {} has joined", member.id);
                Arrival::Joined
            }
            Presence::Lost if member.has_applied() && now >= member.shunned_until => {
                info!("mote {} is back", member.id);
                Arrival::Back
            }
            _ => return None,
        };
        member.set_presence(Presence::Joined, now);
        // A restarted daemon must know that this mote may have been given cells.
        member.awaits = write_ahead.note_change();
        Some(arrival)
    }

    /// It has answered a command.
    pub(crate) fn trust(&mut self, addr: Addr) {
        self.change(addr, Member::clear_doubt);
    }

    /// Has a mote pinged.
    pub(crate) fn doubt(&mut self, addr: Addr) {
        self.change(addr, |member| member.doubted |= member.is_joined() && addr != Addr::SINK);
    }

    /// Has plans do without a doubted mote. Says whether that is news.
    pub(crate) fn suspect(&mut self, addr: Addr) -> bool {
        self.get_mut(addr)
            .is_some_and(|member| member.doubted && !std::mem::replace(&mut member.suspected, true))
    }

    pub(crate) fn note_leaving(&mut self, addr: Addr) {
        self.change(addr, |member| {
            info!("mote {} asks to leave", member.id);
            member.leaving = true;
        });
    }

    /// What others failed to hear of it says nothing about its new place.
    pub(crate) fn note_move(&mut self, addr: Addr, now: Instant) {
        self.change(addr, |member| member.since = now);
    }

    /// Gives a mote up, unless it is lost already.
    pub(crate) fn lose(&mut self, addr: Addr, reason: &str, now: Instant) -> Option<Departure> {
        let member = self.get_mut(addr).filter(|member| !member.is_lost())?;
        warn!("mote {} is lost: {reason}", member.id);
        member.set_presence(Presence::Lost, now);
        Some(Departure::Lost(addr))
    }

    /// Gives a mote up at a user's wish, and frees its name.
    pub(crate) fn dismiss(&mut self, addr: Addr, now: Instant) -> Option<Departure> {
        let member = self.get_mut(addr)?;
        info!("mote {} is removed at a user's wish", member.id);
        let was_there = !member.is_lost();
        member.set_presence(Presence::Lost, now);
        member.dismissed = true;
        was_there.then_some(Departure::Lost(addr))
    }

    /// Gives up a mote that is alive, and does not take it back for a while.
    pub(crate) fn shun(&mut self, addr: Addr, reason: &str, now: Instant) -> Option<Departure> {
        self.change(addr, |member| member.shunned_until = now + SHUNNED);
        self.lose(addr, reason, now)
    }

    /// Doubts the motes that have been silent for longer than their `limit`, and gives up or forgets those whose time
    /// has come. Silence counts from `listening_since` at the earliest.
    pub(crate) fn watch(
        &mut self,
        now: Instant,
        listening_since: Instant,
        limit: impl Fn(&Member) -> Duration,
        is_planned: impl Fn(Addr) -> bool,
    ) -> Vec<Departure> {
        let waited = |since: Instant| now.since(since.max(listening_since));
        let mut departures = Vec::new();
        for addr in (1..self.span() as u16).map(Addr) {
            let Some(member) = self.get_mut(addr) else { continue };
            match member.presence {
                Presence::Lost if member.is_long_gone(now) && !member.forgotten && !is_planned(addr) => {
                    info!("forgetting mote {}", member.id);
                    member.forgotten = true;
                    departures.push(Departure::Forgotten(addr));
                }
                Presence::Lost => {}
                _ if member.is_revoked() => departures.extend(self.lose(addr, "it is revoked", now)),
                Presence::Joined => member.doubted |= waited(member.heard) > limit(member),
                _ if waited(member.since) > GRACE => {
                    departures.extend(self.lose(addr, "it has not rejoined", now));
                }
                _ => {}
            }
        }
        departures
    }
}
