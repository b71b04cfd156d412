//! Air frames into a mote: raw ones, and nonsense that is sealed with the right key, as a faulty member's is.

#![no_main]

use mote::{Action, Archive, Field, Heard, Mote, Provision, Radio, RamFlash, Request};
use proto::{
    Addr, Channels, Cipher, Epoch, Eui, Health, Key, PowerCaps, Slot,
    air::{Ack, Advert, Beacon, Command, Data, Down, Frame, Header, Kind, Report, Up},
    enrol::{Private, Welcome},
    order::{Deed, Order},
};

const KEY: Key = Key([1; 16]);
const EUI: Eui = Eui(1);
const ADDR: Addr = Addr(1);
const SINK: Advert = Advert { hops: 0, news_age: 0, beacon_order: 5, awake: 0, committed: Epoch(0) };
const ACK: Ack = Ack { taken: 7, late_us: 0, rssi_dbm: -50, lease: 0, advert: SINK };

static FIELDS: [Field; 2] = [Field::number("a", "").range(-5, 5).settable(), Field::boolean("b").settable()];

/// A mote, the slot that it is in, its archive, and the token that it has joined with.
struct Driver(Mote, Slot, Archive<RamFlash<Vec<u32>>>, u64);

impl Driver {
    /// Runs until the radio is on, then gives it the frame that `answer` makes of the action and the slot.
    fn turn(&mut self, answer: impl FnOnce(&Action, Slot) -> Option<Frame>) {
        while self.0.tend(&mut self.2) {}
        match self.0.poll_request() {
            Some(Request::Set(numbers)) => self.0.confirm_request(Some(numbers)),
            Some(Request::Read) => drop(self.0.report_event([1, 1].into())),
            _ => self.0.fail_request(),
        }
        let action = loop {
            match self.0.begin(|| Some(1)) {
                Action::Sleep => self.1 += Slot::from(self.0.end(None).slots),
                action => break action,
            }
        };
        if let Some(frame) = answer(&action, self.1) {
            let byte = |from_end: usize| frame.iter().rev().nth(from_end).copied().unwrap_or(0);
            let late_us = if self.0.addr().is_some() { i16::from_le_bytes([byte(0), byte(1)]) } else { 0 };
            let _ = self.0.receive(&Heard { frame: &frame, rssi_dbm: byte(2) as i8, late_us });
        }
        self.1 += Slot::from(self.0.end(None).slots);
    }

    /// Answers the mote's next frame, if it sends one soon, as a sink of this version of the air protocol.
    fn acknowledge(&mut self, version: u8) {
        let mut answered = false;
        for _ in 0..32 {
            self.turn(|action, slot| {
                answered = matches!(action, Action::Send { wants_ack: true, .. });
                let mut payload = ACK.encode().ok().filter(|_| answered)?;
                payload.push(version).ok()?;
                seal(Kind::Ack, Addr::SINK, ADDR, &payload, slot)
            });
            if answered {
                return;
            }
        }
    }

    fn join(&mut self, aggregate: bool) {
        let beacon = Beacon { session: 1, slot: 0, channels: Channels::DEFAULT, advert: SINK };
        self.turn(|_, slot| seal(Kind::Beacon, Addr::SINK, Addr::EVERYONE, &beacon.encode().ok()?, slot));
        let (guest, mut token) = (Addr::guest(EUI), None);
        while token.is_none() {
            self.turn(|action, slot| {
                let Action::Send { transmit, .. } = action else { return None };
                let payload = Header::parse(&transmit.frame).ok()?.unchecked_payload(&transmit.frame);
                let Report::Join(join) =
                    Up::split(Data::decode(payload).ok()?.records).next()?.report().ok()?
                else {
                    return None;
                };
                token = Some(join.request.token);
                seal(Kind::Ack, Addr::SINK, guest, &ACK.encode().ok()?, slot)
            });
        }
        let welcome = Welcome {
            addr: ADDR,
            network_key: KEY,
            generation: 0,
            boot: 1,
            roster: 1,
            slot: 0,
            epoch: Epoch(0),
            beacon_order: 5,
            period: 100,
            aggregate,
        };
        self.turn(|_, slot| {
            let records = Down::encode(&[], &Command::Welcome(welcome.seal(&KEY, token?, 1).ok()?)).ok()?;
            let payload = Data { more: false, down: true, awake: 0, records: &records }.encode().ok()?;
            seal(Kind::Data, Addr::SINK, guest, &payload, slot)
        });
        assert_eq!(self.0.addr(), Some(ADDR));
        self.3 = token.unwrap_or_default();
    }

