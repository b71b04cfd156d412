//! A guest, which 6TiSCH calls a pledge: it has heard a beacon, and asks a neighbour, its proxy, to pass its
//! request to the gateway.

mod proof;

use core::ops::Range;

use proto::{
    About, Addr, Aes, Ceilings, Channel, Cipher, Doze, Epoch,
    air::{
        Ack, Advert, Beacon, Command, Data, Down, Header, Join, Kind, MAX_ROUTE, NO_ROUTE, Records, Report,
        Up,
    },
    enrol::{Applicant, Greeting, JoinRequest, Private},
    timetable::{Timetable, Use},
};
use rand::Rng;

use self::proof::Proof;
use crate::{
    Action, Heard, Provision, Transmit,
    clock::Clock,
    neighbours::{Neighbours, strength},
    node::pan,
    peers::{Backoff, Peers},
    queue::ALL_TAKEN,
    scan::Failure,
    time::{Duration, Instant, MailSlot},
};

/// A clock that has needed a correction for this long has probably left the listening window.
const OUT_OF_STEP: Duration = Duration::secs(30);
/// A welcomed guest waits this long for a beacon that proves its clock. That is more than the longest beacon cycle.
const PROOF_WAIT: Duration = Duration::secs(120);
/// The wait before the first request, if the sink was heard. It only spreads guests that heard the same beacon.
const WAIT_BESIDE_SINK: Range<Duration> = Duration::ZERO..Duration::secs(1);
/// The same if a mote was heard. The first neighbour heard is seldom the best, so others get time to be heard.
const WAIT_FOR_OTHERS: Range<Duration> = Duration::secs(2)..Duration::secs(5);
/// The wait after a proxy had no room for the request, in which it can work off much of its burst.
const WAIT_FOR_ROOM: Range<Duration> = Duration::secs(3)..Duration::secs(12);
/// The time allowed for a welcome: the gateway's share, and that of each hop, where mail waits for a
/// rendezvous on the way up and on the way down.
const WELCOME_WAIT: Duration = Duration::secs(15);
const WELCOME_WAIT_PER_HOP: Duration = Duration::secs(6);
/// A request that got nowhere counts as this many lost frames, so that another neighbour gets a chance.
const BLAME_FOR_NO_WELCOME: u8 = 2;

/// What a guest needs from the mote around it.
pub(crate) struct Host<'a, R> {
    pub(crate) provision: &'a Provision,
    pub(crate) aes: Aes,
    pub(crate) about: About,
    pub(crate) ceilings: Option<Ceilings>,
    pub(crate) boot: u32,
    pub(crate) max_cells: u16,
    pub(crate) now: Instant,
    pub(crate) clock: &'a mut Clock,
    pub(crate) neighbours: &'a mut Neighbours,
    pub(crate) rng: &'a mut R,
    pub(crate) refused: &'a mut u32,
}

/// In step with a network, and waiting to be let in.
#[derive(Debug)]
pub(crate) struct Guest {
    pub(crate) session: u32,
    pub(crate) timetable: Timetable,
    pub(crate) token: u64,
    /// As any beacon has told it.
    pub(crate) doze: Option<Doze>,
    /// A dozing neighbour that listens in this mail slot, and wakes up for any frame.
    knock: Option<(Addr, MailSlot)>,
    /// Once it has come: the welcome, the proxy that brought it, and that proxy's hops.
    pub(crate) welcome: Option<(Greeting, Addr, u8)>,
    proof: Proof,
    is_refused: bool,
    gives_up: Instant,
    next_request: Instant,
    /// Requests that a proxy has taken.
    requests: u8,
    hops: u8,
    backoff: Backoff,
    /// Who is being asked in this slot, and whether for more than the time.
    asking: Option<(Addr, bool)>,
}

impl Guest {
    /// Starts from the first beacon heard, and its frame. It waits for a welcome for as long as its `patience`.
    pub(crate) fn new((beacon, frame): (&Beacon, &[u8]), patience: Duration, rng: &mut impl Rng) -> Guest {
        let now = Instant::at(beacon.slot);
        let wait = if beacon.advert.hops == 0 { WAIT_BESIDE_SINK } else { WAIT_FOR_OTHERS };
        let mut proof = Proof::default();
        proof.note_beacon(frame, now);
        Guest {
            proof,
            is_refused: false,
            session: beacon.session,
            timetable: Timetable::new(beacon.channels),
            token: rng.random::<u64>() ^ u64::from(beacon.session),
            doze: None,
            knock: None,
            welcome: None,
            gives_up: now + patience,
            next_request: now + Duration::random(wait, rng),
            requests: 0,
            hops: beacon.advert.hops,
            backoff: Backoff::default(),
            asking: None,
        }
    }

