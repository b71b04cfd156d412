//! What a member tells the gateway of its own accord: its status and its measurements.

use proto::{
    Doze,
    air::{Report, Status, Up},
};

use super::{Node, mail::ROUTINE_WAIT, sampling::Prompt};
use crate::{queue::Lane, schedule::Uplink, time::Duration};

impl Node {
    pub(crate) fn report(&mut self, report: &Report, urgent: bool) {
        let record = Up::encode_report(self.addr, report, urgent).unwrap_or_default();
        if !Up::split(&record).any(|record| self.queue.push(Lane::of(record), record.bytes())) {
            self.control_dropped = self.control_dropped.wrapping_add(1);
        }
    }

    pub(super) fn report_status(&mut self, urgent: bool) {
        let [send_ms, listen_ms, charge_mc] = self.meter.totals(&self.radio);
        self.reported_parent = self.route.last_parent();
        let status = Status {
            boot: self.readings.boot as u8,
            parent: self.reported_parent,
            epoch: self.schedule.epoch(),
            send_ms,
            listen_ms,
            charge_mc,
            readings_made: self.readings.made,
            readings_dropped: self.queue.readings_dropped,
            control_dropped: self.control_dropped.wrapping_add(self.queue.reports_dropped),
            refused: self.refused,
        };
        self.report(&Report::Status(status), urgent);
    }

    /// The sink's health needs no air, so the coordinator sends it by itself, and more often.
    pub(super) fn report_health(&mut self) {
        if let Some(health) = self.health.filter(|_| !self.is_sink()) {
            self.report(&Report::Health(health), false);
        }
    }

    pub(super) fn report_deliveries(&mut self, uplink: Option<Uplink>) {
        while let Some(deliveries) =
            uplink.and_then(|uplink| self.tallies.take(uplink, self.schedule.round()))
        {
            self.report(&Report::Deliveries(deliveries), false);
        }
    }

    pub(super) fn schedule_report(&mut self) {
        // The spread keeps motes that joined together from reporting together.
        let interval = Duration::slots(self.timetable.report_interval());
        self.next_report = self.now + Duration::random(interval * 3 / 4..interval * 5 / 4, &mut self.rng);
    }

    /// A dozing mote reports seldom while its cells work and its channels are quiet, and just before a cell if one comes soon enough.
    fn regular_report_is_due(&self) -> bool {
        let (now, interval) = (self.now, Duration::slots(self.timetable.report_interval()));
        if now < self.next_report || self.doze().is_none() {
            return now >= self.next_report;
        }
        let cell_is_worth_waiting_for = || {
            let cell = self.schedule.next_cell(now, |cell| cell.send);
            cell.is_some_and(|(at, _)| at > now + ROUTINE_WAIT && at <= now + interval)
        };
        (self.tallies.show_losses()
            || self.noise.is_news()
            || now + interval >= self.next_report + Duration::slots(Doze::report_interval(self.timetable)))
            && !cell_is_worth_waiting_for()
    }

    pub(super) fn report_when_due(&mut self) {
        let beacons = self.sure_beacons();
        if let Some(sweep) = self.sweep.take_if(|sweep| sweep.is_over(self.now, &beacons)) {
            self.report(&Report::Gains(sweep.finish()), false);
        }
        if let Some(parent) = self.route.parent().filter(|parent| *parent != self.reported_parent) {
            // The gateway expects the planned parent. Any other is news of a failure.
            match self.schedule.uplink() {
                Some(uplink) if uplink.parent == parent => self.report_status(false),
                _ => self.report_status(true),
            }
        }
        if self.regular_report_is_due() || self.tallies.show_trouble(self.schedule.round()) {
            self.schedule_report();
            let noise = self.noise.take();
            self.report(&Report::Noise(noise), false);
            self.report_deliveries(self.schedule.uplink());
            // Only a gateway and a coordinator that prepare plans know these reports.
            if self.schedule.terms().is_some() {
                self.lateness.take().into_iter().for_each(|skew| self.report(&Report::Skew(skew), false));
                self.report(&Report::Idle(self.noise.idle(&self.radio)), false);
            }
            self.report_health();
            if self.readings.has_charter && (self.keeping.is_on || self.readings.own_period.is_some()) {
                self.report_sampling(Prompt::Regular);
            }
            self.report_status(false);
        }
    }
}
