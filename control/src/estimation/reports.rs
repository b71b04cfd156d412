//! Measurements as they come in. Whatever a mote says is checked here, and trusted further in.

use std::ops::RangeInclusive;

use proto::{Addr, Channel, serial::msg};
use tracing::{info, warn};

use super::{
    Estimation, Link,
    gains::{LEAST_GAIN_DB, Sample},
};
use crate::{
    context::Context,
    counters::Counters,
    settings::Sharing,
    units::{Db, Dbm, Duration, Instant},
};

/// Gains outside this range cannot be real.
const GAINS: RangeInclusive<Db> = Db(LEAST_GAIN_DB as f64)..=Db(-5.0);
/// A link in use that weakens by this much has used up the usual margin.
const FADE: Db = Db(5.0);
/// A cell fails when it loses at least this many frames in one report, and this share of them.
const FAILING_LOSSES: u32 = 4;
const FAILING_SHARE: f64 = 0.2;
/// The losses must also be those of this long, since no plan helps against a short fade.
const FAILING_TIME: Duration = Duration::seconds(15);
/// The parts of one report come within this time.
const ONE_REPORT: Duration = Duration::seconds(10);

/// What a measurement has shown that may call for another plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    /// A node's sweep has ended.
    Swept(Addr),
    Moved(Addr),
    Fade(Link),
    Losses(Link),
    Loud(Channel),
    /// Shared cells do not work here.
    Sharing,
}

/// Each of these gives None for a report that no healthy node would send.
impl Estimation {
    /// What has been found since the last call, in order.
    pub(crate) fn take_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    /// Takes one frame that was sent at the top level of its channel.
    pub(crate) fn take_rssi(
        &mut self,
        context: Context,
        (from, to): Link,
        (channel, rssi_dbm): (u32, i32),
        counters: &mut Counters,
    ) -> Option<()> {
        let (sender, receiver) = (context.members.get(from)?.profile(), context.members.get(to)?.profile());
        let channel = Channel::new(channel)?;
        let sample = Sample::of_frame(Dbm(rssi_dbm.into()), receiver.rssi_floor(), sender.top_power(channel));
        self.take_sample(context, (from, to), channel, sample, counters);
        Some(())
    }

    fn take_sample(
        &mut self,
        context: Context,
        (from, to): Link,
        channel: Channel,
        sample: Sample,
        counters: &mut Counters,
    ) {
        if from == to || !GAINS.contains(&sample.gain) || !context.settings.channels().contains(channel) {
            counters.reports_refused += 1;
        } else if !self.gains.update(from, to, channel, sample, context.now) {
            counters.outliers += 1;
        }
    }

    /// An impossible entry is counted, and does not spoil the others.
    pub(crate) fn take_gains(
        &mut self,
        context: Context,
        origin: Addr,
        gains: &msg::Gains,
        counters: &mut Counters,
    ) {
        self.nodes[origin].sweeps.count_part(gains);
        for heard in &gains.heard {
            let taken = Addr::member(heard.sender).and_then(|from| {
                self.take_rssi(context, (from, origin), (heard.channel, heard.rssi_dbm), counters)
            });
            counters.reports_refused += u64::from(taken.is_none());
        }
        if gains.last {
            self.finish_sweep(context, origin, gains.stirred);
        }
    }

    fn finish_sweep(&mut self, context: Context, addr: Addr, stirred: u32) {
        let (Context { now, members, .. }, node) = (context, &mut self.nodes[addr]);
        let moved_by = node.sweeps.whole_since().filter(|&began| {
            self.gains.close_sweep(addr, began, |estimate| {
                let sender = members.get(estimate.from);
                sender.is_some_and(|it| it.is_joined() && !it.is_doubted() && it.since() < began)
                    && context.settings.channels().contains(estimate.channel)
                    && !node.loudness.excuses_losses(estimate.channel)
            })
        });
        let (senders, timetable) = (members.joined().count().saturating_sub(1) as u64, context.timetable());
        node.sweeps.finish((senders * timetable.sweep() / timetable.beacon_cycle()) as u32, stirred, now);
        if let Some(began) = moved_by {
            info!(
                "mote {} hears its neighbours quite differently, so it has probably moved",
                members.id(addr)
            );
            node.sweeps.request();
            self.gains.forget(addr, began);
            self.findings.push(Finding::Moved(addr));
        }
        self.findings.push(Finding::Swept(addr));
    }

