//! Seeded problems that mix every option.

use std::collections::BTreeMap;

use fairlink_planner::{Link, Method, Network, PowerRule, Problem, Traffic};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::enumeration::{LEVELS_DBM, NOISE_DBM, scattered};

/// Gains by sender, receiver and channel, as a radio with an RSSI floor would have measured them.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) nodes: usize,
    pub(crate) channels: Vec<u8>,
    pub(crate) gains_db: BTreeMap<(usize, usize, u8), f64>,
    pub(crate) unheard_db: Option<f64>,
}

impl Site {
    pub(crate) fn new(seed: u64, nodes: usize, channels: &[u8]) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let side_m = (nodes as f64).sqrt() * rng.random_range(7.0..16.0);
        let mut gains_db = BTreeMap::new();
        for (from, row) in scattered(&mut rng, nodes, side_m).into_iter().enumerate() {
            for (to, db) in row.into_iter().enumerate().filter(|&(to, db)| to != from && db > -97.0) {
                // Whole decibels land exactly on thresholds, as real readings do.
                let varied = channels
                    .iter()
                    .map(|&channel| ((from, to, channel), (db + rng.random_range(-4.0..4.0)).round()));
                gains_db.extend(varied.filter(|&(_, db)| db >= -93.0));
            }
        }
        Self {
            nodes,
            channels: channels.to_vec(),
            gains_db,
            unheard_db: rng.random_bool(0.5).then_some(-96.0),
        }
    }

    /// Every fifth node has coarser levels, and every seventh more noise.
    pub(crate) fn network(&self) -> Network {
        let mut network = Network::new(self.nodes, &LEVELS_DBM, NOISE_DBM, self.unheard_db).unwrap();
        (3..self.nodes).step_by(5).for_each(|node| network.set_levels(node, &[-12.0, -4.0, 3.0]).unwrap());
        (4..self.nodes).step_by(7).for_each(|node| network.set_noise(node, -94.0).unwrap());
        for &channel in &self.channels {
            let own = self.gains_db.iter().filter(|(key, _)| key.2 == channel);
            network.add_channel(channel, own.map(|(&(from, to, _), &db)| (from, to, db))).unwrap();
        }
        network
    }

    /// Adds `db` to both directions of a link on every channel.
    pub(crate) fn shift(&mut self, link: Link, db: f64) {
        for &channel in &self.channels {
            for key in [(link.from, link.to, channel), (link.to, link.from, channel)] {
                self.gains_db.entry(key).and_modify(|gain| *gain += db);
            }
        }
    }
}

pub(crate) fn any_site(seed: u64) -> Site {
    let channels = [&[26][..], &[20, 15], &[15, 20, 25, 26]][seed as usize % 3];
    Site::new(seed, 2 + seed as usize % 29, channels)
}

pub(crate) fn any_problem(network: &Network, seed: u64) -> Problem<'_> {
    use PowerRule::{Constant, Energy, Linear, Mmf, Sqrt, TargetRssi, Uniform};
    let (mut rng, nodes) = (Pcg64Mcg::seed_from_u64(!seed), network.nodes());
    let mut problem = Problem::new(network, rng.random_range(0..nodes));
    problem.power = *[Mmf, Mmf, Mmf, Constant, Constant, Energy, Linear, Sqrt, Uniform, TargetRssi(-75.0)]
        .choose(&mut rng)
        .unwrap();
    problem.traffic =
        *[Traffic::Aggregate, Traffic::Aggregate, Traffic::Packed(3), Traffic::Raw].choose(&mut rng).unwrap();
    problem.retries = *[0, 0, 1, 2].choose(&mut rng).unwrap();
    problem.thresholds.margin_db = *[0.0, 3.0].choose(&mut rng).unwrap();
    problem.max_hops = rng.random_bool(0.5).then(|| rng.random_range(1..6));
    (problem.acks, problem.ordered) = (rng.random(), rng.random());
    (problem.continuous, problem.exclusive) = (rng.random_bool(0.25), rng.random_bool(0.1));
    if rng.random_bool(0.15) {
        (problem.max_cells, problem.max_sink_cells) = (rng.random_range(1..12), rng.random_range(1..40));
    }
    let links: Vec<_> = (0..nodes * nodes).map(|at| Link { from: at / nodes, to: at % nodes }).collect();
    if rng.random_bool(0.4) {
        let mut link = || *links.choose(&mut rng).unwrap();
        problem.link_margins_db = (0..5 * nodes).map(|_| (link(), 8.0)).collect();
        problem.apart = (0..nodes.pow(3)).map(|_| (link(), link())).collect();
        problem.relay_costs = [(link().to, f64::INFINITY), (link().to, 5.0)].into();
        problem.link_retries =
            (0..(seed % 2) as usize * 3 * nodes).map(|at| (link(), at as u8 % 4)).collect();
    }
    problem
}

/// The daemon's usual problem.
pub(crate) fn controller_problem(network: &Network) -> Problem<'_> {
    let mut problem = Problem::new(network, 0);
    (problem.acks, problem.ordered, problem.retries, problem.traffic) = (true, true, 2, Traffic::Packed(8));
    problem.thresholds.margin_db = 3.0;
    problem
}

pub(crate) fn with_effort(effort: f64) -> Method {
    let mut method = Method::default();
    method.effort = effort;
    method
}

/// The first `usual` seeds, or as many as `FAIRLINK_SEEDS` asks for.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("FAIRLINK_SEEDS").map_or(usual, |count| count.parse().unwrap())
}
