//! One review of the plan, on a copy of all that it needs, so that it can run on any thread for any time.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use planner::{Error, FaultKind};
use proto::Addr;

use super::{
    Outlook,
    boost::boost,
    ladder::{Candidate, Ladder},
    proposal::{passes, propose, sinrs_db},
};
use crate::{
    context::Context,
    estimation::Estimation,
    membership::Membership,
    plan::Plan,
    policy::Policy,
    results::Results,
    settings::{Settings, Sharing},
    units::Instant,
};

/// A fresh plan changes nearly every mote, so it must be this much better than the one in force.
const WORTHWHILE: f64 = 0.85;
/// A mote with mains power is there to relay, so a smaller gain will do when it comes.
const WORTHWHILE_FOR_MAINS: f64 = 0.98;
/// With more than this share of motes new, planning afresh beats adding them one by one.
const MOSTLY_NEW: f64 = 0.25;
/// The most burdened relay empties its battery first, so it weighs as much as one in this many of all motes.
const MOTES_PER_WORST: f64 = 8.0;

/// How far a review goes when the plan holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Depth {
    /// It only predicts, and changes nothing even if the plan does not hold.
    Look,
    Check,
    /// It compares the plan with a fresh one.
    Rethink,
    /// It rolls the plan out again, over one that was abandoned.
    Insist,
}

/// A review of the plan, which may take seconds.
pub struct Job {
    now: Instant,
    settings: Settings,
    members: Membership,
    in_force: Option<Plan>,
    estimation: Estimation,
    /// How many times their own readings the cells of some motes should carry.
    boosts: BTreeMap<Addr, u32>,
    policy: Arc<dyn Policy>,
    /// The [`shape`] that was last compared with a fresh plan.
    rethought: u32,
    /// The relays with mains power that the last review knew.
    known_mains: BTreeSet<Addr>,
    depth: Depth,
    seed: u64,
}

/// What a [`Job`] has found.
pub struct Outcome(pub(super) Result<Review, String>);

impl Outcome {
    /// For a shell whose planning thread has died.
    pub fn failed(reason: String) -> Outcome {
        Outcome(Err(reason))
    }
}

pub(super) struct Review {
    pub(super) outlook: Outlook,
    /// Of each cell of the plan in force.
    pub(super) sinrs_db: Vec<f32>,
    /// What should replace it, and what the review found.
    pub(super) proposal: Option<(Plan, String)>,
    pub(super) unplanned: BTreeMap<Addr, String>,
    /// The [`shape`] that has now been compared with a fresh plan, if one has.
    pub(super) rethought: Option<u32>,
}

impl Job {
    pub(super) fn new(
        context: Context,
        (estimation, results): (&Estimation, &Results),
        policy: Arc<dyn Policy>,
        (depth, seed): (Depth, u64),
        (rethought, known_mains): (u32, BTreeSet<Addr>),
    ) -> Job {
        Job {
            now: context.now,
            settings: context.settings.clone(),
            members: context.members.clone(),
            in_force: context.plan.cloned(),
            estimation: estimation.clone(),
            boosts: results.boosts(context),
            policy,
            rethought,
            known_mains,
            depth,
            seed,
        }
    }

    /// Does the work. The same job always gives the same outcome.
    pub fn run(self) -> Outcome {
        Outcome(self.review().map_err(|error| error.to_string()))
    }

