//! Taking a session up again after the coordinator's reset, also if the daemon has restarted with it.
//!
//! A coordinator that runs shows by its revision whether the stored state is behind the network. One that has been
//! reset cannot, so three other things stand in for that:
//!
//! - The shell vouches that the state is no copy, and no older snapshot.
//! - A daemon whose disk fails rolls a plan out, even if it changes nothing. Every beacon then names an epoch that
//!   the stored state does not have, and the coordinator takes no session up from such a beacon.
//! - That takes a few minutes. So after both have restarted, the network is on *probation*: it is formed again at
//!   the first sign of a mote, a boot or a plan that the state does not know.

use proto::{
    Addr, Epoch, Eui, Features, Slot,
    serial::msg::{self, Annex, envelope::Message, report::Body},
};
use rand::Rng;
use tracing::{info, warn};

use super::{Controller, context};
use crate::{
    deciding::Cause,
    session::{BEHIND, Probation},
    state::Parts,
    units::Duration,
};

/// A coordinator looks for its motes for a sweep's time, in which each sends a beacon on each channel, and this
/// much longer.
const SEARCH: Duration = Duration::seconds(30);
/// Dozing motes go back to a beacon in every cycle only once they have missed the sink, which takes about a minute.
const WAKING: Duration = Duration::seconds(80);
/// The spare address is drawn from here up, so that a recording of an earlier search is of no use.
const FIRST_SPARE: u16 = 512;

#[derive(Debug, Default)]
pub(super) struct Resuming {
    is_vouched_for: bool,
    /// While the disk fails: the highest epoch that it may have.
    stored_epoch: Epoch,
}

impl Controller {
    /// Says that the state it was made with is the last that was written here: no copy, and no older snapshot. It may
    /// then take the session up again even if the coordinator has been reset too. A shell that vouches must call
    /// [`Controller::note_write`].
    pub fn vouch_for_state(&mut self) {
        self.resuming.is_vouched_for = true;
    }

    /// Says how an attempt to write the state has ended. That goes for retries too.
    pub fn note_write(&mut self, has_succeeded: bool) {
        if !self.parts.write_ahead.is_failing() {
            self.resuming.stored_epoch = self.parts.rollout.last_epoch();
        }
        self.parts.write_ahead.note_write(has_succeeded);
    }

    /// Has the motes show that the network is ahead of a disk that fails.
    pub(super) fn outdate_stored_state(&mut self) {
        if self.parts.write_ahead.is_failing()
            && self.parts.rollout.demand_plan_after(self.resuming.stored_epoch)
        {
            self.want(Cause::Unstored);
        }
    }

    /// What a coordinator that has been reset needs to take the session up again, if it safely can.
    pub(super) fn resumption(&mut self) -> Option<msg::Resume> {
        let (context, Parts { network, members, keys, rollout, .. }) = (context!(self), &self.parts);
        let spares = FIRST_SPARE.max(members.span() as u16)..=Addr::MAX.0;
        let can_resume = members.has(Addr::SINK, Features::RESUME)
            && (network.is_familiar() || self.resuming.is_vouched_for)
            && members.joined().any(|(addr, _)| addr != Addr::SINK)
            && self.parts.moving.is_none()
            && !spares.is_empty();
        let session = network.session().filter(|it| can_resume && it.key_check() == keys.check())?;
        let (switch, (network_key, generation)) = (rollout.last_switch()?, keys.settled(session)?);
        let waking = context.doze().map_or(Duration::ZERO, |_| WAKING);
        let patience = waking + Duration::of_slots(context.timetable().sweep()) + SEARCH;
        let mut resume = msg::Resume::default();
        (resume.session, resume.network_key, resume.generation) =
            (session.name(), Some(network_key.into()), generation);
        resume.channels = self.settings.channels().iter().map(|channel| channel.number().into()).collect();
        resume.beacon_order = context.timetable().beacon_order().into();
        (resume.not_before, resume.patience) = (context.now.slot(), patience.slots() as u32);
        (resume.spare_address, resume.epoch, resume.epoch_at) =
            (self.rng.random_range(spares).into(), switch.epoch.0, switch.at);
        Some(resume)
    }

    pub(super) fn begin_resuming(&mut self, resume: msg::Resume) {
        warn!("the coordinator has been reset; it is looking for its motes");
        self.parts.network.begin_resuming();
        self.port.send_annex(Annex::from_resume(resume));
    }

    /// Takes the end of the coordinator's search. The coordinator is configured only once the state is stored, so
    /// until then its revision of 0 tells a new daemon that it has no plan.
    pub(super) fn end_resuming(&mut self, has_resumed: bool, slot: Slot) {
        if !has_resumed {
            return self.form_after_reset("the coordinator has been reset, and cannot find the stored one");
        }
        info!("the coordinator has found its motes, and the network runs on");
        let deaf_since = self.now();
        self.follow_clock(slot);
        self.note_outage(self.now().since(deaf_since));
        let Parts { network, members, probation, rollout, write_ahead, counters, .. } = &mut self.parts;
        let ending = rollout.resume();
        if !network.is_familiar() {
            *probation = Some(Probation { since: network.now(), skipped: rollout.skip_epochs() });
            members.note_gap(network.now());
        }
        network.pick_up(true);
        counters.sessions_resumed += 1;
        write_ahead.note_change();
        self.end_rollout(ending);
    }

    /// Forms the network on a coordinator that cannot say whether the stored state is behind.
    pub(super) fn form_after_reset(&mut self, reason: &str) {
        let may_be_behind = self.parts.network.session().is_some() && !self.parts.network.is_familiar();
        self.form_network(reason);
        if may_be_behind {
            self.parts.members.note_gap(self.parts.network.now());
        }
    }

    /// Whether a request to join must go unanswered, since the next free address may not be free.
    pub(super) fn keeps_waiting(&self, eui: Eui) -> bool {
        self.parts.probation.as_ref().is_some_and(|it| it.bars_newcomers(self.now()))
            && self.parts.members.find(eui).is_none()
    }

    /// Forms the network again if it is on probation, and this message shows that the state is behind.
    pub(super) fn check_probation(&mut self, message: &Message) {
        let (now, members) = (self.now(), &self.parts.members);
        let Some(probation) = self.parts.probation.as_ref().filter(|it| it.is_on(now)) else {
            return;
        };
        let is_unknown = |origin| members.known(origin).is_none();
        let has_later_boot = |origin, boot: u32| {
            let member = members.known(origin).and_then(|addr| members.get(addr));
            // The air carries 8 bits of it.
            member.is_some_and(|member| boot.wrapping_sub(member.boot()) as i8 > 0)
        };
        let is_skipped = |epoch| probation.skipped.contains(&Epoch(epoch));
        let (has_stranger, has_change) = match message {
            Message::Readings(msg::Readings { readings, .. }) => (
                readings.iter().any(|it| is_unknown(it.origin)),
                readings.iter().any(|it| has_later_boot(it.origin, it.boot)),
            ),
            Message::Report(msg::Report { origin, body }) => (
                is_unknown(*origin),
                match body {
                    Some(Body::Status(it)) => has_later_boot(*origin, it.boot) || is_skipped(it.epoch),
                    Some(Body::Confirm(it)) => is_skipped(it.epoch),
                    _ => false,
                },
            ),
            _ => return,
        };
        if has_stranger || has_change {
            self.note_lost_addresses();
            self.note_lost_changes();
            self.form_network(BEHIND);
        }
    }
}
