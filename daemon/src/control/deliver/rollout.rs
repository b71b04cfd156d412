//! Moving the network from one plan to the next: stage at the nodes that change, then commit at one slot.
//!
//! A plan is committed only when no node can still use a cell that the plan gives to another. A node that has
//! confirmed the stage stops by itself. One that cannot be reached stops when its lease runs out.

use std::collections::BTreeSet;

use proto::{
    Addr, Epoch, Slot,
    serial::msg::{self, confirm::Outcome},
    timetable::{SECOND, lease},
};
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::Edition;
use crate::control::{
    Controller,
    decide::Cause,
    roster::{Member, Presence},
    seconds,
    state::Change,
};

const CHANGES_KEPT: usize = 32;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Rollout {
    pub(crate) edition: Edition,
    pub(crate) began: Slot,
    cause: String,
    changed: usize,
    /// Its stage, and later its commit, wait until this change is stored.
    pub(super) awaits_change: u32,
}

impl Rollout {
    /// Whether `member` has yet to confirm the stage.
    pub(crate) fn waits_for(&self, member: &Member) -> bool {
        member.needs == self.edition.epoch && member.staged != self.edition.epoch
    }
}

impl Controller {
    /// Whether a plan, in force or on its way, gives this mote cells.
    pub(in crate::control) fn is_planned(&self, addr: Addr) -> bool {
        let mut editions =
            self.state.plan.iter().chain(self.state.rollout.as_ref().map(|rollout| &rollout.edition));
        editions.any(|edition| addr == Addr::SINK || edition.parent(addr).is_some())
    }

    /// Whether some node has been staged with a plan that was then abandoned.
    pub(in crate::control) fn has_unfinished_rollout(&self) -> bool {
        let in_force = self.state.plan.as_ref().map_or(Epoch(0), |plan| plan.epoch);
        self.state.rollout.is_none() && self.state.roster.iter().any(|(_, member)| member.needs > in_force)
    }

    /// About how long one command to each of this many nodes takes to be answered.
    pub(in crate::control) fn delivery_time(&self, nodes: usize) -> Slot {
        ((30.0 + nodes as f64 * 0.6) * self.courier.slowness().sqrt() * SECOND as f64) as Slot
    }

    fn lease(&self) -> Slot {
        self.state.plan.as_ref().map_or(0, |plan| lease(plan.pace.round()))
    }

    /// Starts to roll a plan out, unless no node would change.
    pub(in crate::control) fn begin_rollout(&mut self, mut edition: Edition, cause: String) {
        let (now, before) = (self.state.now, self.state.plan.as_ref());
        edition.epoch = Epoch(self.state.last_epoch.0 + 1);
        edition.number_links(before);
        let (old, new) = (before.map(Edition::shares).unwrap_or_default(), edition.shares());
        let (in_force, same_pace) =
            before.map_or((Epoch(0), true), |before| (before.epoch, before.pace == edition.pace));
        let changes =
            |addr, member: &Member| old.get(&addr) != new.get(&addr) || member.needs > in_force || !same_pace;
        let mut changed: BTreeSet<Addr> = self
            .state
            .roster
            .iter()
            .filter(|(addr, member)| changes(*addr, member))
            .map(|(addr, _)| addr)
            .collect();
        if changed.is_empty() {
            if let Some(plan) = &mut self.state.plan {
                (plan.settings, plan.retries) = (edition.settings, edition.retries);
            }
            return;
        }
        // Word of the commit spreads from the sink.
        changed.insert(Addr::SINK);
        for (_, member) in self.state.roster.iter_mut().filter(|(addr, _)| changed.contains(addr)) {
            member.needs = edition.epoch;
        }
        self.state.last_epoch = edition.epoch;
        // A late stage or commit costs a node its cells for a while, so leave time for both. A first plan has
        // no cells to lose.
        let one_way = self.delivery_time(changed.len());
        let awaits_change = self.note_change();
        let mut rollout = Rollout { edition, began: now, cause, changed: changed.len(), awaits_change };
        let leases = if self.lost_chain(&rollout) > 0 { self.lease() } else { 0 };
        let lead = if old.is_empty() { one_way / 2 } else { one_way + (one_way / 2).max(leases) };
        // A stage of an abandoned plan may still be under way, and must not outlast this one's.
        let earliest = (now + lead).max(self.state.last_stage_at);
        rollout.edition.at = earliest.next_multiple_of(rollout.edition.pace.round().min(60 * SECOND));
        self.state.last_stage_at = rollout.edition.at;
        let Edition { epoch: Epoch(epoch), slots, .. } = rollout.edition;
        info!(
            "rolling out plan {epoch} of {slots} slots to {} nodes, because {}",
            changed.len(),
            rollout.cause
        );
        self.state.rollout = Some(rollout);
    }

    /// The longest line of lost motes, each the parent of the one before, that may still hold old cells.
    /// Each keeps the next one's lease alive for as long as it has its own.
    fn lost_chain(&self, rollout: &Rollout) -> Slot {
        let (roster, Some(plan)) = (&self.state.roster, &self.state.plan) else { return 0 };
        let is_at_large = |addr: &Addr| {
            let is_lost = |member: &Member| member.presence == Presence::Lost && rollout.waits_for(member);
            plan.parent(*addr).is_some() && roster.get(*addr).is_some_and(is_lost)
        };
        roster
            .motes()
            .map(|(addr, _)| plan.route(addr).take_while(is_at_large).count() as Slot)
            .max()
            .unwrap_or(0)
    }