    /// An order that opens, which a fuzzer cannot guess.
    fn order(&mut self, bytes: &[u8]) -> Option<()> {
        let (&[serial, kind], rest) = bytes.split_first_chunk()?;
        let numbers = rest.iter().map(|byte| (usize::from(byte >> 4), i32::from(byte & 15) - 7)).collect();
        let deeds =
            [Deed::Set(numbers), Deed::Read, Deed::Identify, Deed::Restart, Deed::Period(kind.into())];
        let order = Order::new(serial.into(), Slot::from(kind) << 8, deeds[rest.len() % deeds.len()]);
        let records = Down::encode(&[], &Command::Order(order.seal(&KEY, self.3, 1).ok()?)).ok()?;
        let payload = Data { more: false, down: true, awake: 0, records: &records }.encode().ok()?;
        self.turn(|_, slot| seal(Kind::Data, Addr::SINK, ADDR, &payload, slot));
        Some(())
    }
}

fn seal(kind: Kind, from: Addr, to: Addr, payload: &[u8], slot: Slot) -> Option<Frame> {
    Header { kind, seq: 0, pan: 1, to, from }.seal(payload, Some(&Cipher::new(&KEY)), slot).ok()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let provision = Provision {
        eui: EUI,
        key: KEY,
        label: Default::default(),
        radio: Radio::AT86RF231,
        channels: Channels::DEFAULT,
    };
    // The bytes count as its flash too.
    let words = bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word)).chain([0; 256]);
    let archive = Archive::open(RamFlash::new(words.take(256).collect(), 64), 0);
    let mut driver = Driver(Mote::new(provision, 1), 0, archive, 0);
    let Some((first, mut rest)) = bytes.split_first() else { return };
    if first & 2 == 2 {
        driver.0.cap_power(&PowerCaps::from_bytes(rest.first_chunk().copied().unwrap_or_default()));
        driver.0.set_health(Health::default());
    }
    if first & 8 == 8 {
        driver.0.declare(&FIELDS).expect("they are sound");
        driver.0.take_orders();
        driver.0.use_archive(&driver.2);
    }
    if first & 1 == 1 {
        driver.join(first & 4 == 0);
    }
    // Each step is a byte that says what to send and from whom, a length, and that many bytes.
    while let [what, length, after @ ..] = rest {
        let payload;
        (payload, rest) = after.split_at(usize::from(*length & 127).min(after.len()));
        let from = [Addr::SINK, Addr(2), Addr(3), Addr::guest(Eui(9))][usize::from(what >> 2 & 3)];
        (0..what >> 4).for_each(|_| driver.turn(|_, _| None));
        driver.turn(|_, slot| match what & 3 {
            0 => Frame::from_slice(payload).ok(),
            1 => seal(Kind::Beacon, from, Addr::EVERYONE, payload, slot),
            2 => seal(Kind::Data, from, ADDR, payload, slot),
            _ => seal(Kind::Ack, from, ADDR, payload, slot),
        });
        if what & 0xf3 == 0xf3 {
            // A sound acknowledgement is hard to guess, and only its version opens the way for later kinds.
            driver.acknowledge(*length & 3);
        }
        if what & 0xf3 == 0xe2 {
            driver.order(payload);
        }
        for record in Up::split(payload) {
            if let Ok(Report::Resent(run)) = record.report() {
                assert!(run.readings().count() <= payload.len());
            }
            drop((record.reading(), record.report(), record.restamped(ADDR, 0)));
        }
    }
});
