//! A user who sends commands, and holds what the gateway says of each against what its mote really did.

use std::time::Duration;

use control::{
    Action, CommandError, CommandState, CommandView, Controller, FieldValue, MoteView, Presence, Values,
    seconds,
};
use hw_sim::{Network, Profile};
use mote::Request;
use proto::{Slot, timetable::SECOND};
use rand::{Rng, seq::IndexedRandom};
use serde::Serialize;

use super::{
    ledger::are_values_of,
    spread::{Spread, ratio},
};

/// How long the commands that are drawn at random may wait for their mote.
const LIFETIME: Duration = Duration::from_mins(10);
/// A mote answers first, and restarts once it has handed its readings on, or after 45 s.
const PARTING: Slot = 60 * SECOND;
const IN_TIME: Slot = 60 * SECOND;
/// The date at the first slot, in seconds since 1970.
const FIRST_DATE_S: u64 = 1_800_000_000;

/// What became of the commands, from the call until the caller could see their end.
#[derive(Serialize)]
pub(super) struct CommandFigures {
    pub(super) sent: u64,
    pub(super) confirmed: u64,
    pub(super) refused: u64,
    pub(super) expired: u64,
    /// Of all that were sent.
    pub(super) within_60_s: f64,
    pub(super) latency_s: Spread,
    /// Carried out twice or unasked, or not as their end says.
    pub(super) mishandled: u64,
}

#[derive(Debug)]
struct Call {
    node: usize,
    action: Action,
    sent: Slot,
    /// The mote's power-ups by then.
    power_ups: u64,
    /// As the gateway last showed it. None once a daemon that was killed has taken it along.
    view: Option<CommandView>,
    ended: Slot,
    /// How often the mote has carried it out.
    deeds: u32,
}

impl Call {
    fn state(&self) -> Option<CommandState> {
        self.view.as_ref().map(|view| view.state)
    }

    fn is_pending(&self) -> bool {
        self.state() == Some(CommandState::Pending)
    }

    /// Whether it is a restart that its mote may have agreed to, and has yet to make.
    fn is_parting(&self, now: Slot) -> bool {
        let has_ended = matches!(self.state(), Some(CommandState::Confirmed | CommandState::Expired));
        self.action == Action::Restart && self.deeds == 0 && has_ended && now < self.ended + PARTING
    }

    fn asks_for(&self, request: &Request, profile: Profile) -> bool {
        match (&self.action, request) {
            (Action::Set(values), Request::Set(numbers)) => are_values_of(values, profile, numbers),
            (Action::Read, Request::Read) | (Action::Identify, Request::Identify) => true,
            (Action::Restart, Request::Restart) => true,
            _ => false,
        }
    }

    /// One that has expired may have been carried out, since its answer can be lost.
    fn is_mishandled(&self, network: &Network) -> bool {
        let is_done = match self.action {
            // The firmware never sees it.
            Action::Period(_) => return false,
            // A mote answers first, and may lose power before it gets to restart.
            Action::Restart => network
                .truth()
                .nth(self.node)
                .is_some_and(|it| it.power_ups > self.power_ups || !it.has_power),
            _ => self.deeds > 0,
        };
        self.deeds > 1
            || (self.state() == Some(CommandState::Confirmed) && !is_done)
            || (self.state() == Some(CommandState::Refused) && self.deeds > 0)
    }
}

#[derive(Default)]
pub(super) struct Caller {
    calls: Vec<Call>,
    /// Calls before this place have ended.
    ended: usize,
    /// Commands that the gateway would not take.
    turned_down: u64,
    /// Requests that a mote carried out and nobody had made.
    unasked: u64,
}

/// One of the commands that a mote takes. Half of those to a mote with something to set are `Set`.
fn draw_action(profile: Profile, with_restarts: bool, rng: &mut impl Rng) -> Action {
    let set = |name: &str, value| Action::Set(Values::from([(name.to_owned(), value)]));
    match (rng.random_range(0..8), profile) {
        (0..4, Profile::Climate) => set("led", FieldValue::Bool(rng.random())),
        (0..2, Profile::Switch) => set("switch", FieldValue::Bool(rng.random())),
        (2..4, Profile::Switch) => set("level", FieldValue::Number(rng.random_range(0..=100).into())),
        (4, _) if with_restarts => Action::Restart,
        (draw, _) if draw % 2 == 0 => Action::Read,
        _ => Action::Identify,
    }
}

