//! Every mix of options gives a plan that holds.

use fairlink_planner::{
    Error, Method, Network, Plan, Problem, Scheduler, Solver, Traffic, check, evaluate, plan,
};

use crate::enumeration::LEVELS_DBM;
use crate::random::{Site, any_problem, any_site, controller_problem, seeds, with_effort};

#[test]
fn any_mix_of_options_is_planned_and_its_tree_can_be_given_back() {
    for seed in seeds(400) {
        let network = any_site(seed).network();
        let (mut problem, mut method) = (any_problem(&network, seed), with_effort(0.01));
        method.solver = if seed % 13 == 0 { Solver::Lp } else { Solver::Fast };
        let searched = plan(&problem, &method).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!(check(&problem, &searched), [], "seed {seed}");

        problem.tree = Some(searched.cells.iter().map(|cell| cell.link()).collect());
        method.scheduler = Scheduler::Paper;
        let greedy = plan(&problem, &method).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!(greedy.cells.len(), searched.cells.len(), "seed {seed}");
        assert!(greedy.lower_bound <= searched.slots && searched.lower_bound <= greedy.slots, "seed {seed}");
    }
}

#[test]
fn every_cell_keeps_the_minimum_sinr_when_all_others_use_their_headroom() {
    let network = Site::new(3, 60, &[15, 26]).network();
    let problem = controller_problem(&network);
    let cells = plan(&problem, &Method::quick()).unwrap().cells;
    let mut raised = cells.clone();
    for cell in &mut raised {
        let levels: &[f64] = if cell.from % 5 == 3 { &[-12.0, -4.0, 3.0] } else { &LEVELS_DBM };
        let level = levels.iter().position(|&dbm| dbm == cell.power_dbm).unwrap();
        cell.power_dbm = levels[level + usize::from(cell.headroom)];
    }
    for ((cell, louder), quality) in cells.iter().zip(&raised).zip(evaluate(&network, &raised)) {
        assert!(quality.data.sinr_db - (louder.power_dbm - cell.power_dbm) >= 6.0);
    }
    assert!(cells.iter().filter(|cell| cell.headroom > 0).count() > cells.len() / 5);
}

fn hops(plan: &Plan) -> usize {
    let parent = |node: &usize| plan.cells.iter().find(|cell| cell.from == *node).map(|cell| cell.to);
    plan.cells.iter().map(|cell| std::iter::successors(Some(cell.to), parent).count()).sum()
}

#[test]
fn a_frame_that_is_short_enough_is_traded_for_fewer_hops() {
    let network = Site::new(4, 50, &[15, 20, 25, 26]).network();
    let (problem, mut method) = (controller_problem(&network), Method::quick());
    let short = plan(&problem, &method).unwrap();
    method.enough_slots = 500;
    let thrifty = plan(&problem, &method).unwrap();
    assert!(short.slots < thrifty.slots && hops(&thrifty) < hops(&short));
}

#[test]
fn values_out_of_range_are_refused() {
    let invalid = |result: Result<(), Error>| matches!(result, Err(Error::Invalid(_)));
    assert!(invalid(Network::new(20_001, &[0.0], -100.0, None).map(drop)));
    assert!(invalid(Network::new(2, &[], -100.0, None).map(drop)));
    let mut network = Network::new(2, &[0.0], -100.0, None).unwrap();
    assert!(invalid(plan(&Problem::new(&network, 0), &Method::default()).map(drop)));
    assert!(invalid(network.add_channel(26, [(0, 1, f64::NAN)])));
    assert!(invalid(network.add_channel(26, [(0, 2, -70.0)])));
    network.add_channel(26, [(0, 1, -70.0), (1, 0, -70.0)]).unwrap();
    assert!(invalid(network.add_channel(26, [])));
    let spoilers: [fn(&mut Problem); 5] = [
        |problem| problem.sink = 2,
        |problem| problem.thresholds.margin_db = f64::NAN,
        |problem| problem.thresholds.max_sinr_db = 0.0,
        |problem| problem.traffic = Traffic::Packed(0),
        |problem| problem.max_hops = Some(0),
    ];
    for spoil in spoilers {
        let mut problem = Problem::new(&network, 0);
        spoil(&mut problem);
        assert!(invalid(plan(&problem, &Method::default()).map(drop)));
    }
    assert!(invalid(plan(&Problem::new(&network, 0), &with_effort(-1.0)).map(drop)));
}
