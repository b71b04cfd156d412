//! The figures of a replay. docs/replay.md says how each is measured.

mod text;

use control::{Status, VOLTS, seconds, slots};
use proto::{Slot, timetable::GROUP};
use serde::Serialize;

use super::{
    Policy,
    arrivals::{CutOff, LastThird, readings_due},
    caller::CommandFigures,
    neighbour,
    promptness::{BacklogFigures, EventFigures},
    rig::Rig,
    sharing::{Sharing, Skew},
    spread::{Spread, ratio},
    timeline::Timeline,
};

/// A figure that there is nothing to measure for is NaN, which JSON shows as null.
#[derive(Serialize)]
pub(crate) struct Report {
    policy: Policy,
    hours: f64,
    period_s: f64,
    pub(super) period_fits: bool,
    noise: Noise,
    pub(super) motes: usize,
    pub(super) motes_joined: usize,
    /// Those that took no reading, and so do not show in the delivery.
    idle_motes: Vec<String>,
    pub(super) join_s: Spread,
    rejoins: Rejoins,
    pub(super) readings_due: u64,
    pub(super) readings_made: u64,
    pub(super) readings_delivered: u64,
    pub(super) delivery: f64,
    /// Not delivered: their mote has no power, has erased them, or should still have them.
    pub(super) readings_died: u64,
    pub(super) readings_dropped: u64,
    pub(super) readings_held: u64,
    /// Delivered: from a mote's flash, with no `values` though its mote has fields, and unlike any sample.
    readings_resent: u64,
    readings_undescribed: u64,
    readings_wrong: u64,
    /// Readings that came again, and were not stored.
    readings_duplicated: u64,
    time_error_s: f64,
    pub(super) cut_off: CutOff,
    pub(super) last_third: LastThird,
    pub(super) latency_s: Spread,
    pub(super) within_two_periods: f64,
    slowest_after_event_s: Option<f64>,
    pub(super) recovered_after_s: Option<f64>,
    pub(super) mean_current_ua: f64,
    pub(super) steady_current_ua: f64,
    pub(super) steady_current_by_use_ua: hw_sim::Uses,
    pub(super) worst_steady_current_ua: f64,
    pub(super) steady_chip_current_ua: Option<f64>,
    steady_chip_current_by_part_ua: Option<hw_sim::Parts>,
    pub(super) worst_current_ua: f64,
    energy_per_reading_mj: f64,
    pub(super) plans_applied: u64,
    pub(super) frame_slots: u32,
    /// Frames sent in cells that their receiver acknowledged.
    pub(super) cell_delivery: f64,
    pub(super) frames_in_others_cells: u64,
    pub(super) sharing: Sharing,
    pub(super) skew_us: Skew,
    pub(super) sensor_events: EventFigures,
    pub(super) commands: CommandFigures,
    pub(super) backlog: Option<BacklogFigures>,
    control: Control,
    pub(super) sinr: Sinr,
    neighbour: Option<neighbour::Figures>,
    events: Vec<Event>,
    #[serde(skip)]
    timeline: Timeline,
}

/// The mean noise floor, the one that the file's PDR fits, and the ones that the gateway is told and ends up with.
#[derive(Serialize)]
struct Noise {
    true_dbm: f64,
    fitted_dbm: Option<f64>,
    told_dbm: f64,
    learnt_dbm: f64,
}

/// How often motes became members again, when the last did, and how many former members with power are none at the end.
#[derive(Serialize)]
struct Rejoins {
    count: u64,
    last_at_s: f64,
    absent: usize,
}

impl Rejoins {
    fn of(network: &hw_sim::Network) -> Rejoins {
        Rejoins {
            count: network.motes().map(|mote| mote.rejoins.0).sum(),
            last_at_s: seconds(network.motes().map(|mote| mote.rejoins.1).max().unwrap_or(0)),
            absent: network
                .motes()
                .filter(|it| it.has_power && it.join_slots.is_some() && !it.is_member)
                .count(),
        }
    }
}

/// All that happens outside the plan's cells: scanning, beacons, surveys and mail.
#[derive(Serialize)]
struct Control {
    charge_share: f64,
    airtime_share: f64,
    commands: u64,
    surveys: u64,
    serial_bytes_per_s: f64,
}

/// Predicted against true mean SINR.
#[derive(Serialize)]
pub(super) struct Sinr {
    pub(super) within_3_db: f64,
    mean_error_db: f64,
    absolute_error_db: Spread,
}

#[derive(Serialize)]
struct Event {
    at_s: f64,
    what: String,
}

