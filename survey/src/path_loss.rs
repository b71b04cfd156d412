//! Gains from positions: `loss(d) = loss(1 m) + 10 n log10(d / 1 m) + shadowing`.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;

use crate::survey::{Link, Node};
use crate::{Error, MAX_ROWS};

/// Pairs weaker than this are left out: from a 0 dBm sender they arrive 10 dB under a -100 dBm noise floor.
pub(crate) const FLOOR_DB: f64 = -110.0;

/// The floor rises until about this many directed pairs are left.
const PAIR_BUDGET: usize = 5_000_000;

/// Random terms are cut off at this many standard deviations, which bounds the reach of a node.
pub(crate) const MAX_SIGMAS: f64 = 3.0;

/// The model does not hold in the near field, so nodes count as at least this far apart.
const NEAREST_M: f64 = 0.1;

/// Metres along x, y and z.
pub(crate) type Position = [f64; 3];

/// The log-distance model with log-normal shadowing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PathLoss {
    /// The loss at the reference distance of 1 m, in dB. The default of 40 is free space at 2.4 GHz.
    pub loss_at_1m_db: f64,
    /// The path-loss exponent: 2 in free space, 3 to 5 indoors. The default is 3.5.
    pub exponent: f64,
    /// The standard deviation of a pair's shadowing, in dB, the same in both directions. The default is 0.
    pub shadowing_db: f64,
    /// Seeds the shadowing.
    pub seed: u64,
}

impl Default for PathLoss {
    fn default() -> Self {
        Self { loss_at_1m_db: 40.0, exponent: 3.5, shadowing_db: 0.0, seed: 0 }
    }
}

impl PathLoss {
    /// The gains between `positions`, sorted by pair, and the floor under which pairs were left out.
    pub(crate) fn links(&self, positions: &[Position]) -> Result<(Vec<Link>, f64), Error> {
        within("the loss at 1 m, in dB,", self.loss_at_1m_db, 0.0, 120.0)?;
        within("the path-loss exponent", self.exponent, 1.0, 10.0)?;
        within("the shadowing, in dB,", self.shadowing_db, 0.0, 30.0)?;
        let floor_db = self.floor_db(positions);
        let slack_db = MAX_SIGMAS * self.shadowing_db - floor_db - self.loss_at_1m_db;
        let reach = 10_f64.powf(slack_db / (10.0 * self.exponent)).max(NEAREST_M) * (1.0 + 1e-9);
        let square = |position: &Position| [0, 1].map(|axis| (position[axis] / reach).floor() as i64);
        let mut grid = FxHashMap::<_, Vec<Node>>::default();
        for (position, node) in positions.iter().zip(0..) {
            grid.entry(square(position)).or_default().push(node);
        }
        let mut links = Vec::new();
        for (position, src) in positions.iter().zip(0..) {
            let ([x, y], start) = (square(position), links.len());
            let near = (0..9).filter_map(|i| grid.get(&[x + i % 3 - 1, y + i / 3 - 1])).flatten();
            for &dst in
                near.filter(|&&dst| dst != src && squared_distance(positions, src, dst) <= reach * reach)
            {
                links.extend(
                    Some(Link { src, dst, db: self.gain_db(positions, src, dst) })
                        .filter(|link| link.db >= floor_db),
                );
            }
            links[start..].sort_by_key(Link::pair);
            if links.len() > MAX_ROWS {
                return Err(Error::new(format!(
                    "the nodes stand so close together that more than the limit of {MAX_ROWS} pairs are equally strong; \
                     are the positions in metres?"
                )));
            }
        }
        Ok((links, floor_db))
    }

    fn gain_db(&self, positions: &[Position], a: Node, b: Node) -> f64 {
        let squared = squared_distance(positions, a, b).max(NEAREST_M * NEAREST_M);
        let shadowing =
            if self.shadowing_db > 0.0 { self.shadowing_db * pair_normal(self.seed, a, b, 0) } else { 0.0 };
        (-self.loss_at_1m_db - 5.0 * self.exponent * squared.log10() - shadowing).min(0.0)
    }

    /// Estimates, from the gains of a hundred senders, the floor that keeps within the budget of pairs.
    fn floor_db(&self, positions: &[Position]) -> f64 {
        let count = positions.len();
        if count * count <= PAIR_BUDGET {
            return FLOOR_DB;
        }
        let senders = (0..count as Node).step_by(count / 100);
        let kept = senders.len() * PAIR_BUDGET / count;
        let pairs = senders.flat_map(|src| (0..count as Node).map(move |dst| (src, dst)));
        let mut gains: Vec<_> =
            pairs.map(|(src, dst)| self.gain_db(positions, src, dst)).filter(|&db| db >= FLOOR_DB).collect();
        if gains.len() <= kept {
            return FLOOR_DB;
        }
        (gains.select_nth_unstable_by(kept, |a, b| b.total_cmp(a)).1).floor()
    }
}

fn squared_distance(positions: &[Position], a: Node, b: Node) -> f64 {
    positions[usize::from(a)].iter().zip(&positions[usize::from(b)]).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// A normal variate that depends only on the seed, the unordered pair and `stream`, so it need not be stored.
pub(crate) fn pair_normal(seed: u64, a: Node, b: Node, stream: u16) -> f64 {
    let key = u64::from(a.min(b)) << 32 | u64::from(a.max(b)) << 16 | u64::from(stream);
    let mut rng = Pcg64Mcg::seed_from_u64(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ key);
    rng.sample::<f64, _>(StandardNormal).clamp(-MAX_SIGMAS, MAX_SIGMAS)
}

pub(crate) fn within(what: &str, value: f64, least: f64, most: f64) -> Result<(), Error> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    Err(Error::new(format!("{what} is {value}; it must be from {least} to {most}")))
}
