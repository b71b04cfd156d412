//! A bound on the slotframe of every tree over the same nodes, from counting cells.
//!
//! It lets any link have the fewest retries, any node make the most readings, and nothing interfere.

use crate::Problem;
use crate::route::{Graph, Tree};

/// The traffic, with every doubt settled in favour of a short slotframe.
struct Counts {
    senders: u64,
    readings: u64,
    /// The most readings that one node makes.
    own: u64,
    per_frame: u64,
    retries: u64,
    max_hops: u32,
}

/// A bound for every tree in `graph` that routes the nodes of `tree` within `max_hops`.
pub(crate) fn of_any_tree(problem: &Problem, graph: &Graph, tree: &Tree, max_hops: u32) -> u32 {
    let senders: Vec<_> = tree.links().iter().map(|link| link.from).collect();
    let loads = || senders.iter().map(|&node| u64::from(problem.load_of(node)));
    let hops = || senders.iter().map(|&node| u64::from(graph.hops[node].unwrap_or(1)));
    let counts = Counts {
        senders: senders.len() as u64,
        readings: loads().sum(),
        own: loads().max().unwrap_or(0),
        per_frame: u64::from(problem.readings_per_frame()),
        retries: u64::from(problem.link_retries.values().fold(problem.retries, |a, &b| a.min(b))),
        max_hops,
    };
    let neighbours = hops().filter(|&hops| hops == 1).count() as u64;
    let mut bound = counts.at_the_sink(neighbours);
    if problem.ordered {
        // One heavy node makes all count as heavy, so lighter traffic can give the higher bound.
        let light = Counts { readings: loads().filter(|&load| load > 0).count() as u64, own: 1, ..counts };
        let merged = Counts { readings: counts.senders, per_frame: u64::from(u32::MAX), ..light };
        let farthest = hops().max().unwrap_or(0) * counts.cells(0);
        bound =
            [&counts, &light, &merged].map(Counts::in_order).into_iter().fold(bound.max(farthest), u64::max);
    } else {
        bound = bound.max(counts.by_fan_out());
    }
    if problem.exclusive {
        let carried: u64 = loads().zip(hops()).map(|(load, hops)| load * hops).sum();
        let cells = carried.div_ceil(counts.per_frame).max(counts.senders) + counts.senders * counts.retries;
        bound = bound.max(cells.div_ceil(problem.network.channels.len() as u64));
    }
    u32::try_from(bound).unwrap_or(u32::MAX)
}

impl Counts {
    fn cells(&self, readings: u64) -> u64 {
        readings.div_ceil(self.per_frame).max(1) + self.retries
    }

    /// Many children cost the sink their retries, and few leave one of them much to hear and to send.
    fn at_the_sink(&self, neighbours: u64) -> u64 {
        let with = |children: u64| {
            let heard = self.readings.div_ceil(self.per_frame).max(children) + children * self.retries;
            let most = self.readings.div_ceil(children);
            let relayed = if most > self.own { self.cells(most - self.own) } else { 0 };
            heard.max(self.cells(most) + relayed)
        };
        (1..=neighbours).map(with).min().unwrap_or(0)
    }

    /// The sink has as many children as its slots hold links, and any other node one fewer.
    fn by_fan_out(&self) -> u64 {
        let reaches_all = |links: u64| {
            let levels = std::iter::successors(Some(links), |level| Some(level.saturating_mul(links - 1)));
            let levels = levels.take(self.senders.min(self.max_hops.into()) as usize);
            levels.fold(0, u64::saturating_add) >= self.senders
        };
        (1..=self.senders).find(|&links| reaches_all(links)).unwrap_or(0) * self.cells(0)
    }

    /// The first slot by which the sink can have heard all readings, if each node hears before it sends.
    fn in_order(&self) -> u64 {
        // A depth of this many doublings is never what limits a tree, so one table serves all levels.
        const DEEP: u32 = 32;
        let levels = if self.max_hops < DEEP { self.max_hops } else { 0 };
        let mut heard = if levels == 0 { self.most_heard(None) } else { Vec::new() };
        for _ in 0..levels {
            heard = self.most_heard(Some(&heard));
        }
        heard.len() as u64 - 1
    }

    /// For each number of slots, the most readings that a node can have heard, until that is all of them.
    /// `below` is the same for its children: empty for leaves, and `None` if they can do as much as it can.
    ///
    /// The last child takes some cells, and both it and the node have the slots before those to gather in.
    /// More cells help for as long as the child can fill them, since no slot is worth more than a full frame.
    fn most_heard(&self, below: Option<&[u64]>) -> Vec<u64> {
        let (mut heard, mut frames) = (vec![0], 1);
        while heard[heard.len() - 1] < self.readings {
            let slots = heard.len() as u64;
            // What the node has heard before, and what the child has to send.
            let gathered = |frames: u64| {
                let before = slots.checked_sub(frames + self.retries)? as usize;
                let below = below.unwrap_or(&heard);
                Some((heard[before], self.own + below.get(before).or(below.last()).unwrap_or(&0)))
            };
            while gathered(frames + 1).is_some_and(|(_, held)| held >= (frames + 1) * self.per_frame) {
                frames += 1;
            }
            let total = |frames: u64| {
                gathered(frames).map_or(0, |(had, held)| had + held.min(frames * self.per_frame))
            };
            heard.push(total(frames).max(total(frames + 1)));
        }
        heard
    }
}
