//! Mends the tree in force, changing as few parents as it can.

use super::{Edge, Graph, RelayRoom, Tree};
use crate::model::Model;
use crate::{Link, Problem};

/// In hops: ten children that a parent has already weigh as much as one more relay.
const CHILD_COST: f64 = 0.1;
/// In hops, for each unit of [`Edge::weakness`]: a detour is better than a link that has only one channel.
const WEAKNESS_COST: f64 = 8.0;

/// A tree over all nodes that can be reached, which keeps those of `previous` links that still serve.
pub(crate) fn mend(model: &Model, graph: &Graph, previous: impl Iterator<Item = Link>) -> Tree {
    let mut tree = Tree::new(model.nodes(), model.problem.sink);
    let mut planned = vec![false; model.nodes()];
    for link in previous {
        planned[link.from] = true;
        let free = link.from != tree.sink && tree.parent(link.from).is_none() && graph.reaches(link.from);
        let serves = || graph.ways_up(model, link.from).any(|edge| edge.to == link.to);
        if free && serves() && tree.path(link.to).all(|above| above != link.from) {
            tree.set_parent(link.from, Some(link.to));
        }
    }
    let mut nearest_first: Vec<_> = (0..model.nodes()).filter(|&node| graph.reaches(node)).collect();
    nearest_first.sort_by_key(|&node| graph.hops[node]);
    // Orphans go first, since their subtrees come along for free.
    for forced in [false, true] {
        let mut readings = tree.readings(model.problem);
        for &node in &nearest_first[1..] {
            let depth = tree.parent(node).and_then(|parent| tree.depth_under(node, parent));
            if depth.is_some_and(|depth| depth <= graph.max_hops) || !forced && tree.parent(node).is_some() {
                continue;
            }
            // A new node joins only where there is room, so that it never pushes out an old one.
            let is_new = !planned[node] && tree.children(node).is_empty();
            match best_parent(model, graph, &tree, &readings, node) {
                Some((_, false)) if is_new => {}
                Some((parent, _)) => {
                    tree.set_parent(node, Some(parent));
                    let added = readings_below(model.problem, &tree, node);
                    readings[node] = 0;
                    tree.path(node).for_each(|above| readings[above] += added);
                }
                None if forced => {
                    let mut rewired = tree.clone();
                    take_fewest_hops(model, graph, &mut rewired, node);
                    if !is_new || excess_cells(model.problem, &rewired) == 0 {
                        (readings, tree) = (rewired.readings(model.problem), rewired);
                    }
                }
                None => {}
            }
        }
    }
    let depths = tree.depths();
    for (node, _) in depths.iter().enumerate().filter(|(_, depth)| !(1..=graph.max_hops).contains(depth)) {
        tree.set_parent(node, None);
    }
    relieve(model, graph, &mut tree);
    tree
}

/// The parent with a route that keeps the subtree within the hop limit if any does, has room for
/// it, keeps the margin and the relay limit, and is then the best in hops, load and link quality.
/// Also says whether it has room.
fn best_parent(
    model: &Model,
    graph: &Graph,
    tree: &Tree,
    readings: &[u32],
    node: usize,
) -> Option<(usize, bool)> {
    let (problem, height, size) =
        (model.problem, tree.height(node), readings_below(model.problem, tree, node));
    let has_room = |parent: usize| {
        let mut child = node;
        tree.path(parent).all(|above| {
            let cells =
                |from: usize, to: usize, more: u32| problem.demand(Link { from, to }, readings[from] + more);
            let others = tree.children(above).iter().filter(|&&other| other != child);
            let received =
                others.map(|&other| cells(other, above, 0)).sum::<u32>() + cells(child, above, size);
            child = above;
            received + tree.parent(above).map_or(0, |to| cells(above, to, size)) <= problem.cell_limit(above)
        })
    };
    let (relay_room, nodes) = (RelayRoom::new(problem, tree), tree.subtree(node).len() as u32);
    let rank = |edge: &Edge| {
        let depth = tree.depth_under(node, edge.to).filter(|&depth| depth <= graph.max_hops)?;
        let is_last_resort = edge.eased || !relay_room.admits(tree, node, nodes, edge.to);
        let cost = parent_cost(model, tree, edge);
        Some(((!has_room(edge.to), depth + height > graph.max_hops, is_last_resort), cost, edge.to))
    };
    let best =
        graph.ways_up(model, node).filter_map(rank).min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map(|((full, ..), _, parent)| (parent, !full))
}

/// What speaks against a parent, in hops: its relays, the children that it has already or its becoming a relay, and a
/// weak link.
pub(super) fn parent_cost(model: &Model, tree: &Tree, edge: &Edge) -> f64 {
    let relaying: f64 = tree.path(edge.to).map(|above| model.problem.relay_cost(above)).sum();
    let children = match tree.children(edge.to).len() {
        0 => {
            let readings = model.problem.relay_overhead / f64::from(model.problem.load_of(edge.to).max(1));
            (readings * model.problem.relay_cost(edge.to)).min(1.0)
        }
        // Where relays are dear, no crowd is worth a further hop.
        count if model.problem.relay_overhead > 0.0 => (CHILD_COST * count as f64).min(0.9),
        count => CHILD_COST * count as f64,
    };
    relaying + children + WEAKNESS_COST * edge.weakness(model.channels())
}

/// The readings of `top` and all below it, whether or not it has a route.
fn readings_below(problem: &Problem, tree: &Tree, top: usize) -> u32 {
    tree.subtree(top).into_iter().map(|node| problem.load_of(node)).sum()
}

/// Puts `node` on a shortest route, rewiring upwards until that meets a route which is short enough.
fn take_fewest_hops(model: &Model, graph: &Graph, tree: &mut Tree, node: usize) {
    let (mut chain, mut top) = (Vec::new(), node);
    while let Some(parent) = graph.nearer(model, top) {
        chain.push((top, parent));
        let clear = tree.path(parent).all(|above| chain.iter().all(|&(moved, _)| moved != above));
        if clear
            && tree
                .depth_under(top, parent)
                .is_some_and(|depth| depth + chain.len() as u32 - 1 <= graph.max_hops)
        {
            break;
        }
        top = parent;
    }
    chain.into_iter().rev().for_each(|(child, parent)| tree.set_parent(child, Some(parent)));
}

/// Moves children away from nodes that have more cells than they can hold, where others have room.
fn relieve(model: &Model, graph: &Graph, tree: &mut Tree) {
    let problem = model.problem;
    let mut demands = tree.demands(problem);
    for node in tree.subtree(tree.sink) {
        for child in tree.children(node).to_vec() {
            if tree.load(node, &demands) <= problem.cell_limit(node) {
                break;
            }
            let mut other = tree.clone();
            other.set_parent(child, None);
            let Some((parent, _)) = best_parent(model, graph, &other, &other.readings(model.problem), child)
            else {
                continue;
            };
            other.set_parent(child, Some(parent));
            if other.height(other.sink) <= graph.max_hops
                && excess_cells(problem, &other) < excess_cells(problem, tree)
            {
                (demands, *tree) = (other.demands(problem), other);
            }
        }
    }
}

fn excess_cells(problem: &Problem, tree: &Tree) -> u32 {
    let demands = tree.demands(problem);
    (0..tree.nodes()).map(|node| tree.load(node, &demands).saturating_sub(problem.cell_limit(node))).sum()
}
