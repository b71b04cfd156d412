//! Asks the parts what each node lacks, and turns the errands whose turn has come into commands.

use proto::{
    Addr, Epoch,
    air::{self, MAX_PARTS},
    serial::msg::{self, Annex, command::Action, envelope::Message},
};
use rand::Rng;

use super::{Controller, context};
use crate::{
    commands::{Command, Errand, Turn, stage},
    membership::{Member, Presence},
    state::Parts,
    units::Duration,
};

/// Time for four tries at a near mote. One of the first release never answers, so more would only drain it.
const DESCRIBE_WITHIN: Duration = Duration::minutes(1);

/// A mote's clock can have been up to 0.2 s ahead when it lost power, and must not seal for those slots again.
const WELCOME_DELAY: Duration = Duration::of_slots(30);

/// A doubted relay that has not answered this many tries is planned out, since the rest would take as long again.
const TRIES_BEFORE_SUSPICION: u8 = 2;

impl Controller {
    /// The one thing that a node lacks most.
    fn lacking(&self, addr: Addr, member: &Member) -> Option<Errand> {
        let Parts { keys, rollout, moving, members, write_ahead, .. } = &self.parts;
        match member.presence() {
            _ if !write_ahead.has_stored(member.awaits()) => None,
            Presence::Joining => (self.now() >= member.since() + WELCOME_DELAY).then_some(Errand::Welcome),
            Presence::Joined if member.is_suspected() => Some(Errand::Ping),
            Presence::Joined => (keys.owed(addr, write_ahead).map(Errand::Rekey))
                .or_else(|| moving.as_ref()?.is_owed(addr, members, write_ahead).then_some(Errand::Move))
                .or_else(|| rollout.owed(addr, self.now(), write_ahead).map(Errand::from))
                .or_else(|| member.is_doubted().then_some(Errand::Ping)),
            Presence::Absent | Presence::Lost => None,
        }
    }

    /// What joined motes are to be asked that the network could run without.
    fn wishes(&self) -> impl Iterator<Item = (Addr, Errand)> {
        let Parts { members, orders, write_ahead, .. } = &self.parts;
        let of_gateway = members.joined().flat_map(|(addr, member)| {
            [self.period_owed(addr, member), self.readings_owed(addr, member)]
                .into_iter()
                .flatten()
                .map(move |it| (addr, it))
        });
        let of_users =
            orders.owed(self.now(), write_ahead).map(|(addr, serial)| (addr, Errand::Order(serial)));
        of_gateway.chain(of_users.filter(|(addr, _)| members.get(*addr).is_some_and(Member::is_joined)))
    }

    /// Asks a mote about its firmware, unless it has said. Most do when they ask to join.
    pub(super) fn ask_about(&mut self, addr: Addr) {
        let members = &self.parts.members;
        if members.get(addr).is_some_and(|it| it.about().is_none()) && Errand::Describe.is_possible(members) {
            let within = DESCRIBE_WITHIN.max(self.queue.delivery_time(members.span()));
            let is_queued = self.queue.submit((addr, Errand::Describe), self.now() + within);
            self.parts.counters.commands_expired += u64::from(!is_queued);
        }
    }

    pub(super) fn run_errands(&mut self) {
        self.parts.counters.commands_expired += self.queue.expire(self.now()).len() as u64;
        let Some(max_commands) = self.parts.network.coordinator().map(|it| it.max_commands()) else { return };
        let lacking =
            self.parts.members.iter().filter_map(|(addr, it)| Some((addr, self.lacking(addr, it)?)));
        self.queue.require(lacking.chain(self.wishes()).collect());
        let mut room = self.queue.room(self.now(), max_commands);
        for errand in self.queue.due(self.now()) {
            if self.port.waiting() > MAX_PARTS {
                break;
            }
            if errand.0 == Addr::SINK || room.admits(errand.1) {
                self.run_errand(errand);
                room = self.queue.room(self.now(), max_commands);
            }
        }
    }

