//! When to look at the plan again. A review changes it only if it no longer holds, so a quiet network gets no
//! updates.

mod job;
mod outlook;

use std::{collections::BTreeMap, sync::Arc};

use job::Depth;
pub(crate) use job::{Job, Outcome};
pub(crate) use outlook::Outlook;
pub(super) use outlook::planner_cells;
use proto::{
    Addr, Channel, Epoch, Slot,
    timetable::{MAIL_PERIOD, SECOND},
};
use rand::Rng;
use tracing::{error, warn};

use super::{
    Action, Controller, Policy, Settings, State,
    presence::GRACE,
    roster::{Member, Presence, Roster},
    slots,
};

/// Troubles come in groups, so a review waits this long for the rest.
const GATHER: Slot = 10 * SECOND;
/// And at most this long for doubted motes to answer, and for the surveys that the trouble has asked for.
const DOUBT: Slot = 180 * SECOND;
/// Repairs fray a plan, so now and then it is compared with a fresh one.
const RETHINK: Slot = 4 * 3600 * SECOND;

/// Why the plan may have to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Joined,
    Lost(Addr),
    Leaving(Addr),
    Moved(Addr),
    Radio(Addr),
    Link(Addr, Addr),
    Losses(Addr, Addr),
    Fade(Addr, Addr),
    Channel(Channel),
    Settings,
    Unfinished,
}

