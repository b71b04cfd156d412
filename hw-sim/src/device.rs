//! What a mote measures and drives, and the record of what it has really sampled and done.

use mote::{Numbers, Request};
use proto::{Slot, timetable::SECOND};

use crate::{Profile, crystal::Crystal, uniform};

/// A door stays shut, and open, for times that are exponential with these means.
const MEAN_SHUT: Slot = 300 * SECOND;
const MEAN_OPEN: Slot = 15 * SECOND;
/// A battery starts at 3.1 V and loses 0.1 V a year.
const FRESH_MV: f64 = 3100.0;
const SLOTS_PER_MV: f64 = (365 * 86_400 * SECOND / 100) as f64;
/// A switch drives a lamp of 60 W, in tenths of a watt for each percent of its level.
const LAMP_STEPS: i32 = 6;

/// One sample, as it really was.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The node that took it: a place in [`Network::truth`](crate::Network::truth).
    pub node: usize,
    /// How many that node had taken before it since its power-up.
    pub count: u32,
    /// When it was taken or, for an event, when that happened.
    pub at: Slot,
    /// Why it was taken.
    pub occasion: Occasion,
    /// What it says. [`Profile::values`] gives their meaning.
    pub numbers: Numbers,
}

/// Why a sample is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Occasion {
    /// Its mote's period has passed.
    Period,
    /// A door has opened or shut.
    Event,
    /// A command has asked for it, or has set a field.
    Request,
}

/// What commands can set. A power-up starts with the defaults.
#[derive(Clone, Copy, Debug)]
struct Outputs {
    is_on: bool,
    level: i32,
}

impl Outputs {
    const AT_POWER_UP: Outputs = Outputs { is_on: false, level: 100 };
}

/// The sensors and outputs of one node, as its [`Firmware`](crate::Firmware) has them.
#[derive(Debug)]
pub struct Device {
    profile: Profile,
    node: usize,
    seed: u64,
    /// The slow swing of its error stands for the room's temperature.
    pub(crate) crystal: Crystal,
    outputs: Outputs,
    is_open: bool,
    /// When the door moved, if the firmware has yet to look.
    moved_at: Option<Slot>,
    count: u32,
    pub(crate) now: Slot,
    pub(crate) is_sensing: bool,
    /// What has happened since the network last collected these.
    pub(crate) samples: Vec<Sample>,
    pub(crate) deeds: Vec<Request>,
}

impl Device {
    pub(crate) fn new(profile: Profile, node: usize, seed: u64, crystal: Crystal) -> Device {
        Device {
            profile,
            node,
            seed,
            crystal,
            outputs: Outputs::AT_POWER_UP,
            is_open: false,
            moved_at: None,
            count: 0,
            now: 0,
            is_sensing: true,
            samples: Vec::new(),
            deeds: Vec::new(),
        }
    }

    /// Takes the sample of a period, unless the sensors have been stopped.
    pub fn sample(&mut self) -> Option<Numbers> {
        self.take(Occasion::Period)
    }

    /// If the door has moved since the last call, offers the numbers to `report`. They count as a sample if it
    /// says that it has taken them.
    pub fn report_change(&mut self, report: impl FnOnce(Numbers) -> bool) {
        let Some(at) = self.moved_at.take() else { return };
        let numbers = self.measure();
        if report(numbers) {
            self.record(at, Occasion::Event, numbers);
        }
    }

    /// Carries out a request, and gives the sample that answers a `Set` or a `Read`. After a `Restart`, the node
    /// is switched on anew before the next slot.
    pub fn carry_out(&mut self, request: Request) -> Option<Numbers> {
        if let Request::Set(numbers) = &request {
            let (switch, level) =
                if self.profile == Profile::Climate { (3, None) } else { (0, numbers.get(1)) };
            self.outputs.is_on = numbers.get(switch).map_or(self.outputs.is_on, |number| number != 0);
            self.outputs.level = level.unwrap_or(self.outputs.level);
        }
        let is_answered = matches!(request, Request::Set(_) | Request::Read);
        self.deeds.push(request);
        is_answered.then(|| self.take(Occasion::Request)).flatten()
    }

