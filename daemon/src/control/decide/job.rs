//! One review of the plan, on a copy of all that it needs, so that it can run on any thread for any time.

use std::collections::{BTreeMap, BTreeSet};

use planner::{Error, FaultKind, Method, Plan};
use proto::{Addr, Channel, Epoch, air::Pace, timetable::data_slots};

use super::outlook::{Outlook, planner_cells};
use crate::control::{
    Policy, Settings, State, Traffic,
    deliver::{Edition, Placed},
    settings::{Scheduler, Solver},
};

/// A fresh plan changes nearly every mote, so it must be this much better than the one in force.
const WORTHWHILE: f64 = 0.85;
/// With more than this share of motes new, planning afresh beats adding them one by one.
const MOSTLY_NEW: f64 = 0.25;

/// How far a review goes when the plan holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    /// It only predicts, and changes nothing even if the plan does not hold.
    Look,
    Check,
    /// It compares the plan with a fresh one.
    Rethink,
    /// It rolls the plan out again, over one that was abandoned.
    Insist,
}

pub(crate) struct Job {
    state: State,
    settings: Settings,
    depth: Depth,
    seed: u64,
}

pub(crate) struct Outcome(pub(super) Result<Review, String>);

impl Outcome {
    /// For a shell whose planning thread has died.
    pub(crate) fn failed(reason: String) -> Outcome {
        Outcome(Err(reason))
    }
}

pub(super) struct Review {
    pub(super) outlook: Outlook,
    /// Of each cell of the plan in force.
    pub(super) sinrs_db: Vec<f32>,
    /// What should replace it, and what the review found.
    pub(super) edition: Option<(Edition, String)>,
    pub(super) unplanned: BTreeMap<Addr, String>,
    /// The [`shape`] that has now been compared with a fresh plan, if one has.
    pub(super) rethought: Option<u32>,
}

/// A plan, and the shape of the problem that it solves.
struct Candidate {
    plan: Plan,
    retries: u8,
    stride: u8,
}

impl Job {
    pub(super) fn new(state: &State, settings: &Settings, depth: Depth, seed: u64) -> Job {
        Job { state: state.clone(), settings: settings.clone(), depth, seed }
    }

    pub(crate) fn run(self) -> Outcome {
        Outcome(self.review().map_err(|error| error.to_string()))
    }

    /// What a plan cannot be repaired across.
    fn digest(&self) -> String {
        let (network, it) = (&self.settings.network, &self.settings.planning);
        let words =
            [format!("{:?}", network.traffic), format!("{:?}", it.power), format!("{:?}", it.scheduler)];
        format!(
            "{} {} {} {}",
            words.join(" ").to_lowercase(),
            self.settings.period(),
            it.retries,
            it.max_sinr_db
        )
    }

    fn review(&self) -> Result<Review, Error> {
        let State { roster, gains, links, plan, now, .. } = &self.state;
        let is_planned = |addr| plan.as_ref().is_some_and(|plan| plan.parent(addr).is_some());
        let mut outlook = Outlook::new(&self.settings, roster, (gains, links), is_planned, *now)?;
        let in_force = plan.as_ref().map(|edition| {
            let mut plan = Plan::from_cells(planner_cells(&edition.cells, roster));
            plan.lower_bound = edition.lower_bound;
            Candidate { plan, retries: edition.retries, stride: edition.pace.stride }
        });
        let sinrs_db = in_force.as_ref().map(|it| sinrs_db(&outlook, &it.plan)).unwrap_or_default();
        let mut choice = self.choose(&outlook, in_force.as_ref())?;
        let mut unplanned = left_out(&outlook, choice.as_ref().map(|(it, _)| it).or(in_force.as_ref()));
        // A link with a bad record is still better than none.
        let margins = outlook.margins_db.len();
        outlook.margins_db.retain(|link, _| !unplanned.contains_key(&Addr(link.from as u16)));
        if outlook.margins_db.len() < margins {
            choice = self.choose(&outlook, in_force.as_ref())?;
            unplanned = left_out(&outlook, choice.as_ref().map(|(it, _)| it).or(in_force.as_ref()));
        }
        let kept = choice.as_ref().map(|(it, _)| it).or(in_force.as_ref());
        let rethought = kept.filter(|_| self.depth == Depth::Rethink).map(|kept| shape(&outlook, &kept.plan));
        let edition = choice
            .filter(|(it, _)| plan.is_some() || !it.plan.cells.is_empty() || self.depth == Depth::Insist);
        let edition = edition
            .map(|(candidate, finding)| Ok((self.edition(&outlook, &candidate)?, finding)))
            .transpose()?;
        Ok(Review { outlook, sinrs_db, edition, unplanned, rethought })
    }

