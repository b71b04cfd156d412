//! The links that can be routes, and the fewest hops over them.

use super::Tree;
use crate::model::{Minimums, Model};
use crate::{Link, Reason};

/// With no limit given, chosen routes may always have this many hops.
const USUAL_HOPS: u32 = 8;
/// A link without the margin loses frames all the time, which is worse than a detour of several hops.
const EASED_WEAKNESS: f64 = 4.0;

/// A link that works in both directions, on at least one channel.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub(crate) to: usize,
    pub(crate) channels: u32,
    /// The weaker direction's signal at full power over what it needs, averaged over all channels.
    pub(crate) spare: f32,
    /// Whether it works only thanks to a negative margin.
    pub(crate) eased: bool,
}

pub(crate) struct Graph {
    /// Each node's edges, the strongest first.
    pub(crate) edges: Vec<Vec<Edge>>,
    /// Each node's fewest hops, whatever the limit.
    pub(crate) hops: Vec<Option<u32>>,
    pub(crate) max_hops: u32,
}

impl Graph {
    pub(crate) fn new(model: &Model) -> Self {
        let (problem, nodes) = (model.problem, model.nodes());
        let mut found = vec![Edge { to: 0, channels: 0, spare: 0.0, eased: false }; nodes];
        let edges: Vec<_> = (0..nodes).map(|node| edges_from(model, node, &mut found)).collect();
        let mut senders = vec![Vec::new(); nodes];
        for (node, edges) in edges.iter().enumerate() {
            edges.iter().for_each(|edge| senders[edge.to].push(node as u32));
        }
        let (mut hops, mut queue) =
            (vec![None; nodes], std::collections::VecDeque::from([(problem.sink, 0)]));
        hops[problem.sink] = Some(0);
        while let Some((node, count)) = queue.pop_front() {
            for sender in senders[node].iter().map(|&sender| sender as usize) {
                if hops[sender].is_none() {
                    hops[sender] = Some(count + 1);
                    queue.extend(problem.relay_cost(sender).is_finite().then_some((sender, count + 1)));
                }
            }
        }
        let farthest: u32 = hops.iter().flatten().copied().max().unwrap_or(0);
        let max_hops = problem.max_hops.unwrap_or(USUAL_HOPS.max(farthest + farthest.div_ceil(2)));
        Self { edges, hops, max_hops }
    }

    pub(crate) fn reaches(&self, node: usize) -> bool {
        self.hops[node].is_some_and(|hops| hops <= self.max_hops)
    }

    /// The edges of `node` that lead to a possible parent.
    pub(crate) fn ways_up(&self, model: &Model, node: usize) -> impl Iterator<Item = &Edge> {
        let relays = |to: usize| self.hops[to].is_some_and(|hops| hops < self.max_hops);
        self.edges[node]
            .iter()
            .filter(move |edge| relays(edge.to) && model.problem.relay_cost(edge.to).is_finite())
    }

    /// The best parent one hop nearer the sink: with the margin, on several channels, then the strongest.
    pub(crate) fn nearer(&self, model: &Model, node: usize) -> Option<usize> {
        let nearer = self.ways_up(model, node).filter(|edge| self.hops[edge.to] < self.hops[node]);
        nearer.min_by_key(|edge| (edge.eased, edge.channels < 2)).map(|edge| edge.to)
    }

    pub(crate) fn fewest_hops_tree(&self, model: &Model) -> Tree {
        let mut tree = Tree::new(model.nodes(), model.problem.sink);
        for node in (0..model.nodes()).filter(|&node| self.reaches(node)) {
            tree.set_parent(node, self.nearer(model, node));
        }
        tree
    }

