//! What was measured: gains, noise floors and power levels.

mod gains;
mod ladder;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub(crate) use gains::{Gains, Rows};
pub(crate) use ladder::Ladder;

use crate::Error;
use crate::error::within;
use crate::units::{decibels, linear};

/// The most nodes in a network.
pub const MAX_NODES: usize = 20_000;
const MAX_CHANNELS: usize = 32;
const GAIN_DB: RangeInclusive<f64> = -400.0..=100.0;
const NOISE_DBM: RangeInclusive<f64> = -200.0..=50.0;
const POWER_DBM: RangeInclusive<f64> = -100.0..=60.0;

/// Nodes `0..nodes()`, their radios, and the gains between them on each channel that may be used.
#[derive(Clone, Debug)]
pub struct Network {
    pub(crate) channels: Vec<Channel>,
    pub(crate) ladders: Vec<Arc<Ladder>>,
    noise_mw: Vec<f64>,
    unheard: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Channel {
    pub(crate) number: u8,
    pub(crate) gains: Arc<Gains>,
    pub(crate) noise_mw: Vec<f64>,
    /// The most that each node may send. Empty while none has a cap.
    caps_dbm: Vec<f64>,
    /// Pairs that deliver nothing whatever their gain, the lower node first.
    barred: BTreeSet<(usize, usize)>,
}

impl Channel {
    pub(crate) fn bars(&self, a: usize, b: usize) -> bool {
        !self.barred.is_empty() && self.barred.contains(&(a.min(b), a.max(b)))
    }

    /// Infinite if the node has none.
    pub(crate) fn cap_dbm(&self, node: usize) -> f64 {
        self.caps_dbm.get(node).copied().unwrap_or(f64::INFINITY)
    }
}

impl Network {
    /// A network with no channel yet, whose nodes all have these power levels and this noise floor.
    ///
    /// A pair with no measured gain interferes with a gain of `unheard_db`, or not at all if that
    /// is `None`. It is never a route.
    pub fn new(
        nodes: usize,
        levels_dbm: &[f64],
        noise_dbm: f64,
        unheard_db: Option<f64>,
    ) -> Result<Self, Error> {
        within("the number of nodes", nodes as f64, 1.0..=MAX_NODES as f64)?;
        let unheard =
            unheard_db.map(|db| within("the gain of unheard pairs in dB", db, GAIN_DB)).transpose()?;
        Ok(Self {
            channels: Vec::new(),
            ladders: vec![ladder(levels_dbm)?; nodes],
            noise_mw: vec![noise_mw(noise_dbm)?; nodes],
            unheard: unheard.map_or(0.0, linear),
        })
    }

