//! Proved lower bounds on the length of a slotframe. They hold whatever the powers.
//!
//! Every test of whether links can send together errs towards yes, which can only weaken a bound.

mod any_tree;
mod cliques;
mod columns;
pub(crate) mod degree;
mod exhaustive;
mod pairs;
mod pricing;
mod sets;

pub(crate) use any_tree::of_any_tree;
use pairs::Links;

use crate::model::Model;
use crate::route::{Graph, Tree};
use crate::{Bound, Link, Problem};

/// Links, each with its number of cells.
pub(crate) fn demands(problem: &Problem, tree: &Tree) -> Vec<(Link, u32)> {
    let demands = tree.demands(problem);
    tree.links().into_iter().map(|link| (link, demands[link.from])).collect()
}

/// A plan's `lower_bound_any_tree`. It ignores the hop limit that the planner sets itself.
pub(crate) fn published(problem: &Problem, graph: &Graph, tree: &Tree) -> u32 {
    of_any_tree(problem, graph, tree, problem.max_hops.unwrap_or(u32::MAX))
}

/// Raises a `known` bound, at most to `slots`, which is the length of a schedule that exists.
pub(crate) fn improve(
    problem: &Problem,
    demands: &[(Link, u32)],
    known: u32,
    slots: u32,
    kind: Bound,
    work: u64,
) -> u32 {
    if kind == Bound::Degrees || known >= slots || problem.exclusive {
        return known;
    }
    let model = Model::relaxed(problem);
    let links = Links::new(&model, demands);
    // A slot offers one group on each channel, so a need for so many groups is a need for slots.
    let channels = model.channels() as u32;
    let clique = cliques::heaviest(&links, slots * channels);
    let known = known.max(clique.iter().map(|&link| links.demands[link]).sum::<u32>().div_ceil(channels));
    if kind == Bound::Cliques || known >= slots {
        return known;
    }
    columns::prove(&links, clique, known, slots, work)
}
