//! Whether each mote is still there: hearing from it, doubting it, giving it up and forgetting it.

use proto::{Addr, Slot, serial::READINGS_WINDOW, timetable::SECOND};
use tracing::{info, warn};

use super::{
    Controller, Traffic,
    decide::Cause,
    roster::{Member, Presence},
};

/// After a reset of the coordinator, motes have this long to come back before the plan does without them.
pub(super) const GRACE: Slot = 20 * 60 * SECOND;

impl Controller {
    /// A mote has shown that it holds the network key.
    pub(super) fn hear_from(&mut self, addr: Addr, is_status: bool) {
        let now = self.state.now;
        let Some(member) = self.state.roster.get_mut(addr) else { return };
        member.heard = now;
        match member.presence {
            // Readings and other reports may date from before it left.
            Presence::Joining if is_status && self.write_ahead.has_stored(member.awaits_change) => {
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
        let reports = 3 * self.timetable().report_interval();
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
                Presence::Lost if member.is_long_gone(now) && !member.forgotten && !self.is_planned(addr) => {
                    info!("forgetting mote {}", member.id);
                    self.state.roster.get_mut(addr).into_iter().for_each(Member::forget);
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
}
