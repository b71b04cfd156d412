//! How a replay went over time, sampled at even steps.

use control::seconds;
use hw_sim::{Network, Parts, Uses};
use proto::Slot;

use super::rig::Rig;
use crate::svg::{self, Panel, Series};

/// A dead link has an SINR far under this, which would flatten the rest of the plot.
const LOWEST_SHOWN_DB: f64 = -5.0;

#[derive(Clone, Copy, Debug, Default)]
struct Point {
    hours: f64,
    members: f64,
    planned: f64,
    /// Made, and neither delivered nor known to be lost.
    under_way: f64,
    lost: f64,
    slowest_s: f64,
    current_ua: f64,
    lowest_predicted_db: f64,
    lowest_true_db: f64,
    frame_slots: f64,
    plans: f64,
}

#[derive(Debug, Default)]
pub(super) struct Timeline {
    points: Vec<Point>,
    /// The motes' charge and time alive at the last point.
    totals: (f64, u64),
    /// The same half way through the run.
    first_half: (f64, u64),
    /// Each mote's charge and time alive, half way and at the last point.
    each: [Vec<(f64, u64)>; 2],
    /// Their charge by its use, half way and at the last point.
    uses_uc: [Uses; 2],
    /// The same for their whole chips, if those are known.
    chips_uc: [Option<Parts>; 2],
    /// Predicted less true SINR, for every cell at every point.
    pub(super) errors_db: Vec<f32>,
    /// The longest latency of a reading that has arrived since the scenario first did something.
    pub(super) slowest_after_event_s: Option<f64>,
    /// When the scenario first did something.
    pub(super) first_event: Option<Slot>,
    /// The last plan among the events.
    epoch: u32,
    /// What the scenario did and which plans came into force, and when in seconds.
    pub(super) events: Vec<(f64, String)>,
}

fn totals(network: &Network) -> (f64, u64) {
    network.battery_motes().fold((0.0, 0), |sum, mote| (sum.0 + mote.charge_uc, sum.1 + mote.slots_alive))
}

fn each(network: &Network) -> Vec<(f64, u64)> {
    network.battery_motes().map(|mote| (mote.charge_uc, mote.slots_alive)).collect()
}

fn uses_uc(network: &Network) -> Uses {
    network.battery_motes().fold(Uses::default(), |all, mote| all.plus(1.0, &mote.uses_uc))
}

impl Timeline {
    pub(super) fn note_first_half(&mut self, network: &Network) {
        (self.first_half, self.uses_uc[0], self.each[0]) = (totals(network), uses_uc(network), each(network));
        self.chips_uc[0] = network.chip_charge_uc();
    }

    /// The mean from half way to the last point.
    pub(super) fn steady_current_ua(&self) -> f64 {
        (self.totals.0 - self.first_half.0) / seconds(self.totals.1.saturating_sub(self.first_half.1))
    }

    /// The same of the mote that has drawn most.
    pub(super) fn worst_steady_current_ua(&self) -> f64 {
        let before = self.each[0].iter().copied().chain(std::iter::repeat((0.0, 0)));
        let currents = self.each[1]
            .iter()
            .zip(before)
            .map(|(now, before)| (now.0 - before.0) / seconds(now.1.saturating_sub(before.1)));
        currents.fold(f64::NAN, f64::max)
    }

    /// The mean by its use.
    pub(super) fn steady_uses_ua(&self) -> Uses {
        let alive_s = seconds(self.totals.1.saturating_sub(self.first_half.1));
        Uses::default().plus(1.0 / alive_s, &self.uses_uc[1].plus(-1.0, &self.uses_uc[0]))
    }

    /// The same for a whole chip.
    pub(super) fn steady_chip_ua(&self) -> Option<Parts> {
        let alive_s = seconds(self.totals.1.saturating_sub(self.first_half.1));
        Some(self.chips_uc[1]?.current_since(&self.chips_uc[0]?, alive_s))
    }

