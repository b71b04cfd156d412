//! Keeps a drifting crystal in step with the network, and learns its drift so that it needs few corrections.

use crate::time::{Duration, Instant};

/// Drift is averaged over at most this long. Longer would lag the temperature, and shorter would let each hop
/// amplify the corrections of the hop before.
const MEMORY: Duration = Duration::secs(300);
/// Two crystals 80 ppm apart use a third of the listening window in this time.
const FIRST_INTERVAL: Duration = Duration::secs(4);
/// An error of 10 ppm in the learnt drift uses about half of the guard time in this long. A round of a minute fits in.
const LONGEST_INTERVAL: Duration = Duration::secs(64);
/// Over this long the timers' errors cancel in the corrections, and what the learnt drift lacks remains.
const TREND_MEMORY: Duration = Duration::secs(120);
/// That trend may use one of this many shares of the tolerance, since it adds up from hop to hop.
const TREND_SHARES: u64 = 2;
/// A clock that needs corrections more often than this counts as unsteady.
const UNSTEADY_INTERVAL: Duration = Duration::secs(16);
/// Far more than two sound crystals differ by, so it only bounds what wrong corrections can do.
const MAX_DRIFT_PPB: i64 = 200_000;

#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// When it first heard the network.
    found: Instant,
    synced: Instant,
    drift_ppb: i64,
    /// What recent corrections come to.
    trend_ppb: i64,
    /// How long it stays within its tolerance, while the temperature moves faster than the drift is learnt.
    coasts: Option<Duration>,
    /// A correction that firmware has yet to apply, in millionths of a nanosecond.
    owed: i64,
}

/// Units of [`Clock::owed`] in a microsecond.
const PER_US: i64 = 1_000_000_000;

impl Clock {
    /// A clock that has just heard the network, `late_us` after its own slot began.
    pub(crate) fn found(now: Instant, late_us: i16) -> Clock {
        Clock { found: now, synced: now, owed: i64::from(late_us) * PER_US, ..Clock::default() }
    }

    /// The network turned out to be `late_us` behind this clock.
    pub(crate) fn correct(&mut self, now: Instant, late_us: i32) {
        // The recursive form of: all corrections so far, over all the time so far.
        let age_us = now.since(self.found).clamp(FIRST_INTERVAL, MEMORY).as_micros() as i64;
        let correction = i64::from(late_us) * PER_US;
        self.drift_ppb = (self.drift_ppb + correction / age_us).clamp(-MAX_DRIFT_PPB, MAX_DRIFT_PPB);
        self.owed += correction;
        self.synced = now;
    }

    /// The same, and it asks for the next correction before it would be `tolerance_us` off.
    ///
    /// Learning the drift faster would do for one mote. But its children would take its corrections for their own
    /// drift, and each hop would amplify them.
    pub(crate) fn follow(&mut self, now: Instant, late_us: i32, tolerance_us: u32) {
        let coasted = now.since(self.synced);
        let [memory_ms, coasted_ms] = [TREND_MEMORY, coasted].map(|time| time.as_micros() as i64 / 1000);
        self.trend_ppb =
            (self.trend_ppb * memory_ms + i64::from(late_us) * 1_000_000) / (memory_ms + coasted_ms);
        let trend_ms =
            u64::from(tolerance_us) * 1_000_000 / TREND_SHARES / self.trend_ppb.unsigned_abs().max(1);
        let mut coasts = Duration::millis(trend_ms);
        if late_us.unsigned_abs() > tolerance_us {
            coasts = coasts.min(coasted * tolerance_us.into() / late_us.unsigned_abs().into());
        }
        // An interval that swings makes waves, which grow on their way down the tree.
        let longest = self.coasts.map_or(LONGEST_INTERVAL, |before| before + coasted / 2);
        self.coasts = Some(coasts.min(longest).max(FIRST_INTERVAL)).filter(|it| *it < LONGEST_INTERVAL);
        self.correct(now, late_us);
    }

    /// Whether it or a clock above it moves so fast that narrow windows would miss frames.
    pub(crate) fn is_unsteady(&self) -> bool {
        self.coasts.is_some_and(|coasts| coasts < UNSTEADY_INTERVAL)
    }

    /// It can coast about as long as it has been learning.
    fn interval(&self) -> Duration {
        let longest = self.coasts.unwrap_or(LONGEST_INTERVAL);
        self.synced.since(self.found).min(longest).clamp(FIRST_INTERVAL, LONGEST_INTERVAL)
    }

