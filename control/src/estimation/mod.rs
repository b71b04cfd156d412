//! What the gateway believes about the air and the motes, from what they report.

mod air;
mod battery;
mod calibrate;
mod floors;
mod gains;
mod links;
mod loudness;
mod prober;
mod reports;
mod sharing;
mod sweeps;
#[cfg(test)]
mod tests;
mod vitals;

use std::collections::BTreeMap;

pub(crate) use air::Air;
pub(crate) use battery::Battery;
pub(crate) use gains::Gains;
pub(crate) use links::{Link, Links};
pub(crate) use loudness::Loudness;
pub(crate) use prober::Prober;
use proto::{Addr, Channel, Channels, Health, air::Skew, serial::msg};
pub(crate) use reports::Finding;
use serde::{Deserialize, Serialize};
pub(crate) use sweeps::Sweeps;
pub(crate) use vitals::Vitals;

use crate::{
    context::Context,
    counters::Counters,
    membership::Membership,
    per_node::PerNode,
    settings::Sharing,
    units::{Db, Dbm, Instant},
};

/// A link this far over the RSSI floor is too strong to work one way only.
const TWO_WAY: Db = Db(6.0);
/// The common margin covers this much spread from frame to frame.
const COVERED_SPREAD: Db = Db(2.0);
/// A link with more gets this many standard deviations of the excess as a margin, up to a limit.
const SPREAD_SIGMAS: f64 = 2.0;
const MOST_SPREAD_MARGIN: Db = Db(10.0);

/// What has been observed of one node.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Observed {
    #[serde(flatten)]
    vitals: Vitals,
    frames_sent: u64,
    frames_acked: u64,
    loudness: Loudness,
    #[serde(rename = "surveys")]
    sweeps: Sweeps,
    /// The median energy of its idle channels, if its RSSI reads that low.
    idle_deci_dbm: Option<i16>,
    /// A mote of version 0.1 never does.
    has_told_idle: bool,
    #[serde(skip)]
    skew: Option<Skew>,
    /// The most frames in any cell of its latest report, which may come in parts, and when that came.
    #[serde(skip)]
    busiest: (u32, Instant),
}

impl Observed {
    pub(crate) fn vitals(&self) -> &Vitals {
        &self.vitals
    }

    /// Frames sent in its cells, and those acknowledged.
    pub(crate) fn frames(&self) -> (u64, u64) {
        (self.frames_sent, self.frames_acked)
    }

    /// By its last report.
    pub(crate) fn skew(&self) -> Option<Skew> {
        self.skew
    }

    pub(crate) fn loudness(&self) -> &Loudness {
        &self.loudness
    }

