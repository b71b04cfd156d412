//! The soft limit on how many nodes hang beneath one mote.

use fairlink_planner::{FaultKind, Method, Plan, Problem, Scheduler, check, plan, repair};

use crate::dense::hall;
use crate::random::{any_problem, any_site, controller_problem, seeds, with_effort};
use crate::routes::two_way;

/// `node` and the motes that relay for it.
pub(crate) fn way_up(plan: &Plan, node: usize) -> Vec<usize> {
    let cell_of = |node: usize| plan.cells.iter().find(|cell| cell.from == node);
    std::iter::successors(cell_of(node), |cell| cell_of(cell.to)).map(|cell| cell.from).collect()
}

fn beneath(plan: &Plan, nodes: usize) -> Vec<usize> {
    let mut counts = vec![0; nodes];
    (0..nodes).flat_map(|node| way_up(plan, node).into_iter().skip(1)).for_each(|relay| counts[relay] += 1);
    counts
}

#[test]
fn plan_and_repair_keep_the_limit_where_there_are_other_ways() {
    let network = hall(|_| true);
    let most = |plan: &Plan| beneath(plan, network.nodes()).into_iter().max().unwrap();
    for retries in [0, 1] {
        let mut problem = controller_problem(&network);
        problem.retries = retries;
        if retries == 0 {
            // With one cell per link, search changes parents too.
            problem.traffic = fairlink_planner::Traffic::Aggregate;
        }
        let free = plan(&problem, &Method::quick()).unwrap();
        problem.max_relayed = 23;
        assert!(most(&free) > 23);
        assert!(
            check(&problem, &free).iter().any(|fault| matches!(fault.kind, FaultKind::RelaysTooMany { .. }))
        );
        for limited in [plan(&problem, &Method::quick()).unwrap(), repair(&problem, &free).unwrap()] {
            assert!(most(&limited) <= 23 && limited.unreachable.is_empty());
        }
    }
}

#[test]
fn an_overhead_gathers_children_under_few_relays() {
    // Nodes 1 to 4 hear the sink, and each of 5 to 8 hears all of them.
    let far = (5..9).flat_map(|leaf| (1..5).map(move |relay| (relay, leaf, -60.0)));
    let network = two_way(9, &[&Vec::from_iter(far.chain((1..5).map(|relay| (0, relay, -60.0))))]);
    let relays = [0.0, 12.0].map(|overhead| {
        let (mut problem, mut method) = (controller_problem(&network), Method::quick());
        (problem.relay_overhead, method.enough_slots) = (overhead, 100);
        beneath(&plan(&problem, &method).unwrap(), 9).into_iter().filter(|count| *count > 0).count()
    });
    assert!(relays[0] > 2 && relays[1] == 1, "{relays:?}");
}

#[test]
fn with_an_overhead_a_newcomer_joins_a_crowded_sink_and_makes_no_relay() {
    let star = || (1..40).map(|mote| (0, mote, -60.0));
    let before = two_way(41, &[&Vec::from_iter(star())]);
    let after = two_way(41, &[&Vec::from_iter(star().chain([(0, 40, -60.0), (1, 40, -60.0)]))]);
    let (in_force, mut problem) =
        (plan(&controller_problem(&before), &Method::quick()).unwrap(), controller_problem(&after));
    problem.relay_overhead = 8.0;
    assert_eq!(way_up(&repair(&problem, &in_force).unwrap(), 40), [40]);
}

#[test]
fn the_only_way_is_taken_whatever_the_limit() {
    // All go through node 1. Nodes 4 to 7 can choose between 2 and 3, and hear 2 better.
    let leaves = (4..8).flat_map(|leaf| [(2, leaf, -60.0), (3, leaf, -80.0)]);
    let links: Vec<_> = leaves.chain([(0, 1, -70.0), (1, 2, -70.0), (1, 3, -70.0)]).collect();
    let network = two_way(8, &[&links]);
    let (mut problem, mut method) = (Problem::new(&network, 0), Method::quick());
    problem.max_relayed = 2;
    for scheduler in [Scheduler::Search, Scheduler::Paper] {
        method.scheduler = scheduler;
        let plan = plan(&problem, &method).unwrap();
        assert_eq!((&beneath(&plan, 8)[1..4], check(&problem, &plan)), (&[6, 2, 2][..], vec![]));
    }
}

#[test]
fn the_limit_leaves_no_node_out_and_settles_under_any_mix_of_options() {
    for seed in seeds(300) {
        let network = any_site(seed).network();
        let mut problem = any_problem(&network, seed);
        let free = plan(&problem, &with_effort(0.002)).unwrap();
        problem.max_relayed = seed as u32 % 7;
        for limited in [plan(&problem, &with_effort(0.002)), repair(&problem, &free)] {
            let limited = limited.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            if problem.max_cells == u32::MAX {
                assert_eq!(limited.unreachable, free.unreachable, "seed {seed}");
                assert_eq!(repair(&problem, &limited).unwrap().cells, limited.cells, "seed {seed}");
            }
        }
    }
}
