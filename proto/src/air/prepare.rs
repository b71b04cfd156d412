//! Plans that wait for their commit, so that a mote keeps its cells for however long a rollout takes.
//!
//! The sink names the slot of the switch in a [`Notice`], which travels down the routes beside its news. So a mote
//! whose news is newer than the notice has heard it. One that holds a prepared plan uses its old cells only while
//! its news is younger than the horizon, and the switch lies at least that far ahead.

use serde::{Deserialize, Serialize};

use crate::{Addr, Doze, Epoch, Slot};

/// What a prepared plan has beyond a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Terms {
    /// The age of the sink's news, in seconds, at which the old cells may no longer be used. Under 2^14.
    pub horizon_s: u16,
    /// A round's data slots are cut into this many equal passes, each with the whole slotframe. A link goes on
    /// into the next pass only while it has more to send.
    pub passes: u8,
    /// The neighbour to try first if the parent fails.
    pub spare: Option<Addr>,
    /// How deeply motes may doze under this plan, if they may. It is the same for all.
    #[serde(with = "one_byte")]
    pub doze: Option<Doze>,
}

/// An optional doze as one byte, with 0 for none, since a part of a stage has no room for a second.
mod one_byte {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::Doze;

    pub(super) fn serialize<S: Serializer>(doze: &Option<Doze>, to: S) -> Result<S::Ok, S::Error> {
        doze.map_or(0, |doze| doze.0.get()).serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Doze>, D::Error> {
        Ok(u8::deserialize(from)?.try_into().ok().map(Doze))
    }
}

impl Terms {
    /// Terms with these fields.
    pub const fn new(horizon_s: u16, passes: u8, spare: Option<Addr>, doze: Option<Doze>) -> Terms {
        Terms { horizon_s, passes, spare, doze }
    }
}

/// Says when a prepared plan comes into force.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// The plan.
    pub epoch: Epoch,
    /// Its first slot.
    pub at: Slot,
}

impl Notice {
    /// The notice of this plan and slot.
    pub const fn new(epoch: Epoch, at: Slot) -> Notice {
        Notice { epoch, at }
    }
}
