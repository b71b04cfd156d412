//! What a mote measures, and what users can set on it.

use embedded_hal::delay::DelayNs;
use mote::{Field, Numbers};

use crate::{
    Contact,
    chip::{measure, rtc},
    time::Micros,
};

/// The source of a mote's readings. The board adds its battery's voltage, its LED and its button.
pub trait Sensor {
    /// Up to 13 fields. The number of the first is also each reading's `value`.
    const FIELDS: &[Field];
    /// The longest that [`Sensor::measure`] takes, together with all [`Sensor::set`] of one command.
    ///
    /// The mote calls them in a gap of that length between its slots. If none comes within 0.3 s, slots are missed
    /// and counted. After 4 s the watchdog may reset the board.
    const TAKES_MS: u32;
    /// A contact whose changes leave at once as events. It takes the place of the board's button.
    const CONTACT: Option<Contact> = None;

    /// A number for each of the [`Sensor::FIELDS`], or none if the sensor fails.
    fn measure(&mut self) -> Option<Numbers>;

    /// Gives the settable field in `place` a `number` within its range, and says whether that worked.
    fn set(&mut self, place: usize, number: i32) -> bool {
        let _ = (place, number);
        false
    }
}

/// The chip's own temperature. It moves in steps of 0.25 °C, and may be 5 °C off.
#[derive(Clone, Copy, Debug)]
pub struct DieTemperature;

impl Sensor for DieTemperature {
    const FIELDS: &[Field] = &[Field::number("temperature", "°C").scale(1, -2)];
    const TAKES_MS: u32 = measure::TEMPERATURE_MS;

    fn measure(&mut self) -> Option<Numbers> {
        measure::temperature().map(Numbers::from)
    }
}

/// Waits for a sensor's driver, asleep. Use it only inside the methods of a [`Sensor`].
#[derive(Clone, Copy, Debug)]
pub struct Delay;

impl DelayNs for Delay {
    fn delay_ns(&mut self, ns: u32) {
        rtc::sleep_for(Micros::of(ns.div_ceil(1000)));
    }
}
