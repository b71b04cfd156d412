//! The whole loop in virtual time: the daemon's controller and the simulated network, joined by the serial line.

mod arrivals;
mod baseline;
mod caller;
mod judge;
mod ledger;
mod neighbour;
mod promptness;
mod report;
mod rig;
mod sharing;
mod spread;
#[cfg(test)]
mod tests;
mod timeline;

pub(crate) use baseline::Policy;
use control::{Settings, slots};
use hw_sim::Network;
use proto::{Key, Slot, timetable::SECOND};
pub(crate) use report::Report;

use self::{arrivals::Arrivals, rig::Rig, timeline::Timeline};

/// No real secret is at stake in a replay.
pub(crate) const MASTER_KEY: Key = Key(*b"fairlink replay.");

/// After the sensors stop, a replay goes on for at most this long and a tenth of its length.
const LONGEST_DRAIN: Slot = 3600 * SECOND;

/// What a replay does, besides its network.
#[derive(Default)]
pub(crate) struct Trial {
    pub(crate) settings: Settings,
    pub(crate) policy: Policy,
    pub(crate) seed: u64,
    /// How long the sensors run.
    pub(crate) length: Slot,
    /// The time between two commands, each to a mote drawn at random.
    pub(crate) command_every: Option<Slot>,
}

/// Runs for the trial's length, then with the sensors stopped until the last readings have had time to arrive.
/// `progress` is told the slot once a second.
pub(crate) fn run(network: Network, trial: Trial, mut progress: impl FnMut(Slot)) -> Report {
    let Trial { settings, policy, seed, length, command_every } = trial;
    let period = slots(settings.network.period);
    let mut rig = Rig::new(network, settings, seed);
    rig.set_policy(policy);
    rig.judge.arrivals = Arrivals::new(period, length);
    let mut timeline = Timeline::default();
    let mut commands = 0;
    // A whole number of periods, so that each step has its share of readings.
    let step = (length / 300).max(10 * SECOND).next_multiple_of(period);
    while rig.network.now() < length {
        let end = length.min(rig.network.now() + step);
        while rig.network.now() < end {
            rig.run_until(end.min(rig.network.now() + SECOND));
            while command_every.is_some_and(|every| commands < rig.network.now() / every) {
                rig.send_any_command(false);
                commands += 1;
            }
            if rig.network.now() <= length / 2 {
                timeline.note_first_half(&rig.network);
            }
            progress(rig.network.now());
        }
        timeline.sample(&mut rig);
    }
    rig.judge.arrivals.note_paths(&rig.network);
    rig.drain(LONGEST_DRAIN + length / 10);
    Report::new(&rig, timeline, length)
}

/// What a daemon stores of a small network that has a plan.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn sample_state() -> control::State {
    let survey =
        survey::Generator { nodes: 5, ..Default::default() }.generate().expect("the settings are in range");
    let (radio, channels) = (mote::Radio::AT86RF231, proto::Channels::DEFAULT);
    let setup = hw_sim::Setup {
        sink: 0,
        radio,
        master_key: MASTER_KEY,
        channels,
        scenario: Default::default(),
        seed: 1,
    };
    let network = Network::with_profile(&survey, setup, hw_sim::Profile::Mixed, |_| None);
    let mut rig = Rig::new(network.expect("the network is small"), Settings::default(), 1);
    rig.run_until(600 * SECOND);
    rig.daemon.expect("nothing has killed it").controller.state()
}
