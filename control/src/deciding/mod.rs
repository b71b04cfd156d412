//! When to look at the plan again. A review changes it only if it no longer holds, so a quiet network gets no
//! updates.

mod boost;
mod cause;
pub(crate) mod doze;
mod job;
mod ladder;
mod load;
mod outlook;
mod proposal;
mod relays;
#[cfg(test)]
mod tests;
mod weak;

use std::{collections::BTreeMap, sync::Arc};

pub(crate) use cause::Cause;
pub(crate) use job::Depth;
pub use job::{Job, Outcome};
pub use outlook::Outlook;
use proto::{Addr, Epoch, timetable::MAIL_PERIOD};
use tracing::{error, warn};

use crate::{
    context::Context,
    counters::Counters,
    estimation::Estimation,
    membership::{Member, Presence},
    plan::Plan,
    policy::{Adaptive, Policy},
    results::Results,
    session::Session,
    units::{Duration, Instant},
};

/// Troubles come in groups, so a review waits this long for the rest.
const GATHER: Duration = Duration::seconds(10);
/// And at most this long for doubted motes to answer, and for the sweeps that the trouble has asked for.
const DOUBT: Duration = Duration::minutes(3);
/// Or this many periods, since a backlog grows meanwhile.
const DOUBT_PERIODS: u64 = 30;
/// A plan for newcomers waits for others that are on their way in: for a sweep, or this long.
const FORMING: Duration = Duration::minutes(1);
/// Repairs fray a plan, so now and then it is compared with a fresh one.
const RETHINK: Duration = Duration::hours(4);
/// That waits this long after a mote is lost, since the extra cells for the backlog would count against the plan.
const AFTER_LOSS: Duration = Duration::minutes(30);
/// The first plans are made while motes still arrive, so they are compared sooner.
const FIRST_RETHINK: Duration = Duration::minutes(30);
/// More causes than this would not make the log line any clearer.
const CAUSES_KEPT: usize = 4;

/// The review that is running: its causes, and the session and the plan that it is of.
struct Running {
    causes: Vec<Cause>,
    subject: (u64, Option<Epoch>),
}

/// What a review has found.
pub(crate) struct Conclusion {
    /// Of each cell of the plan in force.
    pub(crate) sinrs_db: Vec<f32>,
    /// What should replace that plan, and why.
    pub(crate) proposal: Option<(Plan, String)>,
}

pub(crate) struct Decider {
    policy: Arc<dyn Policy>,
    /// The first few causes since the last review began, and when the first came.
    causes: Vec<Cause>,
    wanted_since: Instant,
    /// When a mote last joined.
    last_arrival: Instant,
    running: Option<Running>,
    next_review: Instant,
    next_rethink: Option<Instant>,
    /// A digest of the plan that was last compared with a fresh one.
    rethought: u32,
    outlook: Option<Arc<Outlook>>,
    unplanned: BTreeMap<Addr, String>,
}

impl Decider {
    pub(crate) fn new(rethought: u32) -> Decider {
        Decider {
            policy: Arc::new(Adaptive),
            causes: Vec::new(),
            wanted_since: Instant::ZERO,
            last_arrival: Instant::ZERO,
            running: None,
            next_review: Instant::ZERO,
            next_rethink: None,
            rethought,
            outlook: None,
            unplanned: BTreeMap::new(),
        }
    }

    pub(crate) fn stored(&self) -> u32 {
        self.rethought
    }

    pub(crate) fn set_policy(&mut self, policy: Arc<dyn Policy>) {
        self.policy = policy;
    }

    /// The network as the last review saw it.
    pub(crate) fn outlook(&self) -> Option<Arc<Outlook>> {
        self.outlook.clone()
    }

    /// Why the last review found no place for a joined mote.
    pub(crate) fn unplanned(&self, addr: Addr) -> Option<&str> {
        self.unplanned.get(&addr).map(String::as_str)
    }

    /// Whether the plan in force will never be replaced.
    pub(crate) fn is_frozen(&self, context: Context) -> bool {
        !self.policy.adapts() && context.plan.is_some()
    }

    pub(crate) fn want(&mut self, cause: Cause, now: Instant) {
        if let (Cause::Lost(_), Some(next)) = (cause, &mut self.next_rethink) {
            *next = (*next).max(now + AFTER_LOSS);
        }
        if self.causes.is_empty() {
            self.wanted_since = now;
        }
        if self.causes.len() < CAUSES_KEPT && !self.causes.contains(&cause) {
            self.causes.push(cause);
        }
    }

    pub(crate) fn wants(&self, cause: Cause) -> bool {
        self.causes.contains(&cause)
    }

    /// Whether a review is wanted or running.
    pub(crate) fn is_busy(&self) -> bool {
        !self.causes.is_empty() || self.running.is_some()
    }

    pub(crate) fn note_arrival(&mut self, now: Instant) {
        self.last_arrival = now;
    }

    /// Whether motes are still coming in, so that a plan made now would soon be out of date.
    fn is_forming(&self, context: Context, estimation: &Estimation) -> bool {
        let is_coming = |(addr, member): (Addr, &Member)| match member.presence() {
            Presence::Joining => true,
            Presence::Joined => !outlook::is_measured(context, estimation, addr, member),
            Presence::Absent | Presence::Lost => false,
        };
        let (quiet, longest) = match self.policy.settling() {
            Some((quiet, longest)) => (Duration::from_std(quiet), Duration::from_std(longest)),
            None => (Duration::ZERO, FORMING.max(context.sweep_time())),
        };
        (context.members.iter().any(is_coming) || context.now < self.last_arrival + quiet)
            && context.now < self.wanted_since + longest
    }

