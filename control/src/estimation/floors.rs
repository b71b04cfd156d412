//! Each receiver's noise floor, which is mostly too low for its RSSI to read.
//!
//! A noise near the RSSI's floor can be read by the chips that read too high. If they cannot, that limits how loud it
//! is. A lower one shows in the weakest frames that still arrive. If many lie close to the weakest and none lie further
//! down, that edge is where reception fails, and the noise is a known step under it.

use std::collections::BTreeMap;

use proto::Addr;

use crate::units::{Db, Dbm};

/// The RSSI of a beacon that just arrives, which includes the noise, over that noise.
const EDGE_OVER_NOISE: Db = Db(5.5);
/// An edge needs this many links within this much of it. Fewer may just be the furthest neighbours.
const CROWD: usize = 12;
const NEAR: Db = Db(6.0);
/// So many of the weakest links are passed over, since they may have faded.
const STRAYS: usize = 2;
/// An edge this close to the RSSI's own floor says only that reception goes on under it.
const CLIPPED: Db = Db(2.0);
/// A noise this far over the RSSI's floor would show in the energy samples, so such an edge is not the noise's.
const READABLE: Db = Db(1.0);
/// A receiver's own edge counts where it is this far from the others'. Closer by, the difference is chance.
const DISTINCT: Db = Db(3.0);
/// The fewest receivers whose median stands for all.
const QUORUM: usize = 3;
/// Of all receivers, one in this many counts as reading high.
const KEENEST: usize = 6;
/// A mote reads an idle channel from this far over its RSSI's floor.
const HALF_STEP: Db = Db(0.5);
/// No idle channel is this loud.
const LOUDEST: Dbm = Dbm(-30.0);

/// What one node has received.
pub(super) struct Receptions {
    pub(super) addr: Addr,
    pub(super) rssi_floor: Dbm,
    /// Of each sender and channel, with the chip's offset taken out.
    pub(super) rssis: Vec<Dbm>,
    /// Whether there are senders that it does not hear. If not, it has not met its limit.
    pub(super) misses_some: bool,
    /// How much too high its chip reads.
    pub(super) offset: Db,
    pub(super) idle: Idle,
}

/// What a chip reads of an idle channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Idle {
    Unknown,
    TooQuiet,
    At(Dbm),
}

#[derive(Debug, Default)]
pub(crate) struct Floors {
    usual: Option<Dbm>,
    distinct: BTreeMap<Addr, Dbm>,
}

fn ascending(mut values: Vec<Dbm>) -> Vec<Dbm> {
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    values
}

fn edge(rssis: Vec<Dbm>) -> Option<Dbm> {
    let rssis = ascending(rssis);
    let weakest = *rssis.get(STRAYS)?;
    let near = rssis.partition_point(|rssi| *rssi <= weakest + NEAR);
    // The links are taken to lie evenly, from the edge up to one that is safely no stray.
    let place = (near / CROWD).max(STRAYS);
    (near >= CROWD).then(|| rssis[place] - Db(NEAR.0 * (place + 1) as f64 / near as f64))
}

fn noise(edge: Dbm, rssi_floor: Dbm) -> Option<Dbm> {
    Some(edge - EDGE_OVER_NOISE)
        .filter(|noise| edge > rssi_floor + CLIPPED && *noise <= rssi_floor + READABLE + DISTINCT)
}

impl Receptions {
    fn idle_noise(&self) -> Option<Dbm> {
        match self.idle {
            Idle::At(idle) if (self.rssi_floor..LOUDEST).contains(&idle) => Some(idle - self.offset),
            _ => None,
        }
    }

    /// Its noise, or the loudest that it could have missed.
    fn most_noise(&self) -> Option<Dbm> {
        let unread = (self.idle == Idle::TooQuiet).then(|| self.rssi_floor + HALF_STEP - self.offset);
        self.idle_noise().or(unread)
    }
}

/// The noise by the chips that read highest, if over a third of them can read it. Otherwise they only limit `by_edge`.
fn usual_noise(receivers: &[Receptions], by_edge: Option<Dbm>) -> Option<Dbm> {
    let mut keenest: Vec<_> = receivers.iter().collect();
    keenest.sort_by(|a, b| b.offset.0.total_cmp(&a.offset.0));
    keenest.truncate((receivers.len() / KEENEST).max(QUORUM));
    let limits = ascending(keenest.iter().filter_map(|it| it.most_noise()).collect());
    let Some(&median) = limits.get(limits.len() / 2).filter(|_| 2 * limits.len() > keenest.len()) else {
        return by_edge;
    };
    let readers = keenest.iter().filter_map(|it| it.idle_noise()).count();
    if 3 * readers > keenest.len() { Some(median) } else { Some(by_edge?.min(median)) }
}

