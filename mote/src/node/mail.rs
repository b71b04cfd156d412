//! When a member sends in mail slots, and to whom.
//!
//! Readings alone never take a slot that is kept for control, so no load can shut commands and reports out.

use proto::{
    Addr,
    air::{Ack, Data, MAX_RECORDS, READINGS_PER_FRAME, Records},
    timetable::{MAIL_PERIOD, carries_readings},
};

use super::{Doing, Node};
use crate::{
    Action,
    peers::Backoff,
    queue::Lane,
    time::{Duration, Instant, MailSlot},
};

/// Tries to pass a command on, after which the gateway's own retry takes over.
const PARCEL_TRIES: u8 = 8;
/// The same in a dozing network, while no other command finds room.
const CROWDED_PARCEL_TRIES: u8 = 2;
/// Routine reports go by mail rather than wait longer than this for a cell.
pub(super) const ROUTINE_WAIT: Duration = Duration::secs(60);
/// They also go by mail once their queue has less room than this for the reports of children.
const ROUTINE_ROOM: usize = 4 * MAX_RECORDS;
/// The wait between pairs of requests for a lease doubles from twice this to about four minutes, or to this many
/// rounds, in which a queue fills by a twentieth.
const PROBE_WAIT: Duration = Duration::secs(2);
const PROBE_DOUBLINGS: u8 = 7;
const PROBE_ROUNDS: u64 = 24;

/// With a period of fewer beacon cycles than this, the network makes over five readings a second. That is more
/// than mail carries one by one while no mote has cells yet.
const CROWDED_CYCLES: u64 = 2;
/// Such a network has its first plan within this many sweeps. Until then mail is needed for joining.
const FORMING_SWEEPS: u64 = 5;

/// A backlog goes by mail too while the next cell is further away than this, as it is for most of a long round.
const BACKLOG_WAIT: Duration = Duration::secs(30);
/// A mote mails one frame of its backlog in this time, which leaves mail free for all else.
const BACKLOG_SPACING: Duration = Duration::secs(5);

/// Asks the planned parent for a lease, less and less often.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LeaseProbe {
    due: Instant,
    tries: u8,
}

impl LeaseProbe {
    fn tried(&mut self, now: Instant, round: Duration) {
        self.tries = if self.tries <= 2 * PROBE_DOUBLINGS { self.tries + 1 } else { 2 * PROBE_DOUBLINGS };
        // Two tries at a time, which land on different channels.
        if self.tries.is_multiple_of(2) {
            self.due =
                now + PROBE_WAIT.doubled(self.tries / 2).min((round * PROBE_ROUNDS).max(PROBE_WAIT * 4));
        }
    }
}

impl Node {
    fn send_mail(&self, to: Addr, n: MailSlot, data: Data) -> Option<Action> {
        self.send_data(to, self.timetable.mail_channel(to, n.0), self.radio.top(), data)
    }

    /// From when it sends frames just for their acknowledgements. Among dozing motes that costs less than a search for beacons.
    pub(super) fn mails_for_time(&self) -> Instant {
        if self.network_dozes() { self.clock.needs_sync() } else { self.clock.overdue_from() }
    }

    fn has_urgent_mail(&self) -> bool {
        self.queue.offers(Lane::Urgent, self.now)
            || self.queue.offers_pressing(self.now)
            || self.now >= self.mails_for_time()
            || self.owes_keep_alive()
            || self.cells_failed()
    }

    /// While the gateway reboots, the sink's children would only pass their queues to and fro, at more than an hour's charge.
    fn awaits_sink(&self) -> bool {
        self.network_dozes() && self.route.doubts_sink()
    }

    fn has_cell_within(&self, wait: Duration) -> bool {
        // Under a lease every round has one, which spares a search where the end of a slot is short of time.
        (self.schedule.round() <= wait && self.schedule.holds_lease(self.now))
            || self
                .schedule
                .next_cell(self.now, |cell| cell.send)
                .is_some_and(|(at, _)| at <= self.now + wait)
    }

    /// Whether routine reports cannot wait for the next cell.
    fn has_routine_to_mail(&self) -> bool {
        let is_crowded = || !self.queue.can_relay(Lane::Routine, ROUTINE_ROOM);
        self.queue.offers(Lane::Routine, self.now)
            && !self.awaits_sink()
            && (is_crowded() || !self.has_cell_within(ROUTINE_WAIT))
    }

    /// Whether readings that have no cell should go by mail. The more of them the network makes, the less of that
    /// mail can carry, and the more it is a last resort.
    fn has_readings_to_mail(&self) -> bool {
        let period = self.readings.pace.map_or(u64::MAX, |pace| pace.period.into());
        let waiting = self.queue.bytes(Lane::Reading).len();
        let is_crowded =
            self.schedule.pace().is_none() && period < CROWDED_CYCLES * self.timetable.beacon_cycle();
        let awaits_plan = self.now < self.entered + Duration::slots(self.timetable.sweep()) * FORMING_SWEEPS;
        let is_due = if period < MAIL_PERIOD && (awaits_plan || self.schedule.holds_lease(self.now)) {
            self.queue.is_nearly_full()
        } else if period < MAIL_PERIOD || (is_crowded && awaits_plan) {
            self.queue.is_filling()
        } else {
            !is_crowded || waiting > MAX_RECORDS - MAX_RECORDS / READINGS_PER_FRAME
        };
        is_due
            && !self.awaits_sink()
            && self.queue.offers(Lane::Reading, self.now)
            && (self.overflow || !self.schedule.holds_lease(self.now))
    }