    fn choose(
        &self,
        outlook: &Outlook,
        in_force: Option<&Candidate>,
    ) -> Result<Option<(Candidate, String)>, Error> {
        let (Some(in_force), Some(edition)) = (in_force, &self.state.plan) else {
            return Ok(Some((self.fresh(outlook)?, "there was no plan".into())));
        };
        if self.settings.policy == Policy::Static || self.depth == Depth::Look {
            return Ok(None);
        }
        if edition.settings != self.digest() {
            return Ok(Some((self.fresh(outlook)?, "the settings changed".into())));
        }
        let repaired = match self.fault(outlook, in_force) {
            Some(finding) => Some((self.repair(outlook, in_force, 0.0)?, finding)),
            // Motes that were left out may fit by now. The cells that hold within the hysteresis stay as they are.
            None if self.depth == Depth::Insist || !left_out(outlook, Some(in_force)).is_empty() => {
                let full = self.repair(outlook, in_force, 0.0)?;
                let best = if senders(&full.plan) > senders(&in_force.plan) {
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
        let is_mostly_new =
            (senders(&in_force.plan) as f64) < (1.0 - MOSTLY_NEW) * senders(&kept.plan) as f64;
        let overflows = kept.plan.slots > self.room(kept.stride);
        // Search is random, so asking the same question often enough would in the end change a quiet network.
        let rethinks = self.depth == Depth::Rethink && shape(outlook, &kept.plan) != self.state.rethought;
        if rethinks || is_mostly_new || overflows {
            let fresh = self.fresh(outlook)?;
            let is_cheaper = (fresh.stride, self.cost(outlook, &fresh.plan))
                < (kept.stride, WORTHWHILE * self.cost(outlook, &kept.plan));
            if overflows || (senders(&fresh.plan) >= senders(&kept.plan) && (is_cheaper || is_mostly_new)) {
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
        let mut problem = outlook.problem(in_force.retries, in_force.stride);
        problem.thresholds.margin_db =
            (problem.thresholds.margin_db - self.settings.planning.hysteresis_db).max(0.0);
        // These leave every cell working, so they are not worth a rollout of their own.
        let is_minor = |kind| matches!(kind, FaultKind::RetryOnSameChannel | FaultKind::HurtByHeadroom(_));
        let faults = planner::check(&problem, &in_force.plan);
        let (cell, fault) = faults
            .iter()
            .filter(|fault| !is_minor(fault.kind))
            .find_map(|fault| Some((fault.cell?, fault.kind)))?;
        let id = |node: usize| self.state.roster.id(Addr(node as u16));
        let cell = in_force.plan.cells[cell];
        Some(match outlook.network.gain_db(cell.from, cell.to, cell.channel) {
            Some(_) => format!("on the link from {} to {}, {fault}", id(cell.from), id(cell.to)),
            None => format!("{} no longer hears {} on channel {}", id(cell.to), id(cell.from), cell.channel),
        })
    }

    fn repair(&self, outlook: &Outlook, in_force: &Candidate, eased_db: f64) -> Result<Candidate, Error> {
        let mut problem = outlook.problem(in_force.retries, in_force.stride);
        problem.thresholds.margin_db = (problem.thresholds.margin_db - eased_db).max(0.0);
        Ok(Candidate { plan: planner::repair(&problem, &in_force.plan)?, ..*in_force })
    }

    /// The data slots in a round of this many periods.
    fn room(&self, stride: u8) -> u32 {
        data_slots(self.settings.period() * u64::from(stride)).min(u16::MAX.into()) as u32
    }

    /// Plans from nothing. A frame that is too long loses a retry, and then runs less often than once a period.
    fn fresh(&self, outlook: &Outlook) -> Result<Candidate, Error> {
        let planning = &self.settings.planning;
        let mut method = Method::quick();
        (method.effort, method.seed, method.enough_slots) = (planning.effort, self.seed, self.room(1) / 4);
        method.solver = match planning.solver {
            Solver::Fast => planner::Solver::Fast,
            Solver::Lp => planner::Solver::Lp,
        };
        method.scheduler = match planning.scheduler {
            Scheduler::Search => planner::Scheduler::Search,
            Scheduler::Paper => planner::Scheduler::Paper,
        };
        let solve = |retries, stride| {
            Ok(Candidate {
                plan: planner::plan(&outlook.problem(retries, stride), &method)?,
                retries,
                stride,
            })
        };
        let mut best: Candidate = solve(planning.retries, 1)?;
        if best.plan.slots > self.room(1) && best.retries > 1 {
            best = solve(1, 1)?;
        }
        while best.plan.slots > self.room(best.stride) {
            let stride = u8::try_from(best.plan.slots.div_ceil(self.room(1)))
                .ok()
                .filter(|stride| *stride > best.stride);
            let too_long = || {
                Error::Invalid(format!("a frame of {} slots is far too long for the period", best.plan.slots))
            };
            let stride = stride.ok_or_else(too_long)?;
            // Packed readings need more cells in a longer round. Summaries share a frame instead.
            best = match self.settings.network.traffic {
                Traffic::Packed => solve(best.retries, stride)?,
                Traffic::Aggregate => Candidate { stride, ..best },
            };
        }
        Ok(best)
    }

    /// What a plan costs in energy: all frames sent and received, and those of the most burdened relay again.
    /// A frame that takes most of the period costs latency too.
    fn cost(&self, outlook: &Outlook, plan: &Plan) -> f64 {
        let mut loads = BTreeMap::<usize, f64>::new();
        for node in plan.cells.iter().flat_map(|cell| [cell.from, cell.to]).filter(|node| *node != 0) {
            *loads.entry(node).or_default() += outlook.relay_costs.get(&node).unwrap_or(&1.0);
        }
        let energy = loads.values().sum::<f64>()
            + loads.values().fold(0.0, |a: f64, b| a.max(*b)) * loads.len() as f64 / 8.0;
        energy * (2.0 * f64::from(plan.slots) / f64::from(self.room(1))).max(1.0)
    }

    fn edition(&self, outlook: &Outlook, candidate: &Candidate) -> Result<Edition, Error> {
        let (Candidate { plan, retries, stride }, roster) = (candidate, &self.state.roster);
        let place = |(cell, sinr_db): (&planner::Cell, f32)| {
            let (from, to) = (Addr(cell.from.try_into().ok()?), Addr(cell.to.try_into().ok()?));
            let (sender, receiver) = (roster.get(from)?, roster.get(to)?);
            // Headroom counts usable levels, and a mote counts all of its own.
            let may_raise =
                sender.bad_levels == 0 && matches!(self.settings.policy, Policy::Adaptive | Policy::Static);
            Some(Placed {
                slot: cell.slot.try_into().ok()?,
                channel: Channel::new(cell.channel)?,
                from,
                to,
                level: sender.profile.level(cell.power_dbm),
                ack_level: receiver.profile.level(cell.ack_power_dbm?),
                headroom: if may_raise { cell.headroom.min(15) } else { 0 },
                version: 0,
                sinr_db,
            })
        };
        let cells: Option<Vec<Placed>> = plan.cells.iter().zip(sinrs_db(outlook, plan)).map(place).collect();
        let mut cells = cells.ok_or_else(|| Error::Invalid("a cell cannot be sent to its motes".into()))?;
        cells.sort_by_key(|cell| (cell.from, cell.slot));
        let aggregate = self.settings.network.traffic == Traffic::Aggregate;
        Ok(Edition {
            epoch: Epoch(0),
            at: 0,
            commit: None,
            pace: Pace { period: self.settings.period() as u32, stride: *stride, aggregate },
            slots: plan.slots,
            lower_bound: plan.lower_bound,
            retries: *retries,
            settings: self.digest(),
            cells,
        })
    }
}

fn sinrs_db(outlook: &Outlook, plan: &Plan) -> Vec<f32> {
    planner::evaluate(&outlook.network, &plan.cells)
        .iter()
        .map(|quality| (quality.data.sinr_db as f32).max(Placed::NO_SIGNAL_DB))
        .collect()
}

/// A digest of what decides a plan's cost: its links, its length, and what relaying costs.
fn shape(outlook: &Outlook, plan: &Plan) -> u32 {
    let links: BTreeSet<_> = plan.cells.iter().map(|cell| (cell.from, cell.to)).collect();
    crc32fast::hash(format!("{links:?} {} {:?}", plan.slots, outlook.relay_costs).as_bytes())
}

fn senders(plan: &Plan) -> usize {
    plan.cells.iter().map(|cell| cell.from).collect::<BTreeSet<_>>().len()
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
