//! A member's beacons and cells, and what it makes of an acknowledgement or of its absence.

use proto::{
    Addr, Channel,
    air::{Ack, Beacon, Cell, Data, Kind, MAIL_WAITS, Notice},
};

use super::{Doing, Node, mail::LeaseProbe, receive::BURST_LINGER};
use crate::{
    Action, Transmit,
    neighbours::strength,
    power::{Db, Dbm},
    queue::{LANES, Lane},
    schedule::{More, Uplink},
    time::{Duration, MailSlot},
};

/// Acknowledged frames after which the power that was added for a loss falls by one level.
const BOOST_PER_LEVEL: u8 = 8;
/// An orphan keeps no more failures than this, since each neighbour deserves prompt tries of its own.
const ORPHAN_FAILURES: u8 = 2;
/// An event gets this many tries at the shortest wait. Then its waits double too, since many may have come at once.
const PROMPT_TRIES: u8 = 6;
/// The silence that shows a parent gone after a whole round of cells has failed, which is strong evidence.
const SILENCE_AFTER_CELLS: Duration = Duration::secs(10);
/// The same while the cells work and only mail is lost, which may only show a crowd.
const SILENCE_UNDER_LEASE: Duration = Duration::secs(150);
/// The same without cells, on top of two beacon cycles in which the parent could have been heard.
const SILENCE_WITHOUT_CELLS: Duration = Duration::secs(20);

impl Node {
    pub(super) fn send_beacon(&self, channel: Channel) -> Action {
        let (session, channels) = (self.session, self.timetable.channels);
        let beacon = Beacon { session, slot: self.now.slot(), channels, advert: self.advert() };
        self.frame(
            Kind::Beacon,
            Addr::EVERYONE,
            0,
            beacon.encode_with(self.schedule.notice(), self.peers.doze),
        )
        .map_or(Action::Sleep, |frame| Action::Send {
            channel,
            transmit: Transmit { frame, level: self.radio.top() },
            wants_ack: false,
        })
    }

    pub(super) fn send_data(&self, to: Addr, channel: Channel, level: u8, data: Data) -> Option<Action> {
        let frame = self.frame(Kind::Data, to, self.queue.seq, data.encode())?;
        Some(Action::Send { channel, transmit: Transmit { frame, level }, wants_ack: true })
    }

    pub(super) fn send_cell(&mut self, cell: Cell) -> Option<(Doing, Action)> {
        let (records, more) = self.queue.load(cell.peer, [true; LANES.len()], self.now);
        let more = more || self.schedule.expects_more(self.now) || self.has_more_for_a_later_pass();
        let level =
            (cell.level + self.boost.div_ceil(BOOST_PER_LEVEL).min(cell.headroom)).min(self.radio.top());
        // Lowered here already, because the gain is reckoned from it.
        let level = self.cap.lower(level, cell.channel);
        let data = Data { more, down: false, awake: self.awake(), records: &records };
        Some((
            Doing::SendingCell { cell, level, more },
            self.send_data(cell.peer, cell.channel, level, data)?,
        ))
    }

    /// Whether its own period, or readings that it is sending again, will have given it more by a later pass of this round.
    fn has_more_for_a_later_pass(&self) -> bool {
        let sample = self.readings.own_period.map(|period| self.now.next().align(period));
        let ready = if self.keeping.is_resending() { Some(self.now.next()) } else { sample };
        ready.is_some_and(|ready| ready <= self.schedule.last_pass(self.now))
    }

    /// Takes the acknowledgement of the frame that this slot sent, from a node of this air `version`.
    pub(super) fn acknowledged(&mut self, from: Addr, ack: &Ack, (version, notice): (u8, Option<Notice>)) {
        let now = self.now;
        let doing = self.doing;
        match doing {
            Doing::MailingDown { to, parcels } if to == from => self.settle_parcels(to, parcels, Some(ack)),
            Doing::MailingUp { to, loaded } if to == from => {
                self.backoff.succeed();
                if loaded {
                    self.queue.settle(ack.taken, now, None);
                }
                self.hear_upward_ack(from, ack, (version, notice), loaded);
                self.route.note_strength(from, strength(ack.rssi_dbm, &self.radio));
            }
            Doing::SendingCell { cell, level, more } if cell.peer == from => {
                let gain = Dbm::whole(ack.rssi_dbm) - Dbm::tenths(self.radio.level(level).deci_dbm);
                self.count_cell(&cell, Some(gain));
                (self.boost, self.last_loss, self.last_success) = (self.boost.saturating_sub(1), None, now);
                self.lateness.count(ack.late_us);
                let is_refused = self.queue.settle(ack.taken, now, Some(self.schedule.next_pass(now)));
                self.hear_upward_ack(from, ack, (version, notice), true);
                let more = match more {
                    true if LANES.into_iter().any(|lane| self.queue.offers(lane, now)) => More::Now,
                    _ if more || is_refused => More::NextPass,
                    _ => More::NextRound,
                };
                self.schedule.note(&cell, more, now);
                self.note_end_of_round();
            }
            _ => return,
        }
        let next = self.next_mail();
        self.peers.touch(from).note_awake(next, ack.advert.awake);
        if ack.taken & MAIL_WAITS != 0 {
            self.awake_until = self.awake_until.max(next + BURST_LINGER.into());
        }
        self.doing = Doing::Nothing;
    }

