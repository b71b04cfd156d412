//! What each receiver gets, computed straight from the definition of the SINR.

use std::collections::HashMap;

use crate::network::{Channel, Gains};
use crate::plan::groups;
use crate::units::{SAME_LEVEL_DB, decibels, linear};
use crate::{Cell, Network};

/// One transmission as its receiver gets it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reception {
    /// The strength of the signal. Minus infinity if the pair has no measured gain.
    pub rssi_dbm: f64,
    /// The signal over noise and interference, not capped.
    pub sinr_db: f64,
}

/// How well a cell works.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// The data at the cell's receiver.
    pub data: Reception,
    /// The acknowledgement at the cell's sender, if there is one.
    pub ack: Option<Reception>,
}

const NOTHING: Reception = Reception { rssi_dbm: f64::NEG_INFINITY, sinr_db: f64::NEG_INFINITY };

/// The quality of each cell under the gains of `network`, when all cells send.
///
/// A cell with a node or a channel that the network lacks receives nothing and disturbs nothing.
pub fn evaluate(network: &Network, cells: &[Cell]) -> Vec<Quality> {
    let data = receptions(network, cells, |cell| Some(Sent::data(cell)));
    let acks = receptions(network, cells, |cell| {
        cell.ack_power_dbm.map(|dbm| Sent { tx: cell.to, rx: cell.from, dbm, dbm_to_others: dbm })
    });
    let quality =
        |((data, ack), cell): ((_, _), &Cell)| Quality { data, ack: cell.ack_power_dbm.map(|_| ack) };
    data.into_iter().zip(acks).zip(cells).map(quality).collect()
}

/// The SINR of each cell at its own power while all others use their whole headroom.
pub(crate) fn worst_sinr_db(network: &Network, cells: &[Cell]) -> Vec<f64> {
    let raised = |cell: &Cell| {
        let levels = &network.ladders.get(cell.from)?.dbm;
        let above = levels.iter().filter(|&&level| level > cell.power_dbm + SAME_LEVEL_DB);
        let top = above.take(usize::from(cell.headroom)).last();
        Some(Sent { dbm_to_others: *top.unwrap_or(&cell.power_dbm), ..Sent::data(cell) })
    };
    receptions(network, cells, raised).iter().map(|reception| reception.sinr_db).collect()
}

#[derive(Clone, Copy)]
struct Sent {
    tx: usize,
    rx: usize,
    dbm: f64,
    dbm_to_others: f64,
}

impl Sent {
    fn data(cell: &Cell) -> Self {
        Self { tx: cell.from, rx: cell.to, dbm: cell.power_dbm, dbm_to_others: cell.power_dbm }
    }
}

fn receptions(network: &Network, cells: &[Cell], sent: impl Fn(&Cell) -> Option<Sent>) -> Vec<Reception> {
    let mut result = vec![NOTHING; cells.len()];
    for group in groups(cells) {
        let Some(channel) = network.channel(cells[group[0]].channel) else { continue };
        let known = group.iter().filter_map(|&index| Some((index, sent(&cells[index])?)));
        let known: Vec<_> = known.filter(|(_, sent)| sent.tx.max(sent.rx) < network.nodes()).collect();
        let air = Air::new(&network.channels[channel], known.iter().map(|(_, sent)| sent));
        known.iter().for_each(|(index, sent)| result[*index] = air.receive(sent));
    }
    result
}

/// Everything that is sent at once on one channel.
struct Air<'a> {
    channel: &'a Channel,
    senders: Vec<(usize, f64)>,
    by_node: HashMap<usize, f64>,
    total_mw: f64,
}

impl<'a> Air<'a> {
    /// With more senders than this, it is quicker to go through what a receiver hears.
    const FEW: usize = 100;

    fn new<'s>(channel: &'a Channel, sent: impl Iterator<Item = &'s Sent>) -> Self {
        let senders: Vec<_> = sent.map(|sent| (sent.tx, linear(sent.dbm_to_others))).collect();
        let by_node =
            if senders.len() > Self::FEW { senders.iter().copied().collect() } else { HashMap::new() };
        Self { channel, total_mw: senders.iter().map(|(_, mw)| mw).sum(), senders, by_node }
    }

    fn receive(&self, sent: &Sent) -> Reception {
        let Gains { from, into } = &*self.channel.gains;
        let Some(gain) = from.measured(sent.tx, sent.rx) else { return NOTHING };
        let interference: f64 = if self.senders.len() <= Self::FEW {
            let others = self.senders.iter().filter(|(tx, _)| *tx != sent.tx);
            others.map(|&(tx, mw)| mw * from.get(tx, sent.rx)).sum()
        } else {
            let (peers, gains) = into.heard(sent.rx);
            let others = peers.iter().zip(gains).filter(|(tx, _)| **tx as usize != sent.tx);
            let excess = others
                .filter_map(|(&tx, gain)| Some(self.by_node.get(&(tx as usize))? * (gain - into.unheard)));
            excess.sum::<f64>() + into.unheard * (self.total_mw - linear(sent.dbm_to_others))
        };
        let rssi_dbm = sent.dbm + decibels(gain);
        Reception { rssi_dbm, sinr_db: rssi_dbm - decibels(self.channel.noise_mw[sent.rx] + interference) }
    }
}
