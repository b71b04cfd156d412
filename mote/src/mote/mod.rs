//! A sensor mote, from power-up through joining to membership and back.

mod joining;
mod sensing;

use core::mem::MaybeUninit;

use heapless::String;
use proto::{
    Addr, Aes, Channels, Eui, Health, Key, PowerCaps,
    air::{Occasion, Report},
    enrol::MAX_LABEL,
    fields::Numbers,
    timetable::LISTEN_US,
};

use crate::{
    Action, Chip, Energy, Heard, Radio, Transmit, Wake,
    cap::Cap,
    guest::Guest,
    node::{Node, Work},
    scan::Scan,
    time::{Duration, Instant},
};

/// What a mote is given before it is deployed.
#[derive(Clone, Debug)]
pub struct Provision {
    /// Its permanent identity.
    pub eui: Eui,
    /// Its own key, from `fairlink mote-key`.
    pub key: Key,
    /// Its id in plans, readings and metrics. Empty for the EUI-64.
    pub label: String<MAX_LABEL>,
    /// Its transceiver.
    pub radio: Radio,
    /// Where to look for the network first. It finds one on other channels too, more slowly.
    pub channels: Channels,
}

/// A sensor mote.
pub struct Mote {
    provision: Provision,
    node: Node,
    /// Used while it is neither a guest nor a member.
    scan: Scan,
    guest: Option<Guest>,
    member: bool,
    /// The table of addresses that its queued readings refer to.
    roster: u32,
    leaving: bool,
    /// What remains of the sleep that it last asked for, if it were cut short.
    sleep: Duration,
}

impl Mote {
    /// A mote at power-up. `entropy` must be random, and differ at each power-up.
    #[inline(always)]
    pub fn new(provision: Provision, entropy: u64) -> Mote {
        Mote {
            node: Node::new(provision.radio, entropy ^ provision.eui.0),
            provision,
            scan: Scan::default(),
            guest: None,
            member: false,
            roster: 0,
            leaving: false,
            sleep: Duration::ZERO,
        }
    }

    /// The same, made in `place`. An optimised build then needs no room for a mote on the stack.
    #[inline(never)]
    pub fn new_in(place: &mut MaybeUninit<Mote>, provision: Provision, entropy: u64) -> &mut Mote {
        place.write(Mote::new(provision, entropy))
    }

    /// Has `aes` encrypt its blocks. Call it before the first slot.
    pub fn use_aes(&mut self, aes: Aes) {
        self.node.aes = aes;
    }

    /// Holds all that it sends to these caps, or to its weakest level under a cap that is lower still. Call it before
    /// the first slot, since it tells the gateway only as it joins.
    pub fn cap_power(&mut self, caps: &PowerCaps) {
        self.node.cap = Cap::new(caps, &self.node.radio);
    }

    /// Says whether it has mains power. The gateway then routes through it where it can, and estimates no battery
    /// for it. Call it before the first slot, since it tells the gateway only as it joins.
    pub fn set_mains(&mut self, mains: bool) {
        self.node.role.mains = mains;
    }

    /// Says whether it is a leaf, which relays for no other mote and lets none join through it. Call it before the
    /// first slot, since it tells the gateway only as it joins.
    pub fn set_leaf(&mut self, leaf: bool) {
        self.node.role.leaf = leaf;
    }

    /// Takes its board's health, which it reports on joining and every few minutes. One that is never given any reports none.
    pub fn set_health(&mut self, health: Health) {
        self.node.health = Some(health);
    }

    /// Starts a slot. `sense` is called when a reading is due, and may have none to give.
    pub fn begin(&mut self, sense: impl FnOnce() -> Option<i32>) -> Action {
        self.begin_with(|| sense().map(Numbers::from))
    }

    /// The same for a mote that has [fields](Mote::declare).
    pub fn begin_with(&mut self, sense: impl FnOnce() -> Option<Numbers>) -> Action {
        self.do_what_is_due(sense);
        let member = self.member;
        let mut action = match self.as_guest() {
            Some((guest, mut host)) => guest.begin(&mut host),
            None if member => self.node.begin(),
            None => self.scan.begin(self.provision.channels, &mut self.node.rng),
        };
        self.node.cap.hold_action(&mut action);
        self.node.meter.begin(&self.node.radio, &action);
        self.node.meter.count_work(&self.node.radio, |chip| chip.slot(&action));
        action
    }

    /// After [`Action::Listen`], gives the µs for which it is enough to listen, half before and half after the send offset.
    /// Firmware that does not ask listens for [`LISTEN_US`], and draws about twice the current.
    pub fn narrow_window(&mut self) -> u32 {
        let window_us = if self.member { self.node.window_us() } else { LISTEN_US };
        self.node.meter.narrow(window_us);
        window_us
    }

