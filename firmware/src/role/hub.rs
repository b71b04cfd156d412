//! The coordinator's role.

use alloc::vec::Vec;

use mote::{Action, Coordinator, Energy, Heard, Transmit, Wake, setup::Record};
use proto::Health;

use super::{AES, Station};
use crate::{RADIO, chip::measure, led::Status, settings::Settings};

/// Readings that wait while the daemon is away. They take a quarter of the heap.
const READINGS: usize = 2048;

pub(crate) struct Hub(Coordinator);

impl Hub {
    #[inline(never)]
    pub(crate) fn new(record: &Record) -> Hub {
        let mut coordinator =
            Coordinator::new(measure::eui(), &record.name, RADIO, READINGS, measure::entropy());
        coordinator.use_aes(AES);
        coordinator.cap_power(&record.caps);
        Hub(coordinator)
    }
}

impl Station for Hub {
    fn begin(&mut self) -> Action {
        self.0.begin()
    }

    fn answer(&mut self, heard: &Heard) -> Option<Transmit> {
        self.0.answer(heard)
    }

    fn end(&mut self, energy: Option<Energy>) -> Wake {
        self.0.end(energy)
    }

    fn abandon(&mut self) -> Wake {
        self.0.abandon()
    }

    fn skip(&mut self) -> Wake {
        self.0.skip()
    }

    fn status(&self) -> Status {
        if self.0.slot().is_some() { Status::Lit } else { Status::Searching }
    }

    fn set_health(&mut self, health: Health) {
        self.0.set_health(health);
    }

    fn serial_in(&mut self, bytes: &[u8], settings: &mut Settings) -> usize {
        let taken = self.0.serial_in_step(bytes);
        self.0.take_request().into_iter().for_each(|request| settings.submit(request));
        taken
    }

    fn serial_out(&mut self, out: &mut Vec<u8>) -> bool {
        self.0.serial_out_step(out)
    }
}
