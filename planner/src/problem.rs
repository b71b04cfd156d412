//! What a plan must satisfy.

use std::collections::BTreeMap;

use crate::error::within;
use crate::{Error, Link, Network};

/// With the usual minimum SINR this leaves a signal as strong as the noise, where retries stop helping.
/// It is a floor and not an error, so that a caller can lower the common margin and keep the links' own.
const LOWEST_MARGIN_DB: f64 = -6.0;
/// With this, the readings and cells of the largest network still count within 32 bits.
const MAX_LOAD: u32 = 10_000;

/// What a plan must satisfy. Start from [`Problem::new`] and set the fields that differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem<'a> {
    /// The nodes, the channels that may be used, and their gains.
    pub network: &'a Network,
    /// Where readings go.
    pub sink: usize,
    /// A tree to keep, as links from each node to its parent. `None` lets the planner choose.
    pub tree: Option<Vec<Link>>,
    /// The longest route. With `None` every node is routed, and a chosen route has at most 8 hops
    /// or one and a half times as many as the farthest node needs.
    pub max_hops: Option<u32>,
    /// What every reception must meet.
    pub thresholds: Thresholds,
    /// Margins of single links in dB, on top of [`Thresholds::margin_db`], for data and acknowledgements.
    ///
    /// A negative one lets a weak link have cells. The sum of the two margins counts as -6 dB if it is
    /// lower. Routes avoid a link that works only thanks to a negative margin.
    pub link_margins_db: BTreeMap<Link, f64>,
    /// Whether acknowledgements are sent, and so must meet the thresholds too.
    pub acks: bool,
    /// How powers are chosen.
    pub power: PowerRule,
    /// Whether a node may use any power between its lowest and highest level.
    pub continuous: bool,
    /// How many cells a link needs for its readings.
    pub traffic: Traffic,
    /// The readings that a node makes per slotframe, where that is not 1. At most 10,000.
    ///
    /// A node that makes none still has a cell. With [`Traffic::Aggregate`] loads change no link's cells.
    pub loads: BTreeMap<usize, u32>,
    /// Further cells per link. They are its last ones, and each is on another channel than the cell
    /// before it if the link works on several.
    pub retries: u8,
    /// Links with their own number of retry cells.
    pub link_retries: BTreeMap<Link, u8>,
    /// Whether all cells into a node come before its own, so that a round arrives within one slotframe.
    pub ordered: bool,
    /// Whether each slot and channel has at most one sender.
    pub exclusive: bool,
    /// Pairs of links that never share a slot and channel.
    pub apart: Vec<(Link, Link)>,
    /// How much a receiver weakens a sender on the next channel, in dB. With `None`, nothing leaks.
    ///
    /// Two links on neighbouring channels then never share a slot if the leak of one alone would push the other
    /// under the minimum SINR and the common margin. Both count as sending at the power that gives them the
    /// maximum SINR alone, as far as their levels go.
    pub rejection_db: Option<f64>,
    /// How much relaying through a node costs, where it is not 1. Infinity makes the node a leaf.
    /// A given tree overrides it.
    pub relay_costs: BTreeMap<usize, f64>,
    /// What having any child costs a node, as a number of relayed readings. More makes for fewer relays.
    pub relay_overhead: f64,
    /// The most nodes beneath any node but the sink. Where the network offers no other way, the limit is
    /// exceeded and no node is left out for it. A given tree overrides it.
    pub max_relayed: u32,
    /// The most cells, sending and receiving, of a node other than the sink.
    pub max_cells: u32,
    /// The most cells of the sink.
    pub max_sink_cells: u32,
}

/// What every reception must meet. All thresholds are inclusive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Thresholds {
    /// The weakest signal.
    pub min_rssi_dbm: f64,
    /// The lowest SINR.
    pub min_sinr_db: f64,
    /// The SINR beyond which a link gains nothing.
    pub max_sinr_db: f64,
    /// Adds to both minimums.
    pub margin_db: f64,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self { min_rssi_dbm: -90.0, min_sinr_db: 6.0, max_sinr_db: 15.0, margin_db: 0.0 }
    }
}

/// How powers are chosen. The rules from `Linear` on fix each link's power before scheduling.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum PowerRule {
    /// Max-min fair SINRs in each slot and channel, and among equals the least power.
    Mmf,
    /// Max-min fair over the slotframe, with one power per node for data and one for acknowledgements.
    Constant,
    /// The least power that keeps the best minimum SINR of each slot and channel.
    Energy,
    /// The least power at which the link works alone.
    Linear,
    /// Halfway in dB between what the link needs alone and the top level.
    Sqrt,
    /// The top level.
    Uniform,
    /// The least power at which the link works alone and arrives at this many dBm, or else the top level.
    TargetRssi(f64),
}

impl PowerRule {
    pub(crate) fn is_fixed(self) -> bool {
        !matches!(self, Self::Mmf | Self::Constant | Self::Energy)
    }
}

