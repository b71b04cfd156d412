//! Powers for given slots.

use fairlink_planner::{
    Error, Infeasibility, Link, Method, Network, Plan, PowerLimit, PowerRule, Problem, Solver,
};
use fairlink_planner::{assign_powers, evaluate, explain};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::enumeration::{LEVELS_DBM, NOISE_DBM, mw, network};
use crate::random::{seeds, with_effort};

/// Senders `0..senders`, each in slot 0 and perhaps again in slot 1, with a receiver for each cell.
struct Slots {
    gains_db: Vec<Vec<f64>>,
    schedule: Vec<(u32, Link)>,
    senders: usize,
    max_sinr_db: f64,
}

impl Slots {
    /// With a coarse `step_db`, many SINRs tie exactly.
    fn new(seed: u64, max_senders: usize, two_slots: bool, step_db: f64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let (senders, density) = (rng.random_range(2..=max_senders), rng.random_range(0.2..1.0));
        let cells = (0..senders)
            .map(|from| (0, from))
            .chain((0..senders).map(|from| (1, from)).filter(|_| two_slots && rng.random_bool(0.7)));
        let schedule: Vec<_> =
            cells.zip(senders..).map(|((slot, from), to)| (slot, Link { from, to })).collect();
        let mut gains_db = vec![vec![f64::NEG_INFINITY; 3 * senders]; 3 * senders];
        for (_, link) in &schedule {
            for (from, row) in gains_db.iter_mut().enumerate().take(senders) {
                let range = if from == link.from { -85.0..-62.0 } else { -105.0..-78.0 };
                if from == link.from || rng.random_bool(density) {
                    row[link.to] = (rng.random_range::<f64, _>(range) / step_db).round() * step_db;
                }
            }
        }
        Self { gains_db, schedule, senders, max_sinr_db: [10.0, 15.0, 40.0][seed as usize % 3] }
    }

    fn solve(&self, network: &Network, power: PowerRule, continuous: bool, solver: Solver) -> Option<Plan> {
        let (mut problem, mut method) = (Problem::new(network, 0), with_effort(0.0));
        (problem.power, problem.continuous, method.solver) = (power, continuous, solver);
        (problem.thresholds.min_sinr_db, problem.thresholds.max_sinr_db) = (3.0, self.max_sinr_db);
        match assign_powers(&problem, &self.schedule, &method) {
            Err(Error::Infeasible { .. }) => None,
            plan => Some(plan.unwrap()),
        }
    }

    /// The sorted, capped SINRs at these powers of the senders, if all cells work.
    fn fairness(&self, dbm: &[f64]) -> Option<Vec<f64>> {
        let sinr = |&(slot, link): &(u32, Link)| {
            let arrives = |from: usize| mw(dbm[from] + self.gains_db[from][link.to]);
            let others = self.schedule.iter().filter(|other| other.0 == slot && other.1 != link);
            let sinr =
                arrives(link.from) / (mw(NOISE_DBM) + others.map(|other| arrives(other.1.from)).sum::<f64>());
            (sinr > mw(3.0 - 1e-9) && arrives(link.from) > mw(-90.0 - 1e-9))
                .then_some(sinr.min(mw(self.max_sinr_db)))
        };
        let mut sinrs = self.schedule.iter().map(sinr).collect::<Option<Vec<_>>>()?;
        sinrs.sort_by(f64::total_cmp);
        Some(sinrs)
    }

    /// What is to be greatest, in order: the fairness, or only its first value, then the power saved.
    fn merit(&self, dbm: &[f64], power: PowerRule) -> Option<Vec<f64>> {
        let sinrs =
            self.fairness(dbm)?.into_iter().take(if power == PowerRule::Energy { 1 } else { usize::MAX });
        Some(sinrs.chain([1.0 / dbm.iter().map(|&dbm| mw(dbm)).sum::<f64>()]).collect())
    }
}

fn compare(a: &[f64], b: &[f64]) -> std::cmp::Ordering {
    a.iter()
        .zip(b)
        .find(|(a, b)| (*a / *b - 1.0).abs() > 1e-9)
        .map_or(std::cmp::Ordering::Equal, |(a, b)| a.total_cmp(b))
}

#[test]
fn discrete_powers_equal_enumeration() {
    let (mut feasible, levels) = (0, [-20.0, -15.0, -10.0, -5.0, 0.0]);
    for seed in seeds(900) {
        let power =
            [PowerRule::Mmf, PowerRule::Mmf, PowerRule::Constant, PowerRule::Energy][seed as usize % 4];
        let slots = Slots::new(
            seed,
            5,
            power == PowerRule::Constant,
            [0.01, 1.0, 5.0, 10.0, 10.0][seed as usize % 5],
        );
        let combination = |code: usize| {
            (0..slots.senders as u32).map(|at| levels[code / 5usize.pow(at) % 5]).collect::<Vec<_>>()
        };
        let merits =
            (0..5usize.pow(slots.senders as u32)).filter_map(|code| slots.merit(&combination(code), power));
        let best = merits.max_by(|a, b| compare(a, b));
        let network = network(&slots.gains_db, &levels);
        let plan = slots.solve(&network, power, false, Solver::Fast);
        assert_eq!(plan.is_some(), best.is_some(), "seed {seed}");
        assert_eq!(slots.solve(&network, power, false, Solver::Lp).is_some(), best.is_some(), "seed {seed}");
        if let (Some(plan), Some(best)) = (plan, best) {
            let dbm: Vec<_> = plan.cells[..slots.senders].iter().map(|cell| cell.power_dbm).collect();
            assert!(compare(&slots.merit(&dbm, power).unwrap(), &best).is_eq(), "seed {seed}: {dbm:?}");
            feasible += 1;
        }
    }
    assert!(feasible > 500, "{feasible}");
}