    fn context(&self) -> Context<'_> {
        Context {
            now: self.now,
            settings: &self.settings,
            members: &self.members,
            plan: self.in_force.as_ref(),
        }
    }

    /// What a plan cannot be repaired across.
    fn digest(&self) -> String {
        let (network, it) = (&self.settings.network, &self.settings.planning);
        let words =
            [format!("{:?}", network.traffic), format!("{:?}", it.power), format!("{:?}", it.scheduler)];
        let sharing = match it.sharing {
            Sharing::On => " shared",
            _ if self.estimation.may_share(self.context()) => "",
            _ => " exclusive",
        };
        format!(
            "{} {} {} {}{sharing}",
            words.join(" ").to_lowercase(),
            self.settings.period().slots(),
            it.retries,
            it.max_sinr_db
        )
    }

    fn review(&self) -> Result<Review, Error> {
        let context @ Context { members, plan, .. } = self.context();
        let mut outlook = Outlook::new(context, &self.estimation, self.policy.clone())?;
        let in_force = plan.map(|it| Candidate { plan: it.for_planner(members), layout: it.layout() });
        let sinrs_db = in_force.as_ref().map(|it| sinrs_db(&outlook, &it.plan)).unwrap_or_default();
        let mut choice = self.choose(&outlook, in_force.as_ref())?;
        let mut unplanned = left_out(&outlook, prevailing(&choice, &in_force));
        // A link with a bad record is still better than none.
        let margins = outlook.margins_db.len();
        outlook.margins_db.retain(|link, _| !unplanned.contains_key(&Addr(link.from as u16)));
        if outlook.margins_db.len() < margins {
            choice = self.choose(&outlook, in_force.as_ref())?;
            unplanned = left_out(&outlook, prevailing(&choice, &in_force));
        }
        if let Some(kept) = prevailing(&choice, &in_force)
            // Several passes are extra cells all the time.
            && self.depth != Depth::Look && !(members.can_prepare() && passes(context, kept) > 1)
            && let Some(boosted) = boost(&self.ladder(&outlook), kept, &self.boosts)?
        {
            choice = Some((boosted, choice.map_or("readings are late".into(), |(_, finding)| finding)));
        }
        let kept = prevailing(&choice, &in_force);
        let rethought = kept.filter(|_| self.depth == Depth::Rethink).map(|kept| shape(&outlook, &kept.plan));
        let proposal = choice
            .filter(|(it, _)| plan.is_some() || !it.plan.cells.is_empty() || self.depth == Depth::Insist);
        let proposal = proposal
            .map(|(candidate, finding)| {
                Ok((
                    propose(context, &outlook, &candidate, (self.digest(), self.policy.gives_headroom()))?,
                    finding,
                ))
            })
            .transpose()?;
        Ok(Review { outlook, sinrs_db, proposal, unplanned, rethought })
    }

    fn choose(
        &self,
        outlook: &Outlook,
        in_force: Option<&Candidate>,
    ) -> Result<Option<(Candidate, String)>, Error> {
        let (Some(in_force), Some(Plan { settings, .. })) = (in_force, &self.in_force) else {
            return Ok(Some((self.ladder(outlook).climb()?, "there was no plan".into())));
        };
        if self.depth == Depth::Look {
            return Ok(None);
        }
        if *settings != self.digest() {
            return Ok(Some((self.ladder(outlook).climb()?, "the settings changed".into())));
        }
        let repaired = match self.fault(outlook, in_force) {
            Some(finding) => Some((self.repair(outlook, in_force, 0.0)?, finding)),
            // Motes that were left out may fit by now. The cells that hold within the hysteresis stay as they are.
            None if self.depth == Depth::Insist || !left_out(outlook, Some(in_force)).is_empty() => {
                let full = self.repair(outlook, in_force, 0.0)?;
                let best = if full.senders() > in_force.senders() {
                    Some(full)
                } else if self.depth == Depth::Insist {
                    Some(self.repair(outlook, in_force, self.settings.planning.hysteresis_db)?)
                } else {
                    None
                };
                best.map(|candidate| (candidate, "more motes can be given cells".into()))
            }
            None => None,
        };
        let kept = repaired.as_ref().map_or(in_force, |(candidate, _)| candidate);
        let is_mostly_new = (in_force.senders() as f64) < (1.0 - MOSTLY_NEW) * kept.senders() as f64;
        let overflows = !kept.fits();
        // Search is random, so asking the same question often enough would in the end change a quiet network.
        let rethinks = self.depth == Depth::Rethink && shape(outlook, &kept.plan) != self.rethought;
        // A repair keeps every parent that still serves, and so would leave a new mote with mains power idle.
        let has_new_mains = !outlook.relays.mains.is_subset(&self.known_mains);
        let worthwhile = if has_new_mains { WORTHWHILE_FOR_MAINS } else { WORTHWHILE };
        if rethinks || has_new_mains || is_mostly_new || overflows {
            let fresh = self.ladder(outlook).climb()?;
            let pace = |it: &Candidate| (it.layout.pace.period, it.layout.pace.stride);
            // Fuller frames and fewer retries need fewer cells, but only by giving up headroom.
            let is_tighter = pace(&fresh) == pace(kept) && fresh.layout.is_tighter_than(kept.layout);
            let is_cheaper = !is_tighter
                && (pace(&fresh), cost(outlook, &fresh)) < (pace(kept), worthwhile * cost(outlook, kept));
            if overflows || (fresh.senders() >= kept.senders() && (is_cheaper || is_mostly_new)) {
                return Ok(Some((
                    fresh,
                    repaired.map_or("a much better plan was found".into(), |(_, finding)| finding),
                )));
            }
        }
        Ok(repaired)
    }

    /// The first thing that is wrong with the plan even when the hysteresis is allowed for.
    fn fault(&self, outlook: &Outlook, in_force: &Candidate) -> Option<String> {
        let mut problem = outlook.problem(in_force.layout);
        problem.thresholds.margin_db =
            (problem.thresholds.margin_db - self.settings.planning.hysteresis_db).max(0.0);
        // These leave every cell working, so they are not worth a rollout of their own.
        let is_minor = |kind| matches!(kind, FaultKind::RetryOnSameChannel | FaultKind::HurtByHeadroom(_));
        let faults = planner::check(&problem, &in_force.plan);
        let (cell, fault) = faults
            .iter()
            .filter(|fault| !is_minor(fault.kind))
            .find_map(|fault| Some((fault.cell?, fault.kind)))?;
        let id = |node: usize| self.members.id(Addr(node as u16));
        let cell = in_force.plan.cells[cell];
        Some(match outlook.network().gain_db(cell.from, cell.to, cell.channel) {
            Some(_) => format!("on the link from {} to {}, {fault}", id(cell.from), id(cell.to)),
            None => format!("{} no longer hears {} on channel {}", id(cell.to), id(cell.from), cell.channel),
        })
    }

    fn repair(&self, outlook: &Outlook, in_force: &Candidate, eased_db: f64) -> Result<Candidate, Error> {
        let mut problem = outlook.problem(in_force.layout);
        problem.thresholds.margin_db = (problem.thresholds.margin_db - eased_db).max(0.0);
        Ok(Candidate { plan: planner::repair(&problem, &in_force.plan)?, ..*in_force })
    }

    fn ladder<'a>(&'a self, outlook: &'a Outlook) -> Ladder<'a> {
        let may_share = self.estimation.may_share(self.context());
        Ladder { settings: &self.settings, outlook, may_share, seed: self.seed }
    }
}

