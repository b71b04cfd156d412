//! Provisioned boards in a building, with the gateway on the coordinator's port.

use std::{cell::RefCell, rc::Rc, time::Duration};

use anyhow::{Result, bail};
use control::{MoteView, Presence, Settings, Status};
use hw_sim::{Medium, Scenario};
use survey::Survey;

use crate::{
    chip::{
        Chip,
        board::{Board, Reset, Traits},
    },
    gateway::Gateway,
    models::{sht4x::Sht4x, usb::host::Host},
    time::{MS, NS, Time, US, seconds},
    workshop::{MASTER_KEY, Specimen},
    world::World,
};

/// How often the gateway looks at its port.
const TICK: Time = 10 * MS;
/// How often a wait looks at its condition. It comes round to every part of a period.
const GLANCE: Time = 230 * MS;
/// Motes stand in rows of this many. Each hears its own row and the two next to it.
pub(crate) const ROW: usize = 5;
const CRYSTAL_PPM: f64 = 40.0;
/// The sensor stands apart from the chip.
pub(crate) const AIR_CELSIUS: f64 = 12.34;

/// What differs from run to run.
#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    pub(crate) period: Time,
    pub(crate) cpu_speed: f64,
    pub(crate) seed: u64,
}

pub(crate) struct Site {
    pub(crate) world: World,
    pub(crate) gateway: Gateway,
    pub(crate) settings: Settings,
    /// Each node's id.
    pub(crate) names: Vec<String>,
    pub(crate) period: Time,
}

/// Who hears whom, and the gain in dB.
pub(crate) fn links(names: &[String]) -> impl Iterator<Item = (&String, &String, f64)> {
    let row = |node: usize| node.div_ceil(ROW);
    let pairs = (0..names.len()).flat_map(|a| (0..names.len()).map(move |b| (a, b)));
    let heard = pairs.filter(move |&(a, b)| a != b && row(a).abs_diff(row(b)) <= 1);
    let gain_db = |a: usize, b: usize| -68.0 - 4.0 * (a % ROW).abs_diff(b % ROW) as f64;
    heard.map(move |(a, b)| (&names[a], &names[b], gain_db(a, b)))
}

/// Neighbours' crystals err in opposite ways, and so do the two of one board. Every third starts slowly.
fn traits(node: usize, cpu_speed: f64) -> Traits {
    let slow_ppm = if node.is_multiple_of(2) { CRYSTAL_PPM } else { -CRYSTAL_PPM };
    let crystal_start = if node.is_multiple_of(3) { 1500 * US } else { Traits::default().crystal_start };
    let (celsius, volts) = (-12.25 + 4.5 * node as f64, 3.3 - 0.05 * node as f64);
    Traits { slow_ppm, fast_ppm: -slow_ppm, crystal_start, cpu_speed, celsius, volts, ..Traits::default() }
}

impl Site {
    /// The first board is the coordinator. All are switched on within a fraction of a second.
    pub(crate) fn new(specimens: Vec<Specimen>, conditions: Conditions) -> Result<Site> {
        let Conditions { period, cpu_speed, seed } = conditions;
        let names: Vec<_> = specimens.iter().map(|specimen| specimen.name.clone()).collect();
        let survey = Survey::from_rows(links(&names).map(|(from, to, gain_db)| (from, to, None, gain_db)))?;
        let medium = Medium::new(&survey, mote::Radio::NRF52840, &Scenario::default(), seed);
        let (medium, mut chips) = (Rc::new(RefCell::new(medium)), Vec::new());
        for (node, Specimen { product, image, flash, .. }) in specimens.into_iter().enumerate() {
            let mut board = Board::new(product, flash, node, medium.clone());
            (board.traits, board.sensor) = (traits(node, cpu_speed), Some(Sht4x::new(AIR_CELSIUS)));
            board.host = (node == 0).then(Host::default);
            let mut chip = Chip::new(image, board)?;
            chip.start(node as Time * 13_700 * US, Reset::PowerOn)?;
            chips.push(chip);
        }
        let mut settings = Settings::default();
        settings.network.period = Duration::from_nanos(period / NS);
        let gateway = Gateway::new(settings.clone(), MASTER_KEY, seed);
        Ok(Site { world: World::new(chips, medium), gateway, settings, names, period })
    }

    pub(crate) fn now(&self) -> Time {
        self.world.now
    }

    pub(crate) fn run_for(&mut self, time: Time) -> Result<()> {
        for _ in 0..time / TICK {
            self.world.run_until(self.world.now + TICK)?;
            let (now, coordinator) = (self.world.now, &mut self.world.chips[0]);
            let has_written =
                coordinator.board().host.as_mut().is_some_and(|host| self.gateway.serve(now, host));
            if has_written {
                coordinator.notify(now)?;
            }
        }
        Ok(())
    }

    /// Runs until `is_so`, and gives the time that it took.
    pub(crate) fn wait(&mut self, what: &str, patience: Time, is_so: impl Fn(&Site) -> bool) -> Result<Time> {
        let began = self.now();
        while !is_so(self) {
            if self.now() - began >= patience {
                let Status { radio_connected, motes_joined, plan_epoch, counters, .. } = self.status();
                bail!(
                    "waited {} s for {what}: connected {radio_connected}, {motes_joined} joined, plan {plan_epoch}, \
                     {counters:?}",
                    seconds(patience)
                );
            }
            self.run_for(GLANCE)?;
        }
        Ok(self.now() - began)
    }

    pub(crate) fn status(&self) -> Status {
        self.gateway.controller.status()
    }

    /// Whether every mote has joined, follows the plan in force, and has delivered a reading.
    pub(crate) fn is_formed(&self) -> bool {
        let is_planned =
            |mote: &&MoteView| mote.state == Presence::Joined && mote.hops.is_some() && mote.up_to_date;
        let motes = self.names.len() - 1;
        self.status().motes.iter().filter(is_planned).count() == motes && self.gateway.readings.len() == motes
    }

    /// Whether a reading that this mote took after `time` has arrived.
    pub(crate) fn has_reading_since(&self, node: usize, time: Time) -> bool {
        let last = self.gateway.readings.get(&self.names[node]).and_then(|readings| readings.values().last());
        last.is_some_and(|reading| reading.taken > time)
    }
}
