//! The rules about the tree and its traffic.

use std::collections::BTreeSet;

use super::relays::relay_faults;
use super::{Fault, FaultKind, Faults, TOLERANCE_DB};
use crate::units::decibels;
use crate::{Link, Plan, Problem};

/// All nodes and channels of the plan must exist.
pub(super) fn route_faults(problem: &Problem, plan: &Plan) -> Vec<Fault> {
    let (nodes, cells) = (problem.network.nodes(), &plan.cells);
    let mut faults = Faults::default();
    let (mut sends, mut load) = (vec![Vec::new(); nodes], vec![0; nodes]);
    for (index, cell) in cells.iter().enumerate() {
        sends[cell.from].push(index);
        load[cell.from] += 1;
        load[cell.to] += 1;
    }
    sends.iter_mut().for_each(|own| own.sort_by_key(|&index| cells[index].slot));
    let parents: Vec<_> = sends.iter().map(|own| own.first().map(|&index| cells[index].to)).collect();
    let routes = follow_routes(problem, parents);
    let Routes { hops, readings, .. } = &routes;
    let tree = problem.tree.as_ref().map(|tree| tree.iter().collect::<BTreeSet<_>>());
    let listed: BTreeSet<_> = plan.unreachable.iter().map(|lost| lost.node).collect();

    for (node, own) in sends.iter().enumerate() {
        let fits = load[node] <= problem.cell_limit(node);
        faults.unless(fits, None, FaultKind::TooManyCells { node, cells: load[node] });
        let Some(&first) = own.first() else {
            faults.unless(node == problem.sink || listed.contains(&node), None, FaultKind::Unplanned(node));
            continue;
        };
        let link = cells[first].link();
        let parent_starts = sends[link.to].first().map_or(u32::MAX, |&index| cells[index].slot);
        for &index in own {
            faults.unless(hops[node].is_some() && cells[index].to == link.to, index, FaultKind::NoPath);
            faults.unless(
                !problem.ordered || cells[index].slot < parent_starts,
                index,
                FaultKind::OutOfOrder,
            );
        }
        if let (Some(hops), Some(limit)) = (hops[node], problem.max_hops) {
            faults.unless(hops <= limit, first, FaultKind::TooManyHops(hops));
        }
        if let Some(tree) = &tree {
            faults.unless(tree.contains(&link), first, FaultKind::NotInTree);
        } else {
            faults.unless(
                channels_that_work(problem, link, true, TOLERANCE_DB) > 0,
                first,
                FaultKind::OneWay,
            );
            faults.unless(problem.relay_cost(link.to).is_finite(), first, FaultKind::RelayIsLeaf);
        }
        let (has, needs) = (own.len() as u32, problem.demand(link, readings[node]));
        faults.unless(has >= needs, first, FaultKind::TooFewCells { has, needs });
        let retries = problem.retries_of(link) as usize;
        if retries > 0 && channels_that_work(problem, link, problem.acks, 0.0) > 1 {
            for pair in own.windows(2).rev().take(retries) {
                let moved = cells[pair[0]].channel != cells[pair[1]].channel;
                faults.unless(moved, pair[1], FaultKind::RetryOnSameChannel);
            }
        }
    }
    if tree.is_none() {
        relay_faults(problem, &routes, &load, &mut faults);
    }
    faults.0
}

/// Where the cells lead, node by node.
pub(super) struct Routes {
    pub(super) parents: Vec<Option<usize>>,
    /// The hops to the sink, if the node gets there.
    pub(super) hops: Vec<Option<u32>>,
    /// The readings that it sends, and the other nodes that send through it.
    readings: Vec<u32>,
    pub(super) beneath: Vec<u32>,
}

fn follow_routes(problem: &Problem, parents: Vec<Option<usize>>) -> Routes {
    let sink = problem.sink;
    let (mut hops, mut readings) = (vec![None; parents.len()], vec![0u32; parents.len()]);
    let mut beneath = vec![0; parents.len()];
    for start in (0..parents.len()).filter(|&node| node != sink) {
        let mut node = start;
        for count in 1..=parents.len() as u32 {
            let Some(parent) = parents[node] else { break };
            // A cycle counts its readings over and over.
            readings[node] = readings[node].saturating_add(problem.load_of(start));
            beneath[parent] += 1;
            if parent == sink {
                hops[start] = Some(count);
                break;
            }
            node = parent;
        }
    }
    Routes { parents, hops, readings, beneath }
}

/// On how many channels the link works alone at full power.
pub(super) fn channels_that_work(problem: &Problem, link: Link, both_ways: bool, tolerance_db: f64) -> usize {
    let (network, limits) = (problem.network, problem.thresholds);
    let top = |node: usize, on: usize| {
        network.ladders[node].top_under(problem.cap_dbm(node, on), problem.continuous)
    };
    let working = network.channels.iter().enumerate().filter(|&(on, channel)| {
        let works = |tx: usize, rx: usize| {
            let needed = limits.min_rssi_dbm.max(decibels(channel.noise_mw[rx]) + limits.min_sinr_db);
            channel.gains.from.measured(tx, rx).is_some_and(|gain| {
                decibels(gain * top(tx, on)) >= needed + problem.margin_db(link) - tolerance_db
            })
        };
        !channel.bars(link.from, link.to)
            && works(link.from, link.to)
            && (!both_ways || works(link.to, link.from))
    });
    working.count()
}
