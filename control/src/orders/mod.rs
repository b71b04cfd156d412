//! Users' commands from their taking to their end. On the air each is an *order*.
//!
//! A mote remembers only its last order, and only until it loses power. So its orders go one at a time, and each is
//! bound on the disk to one boot of the mote before it is sent. It is never sent to another boot.

mod command;
mod entry;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use command::{Action, CommandError, CommandState, CommandView};
use entry::{Binding, End, unanswered};
pub(crate) use entry::{Entry, refusal};
use proto::{
    Addr,
    order::{Answer, Verdict},
};
use serde::{Deserialize, Serialize};
use tracing::info;

use crate::{
    counters::Counters,
    membership::Membership,
    units::{Duration, Instant},
    write_ahead::WriteAhead,
};

/// Commands that can wait for one mote, and in all.
const MOST_FOR_ONE: usize = 16;
const MOST_PENDING: usize = 1024;
/// Those that have ended stay in view until this many more have.
const ENDED_KEPT: usize = 256;
/// A mote that has agreed to restart has rejoined by then, unless its firmware has not done it.
const RESTARTING: Duration = Duration::minutes(10);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Orders {
    /// Each in order of age.
    pending: Vec<Entry>,
    ended: Vec<Entry>,
    /// The highest serial that each mote may have seen.
    serials: BTreeMap<Addr, u64>,
    /// The boot in which each mote last agreed to restart, and when. It takes no further order in that one.
    ending_boots: BTreeMap<Addr, (u32, Instant)>,
}

/// What ending a command changes besides.
pub(crate) type Books<'a> = (&'a mut WriteAhead, &'a mut Counters);

impl Orders {
    pub(crate) fn take(
        &mut self,
        mut entry: Entry,
        write_ahead: &mut WriteAhead,
    ) -> Result<(), CommandError> {
        let ahead = self.pending.iter().filter(|other| other.addr == entry.addr).count();
        if ahead >= MOST_FOR_ONE || self.pending.len() >= MOST_PENDING {
            let (mote, all) = (&entry.mote, self.pending.len());
            return Err(CommandError::Busy(format!(
                "{ahead} commands wait for mote {mote}, and {all} in all; try again when some have ended"
            )));
        }
        entry.taken = write_ahead.note_change();
        self.pending.push(entry);
        Ok(())
    }

    pub(crate) fn has_stored(&self, id: &str, write_ahead: &WriteAhead) -> bool {
        self.pending.iter().all(|entry| entry.id != id || write_ahead.has_stored(entry.taken))
    }

    pub(crate) fn views(&self, now: Instant) -> Vec<CommandView> {
        let mut entries = Vec::from_iter(self.ended.iter().chain(&self.pending));
        entries.sort_by_key(|entry| entry.given);
        entries.into_iter().map(|entry| entry.view(now)).collect()
    }

    /// The command whose turn it is at this mote.
    pub(crate) fn first(&self, addr: Addr) -> Option<&Entry> {
        self.pending.iter().find(|entry| entry.addr == addr)
    }