    pub(in crate::control) fn advance_rollout(&mut self) {
        let (now, Some(rollout)) = (self.state.now, &self.state.rollout) else { return };
        match rollout.edition.commit {
            Some(commit) if now >= commit && self.write_ahead.has_stored(rollout.awaits_change) => {
                self.finish_rollout()
            }
            Some(_) => {}
            None => self.commit_when_safe(),
        }
    }

    fn commit_when_safe(&mut self) {
        let (now, Some(rollout)) = (self.state.now, &self.state.rollout) else { return };
        let waiting = || self.state.roster.iter().filter(|(_, member)| rollout.waits_for(member));
        // Nothing would cut a lost relay's old children off while the new plan keeps its own link.
        let relays = |addr| {
            self.state
                .plan
                .iter()
                .chain([&rollout.edition])
                .any(|plan| plan.cells.iter().any(|cell| cell.to == addr))
        };
        let is_kept_relay = |addr| rollout.edition.parent(addr).is_some() && relays(addr);
        if waiting().any(|(addr, member)| member.presence == Presence::Lost && is_kept_relay(addr)) {
            return self.abandon_rollout();
        }
        // A mote that is absent or joining has no cells, and catches up later.
        if waiting().any(|(_, member)| member.is_joined()) {
            return;
        }
        let (at, lease) = (rollout.edition.at, self.lease());
        let silent_by = now.max(at.saturating_sub(lease)) + self.lost_chain(rollout) * lease;
        let awaits_change = self.note_change();
        if let Some(rollout) = &mut self.state.rollout {
            (rollout.edition.commit, rollout.awaits_change) = (Some(at.max(silent_by)), awaits_change);
        }
    }

    fn abandon_rollout(&mut self) {
        if let Some(rollout) = self.state.rollout.take_if(|rollout| rollout.edition.commit.is_none()) {
            warn!("abandoning plan {}, which a node cannot follow", rollout.edition.epoch.0);
            self.state.counters.plans_abandoned += 1;
            self.decider.want(Cause::Unfinished, self.state.now);
        }
    }

    fn finish_rollout(&mut self) {
        let Some(Rollout { edition, began, cause, changed, .. }) = self.state.rollout.take() else { return };
        let (epoch, slots, now) = (edition.epoch, edition.slots, self.state.now);
        info!("plan {} is in force, after {:.0} s", epoch.0, seconds(now.saturating_sub(began)));
        if edition.pace.stride > 1 {
            let (period, round) = (seconds(edition.pace.period.into()), seconds(edition.pace.round()));
            warn!(
                "a period of {period} s does not fit: the frame has {slots} slots, so it runs only every {round} s. \
                 Readings will be late and may be dropped; lengthen network.period, add channels or aggregate"
            );
        }
        for (addr, member) in self.state.roster.iter_mut().filter(|(_, member)| member.needs == epoch) {
            member.parent = edition.parent(addr).unwrap_or(member.parent);
        }
        self.state.changes.drain(..self.state.changes.len().saturating_sub(CHANGES_KEPT - 1));
        self.state.changes.push_back(Change { epoch, at: now, cause, slots, motes_changed: changed });
        self.state.counters.plans_applied += 1;
        self.state.plan = Some(edition);
        self.decider.note_new_plan(&self.state, &self.settings);
    }

    pub(in crate::control) fn take_confirm(&mut self, origin: Addr, confirm: &msg::Confirm) {
        let (now, epoch) = (self.state.now, Epoch(confirm.epoch));
        let generation = self.state.session.map_or(0, |session| session.newest_generation());
        let is_wanted = self.edition_for(origin).is_some_and(|edition| edition.epoch == epoch);
        let Some(member) = self.state.roster.get_mut(origin).filter(|member| member.is_joined()) else {
            return;
        };
        member.doubted = None;
        match confirm.outcome() {
            Outcome::Rekeyed if confirm.epoch == generation => member.generation = generation,
            _ if !is_wanted => {}
            Outcome::Staged if member.staged != epoch => (member.staged, member.committed) = (epoch, None),
            Outcome::Committed => (member.staged, member.committed) = (epoch, Some(now)),
            Outcome::NotStaged => member.forget_plan(),
            Outcome::BadLevel => {
                warn!("node {} cannot send at its level {}; planning without it", member.id, confirm.detail);
                member.bad_levels |= 1 << confirm.detail.min(15);
                self.reject(origin);
            }
            Outcome::TooManyCells => {
                warn!("node {} holds only {} cells; planning with fewer", member.id, confirm.detail);
                member.profile.max_cells = confirm.detail.min(member.profile.max_cells - 1).max(16);
                self.reject(origin);
            }
            _ => {}
        }
    }

    fn reject(&mut self, origin: Addr) {
        self.decider.want(Cause::Radio(origin), self.state.now);
        // One that rejects whatever it is sent must not hold up the rest for ever.
        if self.courier.note_rejection(origin) >= 4 && origin != Addr::SINK {
            self.shun(origin, "it rejects every plan");
        }
        if self
            .state
            .rollout
            .as_ref()
            .zip(self.state.roster.get(origin))
            .is_some_and(|(rollout, member)| rollout.waits_for(member))
        {
            self.abandon_rollout();
        }
    }

    /// The plan that this node has yet to commit, once it may be told of it.
    pub(super) fn edition_for(&self, addr: Addr) -> Option<&Edition> {
        let member = self.state.roster.get(addr)?;
        if member.needs == Epoch(0) || (member.staged >= member.needs && member.committed.is_some()) {
            return None;
        }
        match &self.state.rollout {
            Some(rollout) if rollout.edition.epoch == member.needs => (rollout.edition.commit.is_some()
                || self.write_ahead.has_stored(rollout.awaits_change))
            .then_some(&rollout.edition),
            _ => self.state.plan.as_ref().filter(|plan| plan.epoch >= member.needs),
        }
    }
}
