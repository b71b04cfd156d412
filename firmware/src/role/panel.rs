//! All of a mote's fields: its sensor's, and behind them the board's battery, LED and contact.

use alloc::vec::Vec;

use mote::{Field, Numbers};
use proto::fields::MAX_FIELDS;

use crate::{Board, Sensor, chip::measure, contact::Watched, time::Micros};

const BOARD_FIELDS: [Field; 2] =
    [Field::number("battery_voltage", "V").scale(1, -3), Field::boolean("led").settable()];
/// Measuring the supply, with room to spare.
const SUPPLY_TAKES: Micros = Micros(150);

/// What takes time to find out.
#[derive(Clone, Copy)]
pub(super) struct Measured {
    numbers: Numbers,
    /// Whether the sensor has given its part.
    pub(super) is_whole: bool,
}

pub(super) struct Panel<S> {
    sensor: S,
    pub(super) contact: Option<Watched>,
    /// None until a user has set it.
    pub(super) led: Option<bool>,
}

impl<S: Sensor> Panel<S> {
    const BATTERY: usize = S::FIELDS.len();
    const LED: usize = Self::BATTERY + 1;
    const CONTACT: usize = Self::LED + 1;
    pub(super) const TAKES: Micros = Micros(Micros::millis(S::TAKES_MS).0 + SUPPLY_TAKES.0);

    pub(super) fn new(board: &Board, sensor: S) -> (Self, &'static [Field]) {
        const { assert!(Self::CONTACT < MAX_FIELDS, "a sensor has at most 13 fields") };
        let contact = S::CONTACT.or(board.button);
        let fields =
            S::FIELDS.iter().copied().chain(BOARD_FIELDS).chain(contact.map(|contact| contact.field));
        (Panel { sensor, contact: contact.map(Watched::new), led: None }, fields.collect::<Vec<_>>().leak())
    }

    pub(super) fn measure(&mut self) -> Measured {
        let sensed = self.sensor.measure();
        let own = sensed.iter().flat_map(Numbers::iter).filter(|(place, _)| *place < Self::BATTERY);
        let battery = measure::supply_mv().map(|millivolts| (Self::BATTERY, millivolts.into()));
        Measured { numbers: own.chain(battery).collect(), is_whole: sensed.is_some() }
    }

    /// The numbers of a reading. The LED and the contact are as they are now, not as they were when it measured.
    pub(super) fn complete(&self, measured: &Measured) -> Numbers {
        let numbers = measured.numbers.with(Self::LED, (self.led == Some(true)).into());
        self.contact
            .iter()
            .fold(numbers, |numbers, contact| numbers.with(Self::CONTACT, contact.reported().into()))
    }

    /// Sets fields up to the first that fails, and says whether none did.
    pub(super) fn set(&mut self, numbers: &Numbers) -> bool {
        numbers.iter().all(|(place, number)| {
            if place == Self::LED {
                self.led = Some(number != 0);
            }
            place == Self::LED || self.sensor.set(place, number)
        })
    }
}
