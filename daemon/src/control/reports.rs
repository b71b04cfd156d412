//! The edge where reports come in: whatever a mote says is checked here, and trusted further in.

use proto::{
    Addr, Channel, Epoch,
    serial::msg::{self, report::Body},
    timetable::{SECOND, lease},
};
use tracing::{info, warn};

use super::{
    Controller,
    decide::Cause,
    estimate::{Gains, Sample},
    roster::{NodeCounters, Presence},
};

/// Gains outside this range cannot be real.
const GAINS_DB: std::ops::RangeInclusive<f64> = -150.0..=-5.0;
/// A link in use that weakens by this much has the plan reviewed at once.
const FADE_DB: f64 = 5.0;
/// A node may send this many reports at once, and beyond that one a second.
const BURST: u64 = 400;

/// How far a counter that wraps, and restarts with its node, has advanced.
pub(super) fn advance(from: u32, to: u32) -> u64 {
    let step = to.wrapping_sub(from);
    if step < 1 << 31 { step.into() } else { 0 }
}

impl Controller {
    pub(super) fn take_report(&mut self, report: msg::Report) {
        // A report of a later version has no body that this one knows.
        if let Some(body) = report.body
            && self.take_body(report.origin, body).is_none()
        {
            self.state.counters.reports_refused += 1;
        }
    }

    fn take_body(&mut self, origin: u32, body: Body) -> Option<()> {
        let (origin, now) = (Addr::member(origin)?, self.state.now);
        let member = self.state.roster.get_mut(origin).filter(|member| !member.settings.revoked)?;
        let is_rationed = origin != Addr::SINK && !matches!(body, Body::Join(_));
        if is_rationed && !member.reports.take(now, SECOND, BURST) {
            return None;
        }
        match body {
            Body::Join(join) => self.take_join(origin, &join),
            Body::Status(status) => return self.take_status(origin, &status),
            Body::Confirm(confirm) => self.take_confirm(origin, &confirm),
            Body::Gains(gains) => {
                member.surveys.count_part(&gains);
                self.take_gains(origin, &gains);
            }
            Body::Deliveries(deliveries) => self.take_deliveries(origin, &deliveries)?,
            Body::Noise(noise) => self.take_noise(origin, &noise)?,
            Body::Leave(_) if origin == Addr::SINK => return None,
            Body::Leave(_) => {
                info!("mote {} asks to leave", member.id);
                member.leaving = true;
                self.decider.want(Cause::Leaving(origin), now);
            }
        }
        self.hear_from(origin, false);
        Some(())
    }

    pub(super) fn take_health(&mut self, health: msg::Health) {
        let Some(coordinator) = &mut self.coordinator else { return };
        let before = coordinator.health.replace(health).unwrap_or(health);
        let counters = &mut self.state.counters;
        counters.serial_errors += advance(before.serial_errors, health.serial_errors);
        counters.control_dropped += advance(before.commands_dropped, health.commands_dropped);
        counters.control_dropped += advance(before.reports_dropped, health.reports_dropped);
    }

    fn take_status(&mut self, origin: Addr, status: &msg::Status) -> Option<()> {
        let parent = Addr::member(status.parent).filter(|parent| self.state.roster.get(*parent).is_some())?;
        let (now, counters) = (self.state.now, &mut self.state.counters);
        let member = self.state.roster.get_mut(origin)?;
        if status.boot != member.boot % 256 {
            // It was under way when the mote restarted.
            return Some(());
        }
        if member.battery.has_seen_later(status) {
            // An urgent one has overtaken it, so it is only a sign of life.
            member.doubted = None;
            self.hear_from(origin, true);
            return Some(());
        }
        let &msg::Status { readings_made, readings_dropped, control_dropped, refused, .. } = status;
        let before = std::mem::replace(
            &mut member.tally,
            NodeCounters { readings_made, readings_dropped, control_dropped, refused },
        );
        let (dropped, refused) =
            (advance(before.readings_dropped, readings_dropped), advance(before.refused, refused));
        if dropped > 0 {
            warn!("mote {} had to drop {dropped} readings: its queue was full", member.id);
        }
        if refused > 0 {
            warn!("node {} has refused {refused} forged or replayed frames", member.id);
        }
        counters.readings_dropped += dropped;
        counters.frames_refused += refused;
        counters.control_dropped += advance(before.control_dropped, control_dropped);
        member.battery.update(status, now);
        (member.parent, member.doubted) = (parent, None);
        self.hear_from(origin, true);
        self.check_parent(origin, parent, Epoch(status.epoch));
        Some(())
    }

