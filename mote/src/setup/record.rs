//! What a board is, as bytes in flash.
//!
//! | Offset | Bytes | |
//! |---|---|---|
//! | 0 | 4 | `FLNK` |
//! | 4 | 1 | The layout's version, 1. It rises only if a reader of an earlier one would go wrong. |
//! | 5 | 1 | The role: 0 blank, 1 mote, 2 coordinator |
//! | 6 | 2 | The channels, from channel 11 in bit 0 |
//! | 8 | 4 | The sequence number |
//! | 12 | 16 | A mote's key, else zeros |
//! | 28 | 16 | The caps on power |
//! | 44 | 1 + 24 | The name's length, and its UTF-8 |
//! | 69 | 1 | Bit 0 for a mote with mains power, and bit 1 for a leaf. Readers ignore the others |
//! | 70 | 22 | Zeros, which readers ignore, for later fields |
//! | 92 | 4 | The CRC-32 of all before |
//!
//! Numbers are little-endian. The checksum is last, so a write that was cut short leaves no record.

use core::ops::Range;

use crc::{CRC_32_ISO_HDLC, Crc, NoTable};
use heapless::String;
use proto::{Channels, Error, Key, PowerCaps, enrol::MAX_LABEL};

const MAGIC: &[u8] = b"FLNK";
const LAYOUT: u8 = 1;
const VERSION: usize = 4;
const ROLE: usize = 5;
const CHANNELS: Range<usize> = 6..8;
const SEQUENCE: Range<usize> = 8..12;
const KEY: Range<usize> = 12..28;
const CAPS: Range<usize> = 28..44;
const NAME_LENGTH: usize = 44;
const NAME: Range<usize> = 45..45 + MAX_LABEL;
const FLAGS: usize = 69;
const MAINS: u8 = 1;
const LEAF: u8 = 2;
const CHECKSUM: Range<usize> = Record::BYTES - 4..Record::BYTES;
/// A record is read once at each start, which is not worth a table.
const CRC: Crc<u32, NoTable> = Crc::<u32, NoTable>::new(&CRC_32_ISO_HDLC);

/// What a board does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It waits to be provisioned, and sends nothing.
    #[default]
    Blank,
    /// A mote, with its own key.
    Mote(Key),
    /// The coordinator. It gets the network key from the daemon, and stores none.
    Coordinator,
}

/// All that provisioning gives a board. The default is that of a blank one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// One more than that of the record that it replaced.
    pub sequence: u32,
    /// What the board does.
    pub role: Role,
    /// Its id in plans, readings and metrics. Empty for the EUI-64.
    pub name: String<MAX_LABEL>,
    /// Where a mote looks for the network first.
    pub channels: Channels,
    /// The most that it may send on each channel.
    pub caps: PowerCaps,
    /// For [`Mote::set_mains`](crate::Mote::set_mains).
    pub mains: bool,
    /// For [`Mote::set_leaf`](crate::Mote::set_leaf).
    pub leaf: bool,
}

impl Default for Record {
    fn default() -> Record {
        let (channels, caps) = (Channels::DEFAULT, PowerCaps::NONE);
        Record {
            sequence: 0,
            role: Role::Blank,
            name: String::new(),
            channels,
            caps,
            mains: false,
            leaf: false,
        }
    }
}

impl Record {
    /// The length of a record in flash: a whole number of words.
    pub const BYTES: usize = 96;

    /// The bytes to store.
    pub fn encode(&self) -> [u8; Record::BYTES] {
        let (role, key) = match self.role {
            Role::Blank => (0, [0; 16]),
            Role::Mote(key) => (1, key.0),
            Role::Coordinator => (2, [0; 16]),
        };
        let channels: u16 = self.channels.iter().map(|channel| 1 << channel.index()).sum();
        let mut bytes = [0; Record::BYTES];
        bytes[..MAGIC.len()].copy_from_slice(MAGIC);
        (bytes[VERSION], bytes[ROLE], bytes[NAME_LENGTH]) = (LAYOUT, role, self.name.len() as u8);
        bytes[CHANNELS].copy_from_slice(&channels.to_le_bytes());
        bytes[SEQUENCE].copy_from_slice(&self.sequence.to_le_bytes());
        bytes[KEY].copy_from_slice(&key);
        bytes[CAPS].copy_from_slice(&self.caps.to_bytes());
        bytes[NAME][..self.name.len()].copy_from_slice(self.name.as_bytes());
        bytes[FLAGS] = u8::from(self.mains) * MAINS + u8::from(self.leaf) * LEAF;
        let checksum = CRC.checksum(&bytes[..CHECKSUM.start]);
        bytes[CHECKSUM].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// Reads the record at the start of a page.
    pub fn decode(page: &[u8]) -> Result<Record, Error> {
        let bytes = page.first_chunk().filter(|bytes| bytes.starts_with(MAGIC));
        let bytes: &[u8; Record::BYTES] = bytes.ok_or(Error::Malformed("record: the page holds none"))?;
        if bytes[CHECKSUM] != CRC.checksum(&bytes[..CHECKSUM.start]).to_le_bytes() {
            return Err(Error::Malformed("record: its checksum is wrong"));
        }
        if bytes[VERSION] != LAYOUT {
            return Err(Error::Malformed("record: later firmware wrote it"));
        }
        Self::fields(bytes).ok_or(Error::Malformed("record: a field is out of range"))
    }

    fn fields(bytes: &[u8; Record::BYTES]) -> Option<Record> {
        let role = match bytes[ROLE] {
            0 => Role::Blank,
            1 => Role::Mote(Key(bytes[KEY].try_into().ok()?)),
            2 => Role::Coordinator,
            _ => return None,
        };
        let mask = u16::from_le_bytes(bytes[CHANNELS].try_into().ok()?);
        let name = core::str::from_utf8(bytes[NAME].get(..bytes[NAME_LENGTH].into())?).ok()?;
        Some(Record {
            sequence: u32::from_le_bytes(bytes[SEQUENCE].try_into().ok()?),
            role,
            name: name.try_into().ok()?,
            channels: Channels::new(Channels::ALL.iter().filter(|it| mask >> it.index() & 1 == 1))?,
            caps: PowerCaps::from_bytes(bytes[CAPS].try_into().ok()?),
            mains: bytes[FLAGS] & MAINS != 0,
            leaf: bytes[FLAGS] & LEAF != 0,
        })
    }

    /// The later of the records in two pages, and which page it is in. Firmware that writes each new record to the
    /// other page has the old or the new one after a power cut.
    pub fn newest(pages: [&[u8]; 2]) -> Option<(usize, Record)> {
        let records = pages.into_iter().enumerate();
        let whole = records.filter_map(|(page, bytes)| Some((page, Record::decode(bytes).ok()?)));
        whole.max_by_key(|(_, record)| record.sequence)
    }
}
