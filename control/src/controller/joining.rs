//! A request to join, from its arrival to its welcome or its refusal.

use proto::{
    Addr, Epoch, Eui, Features, air,
    enrol::{Charter, Greeting, Welcome},
    serial::msg::{self, Annex, command::Action},
    timetable::MAIL_PERIOD,
};
use rand::Rng;

use super::{Controller, context};
use crate::{
    deciding::Cause,
    membership::{Admission, Refusal, RefusalLog},
    ration::Ration,
    session::Session,
    settings::Traffic,
    state::Parts,
    units::Duration,
};

/// From this period on a network has the room to catch up on what its motes sample before their first plan.
const HELD_PERIOD: Duration = Duration::seconds(2);

/// Anyone can have a request refused, so only this many refusals go out at once, and then one in this time.
const REFUSAL_BURST: u64 = 16;
const REFUSAL_SPACING: Duration = Duration::seconds(1);

/// What limits the refusals that are logged, and those that are sent.
#[derive(Debug, Default)]
pub(super) struct Refusals {
    log: RefusalLog,
    sent: Ration,
}

impl Controller {
    pub(super) fn take_join(&mut self, proxy: Addr, join: &msg::Join) {
        let (now, Parts { network, keys, members, write_ahead, .. }) = (self.now(), &mut self.parts);
        let request = network.session().and_then(|it| keys.open(proxy, join, it)).ok_or(Refusal::WrongKey);
        match request.and_then(|request| members.admit(&request, &self.settings, now, write_ahead)) {
            Ok(None) => {}
            Ok(Some(admission)) => {
                self.enrol(&admission);
                let (link, heard) = ((admission.addr, proxy), (join.channel, join.rssi_dbm));
                self.parts.estimation.take_rssi(context!(self), link, heard, &mut self.parts.counters);
            }
            Err(refusal) => self.refuse_join(proxy, join, refusal),
        }
    }

    /// Has the other parts follow what a good request has changed.
    fn enrol(&mut self, admission: &Admission) {
        let (addr, parts) = (admission.addr, &mut self.parts);
        let Parts { members, intake, keys, estimation, rollout, catalog, recovery, orders, .. } = parts;
        let Parts { moving, write_ahead, counters, .. } = parts;
        if admission.displaced.is_some() {
            // A relay that was cut off may still hold readings under this address.
            members.renumber(self.rng.random());
        }
        if admission.was_forgotten {
            self.custody.has_forgotten = true;
            orders.distrust((write_ahead, counters));
        }
        if admission.is_new {
            keys.reassign(addr, admission.displaced.as_ref());
            intake.reassign(addr);
            catalog.reassign(addr);
            recovery.reassign(addr, admission.eui, admission.joined_in_gap);
            orders.reassign(addr, (write_ahead, counters));
            estimation.reassign(addr);
            rollout.reassign(addr);
            self.results.reassign(addr);
        }
        admission.new_boot.into_iter().for_each(|boot| recovery.note_boot(addr, boot));
        if admission.has_rebooted {
            // Otherwise they wait on, since the fields of this boot will most likely explain them too.
            let declares = members.has(addr, Features::FIELDS);
            intake.unpark(|parked, _| parked == addr && !declares);
            intake.note_reboot(addr);
            estimation.note_reboot(addr);
        }
        if admission.starts_over {
            rollout.note_rejoin(addr);
            moving.iter_mut().for_each(|it| it.note_rejoin(addr));
        }
        if admission.needs_welcome {
            self.queue.forget(addr);
        }
        if admission.has_another_radio {
            self.want(Cause::Radio(addr));
        }
    }

    pub(super) fn welcome(&mut self, addr: Addr) -> Option<Action> {
        let (context, session) = (context!(self), self.parts.network.session()?);
        let (member, period) = (context.members.get(addr)?, context.settings.period().slots());
        let (network_key, generation) = self.parts.keys.issue_present(addr, session);
        let samples_before_plan =
            period >= MAIL_PERIOD || (period >= HELD_PERIOD.slots() && member.has(Features::HOLDS_READINGS));
        let welcome = Welcome {
            addr,
            network_key,
            generation,
            boot: member.boot(),
            roster: context.members.roster_id(),
            slot: context.now.slot(),
            epoch: context.plan.map_or(Epoch(0), |plan| plan.epoch),
            beacon_order: context.timetable().beacon_order(),
            period: if samples_before_plan { period as u32 } else { 0 },
            aggregate: context.settings.network.traffic == Traffic::Aggregate,
        };
        let charter = context
            .members
            .has(Addr::SINK, Features::RAW_RECORDS)
            .then(|| Charter::new(context.thinned(member.wished_period(context.settings))));
        let sealed = self.parts.keys.seal(member, &Greeting(welcome, charter), self.rng.random())?;
        self.parts.members.note_period(addr, charter.map_or(0, |charter| charter.period));
        Some(Action::Welcome(msg::Welcome { sealed }))
    }

    /// A request to join is sealed for one session, so a right key fails on one that was under way when that ended.
    fn refuse_join(&mut self, proxy: Addr, join: &msg::Join, refusal: Refusal) {
        let (now, Parts { network, keys, counters, .. }) = (self.now(), &mut self.parts);
        let is_earlier = |session: Session| session.earlier().any(|it| keys.open(proxy, join, it).is_some());
        let is_late = refusal == Refusal::WrongKey && network.session().is_some_and(is_earlier);
        counters.joins_refused += u64::from(!is_late);
        self.refusals.log.note(Eui(join.eui), if is_late { Refusal::EarlierSession } else { refusal }, now);
        if !is_late && refusal != Refusal::Stale {
            self.send_refusal(proxy, join);
        }
    }

    /// Tells a guest that it waits in vain, once for each request, so that it looks for its own network.
    fn send_refusal(&mut self, proxy: Addr, join: &msg::Join) -> Option<()> {
        let can_send = self.parts.members.has(Addr::SINK, Features::RAW_RECORDS)
            && self.parts.members.get(proxy)?.is_joined();
        (can_send && self.refusals.sent.take(self.now(), REFUSAL_SPACING, REFUSAL_BURST)).then_some(())?;
        let mut route = self.routes.to(proxy, 0, context!(self), &self.parts.estimation)?;
        route.push(Addr::guest(Eui(join.eui)));
        self.port.send_annex(Annex::from_command(&route, &air::Command::Refuse(join.token)).ok()?);
        self.parts.counters.commands_sent += 1;
        Some(())
    }
}
