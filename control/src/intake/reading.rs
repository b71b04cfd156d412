//! Readings as a shell is given them.

use serde::{Deserialize, Serialize};

use super::Receipt;
use crate::fields::Values;

/// One sample or summary of a known mote. Its identity is (`eui`, `boot`, `count`).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The mote's EUI-64.
    pub eui: u64,
    /// The mote's id, which may be any text.
    pub mote: String,
    /// The name that the operator gave it.
    pub name: Option<String>,
    /// Rises when the mote restarts.
    pub boot: u32,
    /// Counts from 0 in each boot.
    pub count: u32,
    /// The network's time of sampling, or 0 if that was before the network's time began.
    pub slot: u64,
    /// How long before its batch was handed out the reading was sampled.
    pub age_ms: u64,
    /// What it says.
    pub value: Value,
    /// The same by its mote's fields, in their units. Empty for a summary, and if the mote has none.
    pub values: Values,
    /// Whether something happened, as against its time having come.
    pub event: bool,
    /// Whether it had been missing, and has come from its mote's store.
    pub resent: bool,
}

/// What a reading says, in the firmware's own unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Value {
    Single { value: i32 },
    Summary { count: u32, min: i32, max: i32, sum: i64 },
}

impl Default for Value {
    fn default() -> Self {
        Value::Single { value: 0 }
    }
}

impl Value {
    /// How many samples it stands for.
    pub fn samples(&self) -> u32 {
        match self {
            Value::Single { .. } => 1,
            Value::Summary { count, .. } => *count,
        }
    }
}

/// Readings to make durable. At most 64 batches are out at a time.
#[derive(Debug)]
#[non_exhaustive]
pub struct Batch {
    /// Goes back to the controller once they are, in the order in which the batches came.
    pub receipt: Receipt,
    /// In order of arrival. The air can deliver one twice.
    pub readings: Vec<Reading>,
    /// The coordinator is waiting, so do not wait for more.
    pub hurry: bool,
}
