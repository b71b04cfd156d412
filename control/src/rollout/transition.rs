//! One plan's way into force: whom it changes, when it may take over, and when it must be given up.

use std::collections::BTreeSet;

use proto::{Addr, Epoch, air::Notice, timetable::Timetable};
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::{
    Change, Rollout,
    timing::{Wait, horizon},
};
use crate::{
    counters::Counters,
    membership::{Member, Membership},
    plan::Plan,
    units::{Duration, Instant},
    write_ahead::{Ticket, WriteAhead},
};

/// Enough to explain a bad day in the status.
const CHANGES_KEPT: usize = 32;
/// A switch falls between two rounds, unless it would wait longer than this for that.
const LONGEST_ALIGNMENT: Duration = Duration::minutes(1);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Transition {
    #[serde(rename = "edition")]
    pub(super) plan: Plan,
    pub(super) began: Instant,
    cause: String,
    changed: usize,
    /// Its stage, and later its commit, wait until this change is stored.
    #[serde(rename = "awaits_change")]
    pub(super) awaits: Ticket,
    #[serde(default)]
    wait: Wait,
    /// What the sink is asked for, from the decision on a prepared plan until it has named the slot.
    #[serde(default)]
    pub(super) lead: Option<Duration>,
}

impl Transition {
    /// Whether there is no way back.
    pub(super) fn is_decided(&self) -> bool {
        self.plan.commit.is_some() || self.lead.is_some()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    /// With the new parent of each mote that changed.
    InForce(Vec<(Addr, Addr)>),
    Abandoned,
    /// Abandoned, because this relay has not confirmed it and would keep its children in their old cells.
    Blocked(Addr),
}

impl Rollout {
    fn lease(&self) -> Duration {
        self.in_force.as_ref().map_or(Duration::ZERO, Plan::lease)
    }

    /// Starts to roll a plan out, unless no node would change. `delivery_time` says how long it takes to reach
    /// some number of nodes.
    pub(crate) fn begin(
        &mut self,
        (mut plan, cause): (Plan, String),
        (members, timetable): (&Membership, Timetable),
        now: Instant,
        delivery_time: impl Fn(usize) -> Duration,
        write_ahead: &mut WriteAhead,
    ) {
        plan.epoch = Epoch(self.last_epoch.0 + 1);
        plan.prepared = plan.prepared.filter(|_| members.can_prepare());
        plan.number_links(self.in_force.as_ref());
        let changed = self.changed_by(&plan, members);
        if changed.is_empty() {
            if let Some(in_force) = &mut self.in_force {
                (in_force.settings, in_force.retries, in_force.packing) =
                    (plan.settings, plan.retries, plan.packing);
            }
            return;
        }
        changed.iter().for_each(|addr| self.nodes[*addr].needs = plan.epoch);
        if let Some(prepared) = &mut plan.prepared {
            let beacon_cycle = Duration::of_slots(timetable.beacon_cycle());
            prepared.horizon = horizon(self.in_force.as_ref(), &changed, members, beacon_cycle);
        }
        let (epoch, slots, changed) = (plan.epoch, plan.slots, changed.len());
        info!("rolling out plan {} of {slots} slots to {changed} nodes, because {cause}", epoch.0);
        let (wait, awaits) = (Wait::new(delivery_time(1), delivery_time(changed)), write_ahead.note_change());
        self.last_epoch = epoch;
        self.next = Some(Transition { plan, began: now, cause, changed, awaits, wait, lead: None });
        self.date_stage(members, now, delivery_time(changed));
    }

