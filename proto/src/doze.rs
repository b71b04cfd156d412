//! When the motes of a settled network listen and send beacons.
//!
//! A mote that *dozes* does a part of what one that is awake does, in the same slots and on the same channels. So a
//! neighbour that takes it to doze is never wrong.

use core::num::NonZeroU8;

use serde::{Deserialize, Serialize};

use crate::{
    Addr, Channels, Slot,
    timetable::{GROUP, MAIL_CYCLE, SECOND, Timetable, next_rendezvous},
};

/// The time from one rendezvous to the next.
const RENDEZVOUS_SLOTS: Slot = MAIL_CYCLE * GROUP / 2;
/// A dozing mote's beacons are at most 2^9 beacon slots apart, which is 51 s, unless the network has more addresses.
const BEACON_ORDER: u8 = 9;
/// It reports once in so many of the usual intervals, but well within the hour after which operators are alerted.
const QUIET_INTERVALS: u64 = 4;
const LONGEST_REPORT_INTERVAL: Slot = 45 * 60 * SECOND;

/// How many rendezvous pass for each that a dozing mote keeps, if it has no children.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Doze(pub(crate) NonZeroU8);

impl Doze {
    /// The rendezvous at which a dozing relay listens with its whole window, for a child whose clock has run off.
    /// They take the channels in turn, unless there are just eleven.
    pub const WIDE: Doze = Doze(NonZeroU8::new(11).unwrap());

    /// The deepest doze that listens at least once in `wait`, and does so on each of the `channels` in turn. If
    /// there is none, it keeps every rendezvous.
    pub fn within(wait: Slot, channels: Channels) -> Doze {
        let most = (wait / RENDEZVOUS_SLOTS).min(u8::MAX.into()) as u8;
        let shares_factor = |stride: u8| {
            (2..=channels.count())
                .any(|it| u64::from(stride).is_multiple_of(it) && channels.count().is_multiple_of(it))
        };
        let stride = (1..=most).rev().find(|stride| !shares_factor(*stride));
        Doze(stride.and_then(NonZeroU8::new).unwrap_or(NonZeroU8::MIN))
    }

    /// The time from one rendezvous that it keeps to the next.
    pub fn interval(self) -> Slot {
        RENDEZVOUS_SLOTS * Slot::from(self.0.get())
    }

    /// The first mail slot from number `from` on in which `addr` keeps a rendezvous.
    pub fn next_rendezvous(self, addr: Addr, from: u64) -> u64 {
        let (first, stride) = (next_rendezvous(addr, from), u64::from(self.0.get()));
        let turn = first / MAIL_CYCLE + u64::from(addr.0);
        first + (turn.next_multiple_of(stride) - turn) * MAIL_CYCLE
    }

    /// The mean time between the regular reports of a dozing mote whose cells work.
    pub fn report_interval(awake: Timetable) -> Slot {
        (QUIET_INTERVALS * awake.report_interval()).min(LONGEST_REPORT_INTERVAL)
    }

    /// The timetable of the beacons that every mote sends, whether it dozes or not.
    pub fn timetable(mut awake: Timetable) -> Timetable {
        awake.raise_beacon_order(BEACON_ORDER);
        awake
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dozing_mote_listens_in_time_at_its_own_rendezvous_and_on_every_channel() {
        for count in 1..=16 {
            let timetable = Timetable::new(Channels::new(Channels::ALL.iter().take(count)).unwrap());
            for wait_s in [3, 15, 60, 600, 86_400] {
                let (doze, addr) =
                    (Doze::within(wait_s * SECOND, timetable.channels), Addr(7 + count as u16));
                assert!(doze.interval() <= wait_s * SECOND);
                let (mut n, mut seen) = (doze.next_rendezvous(addr, 1000), 0u16);
                for _ in 0..count {
                    assert_eq!(next_rendezvous(addr, n), n);
                    seen |= 1 << timetable.mail_channel(addr, n).index();
                    let next = doze.next_rendezvous(addr, n + 1);
                    assert_eq!((next - n) * GROUP / 2, doze.interval());
                    n = next;
                }
                assert_eq!(seen.count_ones() as usize, count, "{wait_s} s");
            }
        }
    }
}
