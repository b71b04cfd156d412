//! How soon what is urgent arrives: a door's events, and fresh readings while a backlog drains.

use std::collections::BTreeMap;

use control::seconds;
use hw_sim::{Network, Occasion, Sample};
use proto::{
    Slot,
    timetable::{GROUP, SECOND},
};
use serde::Serialize;

use super::spread::{Spread, ratio};

/// An event is in time if it takes no longer than this for each hop.
const EVENT_HOP: Slot = 3 * SECOND;
/// A silence counts as an outage from this long, and this many periods.
const SHORTEST_OUTAGE: Slot = 300 * SECOND;
const OUTAGE_PERIODS: Slot = 10;
/// Fresh readings are grouped by when they were taken, in steps of this.
const STEP: Slot = 10 * SECOND;

/// The events that motes took, from the move of the door to the disk.
#[derive(Serialize)]
pub(super) struct EventFigures {
    pub(super) made: u64,
    pub(super) delivered: u64,
    /// Of all that were made.
    pub(super) within_3_s_a_hop: f64,
    pub(super) latency_s: Spread,
    latency_per_hop_s: Spread,
}

#[derive(Default)]
pub(super) struct Events {
    made: u64,
    /// Those that have arrived, by their latency and their hops.
    arrived: BTreeMap<(Slot, u64), u64>,
}

impl Events {
    pub(super) fn note(&mut self, sample: &Sample) {
        self.made += u64::from(sample.occasion == Occasion::Event);
    }

    /// A mote that has no whole route when its event arrives is given the time of one hop.
    pub(super) fn count(&mut self, sample: &Sample, network: &Network) {
        if sample.occasion == Occasion::Event {
            let hops = network.hops(sample.node).unwrap_or(1) as u64;
            *self.arrived.entry((network.now() - sample.at, hops)).or_default() += 1;
        }
    }

    pub(super) fn figures(&self) -> EventFigures {
        let arrived = || self.arrived.iter().map(|(&(latency, hops), &count)| (latency, hops, count));
        let in_time = arrived().filter(|(latency, hops, _)| *latency <= hops * EVENT_HOP);
        let mut per_hop: Vec<_> =
            arrived().map(|(latency, hops, count)| (seconds(latency) / hops as f64, count)).collect();
        per_hop.sort_by(|a, b| a.0.total_cmp(&b.0));
        EventFigures {
            made: self.made,
            delivered: self.arrived.values().sum(),
            within_3_s_a_hop: ratio(in_time.map(|(.., count)| count).sum(), self.made),
            latency_s: Spread::of(arrived().map(|(latency, _, count)| (seconds(latency), count))),
            latency_per_hop_s: Spread::of(per_hop.into_iter()),
        }
    }
}

/// How the backlog of the longest outage went.
#[derive(Serialize)]
pub(super) struct BacklogFigures {
    pub(super) outage_s: f64,
    pub(super) readings: u64,
    pub(super) drained_s: f64,
    pub(super) times_as_fast: f64,
    /// Of the readings that were taken while it drained.
    pub(super) fresh_latency_s: Spread,
}

/// The longest time in which no reading arrived, and what followed it.
#[derive(Default)]
pub(super) struct Backlog {
    last_arrival: Option<Slot>,
    outage: std::ops::Range<Slot>,
    /// The readings that were taken before its end and arrived after, and when the last of them did.
    readings: u64,
    drained: Slot,
    /// Later readings, by the step in which they were taken and by their latency in groups of slots.
    fresh: BTreeMap<(u64, u64), u64>,
}

impl Backlog {
    pub(super) fn count(&mut self, taken: Slot, samples: u64, now: Slot) {
        let last = self.last_arrival.replace(now).unwrap_or(now);
        if now - last > self.length() {
            *self = Backlog { last_arrival: Some(now), outage: last..now, ..Backlog::default() };
        }
        if taken < self.outage.end {
            (self.readings, self.drained) = (self.readings + samples, now);
        } else if taken < self.outage.end + self.length() {
            *self.fresh.entry((taken / STEP, (now - taken).div_ceil(GROUP))).or_default() += samples;
        }
    }

    fn length(&self) -> Slot {
        self.outage.end - self.outage.start
    }

    /// None if there was no outage. It has not drained if the oldest sample that `can_come` is part of it.
    pub(super) fn figures(&self, period: Slot, can_come: Option<Slot>) -> Option<BacklogFigures> {
        if self.length() < SHORTEST_OUTAGE.max(OUTAGE_PERIODS * period) {
            return None;
        }
        let has_drained = can_come.is_none_or(|taken| taken >= self.outage.end);
        let until = if has_drained { self.drained.max(self.outage.end) } else { Slot::MAX };
        let drained_s = if has_drained { seconds(until - self.outage.end) } else { f64::NAN };
        let mut fresh = BTreeMap::<u64, u64>::new();
        for ((_, groups), count) in self.fresh.range(..=(until / STEP, u64::MAX)) {
            *fresh.entry(*groups).or_default() += count;
        }
        Some(BacklogFigures {
            outage_s: seconds(self.length()),
            readings: self.readings,
            drained_s,
            times_as_fast: seconds(self.length()) / drained_s,
            fresh_latency_s: Spread::of(
                fresh.iter().map(|(groups, count)| (seconds(groups * GROUP), *count)),
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_has_three_seconds_for_each_hop_and_one_that_is_lost_is_late() {
        let arrived = [((300, 1), 1), ((301, 1), 1), ((900, 3), 1)].into();
        let figures = Events { made: 4, arrived }.figures();
        assert_eq!((figures.delivered, figures.within_3_s_a_hop), (3, 0.5));
        assert_eq!((figures.latency_s.max, figures.latency_per_hop_s.max), (9.0, 3.01));
    }

    #[test]
    fn a_fresh_reading_counts_by_when_it_was_taken_however_late_it_comes() {
        let mut backlog = Backlog::default();
        for (taken_s, now_s) in [(0, 0), (10, 1000), (1010, 1011), (990, 1050), (1020, 1100), (1200, 1900)] {
            backlog.count(taken_s * SECOND, 1, now_s * SECOND);
        }
        let figures = backlog.figures(SECOND, Some(1500 * SECOND)).unwrap();
        assert_eq!((figures.readings, figures.times_as_fast, figures.fresh_latency_s.max), (2, 20.0, 80.0));
        assert!(backlog.figures(SECOND, Some(500 * SECOND)).unwrap().times_as_fast.is_nan());
        assert!(backlog.figures(101 * SECOND, None).is_none());
    }
}
