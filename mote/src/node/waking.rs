//! Which slots a member wakes for, and what it does in each.

use proto::{Addr, Channel, timetable::Use};

use super::{Doing, Node};
use crate::{
    Action, Energy, log,
    peers::LINGER,
    scan::LONGEST_SLEEP,
    time::{Duration, Instant, MailSlot},
};

impl Node {
    /// The first slot from `from` on in which a beacon is worth hearing for the time.
    fn next_beacon_for_time(&self, parent: Addr, from: Instant) -> Instant {
        let (beacons, due) = (self.sure_beacons(), self.clock.needs_sync());
        let parents = |from: Instant| Instant::at(beacons.next_beacon(parent, from.slot()));
        if !self.network_dozes() {
            return parents(from.max(self.clock.wants_sync())).min(from.max(due).next_beacon_slot());
        }
        // Only the last one before the time runs out, and none if a cell comes by then.
        let has_cell = self.schedule.next_cell(from, |cell| cell.send).is_some_and(|(at, _)| at <= due);
        let earliest = if has_cell { due } else { due - Duration::slots(beacons.beacon_cycle()) };
        parents(from.max(earliest)).min(self.next_sure_beacon(from.max(self.clock.overdue_from())))
    }

    /// The first slot from `from` on in which a beacon is worth hearing.
    fn next_beacon_to_hear(&self, from: Instant) -> Option<Instant> {
        match self.route.parent() {
            _ if self.sweep.is_some() => Some(self.next_sure_beacon(from)),
            _ if self.is_sink() => None,
            None => Some(self.next_sure_beacon(from)),
            Some(parent) => Some(self.next_beacon_for_time(parent, from)),
        }
    }

    /// The first mail slot from `from` on in which it listens.
    fn next_mail_to_hear(&self, from: MailSlot) -> MailSlot {
        if self.always_listens() || from < self.awake_until { from } else { self.next_own_rendezvous(from) }
    }

    /// Decides what to do in the slot `self.now`.
    pub(crate) fn begin(&mut self) -> Action {
        self.switch_when_due();
        self.report_when_due();
        let now = self.now;
        let (doing, action) = match Use::of(now.slot()) {
            Use::Beacon(n) => match self.timetable.beacon(n) {
                (owner, channel) if owner == self.addr => self.begin_own_beacon(channel),
                (_, channel) => (self.next_beacon_to_hear(now) == Some(now))
                    .then_some((Doing::HearingBeacon, Action::Listen(channel))),
            },
            Use::Mail(n) => self.begin_mail(MailSlot(n)),
            Use::Data(_) => match self.schedule.next_cell(now, |_| true) {
                Some((slot, cell)) if slot == now && cell.send => self.send_cell(cell),
                Some((slot, cell)) if slot == now => {
                    Some((Doing::HearingCell(cell), Action::Listen(cell.channel)))
                }
                _ => None,
            },
        }
        .unwrap_or((Doing::Nothing, Action::Sleep));
        self.doing = doing;
        action
    }

    fn begin_own_beacon(&mut self, channel: Channel) -> Option<(Doing, Action)> {
        (self.next_own_beacon(self.now) == self.now).then_some(())?;
        self.listen_after_beacon();
        Some((Doing::Nothing, self.send_beacon(channel)))
    }

    fn begin_mail(&mut self, n: MailSlot) -> Option<(Doing, Action)> {
        self.mail_down(n).or_else(|| self.mail_up(n)).or_else(|| self.call(n)).or_else(|| {
            let channel = self.timetable.mail_channel(self.addr, n.0);
            (self.next_mail_to_hear(n) == n).then_some((Doing::HearingMail(channel), Action::Listen(channel)))
        })
    }

    /// The radio did not do what `begin` asked, so silence says nothing about the link or the channel.
    pub(crate) fn abandon(&mut self) {
        log::info!("abandoned slot {=u64}", self.now.slot());
        self.doing = Doing::Nothing;
        self.meter.abandon();
    }

    /// Ends the slot, and gives the next one in which the node has something to do.
    pub(crate) fn end(&mut self, energy: Option<Energy>) -> Instant {
        self.digest();
        if matches!(self.doing, Doing::HearingBeacon | Doing::HearingMail(_)) {
            self.declare_next_field();
        }
        match core::mem::replace(&mut self.doing, Doing::Nothing) {
            Doing::HearingMail(channel) => self.hear_no_mail(channel, energy),
            Doing::HearingBeacon => {
                if let (Some(sweep), Some(energy)) = (&mut self.sweep, energy) {
                    sweep.hear_nothing(energy);
                }
            }
            Doing::HearingCell(_) => self.note_empty_cell(),
            doing => self.unacknowledged(doing),
        }
        let (from, mail) = (self.now.next(), self.next_mail());
        let sends = [
            self.next_mail_up(mail).map(|(n, _)| n),
            self.next_mail_down(mail).map(|(n, _)| n),
            self.next_call(mail),
        ];
        let mail = sends.into_iter().flatten().fold(self.next_mail_to_hear(mail), MailSlot::min);
        let others = [
            Some(self.next_own_beacon(from)),
            Some(self.now + LONGEST_SLEEP),
            Some(self.mails_for_time()).filter(|at| *at > self.now && !self.is_sink()),
            self.next_beacon_to_hear(from),
            self.schedule.next_cell(from, |_| true).map(|(slot, _)| slot),
            self.schedule.next_switch(),
            self.moving.map(|(_, at)| at),
        ];
        others.into_iter().flatten().fold(mail.instant(), Instant::min).max(from)
    }

    fn hear_no_mail(&mut self, channel: Channel, energy: Option<Energy>) {
        let n = MailSlot::first_from(self.now);
        let Some(energy) = energy.filter(|_| n.rendezvous(self.addr) == n) else { return };
        self.noise.count(channel, energy.before_dbm, &self.radio);
        if self.noise.is_loud(energy.after_dbm, &self.radio) {
            // A frame may have been drowned. Its sender tries again in the next few slots.
            self.awake_until = self.awake_until.max(n + 1 + LINGER);
        }
    }
}
