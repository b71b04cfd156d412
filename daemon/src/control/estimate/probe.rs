//! Which node surveys its neighbours next. Surveys cost energy and airtime, so they draw on a budget.
//!
//! Links in use are measured for free by their own frames. Surveys are for the rest: interferers, retry
//! channels, and links that a later plan might use.

use proto::{
    Addr, Slot,
    serial::msg::{self, command::Action},
    timetable::{GROUP, LISTEN_US, SECOND, WARM_UP_US},
};
use rand::Rng;
use serde::{Deserialize, Serialize};
use tracing::info;

use crate::control::{Controller, decide::Cause, roster::Member, seconds};

/// Time for a survey's command and its reports to travel.
const TRAVEL: Slot = 300 * SECOND;
/// The listening current that a budget in µA is reckoned at.
const TYPICAL_LISTEN_MA: f64 = 12.3;
/// What hearing beacons and reporting them adds to the cost of listening.
const OVERHEAD: f64 = 1.5;
const SPACING: Slot = 4 * SECOND;

/// One node's surveys.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Surveys {
    /// When the last one began, and the last of which every report arrived.
    pub(crate) last: Option<Slot>,
    pub(crate) last_whole: Option<Slot>,
    /// When the one under way began.
    running: Option<Slot>,
    /// The number of its next report, unless one has gone missing.
    next_part: Option<u8>,
    /// Beacons that it has reported so far.
    heard: u32,
    /// Of the last whole one: the beacons that it did not hear, and those of them that it could sense.
    pub(super) unheard: u32,
    pub(super) stirred: u32,
    /// An event has made the next one urgent.
    requested: bool,
    /// The one under way was.
    was_requested: bool,
}

impl Surveys {
    pub(crate) fn begin(&mut self, now: Slot) {
        self.was_requested = self.requested;
        (self.running, self.next_part, self.heard, self.requested) = (Some(now), Some(0), 0, false);
    }

    pub(crate) fn count_part(&mut self, gains: &msg::Gains) {
        self.heard = self.heard.saturating_add(gains.heard.len() as u32);
        self.next_part =
            self.next_part.filter(|next| u32::from(*next) == gains.part).map(|next| next.wrapping_add(1));
    }

    /// Whether a survey that an event has asked for is still to come.
    pub(crate) fn is_awaited(&self) -> bool {
        self.requested || (self.was_requested && self.running.is_some())
    }

    pub(crate) fn request(&mut self) {
        self.requested = true;
    }
}

/// The typical gain of a pair that was never heard, in dB from the RSSI floor, if beacons go out at `top_dbm`.
///
/// A radio cannot measure under its floor. But the share of unheard beacons that still lift the energy over it
/// shows how close under it the rest lie.
pub(crate) fn unheard_db<'a>(surveys: impl Iterator<Item = &'a Surveys>, top_dbm: f64) -> f64 {
    // Until surveys have shown otherwise, half of them are taken to.
    let (stirred, unheard) =
        surveys.fold((10.0, 20.0), |sum, it| (sum.0 + f64::from(it.stirred), sum.1 + f64::from(it.unheard)));
    // The quantile of a logistic distribution with a spread of 4 dB.
    (2.2 * (stirred / (unheard - stirred).max(1.0)).ln() - top_dbm).clamp(-12.0, -2.0)
}

#[derive(Debug, Default)]
pub(crate) struct Prober {
    /// Surveys that the budget allows now. Urgent ones may overdraw it, by one for each mote.
    credit: f64,
    reckoned: Option<Slot>,
    next: Slot,
}