impl Cause {
    fn describe(self, roster: &Roster) -> String {
        let id = |addr| roster.id(addr);
        match self {
            Cause::Joined => "motes joined".into(),
            Cause::Lost(mote) => format!("{} was lost", id(mote)),
            Cause::Leaving(mote) => format!("{} is leaving", id(mote)),
            Cause::Moved(mote) => format!("{} moved", id(mote)),
            Cause::Radio(node) => format!("the radio of {} is not as planned", id(node)),
            Cause::Link(child, parent) => format!("{} gave up its link to {}", id(child), id(parent)),
            Cause::Losses(child, parent) => format!("{} loses frames to {}", id(child), id(parent)),
            Cause::Fade(child, parent) => format!("the link from {} to {} weakened", id(child), id(parent)),
            Cause::Channel(channel) => format!("channel {} is loud", channel.number()),
            Cause::Settings => "the settings changed".into(),
            Cause::Unfinished => "the last plan was abandoned".into(),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Decider {
    /// The first few causes since the last review began, and when the first came.
    causes: Vec<Cause>,
    wanted_since: Slot,
    /// When a mote last joined.
    last_arrival: Slot,
    /// The causes of the review that is running, and the session and the plan that it is of.
    running: Option<(Vec<Cause>, u64, Option<Epoch>)>,
    next_review: Slot,
    next_rethink: Option<Slot>,
    /// Each node's lowest SINR over what is asked, among the cells that it is in.
    surpluses_db: BTreeMap<Addr, f64>,
    /// Joined motes that the last plan had no place for, and why.
    pub(super) unplanned: BTreeMap<Addr, String>,
}

impl Decider {
    pub(super) fn want(&mut self, cause: Cause, now: Slot) {
        if self.causes.is_empty() {
            self.wanted_since = now;
        }
        if self.causes.len() < 4 && !self.causes.contains(&cause) {
            self.causes.push(cause);
        }
    }

    pub(super) fn note_arrival(&mut self, now: Slot) {
        self.last_arrival = now;
    }

    pub(super) fn surplus_db(&self, addr: Addr) -> Option<f64> {
        self.surpluses_db.get(&addr).copied()
    }

    /// The plan in force, or what is predicted of it, has changed.
    pub(super) fn note_new_plan(&mut self, state: &State, settings: &Settings) {
        self.surpluses_db.clear();
        for cell in state.plan.iter().flat_map(|plan| &plan.cells) {
            let surplus_db =
                f64::from(cell.sinr_db) - settings.planning.min_sinr_db - settings.planning.margin_db;
            for node in [cell.from, cell.to] {
                self.surpluses_db
                    .entry(node)
                    .and_modify(|least| *least = least.min(surplus_db))
                    .or_insert(surplus_db);
            }
        }
    }
}

impl Controller {
    /// Whether motes are still coming in, so that a plan made now would soon be out of date.
    fn is_forming(&self) -> bool {
        let (now, timetable) = (self.state.now, self.timetable());
        let is_coming = |member: &Member| match member.presence {
            Presence::Joining => true,
            Presence::Joined => member.surveys.last.is_none(),
            Presence::Absent | Presence::Lost => false,
        };
        let is_busy = self.state.roster.iter().any(|(_, member)| is_coming(member));
        // The baseline gets only one plan, so it waits until even the stragglers are in.
        if self.settings.policy == Policy::Static {
            return (is_busy || now < self.decider.last_arrival + 300 * SECOND)
                && now < self.decider.wanted_since + 2 * GRACE;
        }
        is_busy && now < self.decider.wanted_since + (60 * SECOND).max(3 * timetable.sweep())
    }

    /// Whether the `static` baseline has had its one plan.
    pub(super) fn is_frozen(&self) -> bool {
        self.settings.policy == Policy::Static && self.state.plan.is_some()
    }

    fn is_time_to_review(&self) -> bool {
        let (now, decider, roster) = (self.state.now, &self.decider, &self.state.roster);

        if decider.running.is_some() || self.state.rollout.is_some() {
            return false;
        }
        if decider.causes.is_empty() || self.is_frozen() {
            let has_work = self.state.plan.is_some() || self.settings.policy != Policy::Static;
            return now >= decider.next_review
                && has_work
                && roster.motes().any(|(_, member)| member.surveys.last.is_some());
        }
        let waited = now.saturating_sub(decider.wanted_since);
        if decider.causes == [Cause::Joined] || self.state.plan.is_none() {
            return !self.is_forming();
        }
        let is_awaited =
            |member: &Member| member.is_joined() && (member.doubted.is_some() || member.surveys.is_awaited());
        waited >= GATHER && (waited >= DOUBT || !roster.iter().any(|(_, member)| is_awaited(member)))
    }

    pub(super) fn decide(&mut self) {
        if !self.is_time_to_review() {
            return;
        }
        let now = self.state.now;
        let next_rethink = *self.decider.next_rethink.get_or_insert(now + RETHINK / 8);
        self.decider.next_review = now + slots(self.settings.planning.review_every);
        // A node that cannot follow the plan needs a new one even if the old still holds on paper.
        if self.has_unfinished_rollout()
            || self.decider.causes.iter().any(|cause| matches!(cause, Cause::Radio(_)))
        {
            self.review(Depth::Insist);
        } else if now >= next_rethink && self.decider.causes.is_empty() {
            self.decider.next_rethink = Some(now + RETHINK);
            self.review(Depth::Rethink);
        } else {
            self.review(Depth::Check);
        }
    }

    /// Works the stored gains up for the status page and for `export`, which need no radio.
    pub(super) fn look_at_stored_plan(&mut self) {
        if self.state.plan.is_some() {
            self.review(Depth::Look);
        }
    }

    fn review(&mut self, depth: Depth) {
        let Some(session) = self.state.session else { return };
        let epoch = self.state.plan.as_ref().map(|plan| plan.epoch);
        self.decider.running = Some((std::mem::take(&mut self.decider.causes), session.id, epoch));
        let job = Job::new(&self.state, &self.settings, depth, self.rng.random());
        self.actions.push_back(Action::Plan(Box::new(job)));
    }

    /// Takes the result of the job that was handed out last.
    pub(crate) fn planned(&mut self, outcome: Outcome) {
        let Some((causes, session, epoch)) = self.decider.running.take() else { return };
        let in_force = self.state.plan.as_ref().map(|plan| plan.epoch);
        if self.state.session.map(|session| session.id) != Some(session) || in_force != epoch {
            return causes.into_iter().for_each(|cause| self.decider.want(cause, self.state.now));
        }
        let review = match outcome.0 {
            Ok(review) => review,
            Err(failure) => {
                self.state.counters.planning_failures += 1;
                return error!("planning failed, so the plan in force stays: {failure}");
            }
        };
        for (cell, sinr_db) in
            self.state.plan.iter_mut().flat_map(|plan| &mut plan.cells).zip(review.sinrs_db)
        {
            cell.sinr_db = sinr_db;
        }
        self.decider.note_new_plan(&self.state, &self.settings);
        self.state.rethought = review.rethought.unwrap_or(self.state.rethought);
        self.outlook = Some(Arc::new(review.outlook));
        let roster = &self.state.roster;
        let fate = match self.settings.period() >= MAIL_PERIOD {
            true => "it delivers by mail",
            false => "at this short a period it may take no readings",
        };
        for (addr, reason) in
            review.unplanned.iter().filter(|(addr, _)| !self.decider.unplanned.contains_key(addr))
        {
            warn!("mote {} gets no cells, so {fate}: {reason}", roster.id(*addr));
        }
        self.decider.unplanned = review.unplanned;
        // A mote can have been forgotten while the planner ran.
        if let Some((edition, finding)) = review.edition.filter(|(edition, _)| edition.is_sound(roster)) {
            let described: Vec<_> = causes.iter().map(|cause| cause.describe(roster)).collect();
            self.begin_rollout(edition, if described.is_empty() { finding } else { described.join(", ") });
        }
    }
}
