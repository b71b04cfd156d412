//! The report as a person reads it.

use std::fmt;

use super::Report;

impl Report {
    /// What the user should know before trusting the figures.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.period_fits {
            let (period, slots) = (self.period_s, self.frame_slots);
            warnings.push(format!(
                "a period of {period} s does not fit: the slotframe has {slots} slots, so it runs less often, and motes \
                 may sample less often too"
            ));
        }
        if !self.idle_motes.is_empty() {
            let (count, first) = (self.idle_motes.len(), &self.idle_motes[..self.idle_motes.len().min(5)]);
            warnings.push(format!(
                "{count} of {} motes took no reading, such as {first:?}: they never joined, had no cells at a \
                 period under 10 s, or the run was too short",
                self.motes
            ));
        }
        if self.readings_wrong + self.commands.mishandled > 0 {
            warnings.push(format!(
                "{} readings match no sample, and {} commands were not carried out as the gateway says; this is a \
                 fault in fairlink, so please report it with the command line",
                self.readings_wrong, self.commands.mishandled
            ));
        }
        warnings
    }

    /// The rows that only some runs have.
    fn occasional_rows(&self) -> impl Iterator<Item = (&'static str, String)> {
        let Report { sensor_events: events, commands, .. } = self;
        let events = (events.made > 0).then(|| {
            let (share, slowest) = (percent(events.within_3_s_a_hop, 2), events.latency_s.max);
            ("Events", format!("{share} of {} within 3 s a hop, slowest {slowest:.1} s", events.made))
        });
        let commands = (commands.sent > 0).then(|| {
            let (share, slowest) = (percent(commands.within_60_s, 2), commands.latency_s.max);
            (
                "Commands",
                format!("{share} of {} confirmed within 60 s, slowest {slowest:.0} s", commands.sent),
            )
        });
        let backlog = self.backlog.as_ref().map(|it| {
            let text = format!(
                "{} readings of {:.0} s drained {:.1} times as fast; 99% of fresh ones within {:.1} s",
                it.readings, it.outage_s, it.times_as_fast, it.fresh_latency_s.p99
            );
            ("Backlog", text)
        });
        let chip = self.steady_chip_current_by_part_ua.map(|parts| {
            let each = parts.named().map(|(name, ua)| format!("{name} {ua:.1}")).join(", ");
            ("Whole chip", format!("{:.1} µA in the second half: {each}", parts.sum()))
        });
        [chip, events, commands, backlog].into_iter().flatten()
    }
}

fn percent(share: f64, decimals: usize) -> String {
    format!("{:.decimals$}%", 100.0 * share)
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report { join_s: join, latency_s: latency, control, sinr, noise, sharing, last_third, .. } = self;
        let rows = [
            ("Simulated", format!("{} h at a period of {} s", self.hours, self.period_s)),
            (
                "Noise floor",
                format!(
                    "{:.1} dBm{}; the gateway is told {:.1}, and reckons with {:.1}",
                    noise.true_dbm,
                    noise.fitted_dbm.map_or(String::new(), |dbm| format!(" (the file's PDR fits {dbm:.1})")),
                    noise.told_dbm,
                    noise.learnt_dbm
                ),
            ),
            ("Motes joined", format!("{} of {}", self.motes_joined, self.motes)),
            ("Join time", format!("median {:.0} s, slowest {:.0} s", join.p50, join.max)),
            (
                "Delivered",
                format!(
                    "{} of {} readings, {}; {} were due",
                    self.readings_delivered,
                    self.readings_made,
                    percent(self.delivery, 4),
                    self.readings_due
                ),
            ),
            (
                "Not delivered",
                format!(
                    "{} of motes that died, {} dropped, {} still under way",
                    self.readings_died, self.readings_dropped, self.readings_held
                ),
            ),
            (
                "Latency",
                format!(
                    "median {:.1} s, 90% {:.1} s, 99% {:.1} s, slowest {:.1} s",
                    latency.p50, latency.p90, latency.p99, latency.max
                ),
            ),
            ("Within two periods", percent(self.within_two_periods, 3)),
            ("Recovered after", format!("{:.0} s", self.recovered_after_s.unwrap_or(f64::NAN))),
            (
                "In the last third",
                format!(
                    "{:.1} readings a second; the least served mote has {} of the mean",
                    last_third.delivered_per_s,
                    percent(last_third.least_share, 0)
                ),
            ),
            (
                "No path left",
                format!(
                    "{} motes, with {} of {} readings delivered",
                    self.cut_off.motes.len(),
                    self.cut_off.readings_delivered,
                    self.cut_off.readings_made
                ),
            ),
            (
                "Radio current",
                format!(
                    "mean {:.1} µA, worst mote {:.1} µA; in the second half {:.1} and {:.1} µA",
                    self.mean_current_ua,
                    self.worst_current_ua,
                    self.steady_current_ua,
                    self.worst_steady_current_ua
                ),
            ),
            (
                "Second half, in µA",
                self.steady_current_by_use_ua.named().map(|(name, ua)| format!("{name} {ua:.1}")).join(", "),
            ),
            ("Energy per reading", format!("{:.2} mJ", self.energy_per_reading_mj)),
            ("Plans applied", format!("{}, the last of {} slots", self.plans_applied, self.frame_slots)),
            (
                "Frames in cells",
                format!(
                    "{} arrive, {} in cells of others",
                    percent(self.cell_delivery, 2),
                    self.frames_in_others_cells
                ),
            ),
            (
                "In shared cells",
                format!(
                    "{} of those frames, and {} arrive",
                    percent(sharing.frame_share, 1),
                    percent(sharing.delivery, 2)
                ),
            ),
            (
                "Skew",
                format!(
                    "99% within {:.0} µs of the receiver, and {:.0} µs of a cell's other senders",
                    self.skew_us.to_receiver.p99, self.skew_us.between_senders.p99
                ),
            ),
            (
                "Outside cells",
                format!(
                    "{} of charge, {} of airtime, {} commands",
                    percent(control.charge_share, 0),
                    percent(control.airtime_share, 0),
                    control.commands
                ),
            ),
            (
                "Predicted SINR",
                format!(
                    "{} of cells within 3 dB, mean error {:+.2} dB",
                    percent(sinr.within_3_db, 1),
                    sinr.mean_error_db
                ),
            ),
        ];
        for (label, value) in rows.into_iter().chain(self.occasional_rows()) {
            writeln!(out, "{label:<20}{}", value.replace("NaN%", "-").replace("NaN", "-"))?;
        }
        if let Some(it) = &self.neighbour {
            let (joined, delivered) = (it.motes_joined, it.readings_delivered);
            writeln!(
                out,
                "{:<20}{joined} of {} motes joined, and {delivered} of {} readings were delivered",
                "The neighbour", it.motes, it.readings_made
            )?;
        }
        self.events.iter().try_for_each(|event| {
            writeln!(out, "{:<20}{}", format!("At {:.0} s", event.at_s), event.what.escape_debug())
        })
    }
}
