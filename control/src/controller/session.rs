//! Greeting a coordinator: picking up the network that it runs, or forming a new one.

use proto::{
    Addr, Eui, Features, Slot,
    serial::{
        VERSION,
        msg::{self, Annex, envelope::Message},
    },
};
use rand::Rng;
use tracing::{error, info, warn};

use super::{Controller, context, custody::Owner};
use crate::{
    deciding::Cause,
    membership::Profile,
    session::{NEW_KEY, Terms, lineage_of},
    state::Parts,
    write_ahead::Revision,
};

impl Controller {
    fn terms(&self) -> Terms {
        let Parts { write_ahead, keys, .. } = &self.parts;
        Terms {
            revision: write_ahead.comparable(),
            key_check: keys.check(),
            channels: self.settings.channels(),
        }
    }

    pub(super) fn greet(&mut self, hello: &msg::Hello, annex: &Annex, slot: Slot) {
        let profile = hello.capabilities.as_ref().and_then(Profile::of_coordinator);
        let (Some(capabilities), Some(profile)) = (&hello.capabilities, profile) else {
            return error!("the coordinator describes an impossible radio: {:?}", hello.capabilities);
        };
        if hello.oldest_version > VERSION.into() {
            let needed = hello.oldest_version;
            return error!(
                "the coordinator needs protocol {needed}, but this daemon speaks {VERSION}; upgrade it"
            );
        }
        let owner = self.owner(hello);
        if self.leaves_alone(hello, owner) {
            return;
        }
        let (terms, Parts { network, members, estimation, .. }) = (self.terms(), &mut self.parts);
        let (theirs, was_reset) = (Revision::from(hello.revision), hello.session == 0);
        let has_lost_addresses = network.session().is_none() || theirs.has_more_addresses(terms.revision);
        // A coordinator that has been reset as well cannot say whether the disk is behind.
        if was_reset {
            members.skip_boots();
        }
        let reason = match owner {
            Owner::LostState => Some("the coordinator runs one under our master key, but its state is lost"),
            _ => network.reason_to_form(hello, terms),
        };
        let (eui, ours) = (Eui(hello.eui), members.get(Addr::SINK).map(|it| it.eui()));
        // Another coordinator may still be sending as the sink.
        let may_resume = was_reset && ours == Some(eui);
        if let Some(ours) = ours.filter(|ours| was_reset && *ours != eui) {
            warn!(
                "coordinator {eui} is not the stored one, {ours}, but runs no network, so it is taken for a spare. If \
                 two ports have swapped names, use a stable one from `fairlink ports`, and cut this board's power"
            );
        }
        members.seat_sink(eui, &hello.label, profile, was_reset);
        members.note_about(Addr::SINK, annex.to_about());
        members.note_ceilings(Addr::SINK, annex.to_ceilings());
        members.warn_if_over_cap(Addr::SINK, &self.settings);
        members.configure(&self.settings);
        if was_reset {
            estimation.note_reboot(Addr::SINK);
        }
        self.follow_clock(slot);
        self.parts.write_ahead.meet_coordinator();
        self.parts.network.connect(capabilities);
        self.parts.network.note_running(hello.session);
        if has_lost_addresses {
            self.note_lost_addresses();
        }
        if theirs.has_more_changes(terms.revision) {
            self.note_lost_changes();
        }
        self.parts.intake.start_over();
        self.queue.start_over();
        let has_plan = self.parts.rollout.in_force().is_some();
        // A coordinator that runs a session and has never been configured has taken that session up again.
        let has_resumed = hello.revision == 0 && self.parts.members.has(Addr::SINK, Features::RESUME);
        match (reason, may_resume.then(|| self.resumption()).flatten()) {
            (_, Some(resume)) => self.begin_resuming(resume),
            (Some(reason), None) if was_reset => self.form_after_reset(reason),
            (Some(reason), None) => {
                self.form_network(reason);
                if !matches!(owner, Owner::Nobody | Owner::Us) {
                    self.parts.network.inherit();
                }
            }
            // The answer was lost with the link, or with the daemon.
            (None, None) if self.parts.network.is_resuming() || (has_resumed && has_plan) => {
                self.end_resuming(true, slot)
            }
            (None, None) => {
                self.parts.network.pick_up(false);
                info!(
                    "connected to coordinator {}; its network is running",
                    self.parts.members.id(Addr::SINK)
                );
                self.configure_coordinator();
                // They may have joined under a daemon or a coordinator that could not ask.
                let joined: Vec<Addr> = self.parts.members.joined().map(|(addr, _)| addr).collect();
                joined.into_iter().for_each(|addr| self.ask_about(addr));
            }
        }
    }

    /// The network has addresses that the stored state does not know.
    pub(super) fn note_lost_addresses(&mut self) {
        let Parts { network, members, .. } = &mut self.parts;
        members.renumber(self.rng.random());
        // Without any state, its motes may have delivered for years.
        if network.session().is_some() {
            members.note_gap(network.now());
        }
    }

    /// The network has seen changes that the stored state does not know.
    pub(super) fn note_lost_changes(&mut self) {
        let Parts { members, orders, write_ahead, counters, .. } = &mut self.parts;
        members.skip_boots();
        orders.distrust((write_ahead, counters));
        self.custody.has_forgotten = true;
    }

    pub(super) fn follow_clock(&mut self, slot: Slot) {
        if !self.parts.network.follow_clock(slot) {
            self.form_network("the coordinator's slot number has gone back");
        }
    }

    /// Starts a session under a new key. The roster, the gains and the plan stay, so motes return to their places.
    pub(super) fn form_network(&mut self, reason: &str) {
        self.choose_channels_for_session();
        self.parts.probation = None;
        self.parts.network.make_up_for_standstill();
        let (now, terms) = (self.now(), self.terms());
        let Parts { network, members, keys, estimation, rollout, counters, .. } = &mut self.parts;
        match network.session() {
            Some(_) if reason == NEW_KEY => {
                warn!(
                    "forming the network again, because {reason}; no mote can join until it is provisioned again"
                )
            }
            Some(_) => warn!("forming the network again, because {reason}; motes will rejoin within minutes"),
            None => info!("forming a network, because {reason}"),
        }
        if network.session().is_some() && !network.runs_on(terms.channels) {
            rollout.discard_plan();
            estimation.note_new_channels();
        }
        let random: u64 = self.rng.random();
        let lineage = network.session().map_or(lineage_of(random), |session| session.lineage());
        let name = keys.new_name(random as u32, lineage, &network.recent_names());
        let session = network.form(random >> 32 << 32 | u64::from(name), terms);
        counters.sessions += 1;
        members.start_session(now);
        estimation.begin_sweep(Addr::SINK, now);
        if rollout.start_session() {
            self.decider.want(Cause::Unfinished, now);
        }
        self.queue.start_over();
        self.port.send(Message::Start(msg::Start {
            session: session.name(),
            network_key: Some(keys.start_session(session).into()),
            slot: now.slot(),
            channels: terms.channels.iter().map(|channel| channel.number().into()).collect(),
        }));
        self.configure_coordinator();
        self.parts.write_ahead.note_change();
    }

    pub(super) fn configure_coordinator(&mut self) {
        let (beacon_order, revision) =
            (context!(self).timetable().beacon_order().into(), self.parts.write_ahead.shown().into());
        self.port.send(Message::Configure(msg::Configure { beacon_order, revision }));
    }
}
