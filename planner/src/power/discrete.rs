//! Exact max-min fair powers on discrete levels, by filling SINRs up like water.
//!
//! The powers are always the least that meet the present targets, so they only rise. The worst open
//! row is lifted just above its SINR, with every other open row kept above that level too. If that
//! cannot be done, the row is closed at its SINR. Only exact ties leave a choice of which row to
//! close, and then each is tried.

use super::system::{Goal, System};

/// SINRs that differ by less than this share are equal.
const TIE: f64 = 1e-10;
/// Work allowed per row, and at least. It ends fairness early only in slots of many hundred links.
const WORK_PER_ROW: u64 = 60_000;
const MIN_WORK: u64 = 30_000_000;

#[derive(Clone)]
struct State {
    powers: Vec<f64>,
    loads: Vec<f64>,
    /// The minimum of an open row, or the SINR at which a row was closed.
    targets: Vec<f64>,
    open: Vec<bool>,
    /// Powers beyond these are known to fail.
    ceilings: Vec<f64>,
}

struct Filling<'a> {
    system: &'a System<'a>,
    goal: Goal,
    work_left: u64,
    /// The best sorted SINRs so far, and their powers.
    best: Option<(Vec<f64>, Vec<f64>)>,
    queued: Vec<bool>,
}

/// `None` if no levels meet the minimums.
pub(super) fn solve(system: &System, goal: Goal) -> Option<Vec<f64>> {
    let mut filling = Filling::new(system, goal);
    let mut state = filling.start(system.floors())?;
    filling.leap(&mut state);
    filling.fill(state);
    filling.best.map(|(_, powers)| powers)
}

/// The least levels from `powers` up that meet the minimums.
pub(super) fn repair(system: &System, powers: Vec<f64>) -> Option<Vec<f64>> {
    Filling::new(system, Goal::FEASIBLE).start(powers).map(|state| state.powers)
}

impl<'a> Filling<'a> {
    fn new(system: &'a System<'a>, goal: Goal) -> Self {
        let rows = system.rows.len();
        let work_left = MIN_WORK.max(WORK_PER_ROW * rows as u64);
        Self { system, goal, work_left, best: None, queued: vec![false; rows] }
    }

    fn start(&mut self, powers: Vec<f64>) -> Option<State> {
        let rows = &self.system.rows;
        let mut state = State {
            loads: rows.iter().map(|row| row.load(&powers)).collect(),
            targets: rows.iter().map(|row| row.min_sinr).collect(),
            open: vec![true; rows.len()],
            ceilings: self.system.ceilings(),
            powers,
        };
        self.lift(&mut state, 0.0, |_| false).ok().map(|()| state)
    }

    /// Bisects to near the first level, which saves many small steps.
    fn leap(&mut self, state: &mut State) {
        let (Some((_, mut low)), mut high) = (self.worst(state), self.goal.cap) else { return };
        let mut level = high;
        while high > low * 1.05 {
            match self.lift(state, level, |_| false) {
                Ok(()) => low = level,
                Err(_) => high = level,
            }
            level = (low * high).sqrt();
        }
    }

    fn fill(&mut self, mut state: State) {
        while let Some((row, level)) = self.worst(&state).filter(|_| self.work_left > 0) {
            if level >= self.goal.cap * (1.0 - 4.0 * TIE) {
                break;
            }
            let Err(tied) = self.lift(&mut state, level, |_| true) else { continue };
            if self.goal.first_level_only {
                break;
            }
            let mut tied = self.narrow(&state, level, tied);
            let last = tied.pop().unwrap_or(row);
            if tied.is_empty() {
                // The row cannot rise, so neither can its sender, unless it needs no rise just now.
                let sender = self.system.rows[last].sender;
                if self.sinr(&state, last) < level * (1.0 + TIE) {
                    state.ceilings[sender] = state.powers[sender];
                }
            }
            for other in tied {
                if self.work_left > 0 {
                    let mut branch = state.clone();
                    close(&mut branch, other, level);
                    self.fill(branch);
                }
            }
            close(&mut state, last, level);
        }
        self.offer(state.powers);
    }