    pub(crate) fn sweeps(&self) -> &Sweeps {
        &self.sweeps
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Estimation {
    gains: Gains,
    links: Links,
    nodes: PerNode<Observed>,
    findings: Vec<Finding>,
}

/// What it believes.
impl Estimation {
    pub(crate) fn new(gains: Gains, links: Links, nodes: PerNode<Observed>) -> Estimation {
        Estimation { gains, links, nodes, findings: Vec::new() }
    }

    pub(crate) fn stored(&self) -> (&Gains, &Links) {
        (&self.gains, &self.links)
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.gains.is_sound()
    }

    pub(crate) fn of(&self, addr: Addr) -> &Observed {
        &self.nodes[addr]
    }

    /// The channels that so many of these nodes find loud that all should keep off them.
    pub(crate) fn avoided_by_all(
        &self,
        nodes: impl Iterator<Item = Addr> + Clone,
        channels: Channels,
    ) -> Vec<Channel> {
        loudness::avoided_by_all(nodes.map(|addr| &self.nodes[addr].loudness), channels)
    }

    /// The typical gain between two of these nodes that never heard each other.
    pub(crate) fn unheard_gain(&self, nodes: impl Iterator<Item = Addr>, floor: Dbm, top: Dbm) -> Db {
        sweeps::unheard_gain(nodes.map(|addr| &self.nodes[addr].sweeps), floor, top)
    }

    /// Whether `from` can be taken to reach `to`, given only that `to` reaches `from` with this gain. Not if the
    /// link is weak enough to work one way only, nor if `to` has listened for `from` in vain.
    fn may_mirror(&self, members: &Membership, from: Addr, to: Addr, reverse: Db) -> bool {
        let (Some(sender), Some(receiver)) = (members.get(from), members.get(to)) else { return false };
        let is_strong = Dbm(0.0) + reverse >= receiver.profile().rssi_floor() + TWO_WAY;
        is_strong && !self.nodes[to].sweeps.has_covered(sender.since())
    }

    /// Whether plans may have shared cells.
    pub(crate) fn may_share(&self, context: Context) -> bool {
        match context.settings.planning.sharing {
            Sharing::Auto => self.links.sharing_works(context.now),
            Sharing::On => true,
            Sharing::Off => false,
        }
    }

    /// Each sender that `to` hears, with the gain of the weaker direction on each channel where both work.
    pub(crate) fn two_way_gains(
        &self,
        members: &Membership,
        to: Addr,
    ) -> impl Iterator<Item = (Addr, impl Iterator<Item = (Channel, Db)>)> {
        self.gains.row(to).chunk_by(|a, b| a.from == b.from).map(move |estimates| {
            let from = estimates[0].from;
            let gains = estimates.iter().filter_map(move |ours| {
                let gain = match self.gains.get(to, from, ours.channel) {
                    Some(theirs) => Some(ours.gain().min(theirs.gain())),
                    None => self.may_mirror(members, to, from, ours.gain()).then_some(ours.gain()),
                };
                Some((ours.channel, gain?))
            });
            (from, gains)
        })
    }

    /// The extra margin that each link needs for its spread and its losses. Infinite for a banned link.
    pub(crate) fn margins(&self, now: Instant) -> BTreeMap<Link, Db> {
        let mut margins = BTreeMap::<Link, Db>::new();
        for (to, estimate) in self.gains.iter().filter(|(_, estimate)| estimate.spread() > COVERED_SPREAD) {
            let margin = margins.entry((estimate.from, to)).or_default();
            let needed = Db(SPREAD_SIGMAS * (estimate.spread() - COVERED_SPREAD).0);
            *margin = margin.max(needed).min(MOST_SPREAD_MARGIN);
        }
        for (link, penalty) in self.links.penalties(now) {
            let margin = margins.entry(link).or_default();
            *margin = *margin + penalty;
        }
        margins
    }

    /// Pairs of links that must not share a cell.
    pub(crate) fn apart(&self, now: Instant) -> impl Iterator<Item = (Link, Link)> {
        self.links.apart(now)
    }
}

/// What it is told of nodes, other than measurements.
impl Estimation {
    /// Says false if a later status has come before this one.
    pub(crate) fn take_status(
        &mut self,
        context: Context,
        origin: Addr,
        status: &msg::Status,
        counters: &mut Counters,
    ) -> bool {
        let Some(member) = context.members.get(origin) else { return false };
        self.nodes[origin].vitals.update(member, status, context.now, counters)
    }

    pub(crate) fn note_health(&mut self, addr: Addr, id: &str, health: Health, counters: &mut Counters) {
        self.nodes[addr].vitals.note_health(id, health, counters);
    }

    pub(crate) fn note_skew(&mut self, addr: Addr, skew: Skew) {
        self.nodes[addr].skew = Some(skew);
    }

    pub(crate) fn note_idle(&mut self, addr: Addr, deci_dbm: Option<i16>) {
        let node = &mut self.nodes[addr];
        (node.idle_deci_dbm, node.has_told_idle) = (deci_dbm, true);
    }

    pub(crate) fn note_reboot(&mut self, addr: Addr) {
        self.nodes[addr].vitals = Vitals::default();
    }

    pub(crate) fn reassign(&mut self, addr: Addr) {
        self.nodes.reset(addr);
    }

    pub(crate) fn forget(&mut self, addr: Addr) {
        self.nodes[addr].sweeps = Sweeps::default();
        self.gains.forget(addr, Instant::END);
        self.links.forget(addr);
    }

    /// No sweep so far says anything of the new channels.
    pub(crate) fn note_new_channels(&mut self) {
        self.nodes.iter_mut().for_each(|(_, node)| node.sweeps = Sweeps::default());
    }

    pub(crate) fn begin_sweep(&mut self, addr: Addr, now: Instant) {
        self.nodes[addr].sweeps.begin(now);
    }

    pub(crate) fn request_sweep(&mut self, addr: Addr) {
        self.nodes[addr].sweeps.request();
    }

    /// A mote has found its link to its planned parent dead.
    pub(crate) fn ban(&mut self, (child, parent): Link, now: Instant) {
        self.request_sweep(child);
        self.links.ban(child, parent, now);
    }

    /// A mote uses this link.
    pub(crate) fn pardon(&mut self, (child, parent): Link) {
        self.links.pardon(child, parent);
    }
}
