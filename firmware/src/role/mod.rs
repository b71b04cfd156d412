//! The three roles, behind the one face that the main loop knows.

mod hub;
mod panel;
mod sampler;

use alloc::vec::Vec;

pub(crate) use hub::Hub;
use mote::{Action, Energy, Heard, Transmit, Wake};
use proto::{
    Aes, Health,
    timetable::{LISTEN_US, SECOND},
};
pub(crate) use sampler::Sampler;

use crate::{
    chip::aes,
    led::Status,
    settings::Settings,
    time::{Instant, Micros},
};

const AES: Aes = Aes::hardware(aes::encrypt);

/// What a station wants done between two slots.
pub(crate) enum Chore {
    /// [`Station::run_errand`]
    Errand,
    /// [`Station::report`]
    Report,
    /// [`Station::tend`]
    Tend,
    /// Ask again then, or when anything else has ended a nap.
    NoneUntil(Instant),
}

/// A state machine of the `mote` crate, which explains the methods of a slot.
pub(crate) trait Station {
    fn begin(&mut self) -> Action;
    fn answer(&mut self, heard: &Heard) -> Option<Transmit>;
    fn end(&mut self, energy: Option<Energy>) -> Wake;
    fn abandon(&mut self) -> Wake;
    fn skip(&mut self) -> Wake;
    fn status(&self) -> Status;
    fn set_health(&mut self, health: Health);

    /// How many µs to listen for in this slot.
    fn narrow_window(&mut self) -> u32 {
        LISTEN_US
    }

    /// Takes the start of `bytes` from the host, and says how many.
    fn serial_in(&mut self, bytes: &[u8], settings: &mut Settings) -> usize {
        settings.listen(bytes)
    }

    /// Does one step towards bytes for the host, and says whether there was one to do.
    fn serial_out(&mut self, _out: &mut Vec<u8>) -> bool {
        false
    }

    /// If [`Station::measure`] belongs at the end of the `gap` before the next slot: how long it takes.
    fn time_to_measure(&self, _gap: Micros) -> Option<Micros> {
        None
    }

    fn measure(&mut self) {}

    /// The most urgent chore that ends before `until`.
    fn next_chore(&mut self, _now: Instant, _until: Instant) -> Chore {
        Chore::NoneUntil(Instant::NEVER)
    }

    /// Sets and measures for a command or an event.
    fn run_errand(&mut self) {}

    /// Queues the outcome of an errand, and begins its next slot so many slots early. Gives µs to add to that time.
    fn report(&mut self, _slots_early: u32) -> i32 {
        0
    }

    /// Does one step of the work on its archive.
    fn tend(&mut self) {}
}

/// A board that has not been provisioned. Its radio stays off.
pub(crate) struct Blank;

impl Station for Blank {
    fn begin(&mut self) -> Action {
        Action::Sleep
    }

    fn answer(&mut self, _: &Heard) -> Option<Transmit> {
        None
    }

    fn end(&mut self, _: Option<Energy>) -> Wake {
        self.skip()
    }

    fn abandon(&mut self) -> Wake {
        self.skip()
    }

    fn skip(&mut self) -> Wake {
        Wake { slots: 3600 * SECOND as u32, shift_us: 0 }
    }

    fn status(&self) -> Status {
        Status::Blank
    }

    fn set_health(&mut self, _: Health) {}
}
