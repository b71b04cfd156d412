//! A test bench for one mote or coordinator. The test plays all of its neighbours, frame by frame.

use std::{vec, vec::Vec};

use proto::{
    Addr, Channels, Cipher, Epoch, Eui, Key, Slot,
    air::{Ack, Advert, Beacon, Command, Data, Down, Header, Kind, Report, Up},
    enrol::{Charter, Greeting, JoinRequest, Private, Welcome},
    timetable::{SECOND, Use},
};

use crate::{Action, Heard, Mote, Provision, Radio, Transmit, Wake};

pub(crate) const SESSION: u32 = 0x1234;
pub(crate) const NETWORK_KEY: Key = Key([1; 16]);
pub(crate) const OWN_KEY: Key = Key([2; 16]);
pub(crate) const EUI: Eui = Eui(77);
/// The mote on the bench, whose parent is the sink, and a child of the station on the bench.
pub(crate) const MOTE: Addr = Addr(1);
pub(crate) const CHILD: Addr = Addr(5);
pub(crate) const SINK: Advert =
    Advert { hops: 0, news_age: 0, beacon_order: 5, awake: 0, committed: Epoch(0) };

// Records of the child, written out from docs/protocol.md.
pub(crate) const SAMPLE: &[u8] = &[5, 0x00, 1, 44, 1, 0, 9, 0, 0, 21, 0, 0, 0];
/// Kind 4: the same sample, and two more bytes.
pub(crate) const LATER_READING: &[u8] = &[5, 0x40, 13, 1, 44, 1, 0, 9, 0, 0, 21, 0, 0, 0, 0xaa, 0xbb];
pub(crate) const LEAVE: &[u8] = &[5, 0x20, 1, 1];
/// Kind 6, which is urgent.
pub(crate) const LATER_REPORT: &[u8] = &[5, 0x60, 2, 0xcc, 0xdd];

/// What firmware calls in each slot.
pub(crate) trait Station {
    fn begin(&mut self) -> Action;
    fn receive(&mut self, heard: &Heard) -> Option<Transmit>;
    fn end(&mut self) -> Wake;
}

impl Station for Mote {
    fn begin(&mut self) -> Action {
        Mote::begin(self, || Some(21))
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        Mote::receive(self, heard)
    }

    fn end(&mut self) -> Wake {
        Mote::end(self, None)
    }
}

/// A frame that the station sent.
#[derive(Debug)]
pub(crate) struct Sent {
    pub(crate) header: Header,
    pub(crate) payload: Vec<u8>,
}

impl Sent {
    pub(crate) fn records(&self) -> &[u8] {
        &self.payload[2..]
    }

    pub(crate) fn reports(&self) -> impl Iterator<Item = Report> {
        Up::split(self.records()).filter_map(|record| record.report().ok())
    }
}

pub(crate) struct Bench<S> {
    pub(crate) station: S,
    /// The slot that the station is in.
    pub(crate) now: Slot,
    /// The station's address, or its address as a guest.
    pub(crate) addr: Addr,
    pub(crate) key: Key,
    /// The number of the neighbours' next frame.
    pub(crate) seq: u8,
    /// Whether the station hears the sink's beacons when it listens for them.
    pub(crate) beacons: bool,
    /// Whether a welcome comes with a charter, and the token that the mote last joined with.
    pub(crate) has_charter: bool,
    pub(crate) token: u64,
}

impl<S: Station> Bench<S> {
    /// Begins slot 0.
    pub(crate) fn new(mut station: S, addr: Addr) -> Self {
        let _ = station.begin();
        Bench { station, now: 0, addr, key: NETWORK_KEY, seq: 0, beacons: true, has_charter: false, token: 0 }
    }

    /// Ends the slot, and begins the next one that the station wakes for.
    pub(crate) fn step(&mut self) -> Action {
        self.now += Slot::from(self.station.end().slots);
        let action = self.station.begin();
        // The sink has the first of every 32 beacon slots.
        if self.beacons && self.now.is_multiple_of(320) && matches!(action, Action::Listen(_)) {
            self.hear_beacon(Addr::SINK, SINK);
        }
        action
    }

    pub(crate) fn hear_beacon(&mut self, from: Addr, advert: Advert) {
        let beacon = Beacon { session: SESSION, slot: self.now, channels: Channels::DEFAULT, advert };
        self.hear(Kind::Beacon, from, &beacon.encode().unwrap());
    }

    /// Gives the station a frame in this slot, and returns its acknowledgement.
    pub(crate) fn hear(&mut self, kind: Kind, from: Addr, payload: &[u8]) -> Option<Sent> {
        let to = if kind == Kind::Beacon { Addr::EVERYONE } else { self.addr };
        let header = Header { kind, seq: self.seq, pan: SESSION as u16, to, from };
        self.seq = self.seq.wrapping_add(1);
        let frame = header.seal(payload, Some(&Cipher::new(&self.key)), self.now).unwrap();
        let reply = self.station.receive(&Heard { frame: &frame, rssi_dbm: -60, late_us: 0 })?;
        Some(self.open(&reply))
    }

