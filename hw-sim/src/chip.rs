//! What a whole chip draws, counted from what the simulator sees its node do.

use mote::{Chip, Overhead};
use proto::timetable::SECOND;
use serde::Serialize;

use crate::{Network, node::Node};

/// A chip's charge by the part that draws it, in any unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Parts {
    /// The radio, with the clocks that it needs while it is on.
    pub radio: f64,
    /// The fast crystal and the timer, while the radio is off.
    pub clocks: f64,
    /// The processor and the flash.
    pub cpu: f64,
    /// What it draws all the time.
    pub sleep: f64,
}

impl Parts {
    /// Each part, under a name for people.
    pub fn named(&self) -> [(&'static str, f64); 4] {
        [("radio", self.radio), ("clocks", self.clocks), ("CPU", self.cpu), ("sleep", self.sleep)]
    }

    /// The whole chip.
    pub fn sum(&self) -> f64 {
        self.radio + self.clocks + self.cpu + self.sleep
    }

    /// The mean current in µA between an `earlier` charge and this one, both in microcoulombs.
    #[must_use]
    pub fn current_since(&self, earlier: &Parts, seconds: f64) -> Parts {
        Parts {
            radio: (self.radio - earlier.radio) / seconds,
            clocks: (self.clocks - earlier.clocks) / seconds,
            cpu: (self.cpu - earlier.cpu) / seconds,
            sleep: (self.sleep - earlier.sleep) / seconds,
        }
    }
}

impl Node {
    /// Pays for some work of its chip, if that is a known one.
    pub(crate) fn pay_for(&mut self, work: impl FnOnce(&Chip) -> Overhead) {
        if let Some(Overhead { clocks_nc, cpu_nc, .. }) = self.chip.map(work) {
            self.truth.clocks_nc += u64::from(clocks_nc);
            self.truth.cpu_nc += u64::from(cpu_nc);
        }
    }
}

impl Network {
    /// What the chips of all motes with batteries have drawn, in microcoulombs. None unless the radio is part of a
    /// known [`Chip`].
    pub fn chip_charge_uc(&self) -> Option<Parts> {
        let sleep_ua = f64::from(Chip::of(&self.setup.radio)?.sleep_na()) / 1000.0;
        Some(self.battery_motes().fold(Parts::default(), |all, mote| Parts {
            radio: all.radio + mote.charge_uc,
            clocks: all.clocks + mote.clocks_nc as f64 / 1000.0,
            cpu: all.cpu + mote.cpu_nc as f64 / 1000.0,
            sleep: all.sleep + sleep_ua * mote.slots_alive as f64 / SECOND as f64,
        }))
    }
}
