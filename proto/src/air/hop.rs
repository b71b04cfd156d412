//! Payloads that go one hop: beacons, the wrapping of records, and acknowledgements.

use serde::{Deserialize, Serialize};

use super::{Down, Frame, Notice, Up, VERSION};
use crate::{Channels, Doze, Epoch, Error, Slot, append, parse, parse_start};

/// [`Advert::hops`] of a node that cannot reach the sink.
pub const NO_ROUTE: u8 = 255;

/// [`Advert::awake`] of a node that listens in every mail slot.
pub const ALWAYS_AWAKE: u8 = 255;

/// A bit of [`Ack::taken`]: the receiver holds commands for the sender, and mails them next.
pub const MAIL_WAITS: u8 = 0x80;

/// The first byte of a payload that `version` and all later ones can read. Other stacks read 0x3_ as "not
/// 6LoWPAN". The low two bits are left for flags.
const fn dispatch(version: u8) -> u8 {
    0x30 | version << 2
}

/// What a node tells its neighbours about itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Advert {
    /// Its distance from the sink.
    pub hops: u8,
    /// Slots since the sink sent the newest frame whose news has come down its route. A node never has
    /// newer news than its parent, so choosing a neighbour with newer news cannot close a loop.
    pub news_age: u32,
    /// The beacon cycle has two to this power beacon slots.
    pub beacon_order: u8,
    /// It listens in this many of the next mail slots.
    pub awake: u8,
    /// The latest plan that it knows a node may follow from its stage's slot on. So a commit also spreads from
    /// parent to child, at no cost in frames.
    pub committed: Epoch,
}

/// A beacon's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Beacon {
    /// Changes when the coordinator forms a new network.
    #[serde(with = "postcard::fixint::le")]
    pub session: u32,
    /// The present slot.
    pub slot: Slot,
    /// The channels of beacons and mail.
    pub channels: Channels,
    /// The sender's state.
    pub advert: Advert,
}

/// An acknowledgement's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ack {
    /// One bit for each [`Class`](super::Class) of records that the receiver took; all three for commands.
    pub taken: u8,
    /// How late the frame began by the receiver's clock.
    pub late_us: i16,
    /// How strong it was.
    pub rssi_dbm: i8,
    /// The version of the link in which the sender may go on using its cells, or 0.
    pub lease: u16,
    /// The receiver's state.
    pub advert: Advert,
}

fn encode(value: &impl Serialize) -> Result<Frame, Error> {
    let mut bytes = Frame::from([dispatch(1)]);
    append(&mut bytes, value, "a payload")?;
    Ok(bytes)
}

/// The two flag bits of the first byte, and the rest.
fn undispatch(payload: &[u8]) -> Result<(u8, &[u8]), Error> {
    match payload.split_first() {
        Some((first, rest)) if (dispatch(1)..=dispatch(VERSION)).contains(&(first & !3)) => {
            Ok((first & 3, rest))
        }
        _ => Err(Error::Malformed("payload: another protocol or a later version")),
    }
}

/// The notice that `bytes` start with, and the rest. A zero byte stands for none, so that more can follow it.
fn parse_notice(bytes: &[u8]) -> (Option<Notice>, &[u8]) {
    match bytes {
        [0, rest @ ..] => (None, rest),
        _ => parse_start(bytes, "notice").map_or((None, &[]), |(notice, rest): (Notice, _)| {
            (Some(notice).filter(|_| notice.epoch != Epoch(0) && notice.at < crate::END_OF_TIME), rest)
        }),
    }
}

impl Beacon {
    /// The payload's bytes.
    pub fn encode(&self) -> Result<Frame, Error> {
        encode(self)
    }

