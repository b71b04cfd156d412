//! Chooses, checks and mends the routing tree.

mod balance;
mod graph;
mod mend;
mod split;
mod spread;
mod tree;

pub(crate) use balance::{Balance, balance};
pub(crate) use graph::{Edge, Graph};
pub(crate) use mend::mend;
pub(crate) use split::split;
pub(crate) use spread::{RelayRoom, spread};
pub(crate) use tree::Tree;

use crate::model::Model;
use crate::{Error, Infeasibility, Link, Problem, Reason, Unreachable};

/// The most cells in a plan.
pub const MAX_CELLS: usize = 500_000;

/// The tree of these links, if it is one, leads to the sink, and all its links work.
pub(crate) fn given_tree(model: &Model, links: &[Link]) -> Result<Tree, Error> {
    let problem = model.problem;
    let bad = |node: usize, problem: &str| Err(Error::BadTree { node, problem: problem.into() });
    let mut tree = Tree::new(model.nodes(), problem.sink);
    for link in links {
        problem.network.has_node(link.from.max(link.to))?;
        match tree.parent(link.from) {
            _ if link.from == problem.sink => return bad(link.from, "is the sink, but has a parent"),
            Some(parent) if parent != link.to => return bad(link.from, "has two parents"),
            _ => tree.set_parent(link.from, Some(link.to)),
        }
    }
    let depths = tree.depths();
    for link in links {
        match (depths[link.from], problem.max_hops) {
            (0, _) => return bad(link.from, "has no path to the sink"),
            (hops, Some(limit)) if hops > limit => {
                return bad(link.from, &format!("is {hops} hops from the sink, over the limit of {limit}"));
            }
            _ => {}
        }
    }
    let weak: Vec<_> = tree
        .links()
        .into_iter()
        .filter(|&link| (0..model.channels()).all(|channel| model.hop(link, channel).is_none()))
        .collect();
    if weak.is_empty() {
        Ok(tree)
    } else {
        Err(Error::Infeasible { links: weak, cause: Infeasibility::TooWeak })
    }
}

/// Brings `tree` within the limit on cells. The limit on relaying is kept as far as `graph` allows.
pub(crate) fn keep_limits(model: &Model, graph: Option<&Graph>, tree: &mut Tree) -> Result<(), Error> {
    shed(model.problem, tree)?;
    if graph.is_some_and(|graph| spread(model, graph, tree)) {
        // Longer routes can have more cells in all.
        shed(model.problem, tree)?;
    }
    Ok(())
}

/// Drops the farthest leaves until no node has more cells than it can hold.
fn shed(problem: &Problem, tree: &mut Tree) -> Result<(), Error> {
    let (mut readings, mut demands) = (tree.readings(problem), tree.demands(problem));
    for node in tree.subtree(tree.sink).into_iter().rev() {
        if tree.load(node, &demands) <= problem.cell_limit(node) {
            continue;
        }
        let mut below = tree.subtree(node);
        while tree.load(node, &demands) > problem.cell_limit(node) {
            let Some(leaf) = below.pop() else { break };
            for link in tree.path(leaf).filter_map(|above| tree.link(above)) {
                readings[link.from] -= problem.load_of(leaf);
                demands[link.from] = problem.demand(link, readings[link.from]);
            }
            demands[leaf] = 0;
            tree.set_parent(leaf, None);
        }
    }
    let cells: u64 = demands.iter().map(|&cells| u64::from(cells)).sum();
    if cells > MAX_CELLS as u64 {
        let remedy = "pack or aggregate the readings, or use fewer retries";
        return Err(Error::Invalid(format!(
            "the plan would have {cells} cells, over the limit of {MAX_CELLS}; {remedy}"
        )));
    }
    Ok(())
}

/// The nodes that `tree` leaves out. There is a graph unless the tree was given.
pub(crate) fn unreachable(model: &Model, graph: Option<&Graph>, tree: &Tree) -> Vec<Unreachable> {
    let given: std::collections::BTreeSet<_> =
        model.problem.tree.iter().flatten().map(|link| link.from).collect();
    let reason = |node| match graph {
        Some(graph) => graph.reason(model, node),
        None if given.contains(&node) => Reason::NoRoom,
        None => Reason::NotInTree,
    };
    let left_out = (0..model.nodes()).filter(|&node| node != tree.sink && tree.parent(node).is_none());
    left_out.map(|node| Unreachable { node, reason: reason(node) }).collect()
}
