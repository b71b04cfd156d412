//! The order of the parts' work, each time that the coordinator speaks.

use proto::{
    Addr, Slot,
    serial::{
        READINGS_WINDOW,
        msg::{Annex, envelope::Message},
    },
};
use rand::Rng;

use super::{Controller, context};
use crate::{
    deciding::{Cause, Depth, doze},
    membership::{Departure, Member, silence_limit},
    plan::Plan,
    results::{Shortfall, is_silent},
    rollout::Ending,
    state::Parts,
    units::{Duration, Instant},
};

/// The controller looks over the network this often, which is as often as our coordinator names the slot.
const TICK: Duration = Duration::of_slots(50);

impl Controller {
    pub(super) fn now(&self) -> Instant {
        self.parts.network.now()
    }

    pub(super) fn want(&mut self, cause: Cause) {
        self.decider.want(cause, self.now());
    }

    pub(super) fn handle(&mut self, slot: Slot, message: Option<Message>, annex: &Annex) {
        if let Some(Message::Hello(hello)) = &message {
            return self.greet(hello, annex, slot);
        }
        if self.parts.network.coordinator().is_none() {
            return;
        }
        if self.parts.network.is_resuming() {
            return annex.resumed.into_iter().for_each(|resumed| self.end_resuming(resumed, slot));
        }
        self.follow_clock(slot);
        message.iter().for_each(|message| self.check_probation(message));
        match message {
            Some(Message::Readings(mut readings)) => {
                self.disown_inherited(&mut readings);
                self.take_readings(&readings, annex);
            }
            Some(Message::Report(report)) => self.take_report(report),
            Some(Message::Health(health)) => self.parts.network.take_health(health, &mut self.parts.counters),
            _ => {}
        }
        if let Some((origin, report)) = annex.to_report() {
            self.take_raw_report(origin, report.ok());
        }
        if self.now() >= self.next_tick {
            self.next_tick = self.now() + TICK;
            self.tick();
        }
    }

    fn tick(&mut self) {
        let Some(listening_since) = self.listening_since() else { return };
        self.queue.note_dozing(context!(self).dozing_time());
        self.advance_move();
        self.watch_members(listening_since);
        self.watch_results(listening_since);
        self.watch_readings(listening_since);
        self.advance_orders();
        let (now, Parts { keys, members, rollout, write_ahead, counters, .. }) =
            (self.now(), &mut self.parts);
        let has_new_key = keys.advance(members, now, self.queue.delivery_time(members.span()), write_ahead);
        counters.key_changes += u64::from(has_new_key);
        if self.queue.holds_stages_back() {
            rollout.note_delay(now);
        }
        let ending = rollout.advance(members, (now, listening_since), write_ahead, counters);
        self.end_rollout(ending);
        self.outdate_stored_state();
        let Parts { estimation, rollout, .. } = &self.parts;
        if rollout.next().is_none()
            && let Some(depth) = self.decider.due(context!(self), estimation, || rollout.has_abandoned())
        {
            self.review(depth);
        }
        self.adjust_doze();
        self.log_refused_readings();
        self.probe();
        self.run_errands();
        self.wants_save |= self.parts.write_ahead.begin_save(now);
    }

    /// Silence from before then is not the motes' fault.
    fn listening_since(&mut self) -> Option<Instant> {
        if self.parts.intake.unstored() >= READINGS_WINDOW {
            self.parts.network.note_deafness();
        }
        self.parts.network.coordinator().map(|it| it.listening_since())
    }

    fn watch_results(&mut self, listening_since: Instant) {
        let is_changing = self.parts.rollout.next().is_some() || self.decider.is_busy();
        match self.results.check(context!(self), listening_since, is_changing) {
            Some(Shortfall::Backlog(addr)) => self.want(Cause::Backlog(addr)),
            Some(Shortfall::Behind) => self.want(Cause::Behind),
            None => {}
        }
        for relay in self.results.silent_relays(context!(self)) {
            self.parts.members.doubt(relay);
        }
    }

    fn watch_members(&mut self, listening_since: Instant) {
        let reports = context!(self).report_interval();
        let (now, Parts { members, rollout, .. }) = (self.now(), &mut self.parts);
        let round = rollout.in_force().map(|plan| plan.round());
        let limit = |member: &Member| {
            silence_limit(
                &self.settings,
                reports,
                round.map(|round| member.own_period().map_or(round, |own| own.max(round))),
            )
        };
        let departures = members.watch(now, listening_since, limit, |addr| rollout.is_planned(addr));
        self.see_off(departures);
    }

    /// Plans do without a doubted relay from now on, if nothing at all has come from it lately.
    pub(super) fn suspect_relay(&mut self, addr: Addr) {
        let context = context!(self);
        if context.is_relay(addr) && is_silent(context, addr) && self.parts.members.suspect(addr) {
            self.want(Cause::Silent(addr));
        }
    }

    pub(super) fn see_off(&mut self, departures: impl IntoIterator<Item = Departure>) {
        for departure in departures {
            match departure {
                Departure::Lost(addr) => {
                    self.parts.counters.motes_lost += 1;
                    self.queue.forget(addr);
                    if self.parts.rollout.is_planned(addr) {
                        self.want(Cause::Lost(addr));
                    }
                }
                Departure::Forgotten(addr) => self.parts.estimation.forget(addr),
            }
        }
    }

    pub(super) fn review(&mut self, depth: Depth) {
        if let Some(session) = self.parts.network.session() {
            let task = (depth, self.rng.random());
            self.job = Some(self.decider.review(
                context!(self),
                (&self.parts.estimation, &self.results),
                session,
                task,
            ));
        }
    }

    pub(super) fn begin_rollout(&mut self, (mut plan, cause): (Plan, String)) {
        let (doze, beacons) = (doze::wanted(context!(self), &plan), context!(self).sure_beacons());
        plan.prepared.iter_mut().for_each(|prepared| prepared.doze = doze);
        let (now, Parts { rollout, members, write_ahead, .. }) = (self.now(), &mut self.parts);
        rollout.begin(
            (plan, cause),
            (members, beacons),
            now,
            |nodes| self.queue.delivery_time(nodes),
            write_ahead,
        );
    }

    /// A review that is due goes first, since its plan sets the doze too.
    fn adjust_doze(&mut self) {
        if self.parts.rollout.next().is_none()
            && !self.parts.rollout.has_abandoned()
            && self.parts.moving.is_none()
            && !self.decider.is_busy()
            && let Some(proposal) = doze::proposal(context!(self))
        {
            self.begin_rollout(proposal);
        }
    }

    pub(super) fn end_rollout(&mut self, ending: Option<Ending>) {
        match ending {
            Some(Ending::InForce(parents)) => {
                self.parts.counters.plans_applied += 1;
                parents.into_iter().for_each(|(child, parent)| self.parts.members.note_parent(child, parent));
                self.prober.note_plan(context!(self));
            }
            Some(Ending::Abandoned) => {
                self.parts.counters.plans_abandoned += 1;
                self.want(Cause::Unfinished);
            }
            Some(Ending::Blocked(relay)) => {
                let departure =
                    self.parts.members.shun(relay, "it holds up a plan", self.parts.network.now());
                self.see_off(departure);
                self.end_rollout(Some(Ending::Abandoned));
            }
            None => {}
        }
    }
}
