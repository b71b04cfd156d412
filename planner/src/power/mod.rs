//! Chooses the powers of a schedule.

mod continuous;
mod discrete;
mod headroom;
mod levels;
mod linear_system;
mod lp;
mod system;

use std::sync::Arc;

use rayon::prelude::*;
use system::{Goal, System, Together};

use crate::model::{EXACT_SENDERS, Hop, Model};
use crate::network::Ladder;
use crate::plan::groups;
use crate::units::linear;
use crate::{Cell, Error, Infeasibility, PowerRule, Solver};

/// A link in its slot, with the powers that it may use.
#[derive(Clone, Copy)]
pub(crate) struct Placed {
    pub(crate) slot: u32,
    pub(crate) hop: Hop,
    /// The headroom of a cell that a repair leaves as it was.
    pub(crate) kept_headroom: Option<u8>,
}

/// Fewer cells than this are not worth waking other threads for.
const PARALLEL_CELLS: usize = 500;

/// The cells of `placed` in the same order, with their powers and headroom.
pub(crate) fn assign(model: &Model, placed: &[Placed], solver: Solver) -> Result<Vec<Cell>, Error> {
    let mut cells: Vec<_> = placed.iter().map(|placed| blank_cell(model, placed)).collect();
    let groups = groups(&cells);
    let scopes: Vec<&[Vec<usize>]> = match model.rule {
        PowerRule::Constant if !groups.is_empty() => vec![&groups],
        _ => groups.chunks(1).collect(),
    };
    for direction in 0..model.directions {
        let scope = |groups: &&[Vec<usize>]| Scope { model, placed, direction }.powers(groups, solver);
        let powers: Vec<_> = if cells.len() < PARALLEL_CELLS {
            scopes.iter().map(scope).collect()
        } else {
            scopes.par_iter().map(scope).collect()
        };
        for (groups, powers) in scopes.iter().zip(powers) {
            for (&index, mw) in groups.iter().flatten().zip(powers?) {
                let dbm = model.ladders[placed[index].hop.beams[direction].tx as usize].to_dbm(mw);
                match direction {
                    0 => cells[index].power_dbm = dbm,
                    _ => cells[index].ack_power_dbm = Some(dbm),
                }
            }
        }
    }
    for group in groups.iter().filter(|_| !model.problem.continuous) {
        let system =
            Scope { model, placed, direction: 0 }.system(&model.ladders, std::slice::from_ref(group));
        let mut members: Vec<_> = group.iter().map(|&index| cells[index]).collect();
        let fresh: Vec<_> = group.iter().map(|&index| placed[index].kept_headroom.is_none()).collect();
        headroom::grant(model, &system, &mut members, &fresh);
        group.iter().zip(members).for_each(|(&index, cell)| cells[index] = cell);
    }
    Ok(cells)
}

/// Whether the paper's linear program finds continuous powers for hops in one slot and channel.
pub(crate) fn lp_admits(model: &Model, hops: &[Hop]) -> bool {
    (0..model.directions).all(|direction| {
        let beams = hops.iter().map(|hop| hop.beams[direction]).collect();
        lp::is_feasible(&System::new(model, &model.ladders, &[(hops[0].channel, beams)]))
    })
}

fn blank_cell(model: &Model, placed: &Placed) -> Cell {
    let link = placed.hop.link();
    Cell {
        slot: placed.slot,
        channel: model.problem.network.channels[placed.hop.channel].number,
        from: link.from,
        to: link.to,
        power_dbm: 0.0,
        ack_power_dbm: None,
        headroom: placed.kept_headroom.filter(|_| !model.problem.continuous).unwrap_or(0),
    }
}

/// One direction of a schedule. Its methods take groups of indices into `placed`.
struct Scope<'a> {
    model: &'a Model<'a>,
    placed: &'a [Placed],
    direction: usize,
}

impl Scope<'_> {
    fn system<'l>(&self, ladders: &'l [Arc<Ladder>], groups: &[Vec<usize>]) -> System<'l> {
        let together = |group: &Vec<usize>| -> Option<Together> {
            let beams = group.iter().map(|&index| self.placed[index].hop.beams[self.direction]);
            Some((self.placed[*group.first()?].hop.channel, beams.collect()))
        };
        System::new(self.model, ladders, &groups.iter().filter_map(together).collect::<Vec<_>>())
    }

    /// The power of each cell of the groups, in milliwatts.
    fn powers(&self, groups: &[Vec<usize>], solver: Solver) -> Result<Vec<f64>, Error> {
        let goal = Goal {
            cap: linear(self.model.problem.thresholds.max_sinr_db),
            first_level_only: self.model.rule == PowerRule::Energy,
        };
        self.solve(groups, goal, solver)?.ok_or_else(|| self.blame(groups))
    }

    fn solve(&self, groups: &[Vec<usize>], goal: Goal, solver: Solver) -> Result<Option<Vec<f64>>, Error> {
        let (system, continuous) = (self.system(&self.model.ladders, groups), self.model.problem.continuous);
        let powers = if system.senders.iter().all(|sender| sender.floor >= sender.ceiling) {
            Some(system.floors()).filter(|powers| system.holds(powers, 1e-7))
        } else if solver == Solver::Lp {
            lp::solve(&system, goal)?
                .and_then(|powers| if continuous { Some(powers) } else { round(&system, &powers) })
        } else if !continuous {
            discrete::solve(&system, goal)
        } else if system.senders.len() <= EXACT_SENDERS {
            continuous::solve(&system, goal)
        } else {
            let fine = Ladder::map(&self.model.ladders, Ladder::fine);
            discrete::solve(&self.system(&fine, groups), goal).or_else(|| continuous::solve(&system, goal))
        };
        Ok(powers.map(|powers| system.rows.iter().map(|row| powers[row.sender]).collect()))
    }

    /// Names cells that cannot work together, of which none can be spared for that.
    fn blame(&self, groups: &[Vec<usize>]) -> Error {
        let mut suspects = groups.to_vec();
        let everyone: Vec<_> = groups.iter().flatten().copied().collect();
        // Dropping many at a time first keeps this quick for large slots.
        let sizes =
            std::iter::successors(Some(everyone.len().div_ceil(2)), |&size| (size > 1).then_some(size / 2));
        for spared in sizes.flat_map(|size| everyone.chunks(size)) {
            let mut fewer = suspects.clone();
            fewer.iter_mut().for_each(|group| group.retain(|index| !spared.contains(index)));
            if fewer != suspects && matches!(self.solve(&fewer, Goal::FEASIBLE, Solver::Fast), Ok(None)) {
                suspects = fewer;
            }
        }
        let at_fault = || suspects.iter().flatten().map(|&index| &self.placed[index]);
        let slot = at_fault().next().map_or(0, |placed| placed.slot);
        let links = at_fault().map(|placed| placed.hop.link()).collect();
        Error::Infeasible { links, cause: Infeasibility::Interference(slot) }
    }
}

/// Rounds continuous powers to the nearest levels, and raises those that then fall short. If that
/// overshoots, it starts again from lower and lower, in the end from the floors, which is exact.
fn round(system: &System, powers: &[f64]) -> Option<Vec<f64>> {
    [1.0, 0.5, 0.25, 0.0].into_iter().find_map(|scale| {
        let nearest = system.senders.iter().zip(powers).map(|(sender, power)| {
            sender.ladder.mw[sender.ladder.nearest(power * scale)].clamp(sender.floor, sender.ceiling)
        });
        discrete::repair(system, nearest.collect())
    })
}
