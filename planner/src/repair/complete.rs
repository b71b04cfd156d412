//! Books the cells that a repair could not keep, disturbing as few of the kept ones as it can.

use std::collections::BTreeSet;

use super::SEVERAL;
use crate::bound::degree;
use crate::model::Hop;
use crate::plan::groups;
use crate::power::Placed;
use crate::schedule::{self, Bench, Ejector, Slotframe};
use crate::{Cell, Link};

/// Work for making room for each missing cell, before the slotframe grows instead.
const WORK_PER_CELL: u64 = 400_000;
/// How many cells of others may move or change power for each missing one.
const CHANGES_PER_CELL: usize = 6;
/// What each slot of delay adds to a place's friction. It is small, so that it decides only between similar places.
const LATE_SLOT_COST: f64 = 0.05;

/// Books the missing cells: in free places, else by moving a few others, else in a longer slotframe.
pub(super) fn complete<'a>(mut slotframe: Slotframe<'a>, old: &[Cell], max_hops: u32) -> Slotframe<'a> {
    let mut bench = Bench::new(slotframe.model);
    let mut deepest_first: Vec<_> = slotframe.tree.links().iter().rev().map(|link| link.from).collect();
    if slotframe.model.problem.ordered {
        // Children still come before their parents, and siblings in the order that serves them best.
        let ready = slotframe.tree.ready_slots(&slotframe.demands);
        deepest_first.sort_by_key(|&node| ready[node]);
    }
    let newcomers = deepest_first.iter().filter(|&&node| slotframe.sends(node).is_empty()).count();
    let former = Former { cells: old, shared: groups(old).len() < old.len() };
    for &node in &deepest_first {
        while slotframe.missing[node] > 0 && book_quietly(&mut slotframe, &mut bench, node, &former) {}
    }
    let missing = slotframe.missing.iter().sum::<u32>() as usize;
    if missing == 0 {
        return slotframe;
    }
    let before: BTreeSet<_> = slotframe.placed().iter().map(setting).collect();
    let is_modest = |slotframe: &Slotframe| {
        let changed = slotframe.placed().iter().filter(|cell| !before.contains(&setting(cell))).count();
        changed <= (1 + CHANGES_PER_CELL) * missing
    };
    let (old_slots, work) = (slotframe.slots(), WORK_PER_CELL * missing as u64);
    let least = degree::of_tree(slotframe.model.problem, &slotframe.tree);
    // With single cells, displacing can change the tree, and so its bound.
    if least <= old_slots || schedule::single_cells(slotframe.model) {
        let mut ejector = Ejector::new(slotframe.clone(), max_hops, 0, 0);
        if ejector.complete(work) && is_modest(&ejector.slotframe) {
            return ejector.slotframe;
        }
    }
    for &node in &deepest_first {
        while slotframe.missing[node] > 0 {
            if !book_quietly(&mut slotframe, &mut bench, node, &former) {
                make_room(&mut slotframe, &mut bench, node);
            }
        }
    }
    if newcomers < SEVERAL {
        return slotframe;
    }
    // Many links that were booked one by one leave gaps. Dropping the last slot renumbers no other cell.
    let mut ejector = Ejector::new(slotframe.clone(), max_hops, 0, 0);
    while slotframe.slots() > least.max(old_slots) {
        ejector.slotframe.drop_slot(slotframe.slots() - 1);
        ejector.restart();
        if !ejector.complete(work) || !is_modest(&ejector.slotframe) {
            break;
        }
        slotframe.clone_from(&ejector.slotframe);
    }
    slotframe
}

/// All that a mote must be told about a cell.
fn setting(cell: &Placed) -> (Link, u32, usize, [u64; 2]) {
    (cell.hop.link(), cell.slot, cell.hop.channel, cell.hop.beams.map(|beam| beam.floor.to_bits()))
}

/// The plan that is being repaired.
struct Former<'a> {
    cells: &'a [Cell],
    /// Whether any two of its cells have the same slot and channel.
    shared: bool,
}

/// Books a cell of `node` where it raises the fewest powers of others, best of all where one was.
/// A plan that shared no slot and channel stays so while there is room.
fn book_quietly(slotframe: &mut Slotframe, bench: &mut Bench, node: usize, former: &Former) -> bool {
    let (route, channels) = (slotframe.route(node), &slotframe.model.problem.network.channels);
    let was: Vec<_> =
        former.cells.iter().filter(|cell| cell.from == node).map(|cell| (cell.slot, cell.channel)).collect();
    let mut best: Option<(_, u32, Hop)> = None;
    let window = slotframe.window(node, route.parent);
    for (slot, hop) in window.clone().flat_map(|slot| route.hops.iter().map(move |hop| (slot, hop))) {
        let group = slotframe.group(slot, hop.channel);
        if slotframe.is_open(route, hop, slot)
            && bench.fits(group, hop)
            && bench.raised(group) <= CHANGES_PER_CELL
        {
            // An early slot leaves room for the link's further cells and for those of its parent.
            let lateness = if slotframe.model.problem.ordered { f64::from(slot - window.start) } else { 0.0 };
            let moved = !was.contains(&(slot, channels[hop.channel].number));
            let starts_sharing = !former.shared && group.len() > 0;
            let cost = (
                starts_sharing,
                bench.raised(group),
                moved,
                bench.friction(group) + LATE_SLOT_COST * lateness,
            );
            if best.is_none_or(|(least, ..)| cost < least) {
                best = Some((cost, slot, *hop));
            }
        }
    }
    best.is_some_and(|(_, slot, hop)| slotframe.try_book(bench, &hop, slot))
}

/// Widens the window of `node`: by cancelling its parent's first cell if that is in the way, else by a slot.
fn make_room(slotframe: &mut Slotframe, bench: &mut Bench, node: usize) {
    let parent = slotframe.route(node).parent;
    let in_the_way = slotframe.sends(parent).first().copied().filter(|_| slotframe.model.problem.ordered);
    match in_the_way {
        Some(cell) => slotframe.cancel(bench, cell),
        None => slotframe.add_slot(),
    }
}