    /// Adds a channel with its (sender, receiver, gain in dB).
    ///
    /// Of a repeated pair the first counts, and a node's gain to itself is ignored.
    pub fn add_channel(
        &mut self,
        channel: u8,
        gains_db: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<(), Error> {
        if self.channel(channel).is_some() {
            return Err(Error::Invalid(format!("channel {channel} is given twice")));
        }
        within("the number of channels", self.channels.len() as f64 + 1.0, 1.0..=MAX_CHANNELS as f64)?;
        let mut pairs = Vec::new();
        for (from, to, db) in gains_db.into_iter().filter(|(from, to, _)| from != to) {
            self.has_node(from.max(to))?;
            pairs.push((from as u32, to as u32, linear(within("a gain in dB", db, GAIN_DB)?)));
        }
        pairs.sort_by_key(|&(from, to, _)| (from, to));
        pairs.dedup_by_key(|&mut (from, to, _)| (from, to));
        let gains = Gains::new(self.nodes(), &pairs, self.unheard);
        // A survey that names no channels gives them all the same gains, which are then held once.
        let same = self.channels.iter().find(|other| *other.gains == gains);
        let gains = same.map_or_else(|| Arc::new(gains), |other| Arc::clone(&other.gains));
        self.channels.push(Channel {
            number: channel,
            gains,
            noise_mw: self.noise_mw.clone(),
            caps_dbm: Vec::new(),
            barred: BTreeSet::new(),
        });
        Ok(())
    }

    /// Sets a node's noise floor on every channel, those added later too.
    pub fn set_noise(&mut self, node: usize, dbm: f64) -> Result<(), Error> {
        self.has_node(node)?;
        self.noise_mw[node] = noise_mw(dbm)?;
        self.channels.iter_mut().for_each(|channel| channel.noise_mw[node] = self.noise_mw[node]);
        Ok(())
    }

    /// Sets a node's noise floor on one channel that was added before.
    pub fn set_channel_noise(&mut self, node: usize, channel: u8, dbm: f64) -> Result<(), Error> {
        self.has_node(node)?;
        self.added(channel)?.noise_mw[node] = noise_mw(dbm)?;
        Ok(())
    }

    /// Caps a node's power on one channel that was added before, for data, acknowledgements and headroom alike.
    ///
    /// A node whose weakest level is over the cap keeps off that channel. With [`PowerRule::Constant`](crate::PowerRule),
    /// a node keeps to the lowest of its caps on every channel.
    pub fn set_cap(&mut self, node: usize, channel: u8, dbm: f64) -> Result<(), Error> {
        self.has_node(node)?;
        let (nodes, dbm) = (self.nodes(), within("a cap on power in dBm", dbm, POWER_DBM)?);
        let caps = &mut self.added(channel)?.caps_dbm;
        caps.resize(nodes, f64::INFINITY);
        caps[node] = dbm;
        Ok(())
    }

    /// Keeps chosen routes off the link between two nodes, in both directions, on one channel that was added before.
    ///
    /// Their gains still count as interference. A given tree or schedule may use a link that no channel allows.
    pub fn bar_link(&mut self, a: usize, b: usize, channel: u8) -> Result<(), Error> {
        self.has_node(a.max(b))?;
        self.added(channel)?.barred.insert((a.min(b), a.max(b)));
        Ok(())
    }

    /// Whether a link must keep off the channel of this index, because it is barred there and heard on another.
    pub(crate) fn diverts(&self, from: usize, to: usize, channel: usize) -> bool {
        let allows = |other: &Channel| !other.bars(from, to) && other.gains.from.measured(from, to).is_some();
        self.channels[channel].bars(from, to) && self.channels.iter().any(allows)
    }

    /// A node's cap on a channel, if it has one.
    pub fn cap_dbm(&self, node: usize, channel: u8) -> Option<f64> {
        Some(self.channels[self.channel(channel)?].cap_dbm(node)).filter(|dbm| dbm.is_finite())
    }

    fn added(&mut self, channel: u8) -> Result<&mut Channel, Error> {
        let added = self.channels.iter_mut().find(|added| added.number == channel);
        added.ok_or_else(|| Error::Invalid(format!("channel {channel} was not added")))
    }

    /// Sets a node's own power levels.
    pub fn set_levels(&mut self, node: usize, levels_dbm: &[f64]) -> Result<(), Error> {
        self.has_node(node)?;
        let own = ladder(levels_dbm)?;
        self.ladders[node] = self.ladders.iter().find(|other| other.dbm == own.dbm).map_or(own, Arc::clone);
        Ok(())
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.ladders.len()
    }

    /// The measured gain of a pair on a channel.
    pub fn gain_db(&self, from: usize, to: usize, channel: u8) -> Option<f64> {
        self.has_node(from.max(to)).ok()?;
        self.channels[self.channel(channel)?].gains.from.measured(from, to).map(decibels)
    }

    /// A node's noise floor on a channel.
    pub fn noise_dbm(&self, node: usize, channel: u8) -> Option<f64> {
        self.channels[self.channel(channel)?].noise_mw.get(node).copied().map(decibels)
    }

    /// The index of a physical channel.
    pub(crate) fn channel(&self, number: u8) -> Option<usize> {
        self.channels.iter().position(|channel| channel.number == number)
    }

    pub(crate) fn has_node(&self, node: usize) -> Result<(), Error> {
        if node < self.nodes() {
            return Ok(());
        }
        Err(Error::Invalid(format!("there is no node {node} in a network of {} nodes", self.nodes())))
    }
}

fn noise_mw(dbm: f64) -> Result<f64, Error> {
    within("a noise floor in dBm", dbm, NOISE_DBM).map(linear)
}

fn ladder(levels_dbm: &[f64]) -> Result<Arc<Ladder>, Error> {
    within("the number of power levels", levels_dbm.len() as f64, 1.0..=255.0)?;
    let checked = levels_dbm.iter().map(|&dbm| within("a power level in dBm", dbm, POWER_DBM));
    let mut levels = checked.collect::<Result<Vec<_>, _>>()?;
    levels.sort_by(f64::total_cmp);
    levels.dedup();
    Ok(Arc::new(Ladder::new(levels)))
}