    /// The payload's bytes, and then the notice and the network's doze if there are such.
    pub fn encode_with(&self, notice: Option<Notice>, doze: Option<Doze>) -> Result<Frame, Error> {
        match (notice, doze) {
            (None, None) => self.encode(),
            (Some(notice), None) => encode(&(self, notice)),
            (None, Some(doze)) => encode(&(self, 0u8, doze)),
            (Some(notice), Some(doze)) => encode(&(self, notice, doze)),
        }
    }

    /// Reads a payload.
    pub fn decode(payload: &[u8]) -> Result<Beacon, Error> {
        Self::decode_with(payload).map(|(beacon, ..)| beacon)
    }

    /// Reads a payload that no tag follows, its notice and the network's doze.
    pub fn decode_with(payload: &[u8]) -> Result<(Beacon, Option<Notice>, Option<Doze>), Error> {
        let (beacon, rest): (Beacon, _) = parse_start(undispatch(payload)?.1, "beacon")?;
        if beacon.slot < crate::END_OF_TIME {
            let (notice, rest) = parse_notice(rest);
            Ok((beacon, notice, parse(rest, "doze").ok()))
        } else {
            Err(Error::Malformed("beacon: slot out of range"))
        }
    }
}

impl Ack {
    /// The payload's bytes, as a node of version 1 sends them.
    pub fn encode(&self) -> Result<Frame, Error> {
        encode(self)
    }

    /// The payload's bytes and then [`VERSION`], which tells the receiver what it may send to this node,
    /// and then the notice if there is one.
    pub fn encode_with(&self, notice: Option<Notice>) -> Result<Frame, Error> {
        notice.map_or_else(|| encode(&(self, VERSION)), |notice| encode(&(self, VERSION, notice)))
    }

    /// Reads a payload.
    pub fn decode(payload: &[u8]) -> Result<Ack, Error> {
        Self::decode_with(payload).map(|(ack, ..)| ack)
    }

    /// Reads a payload, its sender's version of the air protocol, and its notice.
    pub fn decode_with(payload: &[u8]) -> Result<(Ack, u8, Option<Notice>), Error> {
        let (ack, rest) = parse_start(undispatch(payload)?.1, "acknowledgement")?;
        let (version, rest) = rest.split_first().unwrap_or((&1, &[]));
        Ok((ack, *version.max(&1), parse_notice(rest).0))
    }
}

/// A data frame's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Data<'a> {
    /// The sender has more for this receiver.
    pub more: bool,
    /// The records are [`Down`], not [`Up`].
    pub down: bool,
    /// The sender listens in this many of the next mail slots.
    pub awake: u8,
    /// Whole records, one after the other.
    pub records: &'a [u8],
}

impl<'a> Data<'a> {
    /// The payload's bytes, marked with the oldest version that can carry all of its records.
    pub fn encode(&self) -> Result<Frame, Error> {
        let version = if self.down { None } else { Up::split(self.records).map(Up::version).max() };
        let flags = u8::from(self.more) | u8::from(self.down) << 1;
        let mut bytes = Frame::from([dispatch(version.unwrap_or(1)) | flags, self.awake]);
        bytes.extend_from_slice(self.records).map_err(|_| Error::TooLong("records"))?;
        Ok(bytes)
    }

    /// Reads a payload.
    pub fn decode(payload: &'a [u8]) -> Result<Data<'a>, Error> {
        match undispatch(payload)? {
            (flags, [awake, records @ ..]) if records.len() <= super::MAX_RECORDS => {
                Ok(Data { more: flags & 1 != 0, down: flags & 2 != 0, awake: *awake, records })
            }
            _ => Err(Error::Malformed("data frame")),
        }
    }

    /// Whether the records parse to their end. A receiver must take none of them otherwise, since their sender
    /// forgets all that were acknowledged.
    pub fn is_whole(&self) -> bool {
        let parsed: usize = match self.down {
            true => Down::split(self.records).map(Down::length).sum(),
            false => Up::split(self.records).map(|record| record.bytes().len()).sum(),
        };
        parsed == self.records.len()
    }
}
