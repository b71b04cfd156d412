//! Sends each node the one thing that it lacks most, again and by other routes until it answers.
//!
//! What a node lacks is worked out from the state each time, so nothing is queued that could go stale, and a
//! restarted daemon carries on by itself.

use std::collections::BTreeMap;

use proto::{
    Addr, Epoch, Slot,
    air::{MAX_PARTS, Stage},
    enrol::{Private, Rekey, Welcome},
    serial::msg::{self, command::Action, envelope::Message},
    timetable::{MAIL_PERIOD, SECOND},
};
use rand::Rng;

use super::{Edition, routes::Routes};
use crate::control::{
    Controller, Traffic,
    roster::{Member, Presence, Ration},
};

/// Tries after which a mote that has been silent throughout is lost.
const TRIES_IF_SILENT: u8 = 4;
/// Tries after which even a mote that can be heard is given up, and for how long.
const TRIES_IF_HEARD: u8 = 12;
const SHUNNED: Slot = 1800 * SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Errand {
    Welcome,
    Rekey(u32),
    Stage(Epoch),
    Commit(Epoch),
    Ping,
}

#[derive(Clone, Copy, Debug)]
struct Attempt {
    errand: Errand,
    began: Slot,
    tries: u8,
    /// Until then its commands count as under way, and are not repeated.
    deadline: Slot,
    commands: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Courier {
    attempts: BTreeMap<Addr, Attempt>,
    rejections: BTreeMap<Addr, u8>,
    /// How much longer than in a quiet network answers have lately taken, or 0 if they have not.
    crowding: f64,
    pub(super) routes: Routes,
    /// A new key waits until this change is stored.
    pub(crate) rekey_change: u32,
    pub(crate) refusal_logs: Ration,
}

impl Courier {
    /// Whatever was under way is taken as lost, through no fault of the motes.
    pub(crate) fn start_over(&mut self) {
        self.attempts.clear();
    }

    /// From 1 in a quiet network. Waits stretch by this, and fewer commands are sent at a time.
    pub(super) fn slowness(&self) -> f64 {
        1.0 + self.crowding
    }

    /// Only the first try counts, since a mote that is dead says nothing about the crowd after that.
    fn note_first_try(&mut self, answered: bool) {
        self.crowding = if answered { self.crowding * 0.985 } else { (self.crowding + 0.04).min(3.0) };
    }

    pub(crate) fn forget(&mut self, addr: Addr) {
        self.attempts.remove(&addr);
    }

    /// Counts a rejected plan, and gives the count since the node last committed one.
    pub(super) fn note_rejection(&mut self, addr: Addr) -> u8 {
        let count = self.rejections.entry(addr).or_default();
        *count = count.saturating_add(1);
        *count
    }
}

impl Controller {
    fn errand(&self, addr: Addr, member: &Member) -> Option<Errand> {
        match member.presence {
            _ if !self.write_ahead.has_stored(member.awaits_change) => return None,
            Presence::Joining => return Some(Errand::Welcome),
            Presence::Joined => {}
            Presence::Absent | Presence::Lost => return None,
        }
        let session = self.state.session?;
        let is_rekeying =
            session.rekey_at.is_some() && self.write_ahead.has_stored(self.courier.rekey_change);
        if is_rekeying && member.generation < session.newest_generation() {
            return Some(Errand::Rekey(session.newest_generation()));
        }
        let is_stored = |edition: &Edition| {
            let rollout =
                self.state.rollout.as_ref().filter(|rollout| rollout.edition.epoch == edition.epoch);
            rollout.is_none_or(|rollout| self.write_ahead.has_stored(rollout.awaits_change))
        };
        match self.edition_for(addr) {
            Some(edition) if member.staged != edition.epoch => Some(Errand::Stage(edition.epoch)),
            Some(edition) if edition.commit.is_some() && is_stored(edition) => {
                Some(Errand::Commit(edition.epoch))
            }
            _ => member.doubted.map(|_| Errand::Ping),
        }
    }

    pub(in crate::control) fn run_errands(&mut self) {
        let (now, Some(coordinator)) = (self.state.now, self.coordinator) else { return };
        let errands: BTreeMap<Addr, Errand> = self
            .state
            .roster
            .iter()
            .filter_map(|(addr, member)| Some((addr, self.errand(addr, member)?)))
            .collect();
        let done =
            self.courier.attempts.extract_if(.., |addr, attempt| errands.get(addr) != Some(&attempt.errand));
        for _ in 0..done.filter(|(_, attempt)| attempt.tries == 1).count() {
            self.courier.note_first_try(true);
        }
        let window = (coordinator.max_commands as f64 / self.courier.slowness()).ceil() as usize;
        let attempts = &self.courier.attempts;
        let mut under_way: usize =
            attempts.values().filter(|it| now < it.deadline).map(|it| it.commands).sum();
        let mut due: Vec<_> = errands
            .into_iter()
            .filter(|(addr, _)| attempts.get(addr).is_none_or(|it| now >= it.deadline))
            .collect();
        // A guest listens all the time while it waits, and a retry may be holding up a commit.
        due.sort_by_key(|(addr, errand)| (*errand != Errand::Welcome, !attempts.contains_key(addr)));
        for (addr, errand) in due {
            if under_way >= window || self.port.waiting() > MAX_PARTS {
                break;
            }
            under_way += self.attempt(addr, errand).unwrap_or(0);
        }
    }