    fn is_time_to_review(&self, context: Context, estimation: &Estimation) -> bool {
        let (Context { now, members, plan, .. }, sweeps) = (context, |addr| estimation.of(addr).sweeps());
        if self.running.is_some() {
            return false;
        }
        if self.causes.is_empty() || self.is_frozen(context) {
            return now >= self.next_review
                && (plan.is_some() || self.policy.adapts())
                && members.motes().any(|(addr, _)| sweeps(addr).last().is_some());
        }
        if self.causes == [Cause::Joined] || plan.is_none() {
            return !self.is_forming(context, estimation);
        }
        let is_awaited = |(addr, member): (Addr, &Member)| member.is_doubted() || sweeps(addr).is_awaited();
        let waited = now.since(self.wanted_since);
        // Motes behind a relay that is gone are silent too, and their backlog grows.
        let is_pressing = members.motes().any(|(addr, it)| it.seems_gone() && context.is_relay(addr));
        // A doubted relay is soon heard or suspected, and a plan that still has it would be in vain.
        let doubts_relay = members.joined().any(|(addr, it)| it.is_doubted() && context.is_relay(addr));
        let patience =
            if doubts_relay { DOUBT } else { DOUBT.min(context.settings.period() * DOUBT_PERIODS) };
        waited >= GATHER && (is_pressing || waited >= patience || !members.joined().any(is_awaited))
    }

    /// How deep a review must go, if one is due. With `has_abandoned`, nodes hold a plan that was given up.
    pub(crate) fn due(
        &mut self,
        context: Context,
        estimation: &Estimation,
        has_abandoned: impl FnOnce() -> bool,
    ) -> Option<Depth> {
        if !self.is_time_to_review(context, estimation) {
            return None;
        }
        let (now, next_rethink) = (context.now, self.next_rethink.get_or_insert(context.now + FIRST_RETHINK));
        self.next_review = now + context.settings.review_interval();
        // A node that cannot follow the plan needs a new one even if the old still holds on paper.
        Some(if has_abandoned() || self.causes.iter().any(|cause| matches!(cause, Cause::Radio(_))) {
            Depth::Insist
        } else if (now >= *next_rethink && self.causes.is_empty()) || self.causes.contains(&Cause::Behind) {
            *next_rethink = now + RETHINK;
            Depth::Rethink
        } else {
            Depth::Check
        })
    }

    /// Starts a review. `seed` should be random.
    pub(crate) fn review(
        &mut self,
        context: Context,
        (estimation, results): (&Estimation, &Results),
        session: Session,
        (depth, seed): (Depth, u64),
    ) -> Job {
        let subject = (session.id(), context.plan.map(|plan| plan.epoch));
        self.running = Some(Running { causes: std::mem::take(&mut self.causes), subject });
        let depth = if self.is_frozen(context) { Depth::Look } else { depth };
        let mains = self.outlook.as_ref().map(|it| it.relays.mains.clone()).unwrap_or_default();
        Job::new(context, (estimation, results), self.policy.clone(), (depth, seed), (self.rethought, mains))
    }

    /// Takes the result of the review that is running. None if it failed, or is of a plan that is gone.
    pub(crate) fn conclude(
        &mut self,
        context: Context,
        session: Session,
        outcome: Outcome,
        counters: &mut Counters,
    ) -> Option<Conclusion> {
        let Running { causes, subject } = self.running.take()?;
        if subject != (session.id(), context.plan.map(|plan| plan.epoch)) {
            causes.into_iter().for_each(|cause| self.want(cause, context.now));
            return None;
        }
        let review = outcome.0.inspect_err(|failure| {
            counters.planning_failures += 1;
            error!("planning failed, so the plan in force stays: {failure}");
        });
        let review = review.ok()?;
        self.rethought = review.rethought.unwrap_or(self.rethought);
        self.outlook = Some(Arc::new(review.outlook));
        self.note_unplanned(context, review.unplanned);
        let described: Vec<_> = causes.iter().map(|cause| cause.describe(context.members)).collect();
        // A mote can have been forgotten while the planner ran, and the network can have moved.
        let is_in_place =
            |plan: &Plan| plan.cells.iter().all(|cell| context.settings.channels().contains(cell.channel));
        let proposal =
            review.proposal.filter(|(plan, _)| plan.is_sound(context.members) && is_in_place(plan));
        let proposal = proposal
            .map(|(plan, finding)| (plan, if described.is_empty() { finding } else { described.join(", ") }));
        Some(Conclusion { sinrs_db: review.sinrs_db, proposal })
    }

    fn note_unplanned(&mut self, context: Context, unplanned: BTreeMap<Addr, String>) {
        let fate = match context.settings.period().slots() >= MAIL_PERIOD {
            true => "it delivers by mail",
            false => "at this short a period it may take no readings",
        };
        for (addr, reason) in unplanned.iter().filter(|(addr, _)| !self.unplanned.contains_key(addr)) {
            warn!("mote {} gets no cells, so {fate}: {reason}", context.members.id(*addr));
        }
        self.unplanned = unplanned;
    }
}