    pub(super) fn sample(&mut self, rig: &mut Rig) {
        let events = rig.network.take_events();
        self.first_event = self.first_event.or(events.first().map(|(slot, _)| *slot));
        if self.first_event.is_some() {
            self.slowest_after_event_s =
                Some(seconds(rig.judge.slowest).max(self.slowest_after_event_s.unwrap_or(0.0)));
        }
        self.events.extend(events.into_iter().map(|(slot, what)| (seconds(slot), what)));
        let Some(daemon) = &rig.daemon else { return };
        let (status, network) = (daemon.controller.status(), &rig.network);
        for change in status.changes.iter().filter(|change| change.epoch > self.epoch) {
            let what = format!(
                "plan {} changes {} nodes, because {}",
                change.epoch, change.motes_changed, change.cause
            );
            self.events.push(((seconds(network.now()) - change.age_s).round(), what));
        }
        self.epoch = status.plan_epoch;
        self.events.sort_by(|a, b| a.0.total_cmp(&b.0));
        let sinrs_db = rig.judge.sinrs_db(&daemon.controller.plan(), network);
        self.errors_db.extend(sinrs_db.iter().map(|(predicted, real)| (predicted - real) as f32));
        let (totals, losses) = (totals(network), rig.judge.ledger.losses(network, rig.judge.delivered));
        let (charge_uc, alive) = std::mem::replace(&mut self.totals, totals);
        (self.uses_uc[1], self.chips_uc[1]) = (uses_uc(network), network.chip_charge_uc());
        self.each[1] = each(network);
        let lowest = |sinrs: &mut dyn Iterator<Item = f64>| {
            sinrs.min_by(f64::total_cmp).map_or(f64::NAN, |db| db.max(LOWEST_SHOWN_DB))
        };
        self.points.push(Point {
            hours: seconds(network.now()) / 3600.0,
            members: network.motes().filter(|mote| mote.is_member).count() as f64,
            planned: status.motes.iter().filter(|mote| mote.hops.is_some()).count() as f64,
            under_way: losses.held as f64,
            lost: (losses.dropped + losses.died) as f64,
            slowest_s: Some(std::mem::take(&mut rig.judge.slowest))
                .filter(|slots| *slots > 0)
                .map_or(f64::NAN, seconds),
            current_ua: (totals.0 - charge_uc) / seconds(totals.1.saturating_sub(alive)),
            lowest_predicted_db: lowest(&mut sinrs_db.iter().map(|pair| pair.0)),
            lowest_true_db: lowest(&mut sinrs_db.iter().map(|pair| pair.1)),
            frame_slots: status.frame_slots.into(),
            plans: status.counters.plans_applied as f64,
        });
    }

    pub(super) fn svg(&self, title: &str) -> String {
        let series = |label: &str, value: fn(&Point) -> f64| Series {
            label: label.into(),
            points: self.points.iter().map(|point| (point.hours, value(point))).collect(),
        };
        let panel = |title: &str, unit: &str, series| Panel {
            title: title.into(),
            x_label: "hours".into(),
            y_label: unit.into(),
            from_zero: true,
            series,
        };
        // Scanning draws hundreds of times the steady current, which would flatten all the rest.
        let current =
            series(
                "mean of motes",
                |point| if point.current_ua <= 250.0 { point.current_ua } else { f64::NAN },
            );
        let panels = [
            panel(
                "Motes",
                "motes",
                vec![series("joined", |it| it.members), series("with cells", |it| it.planned)],
            ),
            panel(
                "Readings",
                "readings",
                vec![series("under way", |it| it.under_way), series("lost so far", |it| it.lost)],
            ),
            panel("Latency", "s", vec![series("slowest reading", |it| it.slowest_s)]),
            panel("Radio current, where under 250 µA", "µA", vec![current]),
            panel(
                "Lowest SINR of any cell, down to -5 dB",
                "dB",
                vec![
                    series("predicted", |it| it.lowest_predicted_db),
                    series("true", |it| it.lowest_true_db),
                ],
            ),
            panel(
                "Plans",
                "count",
                vec![
                    series("slots in the slotframe", |it| it.frame_slots),
                    series("plans applied", |it| it.plans),
                ],
            ),
        ];
        svg::plot(title, &panels)
    }
}
