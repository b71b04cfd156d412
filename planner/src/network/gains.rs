//! One channel's linear gains, stored by sender and by receiver.

/// Up to this many nodes, a full matrix is small enough to keep however few pairs are heard.
const ALWAYS_DENSE: usize = 512;

/// The gains between each node and the others, in one direction.
#[derive(Debug, PartialEq)]
pub(crate) struct Rows {
    starts: Vec<usize>,
    peers: Vec<u32>,
    gains: Vec<f64>,
    /// Every pair, heard or not. Kept only by sender, and not for a large, sparse network.
    matrix: Vec<f64>,
    /// If there is no matrix: for each node a Bloom filter of its peers, which spares most searches.
    filters: Vec<[u64; 32]>,
    pub(crate) unheard: f64,
}

impl Rows {
    /// Each node's peers must come in rising order.
    fn new(
        nodes: usize,
        pairs: impl Iterator<Item = (u32, u32, f64)> + Clone,
        unheard: f64,
        dense: bool,
    ) -> Self {
        let mut starts = vec![0; nodes + 1];
        pairs.clone().for_each(|(node, ..)| starts[node as usize + 1] += 1);
        (0..nodes).for_each(|node| starts[node + 1] += starts[node]);
        let count = starts[nodes];

        let mut matrix = vec![unheard; if dense { nodes * nodes } else { 0 }];
        let mut filters = vec![[0; 32]; if dense { 0 } else { nodes }];
        let (mut peers, mut gains, mut next) = (vec![0; count], vec![0.0; count], starts.clone());
        for (node, peer, gain) in pairs {
            let at = &mut next[node as usize];
            (peers[*at], gains[*at]) = (peer, gain);
            *at += 1;
            if dense {
                matrix[node as usize * nodes + peer as usize] = gain;
            } else {
                let (word, bit) = filter_place(peer);
                filters[node as usize][word] |= bit;
            }
        }
        Self { starts, peers, gains, matrix, filters, unheard }
    }

    pub(crate) fn nodes(&self) -> usize {
        self.starts.len() - 1
    }

    /// The measured peers of `node` in rising order, and their gains.
    pub(crate) fn heard(&self, node: usize) -> (&[u32], &[f64]) {
        let range = self.starts[node]..self.starts[node + 1];
        (&self.peers[range.clone()], &self.gains[range])
    }

    /// The gain to every node, if the full matrix is kept.
    pub(crate) fn full(&self, node: usize) -> Option<&[f64]> {
        let nodes = self.nodes();
        self.matrix.get(node * nodes..(node + 1) * nodes)
    }

    pub(crate) fn measured(&self, node: usize, peer: usize) -> Option<f64> {
        if let Some(gain) = self.full(node).map(|row| row[peer]).filter(|&gain| gain != self.unheard) {
            return Some(gain);
        }
        let (peers, gains) = self.heard(node);
        peers.binary_search(&(peer as u32)).ok().map(|at| gains[at])
    }

    /// The gain with which a pair interferes, measured or assumed.
    pub(crate) fn get(&self, node: usize, peer: usize) -> f64 {
        match self.full(node) {
            Some(row) => row[peer],
            None => self.searched(node, peer as u32),
        }
    }

    /// As `get`, if there is no full matrix.
    #[inline]
    pub(crate) fn searched(&self, node: usize, peer: u32) -> f64 {
        let (word, bit) = filter_place(peer);
        if self.filters[node][word] & bit == 0 {
            self.unheard
        } else {
            self.measured(node, peer as usize).unwrap_or(self.unheard)
        }
    }
}

fn filter_place(peer: u32) -> (usize, u64) {
    let hash = peer.wrapping_mul(0x9e37_79b9) >> 21;
    ((hash / 64) as usize, 1 << (hash % 64))
}

#[derive(Debug, PartialEq)]
pub(crate) struct Gains {
    pub(crate) from: Rows,
    pub(crate) into: Rows,
}

impl Gains {
    /// `pairs` are sorted, distinct (sender, receiver, linear gain).
    pub(super) fn new(nodes: usize, pairs: &[(u32, u32, f64)], unheard: f64) -> Self {
        let dense = nodes <= ALWAYS_DENSE || nodes * nodes <= 3 * pairs.len();
        Self {
            from: Rows::new(nodes, pairs.iter().copied(), unheard, dense),
            into: Rows::new(nodes, pairs.iter().map(|&(from, to, gain)| (to, from, gain)), unheard, false),
        }
    }

    /// The gains from `senders` to one receiver, measured or assumed.
    pub(crate) fn towards(
        &self,
        rx: usize,
        senders: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = f64> {
        let (matrix, nodes) = (&self.from.matrix[..], self.from.nodes());
        senders.map(move |tx| {
            matrix.get(tx * nodes + rx).copied().unwrap_or_else(|| self.into.searched(rx, tx as u32))
        })
    }

    pub(crate) fn is_dense(&self) -> bool {
        !self.from.matrix.is_empty()
    }
}
