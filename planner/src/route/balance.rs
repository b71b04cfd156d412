//! Anneals a tree towards a short slotframe, few hops, light relays and sound links, without scheduling it.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Edge, Graph, Tree};
use crate::model::Model;
use crate::units::linear;

/// A node over the relay limit outweighs what one node can do for the length, but not a full table.
const EXCESS_NODE_COST: f64 = 0.05;

/// How to anneal.
#[derive(Clone, Copy)]
pub(crate) struct Balance {
    /// Slots expected for each link that the average link blocks.
    pub(crate) crowding: f64,
    /// The share by which the slotframe may grow if that halves the hops.
    pub(crate) thrift: f64,
    pub(crate) enough_slots: u32,
    /// Nodes to visit, per node of the tree.
    pub(crate) work: f64,
    pub(crate) seed: u64,
}

/// What one node adds to the cost, given its subtree.
#[derive(Clone, Copy, Default)]
struct Share {
    nodes: u32,
    readings: u32,
    cells: u32,
    height: u32,
    /// `exp(slot / softness)` of the slot by which it has heard its children, summed over the ways
    /// in which that can be held up, so that every path counts and not only the longest.
    ready: f64,
    sums: Sums,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    /// Exact, because it ranges over more than floating point can add and take away.
    load_pow6: u128,
    cells: f64,
    excess_cells: f64,
    /// Squared, so that an excess which cannot be avoided is shared out.
    excess_nodes_pow2: f64,
    relaying: f64,
    relaying_pow3: f64,
    blocking: f64,
    weakness: f64,
}

impl Sums {
    fn replace(&mut self, old: &Self, new: &Self) {
        self.load_pow6 = self.load_pow6 + new.load_pow6 - old.load_pow6;
        self.excess_cells += new.excess_cells - old.excess_cells;
        self.cells += new.cells - old.cells;
        self.excess_nodes_pow2 += new.excess_nodes_pow2 - old.excess_nodes_pow2;
        self.relaying += new.relaying - old.relaying;
        self.relaying_pow3 += new.relaying_pow3 - old.relaying_pow3;
        self.blocking += new.blocking - old.blocking;
        self.weakness += new.weakness - old.weakness;
    }
}

struct Annealer<'a> {
    model: &'a Model<'a>,
    graph: &'a Graph,
    settings: Balance,
    tree: Tree,
    /// The weakness of each node's link, and the number of links that it blocks.
    links: Vec<(f64, f64)>,
    shares: Vec<Share>,
    sums: Sums,
    /// The shares that the last move changed, as they were.
    undo: Vec<(usize, Share)>,
    children: Vec<(f64, u32)>,
    softness: f64,
    fewest_hops: f64,
    visits: f64,
}

/// Anneals the parents of the nodes `movable`. They must have a route in `tree`, which must lie in `graph`.
pub(crate) fn balance(
    model: &Model,
    graph: &Graph,
    tree: Tree,
    movable: &[usize],
    settings: Balance,
) -> Tree {
    let ways_of = |&node: &usize| {
        // A shorter slotframe is no reason to take a link that lacks the margin.
        let has_choice = graph.ways_up(model, node).any(|edge| !edge.eased);
        graph.ways_up(model, node).filter(|edge| !(edge.eased && has_choice)).collect()
    };
    let ways: Vec<Vec<_>> = movable.iter().map(ways_of).collect();
    let mut annealer = Annealer::new(model, graph, tree, settings);
    let mut rng = Pcg64Mcg::seed_from_u64(settings.seed);
    const STAGES: i32 = 16;
    let (nodes, links) = (movable.len() as f64, annealer.tree.links().len() as f64);
    for stage in 0..STAGES {
        annealer.restart();
        let temperature = 0.15 / links * 0.75f64.powi(stage);
        let mut cost = annealer.cost();
        while annealer.visits < settings.work * nodes / f64::from(STAGES) {
            let pick = rng.random_range(0..movable.len());
            // Strong links are tried more often than weak ones.
            let edge = ways[pick][(ways[pick].len() as f64 * rng.random::<f64>().powi(2)) as usize];
            let limit = cost - temperature * rng.random::<f64>().ln();
            cost = annealer.try_move(movable[pick], edge, limit).unwrap_or(cost);
        }
    }
    annealer.tree
}

impl<'a> Annealer<'a> {
    fn new(model: &'a Model<'a>, graph: &'a Graph, tree: Tree, settings: Balance) -> Self {
        let reached = (0..model.nodes()).filter(|&node| graph.reaches(node));
        let hops_of_readings =
            |node: usize| Some(f64::from(graph.hops[node]?) * f64::from(model.problem.load_of(node)));
        let mut annealer = Self {
            model,
            graph,
            settings,
            tree,
            links: vec![(0.0, 0.0); model.nodes()],
            shares: vec![Share::default(); model.nodes()],
            sums: Sums::default(),
            undo: Vec::new(),
            children: Vec::new(),
            softness: 1.0,
            fewest_hops: reached.filter_map(hops_of_readings).sum::<f64>().max(1.0),
            visits: 0.0,
        };
        for link in annealer.tree.links() {
            let edge = graph.edges[link.from].iter().find(|edge| edge.to == link.to);
            annealer.links[link.from] = edge.map_or((0.0, 0.0), |edge| annealer.judge(edge));
        }
        annealer
    }

