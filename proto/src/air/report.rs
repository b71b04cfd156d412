//! Reports: all that a node tells the gateway apart from readings.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use super::Notice;
use crate::{
    About, Addr, Ceilings, Channel, Epoch, Health, Slot,
    enrol::{JoinRequest, Sealed},
    kept::{Run, Sampling, Span},
};

/// A guest's request, passed on by the member that heard it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Join {
    /// Where it was heard.
    pub channel: Channel,
    /// How strong it was.
    pub rssi_dbm: i8,
    /// What the guest sent.
    pub request: JoinRequest,
}

/// A node's state and counters. The serial schema explains each field.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub boot: u8,
    pub parent: Addr,
    pub epoch: Epoch,
    pub send_ms: u32,
    pub listen_ms: u32,
    pub charge_mc: u32,
    pub readings_made: u32,
    pub readings_dropped: u32,
    pub control_dropped: u32,
    pub refused: u32,
}

/// What became of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Confirm {
    /// Every part of this plan has arrived.
    Staged(Epoch),
    /// This plan is committed.
    Committed(Epoch),
    /// This plan cannot be committed, because the node does not hold it.
    NotStaged(Epoch),
    /// This plan names a level that the radio lacks.
    BadLevel(Epoch, u8),
    /// This plan has more than the given number of cells.
    TooManyCells(Epoch, u16),
    /// The key of this generation has arrived.
    Rekeyed(u32),
}

/// Beacons heard in a sweep. A beacon slot's number says who sent in it and on which channel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gains {
    /// The beacon slot from which `heard` counts.
    pub from: u64,
    /// The beacon order at the time.
    pub beacon_order: u8,
    /// Counts the reports of one sweep from 0, and wraps.
    pub part: u8,
    /// The sweep has ended.
    pub last: bool,
    /// Beacon slots of the sweep so far in which no frame arrived, but the energy rose.
    pub stirred: u16,
    /// Beacon slots since the entry before, and the RSSI in dBm.
    pub heard: Vec<(u8, i8), 44>,
}

/// How one cell has fared. The serial schema explains each field.
#[allow(missing_docs)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CellCount {
    pub slot: u16,
    pub channel: Channel,
    pub sent: u16,
    pub acked: u16,
    pub gain_deci_db: i16,
    pub spread_deci_db: u8,
}

/// How a mote's cells to its parent have fared.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Deliveries {
    /// The link's other end.
    pub parent: Addr,
    /// The link's version.
    pub version: u16,
    /// The cells that were used.
    pub counts: Vec<CellCount, 6>,
}

/// How often a channel was loud when no frame arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NoiseCount {
    /// The channel.
    pub channel: Channel,
    /// Times that the node listened in vain.
    pub samples: u8,
    /// Times that it was loud.
    pub loud: u8,
    /// The lowest energy that it read.
    pub least_dbm: i8,
}

/// How early or late a mote's frames began in its cells, by its parent's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Skew {
    /// The mean of the distances, in µs.
    pub mean_us: u16,
    /// The greatest.
    pub worst_us: u16,
}

impl Skew {
    /// A skew with these fields.
    pub const fn new(mean_us: u16, worst_us: u16) -> Skew {
        Skew { mean_us, worst_us }
    }
}

/// Anything but a reading.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Report {
    /// A guest asks to join.
    Join(Join),
    /// The mote is about to be switched off.
    Leave,
    /// State and counters.
    Status(Status),
    /// An answer to a command.
    Confirm(Confirm),
    /// Part of a sweep.
    Gains(Gains),
    /// Delivery counts.
    Deliveries(Deliveries),
    /// Loud channels.
    Noise(Vec<NoiseCount, 16>),
    /// The answer to [`Describe`](super::Command::Describe).
    About(About),
    /// The answer to a command that the node does not know, or cannot parse.
    Unknown {
        /// The command's choice number, or 255 if it had none.
        command: u8,
    },
    /// The sink's answer to [`Switch`](super::Command::Switch).
    Switch(Notice),
    /// Since the last such report. Only a mote that follows a prepared plan sends it.
    Skew(Skew),
    /// The median energy of its idle channels, in tenths of a dBm, if that is over its RSSI's floor. Only a node
    /// that follows a prepared plan sends it.
    Idle(Option<i16>),
    /// Only a node whose firmware has given it one sends it.
    Health(Health),
    /// Comes before [`Report::About`], from a node whose power is capped.
    Ceilings(Ceilings),
    /// A sealed [`Declaration`](crate::fields::Declaration) of one of its fields.
    Field(Sealed),
    /// Only a mote that keeps its readings or has its own period sends it.
    Sampling(Sampling),
    /// A sealed [`Answer`](crate::order::Answer).
    Answer(Sealed),
    /// Readings that were asked for again.
    Resent(Run),
    /// Readings that were asked for again, and that it does not have.
    Gone(Span),
    /// It will move to other channels in this slot.
    Moving(Slot),
}
