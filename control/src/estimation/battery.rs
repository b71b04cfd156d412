//! What a mote has drawn while awake since power-up, and how long its battery will last.
//!
//! A mote counts its radio and, on a chip whose figures it knows, its clocks and its processor too.

use proto::serial::msg;
use serde::{Deserialize, Serialize};

use crate::{
    counters::advance,
    units::{Duration, Instant},
};

/// The present current is the mean over about this long.
const MEMORY_S: f64 = 6.0 * 3600.0;
/// Joining and the first sweep take about this long, and say nothing of the future.
const JOINING: Duration = Duration::minutes(2);
/// A shorter time gives no current worth showing, since charge comes in whole millicoulombs.
const ENOUGH_S: f64 = 120.0;
const MC_PER_MAH: f64 = 3600.0;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Battery {
    charge_mc: u64,
    send_ms: u64,
    listen_ms: u64,
    /// The first and the last report.
    first: Option<Instant>,
    last: Instant,
    /// Charge and time, both fading with age.
    recent_mc: f64,
    recent_s: f64,
}

impl Battery {
    /// Seconds spent sending and listening, and coulombs drawn.
    pub(crate) fn totals(&self) -> [f64; 3] {
        [self.send_ms, self.listen_ms, self.charge_mc].map(|thousandths| thousandths as f64 / 1000.0)
    }

    pub(super) fn update(&mut self, status: &msg::Status, now: Instant) {
        let drawn_mc = advance(self.charge_mc as u32, status.charge_mc);
        self.charge_mc += drawn_mc;
        self.send_ms += advance(self.send_ms as u32, status.send_ms);
        self.listen_ms += advance(self.listen_ms as u32, status.listen_ms);
        if self.last > *self.first.get_or_insert(now) + JOINING {
            let passed_s = now.since(self.last).as_seconds();
            let kept = (-passed_s / MEMORY_S).exp();
            self.recent_mc = self.recent_mc * kept + drawn_mc as f64;
            self.recent_s = self.recent_s * kept + passed_s;
        }
        self.last = now;
    }

    /// Whether a later report has come before this one. A radio's listening time only grows.
    pub(super) fn has_seen_later(&self, status: &msg::Status) -> bool {
        advance(status.listen_ms, self.listen_ms as u32) > 0
    }

    /// Its present mean current without sleep, once there is enough to go by.
    pub(crate) fn current_ua(&self) -> Option<f64> {
        (self.recent_s >= ENOUGH_S).then(|| 1000.0 * self.recent_mc / self.recent_s)
    }

    /// The share of the battery that is left, if it was full at power-up.
    pub(crate) fn left(&self, capacity_mah: f64, sleep_ua: f64) -> f64 {
        let slept_mc = self.last.since(self.first.unwrap_or(self.last)).as_seconds() * sleep_ua / 1000.0;
        (1.0 - (self.charge_mc as f64 + slept_mc) / (capacity_mah * MC_PER_MAH)).max(0.0)
    }

    pub(crate) fn life_days(&self, capacity_mah: f64, sleep_ua: f64) -> Option<f64> {
        let hours = self.left(capacity_mah, sleep_ua) * capacity_mah * 1000.0
            / (self.current_ua()? + sleep_ua).max(0.01);
        Some(hours / 24.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn life_follows_the_steady_current_and_not_the_cost_of_joining() {
        let mut battery = Battery::default();
        for report in 0..20 {
            // 900 mC to join, then 45 µA.
            let status = msg::Status { charge_mc: 900 + 27 * report, ..Default::default() };
            battery.update(&status, crate::testing::second(u64::from(report) * 600));
        }
        assert!((battery.current_ua().unwrap() - 45.0).abs() < 0.01);
        // 2400 mAh at 50 µA last 2000 days.
        assert!((battery.life_days(2400.0, 5.0).unwrap() - 2000.0).abs() < 1.0);
    }
}