impl Controller {
    pub(in crate::control) fn probe(&mut self) {
        let (now, sweep) = (self.state.now, self.timetable().sweep());
        if now < self.prober.next {
            return;
        }
        self.prober.next = now + SPACING;
        let (mut joined, mut running, mut newest) = (0, 0, 0);
        for (_, member) in self.state.roster.iter_mut().filter(|(_, member)| member.is_joined()) {
            member.surveys.running.take_if(|began| now > *began + 2 * sweep + TRAVEL);
            joined += 1;
            running += usize::from(member.surveys.running.is_some());
            newest = newest.max(member.since);
        }
        let cost_uc =
            OVERHEAD * (sweep / GROUP) as f64 * f64::from(LISTEN_US + WARM_UP_US) * TYPICAL_LISTEN_MA / 1e3;
        let passed_s = seconds(now.saturating_sub(self.prober.reckoned.replace(now).unwrap_or(now)));
        let earned = self.settings.network.probe_budget_ua * passed_s * joined as f64 / cost_uc;
        self.prober.credit = (self.prober.credit + earned).min(2.0);

        // Their reports would be in the way of a rollout.
        if self.is_frozen() || self.state.rollout.is_some() || running >= (joined / 12).max(4) {
            return;
        }
        let candidates = self
            .state
            .roster
            .iter()
            .filter(|(_, member)| member.is_joined() && member.surveys.running.is_none());
        let ranked = candidates.map(|(addr, member)| (addr, self.need_for_survey(addr, member, newest)));
        if let Some((addr, (is_urgent, _))) = ranked.max_by_key(|(_, need)| *need)
            && self.prober.credit >= if is_urgent { -(joined as f64) } else { 1.0 }
            && let Some(member) = self.state.roster.get_mut(addr)
        {
            // It counts as begun even if there is no route, or this node would take every turn.
            member.surveys.begin(now);
            let tries = self.rng.random_range(0..2);
            self.send_command(addr, tries, [Action::Survey(msg::Survey {})]);
            self.prober.credit -= 1.0;
            self.state.counters.surveys += 1;
        }
    }

    /// A link in use has got worse. The parent's survey shows whether its other channels have too, and whether
    /// an interferer was missed.
    pub(in crate::control) fn measure_again(&mut self, child: Addr, parent: Addr, drop_db: f64) {
        self.state.gains.unsettle(child, parent, drop_db, self.state.now);
        self.state.roster.get_mut(parent).into_iter().for_each(|member| member.surveys.request());
    }

    /// Whether it is urgent, and how much it matters: old knowledge counts for more where the margin is thin.
    fn need_for_survey(&self, addr: Addr, member: &Member, newest: Slot) -> (bool, u64) {
        let Some(last) = member.surveys.last.filter(|_| !member.surveys.requested) else {
            return (true, u64::MAX);
        };
        let age = self.state.now.saturating_sub(last);
        let surplus_db = self.decider.surplus_db(addr).unwrap_or(0.0);
        // The first survey missed those who joined later, and chips are calibrated by pairs heard both ways.
        let has_missed = last < newest && last <= member.since + TRAVEL && self.state.plan.is_some();
        (has_missed, (age as f64 * (1.0 + 6.0 / (2.0 + surplus_db.max(0.0)))) as u64)
    }

    pub(in crate::control) fn finish_survey(&mut self, addr: Addr, stirred: u32) -> Option<()> {
        let (now, roster) = (self.state.now, &self.state.roster);
        let Member { surveys, loudness, .. } = *roster.get(addr)?;
        let began = surveys.running.unwrap_or(now);
        let is_whole = surveys.next_part.is_some() && surveys.running.is_some();
        let has_moved = is_whole
            && self.state.gains.close_survey(addr, began, |estimate| {
                let was_joined = roster
                    .get(estimate.from)
                    .is_some_and(|from| from.is_joined() && from.doubted.is_none() && from.since < began);
                was_joined && loudness.share(estimate.channel) < 0.1
            });
        if has_moved {
            info!(
                "mote {} hears its neighbours quite differently, so it has probably moved",
                roster.id(addr)
            );
            self.state.gains.forget(addr, began);
            self.decider.want(Cause::Moved(addr), now);
        }
        let senders = roster.iter().filter(|(_, member)| member.is_joined()).count().saturating_sub(1) as u64;
        let beacons = (senders * self.timetable().sweep() / self.timetable().beacon_cycle()) as u32;
        let Member { surveys, since, .. } = self.state.roster.get_mut(addr)?;
        // What others failed to hear of it says nothing about its new place.
        *since = if has_moved { now } else { *since };
        (surveys.last, surveys.running, surveys.requested) =
            (Some(began), None, surveys.requested || has_moved);
        if is_whole {
            surveys.unheard = beacons.saturating_sub(surveys.heard);
            (surveys.last_whole, surveys.stirred) = (Some(began), stirred.min(surveys.unheard));
        }
        if !self.is_planned(addr) {
            self.decider.want(Cause::Joined, now);
        }
        Some(())
    }
}
