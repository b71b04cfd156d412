//! Commands, which travel from the sink along a route that the gateway chose.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use super::{MAX_RECORDS, Records, Terms};
use crate::{
    Addr, Channel, Channels, Epoch, Error, Slot, append,
    enrol::Sealed,
    kept::{MAX_SPANS, Span},
    parse,
    timetable::GROUP,
};

/// The most hops in a route.
pub const MAX_ROUTE: usize = 12;
/// The most parts in one node's share of a plan.
pub const MAX_PARTS: usize = 64;

/// A slot and a channel in which a node sends to its parent or listens to a child.
/// The serial schema explains each field.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub slot: u16,
    pub channel: Channel,
    pub peer: Addr,
    pub send: bool,
    pub level: u8,
    pub headroom: u8,
    pub version: u16,
}

/// How often a node samples and sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pace {
    /// Slots between readings: a multiple of ten.
    pub period: u32,
    /// The slotframe starts once in this many periods.
    pub stride: u8,
    /// Whether to merge the readings of one period into a summary.
    pub aggregate: bool,
}

impl Pace {
    /// Slots in a round, which is one run of the slotframe.
    pub fn round(&self) -> Slot {
        Slot::from(self.period) * Slot::from(self.stride)
    }

    /// Whether a node can follow it.
    pub fn is_valid(&self) -> bool {
        self.round() > 0 && Slot::from(self.period) % GROUP == 0
    }
}

/// One part of a node's share of a plan. The serial schema explains each field.
#[allow(missing_docs)]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stage {
    pub epoch: Epoch,
    pub at: Slot,
    pub part: u8,
    pub parts: u8,
    pub pace: Pace,
    #[serde(with = "packed_cells")]
    pub cells: Vec<Cell, 32>,
}

impl Stage {
    /// How many of `cells` fit into one part on any route. Cells of one link should stand together.
    pub fn fitting(cells: &[Cell]) -> usize {
        // The length, the longest route, and the other fields at their longest.
        let mut room = MAX_RECORDS - (2 + 2 * MAX_ROUTE) - 22;
        let sizes = (0..cells.len()).map(|i| if packed_cells::starts_link(cells, i) { 8 } else { 4 });
        sizes.take_while(|size| room.checked_sub(*size).inspect(|left| room = *left).is_some()).count()
    }
}

/// Four bytes a cell, and four more where the link changes.
mod packed_cells {
    use heapless::Vec;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    use super::{Addr, Cell, Channel};

    pub(super) fn starts_link(cells: &[Cell], i: usize) -> bool {
        i == 0 || (cells[i - 1].peer, cells[i - 1].version) != (cells[i].peer, cells[i].version)
    }

