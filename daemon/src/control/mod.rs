//! The control loop: estimate, decide, deliver. It does no I/O and reads no clock.
//!
//! A shell feeds it the serial line's bytes, sends the bytes that it returns, and carries out its [`Action`]s.
//! The tokio daemon and the virtual-time replay are two such shells. The shell's milliseconds time only the
//! serial link's retries; all else goes by the network's slot number.

mod admit;
mod decide;
mod deliver;
mod estimate;
mod port;
mod presence;
mod readings;
mod rekey;
mod reports;
mod roster;
mod session;
mod settings;
mod state;
mod view;
mod write_ahead;

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

pub(crate) use decide::{Job, Outcome, Outlook};
use proto::{Eui, Key, Slot, serial::msg::envelope::Message, timetable::SECOND};
use rand::SeedableRng;
use rand_pcg::Pcg64;
pub(crate) use readings::Receipt;
pub(crate) use roster::Presence;
pub(crate) use settings::{
    MoteSettings, NetworkSettings, PlanningSettings, Policy, Settings, Traffic, seconds, slots,
};
pub(crate) use state::{Counters, State};
pub(crate) use view::{MoteView, PlanView, Status, VOLTS};

use crate::outlet::Reading;

/// The controller looks over the network this often.
const TICK: Slot = SECOND / 2;

/// What the shell must do.
pub(crate) enum Action {
    /// Run the job off the I/O threads, and give the result to [`Controller::planned`].
    Plan(Box<Job>),
    /// Store [`Controller::state`] as it is now, then call [`Controller::saved`], also if that failed.
    Save,
    /// Make these durable, then give the receipt to [`Controller::stored`]. Receipts must come back in order.
    /// At most 64 are out at a time. With `hurry`, the coordinator is waiting, so do not wait for more.
    Store { receipt: Receipt, readings: Vec<Reading>, hurry: bool },
}

pub(crate) struct Controller {
    settings: Settings,
    master_key: Key,
    rng: Pcg64,
    /// All that outlasts a restart.
    state: State,
    port: port::Port,
    /// What the coordinator can do, once it runs our session on the present link.
    coordinator: Option<session::Connection>,
    write_ahead: write_ahead::WriteAhead,
    intake: readings::Intake,
    courier: deliver::Courier,
    decider: decide::Decider,
    prober: estimate::Prober,
    /// The network as the last review saw it.
    outlook: Option<Arc<Outlook>>,
    actions: VecDeque<Action>,
    next_tick: Slot,
}

impl Controller {
    /// `state` is what was last saved. `boots` gives the highest boot number under which each mote's readings
    /// were stored. `seed` must be random wherever real keys are at stake.
    pub(crate) fn new(
        settings: Settings,
        master_key: Key,
        state: Option<State>,
        boots: BTreeMap<Eui, u32>,
        seed: [u8; 32],
    ) -> Controller {
        let mut state = state.filter(State::is_sound).unwrap_or_default();
        state.roster.remember_boots(boots);
        state.roster.configure(&settings);
        let mut controller = Controller {
            settings,
            master_key,
            rng: Pcg64::from_seed(seed),
            write_ahead: write_ahead::WriteAhead::new(&state),
            state,
            port: port::Port::default(),
            coordinator: None,
            intake: readings::Intake::default(),
            courier: deliver::Courier::default(),
            decider: decide::Decider::default(),
            prober: estimate::Prober::default(),
            outlook: None,
            actions: VecDeque::new(),
            next_tick: 0,
        };
        controller.look_at_stored_plan();
        controller
    }

    /// The serial port has been opened, or has closed.
    pub(crate) fn set_plugged(&mut self, plugged: bool) {
        self.port.set_plugged(plugged);
        self.coordinator = None;
    }

    /// Takes bytes from the serial port.
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8], now_ms: u64) {
        for &byte in bytes {
            match self.port.receive(byte, now_ms, &mut self.state.counters) {
                Some(port::Arrival::Envelope { slot, message }) => self.handle(slot, message),
                Some(port::Arrival::Reset) => self.coordinator = None,
                None => {}
            }
        }
        self.hand_over_readings();
    }

    /// Takes a message that the link has delivered, with the slot of its envelope.
    pub(crate) fn handle(&mut self, slot: Slot, message: Option<Message>) {
        if let Some(Message::Hello(hello)) = &message {
            return self.greet(hello, slot);
        }
        if self.coordinator.is_none() {
            return;
        }
        self.follow_clock(slot);
        match message {
            Some(Message::Readings(readings)) => self.take_readings(readings),
            Some(Message::Report(report)) => self.take_report(report),
            Some(Message::Health(health)) => self.take_health(health),
            _ => {}
        }
        if self.state.now >= self.next_tick {
            self.next_tick = self.state.now + TICK;
            self.watch_members();
            self.advance_rekey();
            self.advance_rollout();
            self.decide();
            self.probe();
            self.run_errands();
            self.save_when_due();
        }
    }

    /// Appends the bytes that are due for the serial port. Call it after every other call, once earlier bytes
    /// have been written, and at [`Controller::deadline_ms`].
    pub(crate) fn poll_transmit(&mut self, now_ms: u64, out: &mut Vec<u8>) {
        if !self.port.transmit(now_ms, out, &mut self.rng, &mut self.state.counters) {
            self.coordinator = None;
        }
    }

    /// When [`Controller::poll_transmit`] must be called at the latest. None while the port is closed.
    pub(crate) fn deadline_ms(&self) -> Option<u64> {
        self.port.deadline_ms()
    }

    pub(crate) fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// The last slot that the coordinator has named.
    pub(crate) fn slot(&self) -> Slot {
        self.state.now
    }

    /// Messages, actions and readings that wait inside.
    #[cfg(test)]
    pub(crate) fn queued(&self) -> usize {
        self.port.waiting() + self.actions.len() + self.intake.unstored()
    }

    /// What to store. It holds no key.
    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    /// Puts checked settings in force. New channels make the network form again.
    pub(crate) fn reconfigure(&mut self, settings: Settings) {
        let (old, new) = (&self.settings, &settings);
        if (old.network.period, old.network.traffic, &old.planning)
            != (new.network.period, new.network.traffic, &new.planning)
        {
            self.decider.want(decide::Cause::Settings, self.state.now);
        }
        self.state.roster.configure(&settings);
        self.settings = settings;
        if self.coordinator.is_some() && !self.runs_on_configured_channels() {
            self.form_network("the channels have changed");
        }
    }
}
