//! What a node says of itself: its counters, the charge that it has drawn, and its board's health.

use proto::{Health, serial::msg};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::Battery;
use crate::{
    counters::{Counters, advance},
    membership::Member,
    units::Instant,
};

/// The last of a node's own counters, from which the gateway's totals advance.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Tally {
    readings_made: u32,
    readings_dropped: u32,
    control_dropped: u32,
    refused: u32,
}

/// All of it counts from the node's power-up.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Vitals {
    tally: Tally,
    battery: Battery,
    #[serde(skip_serializing_if = "Option::is_none")]
    health: Option<Health>,
}

impl Vitals {
    pub(crate) fn battery(&self) -> &Battery {
        &self.battery
    }

    pub(crate) fn readings_made(&self) -> u32 {
        self.tally.readings_made
    }

    pub(crate) fn readings_dropped(&self) -> u32 {
        self.tally.readings_dropped
    }

    /// By its last report. Only firmware on a board has any to give.
    pub(crate) fn health(&self) -> Option<&Health> {
        self.health.as_ref()
    }

    /// Each fault is logged once in each of a node's lives, however often it is reported.
    pub(super) fn note_health(&mut self, id: &str, health: Health, counters: &mut Counters) {
        let before = self.health.replace(health).unwrap_or_default();
        if health.reset.is_crash() && health.reset != before.reset {
            counters.crashes += 1;
            warn!("node {id} crashed and has restarted; the cause was: {}", health.reset.name());
        }
        if health.missed_deadlines > 0 && before.missed_deadlines == 0 {
            warn!("node {id} has missed {} deadlines: its firmware was too slow", health.missed_deadlines);
        }
        if health.crystal_failed && !before.crystal_failed {
            warn!("node {id} runs without its sleep crystal, and will soon empty a battery");
        }
    }

    /// Says false, and changes nothing, if an urgent status has overtaken this one.
    pub(super) fn update(
        &mut self,
        member: &Member,
        status: &msg::Status,
        now: Instant,
        counters: &mut Counters,
    ) -> bool {
        if self.battery.has_seen_later(status) {
            return false;
        }
        let &msg::Status { readings_made, readings_dropped, control_dropped, refused, .. } = status;
        let before = std::mem::replace(
            &mut self.tally,
            Tally { readings_made, readings_dropped, control_dropped, refused },
        );
        let (dropped, refused) =
            (advance(before.readings_dropped, readings_dropped), advance(before.refused, refused));
        let id = member.id();
        if dropped > 0 && !member.is_joined() {
            warn!(
                "mote {id} dropped {dropped} readings before it joined again. If the state was lost or restored, it \
                 could not tell whose they were; otherwise it was cut off for longer than its queue lasts"
            );
        } else if dropped > 0 {
            warn!("mote {id} had to drop {dropped} readings: its queue was full");
        }
        if refused > 0 {
            warn!("node {id} has refused {refused} forged or replayed frames");
        }
        counters.readings_dropped += dropped;
        counters.frames_refused += refused;
        counters.control_dropped += advance(before.control_dropped, control_dropped);
        self.battery.update(status, now);
        true
    }
}