/// How many cells a link needs for the readings that pass over it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traffic {
    /// One: each node merges what it receives.
    Aggregate,
    /// Enough for the readings of the subtree, with this many in each frame.
    Packed(u32),
    /// One for each reading of the subtree.
    Raw,
}

impl<'a> Problem<'a> {
    /// The paper's problem: a free tree, aggregation, max-min fair powers, no acknowledgements.
    pub fn new(network: &'a Network, sink: usize) -> Self {
        Self {
            network,
            sink,
            tree: None,
            max_hops: None,
            thresholds: Thresholds::default(),
            link_margins_db: BTreeMap::new(),
            acks: false,
            power: PowerRule::Mmf,
            continuous: false,
            traffic: Traffic::Aggregate,
            loads: BTreeMap::new(),
            retries: 0,
            link_retries: BTreeMap::new(),
            ordered: false,
            exclusive: false,
            apart: Vec::new(),
            rejection_db: None,
            relay_costs: BTreeMap::new(),
            relay_overhead: 0.0,
            max_relayed: u32::MAX,
            max_cells: u32::MAX,
            max_sink_cells: u32::MAX,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        self.network.has_node(self.sink)?;
        if self.network.channels.is_empty() {
            return Err(Error::Invalid("the network has no channel".into()));
        }
        let Thresholds { min_rssi_dbm, min_sinr_db, max_sinr_db, margin_db } = self.thresholds;
        within("the minimum RSSI in dBm", min_rssi_dbm, -300.0..=50.0)?;
        within("the minimum SINR in dB", min_sinr_db, -50.0..=200.0)?;
        within("the maximum SINR in dB", max_sinr_db, min_sinr_db..=1000.0)?;
        within("a margin in dB", margin_db, 0.0..=100.0)?;
        for &margin in self.link_margins_db.values() {
            within("a link's margin in dB", margin, -100.0..=100.0)?;
        }
        within("a relay's overhead", self.relay_overhead, 0.0..=1e9)?;
        for (&node, &cost) in &self.relay_costs {
            self.network.has_node(node)?;
            within("a relay cost", cost, 0.0..=f64::INFINITY)?;
        }
        for (&node, &load) in &self.loads {
            self.network.has_node(node)?;
            within("a load in readings", f64::from(load), 0.0..=f64::from(MAX_LOAD))?;
        }
        if let Some(db) = self.rejection_db {
            within("the rejection of the next channel in dB", db, 0.0..=200.0)?;
        }
        if let PowerRule::TargetRssi(dbm) = self.power {
            within("the target RSSI in dBm", dbm, -300.0..=50.0)?;
        }
        if self.traffic == Traffic::Packed(0) {
            return Err(Error::Invalid("a frame must hold at least one reading".into()));
        }
        if self.max_hops == Some(0) {
            return Err(Error::Invalid("the hop limit must be at least 1".into()));
        }
        Ok(())
    }

    /// The whole margin of a link.
    pub(crate) fn margin_db(&self, link: Link) -> f64 {
        let sum = self.thresholds.margin_db + self.link_margins_db.get(&link).unwrap_or(&0.0);
        if sum < LOWEST_MARGIN_DB { LOWEST_MARGIN_DB } else { sum }
    }

    /// The most that a node may send on the channel of this index. A constant power must suit every channel.
    pub(crate) fn cap_dbm(&self, node: usize, channel: usize) -> f64 {
        let channels = &self.network.channels;
        match self.power {
            PowerRule::Constant => channels.iter().map(|any| any.cap_dbm(node)).fold(f64::INFINITY, f64::min),
            _ => channels[channel].cap_dbm(node),
        }
    }

    pub(crate) fn retries_of(&self, link: Link) -> u32 {
        u32::from(*self.link_retries.get(&link).unwrap_or(&self.retries))
    }

    /// The readings that a node makes. The checker takes problems that were never validated, hence the cap.
    pub(crate) fn load_of(&self, node: usize) -> u32 {
        self.loads.get(&node).map_or(1, |&load| load.min(MAX_LOAD))
    }

    /// The readings that one frame holds.
    pub(crate) fn readings_per_frame(&self) -> u32 {
        match self.traffic {
            Traffic::Aggregate => u32::MAX,
            Traffic::Packed(readings) => readings.max(1),
            Traffic::Raw => 1,
        }
    }

    /// The cells of a link that carries this many readings.
    pub(crate) fn demand(&self, link: Link, readings: u32) -> u32 {
        self.retries_of(link).saturating_add(readings.div_ceil(self.readings_per_frame()).max(1))
    }

    pub(crate) fn relay_cost(&self, node: usize) -> f64 {
        if node == self.sink { 0.0 } else { *self.relay_costs.get(&node).unwrap_or(&1.0) }
    }

    /// The most nodes in a mote's subtree, itself included.
    pub(crate) fn most_in_subtree(&self) -> usize {
        (self.max_relayed as usize).min(self.network.nodes()) + 1
    }

    pub(crate) fn cell_limit(&self, node: usize) -> u32 {
        if node == self.sink { self.max_sink_cells } else { self.max_cells }
    }
}