    /// From when a beacon is worth listening for.
    pub(crate) fn wants_sync(&self) -> Instant {
        self.synced + self.interval() / 4
    }

    /// From when it must do more than wait for its parent's beacon.
    pub(crate) fn needs_sync(&self) -> Instant {
        self.synced + self.interval()
    }

    /// From when it tries every way: any beacon, and frames just for their acknowledgements.
    pub(crate) fn overdue_from(&self) -> Instant {
        self.needs_sync() + self.interval() / 4
    }

    /// The shift for a sleep of this length.
    pub(crate) fn shift_us(&mut self, sleep: Duration) -> i32 {
        self.owed += self.drift_ppb * sleep.as_micros() as i64;
        self.pay_us()
    }

    /// The shift that undoes the one for this much of a sleep.
    pub(crate) fn take_back_us(&mut self, sleep: Duration) -> i32 {
        self.owed -= self.drift_ppb * sleep.as_micros() as i64;
        self.pay_us()
    }

    fn pay_us(&mut self) -> i32 {
        let shift = self.owed / PER_US;
        self.owed -= shift * PER_US;
        shift as i32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn second(number: u64) -> Instant {
        Instant::ZERO + Duration::secs(number)
    }

    #[test]
    fn the_lateness_of_the_first_beacon_is_made_up_once() {
        let mut clock = Clock::found(second(10), -700);
        assert_eq!([(); 2].map(|()| clock.shift_us(Duration::SLOT)), [-700, 0]);
    }

    #[test]
    fn a_correction_teaches_the_drift_and_no_fraction_of_it_is_lost() {
        let mut clock = Clock::found(second(0), 0);
        // 400 µs in 10 s are 40 ppm, which is 0.4 µs in a slot.
        clock.correct(second(10), 400);
        assert_eq!(clock.shift_us(Duration::ZERO), 400);
        assert_eq!((0..1000).map(|_| clock.shift_us(Duration::SLOT)).sum::<i32>(), 400);
    }

    #[test]
    fn a_crystal_80_ppm_off_stays_within_the_listening_window_on_the_fewest_corrections() {
        for ppm in [-80, 80] {
            let (mut clock, mut now, mut late_us) = (Clock::found(second(0), 0), second(0), 0);
            while now < second(3600) {
                let sleep = clock.overdue_from().since(now);
                late_us += (sleep.as_micros() as i64 * ppm / 1_000_000) as i32 - clock.shift_us(sleep);
                now += sleep;
                let allowed_us = if now < second(1800) { 1100 } else { 10 };
                assert!(late_us.abs() < allowed_us, "{late_us} µs late in {now:?} at {ppm} ppm");
                clock.correct(now, late_us);
            }
        }
    }

    #[test]
    fn it_coasts_as_long_as_it_has_learnt_but_from_four_seconds_to_about_a_minute() {
        for (learnt, coasts) in [(0, 4), (20, 20), (500, 64)] {
            let mut clock = Clock::found(second(0), 0);
            clock.correct(second(learnt), 0);
            assert_eq!(clock.needs_sync(), second(learnt + coasts));
        }
    }

    #[test]
    fn a_drift_that_keeps_changing_brings_corrections_closer_until_it_is_learnt() {
        let (mut clock, mut now, mut late_us) = (Clock::found(second(0), 0), second(600), 0.0);
        clock.correct(now, 0);
        let mut was_unsteady = false;
        while now < second(4000) {
            let sleep = clock.needs_sync().since(now);
            // From 25 °C to -20 °C in ten minutes.
            let degrees = 45.0 * ((now + sleep / 2).since(second(600)).as_slots() as f64 / 60_000.0).min(1.0);
            late_us +=
                0.035e-6 * degrees * degrees * sleep.as_micros() as f64 - f64::from(clock.shift_us(sleep));
            now += sleep;
            assert!(late_us.abs() < 400.0, "{late_us} µs late in {now:?}");
            clock.follow(now, late_us as i32, 140);
            was_unsteady |= clock.is_unsteady();
        }
        assert!(was_unsteady && clock.needs_sync() == now + LONGEST_INTERVAL);
    }

    #[test]
    fn wild_corrections_teach_no_more_than_200_ppm() {
        let mut clock = Clock::found(second(0), 0);
        (0..100).for_each(|_| clock.correct(second(1), i16::MAX.into()));
        clock.shift_us(Duration::ZERO);
        assert_eq!(clock.shift_us(Duration::secs(1)), 200);
    }
}