impl Floors {
    pub(super) fn learn(receivers: Vec<Receptions>, rssi_floor: Dbm) -> Floors {
        let limited = || receivers.iter().filter(|it| it.misses_some);
        let edges: Vec<_> = limited().filter_map(|it| Some((it, edge(it.rssis.clone())?))).collect();
        let usual = match edges.len() {
            ..QUORUM => edge(limited().flat_map(|it| it.rssis.iter().copied()).collect()),
            count => Some(ascending(edges.iter().map(|(_, edge)| *edge).collect())[count / 2]),
        };
        let is_distinct = |edge: Dbm, it: &Receptions| {
            usual.is_some_and(|usual| edge > usual.max(it.rssi_floor) + DISTINCT)
        };
        let distinct = edges.iter().filter(|(it, edge)| is_distinct(*edge, it));
        let by_edge = distinct.filter_map(|(it, edge)| Some((it.addr, noise(*edge, it.rssi_floor)?)));
        let usual = usual_noise(&receivers, usual.and_then(|edge| noise(edge, rssi_floor)));
        let by_reading = receivers.iter().filter_map(|it| Some((it.addr, it.idle_noise()?)));
        let by_reading = by_reading.filter(|(_, noise)| usual.is_none_or(|usual| *noise > usual + DISTINCT));
        Floors { usual, distinct: by_edge.chain(by_reading).collect() }
    }

    /// The floor of most receivers, if it shows.
    pub(crate) fn usual(&self) -> Option<Dbm> {
        self.usual
    }

    pub(crate) fn of(&self, addr: Addr) -> Option<Dbm> {
        self.distinct.get(&addr).copied().or(self.usual)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Receivers that each hear `count` links, evenly spread over 30 dB from their edge up.
    fn learnt(edges: &[f64], count: u16, misses_some: bool) -> Floors {
        learnt_with(edges, count, misses_some, Idle::Unknown)
    }

    fn learnt_with(edges: &[f64], count: u16, misses_some: bool, idle: Idle) -> Floors {
        let receiver = |(addr, edge): (u16, &f64)| Receptions {
            addr: Addr(addr),
            rssi_floor: Dbm(-91.0),
            rssis: (0..count).map(|n| Dbm(edge + 30.0 * f64::from(n) / f64::from(count))).collect(),
            misses_some,
            offset: Db(0.0),
            idle,
        };
        Floors::learn((0..).zip(edges).map(receiver).collect(), Dbm(-91.0))
    }

    #[test]
    fn the_noise_lies_a_step_under_the_weakest_frames_and_a_deafer_receiver_has_its_own() {
        let floors = learnt(&[-88.0, -87.0, -88.0, -83.0], 120, true);
        let of = |addr| floors.of(Addr(addr)).map(|dbm| dbm.0.round());
        assert_eq!((of(0), of(3)), (Some(-93.0), Some(-89.0)));
    }

    #[test]
    fn a_small_network_pools_its_links() {
        assert_eq!(learnt(&[-86.0; 6], 15, true).usual().map(|dbm| dbm.0.round()), Some(-92.0));
    }

    #[test]
    fn chips_that_read_high_show_the_noise_of_all_but_one_loud_place_is_its_own() {
        let receiver = |addr: u16, idle: fn(u16) -> Option<f64>| Receptions {
            addr: Addr(addr),
            rssi_floor: Dbm(-91.0),
            rssis: Vec::new(),
            misses_some: false,
            offset: Db(if addr < 3 { 2.0 } else { -1.0 }),
            idle: idle(addr).map_or(Idle::TooQuiet, |dbm| Idle::At(Dbm(dbm))),
        };
        let floors = |idle| Floors::learn((0..12).map(|addr| receiver(addr, idle)).collect(), Dbm(-91.0));
        assert_eq!(floors(|addr| (addr < 3).then_some(-90.0)).of(Addr(7)), Some(Dbm(-92.0)));
        let local = floors(|addr| (addr == 1).then_some(-80.0));
        assert_eq!([1, 7].map(|addr| local.of(Addr(addr))), [Some(Dbm(-82.0)), None]);
    }

    #[test]
    fn a_noise_that_no_chip_can_read_is_no_louder_than_they_could() {
        let usual = |edge, idle| {
            learnt_with(&[edge; 4], 120, true, idle).usual().map(|dbm| (2.0 * dbm.0).round() / 2.0)
        };
        assert_eq!(usual(-83.0, Idle::Unknown), Some(-88.5));
        assert_eq!(usual(-83.0, Idle::TooQuiet), Some(-90.5));
        assert_eq!(usual(-88.0, Idle::TooQuiet), Some(-93.5));
    }

    #[test]
    fn nothing_is_learnt_where_no_receiver_has_met_its_limit() {
        for (edge, misses_some) in [(-86.0, false), (-91.0, true), (-70.0, true)] {
            assert_eq!(learnt(&[edge; 4], 120, misses_some).of(Addr(1)), None, "{edge} dBm");
        }
    }
}