    pub(super) fn serialize<S: Serializer>(cells: &[Cell], to: S) -> Result<S::Ok, S::Error> {
        let mut bytes = Vec::<u8, 256>::new();
        for (i, cell) in cells.iter().enumerate() {
            let starts = starts_link(cells, i);
            bytes.extend(cell.slot.to_le_bytes());
            bytes.extend([cell.channel.index() as u8 | u8::from(cell.send) << 4 | u8::from(starts) << 5]);
            bytes.extend([cell.level & 0xf | cell.headroom << 4]);
            if starts {
                bytes.extend([cell.peer.0, cell.version].into_iter().flat_map(u16::to_le_bytes));
            }
        }
        bytes.serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Cell, 32>, D::Error> {
        unpack(&Vec::<u8, 128>::deserialize(from)?).ok_or_else(|| D::Error::custom("cells"))
    }

    fn unpack(bytes: &[u8]) -> Option<Vec<Cell, 32>> {
        let (words, []) = bytes.as_chunks::<4>() else { return None };
        let (mut words, mut cells, mut link) = (words.iter(), Vec::new(), None);
        while let Some(&[low, high, flags, power]) = words.next() {
            if flags & 0x20 != 0 {
                let &[a, b, c, d] = words.next()?;
                link = Some((Addr(u16::from_le_bytes([a, b])), u16::from_le_bytes([c, d])));
            }
            let (peer, version) = link?;
            let (slot, channel) = (u16::from_le_bytes([low, high]), Channel::new(11 + (flags & 0xf))?);
            let (send, level, headroom) = (flags & 0x10 != 0, power & 0xf, power >> 4);
            cells.push(Cell { slot, channel, peer, send, level, headroom, version }).ok()?;
        }
        Some(cells)
    }
}

/// What the gateway asks of a node. The serial schema explains each one.
#[allow(missing_docs, clippy::large_enum_variant)] // A mote has no heap to box a stage in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Command {
    Welcome(Sealed),
    Stage(Stage),
    Commit {
        epoch: Epoch,
        at: Slot,
    },
    /// Starts a sweep.
    Survey,
    Ping,
    Rekey(Sealed),
    /// Answered by [`Report::About`](super::Report::About). It crosses the serial line in an annex.
    Describe,
    /// A stage whose `at` is 0 and has no meaning: the node keeps its cells until it hears a
    /// [`Notice`](super::Notice) or a commit. Answered like a stage.
    Prepare(Stage, Terms),
    /// Has the sink put a prepared plan in force, at least `lead` slots from now. Answered by
    /// [`Report::Switch`](super::Report::Switch), with the same slot however often it comes.
    Switch {
        epoch: Epoch,
        lead: u32,
    },
    /// Answered by a [`Report::Field`](super::Report::Field) for each.
    ListFields,
    /// A sealed [`Order`](crate::order::Order). Answered by [`Report::Answer`](super::Report::Answer).
    Order(Sealed),
    /// Asks for these readings again, in place of any that were asked for before. Answered at once by
    /// [`Report::Sampling`](super::Report::Sampling), and then by the readings.
    Resend(Vec<Span, MAX_SPANS>),
    /// From slot `at` on the network has these channels, and no plan. Answered by
    /// [`Report::Moving`](super::Report::Moving).
    Move {
        channels: Channels,
        at: Slot,
    },
    /// Tells the guest that asked with this token that it will not be let in. It cannot be sealed, since the two may
    /// share no key.
    Refuse(#[serde(with = "postcard::fixint::le")] u64),
}

/// A command on its way.
///
/// Its bytes are the length of the rest, the number of hops that remain after the receiver, those hops, and
/// the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Down<'a> {
    route: &'a [u8],
    command: &'a [u8],
}

impl<'a> Down<'a> {
    /// The records at the start of `bytes`, up to the first that is cut short.
    pub fn split(mut bytes: &'a [u8]) -> impl Iterator<Item = Down<'a>> {
        core::iter::from_fn(move || {
            let (length, rest) = bytes.split_first()?;
            let (record, rest) = rest.split_at_checked((*length).into())?;
            let (hops, record) = record.split_first()?;
            let (route, command) = record.split_at_checked(2 * usize::from(*hops))?;
            bytes = rest;
            Some(Down { route, command })
        })
    }

    /// The record for a receiver that passes it on along `route`, or obeys it if `route` is empty.
    pub fn encode(route: &[Addr], command: &Command) -> Result<Records, Error> {
        let mut bytes = Records::new();
        append(&mut bytes, command, "a command")?;
        Self::encode_raw(route, &bytes)
    }

    /// The same for the bytes of a command, which this version need not know.
    pub fn encode_raw(route: &[Addr], command: &[u8]) -> Result<Records, Error> {
        if route.len() > MAX_ROUTE {
            return Err(Error::TooLong("a route"));
        }
        let mut bytes = Records::from([0, route.len() as u8]);
        bytes.extend(route.iter().flat_map(|addr| addr.0.to_le_bytes()));
        bytes.extend_from_slice(command).map_err(|_| Error::TooLong("a command"))?;
        bytes[0] = (bytes.len() - 1) as u8;
        Ok(bytes)
    }

    /// The length of the record.
    pub(super) fn length(self) -> usize {
        2 + self.route.len() + self.command.len()
    }

    /// The next hop and the record for it, unless the command has arrived.
    pub fn onward(self) -> Option<(Addr, Records)> {
        let (next, route) = self.route.split_first_chunk()?;
        let mut bytes =
            Records::from([(1 + route.len() + self.command.len()) as u8, (route.len() / 2) as u8]);
        bytes.extend_from_slice(route).ok()?;
        bytes.extend_from_slice(self.command).ok()?;
        Some((Addr(u16::from_le_bytes(*next)), bytes))
    }

    /// Whether the receiver is to obey it, and not to pass it on.
    pub fn has_arrived(self) -> bool {
        self.route.is_empty()
    }

    /// The command's choice number, which can be read even if the command cannot. An empty command has none.
    pub fn choice(self) -> Option<u8> {
        self.command.first().copied()
    }

    /// The command, if this version knows it.
    pub fn command(self) -> Result<Command, Error> {
        parse(self.command, "command")
    }
}
