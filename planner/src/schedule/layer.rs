//! Beams that are sent at once, at the least powers that work, updated as beams come and go.
//!
//! Each member's noise and interference is kept as a running sum in flat arrays. A [`Trial`] changes
//! a copy of the sums, so that a failed one costs nothing to undo.

use super::tight::Tight;
use crate::model::Beam;
use crate::network::{Gains, Rows};

/// From this many members on, a layer of a sparse network finds them through an index by node.
const INDEXED: usize = 96;

#[derive(Clone, Default)]
pub(crate) struct Layer {
    pub(super) tx: Vec<u32>,
    pub(super) rx: Vec<u32>,
    pub(super) beams: Vec<Beam>,
    pub(super) ratio: Vec<f64>,
    pub(super) power: Vec<f64>,
    /// Noise and interference at each receiver.
    pub(super) heard: Vec<f64>,
    /// The same if every sender were at its floor.
    pub(super) quiet: Vec<f64>,
    /// Empty unless powers are continuous.
    pub(super) tight: Tight,
    /// For each node the member that it last belonged to, which may be out of date.
    index: Vec<u16>,
}

impl Layer {
    pub(crate) fn len(&self) -> usize {
        self.tx.len()
    }

    /// The gain from `tx` to each member's receiver.
    pub(super) fn gains_from(&self, gains: &Gains, tx: u32, result: &mut Vec<f64>) {
        result.clear();
        if let Some(row) = gains.from.full(tx as usize) {
            result.extend(self.rx.iter().map(|&rx| row[rx as usize]));
        } else {
            result.resize(self.len(), 0.0);
            self.add_sparse(&gains.from, tx, &self.rx, 1.0, result);
        }
    }

    /// The gain from each member's sender to `rx`.
    pub(super) fn gains_into(&self, gains: &Gains, rx: u32, result: &mut Vec<f64>) {
        result.clear();
        if gains.is_dense() {
            result.extend(gains.towards(rx as usize, self.tx.iter().map(|&tx| tx as usize)));
        } else {
            result.resize(self.len(), 0.0);
            self.add_sparse(&gains.into, rx, &self.tx, 1.0, result);
        }
    }

    /// Adds what `power` more from a member's sender brings to each other member's entry of `sums`.
    pub(super) fn spread(&self, gains: &Gains, member: usize, power: f64, sums: &mut [f64]) {
        let (own, tx) = (sums[member], self.tx[member]);
        if let Some(row) = gains.from.full(tx as usize) {
            sums.iter_mut().zip(&self.rx).for_each(|(sum, &rx)| *sum += power * row[rx as usize]);
        } else {
            self.add_sparse(&gains.from, tx, &self.rx, power, sums);
        }
        sums[member] = own;
    }

    fn add_sparse(&self, rows: &Rows, node: u32, peers: &[u32], scale: f64, sums: &mut [f64]) {
        if self.index.is_empty() {
            return sums
                .iter_mut()
                .zip(peers)
                .for_each(|(sum, &peer)| *sum += scale * rows.searched(node as usize, peer));
        }
        if rows.unheard > 0.0 {
            sums.iter_mut().for_each(|sum| *sum += scale * rows.unheard);
        }
        let (heard, gains) = rows.heard(node as usize);
        for (peer, gain) in heard.iter().zip(gains) {
            let member = usize::from(self.index[*peer as usize]);
            if peers.get(member) == Some(peer) {
                sums[member] += scale * (gain - rows.unheard);
            }
        }
    }

    /// The work of one gather or spread, in units of one member of a dense layer.
    pub(super) fn pass_work(&self, gains: &Gains, node: u32) -> u64 {
        let members = self.len();
        let work = match gains.is_dense() {
            true => members,
            false if self.index.is_empty() => 4 * members,
            false => members / 4 + 2 * gains.from.heard(node as usize).0.len(),
        };
        8 + work as u64
    }

    /// Appends a beam whose effect on `heard` and `quiet` of the others is already counted.
    pub(super) fn push(&mut self, gains: &Gains, beam: Beam, power: f64, heard: f64, quiet: f64) {
        self.tx.push(beam.tx);
        self.rx.push(beam.rx);
        self.beams.push(beam);
        self.ratio.push(beam.ratio);
        self.power.push(power);
        self.heard.push(heard);
        self.quiet.push(quiet);
        if self.index.is_empty() && self.len() >= INDEXED && !gains.is_dense() {
            self.index = vec![u16::MAX; gains.from.nodes()];
            (0..self.len()).for_each(|member| self.note(member));
        }
        self.note(self.len() - 1);
    }

    /// Drops a member whose effect on the others is already taken out. The last takes its place.
    pub(super) fn swap_remove(&mut self, member: usize) {
        self.tx.swap_remove(member);
        self.rx.swap_remove(member);
        self.beams.swap_remove(member);
        for values in [&mut self.ratio, &mut self.power, &mut self.heard, &mut self.quiet] {
            values.swap_remove(member);
        }
        if member < self.len() {
            self.note(member);
            let last = self.len();
            self.tight.members.iter_mut().filter(|moved| **moved == last).for_each(|moved| *moved = member);
        }
    }

    fn note(&mut self, member: usize) {
        if !self.index.is_empty() {
            self.index[self.tx[member] as usize] = member as u16;
            self.index[self.rx[member] as usize] = member as u16;
        }
    }
}