    fn open(&self, transmit: &Transmit) -> Sent {
        let header = Header::parse(&transmit.frame).unwrap();
        let payload = header.open(&transmit.frame, Some(&Cipher::new(&self.key)), self.now).unwrap();
        Sent { header, payload: payload.to_vec() }
    }

    /// Runs until the station sends a data frame, but not beyond slot `until`.
    pub(crate) fn next_data(&mut self, until: Slot) -> Option<Sent> {
        while self.now < until {
            if let Action::Send { transmit, wants_ack: true, .. } = self.step() {
                return Some(self.open(&transmit));
            }
        }
        None
    }

    /// Runs until the station listens for mail.
    pub(crate) fn await_listening(&mut self) {
        let until = self.now + 60 * SECOND;
        while !matches!((self.step(), Use::of(self.now)), (Action::Listen(_), Use::Mail(_))) {
            assert!(self.now < until, "it has not listened for mail by slot {until}");
        }
    }

    /// Mails records to the station, and returns the classes that it took, if it acknowledged them.
    pub(crate) fn offer(&mut self, from: Addr, down: bool, records: &[u8]) -> Option<u8> {
        self.await_listening();
        let payload = Data { more: false, down, awake: 0, records }.encode().unwrap();
        self.hear(Kind::Data, from, &payload).map(|ack| Ack::decode(&ack.payload).unwrap().taken)
    }

    /// Acknowledges a frame as an addressee of this air version does. One of version 1 cannot read later frames.
    pub(crate) fn acknowledge(&mut self, sent: &Sent, taken: u8, version: u8) {
        let mut payload = Ack { taken, late_us: 0, rssi_dbm: -60, lease: 0, advert: SINK }.encode().unwrap();
        payload.extend((version > 1).then_some(version));
        if sent.payload[0] >> 2 & 3 <= version {
            let own = core::mem::replace(&mut self.seq, sent.header.seq);
            self.hear(Kind::Ack, sent.header.to, &payload);
            self.seq = own;
        }
    }

    /// The data frames of the next seconds, which neighbours of this air version take if they can.
    pub(crate) fn collect(&mut self, seconds: u64, version: u8) -> Vec<Sent> {
        let (until, mut frames) = (self.now + seconds * SECOND, vec![]);
        while let Some(sent) = self.next_data(until) {
            self.acknowledge(&sent, 0b111, version);
            frames.push(sent);
        }
        frames
    }
}

/// A welcome for a mote that takes no readings.
pub(crate) fn welcome() -> Welcome {
    Welcome {
        addr: MOTE,
        network_key: NETWORK_KEY,
        generation: 0,
        boot: 3,
        roster: 1,
        slot: 0,
        epoch: Epoch(0),
        beacon_order: 5,
        period: 0,
        aggregate: false,
    }
}

pub(crate) fn provision() -> Provision {
    let (label, radio) = ("hall".try_into().unwrap(), Radio::CC2420);
    Provision { eui: EUI, key: OWN_KEY, label, radio, channels: Channels::DEFAULT }
}

impl Bench<Mote> {
    pub(crate) fn scanning() -> Self {
        Bench::new(Mote::new(provision(), 1), Addr::guest(EUI))
    }

    /// A member that has not had a frame acknowledged yet.
    pub(crate) fn member() -> Self {
        let mut bench = Self::scanning();
        bench.join(&welcome());
        bench
    }

    /// Runs until the guest asks to join, and acknowledges that with `taken`.
    pub(crate) fn next_request(&mut self, taken: u8) -> JoinRequest {
        let until = self.now + 120 * SECOND;
        loop {
            let sent = self.next_data(until).expect("a request within two minutes");
            self.acknowledge(&sent, taken, 1);
            if let Some(Report::Join(join)) = sent.reports().next() {
                return join.request;
            }
        }
    }

    pub(crate) fn offer_welcome(&mut self, welcome: &Welcome, key: &Key, token: u64) -> Option<u8> {
        let command = Command::Welcome(
            Greeting(welcome.clone(), self.has_charter.then_some(Charter::new(0)))
                .seal(key, token, 1)
                .unwrap(),
        );
        let taken = self.offer(Addr::SINK, true, &Down::encode(&[], &command).unwrap());
        let _ = self.step();
        taken
    }

    /// Takes a scanning mote into the network.
    pub(crate) fn join(&mut self, welcome: &Welcome) {
        self.addr = Addr::guest(EUI);
        self.hear_beacon(Addr::SINK, SINK);
        self.token = self.next_request(0b111).token;
        self.offer_welcome(welcome, &OWN_KEY, self.token);
        self.addr = welcome.addr;
        assert_eq!(self.station.addr(), Some(welcome.addr));
    }
}
