//! What a node tells the gateway about its firmware, so that the gateway asks of it only what it can do.

use core::ops::BitOr;

use serde::{Deserialize, Serialize};

/// A set of things that a node can do beyond version 1 of the protocols. Bits without a name here are kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Features(pub(crate) u32);

impl Features {
    /// What a node has that says nothing about itself.
    pub const NONE: Features = Features(0);
    /// It takes records of every kind from its children, and a mote passes them on unchanged.
    pub const ANY_RECORD: Features = Features(1);
    /// It answers [`Describe`](crate::air::Command::Describe), and commands that it does not know.
    pub const DESCRIBE: Features = Features(1 << 1);
    /// It is a coordinator that passes raw commands and reports in annexes.
    pub const RAW_RECORDS: Features = Features(1 << 2);

    /// It takes [`Prepare`](crate::air::Command::Prepare), and passes each [`Notice`](crate::air::Notice) on.
    pub const PREPARE: Features = Features(1 << 3);
    /// It is a coordinator that can take up its session again after a reset.
    pub const RESUME: Features = Features(1 << 4);
    /// It keeps frequent readings for its cells, and out of the mail slots that are kept for control.
    pub const HOLDS_READINGS: Features = Features(1 << 5);
    /// It is a mote that has fields, and [declares](crate::fields::Declaration) them.
    pub const FIELDS: Features = Features(1 << 6);
    /// It is a mote that answers [orders](crate::order).
    pub const ORDERS: Features = Features(1 << 7);
    /// It is a mote that [keeps](crate::kept) its readings, and sends them again when asked.
    pub const KEEPS_READINGS: Features = Features(1 << 8);
    /// It follows a [move](crate::air::Command::Move) to other channels.
    pub const MOVES: Features = Features(1 << 9);
    /// It is a mote with mains power, so relaying and listening cost it nothing.
    pub const MAINS: Features = Features(1 << 10);
    /// It is a mote that must not relay for others.
    pub const LEAF: Features = Features(1 << 11);

    /// Whether this set has every feature of `other`.
    pub const fn contains(self, other: Features) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Features {
    type Output = Features;

    fn bitor(self, other: Features) -> Features {
        Features(self.0 | other.0)
    }
}

/// A node's firmware and what it can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct About {
    /// The major, minor and patch version of its firmware. Show it, but decide by `features`.
    pub firmware: [u8; 3],
    /// What it can do.
    pub features: Features,
}

impl About {
    /// A node of this firmware version with these features.
    pub const fn new(firmware: [u8; 3], features: Features) -> About {
        About { firmware, features }
    }
}
