//! One command as the gateway keeps it, and the ways in which it can end.

use std::collections::BTreeMap;

use proto::Addr;
use serde::{Deserialize, Serialize};

use super::{Action, CommandState, CommandView};
use crate::{
    units::{Duration, Instant},
    write_ahead::Ticket,
};

/// An order that is carried out in its last moment has this long for its answer to arrive.
const ANSWER_GRACE: Duration = Duration::seconds(30);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Binding {
    pub(super) boot: u32,
    pub(super) serial: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(super) id: String,
    pub(super) addr: Addr,
    pub(super) mote: String,
    pub(crate) action: Action,
    pub(super) given: Instant,
    pub(crate) expires: Instant,
    /// The same by the shell's clock, which runs on while the network's stands still.
    pub(super) expires_unix_s: u64,
    pub(super) binding: Option<Binding>,
    pub(super) state: CommandState,
    pub(super) reason: Option<String>,
    /// The changes that took it, and that bound it.
    #[serde(skip)]
    pub(super) taken: Ticket,
    #[serde(skip)]
    pub(super) bound: Ticket,
    /// Whether this process took it, and so knows of every order that has followed it.
    #[serde(skip)]
    pub(super) is_familiar: bool,
    #[serde(skip)]
    pub(super) has_gone_out: bool,
}

impl Entry {
    pub(crate) fn new(
        id: u64,
        (addr, mote): (Addr, &str),
        action: Action,
        (now, unix_s): (Instant, u64),
        lifetime: Duration,
    ) -> Entry {
        Entry {
            id: format!("{id:016x}"),
            addr,
            mote: mote.to_owned(),
            action,
            given: now,
            expires: now + lifetime,
            expires_unix_s: unix_s.saturating_add(lifetime.as_seconds() as u64),
            binding: None,
            state: CommandState::Pending,
            reason: None,
            taken: Ticket::default(),
            bound: Ticket::default(),
            is_familiar: true,
            has_gone_out: false,
        }
    }

    pub(super) fn may_have_gone_out(&self) -> bool {
        self.binding.is_some() && (self.has_gone_out || !self.is_familiar)
    }

    /// How long after its time an answer can still come.
    pub(super) fn grace(&self) -> Duration {
        if self.may_have_gone_out() { ANSWER_GRACE } else { Duration::ZERO }
    }

    pub(crate) fn view(&self, now: Instant) -> CommandView {
        CommandView {
            id: self.id.clone(),
            mote: self.mote.clone(),
            action: self.action.name().into(),
            values: if let Action::Set(values) = &self.action { values.clone() } else { BTreeMap::new() },
            period_s: if let Action::Period(period) = self.action {
                period.map(|it| it.as_secs_f64())
            } else {
                None
            },
            state: self.state,
            reason: self.reason.clone(),
            age_s: now.since(self.given).as_seconds(),
        }
    }
}

/// How a command ends, and why.
pub(crate) type End = (CommandState, Option<String>);

pub(crate) fn refusal(reason: impl Into<String>) -> End {
    (CommandState::Refused, Some(reason.into()))
}

pub(super) fn unanswered(entry: &Entry, cause: &str) -> End {
    let reason = match entry.may_have_gone_out() {
        true => format!("{cause} before an answer came, so it may or may not have been carried out"),
        false => format!("{cause} before it could be sent"),
    };
    (CommandState::Expired, Some(reason))
}
