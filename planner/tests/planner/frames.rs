//! The lengths of frames and their bounds.

use fairlink_planner::{Bound, Method, Problem, Scheduler, Solver, assign_powers, plan, plan_with_progress};

use crate::enumeration::Case;
use crate::random::{Site, controller_problem, seeds, with_effort};

#[test]
fn search_reaches_the_enumerated_optimum_and_the_bound_never_exceeds_it() {
    let (mut reached, mut proved, mut beyond_cliques) = (0, 0, 0);
    let mut cliques = Method::default();
    (cliques.scheduler, cliques.bound) = (Scheduler::Paper, Bound::Cliques);
    for seed in seeds(200) {
        let case = Case::new(seed);
        let (plan, cheap) =
            (plan(&case.problem(), &Method::default()).unwrap(), plan(&case.problem(), &cliques).unwrap());
        let optimum = case.optimum();
        assert!(
            plan.lower_bound.max(case.uncapped_bound()) <= optimum && optimum <= plan.slots,
            "seed {seed}: {optimum} against {plan:?}"
        );
        reached += u64::from(plan.slots == optimum);
        proved += u64::from(plan.lower_bound == optimum);
        beyond_cliques += u64::from(plan.lower_bound > cheap.lower_bound);
    }
    let count = seeds(200).end;
    assert!(100 * reached >= 99 * count && 100 * proved >= 95 * count, "{reached} and {proved} of {count}");
    assert!(beyond_cliques > 0, "column generation was never needed");
}

#[test]
fn the_bound_of_a_long_frame_never_exceeds_a_frame_that_search_finds() {
    let mut tight = 0;
    for seed in seeds(24) {
        let network = Site::new(seed, 40, &[26]).network();
        let mut problem = Problem::new(&network, 0);
        (problem.acks, problem.continuous) = (seed % 2 == 0, seed % 3 == 0);
        let short = plan(&problem, &with_effort(0.02)).unwrap();
        let one_by_one: Vec<_> = (0..).zip(short.cells.iter().map(|cell| cell.link())).collect();
        let bound = assign_powers(&problem, &one_by_one, &with_effort(0.2)).unwrap().lower_bound;
        assert!(bound <= short.slots, "seed {seed}");
        tight += u64::from(bound == short.slots);
    }
    assert!(2 * tight > seeds(24).end, "{tight}");
}

#[test]
fn algorithm_3_gives_the_same_slots_with_either_solver() {
    for seed in seeds(40) {
        let case = Case::new(seed);
        let mut problem = case.problem();
        problem.continuous = seed % 4 != 0;
        let [fast, lp] = [Solver::Fast, Solver::Lp].map(|solver| {
            let mut method = with_effort(0.0);
            (method.scheduler, method.solver) = (Scheduler::Paper, solver);
            plan(&problem, &method)
                .unwrap()
                .cells
                .iter()
                .map(|cell| (cell.slot, cell.link()))
                .collect::<Vec<_>>()
        });
        assert_eq!(fast, lp, "seed {seed}");
    }
}

#[test]
fn the_number_of_threads_does_not_change_the_plan() {
    let (one, four) = (Site::new(5, 60, &[26]).network(), Site::new(5, 60, &[15, 20, 25, 26]).network());
    for problem in [Problem::new(&one, 0), controller_problem(&four)] {
        let [alone, together] = [1, 5].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| plan(&problem, &with_effort(0.05)).unwrap())
        });
        assert_eq!(alone, together);
    }
}

#[test]
fn progress_rises_to_the_whole() {
    let (network, shares) = (Site::new(1, 40, &[26]).network(), std::cell::RefCell::new(Vec::new()));
    plan_with_progress(&Problem::new(&network, 0), &Method::quick(), &|share| {
        shares.borrow_mut().push(share)
    })
    .unwrap();
    let shares = shares.into_inner();
    assert!(shares.len() > 3 && shares.is_sorted() && shares.last() == Some(&1.0), "{shares:?}");
}

#[test]
fn a_large_sparse_network_is_planned_with_much_reuse() {
    let mut site = Site::new(2, 900, &[26]);
    for (unheard_db, continuous) in [(None, false), (Some(-120.0), true)] {
        site.unheard_db = unheard_db;
        let network = site.network();
        let mut problem = Problem::new(&network, 0);
        (problem.acks, problem.continuous) = (true, continuous);
        let plan = plan(&problem, &with_effort(0.1)).unwrap();
        assert!(
            plan.cells.len() > 800 && plan.slots < 30,
            "{} cells in {} slots",
            plan.cells.len(),
            plan.slots
        );
    }
}
