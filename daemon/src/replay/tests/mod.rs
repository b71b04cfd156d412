//! The control loop against the simulator, in virtual time.

mod behaviour;
mod boards;
mod faults;
mod faulty_motes;
mod finding;
mod load;
mod quality;

use std::path::Path;

use control::{Controller, MoteView, Settings, State, Status};
use hw_sim::{Network, Scenario, Setup};
use mote::Radio;
use proto::{Slot, timetable::SECOND};
use survey::{Generator, Survey};

use super::{MASTER_KEY, Policy, rig::Rig};
use crate::store::format;

const MINUTE: Slot = 60 * SECOND;

fn generated(nodes: usize, seed: u64) -> Survey {
    Generator { nodes, seed, ..Generator::default() }.generate().unwrap()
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
fn network(survey: &Survey, settings: &Settings, scenario: &str, seed: u64) -> Network {
    let scenario = Scenario::parse(scenario, Path::new(".")).unwrap();
    let (radio, channels) = (Radio::AT86RF231, settings.channels());
    Network::new(survey, Setup { sink: 0, radio, master_key: MASTER_KEY, channels, scenario, seed }).unwrap()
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
        assert_eq!(self.judge.trespasses, 0, "frames were sent in the cells of others");
        self.samples_made().checked_sub(self.judge.delivered).expect("readings were doubled")
    }
}
