//! Who belongs to the network: joining, falling silent, being revoked, and the change of key that follows.

use proto::{
    Addr, Channel, Eui, Slot,
    enrol::{Applicant, JoinRequest, Sealed},
    serial::{READINGS_WINDOW, msg},
    timetable::SECOND,
};
use tracing::{info, warn};

use super::{
    Controller, Traffic,
    decide::Cause,
    estimate::Battery,
    roster::{Member, Presence, Profile, Tally},
};

/// A request older than this is taken for a replay.
const REQUEST_LIFE: Slot = 600 * SECOND;
/// After a reset of the coordinator, motes have this long to come back before the plan does without them.
pub(super) const GRACE: Slot = 20 * 60 * SECOND;

impl Controller {
    /// Takes a request to join that the node `proxy` has heard.
    pub(super) fn take_join(&mut self, proxy: Addr, join: &msg::Join) {
        if let Err(reason) = self.admit(proxy, join) {
            self.state.counters.joins_refused += 1;
            // Anyone can cause these, so the log gets a bounded share.
            if self.courier.refusal_logs.take(self.state.now, 60 * SECOND, 10) {
                warn!("refused to let {} join: {reason}", Eui(join.eui));
            }
        }
    }

    fn admit(&mut self, proxy: Addr, join: &msg::Join) -> Result<(), &'static str> {
        const WRONG_KEY: &str =
            "its key does not come from our master key; `fairlink mote-key` prints the right one";
        let (now, eui, session) =
            (self.state.now, Eui(join.eui), self.state.session.ok_or("no network runs")?);
        let sealed = Sealed::from_slice(&join.sealed).map_err(|_| WRONG_KEY)?;
        let request = JoinRequest { eui, token: join.token, slot: join.slot, sealed };
        let applicant =
            request.open(&self.master_key.for_mote(eui), session.name()).map_err(|_| WRONG_KEY)?;
        let known = self.state.roster.find(eui);
        let earlier = known.and_then(|addr| self.state.roster.get(addr));
        let is_recent = (now.saturating_sub(REQUEST_LIFE)..=now + SECOND).contains(&join.slot);
        // A mote that misses an acknowledgement asks again, perhaps by a quicker way.
        if is_recent
            && earlier.is_some_and(|member| member.token == join.token && join.slot < member.requested)
        {
            return Ok(());
        }
        if !is_recent || earlier.is_some_and(|member| join.slot <= member.requested) {
            return Err("its request is old, or a replay");
        }
        let id = earlier
            .map_or_else(|| self.state.roster.id_for(eui, &applicant.label), |member| member.id.clone());
        let settings = self.settings.mote(&id, eui);
        if settings.revoked || self.settings.mote(&applicant.label, eui).revoked {
            return Err("it is revoked");
        }
        let profile =
            profile(&applicant).filter(Profile::is_sound).ok_or("it describes an impossible radio")?;
        let addr = known.or_else(|| self.state.roster.vacancy()).ok_or("all 1023 addresses are taken")?;
        if known.is_none() {
            self.state.roster.insert(addr, Member { eui, id, settings, ..Member::default() });
            self.state.revision.addresses += 1;
        }
        self.enrol(addr, proxy, &request, applicant.boot, profile);
        if let (Some(channel), Some(member)) = (Channel::new(join.channel), self.state.roster.get(addr)) {
            self.take_rssi(addr, proxy, channel, join.rssi_dbm, member.profile.top_dbm());
        }
        Ok(())
    }

    fn enrol(&mut self, addr: Addr, proxy: Addr, request: &JoinRequest, boot: u32, profile: Profile) {
        let (now, stored_boot) = (self.state.now, self.state.roster.highest_boot(request.eui));
        let is_retry = self.state.roster.get(addr).is_some_and(|member| member.token == request.token);
        let change = if is_retry { 0 } else { self.note_change() };
        let Some(member) = self.state.roster.get_mut(addr) else { return };
        (member.requested, member.heard) = (request.slot, now);
        // A retry that was overtaken by the welcome to an earlier one.
        if is_retry && member.is_joined() {
            return;
        }
        member.parent = proxy;
        member.set_presence(Presence::Joining, now);
        self.courier.forget(addr);
        if is_retry {
            return;
        }
        let old_boot = member.boot;
        member.boot = if boot == 0 { (member.boot.max(stored_boot) + 1).max(member.next_boot) } else { boot };
        if member.boot != old_boot {
            (member.count, member.bad_levels, member.leaving) = (0, 0, false);
            (member.tally, member.battery) = (Tally::default(), Battery::default());
        }
        if member.profile != profile && old_boot != 0 {
            self.decider.want(Cause::Radio(addr), now);
        }
        (member.token, member.profile, member.awaits_change, member.shunned_until) =
            (request.token, profile, change, 0);
        member.forget_plan();
    }

    /// A mote has shown that it holds the network key.
    pub(super) fn hear_from(&mut self, addr: Addr, is_status: bool) {
        let now = self.state.now;
        let Some(member) = self.state.roster.get_mut(addr) else { return };
        member.heard = now;
        match member.presence {
            // Readings and other reports may date from before it left.
            Presence::Joining if is_status && self.saver.has_stored(member.awaits_change) => {
                info!("mote {} has joined", member.id);
                self.state.counters.joins += 1;
                member.surveys.begin(now);
            }
            Presence::Lost if is_status && member.requested > 0 && now >= member.shunned_until => {
                info!("mote {} is back", member.id);
                member.surveys.request();
            }
            _ => return,
        }
        member.set_presence(Presence::Joined, now);
        self.decider.note_arrival(now);
        // A restarted daemon must know that this mote may have been given cells.
        let change = self.note_change();
        self.state.roster.get_mut(addr).into_iter().for_each(|member| member.awaits_change = change);
    }

    /// Gives a mote up. Its cells are taken back by the next plan.
    pub(super) fn lose(&mut self, addr: Addr, reason: &str) {
        let now = self.state.now;
        if let Some(member) =
            self.state.roster.get_mut(addr).filter(|member| member.presence != Presence::Lost)
        {
            warn!("mote {} is lost: {reason}", member.id);
            member.set_presence(Presence::Lost, now);
            self.state.counters.motes_lost += 1;
            self.courier.forget(addr);
            if self.is_planned(addr) {
                self.decider.want(Cause::Lost(addr), now);
            }
        }
    }

    /// Starts to ping a mote.
    pub(super) fn doubt(&mut self, addr: Addr) {
        if let Some(member) =
            self.state.roster.get_mut(addr).filter(|member| member.is_joined() && addr != Addr::SINK)
        {
            member.doubted.get_or_insert(self.state.now);
        }
    }

    /// How long a healthy mote can go unheard.
    fn silence_limit(&self) -> Slot {
        let reports = 3 * (12 * self.timetable().beacon_cycle()).max(300 * SECOND);
        let round = self.state.plan.as_ref().map_or(self.settings.period(), |plan| plan.pace.round());
        match self.settings.network.traffic {
            Traffic::Packed if self.state.plan.is_some() => (4 * round).max(120 * SECOND).min(reports),
            _ => reports,
        }
    }

    pub(super) fn watch_members(&mut self) {
        let (now, limit) = (self.state.now, self.silence_limit());
        let Some(coordinator) = &mut self.coordinator else { return };
        if self.intake.unstored() >= READINGS_WINDOW {
            coordinator.listening_since = now;
        }
        let listening_since = coordinator.listening_since;
        for addr in (1..self.state.roster.span() as u16).map(Addr) {
            let Some(member) = self.state.roster.get(addr) else { continue };
            let waited = |since: Slot| now.saturating_sub(since.max(listening_since));
            match member.presence {
                Presence::Lost if member.is_forgotten(now) && !self.is_planned(addr) => {
                    info!("forgetting mote {}", member.id);
                    self.state.roster.remove(addr);
                    self.state.gains.forget(addr, Slot::MAX);
                    self.state.links.forget(addr);
                }
                Presence::Lost => {}
                _ if member.settings.revoked => self.lose(addr, "it is revoked"),
                Presence::Joined if waited(member.heard) > limit => self.doubt(addr),
                Presence::Joined => {}
                _ if waited(member.since) > GRACE => self.lose(addr, "it has not rejoined"),
                _ => {}
            }
        }
    }

    /// Replaces the network key whenever a revoked mote may hold it.
    pub(super) fn advance_rekey(&mut self) {
        let (now, lead) = (self.state.now, self.delivery_time(self.state.roster.span()));
        let Some(session) = &mut self.state.session else { return };
        let holds_key =
            |member: &Member| member.requested > 0 && member.generation_sent >= session.generation;
        match session.rekey_at {
            Some(at) if now >= at => {
                info!("the new network key is in force");
                (session.generation, session.rekey_at) = (session.generation + 1, None);
                self.state.counters.key_changes += 1;
            }
            None if self
                .state
                .roster
                .motes()
                .any(|(_, member)| member.settings.revoked && holds_key(member)) =>
            {
                info!("a revoked mote knows the network key; sending the others a new one");
                // Time for several tries, since a mote that misses it has to rejoin.
                session.rekey_at = Some(now + 4 * lead);
            }
            _ => return,
        }
        self.courier.rekey_change = self.note_change();
    }
}

fn profile(applicant: &Applicant) -> Option<Profile> {
    (applicant.boot < u32::MAX / 4).then(|| Profile {
        levels_deci_dbm: applicant.levels_deci_dbm.to_vec(),
        rssi_floor_dbm: applicant.rssi_floor_dbm,
        max_cells: applicant.max_cells.into(),
    })
}
