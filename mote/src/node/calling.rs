//! Calling with extra beacons to motes that have long been without a network, and so seldom listen.

use rand::Rng;

use super::{Doing, Node};
use crate::{
    Action,
    scan::calling_channel,
    time::{Duration, Instant, MailSlot},
};

/// A node calls for this long, in which a resting mote that hears only this one gets six chances.
const CALLING: Duration = Duration::secs(1800);
/// Mail slots between two calls, for each neighbour that may be calling too. That leaves most of them to mail.
const CALL_SPACING: u64 = 5;
/// The sink keeps no table of neighbours, and a full table may stand for many more.
const NEIGHBOURS_OF_SINK: u64 = 4;
const NEIGHBOURS_IF_FULL: u64 = 64;
/// A node that has had mail within this many mail slots is likely to get more, and so listens.
const BUSY: u64 = 40;

#[derive(Clone, Copy, Debug)]
pub(super) struct Calling {
    next: MailSlot,
    until: Instant,
}

impl Node {
    pub(crate) fn start_calling(&mut self) {
        self.calling = Some(Calling { next: self.next_mail() + BUSY, until: self.now + CALLING });
    }

    /// The first mail slot from `from` on in which it may call.
    pub(super) fn next_call(&self, from: MailSlot) -> Option<MailSlot> {
        self.calling.map(|calling| calling.next.max(from).max(self.awake_until + BUSY))
    }

    pub(super) fn call(&mut self, n: MailSlot) -> Option<(Doing, Action)> {
        self.next_call(n).filter(|next| *next == n)?;
        let crowd = match self.route.neighbours.count() {
            _ if self.is_sink() => NEIGHBOURS_OF_SINK,
            Some(count) => count.max(1),
            None => NEIGHBOURS_IF_FULL,
        };
        let next = n + self.rng.random_range(1..2 * CALL_SPACING * crowd);
        self.calling = self.calling.filter(|it| self.now < it.until).map(|it| Calling { next, ..it });
        // At its rendezvous others count on its listening.
        (self.is_sink() || n.rendezvous(self.addr) != n)
            .then(|| (Doing::Nothing, self.send_beacon(calling_channel(self.timetable.channels))))
    }
}
