//! Max-min fair continuous powers by least fixed points, each found from linear systems.

use super::levels::Levels;
use super::linear_system;
use super::system::{Goal, System};

/// A row this close to needing its sender's ceiling has reached it.
const CLOSE: f64 = 1e-10;
/// Multiplications after which no further level is begun.
const WORK: u64 = 2_000_000_000;

/// The least powers for a level if ceilings did not apply.
struct Point {
    powers: Vec<f64>,
    /// The row that needs the greatest share of its sender's ceiling, and that share.
    row: usize,
    strain: f64,
}

struct Solver<'a> {
    levels: Levels<'a>,
    matrix: Vec<f64>,
    work: u64,
}

/// `None` if no powers meet the minimums.
pub(super) fn solve(system: &System, goal: Goal) -> Option<Vec<f64>> {
    let mut solver = Solver { levels: Levels::new(system), matrix: Vec::new(), work: 0 };
    let first = solver.least(solver.levels.level).filter(|point| point.strain <= 1.0 + CLOSE)?;
    solver.levels.powers = first.powers;
    while solver.levels.level < goal.cap && solver.work < WORK {
        let Some(stuck) = solver.rise(goal.cap) else { break };
        if !solver.levels.close(stuck, 10.0 * CLOSE, goal) {
            break;
        }
    }
    Some(
        solver.levels.powers.iter().zip(&system.senders).map(|(power, own)| power.min(own.ceiling)).collect(),
    )
}

impl Solver<'_> {
    /// Raises the level as far as it goes. Returns the row that stops it short of `cap`.
    ///
    /// Powers grow like `1 / (1 / level - pole)`, so `1 / strain` is nearly linear in `1 / level`,
    /// and secant steps in those terms converge quickly. Bisection takes over when they stray.
    fn rise(&mut self, cap: f64) -> Option<usize> {
        let (mut stuck, strain) =
            self.strain(|row| self.levels.need(row, self.levels.level, &self.levels.powers));
        let mut latest = (1.0 / self.levels.level, 1.0 / strain);
        if strain >= 1.0 - CLOSE {
            return Some(stuck);
        }
        // The first step is small, since a full slot is close to its pole.
        let (mut high, mut level) = (f64::INFINITY, cap.min(self.levels.level * 1.001));
        for step in 1.. {
            let mut secant = f64::NAN;
            let point = self.least(level);
            if let Some(point) = &point {
                let (x, y) = (1.0 / level, 1.0 / point.strain);
                secant = 1.0 / (x + (1.0 - y) * (x - latest.0) / (y - latest.1));
                latest = (x, y);
            }
            match point.filter(|point| point.strain <= 1.0 + CLOSE) {
                Some(point) => {
                    (self.levels.level, self.levels.powers, stuck) = (level, point.powers, point.row);
                    if level >= cap {
                        return None;
                    }
                    if point.strain >= 1.0 - CLOSE {
                        break;
                    }
                }
                None => high = level,
            }
            let low = self.levels.level;
            if high <= low * (1.0 + 1e-14) {
                break;
            }
            level = cap.min(if secant > low && secant < high && step % 8 != 0 {
                secant
            } else {
                (low * high).sqrt()
            });
        }
        Some(stuck)
    }

    /// The open row that needs the greatest share of its sender's ceiling, and that share.
    fn strain(&self, need: impl Fn(usize) -> f64) -> (usize, f64) {
        let levels = &self.levels;
        let strain = |row: usize| need(row) / levels.ceiling(levels.system.rows[row].sender);
        levels
            .open
            .iter()
            .map(|&row| (row, strain(row)))
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap_or((0, 0.0))
    }

    /// Policy iteration: each sender that falls short follows its neediest row exactly.
    /// `None` if no powers, however high, reach `level`.
    fn least(&mut self, level: f64) -> Option<Point> {
        let rows = &self.levels.system.rows;
        let (mut powers, mut needs) = (self.levels.powers.clone(), vec![0.0; rows.len()]);
        // For each sender its place among the unknowns, and for each unknown the row that it follows.
        let (mut unknown, mut follows) = (vec![usize::MAX; powers.len()], Vec::with_capacity(powers.len()));
        for _ in 0..2 * rows.len() + 2 {
            let mut changed = false;
            for &row in &self.levels.open {
                let (sender, need) = (rows[row].sender, self.levels.need(row, level, &powers));
                needs[row] = need;
                if need > powers[sender] * (1.0 + 1e-13) && !self.levels.held[sender] {
                    powers[sender] = need;
                    if unknown[sender] == usize::MAX {
                        unknown[sender] = follows.len();
                        follows.push(usize::MAX);
                    }
                    changed |= std::mem::replace(&mut follows[unknown[sender]], row) != row;
                }
            }
            if !changed {
                break;
            }
            let size = follows.len();
            self.work += (size * size * size / 3 + 20 * rows.len()) as u64;
            self.matrix.clear();
            self.matrix.resize(size * (size + 1), 0.0);
            for (place, (&row, line)) in
                follows.iter().zip(self.matrix.chunks_exact_mut(size + 1)).enumerate()
            {
                let target = level.max(rows[row].min_sinr);
                (line[place], line[size]) = (1.0, target * rows[row].noise);
                for &(source, share) in &rows[row].sources {
                    match unknown[source] {
                        usize::MAX => line[size] += target * share * powers[source],
                        column => line[column] -= target * share,
                    }
                }
            }
            if !linear_system::solve(&mut self.matrix, size) {
                return None;
            }
            for (&row, line) in follows.iter().zip(self.matrix.chunks_exact(size + 1)) {
                powers[rows[row].sender] = line[size];
            }
        }
        let (row, strain) = self.strain(|row| needs[row]);
        Some(Point { powers, row, strain })
    }
}