    fn hear_upward_ack(
        &mut self,
        from: Addr,
        ack: &Ack,
        (version, notice): (u8, Option<Notice>),
        loaded: bool,
    ) {
        let now = self.now;
        self.schedule.renew(from, ack.lease, now);
        // A lease makes the planned parent the parent, even if only its news can make the lease good.
        if ack.lease != 0 && self.schedule.uplink() == Some(Uplink { parent: from, version: ack.lease }) {
            self.route.prefer(from, now);
        }
        self.route.acknowledged(from, &ack.advert, now);
        self.learn(from, &ack.advert, notice);
        self.follow_lease();
        if loaded || self.route.parent() == Some(from) {
            self.queue.learn_version(from, version);
        }
        if self.route.parent() == Some(from) {
            self.keep_time(ack.late_us.saturating_neg());
        }
        self.overflow &= self.has_leftovers();
    }

    /// A lease makes the planned parent the parent.
    pub(super) fn follow_lease(&mut self) {
        if let Some(uplink) = self.schedule.uplink().filter(|_| self.schedule.holds_lease(self.now)) {
            (self.lease_probe, self.readings.pace) = (LeaseProbe::default(), self.schedule.pace());
            self.route.prefer(uplink.parent, self.now);
        }
    }

    /// The frame that this slot sent got no acknowledgement.
    pub(super) fn unacknowledged(&mut self, doing: Doing) {
        let now = self.now;
        match doing {
            Doing::MailingDown { to, parcels } => self.settle_parcels(to, parcels, None),
            Doing::MailingUp { to, .. } => {
                if self.queue.offers_pressing(now) && self.route.failures() < PROMPT_TRIES {
                    self.backoff.failures = self.backoff.failures.min(1);
                }
                let n = MailSlot::first_from(now);
                self.backoff.fail(&self.peers, to, n, &mut self.rng);
                // A parent has children, and so keeps every rendezvous.
                match self.route.parent() == Some(to) {
                    true => self.route.unacknowledged(to, self.parent_silence(), now),
                    false => self.route.blame(to, self.peers.blame(to, n)),
                }
                if !self.schedule.holds_lease(now) {
                    self.route.leave_if_faint();
                }
            }
            Doing::SendingCell { cell, .. } => {
                self.count_cell(&cell, None);
                (self.boost, self.last_loss) = (self.boost.max(BOOST_PER_LEVEL * cell.headroom), Some(now));
                self.route.unacknowledged(cell.peer, self.parent_silence(), now);
                self.note_end_of_round();
            }
            _ => {}
        }
        if self.route.parent().is_none() {
            self.schedule.surrender();
            self.backoff.failures = self.backoff.failures.min(ORPHAN_FAILURES);
        }
    }

    /// Whether the latest round of cells got no frame through, and mail has not since.
    pub(super) fn cells_failed(&self) -> bool {
        let has_failed = |loss| !self.schedule.same_round(loss, self.last_success);
        self.route.is_in_doubt() && self.last_loss.is_some_and(has_failed)
    }

    /// How long a silence shows that the parent is gone.
    fn parent_silence(&self) -> Duration {
        match (self.cells_failed(), self.schedule.holds_lease(self.now)) {
            (true, _) => SILENCE_AFTER_CELLS,
            (false, true) => SILENCE_UNDER_LEASE,
            (false, false) => SILENCE_WITHOUT_CELLS + Duration::slots(self.timetable.beacon_cycle()) * 2,
        }
    }

    fn count_cell(&mut self, cell: &Cell, gain: Option<Db>) {
        // If only the last acknowledgement was lost, the parent is asleep by now, which is not this cell's fault.
        if gain.is_some() || !self.last_loss.is_some_and(|loss| self.schedule.same_round(loss, self.now)) {
            self.tallies.count(cell, gain);
        }
    }

    /// Whether records wait that mail may have to carry.
    fn has_leftovers(&self) -> bool {
        LANES.into_iter().any(|lane| lane != Lane::Backlog && self.queue.offers(lane, self.now))
    }

    fn note_end_of_round(&mut self) {
        let next = self.schedule.next_cell(self.now.next(), |cell| cell.send);
        if !next.is_some_and(|(slot, _)| self.schedule.same_round(slot, self.now)) {
            self.overflow = self.has_leftovers();
        }
    }
}
