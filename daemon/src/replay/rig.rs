//! A shell around the controller that keeps time by the simulator's slots, and has a disk in memory.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use control::{Batch, Controller, Outcome, Settings, State, Traffic, slots};
use hw_sim::Network;
use proto::{
    Eui, Slot,
    timetable::{SECOND, SLOT_US},
};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::{MASTER_KEY, Policy, caller::Caller, judge::Judge, neighbour::Neighbour};
use crate::outlet::dedup::{Deduplicator, Verdict};

/// What the work is taken to last on a small computer with an SD card.
const PLANNING: Slot = 3 * SECOND;
const WRITING: Slot = SECOND / 5;
/// Once the sensors have stopped, queues get this long and this many periods to empty.
const EMPTYING: Slot = 300 * SECOND;
const EMPTYING_PERIODS: Slot = 5;
/// A mote tells only every ten minutes how far it has got, and that report can be lost once.
const LONGEST_STALL: Slot = 25 * 60 * SECOND;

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
    pub(super) caller: Caller,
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
            caller: Caller::default(),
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
        let mut controller =
            Controller::new(self.settings.clone(), MASTER_KEY, state, boots, self.rng.random());
        self.dedup.spans().into_iter().for_each(|(eui, spans)| controller.recall(eui, spans));
        controller.vouch_for_state();
        self.caller.poll(&mut controller, self.network.now());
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

    /// Sends a command at random, if a daemon runs.
    pub(super) fn send_any_command(&mut self, with_restarts: bool) {
        let Some(daemon) = &mut self.daemon else { return };
        let ends = (&mut daemon.controller, &self.network);
        self.caller.send_any(ends, |id| self.judge.node(id), with_restarts, &mut self.rng);
    }

    /// Stops the sensors, and runs until nothing that can still come is owed. It gives up after `limit`, or when
    /// nothing has arrived for long.
    pub(super) fn drain(&mut self, limit: Slot) {
        self.network.stop_sensors();
        let (began, cut_off) = (self.network.now(), self.network.cut_off());
        let emptying = EMPTYING.max(EMPTYING_PERIODS * slots(self.settings.network.period));
        let (mut delivered, mut moved) = (self.judge.delivered, began);
        loop {
            let now = self.network.now();
            if delivered < self.judge.delivered {
                (delivered, moved) = (self.judge.delivered, now);
            }
            let is_queued = now < began + emptying && self.network.samples_held() > 0;
            let is_owed = self.judge.ledger.can_come(&self.network, &cut_off).next().is_some();
            let has_hope = now < (began + limit).min(moved + LONGEST_STALL + emptying);
            if !(is_queued || (has_hope && (is_owed || self.caller.is_waiting()))) {
                break;
            }
            self.run_until(now + SECOND);
        }
    }

    pub(super) fn run_until(&mut self, end: Slot) {
        if self.settings.network.traffic == Traffic::Aggregate {
            self.judge.ledger.expect_summaries();
        }
        while self.network.now() < end {
            self.network.step();
            self.neighbour.iter_mut().for_each(|neighbour| neighbour.serve(&mut self.network));
            self.judge.watch_sensors(&self.network);
            self.caller.watch_motes(&self.network);
            self.judge.watch_air(&self.network);
            self.bytes.clear();
            self.network.line().read(&mut self.bytes);
            // The controller's timers are far coarser than a slot.
            if !self.bytes.is_empty() || self.network.now().is_multiple_of(5) {
                self.serve();
            }
            if let Some(daemon) = self.daemon.as_mut().filter(|_| self.network.now().is_multiple_of(SECOND)) {
                self.caller.poll(&mut daemon.controller, self.network.now());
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
            self.judge.learn_plans(controller, &self.network);
            controller.note_write(self.disk_works);
            controller.saved();
        }
        if let Some(state) = daemon.unsaved.take_if(|_| self.disk_works) {
            self.stored = Some(state);
            controller.note_write(true);
        }
        while let Some((due, Batch { receipt, readings, .. })) =
            daemon.storing.pop_front_if(|(due, ..)| now >= *due && self.disk_works)
        {
            for reading in readings {
                if let Verdict::New { .. } = self.dedup.admit(reading.eui, reading.boot, reading.count) {
                    self.judge.count_reading(&reading, due - WRITING, &self.network);
                } else {
                    self.judge.duplicates += 1;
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
