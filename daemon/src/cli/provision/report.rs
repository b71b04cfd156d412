//! What is printed of a board. A board's words are untrusted text, and nothing here holds a key.

use std::{fmt, path::Path};

use proto::{
    Eui, Key,
    serial::msg::{Board, assignment::Role},
};
use serde::Serialize;

use crate::terminal::shown;

#[derive(Serialize)]
pub(super) struct Report {
    port: String,
    eui: String,
    board: String,
    firmware: Option<String>,
    role: &'static str,
    name: Option<String>,
    channels: Vec<u32>,
    /// As `--max-power-dbm` takes it.
    max_power_dbm: String,
    mains: bool,
    leaf: bool,
    /// Whether a mote's key comes from the master key, if that could be read.
    key_matches: Option<bool>,
}

fn role(board: &Board) -> &'static str {
    match board.assignment.as_ref().map(|held| Role::try_from(held.role)) {
        None | Some(Ok(Role::Blank)) => "blank",
        Some(Ok(Role::Mote)) => "mote",
        Some(Ok(Role::Coordinator)) => "coordinator",
        Some(_) => "unknown",
    }
}

fn name(board: &Board) -> Option<&str> {
    board.assignment.as_ref().map(|held| held.name.as_str()).filter(|name| !name.is_empty())
}

/// Such as `the mote hall`.
pub(super) fn title(board: &Board) -> String {
    format!("the {} {}", role(board), name(board).map_or_else(|| Eui(board.eui).to_string(), shown))
}

impl Report {
    pub(super) fn new(port: &Path, board: &Board, master: Option<Key>) -> Report {
        let (eui, held) = (Eui(board.eui), board.assignment.clone().unwrap_or_default());
        let master = master.filter(|_| held.role() == Role::Mote);
        Report {
            port: port.display().to_string(),
            eui: eui.to_string(),
            board: board.model.clone(),
            firmware: board.firmware.map(|it| format!("{}.{}.{}", it.major, it.minor, it.patch)),
            role: role(board),
            name: name(board).map(Into::into),
            max_power_dbm: held.to_caps().unwrap_or_default().to_string(),
            mains: held.mains,
            leaf: held.leaf,
            channels: held.channels,
            key_matches: master.map(|master| master.for_mote(eui).check() == board.key_check),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (is_mote, has_role) = (self.role == "mote", self.role != "blank");
        let key = match self.key_matches {
            Some(true) => "its own, from this master key",
            Some(false) => "from ANOTHER master key, so it cannot join this gateway",
            None => "its own; use sudo or --key-file to check it against the master key",
        };
        let channels: Vec<_> = self.channels.iter().map(u32::to_string).collect();
        let lines = [
            ("Board", Some(format!("{} on {}", self.board, self.port))),
            ("EUI-64", Some(self.eui.clone())),
            ("Firmware", self.firmware.clone()),
            ("Role", Some(self.role.into())),
            ("Name", self.name.clone()),
            ("Key", is_mote.then(|| key.into())),
            ("Channels", is_mote.then(|| channels.join(", "))),
            ("Caps, dBm", has_role.then(|| self.max_power_dbm.clone())),
            ("Supply", is_mote.then(|| if self.mains { "mains" } else { "battery" }.into())),
            (
                "Relays",
                is_mote.then(|| {
                    if self.leaf { "never: it is a leaf" } else { "where the plan needs it" }.into()
                }),
            ),
        ];
        let mut given = lines.into_iter().filter_map(|(label, text)| Some((label, text?)));
        given.try_for_each(|(label, text): (_, String)| writeln!(out, "{label:11}{}", shown(&text)))
    }
}
