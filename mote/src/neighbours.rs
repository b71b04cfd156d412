//! The neighbours that a mote would turn to without a plan, or when its planned parent fails.

use heapless::Vec;
use proto::{
    Addr,
    air::{Advert, MAX_ROUTE},
};

const CAPACITY: usize = 16;
/// A neighbour that failed this often is left alone until it is heard again.
const HOPELESS: u8 = 12;

#[derive(Clone, Copy, Debug)]
struct Neighbour {
    addr: Addr,
    rssi_dbm: i16,
    hops: u8,
    failures: u8,
}

impl Neighbour {
    /// A hop costs as much as 5 dB of weakness, or as two frames lost.
    fn cost(&self) -> i16 {
        5 * i16::from(self.hops) + (-80 - self.rssi_dbm).max(0) + 5 * i16::from(self.failures / 2)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Neighbours(Vec<Neighbour, CAPACITY>);

impl Neighbours {
    /// Notes a frame that was sent at full power. The table keeps the most useful neighbours.
    pub(crate) fn heard(&mut self, addr: Addr, rssi_dbm: i8, advert: &Advert) {
        let fresh = Neighbour { addr, rssi_dbm: rssi_dbm.into(), hops: advert.hops, failures: 0 };
        if let Some(known) = self.0.iter_mut().find(|known| known.addr == addr) {
            *known = Neighbour {
                rssi_dbm: (known.rssi_dbm + fresh.rssi_dbm) / 2,
                failures: known.failures / 2,
                ..fresh
            };
        } else if self.0.push(fresh).is_err()
            && let Some(worst) = self.0.iter_mut().max_by_key(|known| (known.cost(), -known.rssi_dbm))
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
            .min_by_key(|known| (known.cost(), -known.rssi_dbm))
            .map(|known| known.addr)
    }
}
