//! Shows that a guest's clock is not ahead of the network's, before it seals anything under the network key.
//!
//! A guest takes the time from beacons that it cannot check. If it were ahead, it would seal frames for slots that it uses
//! again after its next rejoin, and so repeat nonces. But a beacon that opens under the key cannot be from a slot to come.

use proto::{
    Cipher,
    air::{Frame, Header},
};

use crate::time::{Duration, Instant};

/// A beacon proves nothing once the clock has been put forward by more than this since, or has run for longer. Together
/// with the time that a member runs without an authentic frame, it stays under 0.2 s ahead at the worst drift.
const MOST_GAINED_US: u32 = 2000;
const OLDEST: Duration = Duration::secs(120);

#[derive(Debug, Default)]
pub(super) struct Proof {
    /// The last beacon, and the slot that the guest was in.
    beacon: Option<(Frame, Instant)>,
    gained_us: u32,
}

impl Proof {
    pub(super) fn note_beacon(&mut self, frame: &[u8], now: Instant) {
        *self = Proof { beacon: Frame::from_slice(frame).ok().map(|frame| (frame, now)), gained_us: 0 };
    }

    /// The network has turned out to be `late_us` behind the guest's clock.
    pub(super) fn note_correction(&mut self, late_us: i32) {
        self.gained_us = self.gained_us.saturating_add(late_us.min(0).unsigned_abs());
    }

    /// Each beacon is tried once.
    pub(super) fn holds(&mut self, cipher: impl FnOnce() -> Cipher, now: Instant) -> bool {
        let beacon =
            self.beacon.take().filter(|(_, at)| self.gained_us <= MOST_GAINED_US && now <= *at + OLDEST);
        beacon.is_some_and(|(frame, at)| {
            Header::parse(&frame).is_ok_and(|header| {
                header.is_secured() && header.open(&frame, Some(&cipher()), at.slot()).is_ok()
            })
        })
    }
}
