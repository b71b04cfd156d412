//! Requests to join: who is let in, and under which address and boot number.

use proto::{
    Addr, Channel, Eui, Slot,
    enrol::{Applicant, JoinRequest, Sealed},
    serial::msg,
    timetable::SECOND,
};
use rand::Rng;
use tracing::warn;

use super::{
    Controller,
    decide::Cause,
    estimate::Battery,
    roster::{Member, NodeCounters, Presence, Profile},
};

/// A request older than this is taken for a replay.
const REQUEST_LIFE: Slot = 600 * SECOND;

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
        let addr = known
            .or_else(|| self.state.roster.vacancy(1 << self.timetable().beacon_order()))
            .ok_or("all 1023 addresses are taken")?;
        if known.is_none() {
            if let Some(earlier) =
                self.state.roster.insert(addr, Member { eui, id, settings, ..Member::default() })
            {
                // A relay that was cut off may still hold readings under this address.
                self.state.roster.id = self.rng.random();
                self.state.session.iter_mut().for_each(|session| session.lose_track_of(&earlier));
            }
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
            (member.tally, member.battery) = (NodeCounters::default(), Battery::default());
        }
        if member.profile != profile && old_boot != 0 {
            self.decider.want(Cause::Radio(addr), now);
        }
        (member.token, member.profile, member.awaits_change, member.shunned_until) =
            (request.token, profile, change, 0);
        member.forget_plan();
    }
}

fn profile(applicant: &Applicant) -> Option<Profile> {
    (applicant.boot < u32::MAX / 4).then(|| Profile {
        levels_deci_dbm: applicant.levels_deci_dbm.to_vec(),
        rssi_floor_dbm: applicant.rssi_floor_dbm,
        max_cells: applicant.max_cells.into(),
    })
}