impl Caller {
    /// Sends a command to the simulator's `node`, which the gateway knows as `id`.
    pub(super) fn send(
        &mut self,
        (controller, network): (&mut Controller, &Network),
        (node, id): (usize, &str),
        action: Action,
        lifetime: Duration,
    ) -> Result<CommandView, CommandError> {
        let sent = network.now();
        let view = controller.command(id, action.clone(), lifetime, FIRST_DATE_S + sent / SECOND)?;
        let power_ups = network.truth().nth(node).map_or(0, |truth| truth.power_ups);
        self.calls.push(Call {
            node,
            action,
            sent,
            power_ups,
            view: Some(view.clone()),
            ended: sent,
            deeds: 0,
        });
        Ok(view)
    }

    /// Sends a command to one of the motes that the gateway shows as ready for one.
    pub(super) fn send_any(
        &mut self,
        (controller, network): (&mut Controller, &Network),
        node_of: impl Fn(&str) -> Option<usize>,
        with_restarts: bool,
        rng: &mut impl Rng,
    ) -> Option<()> {
        let is_ready = |mote: &MoteView| mote.state == Presence::Joined && mote.takes_commands;
        let motes: Vec<_> = controller.status().motes.into_iter().filter(is_ready).collect();
        let mote = motes.choose(rng)?;
        let node = node_of(&mote.id)?;
        let profile = network.truth().nth(node).filter(|_| !mote.fields.is_empty()).map(|it| it.profile);
        let action = draw_action(profile.unwrap_or_default(), with_restarts, rng);
        // Two that are alike could not be told apart by what the mote does.
        if !self.calls[self.ended..]
            .iter()
            .any(|it| it.is_pending() && it.node == node && it.action == action)
        {
            let sent = self.send((controller, network), (node, &mote.id), action, LIFETIME);
            self.turned_down += u64::from(sent.is_err());
        }
        Some(())
    }

    /// Books what motes have done in the last slot to the latest command that asked for it. A restart can follow
    /// the end of its command, and so the sending of the next.
    pub(super) fn watch_motes(&mut self, network: &Network) {
        for (node, request) in network.deeds() {
            let profile = network.truth().nth(*node).map(|truth| truth.profile).unwrap_or_default();
            let asks = |call: &Call| call.node == *node && call.asks_for(request, profile);
            let parting = self.calls.iter().position(|call| asks(call) && call.is_parting(network.now()));
            match parting.or_else(|| self.calls.iter().rposition(asks)) {
                Some(place) => self.calls[place].deeds += 1,
                None => self.unasked += 1,
            }
        }
    }

    /// Looks the pending commands up, as a caller who polls does.
    pub(super) fn poll(&mut self, controller: &mut Controller, now: Slot) {
        controller.expire_commands(FIRST_DATE_S + now / SECOND);
        if !self.is_waiting() {
            return;
        }
        let views = controller.status().commands;
        for call in self.calls[self.ended..].iter_mut().filter(|call| call.is_pending()) {
            let is_it = |view: &&CommandView| call.view.as_ref().is_some_and(|old| old.id == view.id);
            (call.view, call.ended) = (views.iter().find(is_it).cloned(), now);
        }
        self.ended += self.calls[self.ended..].iter().take_while(|call| !call.is_pending()).count();
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.ended < self.calls.len()
    }

    /// Those that the gateway would not take count as refused.
    pub(super) fn figures(&self, network: &Network) -> CommandFigures {
        let ended = |state| self.calls.iter().filter(move |call| call.state() == Some(state));
        let latencies = || ended(CommandState::Confirmed).map(|call| call.ended - call.sent);
        let sent = self.calls.len() as u64 + self.turned_down;
        let mishandled = self.calls.iter().filter(|call| call.is_mishandled(network));
        CommandFigures {
            sent,
            confirmed: latencies().count() as u64,
            refused: ended(CommandState::Refused).count() as u64 + self.turned_down,
            expired: ended(CommandState::Expired).count() as u64,
            within_60_s: ratio(latencies().filter(|latency| *latency <= IN_TIME).count() as u64, sent),
            latency_s: Spread::of_each(latencies().map(seconds).collect()),
            mishandled: self.unasked
                + mishandled.inspect(|call| tracing::warn!("mishandled: {call:?}")).count() as u64,
        }
    }
}