    /// Tries once more, or gives the mote up. Says how many commands went on the air.
    fn attempt(&mut self, addr: Addr, errand: Errand) -> Option<usize> {
        let now = self.state.now;
        let fresh = Attempt { errand, began: now, tries: 0, deadline: now, commands: 0 };
        let Attempt { began, tries, .. } = self.courier.attempts.get(&addr).copied().unwrap_or(fresh);
        let is_silent = self.state.roster.get(addr)?.heard <= began;
        // The guest asks again by itself, perhaps through a better neighbour.
        if errand == Errand::Welcome && tries >= 3 {
            return None;
        }
        if addr != Addr::SINK && tries >= if is_silent { TRIES_IF_SILENT } else { TRIES_IF_HEARD } {
            match is_silent {
                true => self.lose(addr, "it does not answer"),
                false => self.shun(addr, "it can be heard, but commands do not reach it"),
            }
            return None;
        }
        if tries == 1 {
            self.courier.note_first_try(false);
        }
        let actions = self.actions_for(addr, errand)?;
        let commands = if addr == Addr::SINK { 0 } else { actions.len() };
        // With no route it still counts as a try, so that such a mote is lost in the end.
        let hops = self.send_command(addr, tries, actions).unwrap_or(1) as Slot;
        let wait = (((6 + 6 * hops + commands as Slot) * SECOND) as f64 * self.courier.slowness()) as Slot;
        let deadline = now + wait + wait * Slot::from(tries.min(4)) / 3;
        self.courier
            .attempts
            .insert(addr, Attempt { errand, began, tries: tries.saturating_add(1), deadline, commands });
        if matches!(errand, Errand::Commit(_)) {
            self.courier.rejections.remove(&addr);
        }
        Some(commands)
    }

    /// Gives up a mote that is alive, and does not take it back for a while.
    pub(super) fn shun(&mut self, addr: Addr, reason: &str) {
        self.lose(addr, reason);
        if let Some(member) = self.state.roster.get_mut(addr) {
            member.shunned_until = self.state.now + SHUNNED;
        }
    }

    /// Sends commands to a node, and gives the length of their route.
    pub(in crate::control) fn send_command(
        &mut self,
        addr: Addr,
        tries: u8,
        actions: impl IntoIterator<Item = Action>,
    ) -> Option<usize> {
        let route: Vec<u32> = self.route_to(addr, tries)?.iter().map(|hop| hop.0.into()).collect();
        for action in actions {
            self.state.counters.commands_sent += 1;
            self.port.send(Message::Command(msg::Command { route: route.clone(), action: Some(action) }));
        }
        Some(route.len())
    }

    fn actions_for(&mut self, addr: Addr, errand: Errand) -> Option<Vec<Action>> {
        Some(match errand {
            Errand::Welcome => vec![self.welcome(addr)?],
            Errand::Rekey(generation) => vec![self.rekey(addr, generation)?],
            Errand::Stage(_) => stage(self.edition_for(addr)?, addr),
            Errand::Commit(Epoch(epoch)) => {
                vec![Action::Commit(msg::Commit { epoch, at: self.edition_for(addr)?.commit? })]
            }
            Errand::Ping => vec![Action::Ping(msg::Ping {})],
        })
    }

    fn welcome(&mut self, addr: Addr) -> Option<Action> {
        let (session, period) = (self.state.session?, self.settings.period());
        let welcome = Welcome {
            addr,
            network_key: self.master_key.for_network(session.id, session.generation),
            generation: session.generation,
            boot: self.state.roster.get(addr)?.boot,
            roster: self.state.roster.id,
            slot: self.state.now,
            epoch: self.state.plan.as_ref().map_or(Epoch(0), |plan| plan.epoch),
            beacon_order: self.timetable().beacon_order(),
            period: if period >= MAIL_PERIOD { period as u32 } else { 0 },
            aggregate: self.settings.network.traffic == Traffic::Aggregate,
        };
        let member = self.state.roster.get_mut(addr)?;
        member.generation = session.generation;
        member.generation_sent = member.generation_sent.max(session.generation);
        Some(Action::Welcome(msg::Welcome { sealed: self.seal(addr, &welcome)? }))
    }

    fn rekey(&mut self, addr: Addr, generation: u32) -> Option<Action> {
        let session = self.state.session?;
        self.state.roster.get_mut(addr)?.generation_sent = generation;
        let (network_key, at) = (self.master_key.for_network(session.id, generation), session.rekey_at?);
        Some(Action::Rekey(match addr {
            Addr::SINK => {
                msg::Rekey { network_key: Some(network_key.into()), generation, at, sealed: Vec::new() }
            }
            _ => msg::Rekey {
                sealed: self.seal(addr, &Rekey { network_key, generation, at })?,
                ..Default::default()
            },
        }))
    }

    fn seal(&mut self, addr: Addr, message: &impl Private) -> Option<Vec<u8>> {
        let member = self.state.roster.get(addr)?;
        Some(
            message
                .seal(&self.master_key.for_mote(member.eui), member.token, self.rng.random())
                .ok()?
                .to_vec(),
        )
    }
}

/// A node's share, in parts that each fit into one frame.
fn stage(edition: &Edition, addr: Addr) -> Vec<Action> {
    let share = edition.share(addr);
    let (mut rest, mut parts) = (share.as_slice(), Vec::new());
    while !rest.is_empty() || parts.is_empty() {
        let (part, later) =
            rest.split_at(if addr == Addr::SINK { rest.len().min(32) } else { Stage::fitting(rest) });
        parts.push(part);
        rest = later;
    }
    let template = msg::Stage {
        epoch: edition.epoch.0,
        at: edition.at,
        parts: parts.len() as u32,
        period: edition.pace.period,
        stride: edition.pace.stride.into(),
        aggregate: edition.pace.aggregate,
        ..Default::default()
    };
    let stage = |(part, cells): (u32, &[_])| msg::Stage {
        part,
        cells: cells.iter().map(Into::into).collect(),
        ..template.clone()
    };
    (0..).zip(parts).map(stage).map(Action::Stage).collect()
}
