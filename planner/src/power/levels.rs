//! The outer loop of the paper's Algorithm 1 for continuous powers, which both solvers share.
//!
//! A row that cannot rise holds its sender and all its sources at their present powers, since any
//! more from a source would lower it. Those become constants and the row leaves the problem, so
//! rounding in one level cannot leak into the next.

use super::system::{Goal, System};

/// The powers so far, and what is left to decide.
#[derive(Clone)]
pub(super) struct Levels<'a> {
    pub(super) system: &'a System<'a>,
    /// The least powers at which every open row has `level`.
    pub(super) powers: Vec<f64>,
    pub(super) level: f64,
    /// Senders whose power is final.
    pub(super) held: Vec<bool>,
    /// Rows whose SINR is not final.
    pub(super) open: Vec<usize>,
}

impl<'a> Levels<'a> {
    pub(super) fn new(system: &'a System<'a>) -> Self {
        Self {
            system,
            powers: system.floors(),
            level: system.rows.iter().map(|row| row.min_sinr).fold(f64::INFINITY, f64::min),
            held: system.senders.iter().map(|sender| sender.floor >= sender.ceiling).collect(),
            open: (0..system.rows.len()).collect(),
        }
    }

    /// The greatest power that a sender may still use.
    pub(super) fn ceiling(&self, sender: usize) -> f64 {
        if self.held[sender] { self.powers[sender] } else { self.system.senders[sender].ceiling }
    }

    /// The power that a row needs in order to reach `level` and its own minimum.
    pub(super) fn need(&self, row: usize, level: f64, powers: &[f64]) -> f64 {
        let row = &self.system.rows[row];
        level.max(row.min_sinr) * row.load(powers)
    }

    /// Closes `stuck` and every row that is stuck with it. Returns whether more is left to do.
    ///
    /// A row is stuck too when its sender is held and it has no more than a share `tight` to spare.
    pub(super) fn close(&mut self, stuck: usize, tight: f64, goal: Goal) -> bool {
        let System { senders, rows } = self.system;
        let mut closed = vec![true; rows.len()];
        self.open.iter().for_each(|&row| closed[row] = row == stuck);
        let (mut stack, mut seen, mut holds_level) = (vec![stuck], vec![false; senders.len()], false);
        while let Some(row) = stack.pop() {
            holds_level |= rows[row].min_sinr <= self.level;
            for sender in rows[row].sources.iter().map(|&(source, _)| source).chain([rows[row].sender]) {
                if std::mem::replace(&mut seen[sender], true) {
                    continue;
                }
                self.held[sender] = true;
                for &own in &senders[sender].rows {
                    if !closed[own]
                        && self.need(own, self.level, &self.powers) >= self.powers[sender] * (1.0 - tight)
                    {
                        closed[own] = true;
                        stack.push(own);
                    }
                }
            }
        }
        self.open.retain(|&row| !closed[row]);
        let undecided = self.open.iter().any(|&row| !self.held[rows[row].sender]);
        undecided && !(goal.first_level_only && holds_level)
    }
}
