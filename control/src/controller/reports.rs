//! Takes each thing that comes up from the network to the part that it is for, and passes on what that part finds.

use proto::{
    Addr, Epoch, Eui,
    air::Report,
    serial::msg::{self, confirm::Outcome, report::Body},
};
use tracing::warn;

use super::{Controller, context};
use crate::{
    commands::Errand,
    deciding::Cause,
    estimation::Finding,
    membership::Arrival,
    rollout::Rejection,
    state::Parts,
    units::{Duration, Instant},
};

/// A mote can answer every command as unknown, so the log gets this many at once, and then one in this time.
const UNKNOWN_BURST: u64 = 10;
const UNKNOWN_SPACING: Duration = Duration::minutes(1);

impl Controller {
    pub(super) fn take_report(&mut self, report: msg::Report) {
        // A report of a later version has no body that this one knows.
        if let Some(body) = report.body {
            self.parts.counters.reports_refused += u64::from(self.take_body(report.origin, body).is_none());
            self.pass_findings();
        }
    }

    /// Takes a report that the coordinator has passed on unread. It is None if it is of a later version.
    pub(super) fn take_raw_report(&mut self, origin: Addr, report: Option<Report>) {
        let (now, Parts { members, estimation, rollout, moving, write_ahead, counters, .. }) =
            (self.now(), &mut self.parts);
        // Readings have a share of their own.
        if !members.is_trusted(origin)
            || !(matches!(report, Some(Report::Resent(_))) || members.allow_report(origin, now))
        {
            counters.reports_refused += 1;
            return;
        }
        members.hear(origin, now);
        match report {
            Some(Report::About(about)) => {
                members.note_about(origin, Some(about));
                self.queue.settle((origin, Errand::Describe));
            }
            Some(Report::Switch(notice)) if origin == Addr::SINK => {
                let is_sound = rollout.take_notice(notice, now, write_ahead);
                if !is_sound {
                    self.form_network("the coordinator has put a plan off for far too long");
                }
            }
            Some(Report::Health(health)) => {
                estimation.note_health(origin, members.id(origin), health, counters)
            }
            Some(Report::Ceilings(ceilings)) => {
                let is_news = members.note_ceilings(origin, Some(ceilings));
                if is_news {
                    self.want(Cause::Radio(origin));
                }
            }
            Some(Report::Field(sealed)) => {
                self.parts.counters.reports_refused +=
                    u64::from(self.take_declaration(origin, &sealed).is_none());
            }
            Some(Report::Sampling(sampling)) => self.take_sampling(origin, sampling),
            Some(Report::Resent(run)) => self.take_run(origin, &run),
            Some(Report::Gone(span)) => self.take_gone(origin, span),
            Some(Report::Answer(sealed)) => {
                self.parts.counters.reports_refused += u64::from(self.take_answer(origin, &sealed).is_none());
            }
            Some(Report::Moving(at)) => {
                moving.iter_mut().for_each(|it| it.take_confirm(origin, Instant::at(at), write_ahead))
            }
            Some(Report::Skew(skew)) => estimation.note_skew(origin, skew),
            Some(Report::Idle(deci_dbm)) => estimation.note_idle(origin, deci_dbm),
            Some(Report::Unknown { command }) => {
                counters.commands_unknown += 1;
                if self.unknown_logs.take(now, UNKNOWN_SPACING, UNKNOWN_BURST) {
                    warn!(
                        "node {} does not know command {command}; its firmware may be too old",
                        members.id(origin)
                    );
                }
            }
            _ => {}
        }
    }

    /// None if the report is refused.
    fn take_body(&mut self, origin: u32, body: Body) -> Option<()> {
        let (now, members) = (self.now(), &mut self.parts.members);
        let origin = Addr::member(origin).filter(|addr| members.is_trusted(*addr))?;
        if members.get(origin)?.is_suspected() {
            self.decider.want(Cause::Joined, now);
        }
        if !matches!(body, Body::Join(_)) && !members.allow_report(origin, now) {
            return None;
        }
        let context = context!(self);
        let (estimation, counters) = (&mut self.parts.estimation, &mut self.parts.counters);
        match body {
            Body::Gains(gains) => estimation.take_gains(context, origin, &gains, counters),
            Body::Noise(noise) => estimation.take_noise(context, origin, &noise)?,
            Body::Deliveries(deliveries) => {
                let follows_plan = |addr| {
                    self.parts.rollout.progress(addr).has_committed() && !self.parts.network.is_recovering()
                };
                estimation.take_deliveries(context, origin, &deliveries, follows_plan, counters)?;
            }
            Body::Status(status) => return self.take_status(origin, &status),
            Body::Join(join) if self.keeps_waiting(Eui(join.eui)) => {}
            Body::Join(join) => self.take_join(origin, &join),
            Body::Confirm(confirm) => self.take_confirm(origin, &confirm),
            Body::Leave(_) if origin == Addr::SINK => return None,
            Body::Leave(_) => {
                self.parts.members.note_leaving(origin);
                self.want(Cause::Leaving(origin));
            }
        }
        self.parts.members.hear(origin, now);
        Some(())
    }

