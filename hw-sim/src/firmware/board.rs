//! The usual mote: the `mote` crate with its fields declared, its readings kept in flash, and its orders obeyed.

use mote::{Action, Archive, Energy, Heard, Mote, Request, Transmit, Wake};
use proto::{Addr, PowerCaps, Slot};

use super::{Firmware, PowerUp};
use crate::{Device, flash::Flash};

pub(super) struct Board {
    mote: Mote,
    archive: Archive<Flash>,
    request: Option<Request>,
}

impl Board {
    pub(super) fn new(node: &PowerUp, caps: &PowerCaps) -> Board {
        let archive = Archive::open(node.flash.clone(), node.provision.key.check());
        let mut mote = Mote::new(node.provision.clone(), node.entropy);
        mote.cap_power(caps);
        mote.set_mains(node.has_mains);
        mote.set_leaf(node.is_leaf);
        if !node.profile.fields().is_empty() {
            mote.declare(node.profile.fields()).expect("the profiles keep to the limits");
        }
        mote.take_orders();
        mote.use_archive(&archive);
        Board { mote, archive, request: None }
    }
}

impl Firmware for Board {
    fn begin(&mut self, sense: &mut dyn FnMut() -> Option<i32>) -> Action {
        self.mote.begin(sense)
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        self.mote.receive(heard)
    }

    /// After a request it wakes in the next slot, so that the answer leaves at once.
    fn end(&mut self, energy: Option<Energy>) -> Wake {
        let wake = self.mote.end(energy);
        self.request = self.mote.poll_request();
        match self.request {
            Some(_) => Wake { slots: 1, shift_us: wake.shift_us + self.mote.wake_early(wake.slots - 1) },
            None => wake,
        }
    }

    fn begin_with(&mut self, device: &mut Device) -> Action {
        device.report_change(|numbers| self.mote.report_event(numbers));
        self.mote.begin_with(|| device.sample())
    }

    fn narrow_window(&mut self) -> u32 {
        self.mote.narrow_window()
    }

    fn obey(&mut self, device: &mut Device) {
        match self.request.take() {
            None => {}
            Some(Request::Restart) => _ = device.carry_out(Request::Restart),
            Some(request) => self.mote.confirm_request(device.carry_out(request)),
        }
    }

    /// One step of the flash's work in each slot, which is a millisecond or two in ten.
    fn rest(&mut self, slots: Slot) {
        for _ in 0..slots {
            if !self.mote.has_chores() || !self.mote.tend(&mut self.archive) {
                break;
            }
        }
    }

    fn wake_early(&mut self, slots: u32) -> Option<i32> {
        Some(self.mote.wake_early(slots))
    }

    fn leave(&mut self) {
        self.mote.leave();
    }

    fn addr(&self) -> Option<Addr> {
        self.mote.addr()
    }

    fn parent(&self) -> Option<Addr> {
        self.mote.parent()
    }

    fn readings_held(&self) -> Option<u32> {
        Some(self.mote.readings_held())
    }

    fn readings_dropped(&self) -> Option<u32> {
        Some(self.mote.readings_dropped())
    }
}
