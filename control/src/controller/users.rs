//! What users ask of motes: taking their commands, sealing them as orders, and following up the answers.

use std::time;

use proto::{
    Addr, Features,
    air::{self, MAX_ROUTE},
    order::{Deed, Order},
    serial::msg::Annex,
};
use rand::Rng;

use super::{Controller, context};
use crate::{
    commands::Errand,
    deciding::Cause,
    membership::Member,
    orders::{Action, CommandError, CommandView, Entry, refusal},
    settings::Traffic,
    state::Parts,
    units::{Duration, Instant},
    write_ahead::Ticket,
};

/// A command lives at least as long as one try at a near mote takes, and at most a week.
const SHORTEST_LIFE: Duration = Duration::seconds(10);
const LONGEST_LIFE: Duration = Duration::hours(7 * 24);

/// How long the radio has been away, in which network time has stood still.
#[derive(Debug, Default)]
pub(super) struct Standstill {
    since_unix_s: Option<u64>,
    pub(super) seconds: u64,
}

impl Standstill {
    fn note(&mut self, is_away: bool, unix_s: u64) {
        self.since_unix_s = self.since_unix_s.or(Some(unix_s)).filter(|_| is_away);
        self.seconds = self.since_unix_s.map_or(0, |since| unix_s.saturating_sub(since));
    }
}

impl Controller {
    /// Takes a command for the mote with this id, name or EUI-64. It is not carried out after its `lifetime`, of
    /// 10 s to a week. `unix_s` is the shell's clock, as for [`Controller::expire_commands`].
    pub fn command(
        &mut self,
        mote: &str,
        action: Action,
        lifetime: time::Duration,
        unix_s: u64,
    ) -> Result<CommandView, CommandError> {
        let (now, addr) = (self.now(), self.parts.members.named(mote).map_err(CommandError::NoSuchMote)?);
        self.check_command(addr, &action)?;
        let lifetime = Duration::from_std(lifetime).clamp(SHORTEST_LIFE, LONGEST_LIFE);
        let entry = Entry::new(
            self.rng.random(),
            (addr, self.parts.members.id(addr)),
            action,
            (now, unix_s),
            lifetime,
        );
        let view = entry.view(now);
        self.parts.orders.take(entry, &mut self.parts.write_ahead)?;
        self.advance_orders();
        self.save_now();
        Ok(view)
    }

    /// Whether a command would outlast a restart of the daemon, as far as the disk allows.
    pub fn has_stored_command(&self, id: &str) -> bool {
        self.parts.orders.has_stored(id, &self.parts.write_ahead)
    }

    /// Ends the commands whose time is up by the shell's clock. Call it about once a second, since network time stands
    /// still without a radio. The same clock tells how long an outage has lasted, if a new session must be formed.
    pub fn expire_commands(&mut self, unix_s: u64) {
        let now = self.now();
        self.parts.network.note_date(unix_s);
        self.standstill.note(self.parts.network.coordinator().is_none(), unix_s);
        let Parts { orders, write_ahead, counters, .. } = &mut self.parts;
        if orders.expire((now, unix_s), (write_ahead, counters)) {
            self.save_now();
        }
    }

    /// Gives a mote up, and takes it out of view at once. One that is alive comes back.
    pub fn forget(&mut self, mote: &str) -> Result<Ticket, CommandError> {
        let (now, members) = (self.now(), &mut self.parts.members);
        let addr = members.named(mote).map_err(CommandError::NoSuchMote)?;
        let departure = members.dismiss(addr, now);
        self.see_off(departure);
        let change = self.parts.write_ahead.note_change();
        self.advance_orders();
        self.save_now();
        Ok(change)
    }

    /// Whether a change would outlast a restart of the daemon, as far as the disk allows.
    pub fn has_stored(&self, change: Ticket) -> bool {
        self.parts.write_ahead.has_stored(change)
    }

    fn save_now(&mut self) {
        self.wants_save |= self.parts.write_ahead.hurry(self.now());
    }

    fn check_command(&self, addr: Addr, action: &Action) -> Result<(), CommandError> {
        let Parts { members, catalog, .. } = &self.parts;
        let about = |text: &str| format!("mote {}: {text}", members.id(addr));
        let member = members.get(addr).filter(|it| !it.is_revoked());
        let member = member.ok_or_else(|| CommandError::Unsupported(about("it is revoked")))?;
        if !members.has(Addr::SINK, Features::RAW_RECORDS) {
            return Err(CommandError::Unsupported(
                "the coordinator's firmware passes no commands on; update it".into(),
            ));
        }
        if matches!(action, Action::Set(_))
            && catalog.is_awaited(addr, member)
            && catalog.views(addr, member).is_empty()
        {
            return Err(CommandError::Busy(about(
                "it has not described its fields yet; try again in a minute",
            )));
        }
        self.deed(addr, member, action).map_err(|fault| CommandError::Invalid(about(&fault)))?;
        member
            .has(Features::ORDERS)
            .then_some(())
            .ok_or_else(|| CommandError::Unsupported(about("its firmware takes no commands; update it")))
    }