    pub(crate) fn hear_of_network(
        &mut self,
        from: Addr,
        (beacon, doze): (&Beacon, Option<Doze>),
        neighbours: &Neighbours,
        rng: &mut impl Rng,
    ) {
        self.timetable.raise_beacon_order(beacon.advert.beacon_order);
        self.doze = self.doze.or(doze);
        let dozes = doze.is_some() && beacon.advert.awake > 0 && self.welcome.is_none();
        // After a failure other guests may be knocking too.
        if dozes && neighbours.best() == Some(from) && (self.backoff.failures == 0 || rng.random()) {
            self.knock = Some((from, MailSlot::first_from(Instant::at(beacon.slot))));
        }
    }

    pub(crate) fn failure(&self, now: Instant, clock: &Clock) -> Option<Failure> {
        match self.requests {
            _ if self.is_refused && self.welcome.is_none() => Some(Failure::Refused),
            _ if now > clock.needs_sync() + OUT_OF_STEP => Some(Failure::Faded),
            _ if now < self.gives_up => None,
            _ if self.welcome.is_some() => Some(Failure::Faded),
            0 | 1 => Some(Failure::Unheard),
            _ => Some(Failure::Unanswered),
        }
    }

    /// Whether it has its welcome, and a beacon has shown that its clock is not ahead.
    pub(crate) fn may_enter(&mut self, aes: Aes, now: Instant) -> bool {
        let key = self.welcome.as_ref().map(|(Greeting(welcome, _), ..)| &welcome.network_key);
        key.is_some_and(|key| self.proof.holds(|| Cipher::on(aes, key), now))
    }

    pub(crate) fn begin(&mut self, host: &mut Host<impl Rng>) -> Action {
        match Use::of(host.now.slot()) {
            Use::Beacon(n) => Action::Listen(self.timetable.beacon(n).1),
            Use::Mail(n) => self.ask(host, MailSlot(n)).unwrap_or_else(|| match self.requests {
                0 => Action::Sleep,
                _ => Action::Listen(self.timetable.mail_channel(Addr::guest(host.provision.eui), n)),
            }),
            Use::Data(_) => Action::Sleep,
        }
    }

    fn ask(&mut self, host: &Host<impl Rng>, n: MailSlot) -> Option<Action> {
        let requesting = host.now >= self.next_request && self.welcome.is_none();
        let to = self.knock.filter(|(_, at)| *at == n).map(|(to, _)| to).or_else(|| {
            let to =
                host.neighbours.best().filter(|_| requesting || host.now >= host.clock.overdue_from())?;
            (self.backoff.chance(&Peers::new(self.doze), to, n, true) == n).then_some(to)
        })?;
        let channel = self.timetable.mail_channel(to, n.0);
        let records = if requesting { self.request(host, channel).ok()? } else { Records::new() };
        let payload = Data { more: false, down: false, awake: 0, records: &records }.encode();
        let transmit = self.transmit(host, Kind::Data, to, 0, &payload.ok()?)?;
        self.asking = Some((to, requesting));
        Some(Action::Send { channel, transmit, wants_ack: true })
    }

    fn request(&self, host: &Host<impl Rng>, channel: Channel) -> Result<Records, proto::Error> {
        let Provision { eui, key, radio, label, .. } = host.provision;
        let applicant = Applicant {
            boot: host.boot,
            levels_deci_dbm: (0..=radio.top()).map(|place| radio.level(place).deci_dbm).collect(),
            sensitivity_dbm: radio.sensitivity_dbm,
            rssi_floor_dbm: radio.rssi_floor_dbm,
            max_cells: host.max_cells,
            label: label.clone(),
        };
        let (session, slot) = (self.session, host.now.slot());
        let request = JoinRequest::seal_by(
            &Cipher::on(host.aes, key),
            session,
            *eui,
            self.token,
            slot,
            &applicant,
            (host.about, host.ceilings),
        )?;
        // The proxy fills in the origin and the RSSI.
        Up::encode_report(Addr::SINK, &Report::Join(Join { channel, rssi_dbm: 0, request }), true)
    }

    fn transmit<R>(&self, host: &Host<R>, kind: Kind, to: Addr, seq: u8, payload: &[u8]) -> Option<Transmit> {
        let header = Header { kind, seq, pan: pan(self.session), to, from: Addr::guest(host.provision.eui) };
        Some(Transmit {
            frame: header.seal(payload, None, host.now.slot()).ok()?,
            level: host.provision.radio.top(),
        })
    }

