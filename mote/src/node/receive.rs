//! What a member makes of the frames that it hears.

use proto::{
    Addr, Channel,
    air::{Ack, Beacon, Data, Header, Join, Kind, MAIL_WAITS, NO_ROUTE, Notice, Report, Up},
};

use super::{Doing, Node, pan};
use crate::{
    Heard, Transmit,
    neighbours::strength,
    peers::LINGER,
    queue::{ALL_TAKEN, Lane},
    schedule::More,
    time::Duration,
};

/// Mail slots to keep listening for a sender that has more.
pub(super) const BURST_LINGER: u8 = 12;
/// Anyone can ask to join, so requests are passed on at a bounded rate, with room for a burst.
const GUEST_SPACING: Duration = Duration::millis(500);
const GUEST_BURST: u64 = 32;
/// A request is taken only while this many of its size fit, which leaves room for members' urgent reports.
const GUEST_ROOM: usize = 3;

/// When the records of a frame are queued and obeyed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Work {
    BeforeAck,
    /// In [`Node::digest`].
    AfterAck,
}

impl Node {
    /// Takes a frame, and gives the acknowledgement if it needs one.
    pub(crate) fn receive(&mut self, heard: &Heard, work: Work) -> Option<Transmit> {
        self.digest();
        let header = Header::parse(heard.frame).ok()?;
        if header.pan != pan(self.session) || (header.to != self.addr && header.kind != Kind::Beacon) {
            // Someone else's frame says nothing about noise.
            if matches!(self.doing, Doing::HearingMail(_)) {
                self.doing = Doing::Nothing;
            }
            return None;
        }
        let Ok(payload) = header.open(heard.frame, self.cipher.as_ref(), self.now.slot()) else {
            self.refused = self.refused.wrapping_add(1);
            return None;
        };
        match (header.kind, self.doing) {
            (Kind::Beacon, Doing::HearingBeacon) if header.is_secured() => {
                let (beacon, notice, doze) = Beacon::decode_with(&payload).ok()?;
                if self.schedule.pace().is_none() && !self.is_sink() {
                    self.peers.doze = self.peers.doze.or(doze);
                }
                self.hear_beacon(header.from, &beacon, notice, heard);
            }
            (Kind::Ack, _) => {
                let (ack, version, notice) = Ack::decode_with(&payload).ok()?;
                self.acknowledged(header.from, &ack, (version, notice));
            }
            (Kind::Data, Doing::HearingMail(channel)) => {
                let data = Data::decode(&payload).ok()?;
                self.awake_until =
                    self.awake_until.max(self.next_mail() + self.linger_after(header.from, &data));
                self.note_sender(header.from, !data.down, heard.late_us);
                let taken = match header.from.is_guest() {
                    true => self.take_join(&data, channel, heard.rssi_dbm),
                    false => self.take(&header, &data),
                };
                return self.acknowledge(&header, heard, taken, self.radio.top(), work);
            }
            (Kind::Data, Doing::HearingCell(cell)) if cell.peer == header.from => {
                let data = Data::decode(&payload).ok()?;
                let taken = self.take(&header, &data);
                let is_refused = Up::split(data.records).any(|record| taken & Lane::of(record).bit() == 0);
                let more = match (data.more, is_refused) {
                    (true, _) => More::Now,
                    (false, true) => More::NextPass,
                    (false, false) => More::NextRound,
                };
                self.promised.link = Some((cell, more));
                self.note_sender(header.from, true, heard.late_us);
                let mail = if self.announce_parcels(header.from, BURST_LINGER) { MAIL_WAITS } else { 0 };
                return self.acknowledge(&header, heard, taken | mail, cell.level, work);
            }
            _ => {}
        }
        None
    }

    /// The mail slots for which to go on listening after this frame.
    fn linger_after(&self, from: Addr, data: &Data) -> u64 {
        // While the sink is silent, each orphan asks every neighbour in vain. Listening on would cost those more than all else.
        let only_asks = self.network_dozes() && data.records.is_empty() && !from.is_guest();
        match (only_asks, data.more) {
            (true, _) if self.hops_offered() == NO_ROUTE => 0,
            (false, true) => BURST_LINGER.into(),
            _ => LINGER,
        }
    }

    fn hear_beacon(&mut self, from: Addr, beacon: &Beacon, notice: Option<Notice>, heard: &Heard) {
        let now = self.now;
        // A report names no sender, so a beacon that is out of turn must stay out of it.
        if self.timetable.beacon(now.group()).0 == from
            && let Some(full) =
                self.sweep.as_mut().and_then(|sweep| sweep.hear(now, &self.timetable, heard.rssi_dbm))
        {
            self.report(&Report::Gains(full), false);
        }
        if self.is_sink() {
            return;
        }
        self.route.neighbours.heard(from, strength(heard.rssi_dbm, &self.radio), &beacon.advert);
        let is_parent = self.route.parent() == Some(from);
        if is_parent || (now >= self.clock.needs_sync() && self.route.is_upstream(&beacon.advert, now)) {
            self.keep_time(heard.late_us);
        }
        if is_parent {
            self.route.hear_parent(&beacon.advert, now);
        }
        self.learn(from, &beacon.advert, notice);
    }

    fn acknowledge(
        &mut self,
        header: &Header,
        heard: &Heard,
        taken: u8,
        level: u8,
        work: Work,
    ) -> Option<Transmit> {
        if work == Work::BeforeAck {
            self.digest();
        }
        self.doing = Doing::Nothing;
        // Leases descend from the sink, so cutting one off ends every lease beneath it.
        let may_grant = self.is_sink() || self.schedule.holds_lease(self.now);
        let lease = if may_grant { self.schedule.grant(header.from, self.now) } else { 0 };
        let ack =
            Ack { taken, late_us: heard.late_us, rssi_dbm: heard.rssi_dbm, lease, advert: self.advert() };
        Some(Transmit {
            frame: self.frame(Kind::Ack, header.from, header.seq, ack.encode_with(self.schedule.notice()))?,
            level,
        })
    }

    fn take_join(&mut self, data: &Data, channel: Channel, rssi_dbm: i8) -> u8 {
        let Some(Ok(Report::Join(Join { request, .. }))) = Up::split(data.records).next().map(Up::report)
        else {
            return 0;
        };
        let turn = self.guests_until.max(self.now) + GUEST_SPACING;
        if !data.is_whole()
            || self.is_leaf()
            || turn > self.now + GUEST_SPACING * GUEST_BURST
            || !self.queue.can_relay(Lane::Urgent, GUEST_ROOM * data.records.len())
        {
            return 0;
        }
        self.guests_until = turn;
        self.report(&Report::Join(Join { channel, rssi_dbm, request }), true);
        ALL_TAKEN
    }
}
