//! A board's health as the status shows it.

use proto::Health;
use serde::{Deserialize, Serialize};

/// As of the board's last report. Counts and peaks run from its last reset.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct HealthView {
    pub reset_cause: String,
    /// Whether that cause is a failure of its firmware.
    pub crashed: bool,
    pub uptime_s: u32,
    pub missed_deadlines: u32,
    /// The most that it has used, and what it has. The latter is 0 if that is none or unknown.
    pub stack_bytes: u32,
    pub stack_room_bytes: u32,
    pub heap_bytes: u32,
    pub heap_room_bytes: u32,
    pub supply_v: Option<f64>,
    pub temperature_c: Option<f64>,
    pub crystal_failed: bool,
}

impl HealthView {
    pub(super) fn of(health: &Health) -> HealthView {
        HealthView {
            reset_cause: health.reset.name().into(),
            crashed: health.reset.is_crash(),
            uptime_s: health.uptime_s,
            missed_deadlines: health.missed_deadlines,
            stack_bytes: health.stack_used,
            stack_room_bytes: health.stack_room,
            heap_bytes: health.heap_used,
            heap_room_bytes: health.heap_room,
            supply_v: health.supply_mv.map(|mv| f64::from(mv) / 1000.0),
            temperature_c: health.die_centi_c.map(|hundredths| f64::from(hundredths) / 100.0),
            crystal_failed: health.crystal_failed,
        }
    }

    /// The greatest share of its stack that it has used.
    pub fn stack_ratio(&self) -> Option<f64> {
        share(self.stack_bytes, self.stack_room_bytes)
    }

    /// The same of its heap.
    pub fn heap_ratio(&self) -> Option<f64> {
        share(self.heap_bytes, self.heap_room_bytes)
    }
}

fn share(used: u32, room: u32) -> Option<f64> {
    (room > 0).then(|| f64::from(used) / f64::from(room))
}