    pub(crate) fn power_up(&mut self) {
        (self.outputs, self.moved_at, self.count) = (Outputs::AT_POWER_UP, None, 0);
    }

    /// Opens or shuts the door, in the course of the slot `at`.
    pub(crate) fn move_door(&mut self, at: Slot) {
        (self.is_open, self.moved_at) = (!self.is_open, Some(at));
    }

    /// The first slot after the door next moves, if this is a door.
    pub(crate) fn next_move(&self, now: Slot) -> Option<Slot> {
        let mean = if self.is_open { MEAN_OPEN } else { MEAN_SHUT };
        let wait = -(1.0 - self.draw(now, 20)).ln() * mean as f64;
        (self.profile == Profile::Door).then_some(now + 1 + wait as Slot)
    }

    fn take(&mut self, occasion: Occasion) -> Option<Numbers> {
        let numbers = self.is_sensing.then(|| self.measure())?;
        self.record(self.now, occasion, numbers);
        Some(numbers)
    }

    fn record(&mut self, at: Slot, occasion: Occasion, numbers: Numbers) {
        self.samples.push(Sample { node: self.node, count: self.count, at, occasion, numbers });
        self.count = self.count.wrapping_add(1);
    }

    fn draw(&self, at: Slot, what: u64) -> f64 {
        uniform(&[self.seed, self.node as u64, at, what])
    }

    /// Sensors are noisy, which matters since kept readings are packed as differences.
    fn measure(&self) -> Numbers {
        let noisy =
            |mean: f64, steps: f64, what| (mean + steps * (2.0 * self.draw(self.now, what) - 1.0)) as i32;
        // In hundredths of a degree.
        let room = 2100.0 + 10.0 * self.crystal.ppm(self.now);
        let temperature = self.crystal.given_celsius(self.now).map_or(room, |celsius| 100.0 * celsius);
        let battery = || noisy(FRESH_MV - self.now as f64 / SLOTS_PER_MV, 8.0, 21);
        let Outputs { is_on, level } = self.outputs;
        match self.profile {
            Profile::Climate => {
                let humidity = noisy(450.0 - (temperature - 2100.0) / 4.0, 5.0, 22).clamp(0, 1000);
                [noisy(temperature, 8.0, 23), humidity, battery(), is_on.into()].into()
            }
            Profile::Door => [self.is_open.into(), battery()].into(),
            Profile::Switch => [is_on.into(), level, i32::from(is_on) * level * LAMP_STEPS].into(),
            Profile::Plain | Profile::Mixed => (temperature as i32).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(profile: Profile) -> Device {
        Device::new(profile, 1, 1, Crystal::new(40.0, 1, 1))
    }

    #[test]
    fn a_lamps_power_follows_its_switch_and_level_until_the_next_power_up() {
        let mut lamp = device(Profile::Switch);
        let mut set = |place, number| lamp.carry_out(Request::Set(Numbers::default().with(place, number)));
        assert_eq!(set(1, 50), Some([0, 50, 0].into()));
        let values: Vec<_> = Profile::Switch.values(&set(0, 1).unwrap()).collect();
        assert_eq!(values, [("switch", 1.0), ("level", 50.0), ("power", 30.0)]);
        lamp.power_up();
        assert_eq!(lamp.sample(), Some([0, 100, 0].into()));
        assert_eq!(lamp.samples.iter().map(|sample| sample.count).collect::<Vec<_>>(), [0, 1, 0]);
    }

    #[test]
    fn a_thermometer_reads_what_the_scenario_has_made_it() {
        let mut plain = device(Profile::Plain);
        plain.crystal.head_for(-20.0, 0, 100);
        plain.now = 100;
        assert_eq!(plain.sample(), Some((-2000).into()));
    }

    #[test]
    fn a_doors_move_is_a_sample_only_if_the_mote_takes_it_and_dates_from_the_move() {
        let mut door = device(Profile::Door);
        door.move_door(5);
        door.report_change(|_| false);
        door.move_door(7);
        door.now = 9;
        (0..2).for_each(|_| door.report_change(|_| true));
        let taken: Vec<_> = door.samples.iter().map(|it| (it.at, it.occasion, it.numbers.first())).collect();
        assert_eq!(taken, [(7, Occasion::Event, 0)]);
    }
}
