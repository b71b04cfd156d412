//! Wires the parts together: it hands each what another has found, and decides nothing itself.
//!
//! This file has the calls that every shell makes. Those about readings, users, custody and resuming are
//! in the files of those names.

mod channels;
mod custody;
mod errands;
mod joining;
mod readings;
mod reports;
mod resuming;
mod session;
#[cfg(test)]
mod tests;
mod tick;
mod users;

use std::{collections::BTreeMap, sync::Arc};

use proto::{Channels, Eui, Key, Slot};
use rand::SeedableRng;
use rand_pcg::Pcg64;

use crate::{
    commands::{Queue, Routes},
    deciding::{Cause, Decider, Depth, Job, Outcome},
    estimation::Prober,
    policy::Policy,
    port::{Arrival, Port},
    ration::Ration,
    results::Results,
    settings::Settings,
    state::{Parts, State},
    units::Instant,
    view::{PlanView, Status},
};

/// What the parts may read. It borrows single fields, so that others can be changed meanwhile.
macro_rules! context {
    ($controller:ident) => {
        $crate::context::Context {
            now: $controller.parts.network.now(),
            settings: &$controller.settings,
            members: &$controller.parts.members,
            plan: $controller.parts.rollout.in_force(),
        }
    };
}
use context;

/// The gateway's side of one radio network.
///
/// After any call that changes it, poll it until it has nothing more: [`poll_job`](Self::poll_job),
/// [`poll_save`](Self::poll_save), [`poll_batch`](Self::poll_batch) and [`poll_transmit`](Self::poll_transmit).
pub struct Controller {
    settings: Settings,
    wanted_channels: Channels,
    rng: Pcg64,
    port: Port,
    parts: Parts,
    results: Results,
    prober: Prober,
    decider: Decider,
    queue: Queue,
    routes: Routes,
    custody: custody::Custody,
    resuming: resuming::Resuming,
    refusals: joining::Refusals,
    /// For the warnings about commands that a node does not know, and about readings that are lost.
    unknown_logs: Ration,
    loss_logs: Ration,
    /// When traffic was last aggregated.
    summarised: Option<Instant>,
    standstill: users::Standstill,
    next_tick: Instant,
    /// What the shell has yet to poll.
    job: Option<Job>,
    wants_save: bool,
}

impl Controller {
    /// `state` is what was last saved. `boots` gives the highest boot number under which each mote's readings
    /// were stored. `seed` must be random wherever real keys are at stake.
    pub fn new(
        settings: Settings,
        master_key: Key,
        state: Option<State>,
        boots: BTreeMap<Eui, u32>,
        seed: [u8; 32],
    ) -> Controller {
        let (mut parts, rethought) = state.unwrap_or_default().into_parts(master_key);
        parts.members.remember_boots(boots);
        parts.members.configure(&settings);
        let mut controller = Controller {
            wanted_channels: settings.channels(),
            settings,
            rng: Pcg64::from_seed(seed),
            port: Port::default(),
            custody: custody::Custody::new(parts.counters.readings_refused),
            resuming: resuming::Resuming::default(),
            parts,
            results: Results::default(),
            prober: Prober::default(),
            decider: Decider::new(rethought),
            queue: Queue::default(),
            routes: Routes::default(),
            refusals: joining::Refusals::default(),
            unknown_logs: Ration::default(),
            loss_logs: Ration::default(),
            summarised: None,
            standstill: users::Standstill::default(),
            next_tick: Instant::ZERO,
            job: None,
            wants_save: false,
        };
        controller.note_wanted_channels();
        // Works the stored gains up for the status page and for `export`, which need no radio.
        if controller.parts.rollout.in_force().is_some() {
            controller.review(Depth::Look);
        }
        controller
    }

    /// Puts another policy in the place of the loop's own.
    pub fn set_policy(&mut self, policy: Arc<dyn Policy>) {
        self.decider.set_policy(policy);
    }

    /// Puts checked settings in force. The network moves to new channels within minutes.
    pub fn reconfigure(&mut self, settings: Settings) {
        if self.settings.plans_differently(&settings) {
            self.want(Cause::Settings);
        }
        self.parts.members.configure(&settings);
        self.settings = settings;
        self.note_wanted_channels();
    }

    /// The serial port has been opened, or has closed.
    pub fn set_plugged(&mut self, plugged: bool) {
        self.port.set_plugged(plugged);
        self.parts.network.disconnect();
    }

