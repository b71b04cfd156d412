//! Trees, and the nodes that they leave out.

use fairlink_planner::{Error, Infeasibility, Link, Method, Network, Plan, Problem, Reason, Traffic, plan};

use crate::enumeration::{LEVELS_DBM, NOISE_DBM};

/// A network with these two-way gains on each channel, from channel 11 on.
pub(crate) fn two_way(nodes: usize, channels: &[&[(usize, usize, f64)]]) -> Network {
    let mut network = Network::new(nodes, &LEVELS_DBM, NOISE_DBM, None).unwrap();
    for (links, channel) in channels.iter().zip(11..) {
        network.add_channel(channel, links.iter().flat_map(|&(a, b, db)| [(a, b, db), (b, a, db)])).unwrap();
    }
    network
}

fn parent(plan: &Plan, node: usize) -> Option<usize> {
    plan.cells.iter().find(|cell| cell.from == node).map(|cell| cell.to)
}

#[test]
fn each_unreachable_node_has_its_reason_and_the_rest_is_planned() {
    let pairs = [
        (0, 1, -70.0),
        (1, 2, -70.0),
        (2, 3, -70.0),
        (0, 4, -95.0),
        (5, 6, -70.0),
        (0, 9, -70.0),
        (9, 10, -70.0),
    ];
    let mut network = Network::new(11, &LEVELS_DBM, NOISE_DBM, Some(-94.0)).unwrap();
    let gains = pairs.iter().flat_map(|&(a, b, db)| [(a, b, db), (b, a, db)]);
    network.add_channel(26, gains.chain([(7, 0, -60.0)])).unwrap();
    let mut problem = Problem::new(&network, 0);
    (problem.max_hops, problem.relay_costs) = (Some(2), [(9, f64::INFINITY)].into());
    let plan = plan(&problem, &Method::default()).unwrap();
    use Reason::{CutOff, NoRelay, OneWay, TooFar, TooWeak, Unheard};
    let expected =
        [(3, TooFar(3)), (4, TooWeak), (5, CutOff), (6, CutOff), (7, OneWay), (8, Unheard), (10, NoRelay)];
    assert_eq!(plan.unreachable.iter().map(|lost| (lost.node, lost.reason)).collect::<Vec<_>>(), expected);
    assert_eq!([1, 2, 9].map(|node| parent(&plan, node)), [Some(0), Some(1), Some(0)]);
}

#[test]
fn a_full_table_sheds_the_farthest_nodes() {
    let network = two_way(5, &[&[(0, 1, -70.0), (1, 2, -70.0), (2, 3, -70.0), (3, 4, -70.0)]]);
    let mut problem = Problem::new(&network, 0);
    // Node 1 sends three readings and receives two.
    (problem.traffic, problem.max_cells) = (Traffic::Raw, 5);
    let plan = plan(&problem, &Method::default()).unwrap();
    assert_eq!(
        plan.unreachable.iter().map(|lost| (lost.node, lost.reason)).collect::<Vec<_>>(),
        [(4, Reason::NoRoom)]
    );
}

#[test]
fn routes_avoid_costly_relays_and_links_on_one_channel() {
    let diamond = [(0, 1, -70.0), (0, 2, -70.0), (1, 3, -70.0), (2, 3, -70.0)];
    for (retries, avoided) in [(0, 1), (0, 2), (2, 1), (2, 2)] {
        let network = two_way(4, &[&diamond]);
        let mut problem = Problem::new(&network, 0);
        (problem.retries, problem.relay_costs) = (retries, [(avoided, 4.0)].into());
        assert_eq!(parent(&plan(&problem, &Method::default()).unwrap(), 3), Some(3 - avoided));

        let fewer: Vec<_> = diamond.into_iter().filter(|&(a, b, _)| (a, b) != (avoided, 3)).collect();
        let network = two_way(4, &[&diamond, &fewer]);
        (problem.network, problem.relay_costs) = (&network, Default::default());
        assert_eq!(parent(&plan(&problem, &Method::default()).unwrap(), 3), Some(3 - avoided));
    }
}

#[test]
fn retries_change_channel_where_they_can() {
    let network = two_way(3, &[&[(0, 1, -70.0), (0, 2, -70.0)], &[(0, 1, -70.0)]]);
    let mut problem = Problem::new(&network, 0);
    problem.retries = 2;
    let plan = plan(&problem, &Method::default()).unwrap();
    let channels = |node| {
        plan.cells.iter().filter(|cell| cell.from == node).map(|cell| cell.channel).collect::<Vec<_>>()
    };
    assert!([[11, 12, 11], [12, 11, 12]].iter().any(|turns| *channels(1) == *turns));
    assert_eq!(channels(2), [11, 11, 11]);
}

#[test]
fn a_given_tree_must_lead_to_the_sink_over_links_that_work() {
    let network = two_way(4, &[&[(0, 1, -70.0), (1, 2, -70.0), (2, 3, -70.0)]]);
    let with_tree = |links: &[(usize, usize)]| {
        let mut problem = Problem::new(&network, 0);
        problem.tree = Some(links.iter().map(|&(from, to)| Link { from, to }).collect());
        plan(&problem, &Method::default())
    };
    assert!(matches!(with_tree(&[(1, 0), (2, 3), (3, 2)]), Err(Error::BadTree { node: 2, .. })));
    assert!(matches!(with_tree(&[(1, 0), (0, 1)]), Err(Error::BadTree { node: 0, .. })));
    let weak = Error::Infeasible { links: vec![Link { from: 3, to: 1 }], cause: Infeasibility::TooWeak };
    assert_eq!(with_tree(&[(1, 0), (3, 1)]), Err(weak));
    assert_eq!(with_tree(&[(1, 0), (2, 1)]).unwrap().unreachable[0].reason, Reason::NotInTree);
}
