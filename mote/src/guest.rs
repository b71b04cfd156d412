//! A mote that is not a member: it scans for a beacon, then asks a neighbour to pass its request to the gateway.

use proto::{
    Addr, Channel, Channels, Epoch, Slot,
    air::{Ack, Advert, Beacon, Command, Data, Down, Header, Join, Kind, NO_ROUTE, Records, Report, Up},
    enrol::{Applicant, JoinRequest, Private, Welcome},
    timetable::{GROUP, SECOND, Timetable, Use, mail_slots},
};
use rand::Rng;

use crate::{
    Action, Heard, Provision, Transmit,
    clock::Clock,
    neighbours::Neighbours,
    node::pan,
    peers::{Backoff, Peers},
};

/// Looking for any beacon.
#[derive(Debug, Default)]
pub(crate) struct Scan {
    /// Slots since the mote was last a member.
    age: Slot,
    channel: Option<Channel>,
    /// Slots left on this channel.
    dwell: Slot,
}

impl Scan {
    /// Scanning drains a battery in days, so it rests more and more: one second of every this many is spent on it.
    fn duty(&self) -> Slot {
        match self.age / SECOND {
            0..120 => 1,
            120..1800 => 3,
            _ => 19,
        }
    }

    fn rest(&self) -> Slot {
        let place = self.age % (self.duty() * SECOND);
        if place < SECOND { 0 } else { self.duty() * SECOND - place }
    }

    pub(crate) fn begin(&mut self, likely: Channels, rng: &mut impl Rng) -> Action {
        if self.rest() > 0 {
            return Action::Sleep;
        }
        if self.dwell == 0 {
            // One turn in eight goes to any channel, in case the network has moved.
            let channels =
                if self.channel.is_some() && rng.random_ratio(1, 8) { Channels::ALL } else { likely };
            (self.channel, self.dwell) =
                (Some(channels.cycle(rng.random_range(0..channels.count()))), 13 * SECOND);
        }
        self.dwell -= 1;
        self.channel.map_or(Action::Sleep, Action::Scan)
    }

    /// Slots until it listens again.
    pub(crate) fn pause(&self) -> Slot {
        1 + Scan { age: self.age + 1, ..Scan::default() }.rest()
    }

    pub(crate) fn pass(&mut self, slots: Slot) {
        self.age += slots;
    }
}

/// What a guest needs from the mote around it.
pub(crate) struct Host<'a, R> {
    pub(crate) provision: &'a Provision,
    pub(crate) boot: u32,
    pub(crate) max_cells: u16,
    pub(crate) now: Slot,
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
    /// Once it has come: the welcome, the neighbour that brought it, and that neighbour's hops.
    pub(crate) welcome: Option<(Welcome, Addr, u8)>,
    gives_up: Slot,
    next_request: Slot,
    /// Requests that a neighbour has taken.
    requests: u8,
    hops: u8,
    backoff: Backoff,
    /// Who is being asked in this slot, and whether for more than the time.
    asking: Option<(Addr, bool)>,
}

/// After this long without a welcome, the mote tries its luck with another network.
const PATIENCE: Slot = 15 * 60 * SECOND;

impl Guest {
    /// Starts from the first beacon heard.
    pub(crate) fn new(beacon: &Beacon, rng: &mut impl Rng) -> Guest {
        // The first neighbour heard is seldom the best, unless it is the sink.
        let wait = if beacon.advert.hops == 0 { 0..SECOND } else { 2 * SECOND..5 * SECOND };
        Guest {
            session: beacon.session,
            timetable: Timetable::new(beacon.channels),
            token: rng.random::<u64>() ^ u64::from(beacon.session),
            welcome: None,
            gives_up: beacon.slot + PATIENCE,
            next_request: beacon.slot + rng.random_range(wait),
            requests: 0,
            hops: beacon.advert.hops,
            backoff: Backoff::default(),
            asking: None,
        }
    }

    pub(crate) fn has_failed(&self, now: Slot, clock: &Clock) -> bool {
        now > clock.needs_sync() + 30 * SECOND || now >= self.gives_up
    }

    pub(crate) fn begin(&mut self, host: &mut Host<impl Rng>) -> Action {
        match Use::of(host.now) {
            Use::Beacon(n) => Action::Listen(self.timetable.beacon(n).1),
            Use::Mail(n) => self.ask(host, n).unwrap_or_else(|| match self.requests {
                0 => Action::Sleep,
                _ => Action::Listen(self.timetable.mail_channel(Addr::guest(host.provision.eui), n)),
            }),
            Use::Data(_) => Action::Sleep,
        }
    }