#[test]
fn the_two_solvers_agree_on_continuous_powers() {
    let mut feasible = 0;
    for seed in seeds(600) {
        let power =
            [PowerRule::Mmf, PowerRule::Mmf, PowerRule::Constant, PowerRule::Energy][seed as usize % 4];
        let slots = Slots::new(seed, 9, power == PowerRule::Constant, [0.01, 1.0][seed as usize % 5 / 4]);
        let network = network(&slots.gains_db, &LEVELS_DBM);
        let [fast, lp] = [Solver::Fast, Solver::Lp].map(|solver| slots.solve(&network, power, true, solver));
        assert_eq!(fast.is_some(), lp.is_some(), "seed {seed}");
        for (fast, lp) in fast.iter().zip(&lp) {
            let agree =
                fast.cells.iter().zip(&lp.cells).all(|(a, b)| (a.power_dbm - b.power_dbm).abs() < 0.01);
            assert!(agree, "seed {seed}: {fast:?} against {lp:?}");
            feasible += 1;
        }
    }
    assert!(feasible > 300, "{feasible}");
}

/// Links 0 -> 1, 2 -> 3 and so on in slot 0, with these gains in dB.
fn one_slot(links: usize, gains_db: &[(usize, usize, f64)]) -> (Network, Vec<(u32, Link)>) {
    let mut network = Network::new(2 * links, &LEVELS_DBM, NOISE_DBM, None).unwrap();
    network.add_channel(26, gains_db.iter().copied()).unwrap();
    (network, (0..links).map(|link| (0, Link { from: 2 * link, to: 2 * link + 1 })).collect())
}

#[test]
fn fixed_rules_follow_the_gain() {
    // The link needs -90 + 70 = -20 dBm, and halfway from there to the top is -10.
    let (network, schedule) = one_slot(1, &[(0, 1, -70.0)]);
    let mut problem = Problem::new(&network, 0);
    let expected = [
        (PowerRule::Linear, -15.0),
        (PowerRule::Sqrt, -10.0),
        (PowerRule::Uniform, 0.0),
        (PowerRule::TargetRssi(-77.0), -7.0),
    ];
    for (power, dbm) in expected {
        problem.power = power;
        assert_eq!(assign_powers(&problem, &schedule, &Method::default()).unwrap().cells[0].power_dbm, dbm);
    }
}

#[test]
fn thresholds_are_inclusive_and_the_margin_adds_to_both() {
    for (min_rssi_dbm, min_sinr_db) in [(-90.0, 0.0), (-99.0, 10.0)] {
        let (network, schedule) = one_slot(1, &[(0, 1, -87.0)]);
        let mut problem = Problem::new(&network, 0);
        (problem.thresholds.min_rssi_dbm, problem.thresholds.min_sinr_db) = (min_rssi_dbm, min_sinr_db);
        for (margin_db, works) in [(3.0, true), (3.001, false)] {
            problem.thresholds.margin_db = margin_db;
            assert_eq!(assign_powers(&problem, &schedule, &Method::default()).is_ok(), works);
        }
    }
}

#[test]
fn an_infeasible_slot_names_only_the_links_at_fault() {
    let gains = [(0, 1, -70.0), (2, 3, -70.0), (4, 5, -70.0), (0, 5, -72.0), (4, 1, -72.0), (2, 1, -99.0)];
    let (network, schedule) = one_slot(3, &gains);
    let expected = Error::Infeasible {
        links: vec![schedule[0].1, schedule[2].1],
        cause: Infeasibility::Interference(0),
    };
    assert_eq!(assign_powers(&Problem::new(&network, 0), &schedule, &Method::default()), Err(expected));
}

#[test]
fn each_power_is_explained() {
    let own = [(0, 1, -88.0), (2, 3, -80.0), (4, 5, -50.0), (6, 7, -76.0)];
    let (network, schedule) =
        one_slot(4, &[&own[..], &[(2, 1, -92.0), (0, 3, -110.0), (4, 1, -120.0)]].concat());
    let mut problem = Problem::new(&network, 0);
    let cells = assign_powers(&problem, &schedule, &Method::default()).unwrap().cells;
    let limits: Vec<_> = (0..4).map(|cell| explain(&problem, &cells, cell).unwrap().limit).collect();
    assert_eq!(
        limits,
        [PowerLimit::TopLevel, PowerLimit::FairnessTo(0), PowerLimit::LowestLevel, PowerLimit::MaxSinr]
    );
    let heard = explain(&problem, &cells, 0).unwrap().interferers;
    assert_eq!(heard.iter().map(|other| other.cell).collect::<Vec<_>>(), [1, 2]);
    assert!((heard[0].received_dbm - (cells[1].power_dbm - 92.0)).abs() < 1e-9);

    problem.thresholds.min_rssi_dbm = -80.0;
    let cells = assign_powers(&problem, &schedule[3..], &Method::default()).unwrap().cells;
    assert_eq!(explain(&problem, &cells, 0).unwrap().limit, PowerLimit::MinRssi);
    assert!((evaluate(&network, &cells)[0].data.rssi_dbm + 79.0).abs() < 1e-9);
}
