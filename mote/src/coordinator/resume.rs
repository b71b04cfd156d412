//! Finding its own network again after a reset, so that no mote has to rejoin.
//!
//! The motes keep the time. A signed beacon gives the slot, but could be a recording, and sending as the sink in a
//! slot that has passed would repeat a nonce. So the beacon's sender must first acknowledge a frame with a random
//! unused address and a random sequence number, which no recording holds.

use proto::{
    Addr, Aes, Channel, Channels, Cipher, Doze, Epoch, Key,
    air::{Ack, Beacon, Data, Header, Kind, Notice},
    serial::msg,
    timetable::{Timetable, Use},
};

use crate::{
    Action, Heard, Transmit, Wake,
    node::{Membership, pan},
    time::{Duration, Instant, MailSlot},
};

/// Listening time on one channel. It shares no factor with any beacon cycle, so a jammed channel hides no mote.
const DWELL: Duration = Duration::millis(3310);
/// Frames to one mote. A clock that has had a single beacon stays in the listening window for about as many.
const CHALLENGES: u8 = 3;

#[derive(Clone, Copy, Debug)]
enum Step {
    Scanning,
    /// It is in step with this mote, and has this many tries left.
    Challenging(Addr, u8),
    Answered,
    /// The motes know of a later plan than the daemon does.
    Outdated,
}

pub(super) struct Resume {
    session: u32,
    network_key: Key,
    generation: u32,
    cipher: Cipher,
    timetable: Timetable,
    /// As the last beacon has told it.
    doze: Option<Doze>,
    /// The mail slot after that beacon, if its sender listens then. One that dozes may not for long after.
    knock: Option<MailSlot>,
    /// The last switch that the daemon knows of.
    notice: Notice,
    /// A beacon from before this slot is a recording.
    not_before: Instant,
    /// The unused address that it challenges from.
    spare: Addr,
    seq: u8,
    patience: Duration,
    spent: Duration,
    step: Step,
    /// The network's time, unless it is scanning.
    now: Instant,
    shift_us: i32,
}

impl Resume {
    /// None if a field is out of range. `seq` must be random.
    pub(super) fn new(request: &msg::Resume, aes: Aes, seq: u8) -> Option<Resume> {
        let channels = Channels::new(request.channels.iter().filter_map(|&number| Channel::new(number)))?;
        let (network_key, mut timetable) =
            (request.network_key.as_ref()?.to_key()?, Timetable::new(channels));
        timetable.raise_beacon_order(request.beacon_order.try_into().ok()?);
        (request.session != 0 && request.epoch_at < proto::END_OF_TIME).then_some(Resume {
            session: request.session,
            network_key,
            generation: request.generation,
            cipher: Cipher::on(aes, &network_key),
            timetable,
            doze: None,
            knock: None,
            notice: Notice::new(Epoch(request.epoch), request.epoch_at),
            not_before: Instant::at(request.not_before),
            spare: Addr::member(request.spare_address).filter(|addr| *addr != Addr::SINK)?,
            seq,
            patience: Duration::slots(request.patience.into()),
            spent: Duration::ZERO,
            step: Step::Scanning,
            now: Instant::ZERO,
            shift_us: 0,
        })
    }

    pub(super) fn begin(&mut self, level: u8) -> Action {
        let Step::Challenging(to, tries) = &mut self.step else {
            return Action::Scan(self.timetable.channels.cycle(self.spent.as_slots() / DWELL.as_slots()));
        };
        let n = match Use::of(self.now.slot()) {
            Use::Mail(n) if [self.knock, Some(MailSlot(n).rendezvous(*to))].contains(&Some(MailSlot(n))) => n,
            _ => return Action::Sleep,
        };
        *tries -= 1;
        let header =
            Header { kind: Kind::Data, seq: self.seq, pan: pan(self.session), to: *to, from: self.spare };
        let payload = Data { more: false, down: false, awake: 0, records: &[] }.encode();
        let frame = payload.and_then(|payload| header.seal(&payload, Some(&self.cipher), self.now.slot()));
        let channel = self.timetable.mail_channel(*to, n);
        frame.map_or(Action::Sleep, |frame| Action::Send {
            channel,
            transmit: Transmit { frame, level },
            wants_ack: true,
        })
    }

    /// Takes a frame, to which it never replies.
    pub(super) fn receive(&mut self, heard: &Heard) {
        let header = Header::parse(heard.frame).ok();
        let Some(header) = header.filter(|it| it.is_secured() && it.pan == pan(self.session)) else { return };
        match (self.step, header.kind) {
            (Step::Scanning, Kind::Beacon) if header.from != Addr::SINK => {
                self.hear_beacon(&header, heard);
            }
            (Step::Challenging(from, _), Kind::Ack)
                if (header.from, header.to, header.seq) == (from, self.spare, self.seq) =>
            {
                self.hear_ack(&header, heard);
            }
            _ => {}
        }
    }

    fn hear_beacon(&mut self, header: &Header, heard: &Heard) -> Option<()> {
        let now = Instant::at(Beacon::decode(header.unchecked_payload(heard.frame)).ok()?.slot);
        let payload = header.open(heard.frame, Some(&self.cipher), now.slot()).ok();
        let (beacon, notice, doze) =
            Beacon::decode_with(&payload.filter(|_| now >= self.not_before)?).ok()?;
        let latest = notice.map_or(beacon.advert.committed, |notice| notice.epoch);
        let is_ahead = latest > self.notice.epoch;
        self.step = if is_ahead { Step::Outdated } else { Step::Challenging(header.from, CHALLENGES) };
        (self.now, self.doze) = (now, doze);
        self.knock = (beacon.advert.awake > 0).then(|| MailSlot::first_from(now));
        self.shift_us += i32::from(heard.late_us);
        Some(())
    }

    fn hear_ack(&mut self, header: &Header, heard: &Heard) -> Option<()> {
        let payload = header.open(heard.frame, Some(&self.cipher), self.now.slot()).ok()?;
        self.shift_us -= i32::from(Ack::decode(&payload).ok()?.late_us);
        self.step = Step::Answered;
        Some(())
    }

    /// Ends the slot. It wakes in every one, which also keeps the serial line served.
    pub(super) fn end(&mut self) -> Wake {
        if matches!(self.step, Step::Challenging(_, 0)) {
            self.step = Step::Scanning;
        }
        self.now += Duration::SLOT;
        self.spent += Duration::SLOT;
        Wake { slots: 1, shift_us: core::mem::take(&mut self.shift_us) }
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.step, Step::Answered | Step::Outdated) || self.spent >= self.patience
    }

    /// If it has found the network: the next slot, what the sink is a member of, and the last switch.
    pub(super) fn finish(self) -> Option<(Instant, Membership, Notice)> {
        let Resume { session, timetable, doze, network_key, generation, .. } = self;
        let membership =
            Membership { addr: Addr::SINK, session, timetable, doze, network_key, generation, private: None };
        matches!(self.step, Step::Answered).then_some((self.now, membership, self.notice))
    }
}
