//! Picking up a running network, or forming a new one.

use proto::{
    Addr, Eui, Slot, VERSION,
    serial::msg::{self, envelope::Message},
    timetable::{SECOND, Timetable},
};
use rand::Rng;
use tracing::{error, info, warn};

use super::{
    Controller,
    decide::Cause,
    estimate::Surveys,
    roster::{Member, Presence, Profile},
    state::{Revision, Session},
};

/// The coordinator on the present link.
#[derive(Clone, Copy, Debug)]
pub(super) struct Connection {
    pub(super) max_commands: usize,
    pub(super) max_readings: u32,
    /// Silence from before this slot is not the motes' fault.
    pub(super) listening_since: Slot,
    pub(super) health: Option<msg::Health>,
    /// Envelopes in a row whose slot lay far in the past.
    behind: u32,
}

impl Controller {
    pub(super) fn greet(&mut self, hello: &msg::Hello, slot: Slot) {
        let profile = hello.capabilities.as_ref().and_then(profile);
        let (Some(capabilities), Some(profile)) = (&hello.capabilities, profile) else {
            return error!("the coordinator describes an impossible radio: {:?}", hello.capabilities);
        };
        if hello.oldest_version > VERSION.into() {
            let needed = hello.oldest_version;
            return error!(
                "the coordinator needs protocol {needed}, but this daemon speaks {VERSION}; upgrade it"
            );
        }
        let reason = self.reason_to_form(hello);
        let (eui, roster) = (Eui(hello.eui), &mut self.state.roster);
        let id = roster.id_for(eui, &hello.label);
        let mut sink = Member { eui, id, profile, ..roster.get(Addr::SINK).cloned().unwrap_or_default() };
        if hello.session == 0 {
            (sink.tally, sink.battery, sink.bad_levels) = Default::default();
        }
        // A spare dongle takes the old one's place in the plan, and its first survey corrects the gains.
        roster.insert(Addr::SINK, sink);
        self.state.roster.configure(&self.settings);
        self.follow_clock(slot);
        self.coordinator = Some(Connection {
            behind: 0,
            max_commands: (capabilities.max_commands as usize).clamp(1, 48),
            max_readings: capabilities.max_readings,
            listening_since: self.state.now,
            health: None,
        });
        self.intake.start_over();
        self.courier.start_over();
        match reason {
            Some(reason) => self.form_network(reason),
            None => {
                info!(
                    "connected to coordinator {}; its network is running",
                    self.state.roster.id(Addr::SINK)
                );
                self.configure_coordinator();
            }
        }
    }

    /// Why the network that the coordinator runs cannot be picked up, if it cannot.
    fn reason_to_form(&mut self, hello: &msg::Hello) -> Option<&'static str> {
        let (theirs, ours) = (Revision::from(hello.revision), self.state.revision);
        if self.state.session.is_none() || theirs.addresses > ours.addresses {
            self.state.roster.id = self.rng.random();
        }
        // A coordinator that has been reset as well cannot say whether the disk is behind.
        if theirs.changes > ours.changes || hello.session == 0 {
            self.state.roster.skip_boots();
        }
        let Some(session) = self.state.session else { return Some("none is stored") };
        let checks = [
            (hello.session == 0, "the coordinator has been reset"),
            (hello.session != session.name(), "the coordinator runs a network that is not the stored one"),
            (theirs.changes > ours.changes, "the stored state is older than the running network"),
            (session.key_check != self.key_check(), "the master key has changed"),
            (!self.runs_on_configured_channels(), "the channels have changed"),
        ];
        checks.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// Tells master keys apart without giving anything away: it comes from a key that nothing uses.
    fn key_check(&self) -> u32 {
        let [a, b, c, d, ..] = self.master_key.for_network(0, u32::MAX).0;
        u32::from_le_bytes([a, b, c, d])
    }

    pub(super) fn runs_on_configured_channels(&self) -> bool {
        self.state.session.is_some_and(|session| session.channels == self.settings.channels())
    }

    /// Network time never goes back. A new session carries on from the last slot of the old.
    pub(super) fn follow_clock(&mut self, slot: Slot) {
        // The other half is left for the sessions that may follow.
        if slot < proto::END_OF_TIME / 2 {
            self.state.now = self.state.now.max(slot);
        }
        let Some(coordinator) = &mut self.coordinator else { return };
        // A few are, until `Start` has reached it.
        coordinator.behind =
            if slot < self.state.now.saturating_sub(60 * SECOND) { coordinator.behind + 1 } else { 0 };
        if coordinator.behind > 100 {
            coordinator.behind = 0;
            self.form_network("the coordinator's slot number has gone back");
        }
    }

    /// Starts a session under a new key. The roster, the gains and the plan stay, so motes return to their places.
    pub(super) fn form_network(&mut self, reason: &str) {
        let (now, channels) = (self.state.now, self.settings.channels());
        match self.state.session {
            Some(_) => warn!("forming the network again, because {reason}; motes will rejoin within minutes"),
            None => info!("forming a network, because {reason}"),
        }
        if !self.runs_on_configured_channels() && self.state.session.is_some() {
            self.state.plan = None;
            self.state.roster.iter_mut().for_each(|(_, member)| member.surveys = Surveys::default());
        }
        let session = Session {
            id: self.rng.random(),
            key_check: self.key_check(),
            channels,
            started: now,
            generation: 0,
            rekey_at: None,
            exposed: None,
        };
        self.state.session = Some(session);
        self.state.counters.sessions += 1;
        for (addr, member) in self.state.roster.iter_mut() {
            member.forget_plan();
            (member.generation, member.generation_sent, member.requested) = (0, 0, 0);
            if addr == Addr::SINK {
                member.set_presence(Presence::Joined, now);
                member.surveys.begin(now);
            } else if member.presence != Presence::Lost {
                member.set_presence(Presence::Absent, now);
            }
        }
        if self.state.rollout.take().is_some() {
            self.decider.want(Cause::Unfinished, now);
        }
        self.courier.start_over();
        self.port.send(Message::Start(msg::Start {
            session: session.name(),
            network_key: Some(self.master_key.for_network(session.id, 0).into()),
            slot: now,
            channels: channels.iter().map(|channel| channel.number().into()).collect(),
        }));
        self.configure_coordinator();
        self.note_change();
    }

    /// The timetable that the gateway has asked for, which has a beacon slot for every address.
    pub(super) fn timetable(&self) -> Timetable {
        let mut timetable = Timetable::new(self.settings.channels());
        timetable.raise_beacon_order(self.state.roster.span().next_power_of_two().ilog2() as u8);
        timetable
    }
}

fn profile(capabilities: &msg::Capabilities) -> Option<Profile> {
    let levels = capabilities.levels_deci_dbm.iter().map(|&level| level.try_into().ok());
    let profile = Profile {
        levels_deci_dbm: levels.collect::<Option<_>>()?,
        rssi_floor_dbm: capabilities.rssi_floor_dbm.try_into().ok()?,
        max_cells: capabilities.max_cells,
    };
    profile.is_sound().then_some(profile)
}