    fn ask(&mut self, host: &Host<impl Rng>, n: u64) -> Option<Action> {
        let requesting = host.now >= self.next_request;
        let to = host.neighbours.best().filter(|_| requesting || host.now >= host.clock.needs_frame())?;
        if self.backoff.chance(&Peers::default(), to, n, true) != n {
            return None;
        }
        let channel = self.timetable.mail_channel(to, n);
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
        let request = JoinRequest::seal(key, self.session, *eui, self.token, host.now, &applicant)?;
        // The neighbour fills in the origin and the RSSI.
        Up::encode_report(Addr::SINK, &Report::Join(Join { channel, rssi_dbm: 0, request }), true)
    }

    fn transmit<R>(&self, host: &Host<R>, kind: Kind, to: Addr, seq: u8, payload: &[u8]) -> Option<Transmit> {
        let header = Header { kind, seq, pan: pan(self.session), to, from: Addr::guest(host.provision.eui) };
        Some(Transmit {
            frame: header.seal(payload, None, host.now).ok()?,
            level: host.provision.radio.top(),
        })
    }

    pub(crate) fn receive(&mut self, host: &mut Host<impl Rng>, heard: &Heard) -> Option<Transmit> {
        let header = Header::parse(heard.frame).ok().filter(|header| header.pan == pan(self.session))?;
        let payload = header.unchecked_payload(heard.frame);
        match header.kind {
            Kind::Beacon => {
                let beacon = Beacon::decode(payload).ok().filter(|beacon| beacon.slot == host.now)?;
                self.timetable.raise_beacon_order(beacon.advert.beacon_order);
                host.neighbours.heard(header.from, heard.rssi_dbm, &beacon.advert);
                host.clock.correct(host.now, heard.late_us.into());
            }
            _ if header.to != Addr::guest(host.provision.eui) => {}
            Kind::Ack => self.acknowledged(host, header.from, &Ack::decode(payload).ok()?),
            Kind::Data => return self.take_welcome(host, &header, &Data::decode(payload).ok()?),
        }
        None
    }

    fn acknowledged(&mut self, host: &mut Host<impl Rng>, from: Addr, ack: &Ack) {
        let Some((_, requesting)) = self.asking.take_if(|(to, _)| *to == from) else { return };
        host.clock.correct(host.now, -i32::from(ack.late_us));
        (self.backoff, self.hops) = (Backoff::default(), ack.advert.hops);
        if requesting && ack.taken == 0 {
            self.next_request = host.now + host.rng.random_range(3 * SECOND..12 * SECOND);
        } else if requesting {
            if self.requests > 0 {
                // The last request got nowhere, so give another neighbour a chance at the next.
                host.neighbours.blame(from, 2);
            }
            let wait = (15 + 6 * Slot::from(self.hops.min(12))) * SECOND * (1 + Slot::from(self.requests));
            self.next_request = host.now + host.rng.random_range(wait..wait * 3 / 2);
            self.requests += 1;
        }
    }

    fn take_welcome(&mut self, host: &mut Host<impl Rng>, header: &Header, data: &Data) -> Option<Transmit> {
        for down in Down::split(data.records) {
            let Ok(Command::Welcome(sealed)) = down.command() else { continue };
            match Welcome::open(&sealed, &host.provision.key, self.token) {
                Ok(welcome) if host.now >= welcome.slot && (Addr(1)..=Addr::MAX).contains(&welcome.addr) => {
                    self.welcome = Some((welcome, header.from, self.hops));
                }
                _ => *host.refused = host.refused.wrapping_add(1),
            }
        }
        // Another guest may share this address, and an acknowledgement would take its welcome away.
        self.welcome.as_ref()?;
        let advert = Advert { hops: NO_ROUTE, news_age: 0, beacon_order: 0, awake: 0, committed: Epoch(0) };
        let ack = Ack { taken: 0b111, late_us: 0, rssi_dbm: 0, lease: 0, advert };
        self.transmit(host, Kind::Ack, header.from, header.seq, &ack.encode().ok()?)
    }

    /// Ends the slot, and gives the next one in which a guest may have something to do.
    pub(crate) fn end(&mut self, host: &mut Host<impl Rng>) -> Slot {
        if let Some((to, _)) = self.asking.take() {
            self.backoff.fail(&Peers::default(), to, mail_slots(host.now), host.rng);
            host.neighbours.blame(to, host.rng.random_range(0..=1));
        }
        let from = host.now + 1;
        from.next_multiple_of(GROUP).min(Use::Mail(mail_slots(from)).slot())
    }
}
