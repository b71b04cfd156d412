//! A user's command as shells see it.

use std::{fmt, time};

use serde::{Deserialize, Serialize};

use crate::fields::Values;

/// What a user asks of a mote.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// Give these fields these values.
    Set(Values),
    /// Take a reading now.
    Read,
    /// Blink.
    Identify,
    /// Start again.
    Restart,
    /// Sample at this period, or with none as the config says.
    Period(Option<time::Duration>),
}

impl Action {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Action::Set(_) => "set",
            Action::Read => "read",
            Action::Identify => "identify",
            Action::Restart => "restart",
            Action::Period(_) => "period",
        }
    }
}

/// How far a command has got. All but the first are final.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CommandState {
    /// It waits for its turn, or for its answer.
    #[default]
    Pending,
    /// The mote has carried it out.
    Confirmed,
    /// It has not been carried out, and never will be.
    Refused,
    /// No answer came in time. It will not be carried out any more, but may have been.
    Expired,
}

/// A command and what has become of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CommandView {
    /// Random, in hexadecimal.
    pub id: String,
    /// The mote's id.
    pub mote: String,
    /// `set`, `read`, `identify`, `restart` or `period`.
    pub action: String,
    /// What it sets.
    pub values: Values,
    /// The period that it sets.
    pub period_s: Option<f64>,
    /// How far it has got.
    pub state: CommandState,
    /// Why it was refused or has expired.
    pub reason: Option<String>,
    /// Network time since it was given.
    pub age_s: f64,
}

/// Why a command was not taken. Each holds a whole message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CommandError {
    /// No mote, or more than one, goes by that name.
    NoSuchMote(String),
    /// The mote does not have that field, or it cannot have that value.
    Invalid(String),
    /// The mote or the coordinator takes no such command.
    Unsupported(String),
    /// It may be taken later.
    Busy(String),
}

impl fmt::Display for CommandError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::NoSuchMote(text) | Self::Invalid(text) | Self::Unsupported(text) | Self::Busy(text)) =
            self;
        out.write_str(text)
    }
}

impl std::error::Error for CommandError {}
