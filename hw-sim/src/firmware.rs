//! What runs on a node: the `mote` crate's state machines, or whatever a caller puts in their place.

mod board;

use std::panic::AssertUnwindSafe;

use mote::{Action, Coordinator, Energy, Heard, Mote, Provision, Transmit, Wake};
use proto::{Addr, PowerCaps, Slot, timetable::LISTEN_US};

use self::board::Board;
use crate::{Device, Profile, flash::Flash};

/// Readings that the emulated coordinator holds while the daemon is away.
const COORDINATOR_READINGS: usize = 2048;

/// The program of one node, from one power-up until it loses power.
///
/// The first three methods are the slot of [`Mote`] and [`Coordinator`], and are all that a mote needs. A
/// coordinator needs the serial line too. The methods from [`Firmware::addr`] on only let a judge look inside,
/// so firmware that cannot tell leaves them out and still takes part in the network.
pub trait Firmware: Send + Sync {
    /// Starts a slot. Each call of `sense` that gives a value counts as a sample taken.
    fn begin(&mut self, sense: &mut dyn FnMut() -> Option<i32>) -> Action;

    /// Takes a frame or an acknowledgement, and gives the acknowledgement to send, if any.
    fn receive(&mut self, heard: &Heard) -> Option<Transmit>;

    /// Ends the slot. The simulator panics unless the node wakes again in 1 to 2047 slots.
    fn end(&mut self, energy: Option<Energy>) -> Wake;

    /// Starts a slot in place of [`Firmware::begin`], for firmware that has fields or events.
    fn begin_with(&mut self, device: &mut Device) -> Action {
        self.begin(&mut || device.sample().map(|numbers| numbers.first()))
    }

    /// After [`Action::Listen`], the µs for which it listens. It hears no frame that begins outside them.
    fn narrow_window(&mut self) -> u32 {
        LISTEN_US
    }

    /// Carries out what has been asked of a mote, after the end of a slot.
    fn obey(&mut self, _device: &mut Device) {}

    /// Does the work of the `slots` that have passed since its last one began. The node now wakes or loses power.
    fn rest(&mut self, _slots: Slot) {}

    /// An event wakes it so many `slots` sooner than it asked. Gives the µs to add to its timer, or None to sleep on.
    fn wake_early(&mut self, _slots: u32) -> Option<i32> {
        None
    }

    /// Takes bytes from the daemon. Only the sink is given any, after the end of a slot.
    fn serial_in(&mut self, _bytes: &[u8]) {}

    /// Appends bytes for the daemon. Only the sink is asked, after the end of a slot in which its UART is idle.
    fn serial_out(&mut self, _out: &mut Vec<u8>) {}

    /// Tells a mote to leave the network, as a scenario's `[[leave]]` does.
    fn leave(&mut self) {}

    /// A mote's short address while it is a member. A mote that gives none never counts as one.
    fn addr(&self) -> Option<Addr> {
        None
    }

    /// The address that a member sends its readings to. Without it, no route through this mote has a known length.
    fn parent(&self) -> Option<Addr> {
        None
    }

    /// The network's slot that a coordinator will next wake in. Without it the simulator cannot tell cells from
    /// mail, and so knows no busiest mote, no parents and no time to replay a frame.
    fn slot(&self) -> Option<Slot> {
        None
    }

    /// The PAN id of a coordinator's network.
    fn pan(&self) -> Option<u16> {
        None
    }

    /// Samples in its queues. A node that cannot tell adds nothing to the network's sums.
    fn readings_held(&self) -> Option<u32> {
        None
    }

    /// Samples that it has dropped since power-up, if it can tell.
    fn readings_dropped(&self) -> Option<u32> {
        None
    }
}

/// A node that is being switched on, and all that its firmware is given.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PowerUp<'a> {
    /// Its id, as in the network file or the scenario. A coordinator takes this as its label.
    pub id: &'a str,
    /// Whether it is the coordinator.
    pub is_sink: bool,
    /// A coordinator needs only the EUI-64 and the radio.
    pub provision: Provision,
    /// Follows from the seed, and differs at each power-up.
    pub entropy: u64,
    /// What a mote is. It is never [`Profile::Mixed`].
    pub profile: Profile,
    /// Whether the scenario gives it mains power.
    pub has_mains: bool,
    /// Whether the scenario makes it a leaf.
    pub is_leaf: bool,
    pub(crate) flash: Flash,
}

/// A `dyn` would take `UnwindSafe` away from `Network`, whose callers may rely on it.
pub(crate) type Boxed<T> = AssertUnwindSafe<Box<T>>;

pub(crate) type Factory = dyn FnMut(&PowerUp) -> Option<Box<dyn Firmware>> + Send + Sync;

impl PowerUp<'_> {
    /// The `mote` crate's state machine for this node, provisioned with these caps on its power. A mote declares
    /// the fields of its profile, takes commands, and keeps its readings in the node's flash.
    pub fn built_in(&self, caps: &PowerCaps) -> Box<dyn Firmware> {
        let PowerUp { id, is_sink, ref provision, entropy, .. } = *self;
        if is_sink {
            let mut sink =
                Box::new(Coordinator::new(provision.eui, id, provision.radio, COORDINATOR_READINGS, entropy));
            sink.cap_power(caps);
            sink
        } else {
            Box::new(Board::new(self, caps))
        }
    }
}

impl Firmware for Mote {
    fn begin(&mut self, sense: &mut dyn FnMut() -> Option<i32>) -> Action {
        Mote::begin(self, sense)
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        Mote::receive(self, heard)
    }

    fn end(&mut self, energy: Option<Energy>) -> Wake {
        Mote::end(self, energy)
    }

    fn narrow_window(&mut self) -> u32 {
        Mote::narrow_window(self)
    }

    fn leave(&mut self) {
        Mote::leave(self);
    }

    fn addr(&self) -> Option<Addr> {
        Mote::addr(self)
    }

    fn readings_held(&self) -> Option<u32> {
        Some(Mote::readings_held(self))
    }

    fn readings_dropped(&self) -> Option<u32> {
        Some(Mote::readings_dropped(self))
    }
}

impl Firmware for Coordinator {
    fn begin(&mut self, _sense: &mut dyn FnMut() -> Option<i32>) -> Action {
        Coordinator::begin(self)
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        Coordinator::receive(self, heard)
    }

    fn end(&mut self, energy: Option<Energy>) -> Wake {
        Coordinator::end(self, energy)
    }

    fn serial_in(&mut self, bytes: &[u8]) {
        Coordinator::serial_in(self, bytes);
    }

    fn serial_out(&mut self, out: &mut Vec<u8>) {
        Coordinator::serial_out(self, out);
    }

    fn slot(&self) -> Option<Slot> {
        Coordinator::slot(self)
    }

    fn pan(&self) -> Option<u16> {
        Some(Coordinator::pan(self))
    }

    fn readings_held(&self) -> Option<u32> {
        Some(Coordinator::readings_held(self))
    }
}

#[cfg(test)]
mod tests;
