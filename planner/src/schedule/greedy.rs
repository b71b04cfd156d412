//! First fit: the paper's Algorithm 3, and the start of every search.
//!
//! Giving each link in turn its first slot that works fills the slots exactly as filling one slot
//! after another does, since a slot's choice depends only on the links before it in the order.

use std::cmp::Reverse;
use std::sync::Arc;

use super::frame::Frame;
use super::group::Bench;
use crate::model::Hop;
use crate::{Solver, power};

/// Algorithm 3: fewest hops first, ties in the order of the given tree or else of the nodes.
pub(crate) fn paper(frame: &mut Frame, solver: Solver) {
    let depths = frame.tree.depths();
    let mut order: Vec<_> = match &frame.model.problem.tree {
        Some(links) => links.iter().map(|link| link.from).collect(),
        None => (0..depths.len()).collect(),
    };
    order.sort_by_key(|&node| depths[node]);
    first_fit(frame, &order, solver, false);
}

/// The links that hold up the most go first: those on the longest chain, or at the busiest node.
pub(crate) fn hardest_first(frame: &mut Frame) {
    let (tree, demands) = (&frame.tree, &frame.demands);
    let mut links = tree.links();
    if frame.model.problem.ordered {
        // A parent's key is never under its child's, and the sort is stable, so parents stay first.
        let ready = tree.ready_slots(demands);
        links.sort_by_key(|link| Reverse(ready[link.from]));
    } else {
        let loads: Vec<_> = (0..tree.nodes()).map(|node| tree.load(node, demands)).collect();
        links.sort_by_key(|link| Reverse((loads[link.from].max(loads[link.to]), loads[link.from])));
    }
    first_fit(frame, &links.iter().map(|link| link.from).collect::<Vec<_>>(), Solver::Fast, true);
}

/// An ordered frame is built from the sink outwards, so backwards in time, and then turned around.
/// With `spread`, a cell takes the best channel of its slot and not the first.
fn first_fit(frame: &mut Frame, order: &[usize], solver: Solver, spread: bool) {
    let (model, routes) = (frame.model, Arc::clone(&frame.routes));
    let mut bench = Bench::new(model);
    for &node in order.iter().filter(|&&node| !routes[node].is_empty()) {
        let route = &routes[node][frame.chosen(node)];
        let after_parent = frame.sends(route.parent).last().filter(|_| model.problem.ordered);
        let mut slot = after_parent.map_or(0, |cell| cell.slot + 1);
        let mut hops: Vec<_> = route.hops.iter().collect();
        while frame.missing[node] > 0 {
            if slot == frame.slots() {
                frame.add_slot();
            }
            if frame.booking(route.parent, slot).is_none() {
                if spread {
                    let recent = || frame.sends(node).iter().rev().take(route.hops.len() - 1);
                    let used = |hop: &Hop| recent().any(|cell| cell.channel as usize == hop.channel);
                    hops.sort_by_key(|hop| {
                        (
                            used(hop),
                            frame.group(slot, hop.channel).len(),
                            Reverse(hop.beams[0].gain.to_bits()),
                        )
                    });
                }
                for hop in &hops {
                    let allowed = frame.is_open(route, hop, slot)
                        && (solver == Solver::Fast || lp_admits(frame, hop, slot));
                    if allowed && frame.try_book(&mut bench, hop, slot) {
                        break;
                    }
                }
            }
            slot += 1;
        }
    }
    if model.problem.ordered {
        frame.reverse();
    }
}

fn lp_admits(frame: &Frame, hop: &Hop, slot: u32) -> bool {
    let group = frame.group(slot, hop.channel);
    let hops: Vec<_> = (0..group.len()).map(|member| group.hop(member)).chain([*hop]).collect();
    group.len() == 0 || power::lp_admits(frame.model, &hops)
}