/// The plan that was chosen, or else the one in force.
fn prevailing<'a>(
    choice: &'a Option<(Candidate, String)>,
    in_force: &'a Option<Candidate>,
) -> Option<&'a Candidate> {
    choice.as_ref().map(|(chosen, _)| chosen).or(in_force.as_ref())
}

/// What a plan costs in energy: all frames sent and received, and those of the most burdened relay again.
/// A slotframe that takes most of the period costs latency too.
fn cost(outlook: &Outlook, Candidate { plan, layout }: &Candidate) -> f64 {
    let mut loads = BTreeMap::<usize, f64>::new();
    for node in plan.cells.iter().flat_map(|cell| [cell.from, cell.to]).filter(|node| *node != 0) {
        *loads.entry(node).or_default() += outlook.relays.costs.get(&node).unwrap_or(&1.0);
    }
    let energy = loads.values().sum::<f64>()
        + loads.values().fold(0.0, |a: f64, b| a.max(*b)) * loads.len() as f64 / MOTES_PER_WORST;
    energy * (2.0 * f64::from(plan.slots) / f64::from(layout.room())).max(1.0)
}

/// A digest of what decides a plan's cost: its links, its length, what relaying costs, and the loads.
fn shape(outlook: &Outlook, plan: &planner::Plan) -> u32 {
    let links: BTreeSet<_> = plan.cells.iter().map(|cell| (cell.from, cell.to)).collect();
    crc32fast::hash(
        format!("{links:?} {} {:?}{}", plan.slots, outlook.relays.costs, outlook.loads.digest()).as_bytes(),
    )
}

/// The motes that should have cells and have none, and why.
fn left_out(outlook: &Outlook, candidate: Option<&Candidate>) -> BTreeMap<Addr, String> {
    let Some(Candidate { plan, .. }) = candidate else { return BTreeMap::new() };
    let mut motes = outlook.present.clone();
    for node in plan.cells.iter().map(|cell| cell.from).chain([0]) {
        motes.remove(&Addr(node as u16));
    }
    let reason = |addr: Addr| {
        let listed = plan.unreachable.iter().find(|unreachable| unreachable.node == usize::from(addr.0));
        listed.map_or("it has no route that meets the thresholds".into(), |unreachable| {
            unreachable.reason.to_string()
        })
    };
    motes.into_iter().map(|addr| (addr, reason(addr))).collect()
}