    /// Names the slot at which the nodes of a plan that is not prepared give up their old cells.
    fn date_stage(&mut self, members: &Membership, now: Instant, one_way: Duration) {
        // A late stage or commit costs a node its cells for a while, so leave time for both. A first plan has
        // no cells to lose.
        let has_lost = self.chain_at_large(members, Member::is_lost) != Ok(0);
        let leases = if has_lost { self.lease() } else { Duration::ZERO };
        let is_first = self.in_force.as_ref().is_none_or(|plan| plan.cells.is_empty());
        let lead = if is_first { one_way / 2 } else { one_way + (one_way / 2).max(leases) };
        if let Some(plan) =
            self.next.as_mut().map(|next| &mut next.plan).filter(|plan| plan.prepared.is_none())
        {
            // A stage of an abandoned plan may still be under way, and must not outlast this one's.
            plan.at = (now + lead).max(self.last_stage_at).rounded_up(plan.round().min(LONGEST_ALIGNMENT));
            self.last_stage_at = plan.at;
        }
    }

    /// The nodes that must be told of `plan`.
    fn changed_by(&self, plan: &Plan, members: &Membership) -> BTreeSet<Addr> {
        let (old, new) = (self.in_force.as_ref().map(Plan::shares).unwrap_or_default(), plan.shares());
        let has_new_pace = self.in_force.as_ref().is_some_and(|before| before.pace != plan.pace);
        let has_new_passes = self.in_force.as_ref().is_some_and(|before| before.passes() != plan.passes());
        let has_new_doze = self.in_force.as_ref().and_then(Plan::doze) != plan.doze();
        let changes = |addr: &Addr| {
            old.get(addr) != new.get(addr)
                || self.nodes[*addr].needs > self.epoch()
                || has_new_pace
                || has_new_doze
                || (has_new_passes && new.contains_key(addr))
        };
        let mut changed: BTreeSet<Addr> = members.iter().map(|(addr, _)| addr).filter(changes).collect();
        // Word of the commit spreads from the sink.
        changed.extend((!changed.is_empty()).then_some(Addr::SINK));
        changed
    }

    /// Commits the plan on its way once that is safe, and puts it in force once its slot has come. Its nodes have
    /// been able to answer since `listening_since`.
    pub(crate) fn advance(
        &mut self,
        members: &Membership,
        (now, listening_since): (Instant, Instant),
        write_ahead: &mut WriteAhead,
        counters: &mut Counters,
    ) -> Option<Ending> {
        let next = self.next.as_ref()?;
        if next.is_decided() {
            let is_due =
                next.plan.commit.is_some_and(|commit| now >= commit && write_ahead.has_stored(next.awaits));
            return is_due.then(|| self.finish(now))?;
        }
        // A mote with older firmware has come, which would pass on no notice.
        if next.plan.prepared.is_some() && !members.can_prepare() {
            return self.abandon();
        }
        // Motes would hang on a relay that is gone.
        let is_kept_relay = |addr| next.plan.parent(addr).is_some() && next.plan.has_children(addr);
        if members.iter().any(|(addr, it)| it.seems_gone() && self.waits_for(addr) && is_kept_relay(addr)) {
            return self.abandon();
        }
        // A mote that is absent or joining has no cells, and catches up later.
        let matters = |addr, member: &Member| {
            !member.is_suspected() && (!member.is_doubted() || next.plan.includes(addr))
        };
        let waiting =
            members.joined().filter(|(addr, it)| self.waits_for(*addr) && matters(*addr, it)).count();
        let next = self.next.as_mut()?;
        if waiting > 0 && now < next.wait.deadline(waiting, now, listening_since.max(next.began)) {
            return None;
        }
        let chain = match self.chain_at_large(members, |member| member.is_joined() || member.is_lost()) {
            Ok(chain) if !self.waits_for(Addr::SINK) => chain,
            Ok(_) => return self.abandon(),
            Err(relay) => return self.abandon().map(|_| Ending::Blocked(relay)),
        };
        let (lease, next) = (self.lease(), self.next.as_mut()?);
        if waiting > 0 {
            warn!(
                "plan {} goes ahead without {waiting} nodes, which have not confirmed it",
                next.plan.epoch.0
            );
            counters.rollout_stragglers += waiting as u64;
        }
        match &next.plan.prepared {
            Some(prepared) => next.lead = Some(prepared.horizon + lease * chain),
            None => next.plan.commit = Some(next.plan.at.max(now.max(next.plan.at - lease) + lease * chain)),
        }
        next.awaits = write_ahead.note_change();
        None
    }

