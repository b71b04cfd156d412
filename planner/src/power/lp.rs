//! The paper's Algorithms 1 and 2 and its energy problem, as linear programs.
//!
//! Clarabel is only accurate on well-scaled problems. So each program is stated around a reference
//! point: a variable is a power over its reference, and a row is divided by what it needs there.

use super::levels::Levels;
use super::system::{Goal, System};
use crate::Error;
use crate::linear_program::{LinearProgram, Optimum};

/// What Clarabel is asked for, and what its answers are trusted to.
const ASKED: f64 = 1e-11;
const TRUSTED: f64 = 1e-6;
const MAX_STEPS: usize = 60;

/// The test of Algorithm 3: one program, whose answer is verified in plain arithmetic.
pub(super) fn is_feasible(system: &System) -> bool {
    let levels = Levels::new(system);
    let around: Vec<_> = system.senders.iter().map(|sender| (sender.floor * sender.ceiling).sqrt()).collect();
    widest_gap(&levels, levels.level, &around, 1e-8).is_ok_and(|(powers, _)| system.holds(&powers, TRUSTED))
}

/// Algorithm 1, or its first level. `None` if no powers meet the minimums.
pub(super) fn solve(system: &System, goal: Goal) -> Result<Option<Vec<f64>>, Error> {
    let mut levels = Levels::new(system);
    let mut around = system.ceilings();
    for _ in 0..MAX_STEPS {
        if system.holds(&around, 0.0) {
            break;
        }
        let before = spare(&levels, levels.level, &around);
        around = widest_gap(&levels, levels.level * before, &around, ASKED)?.0;
        if spare(&levels, levels.level, &around) < before * (1.0 + 1e-9) {
            break;
        }
    }
    if !system.holds(&around, TRUSTED) {
        return Ok(None);
    }
    loop {
        let stuck = max_min(&mut levels, &mut around, goal.cap)?;
        levels.powers = least_powers(&levels, &around, stuck.is_some())?;
        around.clone_from(&levels.powers);
        if !stuck.is_some_and(|row| levels.close(row, TRUSTED, goal)) {
            break;
        }
    }
    if !system.holds(&levels.powers, 10.0 * TRUSTED) {
        return Err(Error::Solver("its powers miss the minimum SINR".into()));
    }
    Ok(Some(levels.powers))
}

/// The least share, over the open rows, of the power that a row has over what it needs.
fn spare(levels: &Levels, level: f64, powers: &[f64]) -> f64 {
    let share = |row: usize| powers[levels.system.rows[row].sender] / levels.need(row, level, powers);
    levels.open.iter().map(|&row| share(row)).fold(f64::INFINITY, f64::min)
}

/// Algorithm 2: raises the level, keeping in `around` powers that reach it.
/// Returns the row with the largest dual, unless the level reaches `cap`.
fn max_min(levels: &mut Levels, around: &mut Vec<f64>, cap: f64) -> Result<Option<usize>, Error> {
    let rows = &levels.system.rows;
    let mut stuck = None;
    for _ in 0..MAX_STEPS {
        let (powers, duals) = widest_gap(levels, levels.level, around, ASKED)?;
        stuck = levels.open.iter().zip(duals).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(&row, _)| row);
        if spare(levels, levels.level, &powers) < 1.0 + 1e-11 {
            break;
        }
        let reached = levels.open.iter().map(|&row| rows[row].sinr(&powers)).fold(f64::INFINITY, f64::min);
        (levels.level, *around) = (reached.min(cap).max(levels.level), powers);
        if reached >= cap {
            return Ok(None);
        }
    }
    Ok(stuck)
}

/// Maximises the gap `e` by which every open row exceeds `level`. Returns powers and the rows' duals.
fn widest_gap(
    levels: &Levels,
    level: f64,
    around: &[f64],
    tolerance: f64,
) -> Result<(Vec<f64>, Vec<f64>), Error> {
    let program = Program::new(levels, around);
    let mut cost = vec![0.0; program.free.len()];
    cost.push(-1.0);
    let optimum = program.with_rows(cost, level, true).solve(tolerance)?;
    Ok((program.powers(&optimum), optimum.duals))
}

/// The energy problem: the least powers that keep the level.
///
/// The feasible powers have a least element, so any positive costs give it. Equal costs on scaled
/// variables, and solving again around the answer, make weak senders as exact as strong ones.
fn least_powers(levels: &Levels, around: &[f64], at_limit: bool) -> Result<Vec<f64>, Error> {
    // At the limit the feasible set has no inside, which an interior-point method needs.
    let level = levels.level * if at_limit { 1.0 - 1e-10 } else { 1.0 };
    let mut powers = around.to_vec();
    for _ in 0..3 {
        let program = Program::new(levels, &powers);
        if program.free.is_empty() {
            break;
        }
        let optimum = program.with_rows(vec![1.0; program.free.len()], level, false).solve(ASKED);
        let Some(lower) = optimum.ok().map(|optimum| program.powers(&optimum)) else { break };
        if spare(levels, level, &lower) < 1.0 - TRUSTED {
            break;
        }
        let settled = lower.iter().zip(&powers).all(|(new, old)| *new > 0.1 * old);
        powers = lower;
        if settled {
            break;
        }
    }
    Ok(powers)
}

/// The senders that are not held, as variables around a reference point.
struct Program<'a> {
    levels: &'a Levels<'a>,
    around: &'a [f64],
    free: Vec<usize>,
}

impl<'a> Program<'a> {
    fn new(levels: &'a Levels<'a>, around: &'a [f64]) -> Self {
        Self { levels, around, free: (0..around.len()).filter(|&sender| !levels.held[sender]).collect() }
    }

    /// `level * (noise + interference) - signal + e <= 0` for each open row, then the bounds on powers.
    fn with_rows(&self, cost: Vec<f64>, level: f64, with_gap: bool) -> LinearProgram {
        let System { senders, rows } = self.levels.system;
        let mut program = LinearProgram::minimise(cost);
        for row in self.levels.open.iter().map(|&row| &rows[row]) {
            let (target, load) = (level.max(row.min_sinr), row.load(self.around));
            let sources = row.sources.iter().map(|&(source, share)| (source, share / load));
            let (mut terms, mut limit) = (Vec::new(), -row.noise / load);
            for (sender, factor) in sources.chain([(row.sender, -1.0 / (target * load))]) {
                match self.free.binary_search(&sender) {
                    Ok(column) => terms.push((column, factor * self.around[sender])),
                    Err(_) => limit -= factor * self.around[sender],
                }
            }
            if !with_gap {
                // The reference point meets this row but for rounding, and must stay feasible.
                limit = limit.max(terms.iter().map(|(_, factor)| factor).sum());
            }
            program.at_most(terms.into_iter().chain(with_gap.then_some((self.free.len(), 1.0))), limit);
        }
        for (column, &sender) in self.free.iter().enumerate() {
            program.at_most([(column, -1.0)], -senders[sender].floor / self.around[sender]);
            program.at_most([(column, self.around[sender] / senders[sender].ceiling)], 1.0);
        }
        program
    }

    fn powers(&self, optimum: &Optimum) -> Vec<f64> {
        let mut powers = self.around.to_vec();
        for (&sender, x) in self.free.iter().zip(&optimum.x) {
            let own = &self.levels.system.senders[sender];
            powers[sender] = (x * self.around[sender]).clamp(own.floor, own.ceiling);
        }
        powers
    }
}