    /// Why a node was left out of the tree.
    pub(crate) fn reason(&self, model: &Model, node: usize) -> Reason {
        let channels = &model.problem.network.channels;
        let one_way = |on: usize, tx: usize, rx: usize| {
            let channel = &channels[on];
            let needed = |gain| model.minimums(Link { from: tx, to: rx }).power(gain, channel.noise_mw[rx]);
            channel.gains.from.measured(tx, rx).is_some_and(|gain| needed(gain) <= model.top(tx, on))
                && channels.iter().all(|channel| channel.gains.from.measured(rx, tx).is_none())
        };
        let mut peers = channels.iter().enumerate().flat_map(|(on, channel)| {
            let peers = [&channel.gains.from, &channel.gains.into].map(|rows| rows.heard(node).0);
            peers.into_iter().flatten().map(move |&peer| (on, peer as usize))
        });
        let (edges, unheard) = (&self.edges[node], peers.clone().next().is_none());
        let would_help = |peer: usize| edges.is_empty() || self.reaches(peer);
        match self.hops[node] {
            Some(hops) if hops > self.max_hops => Reason::TooFar(hops),
            Some(_) => Reason::NoRoom,
            None if unheard => Reason::Unheard,
            None if edges.iter().any(|edge| self.hops[edge.to].is_some()) => Reason::NoRelay,
            None if peers.clone().any(|(on, peer)| would_help(peer) && channels[on].bars(node, peer)) => {
                Reason::Barred
            }
            None if peers.any(|(on, peer)| {
                would_help(peer) && (one_way(on, node, peer) || one_way(on, peer, node))
            }) =>
            {
                Reason::OneWay
            }
            None if edges.is_empty() => Reason::TooWeak,
            None => Reason::CutOff,
        }
    }
}

/// `found` is scratch space with no channels counted, and is left so.
fn edges_from(model: &Model, node: usize, found: &mut [Edge]) -> Vec<Edge> {
    let mut peers = Vec::new();
    for (on, channel) in model.problem.network.channels.iter().enumerate() {
        let ((out, forward), (back, backward)) =
            (channel.gains.from.heard(node), channel.gains.into.heard(node));
        let mut at = 0;
        for (&peer, &gain) in out.iter().zip(forward) {
            at += back[at..].iter().take_while(|&&other| other < peer).count();
            if back.get(at) != Some(&peer) || channel.bars(node, peer as usize) {
                continue;
            }
            let (to, minimums) = (peer as usize, model.minimums(Link { from: node, to: peer as usize }));
            let spare_over = |minimums: Minimums| {
                let one_way = |tx: usize, rx: usize, gain: f64| {
                    model.top(tx, on) / minimums.power(gain, channel.noise_mw[rx])
                };
                one_way(node, to, gain).min(one_way(to, node, backward[at]))
            };
            let spare = spare_over(minimums);
            if spare >= 1.0 {
                // A negative margin admits a link, but does not make it any stronger.
                let spare = spare.min(spare_over(model.common));
                if found[to].channels == 0 {
                    found[to] = Edge { to, channels: 0, spare: 0.0, eased: true };
                    peers.push(to);
                }
                found[to].eased &= spare < 1.0;
                found[to].channels += 1;
                found[to].spare += spare.min(1e30) as f32 / model.channels() as f32;
            }
        }
    }
    let mut edges: Vec<_> = peers.iter().map(|&peer| found[peer]).collect();
    peers.iter().for_each(|&peer| found[peer].channels = 0);
    edges.sort_by(|a, b| b.spare.total_cmp(&a.spare));
    edges
}

impl Edge {
    /// What the link lacks, from 0 up: above all the margin, then channels, then strength.
    pub(crate) fn weakness(&self, channels: usize) -> f64 {
        let lone = if self.channels == 1 && channels > 1 { 0.7 } else { 0.0 };
        let missing = 1.0 - f64::from(self.channels) / channels as f64;
        let eased = if self.eased { EASED_WEAKNESS } else { 0.0 };
        eased + lone + 0.3 * missing + 0.15 * (1.0 - f64::from(self.spare).log10()).clamp(0.0, 1.0)
    }
}
