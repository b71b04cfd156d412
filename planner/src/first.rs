//! The schedule that search starts from: first fit on the best of several trees.

use std::cmp::Reverse;

use rayon::prelude::*;

use crate::model::Model;
use crate::planning::Budget;
use crate::route::{self, Balance, Graph, Tree};
use crate::schedule::{self, Pins, Slotframe};
use crate::{Error, Method};

/// One way to make a tree.
struct Recipe {
    /// The share with which [`route::split`] builds it. With `None` it starts with the fewest hops.
    share: Option<f64>,
    /// As in [`Balance`].
    crowding: f64,
    thrift: f64,
    /// Whether it trades length for hops below the length that is enough. Annealing only estimates the
    /// length, so such a tree can turn out too long, and others must stand by that are as short as can be.
    settles: bool,
}

/// Halves are best if nothing interferes. Interference delays the subtrees, and then smaller ones are.
/// No recipe wins on every network. The lowest effort tries the first four.
const RECIPES: [Recipe; 6] = [
    Recipe { share: None, crowding: 0.3, thrift: 0.25, settles: true },
    Recipe { share: Some(0.35), crowding: 0.4, thrift: 0.05, settles: true },
    Recipe { share: Some(0.5), crowding: 1.5, thrift: 0.05, settles: false },
    Recipe { share: Some(0.42), crowding: 0.7, thrift: 0.02, settles: false },
    Recipe { share: None, crowding: 1.5, thrift: 0.15, settles: true },
    Recipe { share: None, crowding: 2.0, thrift: 0.02, settles: true },
];

/// First fit on `tree` if there is no graph to choose from. Otherwise `tree` has the fewest hops.
pub(crate) fn schedule<'a>(
    model: &'a Model<'a>,
    graph: Option<&Graph>,
    tree: &Tree,
    method: &Method,
    budget: Budget,
) -> Result<Slotframe<'a>, Error> {
    let first_fit = |tree: Tree| {
        let mut slotframe = empty(model, tree, graph)?;
        schedule::hardest_first(&mut slotframe);
        Ok(slotframe)
    };
    let senders: Vec<_> = tree.links().iter().map(|link| link.from).collect();
    let Some(graph) = graph.filter(|_| !senders.is_empty()) else { return first_fit(tree.clone()) };
    let attempt = |index: u64| {
        let Recipe { share, crowding, thrift, settles } = RECIPES[index as usize % RECIPES.len()];
        let settings = Balance {
            crowding,
            thrift,
            enough_slots: if settles { method.enough_slots } else { 0 },
            work: budget.balance,
            seed: method.seed.wrapping_add(index << 32),
        };
        let start = share.map_or_else(|| tree.clone(), |share| route::split(model, graph, tree, share));
        first_fit(route::balance(model, graph, start, &senders, settings))
    };
    let rank = |slotframe: &Slotframe| {
        let (routed, relaying) = (slotframe.tree.links().len(), relaying(model, &slotframe.tree));
        (Reverse(routed), slotframe.slots().max(method.enough_slots), relaying)
    };
    // Of equals the earlier stays, so the threads do not decide. Losers are freed as they come.
    let better = |a: Slotframe<'a>, b: Slotframe<'a>| Ok(std::cmp::min_by_key(a, b, rank));
    let best = (0..budget.trees).into_par_iter().map(attempt).try_reduce_with(better);
    best.unwrap_or_else(|| first_fit(tree.clone()))
}

/// The costs of the relays on all routes, in thousandths. Where every relay costs the same, it counts hops.
fn relaying(model: &Model, tree: &Tree) -> u64 {
    let relays = tree.links().into_iter().flat_map(|link| tree.path(link.to));
    (1000.0 * relays.map(|relay| model.problem.relay_cost(relay)).sum::<f64>()) as u64
}

/// A slotframe with no slots for `tree`, which is first brought within the limits on relaying and on cells.
pub(crate) fn empty<'a>(
    model: &'a Model<'a>,
    mut tree: Tree,
    graph: Option<&Graph>,
) -> Result<Slotframe<'a>, Error> {
    route::keep_limits(model, graph, &mut tree)?;
    let routes = schedule::routes(model, &tree, graph, &Pins::new(model, &tree));
    Ok(Slotframe::new(model, tree, routes))
}
