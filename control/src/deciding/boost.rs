//! More cells for backlogs, where the slotframe runs only once in a round.

use std::collections::BTreeMap;

use planner::{Error, FaultKind, Problem};
use proto::Addr;

use super::ladder::{Candidate, Ladder};

/// Up to this many times the load, for one late mote in this many. The cells that one mote's load adds to a link
/// serve all the others behind that link.
#[derive(Clone, Copy)]
struct Boost(u32, usize);

#[derive(Clone, Copy, PartialEq)]
enum Means {
    Repair,
    /// It finds room that repairs have frayed away, but changes every mote.
    Fresh,
}

/// From the best to the least.
const TRIES: [(Boost, Means); 7] = [
    (Boost(8, 1), Means::Repair),
    (Boost(4, 1), Means::Repair),
    (Boost(2, 1), Means::Repair),
    (Boost(2, 2), Means::Repair),
    (Boost(2, 1), Means::Fresh),
    (Boost(2, 2), Means::Fresh),
    (Boost(2, 4), Means::Repair),
];
/// A fresh plan is worth its rollout once one mote in this many has had its load doubled twice.
const MOTES_PER_STUCK: usize = 20;
const STUCK: u32 = 4;

/// `kept` with as many more cells as fit, for motes that should have `factors` times their load. None if it has
/// them already, or none fit.
pub(super) fn boost(
    ladder: &Ladder,
    kept: &Candidate,
    factors: &BTreeMap<Addr, u32>,
) -> Result<Option<Candidate>, Error> {
    let (outlook, layout) = (ladder.outlook, kept.layout);
    let late = || factors.iter().filter(|(addr, _)| outlook.present.contains(addr));
    let most = late().map(|(_, factor)| *factor).max().unwrap_or(0);
    let is_pressing =
        late().filter(|(_, factor)| **factor >= STUCK).count() > outlook.present.len() / MOTES_PER_STUCK;
    for (Boost(limit, one_in), means) in TRIES {
        let mut problem = outlook.problem(layout);
        let chosen: BTreeMap<_, _> = late().step_by(one_in).collect();
        let times =
            |addr| u32::from(layout.pace.stride) * chosen.get(&addr).map_or(1, |factor| limit.min(**factor));
        problem.loads = outlook.loads.for_planner(times);
        let could_fit =
            outlook.loads.readings(times) / u32::from(layout.packing.readings_per_cell) <= layout.room();
        if limit > most || !could_fit || (means == Means::Fresh && !is_pressing) {
            continue;
        }
        if has_the_cells(&problem, kept) {
            break;
        }
        let plan = match means {
            Means::Repair => planner::repair(&problem, &kept.plan)?,
            Means::Fresh => planner::plan(&problem, &ladder.method(layout))?,
        };
        let boosted = Candidate { plan, layout };
        if boosted.fits() && boosted.senders() >= kept.senders() {
            return Ok(Some(boosted));
        }
    }
    Ok(None)
}

fn has_the_cells(problem: &Problem, kept: &Candidate) -> bool {
    planner::check(problem, &kept.plan)
        .iter()
        .all(|fault| !matches!(fault.kind, FaultKind::TooFewCells { .. }))
}
