//! The control loop against the simulator, in virtual time.

mod behaviour;
mod boards;
mod commands;
mod dozing;
mod faults;
mod faulty_motes;
mod finding;
mod keeping;
mod load;
mod quality;
mod reboots;
mod roles;
mod sensors;

use std::{path::Path, time::Duration};

use control::{Action, CommandError, CommandView, Controller, MoteView, Settings, State, Status};
use hw_sim::{Network, Profile, Scenario, Setup, Truth};
use mote::Radio;
use proto::{Slot, timetable::SECOND};
use survey::{Generator, Survey};

use super::{MASTER_KEY, Policy, Trial, rig::Rig};
use crate::store::format;

const MINUTE: Slot = 60 * SECOND;

fn generated(nodes: usize, seed: u64) -> Survey {
    Generator { nodes, seed, ..Generator::default() }.generate().unwrap()
}

/// Sink 0 hears relays 1 and 2, which both hear 3. Only 3 hears 4. Relay 1 has the better links.
fn diamond() -> Survey {
    let links =
        [("0", "1", -60.0), ("0", "2", -72.0), ("1", "3", -62.0), ("2", "3", -74.0), ("3", "4", -65.0)];
    Survey::from_rows(links.into_iter().flat_map(|(a, b, db)| [(a, b, None, db), (b, a, None, db)])).unwrap()
}

/// Every node hears every other.
fn dense(nodes: usize, seed: u64) -> Survey {
    Generator { nodes, seed, spacing_m: 2.0, ..Generator::default() }.generate().unwrap()
}

/// A corridor, with three motes at each hop. They hear each other and those of the next hop, and disturb those of
/// the hop after.
fn deep(hops: usize) -> Survey {
    let hop = |node: usize| node.div_ceil(3);
    let ids: Vec<_> = (0..=3 * hops).map(|node| node.to_string()).collect();
    let pairs = (0..ids.len()).flat_map(|a| (0..ids.len()).map(move |b| (a, b))).filter(|(a, b)| a != b);
    let row = |(a, b): (usize, usize)| {
        let gain_db = [-55.0, -70.0, -97.0].get(hop(a).abs_diff(hop(b)))? - ((a + b) % 5) as f64;
        Some((ids[a].as_str(), ids[b].as_str(), None, gain_db))
    };
    Survey::from_rows(pairs.filter_map(row)).unwrap()
}

/// Node 0, which a generated network has in a corner, is the sink.
fn setup(settings: &Settings, scenario: &str, seed: u64) -> Setup {
    let scenario = Scenario::parse(scenario, Path::new(".")).unwrap();
    let (radio, channels) = (Radio::AT86RF231, settings.channels());
    Setup { sink: 0, radio, master_key: MASTER_KEY, channels, scenario, seed }
}

fn network(survey: &Survey, settings: &Settings, scenario: &str, seed: u64) -> Network {
    network_of(Profile::Plain, survey, settings, scenario, seed)
}

fn network_of(profile: Profile, survey: &Survey, settings: &Settings, scenario: &str, seed: u64) -> Network {
    Network::with_profile(survey, setup(settings, scenario, seed), profile, |_| None).unwrap()
}

/// A network that has had a quarter of an hour to form.
fn formed(survey: &Survey, scenario: &str) -> Rig {
    formed_of(Profile::Plain, survey, scenario)
}

fn formed_of(profile: Profile, survey: &Survey, scenario: &str) -> Rig {
    let settings = Settings::default();
    let mut rig = Rig::new(network_of(profile, survey, &settings, scenario, 1), settings, 1);
    rig.run_for(15 * MINUTE);
    // The plan that lets motes doze may be on its way.
    let Status { motes, plan_epoch, rollout, .. } = rig.status();
    let is_changing = rollout.is_some() || rig.status().changes[0].age_s < 180.0;
    assert!(
        plan_epoch > 0 && motes.iter().all(|mote| mote.hops.is_some() && (mote.up_to_date || is_changing))
    );
    rig
}

impl Rig {
    fn on(survey: &Survey, scenario: &str, seed: u64) -> Rig {
        let settings = Settings::default();
        Rig::new(network(survey, &settings, scenario, seed), settings, seed)
    }

    fn run_for(&mut self, slots: Slot) {
        self.run_until(self.network.now() + slots);
    }

    fn controller(&mut self) -> &mut Controller {
        &mut self.daemon.as_mut().unwrap().controller
    }

    fn status(&self) -> Status {
        self.daemon.as_ref().unwrap().controller.status()
    }

    fn mote(&self, id: &str) -> MoteView {
        self.status().motes.into_iter().find(|mote| mote.id == id).unwrap()
    }

    fn truth(&self, id: &str) -> &Truth {
        self.network.truth().find(|node| node.id == id).unwrap()
    }

    /// Sends a command that may wait ten minutes for its mote.
    fn try_command(&mut self, id: &str, action: Action) -> Result<CommandView, CommandError> {
        let ends = (&mut self.daemon.as_mut().unwrap().controller, &self.network);
        self.caller.send(ends, (self.judge.node(id).unwrap(), id), action, Duration::from_mins(10))
    }

    fn command(&mut self, id: &str, action: Action) -> CommandView {
        self.try_command(id, action).unwrap()
    }

    /// Starts a daemon on what is stored, through the real encoding.
    fn restart(&mut self) {
        let reread = |state: &State| format::decode(&format::encode(state).unwrap()).unwrap();
        self.start_daemon(self.stored.as_deref().map(reread));
    }

    fn reconfigure(&mut self, change: impl FnOnce(&mut Settings)) {
        change(&mut self.settings);
        if let Some(daemon) = &mut self.daemon {
            daemon.controller.reconfigure(self.settings.clone());
        }
    }

    fn samples_made(&self) -> u64 {
        self.network.motes().map(|mote| mote.samples).sum()
    }

    /// Stops the sensors, lets the last readings arrive, and says how many never did.
    fn samples_missing(&mut self) -> u64 {
        self.network.stop_sensors();
        self.run_for(5 * MINUTE);
        self.drain(60 * MINUTE);
        assert_eq!(self.judge.ledger.wrong, 0, "readings say what no mote has sampled");
        // Only a mote that has died or is cut off can have been unable to say what its fields are.
        let cut_off = self.network.cut_off();
        for (node, truth) in
            self.network.truth().enumerate().filter(|(node, it)| it.has_power && !cut_off.contains(node))
        {
            assert_eq!(
                self.judge.ledger.undescribed.get(&node),
                None,
                "readings of {} lack values",
                truth.id
            );
        }
        assert_eq!(self.judge.trespasses, 0, "frames were sent in the cells of others");
        self.samples_made().checked_sub(self.judge.delivered).expect("readings were doubled")
    }

    /// The same, less the samples that motes which are now dead took themselves.
    fn samples_of_the_living_missing(&mut self) -> u64 {
        self.samples_missing() - self.judge.ledger.losses(&self.network, self.judge.delivered).died
    }
}