    /// Some nodes have not been sent the plan yet, so their silence means nothing.
    pub(crate) fn note_delay(&mut self, now: Instant) {
        self.next.iter_mut().for_each(|next| next.wait.restart(now));
    }

    /// The sink has named the slot of a prepared plan. Says false if no sound coordinator would name that one.
    #[must_use]
    pub(crate) fn take_notice(&mut self, notice: Notice, now: Instant, write_ahead: &mut WriteAhead) -> bool {
        let next = self.next.as_mut().filter(|next| next.plan.epoch == notice.epoch);
        let (Some((lead, next)), at) =
            (next.and_then(|next| Some((next.lead?, next))), Instant::at(notice.at))
        else {
            return true;
        };
        let is_sound = at <= now + lead + LONGEST_ALIGNMENT * 2 && at < Instant::END;
        if is_sound {
            (next.plan.at, next.plan.commit, next.lead) = (at, Some(at), None);
            next.awaits = write_ahead.note_change();
        }
        is_sound
    }

    /// The longest line of motes, each the parent of the one before, that are `at_large` and may still use cells
    /// that the next plan takes from them. Each keeps the next one's lease alive for as long as it has its own,
    /// so a line has no end if one of them keeps its link. That one is the error.
    fn chain_at_large(&self, members: &Membership, at_large: impl Fn(&Member) -> bool) -> Result<u64, Addr> {
        let (Some(old), Some(next)) = (&self.in_force, &self.next) else { return Ok(0) };
        let may_send = |addr: &Addr| {
            old.parent(*addr).is_some() && self.waits_for(*addr) && members.get(*addr).is_some_and(&at_large)
        };
        let version = |plan: &Plan, addr| plan.uplink(addr).first().map(|cell| cell.version);
        let keeps_link = |addr: &Addr| version(old, *addr) == version(&next.plan, *addr);
        let mut moved =
            members.motes().map(|(addr, _)| addr).filter(|addr| may_send(addr) && !keeps_link(addr));
        moved.try_fold(0, |longest, addr| {
            let line = || old.route(addr).take_while(may_send);
            line().find(keeps_link).map_or(Ok(longest.max(line().count() as u64)), Err)
        })
    }

    /// Gives up the plan on its way, unless it is committed.
    pub(crate) fn abandon(&mut self) -> Option<Ending> {
        let next = self.next.take_if(|next| !next.is_decided())?;
        warn!("abandoning plan {}, which a node cannot follow", next.plan.epoch.0);
        Some(Ending::Abandoned)
    }

    fn finish(&mut self, now: Instant) -> Option<Ending> {
        let Transition { plan, began, cause, changed, .. } = self.next.take()?;
        let (epoch, slots) = (plan.epoch, plan.slots);
        info!("plan {} is in force, after {:.0} s", epoch.0, now.since(began).as_seconds());
        if plan.pace.stride > 1 && self.in_force.as_ref().is_none_or(|before| before.pace != plan.pace) {
            let (period, round) =
                (Duration::of_slots(plan.pace.period.into()).as_seconds(), plan.round().as_seconds());
            warn!(
                "the period does not fit: the slotframe has {slots} slots, so motes sample every {period} s and \
                 deliver every {round} s. Lengthen network.period, add channels or aggregate"
            );
        }
        let changed_nodes = self.nodes.iter().filter(|(_, node)| node.needs == epoch);
        let parents = changed_nodes.filter_map(|(addr, _)| Some((addr, plan.parent(addr)?))).collect();
        self.changes.drain(..self.changes.len().saturating_sub(CHANGES_KEPT - 1));
        self.changes.push_back(Change { epoch, at: now, cause, slots, motes_changed: changed });
        self.in_force = Some(plan);
        Some(Ending::InForce(parents))
    }
}