    fn run_errand(&mut self, (addr, errand): (Addr, Errand)) -> Option<()> {
        let (now, members) = (self.now(), &mut self.parts.members);
        let departure = match self.queue.turn((addr, errand), members.get(addr)?.heard()) {
            Turn::Wait => None,
            Turn::Try(_) if !errand.is_possible(members) => None,
            Turn::Silent => members.lose(addr, "it does not answer", now),
            Turn::Unreachable => members.shun(addr, "it can be heard, but commands do not reach it", now),
            Turn::Try(tries) => {
                if tries >= TRIES_BEFORE_SUSPICION && !self.results.is_behind_silence(context!(self), addr) {
                    self.suspect_relay(addr);
                }
                let commands = self.commands_for(addr, errand)?;
                let count = commands.len();
                // With no route it still counts as a try, so that such a mote is lost in the end.
                let hops = self.send(addr, tries, commands).unwrap_or(1);
                self.queue.note_try((addr, errand), count, hops, now);
                if context!(self).listens_seldom(addr) {
                    self.queue.allow_for_dozing((addr, errand));
                }
                None
            }
        };
        self.see_off(departure);
        Some(())
    }

    pub(super) fn probe(&mut self) {
        // Their reports would be in the way of a rollout.
        let is_paused = self.decider.is_frozen(context!(self)) || self.parts.rollout.next().is_some();
        if let Some(addr) = self.prober.poll(context!(self), &mut self.parts.estimation, is_paused) {
            // The command is not repeated, so chance picks between the routes of a first and a second try.
            let tries = self.rng.random_range(0..2);
            self.send(addr, tries, vec![Command::Translated(Action::Survey(msg::Survey {}))]);
            self.parts.counters.surveys += 1;
        }
    }

    /// Sends commands to a node, and gives the length of their route.
    fn send(&mut self, addr: Addr, tries: u8, commands: Vec<Command>) -> Option<usize> {
        let route = self.routes.to(addr, tries, context!(self), &self.parts.estimation)?;
        for command in commands {
            self.parts.counters.commands_sent += 1;
            match command {
                Command::Translated(action) => {
                    let route = route.iter().map(|hop| hop.0.into()).collect();
                    self.port.send(Message::Command(msg::Command { route, action: Some(action) }));
                }
                Command::Raw(command) => self.port.send_annex(Annex::from_command(&route, &command).ok()?),
            }
        }
        Some(route.len())
    }

    fn commands_for(&mut self, addr: Addr, errand: Errand) -> Option<Vec<Command>> {
        use Command::{Raw, Translated};
        let plan = self.parts.rollout.plan_for(addr, &self.parts.write_ahead);
        let command = match errand {
            Errand::Stage(_) => return Some(stage(plan?, addr, &self.parts.members)),
            Errand::Welcome => Translated(self.welcome(addr)?),
            Errand::Rekey(_) => Translated(self.rekey(addr)?),
            Errand::Commit(Epoch(epoch)) => {
                Translated(Action::Commit(msg::Commit { epoch, at: plan?.commit?.slot() }))
            }
            Errand::Ping => Translated(Action::Ping(msg::Ping {})),
            Errand::Switch(epoch) => {
                let lead = self.parts.rollout.lead()?.slots().try_into().unwrap_or(u32::MAX);
                Raw(air::Command::Switch { epoch, lead })
            }
            Errand::Move => {
                let announced = self.parts.moving.as_ref()?;
                Raw(air::Command::Move { channels: announced.channels, at: announced.at.slot() })
            }
            Errand::Describe => Raw(air::Command::Describe),
            Errand::Order(serial) => Raw(self.users_order(addr, serial)?),
            Errand::Period(period) => Raw(self.period_order(addr, period)?),
            Errand::ListFields => Raw(air::Command::ListFields),
            Errand::Resend => {
                Raw(air::Command::Resend(self.parts.recovery.request(addr).into_iter().collect()))
            }
        };
        Some(vec![command])
    }

    fn rekey(&mut self, addr: Addr) -> Option<Action> {
        let Parts { network, members, keys, .. } = &mut self.parts;
        let rekey = keys.issue_next(addr, network.session()?)?;
        Some(Action::Rekey(match addr {
            Addr::SINK => msg::Rekey {
                network_key: Some(rekey.network_key.into()),
                generation: rekey.generation,
                at: rekey.at,
                sealed: Vec::new(),
            },
            _ => msg::Rekey {
                sealed: keys.seal(members.get(addr)?, &rekey, self.rng.random())?,
                ..Default::default()
            },
        }))
    }
}
