//! A shell around the controller that keeps time by the simulator's slots, and has a disk in memory.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use control::{Batch, Controller, Outcome, Settings, State};
use hw_sim::Network;
use proto::{
    Eui, Slot,
    timetable::{SECOND, SLOT_US},
};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::{MASTER_KEY, Policy, judge::Judge, neighbour::Neighbour};
use crate::outlet::dedup::{Deduplicator, Verdict};

/// What the work is taken to last on a small computer with an SD card.
const PLANNING: Slot = 3 * SECOND;
const WRITING: Slot = SECOND / 5;

/// A running daemon. All of this is lost when it is killed.
pub(super) struct Daemon {
    pub(super) controller: Controller,
    plugged: bool,
    planning: Option<(Slot, Box<Outcome>)>,
    saving: Option<(Slot, Box<State>)>,
    /// A state that the disk refused, which is tried again.
    unsaved: Option<Box<State>>,
    storing: VecDeque<(Slot, Batch)>,
}

pub(super) struct Rig {
    pub(super) network: Network,
    pub(super) settings: Settings,
    pub(super) policy: Policy,
    pub(super) daemon: Option<Daemon>,
    pub(super) neighbour: Option<Neighbour>,
    pub(super) judge: Judge,
    /// What is on the disk, and whether it takes writes.
    pub(super) stored: Option<Box<State>>,
    dedup: Deduplicator,
    pub(super) disk_works: bool,
    rng: Pcg64,
    bytes: Vec<u8>,
}

impl Rig {
    pub(super) fn new(mut network: Network, settings: Settings, seed: u64) -> Rig {
        let mut rig = Rig {
            neighbour: Neighbour::of(&mut network, &settings, seed),
            judge: Judge::new(&network),
            network,
            settings,
            policy: Policy::default(),
            daemon: None,
            stored: None,
            dedup: Deduplicator::default(),
            disk_works: true,
            rng: Pcg64::seed_from_u64(seed),
            bytes: Vec::new(),
        };
        rig.start_daemon(None);
        rig
    }

    pub(super) fn start_daemon(&mut self, state: Option<State>) {
        tracing::info!("the daemon starts");
        let boots: BTreeMap<_, _> =
            self.dedup.motes().map(|mote| (Eui(mote.eui), mote.highest_boot)).collect();
        let controller = Controller::new(self.settings.clone(), MASTER_KEY, state, boots, self.rng.random());
        self.daemon = Some(Daemon {
            controller,
            plugged: false,
            planning: None,
            saving: None,
            unsaved: None,
            storing: VecDeque::new(),
        });
        self.set_policy(self.policy);
    }

    pub(super) fn set_policy(&mut self, policy: Policy) {
        self.policy = policy;
        self.daemon.iter_mut().for_each(|daemon| daemon.controller.set_policy(Arc::new(policy)));
    }

    /// Whether no reading is on its way any more.
    pub(super) fn is_drained(&self) -> bool {
        self.network.samples_held() == 0
    }

    pub(super) fn run_until(&mut self, end: Slot) {
        while self.network.now() < end {
            self.network.step();
            self.neighbour.iter_mut().for_each(|neighbour| neighbour.serve(&mut self.network));
            self.judge.watch_air(&self.network);
            self.bytes.clear();
            self.network.line().read(&mut self.bytes);
            // The controller's timers are far coarser than a slot.
            if !self.bytes.is_empty() || self.network.now().is_multiple_of(5) {
                self.serve();
            }
        }
    }

    fn serve(&mut self) {
        let (now, Some(daemon)) = (self.network.now(), &mut self.daemon) else { return };
        let (controller, now_ms) = (&mut daemon.controller, now * u64::from(SLOT_US / 1000));
        if daemon.plugged != self.network.line().is_plugged() {
            daemon.plugged = !daemon.plugged;
            controller.set_plugged(daemon.plugged);
        }
        self.judge.serial_bytes += self.bytes.len() as u64;
        controller.handle_bytes(&self.bytes, now_ms);
        if let Some((_, outcome)) = daemon.planning.take_if(|(due, _)| now >= *due) {
            controller.planned(*outcome);
        }
        if let Some((_, state)) = daemon.saving.take_if(|(due, _)| now >= *due) {
            daemon.unsaved = Some(state);
            self.judge.learn_plans(controller);
            controller.saved();
        }
        if let Some(state) = daemon.unsaved.take_if(|_| self.disk_works) {
            self.stored = Some(state);
        }
        while let Some((_, Batch { receipt, readings, .. })) =
            daemon.storing.pop_front_if(|(due, ..)| now >= *due && self.disk_works)
        {
            for reading in readings {
                if let Verdict::New { .. } = self.dedup.admit(reading.eui, reading.boot, reading.count) {
                    self.judge.count_reading(&reading, controller.slot());
                }
            }
            controller.stored(receipt);
        }
        if let Some(job) = controller.poll_job() {
            daemon.planning = Some((now + PLANNING, Box::new(job.run())));
        }
        if let Some(state) = controller.poll_save() {
            daemon.saving = Some((now + WRITING, Box::new(state)));
        }
        daemon.storing.extend(controller.poll_batch().map(|batch| (now + WRITING, batch)));
        self.bytes.clear();
        controller.poll_transmit(now_ms, &mut self.bytes);
        self.judge.serial_bytes += self.bytes.len() as u64;
        self.network.line().write(&self.bytes);
    }
}
