//! Spreads out a backlog. A broker acknowledges at once, and then drops what a subscriber's queue cannot hold.

use std::time::{Duration, Instant};

/// What may leave without a pause: half of the queue that Mosquitto keeps for a subscriber by default.
const BURST: f64 = 500.0;
/// How long to wait when nothing may leave.
pub(super) const PAUSE: Duration = Duration::from_millis(50);

/// Lets a backlog shrink at a set rate. New readings raise the rate by as much as they come, so however fast a network
/// is, the backlog ends.
pub(super) struct Pace {
    per_second: f64,
    /// How many readings must still wait.
    held: f64,
    updated: Instant,
}

impl Pace {
    pub(super) fn new(per_second: u32, now: Instant) -> Self {
        Self { per_second: per_second.into(), held: 0.0, updated: now }
    }

    /// How many of the `waiting` readings may leave now.
    pub(super) fn allowance(&mut self, waiting: u64, now: Instant) -> usize {
        let elapsed = now.duration_since(std::mem::replace(&mut self.updated, now));
        let waiting = waiting as f64;
        self.held =
            (self.held - self.per_second * elapsed.as_secs_f64()).clamp((waiting - BURST).max(0.0), waiting);
        (waiting - self.held) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What leaves in each second, at 200 a second, if the broker takes all at once.
    fn sent(mut waiting: u64, arrivals: &[u64]) -> Vec<u64> {
        let start = Instant::now();
        let mut pace = Pace::new(200, start);
        let step = |(second, new): (u64, &u64)| {
            waiting += new;
            let allowed = pace.allowance(waiting, start + Duration::from_secs(second)) as u64;
            waiting -= allowed;
            allowed
        };
        (0..).zip(arrivals).map(step).collect()
    }

    #[test]
    fn a_backlog_leaves_at_the_set_rate_after_one_burst() {
        assert_eq!(sent(1000, &[0; 5]), [500, 200, 200, 100, 0]);
    }

    #[test]
    fn new_readings_are_not_held_to_that_rate() {
        assert_eq!(sent(0, &[450; 3]), [450; 3]);
        assert_eq!(sent(900, &[0, 250, 250, 250]), [500, 450, 450, 250]);
    }

    #[test]
    fn a_quiet_time_earns_no_larger_burst() {
        assert_eq!(sent(0, &[0, 0, 0, 0, 0, 2000, 0]), [0, 0, 0, 0, 0, 500, 200]);
    }
}