    /// A mote that has left its planned parent has found that link, or that parent, dead.
    fn check_parent(&mut self, child: Addr, parent: Addr, epoch: Epoch) -> Option<()> {
        let (now, plan, member) =
            (self.state.now, self.state.plan.as_ref()?, self.state.roster.get_mut(child)?);
        let planned = plan.parent(child)?;
        if parent == planned {
            self.state.links.pardon(child, planned);
            return Some(());
        }
        let has_had_time =
            member.committed.is_some_and(|at| now > at.max(plan.commit_slot()) + lease(plan.pace.round()));
        if member.is_joined() && has_had_time && epoch == member.staged && member.needs <= plan.epoch {
            member.surveys.request();
            self.state.links.ban(child, planned, now);
            self.decider.want(Cause::Link(child, planned), now);
            self.doubt(planned);
        }
        Some(())
    }

    /// Takes one frame that `to` heard from `from`, who sent it at `sent_dbm`.
    pub(super) fn take_rssi(&mut self, from: Addr, to: Addr, channel: Channel, rssi_dbm: i32, sent_dbm: f64) {
        let floor_dbm = self.state.roster.get(to).map_or(0, |member| member.profile.rssi_floor_dbm).into();
        let sample = Sample::of_frame(rssi_dbm, floor_dbm, sent_dbm);
        self.take_sample(from, to, channel, sample);
    }

    fn take_sample(&mut self, from: Addr, to: Addr, channel: Channel, sample: Sample) {
        if from == to || !GAINS_DB.contains(&sample.gain_db) || !self.settings.channels().contains(channel) {
            self.state.counters.reports_refused += 1;
        } else if !self.state.gains.update(from, to, channel, sample, self.state.now) {
            self.state.counters.outliers += 1;
        }
    }

    fn take_gains(&mut self, origin: Addr, gains: &msg::Gains) {
        for heard in &gains.heard {
            let sender =
                Addr::member(heard.sender).and_then(|from| Some((from, self.state.roster.get(from)?)));
            match (sender, Channel::new(heard.channel)) {
                (Some((from, sender)), Some(channel)) => {
                    self.take_rssi(from, origin, channel, heard.rssi_dbm, sender.profile.top_dbm());
                }
                _ => self.state.counters.reports_refused += 1,
            }
        }
        if gains.last {
            self.finish_survey(origin, gains.stirred);
        }
    }

    fn take_deliveries(&mut self, origin: Addr, deliveries: &msg::Deliveries) -> Option<()> {
        let parent =
            Addr::member(deliveries.parent).filter(|parent| self.state.roster.get(*parent).is_some())?;
        for count in &deliveries.counts {
            let is_possible =
                count.acked <= count.sent && count.sent <= u16::MAX.into() && count.spread_deci_db <= 255;
            let channel = Channel::new(count.channel).filter(|_| is_possible)?;
            let member = self.state.roster.get_mut(origin)?;
            member.frames_sent += u64::from(count.sent);
            member.frames_acked += u64::from(count.acked);
            if count.acked > 0 {
                let (gain_db, spread_db) =
                    (f64::from(count.gain_deci_db) / 10.0, f64::from(count.spread_deci_db) / 10.0);
                let estimate =
                    |gains: &Gains| gains.get(origin, parent, channel).map(|it| f64::from(it.gain_db));
                let before = estimate(&self.state.gains);
                self.take_sample(origin, parent, channel, Sample::of_frames(gain_db, spread_db, count.acked));
                let drop_db =
                    before.zip(estimate(&self.state.gains)).map_or(0.0, |(before, after)| before - after);
                if drop_db > FADE_DB {
                    self.measure_again(origin, parent, drop_db);
                    self.decider.want(Cause::Fade(origin, parent), self.state.now);
                }
            }
            self.judge_cell(origin, deliveries.version, count);
        }
        Some(())
    }

    fn take_noise(&mut self, origin: Addr, noise: &msg::Noise) -> Option<()> {
        let channels = self.settings.channels();
        let member = self.state.roster.get_mut(origin)?;
        for count in &noise.counts {
            let channel = Channel::new(count.channel)
                .filter(|_| count.loud <= count.samples && count.samples <= 255)?;
            member.loudness.update(channel, count, member.profile.rssi_floor_dbm);
        }
        if let Some(channel) =
            member.loudness.review(channels).filter(|_| member.presence == Presence::Joined)
        {
            self.decider.want(Cause::Channel(channel), self.state.now);
        }
        Some(())
    }
}
