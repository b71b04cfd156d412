//! The neighbours that a mote would turn to without a plan, or when its planned parent fails.

use core::cmp::Reverse;

use heapless::Vec;
use proto::{
    Addr,
    air::{Advert, MAX_ROUTE},
};

use crate::{
    Radio,
    power::{Db, Dbm},
};

const CAPACITY: usize = 16;
/// A neighbour that failed this often is left alone until it is heard again.
const HOPELESS: u8 = 12;
/// A link this strong has a margin over fading, so a stronger one is no better.
const STRONG: Dbm = Dbm::whole(-80);
/// Under this, a link often works on only some of the channels.
pub(crate) const FAINT: Dbm = Dbm::whole(-87);
/// A hop costs as much as this much weakness, and so do two frames lost.
const HOP_COST: Db = Db::whole(5);

/// How strong a frame was at the least. An RSSI at the floor stands for anything that the radio can decode.
pub(crate) fn strength(rssi_dbm: i8, radio: &Radio) -> Dbm {
    Dbm::whole(if rssi_dbm <= radio.rssi_floor_dbm { rssi_dbm.min(radio.sensitivity_dbm) } else { rssi_dbm })
}

#[derive(Clone, Copy, Debug)]
struct Neighbour {
    addr: Addr,
    rssi: Dbm,
    hops: u8,
    failures: u8,
}

impl Neighbour {
    fn cost(&self) -> Db {
        HOP_COST * self.hops + (STRONG - self.rssi).max(Db::ZERO) + HOP_COST * (self.failures / 2)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Neighbours(Vec<Neighbour, CAPACITY>);

impl Neighbours {
    /// Notes a frame that was sent at full power. The table keeps the most useful neighbours.
    pub(crate) fn heard(&mut self, addr: Addr, rssi: Dbm, advert: &Advert) {
        let fresh = Neighbour { addr, rssi, hops: advert.hops, failures: 0 };
        if let Some(known) = self.0.iter_mut().find(|known| known.addr == addr) {
            *known = Neighbour { rssi: known.rssi.mean(rssi), failures: known.failures / 2, ..fresh };
        } else if self.0.push(fresh).is_err()
            && let Some(worst) = self.0.iter_mut().max_by_key(|known| (known.cost(), Reverse(known.rssi)))
            && fresh.cost() < worst.cost()
        {
            *worst = fresh;
        }
    }

    /// Counts against a neighbour as that many lost frames.
    pub(crate) fn blame(&mut self, addr: Addr, failures: u8) {
        if let Some(known) = self.0.iter_mut().find(|known| known.addr == addr) {
            known.failures = (known.failures + failures).min(HOPELESS);
        }
    }

    /// The most promising way to the sink, short enough for commands to come back along.
    pub(crate) fn best(&self) -> Option<Addr> {
        let usable = |known: &&Neighbour| usize::from(known.hops) < MAX_ROUTE && known.failures < HOPELESS;
        self.0
            .iter()
            .filter(usable)
            .min_by_key(|known| (known.cost(), Reverse(known.rssi)))
            .map(|known| known.addr)
    }

    /// How many it has heard, unless there may be more than it keeps.
    pub(crate) fn count(&self) -> Option<u64> {
        (!self.0.is_full()).then_some(self.0.len() as u64)
    }

    pub(crate) fn is_faint(&self, addr: Addr) -> bool {
        self.0.iter().any(|known| known.addr == addr && known.rssi < FAINT)
    }
}
