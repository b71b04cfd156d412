//! Small seeded networks and their shortest frames by enumeration, sharing no code with the planner.

use fairlink_planner::{Link, Method, Network, Problem, assign_powers};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub(crate) const LEVELS_DBM: [f64; 8] = [-25.0, -15.0, -10.0, -7.0, -5.0, -3.0, -1.0, 0.0];
pub(crate) const NOISE_DBM: f64 = -100.0;

pub(crate) fn mw(dbm: f64) -> f64 {
    10f64.powf(dbm / 10.0)
}

/// Gains in dB between nodes that are scattered over a square, with shadowing.
pub(crate) fn scattered(rng: &mut Pcg64Mcg, nodes: usize, side_m: f64) -> Vec<Vec<f64>> {
    let places: Vec<[f64; 2]> = (0..nodes).map(|_| [(); 2].map(|()| rng.random_range(0.0..side_m))).collect();
    let mut gain = |a: &[f64; 2], b: &[f64; 2]| {
        -40.0 - 30.0 * (a[0] - b[0]).hypot(a[1] - b[1]).max(1.0).log10() + rng.random_range(-4.0..4.0)
    };
    places.iter().map(|a| places.iter().map(|b| gain(a, b)).collect()).collect()
}

/// A network on channel 26 in which every pair is heard.
pub(crate) fn network(gains_db: &[Vec<f64>], levels_dbm: &[f64]) -> Network {
    let mut network = Network::new(gains_db.len(), levels_dbm, NOISE_DBM, None).unwrap();
    let rows = gains_db.iter().enumerate();
    let pairs = rows.flat_map(|(from, row)| row.iter().enumerate().map(move |(to, &db)| (from, to, db)));
    network.add_channel(26, pairs.filter(|pair| pair.2.is_finite())).unwrap();
    network
}

/// A tree of 6 to 14 links to node 0, with or without acknowledgements.
pub(crate) struct Case {
    gains_db: Vec<Vec<f64>>,
    pub(crate) network: Network,
    tree: Vec<Link>,
    acks: bool,
    min_sinr_db: f64,
}

impl Case {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let (nodes, side_m) = (rng.random_range(7..=15), rng.random_range(5.0..22.0));
        let gains_db = scattered(&mut rng, nodes, side_m);
        let mut parent = |from: usize| {
            let liking = (0..from).map(|to| (gains_db[from][to] + rng.random_range(0.0..15.0), to));
            liking.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
        };
        let tree = (1..nodes).map(|from| Link { from, to: parent(from) }).collect();
        let (acks, min_sinr_db) = (rng.random_bool(0.3), rng.random_range(0.0..9.0));
        Self { network: network(&gains_db, &LEVELS_DBM), gains_db, tree, acks, min_sinr_db }
    }

    pub(crate) fn problem(&self) -> Problem<'_> {
        let mut problem = Problem::new(&self.network, 0);
        (problem.tree, problem.acks) = (Some(self.tree.clone()), self.acks);
        problem.thresholds.min_sinr_db = self.min_sinr_db;
        problem
    }

    /// The planner's bound when it knows only a frame of one link per slot.
    /// A bound is never reported above a known frame, so a short one would hide a false bound.
    pub(crate) fn uncapped_bound(&self) -> u32 {
        let one_by_one: Vec<_> = (0..).zip(self.tree.iter().copied()).collect();
        assign_powers(&self.problem(), &one_by_one, &Method::default()).unwrap().lower_bound
    }

    /// The fewest slots, over all partitions of the links.
    pub(crate) fn optimum(&self) -> u32 {
        let sets = 1usize << self.tree.len();
        let mut works = vec![true; sets];
        for set in 1..sets {
            works[set] = works[set & (set - 1)] && self.can_share_a_slot(set);
        }
        let mut fewest = vec![0; sets];
        for set in 1..sets {
            let rest = set & (set - 1);
            let subsets = std::iter::successors(Some(rest), |&part| (part > 0).then(|| (part - 1) & rest));
            fewest[set] =
                1 + subsets.filter(|left| works[set ^ left]).map(|left| fewest[left]).min().unwrap();
        }
        fewest[sets - 1]
    }

    fn can_share_a_slot(&self, set: usize) -> bool {
        let links =
            || self.tree.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1).map(|(_, link)| link);
        let nodes: std::collections::BTreeSet<_> = links().flat_map(|link| [link.from, link.to]).collect();
        nodes.len() == 2 * links().count()
            && self.has_levels(&links().map(|link| (link.from, link.to)).collect::<Vec<_>>())
            && (!self.acks || self.has_levels(&links().map(|link| (link.to, link.from)).collect::<Vec<_>>()))
    }

    /// A failing sender can only be helped by its own next level, since the others are at their least.
    fn has_levels(&self, pairs: &[(usize, usize)]) -> bool {
        let mut levels = vec![0; pairs.len()];
        loop {
            let arrives = |sender: usize, rx: usize| {
                mw(LEVELS_DBM[levels[sender]] + self.gains_db[pairs[sender].0][rx])
            };
            let fails = |&own: &usize| {
                let others = (0..pairs.len()).filter(|&other| other != own);
                let heard = mw(NOISE_DBM) + others.map(|other| arrives(other, pairs[own].1)).sum::<f64>();
                arrives(own, pairs[own].1) < mw(-90.0).max(heard * mw(self.min_sinr_db))
            };
            match (0..pairs.len()).find(fails) {
                None => return true,
                Some(own) if levels[own] + 1 == LEVELS_DBM.len() => return false,
                Some(own) => levels[own] += 1,
            }
        }
    }
}