    fn has_backlog_to_mail(&self) -> bool {
        self.queue.offers(Lane::Backlog, self.now)
            && self.now >= self.backlog_mail
            && !self.awaits_sink()
            && !(self.schedule.holds_lease(self.now) && self.has_cell_within(BACKLOG_WAIT))
            && self.readings.pace.is_some_and(|pace| u64::from(pace.period) >= MAIL_PERIOD)
    }

    /// The planned parent, if it is time to ask it for a lease.
    fn lessor(&self) -> Option<Addr> {
        let due = self.now >= self.lease_probe.due && !self.schedule.holds_lease(self.now);
        self.schedule
            .uplink()
            .filter(|_| due && self.schedule.may_ask_for_lease())
            .map(|uplink| uplink.parent)
    }

    /// The first mail slot from `from` on in which to send upwards, and to whom.
    pub(super) fn next_mail_up(&self, from: MailSlot) -> Option<(MailSlot, Addr)> {
        if self.is_sink() {
            return None;
        }
        let (parent, chance) =
            (self.route.parent(), |to, from, urgent| self.backoff.chance(&self.peers, to, from, urgent));
        if let Some(to) = self.lessor().or_else(|| parent.is_none().then(|| self.route.candidate())?) {
            return Some((chance(to, from, true), to));
        }
        let to = parent?;
        if self.has_urgent_mail() || self.has_routine_to_mail() {
            return Some((chance(to, from, self.has_urgent_mail()), to));
        }
        let first =
            (self.has_readings_to_mail() || self.has_backlog_to_mail()).then(|| chance(to, from, false))?;
        let mut chances = core::iter::successors(Some(first), |n| Some(chance(to, *n + 1, false)));
        Some((chances.find(|n| carries_readings(n.0))?, to))
    }

    pub(super) fn mail_up(&mut self, n: MailSlot) -> Option<(Doing, Action)> {
        let (_, to) = self.next_mail_up(n).filter(|(chance, _)| *chance == n)?;
        if self.lessor() == Some(to) {
            self.lease_probe.tried(self.now, self.schedule.round());
        }
        // A neighbour gets records only once it is the parent, since it might be a descendant.
        let loaded = self.route.parent() == Some(to);
        let has_readings = self.has_readings_to_mail() || self.queue.offers_pressing(self.now);
        let lanes = [true, has_readings, true, self.has_backlog_to_mail()];
        if lanes[Lane::Backlog as usize] {
            self.backlog_mail = self.now + BACKLOG_SPACING;
        }
        let (records, more) =
            if loaded { self.queue.load(to, lanes, self.now) } else { (Records::new(), true) };
        let data = Data { more, down: false, awake: self.awake(), records: &records };
        Some((Doing::MailingUp { to, loaded }, self.send_mail(to, n, data)?))
    }

    /// The first mail slot from `from` on in which to pass a command on, and to whom.
    pub(super) fn next_mail_down(&self, from: MailSlot) -> Option<(MailSlot, Addr)> {
        let chances = self
            .parcels
            .iter()
            .map(|parcel| (parcel.backoff.chance(&self.peers, parcel.to, from, true), parcel.to));
        chances.min_by_key(|(chance, _)| *chance)
    }

    pub(super) fn mail_down(&mut self, n: MailSlot) -> Option<(Doing, Action)> {
        let (_, to) = self.next_mail_down(n).filter(|(chance, _)| *chance == n)?;
        let (mut records, mut parcels, mut more) = (Records::new(), 0, false);
        for (place, parcel) in self.parcels.iter().enumerate().filter(|(_, parcel)| parcel.to == to) {
            match records.extend_from_slice(&parcel.record) {
                Ok(()) => parcels |= 1 << place,
                Err(_) => more = true,
            }
        }
        let data = Data { more, down: true, awake: self.awake(), records: &records };
        Some((Doing::MailingDown { to, parcels }, self.send_mail(to, n, data)?))
    }

    /// Whether commands wait for a child that may doze. If so, it is taken to listen for so many mail slots from now.
    pub(super) fn announce_parcels(&mut self, child: Addr, awake: u8) -> bool {
        let has_any = self.network_dozes() && self.parcels.iter().any(|parcel| parcel.to == child);
        if has_any {
            let next = self.next_mail();
            self.peers.touch(child).note_awake(next, awake);
            self.parcels
                .iter_mut()
                .filter(|it| it.to == child)
                .for_each(|it| it.backoff = Backoff::default());
        }
        has_any
    }

    pub(super) fn settle_parcels(&mut self, to: Addr, sent: u16, ack: Option<&Ack>) {
        let n = MailSlot::first_from(self.now);
        let mut backoff = Backoff::default();
        let taken = ack.is_some_and(|ack| ack.taken != 0);
        if !taken {
            let tried = self.parcels.iter().filter(|parcel| parcel.to == to).map(|parcel| parcel.backoff);
            backoff = tried.max_by_key(|backoff| backoff.failures).unwrap_or_default();
            backoff.fail(&self.peers, to, n, &mut self.rng);
        }
        // Commands for motes that are gone must not keep those for others out, while their rare rendezvous pass.
        let is_in_the_way =
            self.network_dozes() && self.parcels.is_full() && backoff.blame >= CROWDED_PARCEL_TRIES;
        let hopeless = backoff.blame >= PARCEL_TRIES || is_in_the_way;
        let mut places = 0..;
        self.parcels.retain_mut(|parcel| {
            let was_sent = places.next().is_some_and(|place| sent >> place & 1 == 1);
            if parcel.to != to {
                return true;
            }
            parcel.backoff = backoff;
            self.control_dropped = self.control_dropped.wrapping_add(hopeless.into());
            !(hopeless || taken && was_sent)
        });
    }
}