    /// `follows_plan` says whether a node has confirmed its share, and so listens in its cells.
    pub(crate) fn take_deliveries(
        &mut self,
        context: Context,
        origin: Addr,
        deliveries: &msg::Deliveries,
        follows_plan: impl Fn(Addr) -> bool,
        counters: &mut Counters,
    ) -> Option<()> {
        let link = (origin, context.members.known(deliveries.parent)?);
        let (earlier, at) = self.nodes[origin].busiest;
        let busiest = deliveries
            .counts
            .iter()
            .map(|count| count.sent)
            .chain((context.now < at + ONE_REPORT).then_some(earlier))
            .max()
            .unwrap_or(0);
        self.nodes[origin].busiest = (busiest, context.now);
        for count in &deliveries.counts {
            let is_possible = count.acked <= count.sent
                && count.sent <= u16::MAX.into()
                && count.spread_deci_db <= u8::MAX.into();
            let channel = Channel::new(count.channel).filter(|_| is_possible)?;
            self.nodes[origin].frames_sent += u64::from(count.sent);
            self.nodes[origin].frames_acked += u64::from(count.acked);
            // A retry cell is used only when the link is at its worst, so it says nothing of the rest of the time.
            if count.sent < busiest / 2 {
                continue;
            }
            if count.acked > 0 {
                self.take_cell_gain(context, link, channel, count, counters);
            }
            self.judge_cell(context, origin, deliveries.version, count, &follows_plan);
        }
        Some(())
    }

    fn take_cell_gain(
        &mut self,
        context: Context,
        link: Link,
        channel: Channel,
        count: &msg::deliveries::Count,
        counters: &mut Counters,
    ) {
        let (gain, spread) = (f64::from(count.gain_deci_db) / 10.0, f64::from(count.spread_deci_db) / 10.0);
        let estimate = |of: &Estimation| of.gains.get(link.0, link.1, channel).map(|it| it.gain());
        let before = estimate(self);
        self.take_sample(
            context,
            link,
            channel,
            Sample::of_frames(Db(gain), Db(spread), count.acked),
            counters,
        );
        let drop = before.zip(estimate(self)).map_or(Db(0.0), |(before, after)| before - after);
        if drop > FADE {
            self.measure_again(link, drop, context.now);
            self.findings.push(Finding::Fade(link));
        }
    }

    /// Compares how a cell has fared with what the plan expected of it.
    fn judge_cell(
        &mut self,
        context: Context,
        child: Addr,
        version: u32,
        count: &msg::deliveries::Count,
        follows_plan: impl Fn(Addr) -> bool,
    ) -> Option<()> {
        let (plan, lost) = (context.plan?, count.sent - count.acked);
        let least = FAILING_LOSSES.max((FAILING_TIME.slots() / plan.round().slots()) as u32);
        if lost < least || f64::from(lost) < FAILING_SHARE * f64::from(count.sent) {
            return None;
        }
        let cell = plan
            .uplink(child)
            .iter()
            .find(|it| (it.slot.into(), it.version.into()) == (count.slot, version))?;
        // A loud channel, or a parent that is gone, explains the losses without any fault of the link's.
        let is_loud = |node| self.nodes[node].loudness.excuses_losses(cell.channel);
        if is_loud(child)
            || is_loud(cell.to)
            || !context.members.get(cell.to)?.is_joined()
            || !follows_plan(cell.to)
        {
            return None;
        }
        let group =
            plan.cells.iter().filter(|other| (other.slot, other.channel) == (cell.slot, cell.channel));
        let sharers: Vec<Link> =
            group.filter(|other| other.from != child).map(|other| (other.from, other.to)).collect();
        let link = (child, cell.to);
        if context.settings.planning.sharing == Sharing::Auto {
            if self.links.blame_sharing(link, !sharers.is_empty(), plan, context.now) {
                warn!(
                    "links fail in shared cells far more than in their own, so cells will no longer be shared"
                );
                self.findings.push(Finding::Sharing);
            }
            if !sharers.is_empty() && !self.links.sharing_works(context.now) {
                return None;
            }
        }
        self.links.fail(link, context.settings.surplus(cell.sinr()), &sharers, context.now);
        self.measure_again(link, Db(0.0), context.now);
        self.findings.push(Finding::Losses(link));
        Some(())
    }

    /// A link in use has got worse. The parent's sweep shows whether its other channels have too, and whether
    /// an interferer was missed.
    fn measure_again(&mut self, (child, parent): Link, drop: Db, now: Instant) {
        self.gains.unsettle(child, parent, drop, now);
        self.request_sweep(parent);
    }

    pub(crate) fn take_noise(&mut self, context: Context, origin: Addr, noise: &msg::Noise) -> Option<()> {
        let (member, loudness) = (context.members.get(origin)?, &mut self.nodes[origin].loudness);
        for count in &noise.counts {
            let is_possible = count.loud <= count.samples && count.samples <= u8::MAX.into();
            let channel = Channel::new(count.channel).filter(|_| is_possible)?;
            loudness.update(channel, count, member.profile().rssi_floor());
        }
        let newly_loud = loudness.review(context.settings.channels()).filter(|_| member.is_joined());
        self.findings.extend(newly_loud.map(Finding::Loud));
        Some(())
    }
}