    /// The serial of each order that may be sent now.
    pub(crate) fn owed<'a>(
        &'a self,
        now: Instant,
        write_ahead: &'a WriteAhead,
    ) -> impl Iterator<Item = (Addr, u64)> + 'a {
        // If a failing disk has the command and not its binding, the next daemon would send it again.
        let is_safe = |it: &Entry| write_ahead.has_written(it.bound) || !write_ahead.has_written(it.taken);
        let ready = self
            .pending
            .iter()
            .filter(move |it| now < it.expires && write_ahead.has_stored(it.bound) && is_safe(it));
        ready.filter_map(|entry| Some((entry.addr, entry.binding?.serial)))
    }

    /// Network time keeps the serials of a state that was restored or lost from meeting earlier ones by chance.
    pub(crate) fn next_serial(&mut self, addr: Addr, now: Instant) -> u64 {
        let serial = self.serials.entry(addr).or_default();
        *serial = serial.saturating_add(1).max(now.slot());
        *serial
    }

    /// Ends the commands that can no longer be answered, and binds those whose turn has come at a mote that `is_ready`.
    pub(crate) fn advance(
        &mut self,
        members: &Membership,
        now: Instant,
        is_ready: impl Fn(Addr) -> bool,
        books: Books,
    ) {
        let (write_ahead, counters) = books;
        // One that has not gone out can just as well go to a later boot.
        for entry in self.pending.iter_mut().filter(|entry| !entry.may_have_gone_out()) {
            entry
                .binding
                .take_if(|binding| members.get(entry.addr).is_some_and(|it| it.boot() != binding.boot));
        }
        self.end_each((write_ahead, counters), |entry| {
            let member = members.get(entry.addr).filter(|it| !it.is_revoked() && !it.is_dismissed());
            let Some(member) = member else {
                return Some(unanswered(entry, "the mote was revoked or forgotten"));
            };
            match entry.binding.filter(|binding| binding.boot != member.boot()) {
                // That confirms no restart either, since the new boot may be older than the command.
                Some(_) => Some(unanswered(entry, "the mote restarted")),
                None => (now >= entry.expires + entry.grace()).then(|| unanswered(entry, "its time ran out")),
            }
        });
        let mut busy = BTreeSet::new();
        for place in 0..self.pending.len() {
            let Entry { addr, binding, .. } = self.pending[place];
            let member = members
                .get(addr)
                .filter(|it| !self.is_restarting(addr, it.boot(), now))
                .filter(|it| busy.insert(addr) && binding.is_none() && it.is_joined() && is_ready(addr));
            if let Some(member) = member {
                let binding = Binding { boot: member.boot(), serial: self.next_serial(addr, now) };
                (self.pending[place].binding, self.pending[place].bound) =
                    (Some(binding), write_ahead.note_change());
            }
        }
    }

    fn is_restarting(&self, addr: Addr, boot: u32, now: Instant) -> bool {
        self.ending_boots
            .get(&addr)
            .is_some_and(|(ending, since)| *ending == boot && now < *since + RESTARTING)
    }

    /// The state has turned out to be older than the network, so a command that it held may have been sent since.
    /// One that is bound is safe all the same, through its serial.
    pub(crate) fn distrust(&mut self, books: Books) {
        let reason = "it is from a state that was out of date, so it may or may not have been carried out";
        self.end_each(books, |it| {
            (!it.is_familiar && it.binding.is_none()).then(|| (CommandState::Expired, Some(reason.into())))
        });
    }

    /// The order whose turn it is at this mote has been sent.
    pub(crate) fn note_sent(&mut self, addr: Addr) {
        if let Some(entry) = self.pending.iter_mut().find(|entry| entry.addr == addr) {
            entry.has_gone_out = true;
        }
    }

    /// Gives no command more time than the shell's clock leaves it, and says whether any has ended.
    pub(crate) fn expire(&mut self, (now, unix_s): (Instant, u64), books: Books) -> bool {
        for entry in &mut self.pending {
            let left = Duration::seconds(1) * entry.expires_unix_s.saturating_sub(unix_s);
            entry.expires = entry.expires.min(now + left);
        }
        self.end_each(books, |entry| {
            (unix_s >= entry.expires_unix_s.saturating_add(entry.grace().as_seconds() as u64))
                .then(|| unanswered(entry, "its time ran out"))
        })
    }

    /// The address passes to another mote.
    pub(crate) fn reassign(&mut self, addr: Addr, books: Books) {
        self.end_each(books, |entry| {
            (entry.addr == addr).then(|| unanswered(entry, "the mote was forgotten"))
        });
        self.serials.remove(&addr);
        self.ending_boots.remove(&addr);
    }

    /// Takes a mote's answer, and gives the action that it confirms.
    pub(crate) fn take_answer(
        &mut self,
        addr: Addr,
        (answer, now): (Answer, Instant),
        books: Books,
    ) -> Option<Action> {
        if let Verdict::Overtaken(seen) = answer.verdict {
            self.serials.entry(addr).and_modify(|serial| *serial = seen.max(*serial)).or_insert(seen);
        }
        let entry = self
            .pending
            .iter_mut()
            .find(|it| it.addr == addr && it.binding.is_some_and(|it| it.serial == answer.serial))?;
        let end = match answer.verdict {
            Verdict::Done => (CommandState::Confirmed, None),
            // Had the mote carried it out, it would be the mote's last order. So it is safe to bind it anew.
            Verdict::Overtaken(_) if entry.is_familiar => {
                entry.binding = None;
                return None;
            }
            Verdict::Overtaken(_) => unanswered(entry, "the mote has had later commands"),
            Verdict::Expired => {
                (CommandState::Expired, Some("it reached the mote too late, and was not carried out".into()))
            }
            Verdict::Invalid => refusal("the mote cannot take that value"),
            Verdict::Failed => refusal("the mote tried, and failed"),
            _ => refusal("the mote's firmware does not do that"),
        };
        let action = Some(entry.action.clone()).filter(|_| end.0 == CommandState::Confirmed);
        if let (Some(Action::Restart), Some(binding)) = (&action, entry.binding) {
            self.ending_boots.insert(addr, (binding.boot, now));
        }
        self.end_first(addr, end, books);
        action
    }

    /// Ends the command whose turn it is at this mote.
    pub(crate) fn end_first(&mut self, addr: Addr, end: End, books: Books) {
        let mut end = Some(end);
        self.end_each(books, |entry| end.take_if(|_| entry.addr == addr));
    }

    fn end_each(
        &mut self,
        (write_ahead, counters): Books,
        mut judge: impl FnMut(&Entry) -> Option<End>,
    ) -> bool {
        let ends = |entry: &mut Entry| judge(entry).map(|end| (entry.state, entry.reason) = end).is_some();
        let ended: Vec<Entry> = self.pending.extract_if(.., ends).collect();
        for Entry { id, mote, action, state, reason, .. } in &ended {
            let (counter, word) = match state {
                CommandState::Confirmed => (&mut counters.orders_confirmed, "is confirmed"),
                CommandState::Refused => (&mut counters.orders_refused, "is refused: "),
                CommandState::Expired | CommandState::Pending => {
                    (&mut counters.orders_expired, "has expired: ")
                }
            };
            *counter += 1;
            write_ahead.note_change();
            info!(
                "command {id} ({}) for mote {mote} {word}{}",
                action.name(),
                reason.as_deref().unwrap_or_default()
            );
        }
        let has_any = !ended.is_empty();
        self.ended.extend(ended);
        self.ended.drain(..self.ended.len().saturating_sub(ENDED_KEPT));
        has_any
    }
}
