//! Bounds from the rule that a node takes part in one cell per slot.

use crate::route::Tree;
use crate::{Problem, Traffic};

/// A bound for this tree.
pub(crate) fn of_tree(problem: &Problem, tree: &Tree) -> u32 {
    let demands = tree.demands(problem);
    let busiest = (0..tree.nodes()).map(|node| tree.load(node, &demands)).max().unwrap_or(0);
    let chain = if problem.ordered { tree.ready_slots(&demands)[tree.sink] } else { 0 };
    busiest.max(chain).max(one_by_one(problem, demands.iter().sum()))
}

/// A bound for every tree of at most `max_hops` over this many senders with one cell each.
pub(crate) fn of_any_tree(problem: &Problem, senders: u32, max_hops: u32) -> u32 {
    debug_assert_eq!(problem.traffic, Traffic::Aggregate);
    // The sink has as many children as there are slots, and any other node one fewer. In an ordered
    // frame the nodes that still hold readings at most halve in each slot, which gives binomials.
    let most_nodes = |slots: u32| {
        let (slots, mut level, mut nodes) = (f64::from(slots), 1.0, 0.0);
        for hops in (0..max_hops.min(senders)).map(f64::from) {
            level *= if problem.ordered { (slots - hops) / (hops + 1.0) } else { slots - hops.min(1.0) };
            nodes += level.round();
            if nodes >= f64::from(senders) {
                break;
            }
        }
        nodes
    };
    let fewest = (0..senders).find(|&slots| most_nodes(slots) >= f64::from(senders)).unwrap_or(senders);
    fewest.max(one_by_one(problem, senders))
}

fn one_by_one(problem: &Problem, cells: u32) -> u32 {
    if problem.exclusive { cells.div_ceil(problem.network.channels.len() as u32) } else { 0 }
}
