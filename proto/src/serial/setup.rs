//! Making and reading the messages that provision a board.

use super::msg::{Annex, Assignment, Board, Setup, assignment::Role};
use crate::{Channels, Eui, Key, PowerCaps};

impl Assignment {
    /// An assignment with these fields. A mote has a battery and relays, unless `mains` or `leaf` is then set.
    pub fn new(role: Role, name: &str, channels: Channels, caps: &PowerCaps) -> Assignment {
        Assignment {
            role: role.into(),
            name: name.into(),
            channels: channels.iter().map(|channel| channel.number().into()).collect(),
            caps: if *caps == PowerCaps::NONE { [].into() } else { caps.to_bytes().into() },
            ..Assignment::default()
        }
    }

    /// The caps, if there are 16 or none.
    pub fn to_caps(&self) -> Option<PowerCaps> {
        match self.caps.as_slice() {
            [] => Some(PowerCaps::NONE),
            bytes => bytes.try_into().ok().map(PowerCaps::from_bytes),
        }
    }
}

impl Annex {
    /// The annex that asks a board who it is.
    pub fn from_question(id: u32) -> Annex {
        Annex { setup: Some(Setup { id, ..Setup::default() }), ..Annex::default() }
    }

    /// The annex that provisions the board with this EUI-64. Only a mote needs a key.
    pub fn from_assignment(id: u32, eui: Eui, assignment: Assignment, key: Option<Key>) -> Annex {
        let setup = Setup { id, assignment: Some(assignment), eui: eui.0, key: key.map(Into::into) };
        Annex { setup: Some(setup), ..Annex::default() }
    }

    /// The annex in which a board answers either.
    pub fn from_board(board: Board) -> Annex {
        Annex { board: Some(board), ..Annex::default() }
    }
}