    /// Takes bytes from the serial port.
    pub fn handle_bytes(&mut self, bytes: &[u8], now_ms: u64) {
        for &byte in bytes {
            match self.port.receive(byte, now_ms, &mut self.parts.counters) {
                Some(Arrival::Envelope { slot, message, annex }) => self.handle(slot, message, &annex),
                Some(Arrival::Reset) => self.parts.network.disconnect(),
                None => {}
            }
        }
    }

    /// Appends the bytes that are due for the serial port. Call it once earlier bytes have been written, and at
    /// [`Controller::deadline_ms`].
    pub fn poll_transmit(&mut self, now_ms: u64, out: &mut Vec<u8>) {
        if !self.port.transmit(now_ms, out, &mut self.rng, &mut self.parts.counters) {
            self.parts.network.disconnect();
        }
    }

    /// When [`Controller::poll_transmit`] must be called at the latest. None while the port is closed.
    pub fn deadline_ms(&self) -> Option<u64> {
        self.port.deadline_ms()
    }

    /// A job to run off the I/O threads. Give its outcome to [`Controller::planned`].
    pub fn poll_job(&mut self) -> Option<Job> {
        self.job.take()
    }

    /// Takes the outcome of the job that was handed out last.
    pub fn planned(&mut self, outcome: Outcome) {
        let Some(session) = self.parts.network.session() else { return };
        let conclusion = self.decider.conclude(context!(self), session, outcome, &mut self.parts.counters);
        let Some(conclusion) = conclusion else { return };
        self.parts.rollout.note_sinrs(conclusion.sinrs_db);
        self.prober.note_plan(context!(self));
        self.decider.outlook().into_iter().for_each(|outlook| self.routes.note_noise(outlook.noise()));
        conclusion.proposal.into_iter().for_each(|proposal| self.begin_rollout(proposal));
    }

    /// A state to store. Then call [`Controller::saved`], also if that failed.
    pub fn poll_save(&mut self) -> Option<State> {
        std::mem::take(&mut self.wants_save).then(|| self.state())
    }

    /// The save has ended. If it failed, the network goes on all the same: should the daemon then restart, the
    /// coordinator's revision shows that the disk is behind.
    pub fn saved(&mut self) {
        let Parts { write_ahead, network, .. } = &mut self.parts;
        // One that is looking for its motes must keep its revision of 0.
        if write_ahead.end_save() && network.coordinator().is_some() && !network.is_resuming() {
            self.configure_coordinator();
        }
        self.wants_save |= self.parts.write_ahead.hurry_on(self.now());
    }

    /// The last slot that the coordinator has named.
    pub fn slot(&self) -> Slot {
        self.now().slot()
    }

    /// All that it would store now.
    pub fn state(&self) -> State {
        State::of(&self.parts, self.decider.stored())
    }

    /// The network and each of its motes.
    pub fn status(&self) -> Status {
        let mut status = Status::of(context!(self), &self.parts, &self.decider, &self.results);
        // Network time stands still without a radio, so old values would pass for fresh ones.
        for age in status.motes.iter_mut().flat_map(|it| &mut it.values_age_s) {
            *age += self.standstill.seconds as f64;
        }
        status
    }

    /// The plan in force, which is empty before the first.
    pub fn plan(&self) -> PlanView {
        PlanView::of(self.parts.rollout.in_force(), context!(self), &self.decider)
    }

    /// The plan that is decided on, but whose slot the controller has not seen come yet. Until the sink has named
    /// that slot, it is the end of time.
    pub fn next_plan(&self) -> Option<PlanView> {
        let rollout = &self.parts.rollout;
        let (plan, _) =
            rollout.next().filter(|(plan, _)| plan.commit.is_some() || rollout.lead().is_some())?;
        let from_slot = plan.commit.unwrap_or(Instant::END).slot();
        Some(PlanView { from_slot, ..PlanView::of(Some(plan), context!(self), &self.decider) })
    }
}

#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
impl Controller {
    /// Takes a message as if the link had delivered it in an envelope with this slot.
    pub fn inject(
        &mut self,
        slot: Slot,
        message: Option<proto::serial::msg::envelope::Message>,
        annex: &proto::serial::msg::Annex,
    ) {
        self.handle(slot, message, annex);
    }

    /// Messages and readings that wait inside.
    pub fn queued(&self) -> usize {
        self.port.waiting() + self.parts.intake.unstored()
    }
}
