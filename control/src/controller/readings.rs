//! Takes readings, and what motes say about them, to the parts that they are for.

use proto::{
    Addr, Eui, Features,
    kept::{Position, Run, Sampling, Span},
    serial::msg::{self, Annex, envelope::Message},
};
use tracing::warn;

use super::{Controller, context};
use crate::{
    commands::Errand,
    deciding::Cause,
    intake::{Batch, Receipt},
    membership::Member,
    settings::Traffic,
    state::Parts,
    units::{Duration, Instant},
};

/// A mote declares its fields unasked as it joins, so it is asked only after this long.
const DECLARING: Duration = Duration::minutes(2);
/// Readings that still cannot be understood after this long go out with their `value` alone.
const LONGEST_PARKING: Duration = Duration::minutes(30);

/// Summaries take positions and then merge into others, so holes are no losses until this long after the last.
const AFTER_SUMMARIES: Duration = Duration::hours(1);
/// Losses are logged this many at once, and then one in this time.
const LOSS_BURST: u64 = 10;
const LOSS_SPACING: Duration = Duration::minutes(1);

impl Controller {
    /// Says which of a mote's readings the disk has, so that only the rest are asked for.
    /// Call it after [`Controller::new`].
    pub fn recall(&mut self, eui: Eui, spans: impl IntoIterator<Item = Span>) {
        match self.parts.members.find(eui) {
            Some(addr) => spans.into_iter().for_each(|span| self.parts.recovery.recall(addr, span)),
            None => self.parts.recovery.recall_stranger(eui, spans),
        }
    }

    /// Readings to make durable. Then give the receipt to [`Controller::stored`].
    pub fn poll_batch(&mut self) -> Option<Batch> {
        let Parts { intake, members, catalog, network, counters, .. } = &mut self.parts;
        intake.hand_over(members, catalog, network.now(), counters)
    }

    /// The readings of this batch are durable.
    pub fn stored(&mut self, receipt: Receipt) {
        let (now, (stored, positions)) = (self.now(), self.parts.intake.settle(receipt, self.port.link_id()));
        stored.into_iter().for_each(|stored| self.port.send(Message::Stored(stored)));
        positions
            .into_iter()
            .for_each(|(addr, position)| self.parts.recovery.note_stored(addr, position, now));
    }

    pub(super) fn take_readings(&mut self, batch: &msg::Readings, annex: &Annex) {
        let (now, Some(link)) = (self.now(), self.port.link_id()) else { return };
        let Parts { intake, members, network, counters, .. } = &mut self.parts;
        let taken = intake.take((link, batch, annex), members, (now, self.settings.period()), counters);
        let Ok(arrivals) = taken else {
            warn!("the coordinator sends readings without waiting for them to be stored; reconnecting");
            network.disconnect();
            return self.port.drop_link();
        };
        for arrival in arrivals {
            self.parts.members.hear(arrival.origin, now);
            if !arrival.is_periodic {
                continue;
            }
            let is_late = self.results.take(context!(self), arrival);
            self.parts.counters.readings_late += if is_late { arrival.samples.into() } else { 0 };
            // A mote that is not planned for yet will be with its load.
            if self.parts.members.note_extra_bytes(arrival.origin, arrival.extra_bytes)
                && self.parts.rollout.is_planned(arrival.origin)
            {
                self.want(Cause::Load(arrival.origin));
            }
        }
    }

    pub(super) fn take_run(&mut self, origin: Addr, run: &Run) {
        let (now, Parts { intake, recovery, counters, .. }) = (self.now(), &mut self.parts);
        let wanted = run.readings().filter(|kept| recovery.is_missing(origin, kept.position));
        counters.readings_resent += intake.take_resent(origin, wanted, (now, self.settings.period()));
    }

    pub(super) fn take_gone(&mut self, origin: Addr, span: Span) {
        let (now, Parts { members, recovery, counters, .. }) = (self.now(), &mut self.parts);
        let lost = recovery.write_off(origin, span, now);
        if self.summarised.is_some_and(|last| now < last + AFTER_SUMMARIES) {
            return;
        }

        counters.readings_gone += lost;
        if lost > 0 && self.loss_logs.take(now, LOSS_SPACING, LOSS_BURST) {
            warn!(
                "{lost} readings of mote {} are lost: they did not arrive, and it no longer has them",
                members.id(origin)
            );
        }
    }

    pub(super) fn take_sampling(&mut self, origin: Addr, sampling: Sampling) {
        let (now, Parts { members, intake, recovery, .. }) = (self.now(), &mut self.parts);
        if members.get(origin).is_none_or(|member| member.boot() != sampling.boot) {
            return;
        }
        members.note_period(origin, sampling.period);
        if let Some(count) = sampling.next {
            intake.note_count(origin, count);
            recovery.note_taken(origin, Position { boot: sampling.boot, count });
        }
        if sampling.is_answer {
            recovery.note_answer(origin, now);
        }
    }

    /// None if it is not the mote's own.
    pub(super) fn take_declaration(&mut self, origin: Addr, sealed: &[u8]) -> Option<()> {
        let Parts { members, keys, catalog, intake, write_ahead, .. } = &mut self.parts;
        let member = members.get(origin)?;
        if catalog.declare(origin, member, keys.open_from(member, sealed)?) {
            intake.unpark(|parked, _| parked == origin);
            write_ahead.note_change();
        }
        Some(())
    }

    /// The coordinator has lost what it took in this time.
    pub(super) fn note_outage(&mut self, length: Duration) {
        let Parts { members, recovery, .. } = &mut self.parts;
        for (addr, member) in members.joined() {
            recovery.note_outage(addr, length, member.own_period().unwrap_or(self.settings.period()));
        }
    }

    pub(super) fn watch_readings(&mut self, listening_since: Instant) {
        let (now, round) = (self.now(), context!(self).round());
        if self.settings.network.traffic == Traffic::Aggregate {
            self.summarised = Some(now);
        }
        let Parts { intake, recovery, members, rollout, .. } = &mut self.parts;
        intake.unpark(|_, since| now >= since + LONGEST_PARKING);
        // Until a mote has its cells, or is known to get none, a backlog would be in the way of joining and planning.
        let is_placed = |addr| {
            rollout.is_planned(addr) && rollout.is_up_to_date(addr) || self.decider.unplanned(addr).is_some()
        };
        let keeps =
            |addr| members.get(addr).is_some_and(|it| it.is_joined() && it.has(Features::KEEPS_READINGS));
        let has_room = intake.has_room();
        recovery.watch((now, listening_since), round, |addr| has_room && keeps(addr) && is_placed(addr));
    }

    /// What a joined mote owes about its readings.
    pub(super) fn readings_owed(&self, addr: Addr, member: &Member) -> Option<Errand> {
        if self.parts.catalog.is_awaited(addr, member) {
            return (self.now() >= member.since() + DECLARING).then_some(Errand::ListFields);
        }
        self.parts.recovery.is_asking(addr).then_some(Errand::Resend)
    }
}