    pub(crate) fn receive(&mut self, host: &mut Host<impl Rng>, heard: &Heard) -> Option<Transmit> {
        let header = Header::parse(heard.frame).ok().filter(|header| header.pan == pan(self.session))?;
        // Frames to and from a guest's address are not sealed, so one must never become a neighbour or the parent.
        (!header.from.is_guest()).then_some(())?;
        let payload = header.bare_payload(heard.frame);
        match header.kind {
            Kind::Beacon => {
                let (beacon, _, doze) =
                    Beacon::decode_with(payload).ok().filter(|(it, ..)| it.slot == host.now.slot())?;
                host.neighbours.heard(
                    header.from,
                    strength(heard.rssi_dbm, &host.provision.radio),
                    &beacon.advert,
                );
                self.hear_of_network(header.from, (&beacon, doze), host.neighbours, host.rng);
                host.clock.correct(host.now, heard.late_us.into());
                self.proof.note_beacon(heard.frame, host.now);
                self.proof.note_correction(heard.late_us.into());
            }
            _ if header.to != Addr::guest(host.provision.eui) => {}
            Kind::Ack => self.acknowledged(host, header.from, &Ack::decode(payload).ok()?),
            Kind::Data => {
                return self.take_welcome(host, &header, &Data::decode(payload).ok().filter(Data::is_whole)?);
            }
        }
        None
    }

    fn acknowledged(&mut self, host: &mut Host<impl Rng>, from: Addr, ack: &Ack) {
        let Some((_, requesting)) = self.asking.take_if(|(to, _)| *to == from) else { return };
        host.clock.correct(host.now, -i32::from(ack.late_us));
        self.proof.note_correction(-i32::from(ack.late_us));
        (self.backoff, self.hops) = (Backoff::default(), ack.advert.hops);
        if requesting && ack.taken == 0 {
            self.next_request = host.now + Duration::random(WAIT_FOR_ROOM, host.rng);
        } else if requesting {
            if self.requests > 0 {
                host.neighbours.blame(from, BLAME_FOR_NO_WELCOME);
            }
            let hops = u64::from(self.hops).min(MAX_ROUTE as u64);
            let wait = (WELCOME_WAIT + WELCOME_WAIT_PER_HOP * hops) * (1 + u64::from(self.requests));
            self.next_request = host.now + Duration::random(wait..wait * 3 / 2, host.rng);
            self.requests += 1;
        }
    }

    fn take_welcome(&mut self, host: &mut Host<impl Rng>, header: &Header, data: &Data) -> Option<Transmit> {
        for down in Down::split(data.records) {
            let sealed = match down.command() {
                Ok(Command::Welcome(sealed)) => sealed,
                other => {
                    self.is_refused |= other == Ok(Command::Refuse(self.token));
                    continue;
                }
            };
            match Greeting::open_by(&sealed, &Cipher::on(host.aes, &host.provision.key), self.token) {
                Ok(Greeting(welcome, charter))
                    if host.now.slot() >= welcome.slot && (Addr(1)..=Addr::MAX).contains(&welcome.addr) =>
                {
                    self.welcome = Some((Greeting(welcome, charter), header.from, self.hops));
                    self.gives_up = self.gives_up.min(host.now + PROOF_WAIT);
                }
                _ => *host.refused = host.refused.wrapping_add(1),
            }
        }
        // Another guest may share this address, and an acknowledgement would take its welcome away.
        (self.welcome.is_some() || self.is_refused).then_some(())?;
        let advert = Advert { hops: NO_ROUTE, news_age: 0, beacon_order: 0, awake: 0, committed: Epoch(0) };
        let ack = Ack { taken: ALL_TAKEN, late_us: 0, rssi_dbm: 0, lease: 0, advert };
        self.transmit(host, Kind::Ack, header.from, header.seq, &ack.encode_with(None).ok()?)
    }

    /// Its request did not go out, so the proxy is not to blame for giving no answer.
    pub(crate) fn abandon(&mut self) {
        self.asking = None;
    }

    /// Ends the slot, and gives the next one in which a guest may have something to do.
    pub(crate) fn end(&mut self, host: &mut Host<impl Rng>) -> Instant {
        if let Some((to, _)) = self.asking.take() {
            self.backoff.fail(&Peers::new(self.doze), to, MailSlot::first_from(host.now), host.rng);
            // A crowd of guests loses frames to each other, so only half of the losses count against the proxy.
            host.neighbours.blame(to, host.rng.random_range(0..=1));
        }
        let from = host.now.next();
        from.next_beacon_slot().min(MailSlot::first_from(from).instant())
    }
}

#[cfg(test)]
mod tests;