    /// Shrinks a set of rows that cannot all exceed `level` until each of them is needed for that.
    fn narrow(&mut self, state: &State, level: f64, mut tied: Vec<usize>) -> Vec<usize> {
        let mut next = 0;
        while tied.len() > 1 && next < tied.len() && self.work_left > 0 {
            let spared = tied[next];
            match self.lift(&mut state.clone(), level, |row| row != spared && tied.contains(&row)) {
                Ok(()) => next += 1,
                Err(fewer) => tied.retain(|row| fewer.contains(row)),
            }
        }
        tied
    }

    /// Raises powers until every open row reaches `level`, and the `strict` ones exceed it.
    ///
    /// On failure `state` is unchanged, and the result is the rows whose strictness played a part.
    fn lift(
        &mut self,
        state: &mut State,
        level: f64,
        strict: impl Fn(usize) -> bool,
    ) -> Result<(), Vec<usize>> {
        let System { senders, rows } = self.system;
        let (mut powers, mut loads) = (state.powers.clone(), state.loads.clone());
        let target = |row: usize, nudge: f64| {
            state.targets[row].max(if state.open[row] { level * nudge } else { 0.0 })
        };
        let wanted = |row: usize| target(row, if strict(row) { 1.0 + 2.0 * TIE } else { 1.0 - TIE });
        let short = (0..rows.len()).filter(|&row| wanted(row) * loads[row] > powers[rows[row].sender]);
        let mut queue: std::collections::VecDeque<_> = short.collect();
        self.queued.fill(false);
        self.spend(rows.len());
        let mut tied = Vec::new();
        while let Some(row) = queue.pop_front() {
            self.queued[row] = false;
            let (index, need) = (rows[row].sender, wanted(row) * loads[row]);
            let (sender, before) = (&senders[index], powers[index]);
            if need <= before {
                continue;
            }
            let step = |need: f64| {
                if need > state.ceilings[index] { f64::INFINITY } else { sender.ladder.at_least(need) }
            };
            let power = step(need);
            if power != step(target(row, 1.0 - TIE) * loads[row]) && !tied.contains(&row) {
                tied.push(row);
            }
            if power.is_infinite() {
                return Err(tied);
            }
            powers[index] = power;
            self.spend(sender.victims.len() + 4);
            for &(victim, share) in &sender.victims {
                loads[victim] += share * (power - before);
                if !self.queued[victim] && wanted(victim) * loads[victim] > powers[rows[victim].sender] {
                    self.queued[victim] = true;
                    queue.push_back(victim);
                }
            }
        }
        (state.powers, state.loads) = (powers, loads);
        Ok(())
    }

    fn sinr(&self, state: &State, row: usize) -> f64 {
        state.powers[self.system.rows[row].sender] / state.loads[row]
    }

    /// The open row with the lowest SINR.
    fn worst(&self, state: &State) -> Option<(usize, f64)> {
        let open = (0..state.open.len()).filter(|&row| state.open[row]);
        open.map(|row| (row, self.sinr(state, row))).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn offer(&mut self, powers: Vec<f64>) {
        let mut sinrs: Vec<_> =
            self.system.rows.iter().map(|row| row.sinr(&powers).min(self.goal.cap)).collect();
        sinrs.sort_by(f64::total_cmp);
        self.spend(sinrs.len() * sinrs.len().min(64));
        let better = self.best.as_ref().is_none_or(|(best_sinrs, best_powers)| {
            match sinrs.iter().zip(best_sinrs).find(|(new, old)| (*new / *old - 1.0).abs() > 10.0 * TIE) {
                Some((new, old)) => new > old,
                None => powers.iter().sum::<f64>() < best_powers.iter().sum::<f64>(),
            }
        });
        if better {
            self.best = Some((sinrs, powers));
        }
    }

    fn spend(&mut self, work: usize) {
        self.work_left = self.work_left.saturating_sub(work as u64);
    }
}

fn close(state: &mut State, row: usize, level: f64) {
    state.open[row] = false;
    state.targets[row] = state.targets[row].max(level * (1.0 - TIE));
}
