//! A reading as it comes from the controller, and as it leaves the gateway.

use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A reading's identity is (`eui`, `boot`, `count`).
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Reading {
    pub(crate) eui: u64,
    /// The mote's id, which may be any text.
    pub(crate) mote: String,
    pub(crate) name: Option<String>,
    /// Rises when the mote restarts.
    pub(crate) boot: u32,
    /// Counts from 0 in each boot.
    pub(crate) count: u32,
    /// The network's time of sampling.
    pub(crate) slot: u64,
    /// How long before its batch was submitted the reading was sampled.
    pub(crate) age_ms: u64,
    pub(crate) value: Value,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Value {
    Single { value: i32 },
    Summary { count: u32, min: i32, max: i32, sum: i64 },
}

/// A line of the file, and the payload of an MQTT message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Line {
    pub(super) mote: String,
    pub(super) seq: u64,
    pub(super) boot: u32,
    id: String,
    time: String,
    slot: u64,
    #[serde(flatten)]
    value: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    name: Option<String>,
}

impl Line {
    /// How every line begins.
    pub(super) const START: &[u8] = br#"{"mote":"#;

    pub(super) fn new(reading: Reading, seq: u64, arrived: SystemTime) -> Self {
        let Reading { eui, mote, name, boot, count, slot, age_ms, value } = reading;
        let sampled =
            arrived.checked_sub(Duration::from_millis(age_ms)).and_then(|time| time.try_into().ok());
        let time = format!("{:.3}", sampled.unwrap_or(Timestamp::UNIX_EPOCH).max(Timestamp::UNIX_EPOCH));
        Self { mote, seq, boot, id: format!("{eui:016x}-{boot}-{count}"), time, slot, value, name }
    }

    pub(super) fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("strings and integers are always valid JSON")
    }
}