    /// Fits the softness to the present slotframe and sums everything afresh.
    fn restart(&mut self) {
        let ready = self.tree.ready_slots(&self.tree.demands(self.model.problem))[self.tree.sink];
        self.softness = (f64::from(ready) / 30.0).max(0.5);
        self.shares.fill(Share::default());
        self.sums = Sums::default();
        self.tree.subtree(self.tree.sink).into_iter().rev().for_each(|node| self.update(node));
        self.visits = 0.0;
    }

    /// A link blocks those senders that its receiver hears nearly as well, or better.
    fn judge(&self, edge: &Edge) -> (f64, f64) {
        let limits = self.model.problem.thresholds;
        let rival = edge.spare / linear(limits.min_sinr_db + limits.margin_db) as f32;
        let blocked = self.graph.edges[edge.to].partition_point(|other| other.spare > rival);
        (edge.weakness(self.model.channels()), blocked as f64)
    }

    /// Moves `node` along `edge` if that keeps the cost within `limit`, and returns the new cost.
    fn try_move(&mut self, node: usize, edge: &Edge, limit: f64) -> Option<f64> {
        self.visits += 1.0;
        let old = self.tree.parent(node).filter(|&old| old != edge.to)?;
        self.tree
            .depth_under(node, edge.to)
            .filter(|depth| depth + self.shares[node].height <= self.graph.max_hops)?;
        let (old_link, old_sums) = (self.links[node], self.sums);
        self.links[node] = self.judge(edge);
        self.tree.set_parent(node, Some(edge.to));
        self.undo.clear();
        // Shared ancestors are updated once, on the second way up.
        let shared = self.tree.path(old).count().min(self.tree.path(edge.to).count());
        let aligned = |from: usize| self.tree.path(from).skip(self.tree.path(from).count() - shared);
        let fork = aligned(old).zip(aligned(edge.to)).find(|(a, b)| a == b).map(|(fork, _)| fork);
        for (start, end) in [(old, fork), (node, None)] {
            let mut next = Some(start);
            while let Some(above) = next.filter(|_| next != end) {
                self.update(above);
                next = self.tree.parent(above);
            }
        }
        let cost = self.cost();
        if cost <= limit {
            return Some(cost);
        }
        self.tree.set_parent(node, Some(old));
        (self.links[node], self.sums) = (old_link, old_sums);
        self.undo.drain(..).rev().for_each(|(changed, share)| self.shares[changed] = share);
        None
    }

    fn update(&mut self, node: usize) {
        let problem = self.model.problem;
        let own = problem.load_of(node);
        let mut share = Share { nodes: 1, readings: own, ready: 1.0, ..Share::default() };
        let mut load = 0;
        self.children.clear();
        for child in self.tree.children(node).iter().map(|&child| &self.shares[child]) {
            share.nodes += child.nodes;
            share.readings += child.readings;
            share.height = share.height.max(child.height + 1);
            load += child.cells;
            self.children.extend(problem.ordered.then_some((child.ready, child.cells)));
        }
        if !self.children.is_empty() {
            self.children.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let after = |free: f64, &(ready, cells): &(f64, u32)| {
                (free + ready) * (f64::from(cells) / self.softness).exp()
            };
            share.ready = self.children.iter().fold(0.0, after);
        }
        share.cells = self.tree.link(node).map_or(0, |link| problem.demand(link, share.readings));
        load += share.cells;
        let relay_cost = problem.relay_cost(node).min(1e3);
        let relaying = relay_cost * f64::from(share.readings - own);
        let is_mote = usize::from(node != self.tree.sink);
        let excess_nodes = is_mote * (share.nodes as usize).saturating_sub(problem.most_in_subtree());
        share.sums = Sums {
            load_pow6: u128::from(load.min(1 << 18)).pow(6),
            excess_cells: f64::from(load.saturating_sub(problem.cell_limit(node))),
            cells: f64::from(share.cells),
            excess_nodes_pow2: (excess_nodes as f64).powi(2),
            relaying: relaying + if share.nodes > 1 { relay_cost * problem.relay_overhead } else { 0.0 },
            relaying_pow3: relaying.powi(3),
            blocking: self.links[node].1 * f64::from(share.cells),
            weakness: self.links[node].0,
        };
        self.sums.replace(&self.shares[node].sums, &share.sums);
        self.undo.push((node, std::mem::replace(&mut self.shares[node], share)));
        self.visits += 1.0 + 0.1 * self.tree.children(node).len() as f64;
    }

    /// In units of the logarithm of the slotframe's length, so that 0.01 is worth 1% of it.
    fn cost(&self) -> f64 {
        let (problem, sums, root) = (self.model.problem, &self.sums, &self.shares[self.tree.sink]);
        let (links, channels) = (f64::from(root.nodes - 1), self.model.channels() as f64);
        let busiest = if problem.ordered {
            self.softness * root.ready.ln()
        } else {
            (sums.load_pow6 as f64).powf(1.0 / 6.0)
        };
        let slotframe = if problem.exclusive {
            // Either limit can bind, and near their crossing both must count.
            (busiest.powi(6) + (sums.cells / channels).powi(6)).powf(1.0 / 6.0)
        } else {
            busiest + self.settings.crowding * sums.blocking / (links * channels)
        };
        slotframe.max(f64::from(self.settings.enough_slots)).ln()
            + self.settings.thrift * sums.relaying / self.fewest_hops
            // Starting from `links`, the first relays of a star are no dearer than later ones.
            + self.settings.thrift / 10.0 * (links + sums.relaying_pow3.max(0.0)).ln()
            + sums.weakness / links
            + EXCESS_NODE_COST * sums.excess_nodes_pow2.max(0.0).sqrt()
            + sums.excess_cells
    }
}