    /// Takes a frame or an acknowledgement, and gives the acknowledgement to send, if any.
    #[must_use]
    pub fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        self.hear(heard, Work::BeforeAck)
    }

    /// The same, but it only decides what to take, and leaves queueing and obeying to [`Mote::digest`].
    #[must_use]
    pub fn answer(&mut self, heard: &Heard) -> Option<Transmit> {
        self.hear(heard, Work::AfterAck)
    }

    /// Does the work that [`Mote::answer`] left. Call it once the acknowledgement is armed, or else `end` does.
    pub fn digest(&mut self) {
        self.node.digest();
    }

    fn hear(&mut self, heard: &Heard, work: Work) -> Option<Transmit> {
        let member = self.member;
        let mut reply = match self.as_guest() {
            Some((guest, mut host)) => guest.receive(&mut host, heard),
            None if member => self.node.receive(heard, work),
            None => self.find_network(heard).and(None),
        };
        self.node.cap.hold_reply(&mut reply);
        self.node.meter.receive(&self.node.radio, heard, reply.as_ref());
        let reply_bytes = reply.as_ref().map(|reply| reply.frame.len());
        self.node.meter.count_work(&self.node.radio, |chip| chip.reception(heard.frame.len(), reply_bytes));
        reply
    }

    /// Ends the slot.
    pub fn end(&mut self, energy: Option<Energy>) -> Wake {
        self.node.meter.end();
        if let Some(guest) = self.guest.take_if(|guest| guest.may_enter(self.node.aes, self.node.now)) {
            self.enter(guest);
        }
        let now = self.node.now;
        let member = self.member;
        let next = match self.as_guest() {
            Some((guest, mut host)) => guest.end(&mut host),
            None if member => self.node.end(energy),
            None => now + self.scan.pause(),
        };
        let sleep = self.next_sample(now.next()).map_or(next, |sample| sample.min(next)).since(now);
        (self.node.now, self.sleep) = (now + sleep, sleep);
        self.scan.pass(sleep);
        Wake { slots: sleep.as_slots() as u32, shift_us: self.node.clock.shift_us(sleep) }
    }

    /// Cuts the sleep short, as for an event: it begins so many `slots` before the one that [`Mote::end`] gave, which
    /// must be fewer than [`Wake::slots`]. Add the µs that it returns to the timer, like [`Wake::shift_us`].
    #[must_use]
    pub fn wake_early(&mut self, slots: u32) -> i32 {
        let cut = Duration::slots(u64::from(slots).min(self.sleep.as_slots().saturating_sub(1)));
        (self.node.now, self.sleep) =
            (self.node.now - cut, Duration::slots(self.sleep.as_slots() - cut.as_slots()));
        self.node.clock.take_back_us(cut)
    }

    /// Ends a slot whose action came too late to be done, in place of [`Mote::end`]. No link is blamed, and a frame
    /// goes again later.
    pub fn abandon(&mut self) -> Wake {
        self.node.abandon();
        self.guest.iter_mut().for_each(Guest::abandon);
        self.end(None)
    }

    /// Passes a slot that firmware woke too late for, in place of [`Mote::begin`] and [`Mote::end`]. A reading that
    /// is due is still taken. Call it again while the slot that it gives has passed too.
    pub fn skip(&mut self, sense: impl FnOnce() -> Option<i32>) -> Wake {
        self.skip_with(|| sense().map(Numbers::from))
    }

    /// The same for a mote that has [fields](Mote::declare).
    pub fn skip_with(&mut self, sense: impl FnOnce() -> Option<Numbers>) -> Wake {
        self.do_what_is_due(sense);
        self.end(None)
    }

    /// The slots from the one that it next wakes in to its next reading, so that a slow sensor can measure ahead.
    pub fn slots_to_reading(&self) -> Option<u32> {
        self.next_sample(self.node.now).map(|sample| sample.since(self.node.now).as_slots() as u32)
    }

    /// Stops taking readings and asks the gateway to plan without this mote. Keep it running for some periods,
    /// until [`Mote::readings_held`] stays at 0.
    pub fn leave(&mut self) {
        self.leaving = true;
        if self.member {
            self.node.report(&Report::Leave, true);
        }
    }

    /// Its short address, while it is a member of a network.
    pub fn addr(&self) -> Option<Addr> {
        self.member.then_some(self.node.addr)
    }

    /// The node that it sends its readings to, or last did, while it is a member.
    pub fn parent(&self) -> Option<Addr> {
        self.member.then(|| self.node.route.last_parent())
    }

    /// Samples in its queue, its own and others'. They are lost if it loses power, unless their mote has an archive.
    pub fn readings_held(&self) -> u32 {
        self.node.queue.samples_held()
    }

    /// Samples that it has had to drop since power-up.
    pub fn readings_dropped(&self) -> u32 {
        self.node.queue.readings_dropped
    }

    fn do_what_is_due(&mut self, sense: impl FnOnce() -> Option<Numbers>) {
        if self.member {
            self.node.switch_when_due();
        }
        if self.next_sample(self.node.now) == Some(self.node.now)
            && !self.node.is_waiting_to_sample()
            && let Some(sample) = sense()
        {
            self.node.record_sample(&sample, Occasion::Period);
            self.node.meter.count_work(&self.node.radio, Chip::reading);
        }
        self.give_up_when_due();
    }

    /// A mote that has lost its network goes on sampling, and delivers when it is back.
    fn next_sample(&self, from: Instant) -> Option<Instant> {
        self.node.readings.period().filter(|_| !self.leaving).map(|period| from.align(period))
    }
}
