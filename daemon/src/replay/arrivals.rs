//! When readings arrive and whose they are: recovery from a fault, the sustained rate, and fairness.

use std::{collections::BTreeMap, ops::Range};

use control::{Settings, seconds, slots};
use hw_sim::{Network, Truth};
use proto::{Slot, timetable::SECOND};
use serde::Serialize;

/// Lateness is judged in windows of this many periods, so that one straggler is no more than 1% of ten motes' readings.
const WINDOW_PERIODS: Slot = 10;
/// In a shorter one, a fade of a few seconds on one busy link would count as trouble in a network with no fault.
const SHORTEST_WINDOW: Slot = 60 * SECOND;
/// A window is troubled if more than this share of its readings are late. Ordinary fading delays fewer.
const LATE_SHARE: f64 = 0.01;

/// The motes that have power but no path to the sink when the sensors stop, and their readings over the whole run.
#[derive(Serialize)]
pub(super) struct CutOff {
    pub(super) motes: Vec<String>,
    readings_due: u64,
    pub(super) readings_made: u64,
    pub(super) readings_delivered: u64,
}

/// What arrived in the last third of the run.
#[derive(Serialize)]
pub(super) struct LastThird {
    pub(super) delivered_per_s: f64,
    /// The motes that still have power and a path.
    motes: usize,
    /// The fewest readings of any of them, over their mean.
    pub(super) least_share: f64,
    within_two_periods: f64,
}

#[derive(Clone, Copy, Default)]
struct Window {
    readings: u64,
    late: u64,
    last_late: Slot,
}

#[derive(Clone, Copy, Default)]
struct Delivered {
    in_all: u64,
    in_last_third: u64,
}

#[derive(Default)]
pub(super) struct Arrivals {
    period: Slot,
    /// It ends when the sensors stop.
    last_third: Range<Slot>,
    windows: BTreeMap<u64, Window>,
    /// By the simulator's number for the mote. None for readings that are not one mote's.
    delivered: BTreeMap<Option<usize>, Delivered>,
    cut_off: Vec<usize>,
    connected: Vec<usize>,
    late_in_last_third: u64,
}

/// A reading for each whole period of duty, and those of events and commands. A mote whose first sample came sooner
/// than that has one more.
pub(super) fn readings_due(mote: &Truth, settings: &Settings) -> u64 {
    let own = settings.motes.get(&mote.id).and_then(|it| it.period);
    let period = slots(own.unwrap_or(settings.network.period));
    (mote.slots_on_duty.saturating_sub(1) / period + mote.extra_samples).max(mote.samples)
}

impl Arrivals {
    /// For a run whose sensors stop at `length`.
    pub(super) fn new(period: Slot, length: Slot) -> Arrivals {
        // Whole periods, so that it holds each mote's readings equally often.
        let third = (length / 3 / period * period).max(period).min(length);
        Arrivals { period, last_third: length - third..length, ..Arrivals::default() }
    }

    fn window(&self) -> Slot {
        (WINDOW_PERIODS * self.period).max(SHORTEST_WINDOW)
    }

    pub(super) fn count(&mut self, mote: Option<usize>, samples: u64, latency: Slot, now: Slot) {
        // Stragglers would make up most of a window after the sensors stop, so the last whole one takes the rest.
        let last = (self.last_third.end / self.window()).saturating_sub(1);
        let window = self.windows.entry(last.min(now / self.window())).or_default();
        window.readings += samples;
        if latency > 2 * self.period {
            (window.late, window.last_late) = (window.late + samples, now);
            self.late_in_last_third += if self.last_third.contains(&now) { samples } else { 0 };
        }
        let delivered = self.delivered.entry(mote).or_default();
        delivered.in_all += samples;
        delivered.in_last_third += if self.last_third.contains(&now) { samples } else { 0 };
    }

    pub(super) fn note_paths(&mut self, network: &Network) {
        self.cut_off = network.cut_off();
        let is_mote = |truth: &Truth| network.motes().any(|mote| mote.id == truth.id);
        let living = network.truth().enumerate().filter(|(_, truth)| truth.has_power && is_mote(truth));
        self.connected = living.map(|(node, _)| node).filter(|node| !self.cut_off.contains(node)).collect();
    }

