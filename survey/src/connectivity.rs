//! Who hears whom: the best place for a sink, and whether links were measured both ways.

use crate::Survey;
use crate::survey::Node;

/// The gain at which a 0 dBm sender is heard well by any of the radios.
pub(crate) const USABLE_DB: f64 = -85.0;

impl Survey {
    /// The node with the most two-way links of -85 dB or better, in the largest group that such links join.
    ///
    /// Ties go to the node with the most gain over all its links, and then to the first id in text order.
    pub fn best_connected(&self) -> usize {
        let count = self.names().len();
        let mut groups = Groups::new(count);
        let (mut usable, mut strength) = (vec![0_usize; count], vec![0_i64; count]);
        for (&channel, links) in &self.layers {
            for link in links {
                let two_way =
                    link.db >= USABLE_DB && self.reverse_db(channel, link).is_some_and(|db| db >= USABLE_DB);
                let fails = |src, dst| self.undelivered.contains(&(channel, src, dst));
                if two_way && !fails(link.src, link.dst) && !fails(link.dst, link.src) {
                    groups.join(link.src, link.dst);
                    usable[usize::from(link.src)] += 1;
                }
                // Whole hundredths of a dB, so that the sum does not depend on the order of the rows.
                let above_silence = ((link.db + 120.0).max(1.0) * 100.0).round() as i64;
                strength[usize::from(link.src)] += above_silence;
                strength[usize::from(link.dst)] += above_silence;
            }
        }
        let rank = |&node: &usize| {
            (groups.size(node as Node), usable[node], strength[node], std::cmp::Reverse(&self.names()[node]))
        };
        (0..count).max_by_key(rank).unwrap_or(0)
    }

    /// Whether most pairs of nodes that were heard at all were heard in one direction only.
    pub fn is_mostly_one_directional(&self) -> bool {
        let mut pairs: Vec<_> = self.layers.values().flatten().map(|link| link.pair()).collect();
        pairs.sort();
        pairs.dedup();
        let one_way = pairs.iter().filter(|&&(src, dst)| pairs.binary_search(&(dst, src)).is_err()).count();
        one_way > (pairs.len() - one_way) / 2
    }
}

/// Disjoint sets of nodes, joined by size, which keeps every path to a root under log2(n) steps.
pub(crate) struct Groups {
    parent: Vec<usize>,
    size: Vec<usize>,
}

impl Groups {
    pub(crate) fn new(count: usize) -> Self {
        Self { parent: (0..count).collect(), size: vec![1; count] }
    }

    fn root(&self, node: Node) -> usize {
        let mut node = usize::from(node);
        while self.parent[node] != node {
            node = self.parent[node];
        }
        node
    }

    fn size(&self, node: Node) -> usize {
        self.size[self.root(node)]
    }

    /// Returns whether the two were apart.
    pub(crate) fn join(&mut self, a: Node, b: Node) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        if a != b {
            let (small, large) = if self.size[a] < self.size[b] { (a, b) } else { (b, a) };
            self.parent[small] = large;
            self.size[large] += self.size[small];
        }
        a != b
    }
}
