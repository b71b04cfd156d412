//! The coordinator, the session that it runs, and the network's clock.

mod dating;
mod probation;

pub(crate) use dating::Dating;
pub(crate) use probation::Probation;
use proto::{
    Channels, Slot,
    serial::{READINGS_WINDOW, msg},
};
use serde::{Deserialize, Serialize};

use crate::{
    counters::{Counters, advance},
    units::{Duration, Instant},
    write_ahead::Revision,
};

/// More commands under way than this only crowd each other out of the mail slots.
const MOST_COMMANDS: usize = 48;
/// An envelope whose slot lies this far in the past is not merely late.
const FAR_BEHIND: Duration = Duration::seconds(60);
/// A few in a row are that far behind until `Start` has reached the coordinator, but never this many.
const TOO_OFTEN_BEHIND: u32 = 100;

/// Two of the reasons to form the network again.
pub(crate) const NEW_KEY: &str = "the master key has changed";
pub(crate) const BEHIND: &str = "the stored state is older than the running network";

/// Requests to join can outlast a session in the motes' queues, but not this many.
const EARLIER: usize = 3;

/// After a reset, motes that lost the sink for a while report it for this long.
const RECOVERY: Duration = Duration::minutes(3);

/// One life of the network, from its forming until a coordinator can no longer pick it up.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Session {
    /// Its name, under 32 random bits. With the master key it gives the network key, so no two sessions share nonces.
    id: u64,
    /// A fingerprint of the master key that it was formed under.
    key_check: u32,
    channels: Channels,
    started: Instant,
    /// The same in all sessions that one state directory forms. None in the first, which gives it.
    #[serde(default)]
    lineage: Option<u32>,
    /// The names of the sessions before it, the latest first, or 0.
    #[serde(default)]
    earlier: [u32; EARLIER],
    /// Whether the coordinator may still hold readings from a network whose addresses are not ours.
    #[serde(default)]
    has_inherited: bool,
}

/// The lineage that a first session with this id founds.
pub(crate) fn lineage_of(id: u64) -> u32 {
    (id >> 32) as u32
}

impl Session {
    pub(crate) fn lineage(&self) -> u32 {
        self.lineage.unwrap_or(lineage_of(self.id))
    }

    /// Stand-ins for the last few sessions, which have only their names right.
    pub(crate) fn earlier(self) -> impl Iterator<Item = Session> {
        self.earlier.into_iter().filter(|name| *name != 0).map(move |name| self.renamed(name))
    }

    fn renamed(self, name: u32) -> Session {
        Session { id: name.into(), ..self }
    }

    pub(crate) fn key_check(&self) -> u32 {
        self.key_check
    }

    pub(crate) fn has_inherited(&self) -> bool {
        self.has_inherited
    }

    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    /// What the air and the serial line call it. Never 0.
    pub(crate) fn name(&self) -> u32 {
        (self.id as u32).max(1)
    }
}

/// The coordinator on the present link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coordinator {
    max_commands: usize,
    max_readings: u32,
    listening_since: Instant,
    health: Option<msg::Health>,
    /// Envelopes in a row that were [`FAR_BEHIND`].
    behind: u32,
    /// The session that it ran when it said hello.
    found_running: u32,
    /// Its number for the first reading on this link that is certainly from our session.
    first_own: Option<u64>,
}

impl Coordinator {
    pub(crate) fn max_commands(&self) -> usize {
        self.max_commands
    }

    pub(crate) fn max_readings(&self) -> u32 {
        self.max_readings
    }

    pub(crate) fn readings_held(&self) -> u32 {
        self.health.map_or(0, |health| health.readings_held)
    }

    /// Silence from before then is not the motes' fault.
    pub(crate) fn listening_since(&self) -> Instant {
        self.listening_since
    }
}

/// What a running network must agree with, to be picked up.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub(crate) revision: Revision,
    pub(crate) key_check: u32,
    pub(crate) channels: Channels,
}

#[derive(Debug, Default)]
pub(crate) struct Network {
    /// The last slot that the coordinator has named.
    now: Instant,
    session: Option<Session>,
    coordinator: Option<Coordinator>,
    /// Whether this process has seen the session run, so that nothing has happened in it that it does not know.
    is_familiar: bool,
    /// The coordinator has been reset, and is looking for the session's motes. Its slots mean nothing meanwhile.
    is_resuming: bool,
    recovering_until: Instant,
    dating: Dating,
}

impl Network {
    pub(crate) fn new(now: Instant, session: Option<Session>) -> Network {
        Network { now, session, ..Network::default() }
    }

    pub(crate) fn now(&self) -> Instant {
        self.now
    }

    pub(crate) fn session(&self) -> Option<Session> {
        self.session
    }

    pub(crate) fn coordinator(&self) -> Option<&Coordinator> {
        self.coordinator.as_ref()
    }

    pub(crate) fn connect(&mut self, capabilities: &msg::Capabilities) {
        self.coordinator = Some(Coordinator {
            max_commands: (capabilities.max_commands as usize).clamp(1, MOST_COMMANDS),
            max_readings: capabilities.max_readings,
            listening_since: self.now,
            health: None,
            behind: 0,
            found_running: 0,
            first_own: None,
        });
    }

    /// A coordinator that runs no session has lost all that it held.
    pub(crate) fn note_running(&mut self, name: u32) {
        self.coordinator.iter_mut().for_each(|coordinator| coordinator.found_running = name);
        self.session.iter_mut().for_each(|session| session.has_inherited &= name != 0);
    }

    /// The readings that the coordinator holds now are from a network whose addresses are not ours.
    pub(crate) fn inherit(&mut self) {
        self.session.iter_mut().for_each(|session| session.has_inherited = true);
    }