    /// What the mote is to do for this action, or why it cannot.
    fn deed(&self, addr: Addr, member: &Member, action: &Action) -> Result<Deed, String> {
        let deed = match action {
            Action::Set(values) => Deed::Set(self.parts.catalog.numbers(addr, member, values)?),
            Action::Read => Deed::Read,
            Action::Identify => Deed::Identify,
            Action::Restart => Deed::Restart,
            Action::Period(_) if self.settings.network.traffic == Traffic::Aggregate => {
                return Err(
                    "summaries need one period for all motes, and network.traffic is \"aggregate\"".into()
                );
            }
            Action::Period(period) => {
                period.iter().try_for_each(|period| self.settings.check_own_period("the period", *period))?;
                let wish = period.map(Duration::from_std).or(member.configured_period());
                Deed::Period(context!(self).thinned(wish))
            }
        };
        let longest = Order::new(Instant::END.slot(), Instant::END.slot(), deed);
        let command = self.parts.keys.seal_on_air(member, &longest, 0).map(air::Command::Order);
        let fits = command.is_some_and(|command| Annex::from_command(&[addr; MAX_ROUTE], &command).is_ok());
        fits.then_some(deed)
            .ok_or_else(|| "so many values do not fit into one frame; set fewer at a time".into())
    }

    pub(super) fn advance_orders(&mut self) {
        let (now, Parts { orders, members, catalog, write_ahead, counters, .. }) =
            (self.now(), &mut self.parts);
        // A mote's places may have changed with its firmware.
        let is_ready = |addr| members.get(addr).is_some_and(|it| !catalog.is_awaited(addr, it));
        orders.advance(members, now, is_ready, (write_ahead, counters));
    }

    /// The period that a mote should be told, if it follows another and no user's order is in the way.
    pub(super) fn period_owed(&self, addr: Addr, member: &Member) -> Option<Errand> {
        let period = context!(self).thinned(member.wished_period(&self.settings));
        let differs = u64::from(period) != member.own_period().map_or(0, Duration::slots);
        (differs && self.parts.orders.first(addr).is_none()).then_some(Errand::Period(period))
    }

    /// Seals the order whose turn it is at a mote, or ends it if the mote's fields no longer allow it.
    pub(super) fn users_order(&mut self, addr: Addr, serial: u64) -> Option<air::Command> {
        let entry = self.parts.orders.first(addr)?;
        match self.deed(addr, self.parts.members.get(addr)?, &entry.action) {
            Ok(deed) => {
                let order = Order::new(serial, entry.expires.slot(), deed);
                self.parts.orders.note_sent(addr);
                self.seal_order(addr, order)
            }
            Err(fault) => {
                let Parts { orders, write_ahead, counters, .. } = &mut self.parts;
                orders.end_first(addr, refusal(fault), (write_ahead, counters));
                None
            }
        }
    }

    /// Setting a period twice does no harm, so each try is an order of its own, which no disk need know of.
    pub(super) fn period_order(&mut self, addr: Addr, period: u32) -> Option<air::Command> {
        let (now, lifetime) = (self.now(), self.queue.delivery_time(1) * 2);
        let serial = self.parts.orders.next_serial(addr, now);
        self.seal_order(addr, Order::new(serial, (now + lifetime).slot(), Deed::Period(period)))
    }

    fn seal_order(&mut self, addr: Addr, order: Order) -> Option<air::Command> {
        self.parts
            .keys
            .seal_on_air(self.parts.members.get(addr)?, &order, self.rng.random())
            .map(air::Command::Order)
    }

    /// None if it is not the mote's own.
    pub(super) fn take_answer(&mut self, addr: Addr, sealed: &[u8]) -> Option<()> {
        let Parts { orders, network, members, keys, catalog, write_ahead, counters, .. } = &mut self.parts;
        let answer = keys.open_from(members.get(addr)?, sealed)?;
        match orders.take_answer(addr, (answer, network.now()), (write_ahead, counters)) {
            Some(Action::Set(values)) => catalog.note_values(addr, &values),
            Some(Action::Period(period)) => {
                members.set_period(addr, period.map(Duration::from_std));
                self.want(Cause::Load(addr));
            }
            _ => {}
        }
        Some(())
    }
}
