//! A power problem: senders, and one SINR row for each of their transmissions.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::model::{Beam, Model};
use crate::network::Ladder;

pub(super) struct Sender<'a> {
    pub(super) ladder: &'a Ladder,
    pub(super) floor: f64,
    pub(super) ceiling: f64,
    /// The rows that it sends.
    pub(super) rows: Vec<usize>,
    /// The rows that it disturbs, each with the gain over that row's own gain.
    pub(super) victims: Vec<(usize, f64)>,
}

/// Divided by its own gain, so that its SINR is `power / load`.
pub(super) struct Row {
    pub(super) sender: usize,
    pub(super) min_sinr: f64,
    pub(super) noise: f64,
    /// The senders that disturb it.
    pub(super) sources: Vec<(usize, f64)>,
}

impl Row {
    /// Noise and interference, over the row's gain.
    pub(super) fn load(&self, powers: &[f64]) -> f64 {
        self.noise + self.sources.iter().map(|&(source, share)| share * powers[source]).sum::<f64>()
    }

    pub(super) fn sinr(&self, powers: &[f64]) -> f64 {
        powers[self.sender] / self.load(powers)
    }
}

/// Beams that are sent at once, and the index of their channel.
pub(super) type Together = (usize, Vec<Beam>);

/// Rows come in the order of the beams that they were made from.
pub(super) struct System<'a> {
    pub(super) senders: Vec<Sender<'a>>,
    pub(super) rows: Vec<Row>,
}

impl<'a> System<'a> {
    /// A node that sends in several of the groups has one power for them all.
    pub(super) fn new(model: &Model, ladders: &'a [Arc<Ladder>], groups: &[Together]) -> Self {
        let mut system = Self { senders: Vec::new(), rows: Vec::new() };
        let mut sender_of = BTreeMap::new();
        for (channel, beams) in groups {
            let first = system.rows.len();
            for beam in beams {
                let sender = *sender_of.entry(beam.tx).or_insert(system.senders.len());
                system.add_row(sender, &ladders[beam.tx as usize], beam, beams.len().min(32));
            }
            let on_channel = &model.problem.network.channels[*channel].gains;
            let sparse = on_channel.into.unheard == 0.0 && !on_channel.is_dense();
            let position: HashMap<_, _> =
                if sparse { beams.iter().map(|beam| beam.tx).zip(0..).collect() } else { HashMap::new() };
            for (own, beam) in beams.iter().enumerate() {
                let mut couple = |other: usize, gain: f64| {
                    if other != own && gain > 0.0 {
                        system.couple(system.rows[first + other].sender, first + own, gain / beam.gain);
                    }
                };
                let (peers, gains) = on_channel.into.heard(beam.rx as usize);
                if sparse && peers.len() < 4 * beams.len() {
                    let heard =
                        peers.iter().zip(gains).filter_map(|(tx, &gain)| Some((*position.get(tx)?, gain)));
                    heard.for_each(|(other, gain)| couple(other, gain));
                } else {
                    let gains =
                        on_channel.towards(beam.rx as usize, beams.iter().map(|other| other.tx as usize));
                    gains.enumerate().for_each(|(other, gain)| couple(other, gain));
                }
            }
        }
        system
    }

    fn add_row(&mut self, sender: usize, ladder: &'a Ladder, beam: &Beam, peers: usize) {
        if sender == self.senders.len() {
            let (rows, victims) = (Vec::new(), Vec::with_capacity(peers));
            self.senders.push(Sender { ladder, floor: 0.0, ceiling: f64::INFINITY, rows, victims });
        }
        let own = &mut self.senders[sender];
        own.ceiling = own.ceiling.min(beam.ceiling);
        own.floor = own.floor.max(ladder.at_least(beam.floor)).min(own.ceiling);
        own.rows.push(self.rows.len());
        // A little under what the scheduler asked, so that other rounding cannot refuse its result.
        let min_sinr = beam.ratio * beam.gain * (1.0 - 1e-8);
        self.rows.push(Row {
            sender,
            min_sinr,
            noise: beam.noise / beam.gain,
            sources: Vec::with_capacity(peers),
        });
    }

    fn couple(&mut self, sender: usize, row: usize, share: f64) {
        self.senders[sender].victims.push((row, share));
        self.rows[row].sources.push((sender, share));
    }

    pub(super) fn floors(&self) -> Vec<f64> {
        self.senders.iter().map(|sender| sender.floor).collect()
    }

    pub(super) fn ceilings(&self) -> Vec<f64> {
        self.senders.iter().map(|sender| sender.ceiling).collect()
    }

    /// Whether every row has its minimum SINR, within a share of `tolerance`.
    pub(super) fn holds(&self, powers: &[f64], tolerance: f64) -> bool {
        self.rows.iter().all(|row| row.sinr(powers) >= row.min_sinr * (1.0 - tolerance))
    }
}

/// How far fairness goes.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// No row is raised beyond this SINR.
    pub(super) cap: f64,
    /// Whether to stop at the best minimum, as the energy problem does.
    pub(super) first_level_only: bool,
}

impl Goal {
    /// Asks only whether the minimums can be met.
    pub(super) const FEASIBLE: Self = Self { cap: 0.0, first_level_only: true };
}
