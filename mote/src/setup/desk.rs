//! Answers `fairlink provision`: says who the board is, and takes a new record.

use alloc::vec::Vec;

use proto::{
    Channel, Channels, Eui,
    serial::{
        self, Decoder,
        msg::{self, Annex, Envelope, assignment, board::Outcome},
    },
};

use super::{Record, Role};
use crate::{Radio, about};

/// What `fairlink provision` has asked.
#[derive(Debug)]
pub struct Request(pub(crate) msg::Setup);

/// What firmware must do after an answer.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Nothing has changed.
    CarryOn,
    /// Let the answer leave, and then restart with the new record.
    Reset,
}

/// The end of the serial line that `fairlink provision` talks to.
#[derive(Debug)]
pub struct Desk {
    eui: Eui,
    model: &'static str,
    radio: Radio,
    record: Record,
    /// The id of the request that stored `record`, if that was since the last start.
    stored_by: Option<u32>,
    decoder: Decoder,
}

impl Desk {
    /// The desk of a board of this `model`, such as `dongle`, that has found `record` in its flash.
    pub fn new(eui: Eui, model: &'static str, radio: Radio, record: Record) -> Desk {
        Desk { eui, model, radio, record, stored_by: None, decoder: Decoder::default() }
    }

    /// Takes one byte from the line, and gives a request if it ends one. A coordinator reads the line itself, and has
    /// [`take_request`](crate::Coordinator::take_request) in place of this.
    pub fn push(&mut self, byte: u8) -> Option<Request> {
        let (_, annex) = self.decoder.push_annexed(byte)?.ok()?;
        annex.setup.map(Request)
    }

    /// Appends the answer to `out`. If the request brings a good record, `store` is first given its bytes, and says
    /// whether they are now in flash. It should also erase the old record, which may hold a key.
    pub fn answer(
        &mut self,
        Request(setup): Request,
        store: impl FnOnce(&[u8; Record::BYTES]) -> bool,
        out: &mut Vec<u8>,
    ) -> Next {
        let outcome = match &setup.assignment {
            None => Outcome::Asked,
            // The first answer was slow or lost.
            Some(_) if self.stored_by == Some(setup.id) => Outcome::Stored,
            Some(assignment) => match self.check(&setup, assignment) {
                Ok(record) if store(&record.encode()) => {
                    (self.record, self.stored_by) = (record, Some(setup.id));
                    Outcome::Stored
                }
                Ok(_) => Outcome::FlashFailed,
                Err(refusal) => refusal,
            },
        };
        let envelope = Envelope { version: serial::VERSION.into(), ..Envelope::default() };
        serial::encode_annexed(&envelope, &Annex::from_board(self.describe(setup.id, outcome)), out);
        if outcome == Outcome::Stored { Next::Reset } else { Next::CarryOn }
    }

    fn check(&self, setup: &msg::Setup, assignment: &msg::Assignment) -> Result<Record, Outcome> {
        if Eui(setup.eui) != self.eui {
            return Err(Outcome::OtherBoard);
        }
        let record = self.successor(assignment, setup.key.as_ref()).ok_or(Outcome::Invalid)?;
        let weakest = self.radio.level(0).deci_dbm;
        let can_obey = Channels::ALL.iter().all(|channel| record.caps.allows(channel, weakest));
        if can_obey { Ok(record) } else { Err(Outcome::CapTooLow) }
    }

    fn successor(&self, assignment: &msg::Assignment, key: Option<&msg::Secret>) -> Option<Record> {
        let role = match assignment::Role::try_from(assignment.role).ok()? {
            assignment::Role::Blank => Role::Blank,
            assignment::Role::Mote => Role::Mote(key?.to_key()?),
            assignment::Role::Coordinator => Role::Coordinator,
            _ => return None,
        };
        let channels: Option<Vec<_>> = assignment.channels.iter().map(|&it| Channel::new(it)).collect();
        Some(Record {
            sequence: self.record.sequence.checked_add(1)?,
            role,
            name: assignment.name.as_str().try_into().ok()?,
            channels: Channels::new(channels?)?,
            caps: assignment.to_caps()?,
            mains: assignment.mains,
            leaf: assignment.leaf,
        })
    }

    fn describe(&self, id: u32, outcome: Outcome) -> msg::Board {
        let Record { role, name, channels, caps, mains, leaf, .. } = &self.record;
        let (role, key_check) = match role {
            Role::Blank => (assignment::Role::Blank, 0),
            Role::Mote(key) => (assignment::Role::Mote, key.check()),
            Role::Coordinator => (assignment::Role::Coordinator, 0),
        };
        let mut board = msg::Board::default();
        (board.id, board.outcome, board.eui, board.key_check) = (id, outcome.into(), self.eui.0, key_check);
        (board.model, board.firmware) = (self.model.into(), Annex::from_about(about::coordinator()).about);
        board.levels_deci_dbm = self.radio.levels.iter().map(|level| level.deci_dbm.into()).collect();
        let held = board.assignment.insert(msg::Assignment::new(role, name, *channels, caps));
        (held.mains, held.leaf) = (*mains, *leaf);
        board
    }
}
