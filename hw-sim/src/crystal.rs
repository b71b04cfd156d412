//! A 32 kHz watch crystal: a fixed error, a slow swing, and what a scenario's temperatures do to it.

use proto::{Slot, timetable::SECOND};

use crate::uniform;

/// A watch crystal is fastest at this temperature, and slows by so many ppm for each °C squared away from it.
const TURNOVER_CELSIUS: f64 = 25.0;
const PPM_PER_SQUARE: f64 = 0.035;

/// An even change of temperature, which then stays.
#[derive(Clone, Copy, Debug)]
struct Ramp {
    from: (Slot, f64),
    to: (Slot, f64),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Crystal {
    ppm: f64,
    swing_ppm: f64,
    swing_slots: f64,
    ramp: Option<Ramp>,
}

impl Crystal {
    pub(crate) fn new(max_ppm: f64, seed: u64, node: usize) -> Crystal {
        let draw = |what| uniform(&[seed, node as u64, what]);
        let hours = 1.0 + 5.0 * draw(11);
        Crystal {
            ppm: max_ppm * (2.0 * draw(10) - 1.0),
            swing_ppm: max_ppm / 10.0 * (2.0 * draw(12) - 1.0),
            swing_slots: hours * 3600.0 * SECOND as f64,
            ramp: None,
        }
    }

    /// Goes from the temperature that it has `now` to `celsius`, within so many `slots`.
    pub(crate) fn head_for(&mut self, celsius: f64, now: Slot, slots: Slot) {
        self.ramp = Some(Ramp { from: (now, self.celsius(now)), to: (now + slots.max(1), celsius) });
    }

    fn celsius(&self, now: Slot) -> f64 {
        self.given_celsius(now).unwrap_or(TURNOVER_CELSIUS)
    }

    /// None until a scenario has given it a temperature.
    pub(crate) fn given_celsius(&self, now: Slot) -> Option<f64> {
        self.ramp.map(|Ramp { from, to }| {
            let share = now.saturating_sub(from.0) as f64 / (to.0 - from.0) as f64;
            from.1 + (to.1 - from.1) * share.min(1.0)
        })
    }

    /// How much too long its slots are.
    pub(crate) fn ppm(&self, now: Slot) -> f64 {
        // A triangle wave, which costs less than a sine at each waking.
        let phase = (now as f64 / self.swing_slots).fract();
        let thermal = PPM_PER_SQUARE * (self.celsius(now) - TURNOVER_CELSIUS).powi(2);
        self.ppm + self.swing_ppm * (4.0 * (phase - 0.5).abs() - 1.0) + thermal
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_slows_with_the_square_of_the_distance_from_25_degrees_and_a_second_change_starts_where_it_is() {
        let mut crystal = Crystal::new(0.0, 1, 0);
        crystal.head_for(-15.0, 100, 200);
        assert_eq!([100, 200, 300, 900].map(|now| crystal.ppm(now).round()), [0.0, 14.0, 56.0, 56.0]);
        crystal.head_for(65.0, 1000, 200);
        assert_eq!([1000, 1100, 1200].map(|now| crystal.ppm(now).round()), [56.0, 0.0, 56.0]);
    }
}