    /// From `event` to the last late reading of the last troubled window, or to the end of the last window with no
    /// reading at all. None unless a window's length of the run is left after that.
    pub(super) fn recovery(&self, event: Slot) -> Option<Slot> {
        let (window, length) = (self.window(), self.last_third.end);
        let is_troubled = |it: &&Window| it.late as f64 > LATE_SHARE * it.readings as f64;
        let last_late = self.windows.values().rfind(is_troubled).map_or(0, |it| it.last_late);
        let last_silent = (0..length / window).rfind(|number| !self.windows.contains_key(number));
        let calm_from = last_late.max(last_silent.map_or(0, |number| (number + 1) * window)).max(event);
        (calm_from + window <= length).then_some(calm_from - event)
    }

    fn of(&self, mote: usize) -> Delivered {
        self.delivered.get(&Some(mote)).copied().unwrap_or_default()
    }

    pub(super) fn last_third(&self) -> LastThird {
        let total: u64 = self.delivered.values().map(|it| it.in_last_third).sum();
        let counts = || self.connected.iter().map(|mote| self.of(*mote).in_last_third as f64);
        let mean = counts().sum::<f64>() / self.connected.len() as f64;
        let has_summaries = self.delivered.contains_key(&None);
        LastThird {
            delivered_per_s: total as f64 / seconds(self.last_third.end - self.last_third.start),
            motes: self.connected.len(),
            within_two_periods: 1.0 - self.late_in_last_third as f64 / total as f64,
            least_share: if has_summaries { f64::NAN } else { counts().fold(f64::NAN, f64::min) / mean },
        }
    }

    pub(super) fn cut_off(&self, network: &Network, settings: &Settings) -> CutOff {
        let motes = || self.cut_off.iter().filter_map(|node| network.truth().nth(*node));
        CutOff {
            motes: motes().map(|mote| mote.id.clone()).collect(),
            readings_due: motes().map(|mote| readings_due(mote, settings)).sum(),
            readings_made: motes().map(|mote| mote.samples).sum(),
            readings_delivered: self.cut_off.iter().map(|node| self.of(*node).in_all).sum(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 50 motes send each second for 300 s. `latency_s` is asked for each second and mote; None loses the reading.
    fn run(latency_s: impl Fn(u64, usize) -> Option<u64>) -> Arrivals {
        let mut arrivals = Arrivals { connected: (0..50).collect(), ..Arrivals::new(SECOND, 300 * SECOND) };
        for (second, mote) in (0..300).flat_map(|second| (0..50).map(move |mote| (second, mote))) {
            if let Some(latency_s) = latency_s(second, mote) {
                arrivals.count(Some(mote), 1, latency_s * SECOND, second * SECOND);
            }
        }
        arrivals
    }

    #[test]
    fn recovery_ends_with_the_backlog_and_ignores_a_straggler() {
        let is_late = |second, mote| (100..=143).contains(&second) || (second, mote) == (250, 7);
        let arrivals = run(|second, mote| Some(if is_late(second, mote) { 3 } else { 2 }));
        assert_eq!(arrivals.recovery(100 * SECOND), Some(43 * SECOND));
        assert_eq!(arrivals.recovery(200 * SECOND), Some(0));
    }

    #[test]
    fn a_network_that_stays_late_or_silent_has_not_recovered() {
        assert_eq!(run(|_, mote| Some(if mote == 7 { 3 } else { 0 })).recovery(100 * SECOND), None);
        assert_eq!(run(|second, _| (second < 100).then_some(0)).recovery(100 * SECOND), None);
    }

    #[test]
    fn the_last_third_shows_a_starved_mote() {
        let third = run(|second, mote| (mote != 7 || second < 225).then_some(0)).last_third();
        assert_eq!((third.delivered_per_s, third.least_share), (49.25, 25.0 / 98.5));
        let third = run(|_, mote| Some(if mote < 25 { 3 } else { 2 })).last_third();
        assert_eq!(third.within_two_periods, 0.5);
    }

    #[test]
    fn readings_are_due_whether_or_not_a_mote_takes_them() {
        let mut mote = Truth::default();
        mote.slots_on_duty = 95 * SECOND;
        let mut settings = Settings::default();
        assert_eq!(readings_due(&mote, &settings), 3);
        settings.motes.entry(mote.id.clone()).or_default().period = Some(std::time::Duration::from_secs(10));
        assert_eq!(readings_due(&mote, &settings), 9);
        mote.samples = 10;
        assert_eq!(readings_due(&mote, &settings), 10);
        mote.extra_samples = 4;
        assert_eq!(readings_due(&mote, &settings), 13);
    }
}
