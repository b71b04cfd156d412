//! A reading as it leaves the gateway.

use std::time::{Duration, SystemTime};

use control::{Reading, Value, Values};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A line of the file, and the payload of an MQTT message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Line {
    pub(super) mote: String,
    pub(super) seq: u64,
    pub(super) boot: u32,
    pub(super) id: String,
    time: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    clock_unset: bool,
    slot: u64,
    #[serde(flatten)]
    value: Value,
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    values: Values,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    event: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    resent: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    name: Option<String>,
}

impl Line {
    /// How every line begins.
    pub(super) const START: &[u8] = br#"{"mote":"#;

    pub(super) fn new(reading: Reading, seq: u64, arrived: SystemTime) -> Self {
        let Reading { eui, mote, name, boot, count, slot, age_ms, value, values, event, resent, .. } =
            reading;
        let sampled =
            arrived.checked_sub(Duration::from_millis(age_ms)).and_then(|time| time.try_into().ok());
        let time = format!("{:.3}", sampled.unwrap_or(Timestamp::UNIX_EPOCH).max(Timestamp::UNIX_EPOCH));
        Self {
            mote,
            seq,
            boot,
            id: format!("{eui:016x}-{boot}-{count}"),
            time,
            clock_unset: false,
            slot,
            value,
            values,
            event,
            resent,
            name,
        }
    }

    /// Ends the id with its boot's tag, and marks a time that cannot be right.
    pub(super) fn marked(mut self, tag: Option<u32>, arrived: SystemTime) -> Self {
        self.id.extend(tag.map(|tag| format!("-{tag:08x}")));
        Self { clock_unset: !crate::clock::is_set(arrived), ..self }
    }

    pub(super) fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("strings and numbers are always valid JSON")
    }
}