    /// How many readings at the start of a batch are inherited. The coordinator keeps its readings in order, so
    /// those end at the first that a mote has taken in our session.
    pub(crate) fn count_inherited(
        &mut self,
        batch: &msg::Readings,
        has_applied: impl Fn(u32) -> bool,
    ) -> usize {
        let session = self.session.as_mut().filter(|session| session.has_inherited);
        let Some((session, coordinator)) = session.zip(self.coordinator.as_mut()) else { return 0 };
        let is_own =
            |reading: &msg::Reading| reading.slot >= session.started.slot() && has_applied(reading.origin);
        let found = || Some(batch.first.saturating_add(batch.readings.iter().position(is_own)? as u64));
        coordinator.first_own = coordinator.first_own.or_else(found);
        let Some(first_own) = coordinator.first_own else { return batch.readings.len() };
        // It sends only a window beyond what it has forgotten. Until then, a new link would bring them again.
        session.has_inherited = batch.first < first_own.saturating_add(READINGS_WINDOW as u64);
        first_own.saturating_sub(batch.first).min(batch.readings.len() as u64) as usize
    }

    /// The names of the sessions that motes may still remember, the latest first.
    pub(crate) fn recent_names(&self) -> Vec<u32> {
        let ours =
            self.session.into_iter().flat_map(|session| std::iter::once(session).chain(session.earlier()));
        let mut names: Vec<_> = ours.map(|session| session.name()).collect();
        let found =
            self.coordinator.map(|it| it.found_running).filter(|name| *name != 0 && !names.contains(name));
        names.splice(..0, found);
        names
    }

    pub(crate) fn disconnect(&mut self) {
        self.coordinator = None;
    }

    pub(crate) fn is_familiar(&self) -> bool {
        self.is_familiar
    }

    pub(crate) fn begin_resuming(&mut self) {
        self.is_resuming = true;
    }

    pub(crate) fn is_resuming(&self) -> bool {
        self.is_resuming
    }

    /// The coordinator runs the session, from this slot on. `was_reset` if the motes have been without it.
    pub(crate) fn pick_up(&mut self, was_reset: bool) {
        (self.is_familiar, self.is_resuming) = (true, false);
        self.note_deafness();
        if was_reset {
            self.recovering_until = self.now + RECOVERY;
        }
    }

    /// Whether the failures that motes report may be those of a coordinator's reset.
    pub(crate) fn is_recovering(&self) -> bool {
        self.now < self.recovering_until
    }

    /// The gateway takes no readings for now, so motes cannot be heard.
    pub(crate) fn note_deafness(&mut self) {
        self.coordinator.iter_mut().for_each(|coordinator| coordinator.listening_since = self.now);
    }

    pub(crate) fn channels(&self) -> Option<Channels> {
        self.session.map(|session| session.channels)
    }

    pub(crate) fn move_to(&mut self, channels: Channels) {
        self.session.iter_mut().for_each(|session| session.channels = channels);
    }

    pub(crate) fn runs_on(&self, channels: Channels) -> bool {
        self.session.is_some_and(|session| session.channels == channels)
    }

    /// Why the network that the coordinator runs cannot be picked up, if it cannot.
    pub(crate) fn reason_to_form(&self, hello: &msg::Hello, terms: Terms) -> Option<&'static str> {
        let Some(session) = self.session else { return Some("none is stored") };
        let is_ahead = Revision::from(hello.revision).has_more_changes(terms.revision);
        let checks = [
            (session.key_check != terms.key_check, NEW_KEY),
            (hello.session == 0, "the coordinator has been reset"),
            (hello.session != session.name(), "the coordinator runs a network that is not the stored one"),
            (is_ahead, BEHIND),
        ];
        checks.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// Starts a session, which carries on from the last slot of the old one. `id` must be random.
    pub(crate) fn form(&mut self, id: u64, Terms { key_check, channels, .. }: Terms) -> Session {
        (self.is_familiar, self.is_resuming) = (true, false);
        let (recent, before) = (self.recent_names(), self.session);
        *self.session.insert(Session {
            id,
            key_check,
            channels,
            started: self.now,
            lineage: before.map(|session| session.lineage()),
            earlier: std::array::from_fn(|age| recent.get(age).copied().unwrap_or(0)),
            has_inherited: before.is_some_and(|session| session.has_inherited),
        })
    }

    /// Network time never goes back. Says false if the coordinator's has, so that the session must end.
    #[must_use]
    pub(crate) fn follow_clock(&mut self, slot: Slot) -> bool {
        if Instant::at(slot) < Instant::HALFWAY {
            self.now = self.now.max(Instant::at(slot));
        }
        let Some(coordinator) = &mut self.coordinator else { return true };
        coordinator.behind =
            if Instant::at(slot) < self.now - FAR_BEHIND { coordinator.behind + 1 } else { 0 };
        let has_gone_back = coordinator.behind > TOO_OFTEN_BEHIND;
        if has_gone_back {
            coordinator.behind = 0;
        }
        !has_gone_back
    }

    pub(crate) fn take_health(&mut self, health: msg::Health, counters: &mut Counters) {
        let Some(coordinator) = &mut self.coordinator else { return };
        let before = coordinator.health.replace(health).unwrap_or(health);
        counters.serial_errors += advance(before.serial_errors, health.serial_errors);
        counters.control_dropped += advance(before.commands_dropped, health.commands_dropped);
        counters.control_dropped += advance(before.reports_dropped, health.reports_dropped);
    }
}

#[cfg(test)]
mod tests;
