//! Gains and noise as the planner needs them, with the chips' offsets taken out.

use proto::{Addr, Channel};

use super::{
    Estimation,
    calibrate::Calibrated,
    floors::{Floors, Idle, Receptions},
    gains::Estimate,
};
use crate::{
    context::Context,
    units::{Db, Dbm},
};

/// Readings nearer to the RSSI floor than this are bent by it, and do not count towards a chip's offset.
const UNBENT: Db = Db(3.0);
/// A receiver that hears more than this share of all senders and channels has not shown where it stops.
const HEARS_ALL: f64 = 0.9;

pub(crate) struct Air<'a> {
    estimation: &'a Estimation,
    context: Context<'a>,
    calibrated: Calibrated<'a>,
    floor: Dbm,
}

impl<'a> Air<'a> {
    /// Most nodes' RSSIs stop at `floor`.
    pub(crate) fn new(estimation: &'a Estimation, context: Context<'a>, floor: Dbm) -> Air<'a> {
        let trusted = floor + UNBENT - Dbm(0.0);
        let calibrated = Calibrated::new(&estimation.gains, context.members.span(), trusted, context.now);
        Air { estimation, context, calibrated, floor }
    }

    /// Senders, receivers and gains.
    pub(crate) fn gains(&self, channel: Channel) -> impl Iterator<Item = (Addr, Addr, Db)> {
        let may_mirror =
            |from, to, reverse| self.estimation.may_mirror(self.context.members, from, to, reverse);
        self.calibrated.on(channel, may_mirror)
    }

    /// A node's noise on a channel, if it is high enough for the node to read.
    pub(crate) fn measured_noise(&self, addr: Addr, channel: Channel) -> Option<Dbm> {
        Some(self.estimation.nodes[addr].loudness.floor(channel)? - self.calibrated.offset(addr))
    }

    /// A node's median energy as its chip reads it, and whether that comes from bursts.
    fn idle(&self, addr: Addr) -> Option<(Dbm, bool)> {
        let (node, member) = (&self.estimation.nodes[addr], self.context.members.get(addr)?);
        let median = Dbm(f64::from(node.idle_deci_dbm?) / 10.0);
        Some((median, node.loudness.is_bursty(median, member.profile().rssi_floor())))
    }

    /// How loud the bursts are that fill half of a node's time or more, if there are such.
    pub(crate) fn bursts(&self, addr: Addr) -> Option<Dbm> {
        let (median, _) = self.idle(addr).filter(|(_, is_bursty)| *is_bursty)?;
        Some(median - self.calibrated.offset(addr))
    }

    /// The noise that the weakest frames show.
    pub(crate) fn floors(&self) -> Floors {
        let Context { members, settings, .. } = self.context;
        let possible = members.joined().count().saturating_sub(1) as f64 * settings.channels().count() as f64;
        let receptions = members.joined().map(|(addr, member)| {
            let row = self.estimation.gains.row(addr);
            let rssi = |it: &Estimate| {
                Some(
                    members.get(it.from)?.profile().top_power(it.channel) + it.gain()
                        - self.calibrated.offset(addr),
                )
            };
            Receptions {
                addr,
                rssi_floor: member.profile().rssi_floor(),
                rssis: row.iter().filter_map(rssi).collect(),
                offset: self.calibrated.offset(addr),
                idle: match self.idle(addr) {
                    Some((median, false)) => Idle::At(median),
                    None if self.estimation.nodes[addr].has_told_idle => Idle::TooQuiet,
                    _ => Idle::Unknown,
                },
                misses_some: (row.len() as f64) < HEARS_ALL * possible,
            }
        });
        Floors::learn(receptions.collect(), self.floor)
    }
}