impl Report {
    pub(super) fn new(rig: &Rig, timeline: Timeline, length: Slot) -> Report {
        let (network, judge) = (&rig.network, &rig.judge);
        let status = rig.daemon.as_ref().map_or_else(Status::default, |daemon| daemon.controller.status());
        let readings_made = network.motes().map(|mote| mote.samples).sum();
        let charge_uc: f64 = network.battery_motes().map(|mote| mote.charge_uc).sum();
        let currents = network
            .battery_motes()
            .filter(|mote| mote.slots_alive > 0)
            .map(|mote| mote.charge_uc / seconds(mote.slots_alive));
        let period = slots(rig.settings.network.period);
        let two_periods = 2 * period / GROUP;
        let errors_db = &timeline.errors_db;
        let losses = judge.ledger.losses(network, judge.delivered);
        let oldest_owed = judge.ledger.can_come(network, &network.cut_off()).map(|sample| sample.at).min();
        Report {
            policy: rig.policy,
            hours: (seconds(length) / 3.6).round() / 1000.0,
            period_s: status.period_s,
            period_fits: status.period_fits,
            noise: Noise {
                true_dbm: (network.noise_dbm() * 100.0).round() / 100.0,
                fitted_dbm: network.fitted_noise_dbm(),
                told_dbm: rig.settings.network.noise_dbm,
                learnt_dbm: (status.noise_floor_dbm * 10.0).round() / 10.0,
            },
            motes: network.motes().count(),
            motes_joined: network.motes().filter(|mote| mote.join_slots.is_some()).count(),
            join_s: Spread::of_each(
                network.motes().filter_map(|mote| mote.join_slots).map(seconds).collect(),
            ),
            rejoins: Rejoins::of(network),
            idle_motes: network
                .motes()
                .filter(|mote| mote.samples == 0)
                .map(|mote| mote.id.clone())
                .collect(),
            readings_due: network.motes().map(|mote| readings_due(mote, &rig.settings)).sum(),
            readings_made,
            readings_delivered: judge.delivered,
            delivery: ratio(judge.delivered, readings_made),
            readings_died: losses.died,
            readings_dropped: losses.dropped,
            readings_held: losses.held,
            readings_resent: judge.resent,
            readings_undescribed: judge.ledger.undescribed.values().sum(),
            readings_wrong: judge.ledger.wrong,
            readings_duplicated: judge.duplicates,
            time_error_s: seconds(judge.ledger.time_error),
            cut_off: judge.arrivals.cut_off(network, &rig.settings),
            last_third: judge.arrivals.last_third(),
            latency_s: Spread::of(
                judge.latencies.iter().map(|(groups, count)| (seconds(groups * GROUP), *count)),
            ),
            within_two_periods: ratio(
                judge.latencies.range(..=two_periods).map(|(_, count)| count).sum(),
                readings_made,
            ),
            slowest_after_event_s: timeline.slowest_after_event_s,
            recovered_after_s: timeline.first_event.and_then(|at| judge.arrivals.recovery(at)).map(seconds),
            mean_current_ua: charge_uc / seconds(network.battery_motes().map(|mote| mote.slots_alive).sum()),
            steady_current_ua: timeline.steady_current_ua(),
            steady_current_by_use_ua: timeline.steady_uses_ua(),
            worst_steady_current_ua: timeline.worst_steady_current_ua(),
            steady_chip_current_ua: timeline.steady_chip_ua().map(|parts| parts.sum()),
            steady_chip_current_by_part_ua: timeline.steady_chip_ua(),
            worst_current_ua: currents.fold(f64::NAN, f64::max),
            energy_per_reading_mj: charge_uc * VOLTS / 1000.0 / judge.delivered as f64,
            plans_applied: status.counters.plans_applied,
            frame_slots: status.frame_slots,
            cell_delivery: ratio(judge.cell_acks, judge.cell_frames),
            frames_in_others_cells: judge.trespasses,
            sharing: judge.concurrency.sharing(judge.cell_frames),
            skew_us: judge.concurrency.skew(),
            sensor_events: judge.events.figures(),
            commands: rig.caller.figures(network),
            backlog: judge.backlog.figures(period, oldest_owed),
            control: Control {
                charge_share: 1.0
                    - network.battery_motes().map(|mote| mote.cell_charge_uc).sum::<f64>() / charge_uc,
                airtime_share: ratio(judge.control_us, judge.control_us + judge.cell_us),
                commands: status.counters.commands_sent,
                surveys: status.counters.surveys,
                serial_bytes_per_s: judge.serial_bytes as f64 / seconds(network.now()),
            },
            sinr: Sinr {
                within_3_db: ratio(
                    errors_db.iter().filter(|error| error.abs() <= 3.0).count() as u64,
                    errors_db.len() as u64,
                ),
                mean_error_db: errors_db.iter().map(|error| f64::from(*error)).sum::<f64>()
                    / errors_db.len() as f64,
                absolute_error_db: Spread::of_each(
                    errors_db.iter().map(|error| error.abs().into()).collect(),
                ),
            },
            neighbour: rig.neighbour.as_ref().map(|neighbour| neighbour.figures(network)),
            events: timeline
                .events
                .iter()
                .map(|(at_s, what)| Event { at_s: *at_s, what: what.clone() })
                .collect(),
            timeline,
        }
    }

    pub(crate) fn svg(&self, title: &str) -> String {
        self.timeline.svg(title)
    }
}