    fn pass_findings(&mut self) {
        for finding in self.parts.estimation.take_findings() {
            match finding {
                Finding::Swept(addr) if self.parts.rollout.is_planned(addr) => {}
                Finding::Swept(_) if self.decider.wants(Cause::NewChannels) => {}
                Finding::Swept(_) => self.want(Cause::Joined),
                Finding::Moved(addr) => {
                    self.parts.members.note_move(addr, self.parts.network.now());
                    self.want(Cause::Moved(addr));
                }
                Finding::Fade(link) => self.want(Cause::Fade(link)),
                Finding::Losses(link) => self.want(Cause::Losses(link)),
                Finding::Sharing => self.want(Cause::Sharing),
                Finding::Loud(channel) => self.want(Cause::Channel(channel)),
            }
        }
    }

    fn take_status(&mut self, origin: Addr, status: &msg::Status) -> Option<()> {
        let (now, parent) = (self.now(), self.parts.members.known(status.parent)?);
        if status.boot != self.parts.members.get(origin)?.boot() % 256 {
            // It was under way when the mote restarted.
            return Some(());
        }
        let is_planned = self.parts.rollout.in_force().is_some_and(|plan| plan.includes(origin));
        self.results.take_count(
            context!(self),
            origin,
            Some(status.readings_made).filter(|_| is_planned && status.epoch != 0),
        );
        let is_latest =
            self.parts.estimation.take_status(context!(self), origin, status, &mut self.parts.counters);
        let Parts { members, estimation, write_ahead, counters, .. } = &mut self.parts;
        if let Some(arrival) = members.hear_status(origin, now, write_ahead) {
            counters.joins += u64::from(arrival == Arrival::Joined);
            members.warn_if_over_cap(origin, &self.settings);
            match arrival {
                Arrival::Joined => estimation.begin_sweep(origin, now),
                Arrival::Back => estimation.request_sweep(origin),
            }
            self.decider.note_arrival(now);
            self.ask_about(origin);
        }
        if is_latest {
            self.parts.members.note_parent(origin, parent);
            self.check_parent(origin, parent, Epoch(status.epoch));
        }
        Some(())
    }

    /// A mote that has left its planned parent has found that link, or that parent, dead.
    fn check_parent(&mut self, child: Addr, parent: Addr, epoch: Epoch) -> Option<()> {
        let (now, Parts { network, members, estimation, rollout, .. }) = (self.now(), &mut self.parts);
        let planned = rollout.in_force()?.parent(child)?;
        if parent == planned {
            estimation.pardon((child, planned));
        } else if members.get(child)?.is_joined()
            && !network.is_recovering()
            && rollout.should_have_parent(child, epoch, now)
        {
            members.doubt(planned);
            self.suspect_relay(planned);
            if self.parts.members.get(planned).is_some_and(|it| it.is_joined() && !it.is_suspected()) {
                self.parts.estimation.ban((child, planned), now);
                self.want(Cause::GaveUp((child, planned)));
            }
        }
        Some(())
    }

    fn take_confirm(&mut self, origin: Addr, confirm: &msg::Confirm) {
        let (now, Parts { members, keys, rollout, write_ahead, .. }) = (self.now(), &mut self.parts);
        if !members.get(origin).is_some_and(|member| member.is_joined()) {
            return;
        }
        members.trust(origin);
        if confirm.outcome() == Outcome::Rekeyed {
            keys.take_confirm(origin, confirm.epoch);
            return;
        }
        let was_up_to_date = rollout.is_up_to_date(origin);
        if let Some(rejection) = rollout.take_confirm(origin, confirm, now, write_ahead) {
            self.take_rejection(origin, rejection);
        } else if !was_up_to_date
            && members.joined().all(|(addr, _)| rollout.is_up_to_date(addr) || !rollout.is_planned(addr))
            && rollout.is_up_to_date(origin)
        {
            // Or a daemon that restarts within the hour would ask every mote again.
            write_ahead.note_change();
        }
    }

    fn take_rejection(&mut self, origin: Addr, rejection: Rejection) {
        let (now, members) = (self.now(), &mut self.parts.members);
        match rejection {
            Rejection::Level(level) => members.note_bad_level(origin, level),
            Rejection::Cells(most) => members.note_cell_limit(origin, most),
        }
        self.want(Cause::Radio(origin));
        if self.parts.rollout.rejects_everything(origin) {
            let departure = self.parts.members.shun(origin, "it rejects every plan", now);
            self.see_off(departure);
        }
        if self.parts.rollout.waits_for(origin) {
            let ending = self.parts.rollout.abandon();
            self.end_rollout(ending);
        }
    }
}
