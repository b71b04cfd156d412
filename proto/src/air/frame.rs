//! The IEEE 802.15.4-2015 header, and the sealing of a frame for one slot.
//!
//! The nonce is the sender's short address and the slot, which is not TSCH's form. A frame replayed in another
//! slot therefore fails its tag.

use crate::{Addr, Cipher, Error, Slot, keys::nonce};

/// The longest frame, without the two checksum bytes that the radio adds.
pub const MAX_FRAME: usize = 125;

/// A frame without its checksum.
pub type Frame = heapless::Vec<u8, MAX_FRAME>;

/// Frame version 2, short addresses and one PAN id.
const CONTROL: u16 = 0xa840;
const SECURED: u16 = 0x0008;
const WANTS_ACK: u16 = 0x0020;
/// No frame counter, the slot in the nonce, and a 64-bit tag; then the same with encryption.
const SIGNED: u8 = 0x62;
const ENCRYPTED: u8 = 0x66;
const HEADER: usize = 9;

/// What a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Announces the network. Signed but readable, since guests have no key yet.
    Beacon,
    /// Carries records to one neighbour.
    Data,
    /// Answers a data frame in the same slot.
    Ack,
}

/// The readable start of every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// What the frame is for.
    pub kind: Kind,
    /// The same in each retry of a frame, and in its acknowledgement.
    pub seq: u8,
    /// The low 15 bits of the session.
    pub pan: u16,
    /// The addressee.
    pub to: Addr,
    /// The sender.
    pub from: Addr,
}

impl Header {
    /// Frames to and from guests are not secured. What they carry is sealed with the guest's own key.
    pub fn is_secured(&self) -> bool {
        !self.to.is_guest() && !self.from.is_guest()
    }

    fn control(&self) -> u16 {
        // A beacon is a broadcast data frame, which receivers of other stacks ignore.
        let kind = match self.kind {
            Kind::Beacon => 1,
            Kind::Data => 1 | WANTS_ACK,
            Kind::Ack => 2,
        };
        CONTROL | kind | if self.is_secured() { SECURED } else { 0 }
    }

    /// Reads the header of a received frame.
    pub fn parse(frame: &[u8]) -> Result<Header, Error> {
        let bytes: &[u8; HEADER] = frame.first_chunk().ok_or(Error::Malformed("air frame: too short"))?;
        let word = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        let (to, from) = (Addr(word(5)), Addr(word(7)));
        let kind = match word(0) & 7 {
            2 => Kind::Ack,
            _ if to == Addr::EVERYONE => Kind::Beacon,
            _ => Kind::Data,
        };
        let header = Header { kind, seq: bytes[2], pan: word(3), to, from };
        if header.control() != word(0) || (from > Addr::MAX && !from.is_guest()) {
            return Err(Error::Malformed("air frame: not one of ours"));
        }
        Ok(header)
    }

    /// Builds the frame. A secured frame needs the network key.
    pub fn seal(&self, payload: &[u8], cipher: Option<&Cipher>, slot: Slot) -> Result<Frame, Error> {
        let mut frame = Frame::new();
        frame.extend(self.control().to_le_bytes());
        frame.extend([self.seq]);
        frame.extend([self.pan, self.to.0, self.from.0].into_iter().flat_map(u16::to_le_bytes));
        if self.is_secured() {
            frame.extend([if self.kind == Kind::Beacon { SIGNED } else { ENCRYPTED }]);
        }
        frame.extend_from_slice(payload).map_err(|_| Error::TooLong("a payload"))?;
        if self.is_secured() {
            let clear = if self.kind == Kind::Beacon { frame.len() } else { HEADER + 1 };
            cipher.ok_or(Error::Unauthentic)?.seal(nonce(self.from.0.into(), slot), &mut frame, clear)?;
        }
        Ok(frame)
    }

    /// The payload of the frame that this header came from, checked and decrypted if it is secured.
    pub fn open(&self, frame: &[u8], cipher: Option<&Cipher>, slot: Slot) -> Result<Frame, Error> {
        let mut bytes = Frame::from_slice(frame).map_err(|_| Error::Malformed("air frame: too long"))?;
        if self.is_secured() {
            let tagged = frame.len().saturating_sub(crate::keys::TAG);
            let clear = if self.kind == Kind::Beacon { tagged } else { HEADER + 1 };
            cipher.ok_or(Error::Unauthentic)?.open(nonce(self.from.0.into(), slot), &mut bytes, clear)?;
        }
        Frame::from_slice(self.unchecked_payload(&bytes)).map_err(|_| Error::Malformed("air frame: too long"))
    }

    /// The payload without its tag, unchecked. A guest reads beacons this way.
    pub fn bare_payload<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        let tag = if self.is_secured() { crate::keys::TAG } else { 0 };
        self.unchecked_payload(&frame[..frame.len().saturating_sub(tag)])
    }

    /// What follows the header, unchecked.
    pub fn unchecked_payload<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        frame.get(HEADER + usize::from(self.is_secured())..).unwrap_or_default()
    }
}
