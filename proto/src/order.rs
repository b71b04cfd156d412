//! What a user asks of one mote, and its answer. Both are sealed with the mote's own key, so no relay can forge them.

use serde::{Deserialize, Serialize};

use crate::{
    Slot,
    enrol::{Private, domain},
    fields::Numbers,
};

/// What a mote is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Deed {
    /// Give these fields these numbers.
    Set(Numbers),
    /// Take a reading now.
    Read,
    /// Blink.
    Identify,
    /// Start again, as after a loss of power.
    Restart,
    /// Sample once in this many slots, a multiple of ten; or with 0, as often as the plan says.
    Period(u32),
}

/// A deed for one mote, to be done at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Order {
    /// Rises from order to order. A mote that sees its last one again only repeats the answer.
    pub serial: u64,
    /// From this slot on it is not carried out.
    pub expires: Slot,
    /// None if it is of a later version.
    #[serde(serialize_with = "known_deed", deserialize_with = "any_deed")]
    pub deed: Option<Deed>,
}

fn known_deed<S: serde::Serializer>(deed: &Option<Deed>, to: S) -> Result<S::Ok, S::Error> {
    deed.ok_or_else(|| serde::ser::Error::custom("no deed"))?.serialize(to)
}

fn any_deed<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Deed>, D::Error> {
    Ok(Deed::deserialize(from).ok())
}

impl Order {
    /// An order with these fields.
    pub const fn new(serial: u64, expires: Slot, deed: Deed) -> Order {
        Order { serial, expires, deed: Some(deed) }
    }
}

/// What has become of an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Verdict {
    /// It has been carried out.
    Done,
    /// It came too late.
    Expired,
    /// The firmware does no such thing.
    Unsupported,
    /// A field cannot be set to that number, or the period is impossible.
    Invalid,
    /// The firmware has tried, and failed.
    Failed,
    /// The mote has already seen this higher serial, so it has not looked at the order.
    Overtaken(u64),
}

/// A mote's answer to an order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Answer {
    /// The order's.
    pub serial: u64,
    /// What has become of it.
    pub verdict: Verdict,
}

impl Answer {
    /// An answer with these fields.
    pub const fn new(serial: u64, verdict: Verdict) -> Answer {
        Answer { serial, verdict }
    }
}

impl Private for Order {
    const DOMAIN: Slot = domain::ORDER;
}

impl Private for Answer {
    const DOMAIN: Slot = domain::ANSWER;
}
