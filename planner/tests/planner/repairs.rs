//! Replanning from the plan in force.

use std::collections::BTreeSet;

use fairlink_planner::{Cell, Link, Method, Plan, check, plan, repair};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::random::{Site, any_problem, any_site, controller_problem, seeds, with_effort};

/// The nodes at either end of a cell that is in only one of the plans.
fn changed_nodes(before: &Plan, after: &Plan) -> usize {
    let only_in = |one: &Plan, other: &Plan| {
        one.cells.iter().filter(|cell| !other.cells.contains(cell)).copied().collect::<Vec<_>>()
    };
    let cells = [only_in(before, after), only_in(after, before)].concat();
    cells.iter().flat_map(|cell| [cell.from, cell.to]).collect::<BTreeSet<_>>().len()
}

fn upset(site: &mut Site, whole: &Site, plan: &Plan, rng: &mut Pcg64Mcg) {
    let node = rng.random_range(0..site.nodes);
    match rng.random_range(0..6) {
        0 => site.gains_db.retain(|&(from, to, _), _| from != node && to != node),
        1 => *site = whole.clone(),
        2 => site.gains_db.values_mut().for_each(|db| *db += rng.random_range(-2.0..2.0)),
        3 if site.channels.len() > 1 => site.channels.truncate(site.channels.len() - 1),
        _ => plan.cells.choose(rng).into_iter().for_each(|cell| site.shift(cell.link(), -12.0)),
    }
}

#[test]
fn a_plan_is_mended_after_any_change_and_then_left_alone() {
    for seed in seeds(300) {
        let (whole, mut rng) = (any_site(seed), Pcg64Mcg::seed_from_u64(seed));
        let mut site = whole.clone();
        let mut in_force = plan(&any_problem(&site.network(), seed), &with_effort(0.002)).unwrap();
        for step in 0..6 {
            let network = site.network();
            // The last step changes every option at once.
            let problem = any_problem(&network, if step == 5 { seed + 1 } else { seed });
            let mended = repair(&problem, &in_force)
                .unwrap_or_else(|error| panic!("seed {seed}, step {step}: {error}"));
            assert_eq!(check(&problem, &mended), [], "seed {seed}, step {step}");
            let again = repair(&problem, &Plan::from_cells(mended.cells.clone())).unwrap();
            assert!(
                again == mended || again.unreachable.len() < mended.unreachable.len(),
                "seed {seed}, step {step}"
            );
            if problem.max_cells == u32::MAX {
                assert!(step > 0 || mended.cells == in_force.cells, "seed {seed}");
                let mut fresh = with_effort(0.0);
                fresh.scheduler = fairlink_planner::Scheduler::Paper;
                assert_eq!(
                    mended.unreachable,
                    plan(&problem, &fresh).unwrap().unreachable,
                    "seed {seed}, step {step}"
                );
            }
            in_force = mended;
            upset(&mut site, &whole, &in_force, &mut rng);
        }
    }
}

#[test]
fn a_weakened_link_moves_few_nodes() {
    let site = Site::new(7, 150, &[15, 20, 25, 26]);
    let before = plan(&controller_problem(&site.network()), &Method::quick()).unwrap();
    let links: BTreeSet<Link> = before.cells.iter().map(Cell::link).collect();
    let changed = |&link: &Link| {
        let mut site = site.clone();
        site.shift(link, -10.0);
        changed_nodes(&before, &repair(&controller_problem(&site.network()), &before).unwrap())
    };
    let mut counts: Vec<_> = links.iter().step_by(3).map(changed).collect();
    counts.sort_unstable();
    assert!((1..=7).contains(&counts[counts.len() / 2]), "{counts:?}");
}

#[test]
fn nonsense_in_a_stored_plan_is_dropped() {
    let network = Site::new(1, 12, &[26]).network();
    let problem = controller_problem(&network);
    let good = plan(&problem, &Method::quick()).unwrap().cells;
    let cell = good[0];
    let nonsense = [
        Cell { slot: u32::MAX, ..cell },
        Cell { from: 99, ..cell },
        Cell { to: cell.from, ..cell },
        Cell { channel: 3, ..cell },
        Cell { power_dbm: f64::NAN, ack_power_dbm: Some(f64::INFINITY), ..cell },
        Cell { headroom: 255, ..cell },
    ];
    for bad in nonsense {
        let stored = Plan::from_cells([&[bad], &good[1..]].concat());
        assert!(!check(&problem, &stored).is_empty());
        assert_eq!(repair(&problem, &stored).unwrap().cells.len(), good.len());
    }
    assert_eq!(
        repair(&problem, &Plan::default()).unwrap().unreachable.len(),
        11 - good.iter().map(|cell| cell.from).collect::<BTreeSet<_>>().len()
    );
}
