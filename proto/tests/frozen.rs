//! The exact bytes of protocol version 1. Firmware in the field depends on them, so none may ever change.
//!
//! The expected bytes do not come from this crate: the sealed and framed ones were computed with Python's
//! `cryptography`, `protobuf`, `zlib` and `cobs`, and the rest were written out from their layouts.

use fairlink_proto::{
    Addr, Channel, Channels, Cipher, Epoch, Eui, Key,
    air::{
        self, Ack, Advert, Beacon, Cell, Command, Confirm, Data, Down, Header, Kind, Pace, Report, Stage, Up,
        Value,
    },
    enrol::{Applicant, JoinRequest, Private, Rekey, Welcome},
    serial::{
        self, Decoder,
        msg::{self, Envelope, envelope::Message},
    },
    timetable::{Timetable, Use, next_rendezvous},
};

const MASTER: Key = Key([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
const EUI: Eui = Eui(0x0543_32ff_03d7_9475);
const ADVERT: Advert = Advert { hops: 2, news_age: 300, beacon_order: 6, awake: 4, committed: Epoch(7) };

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn channel(number: u8) -> Channel {
    Channel::new(number).unwrap()
}

#[test]
fn keys() {
    assert_eq!(hex(&MASTER.for_mote(EUI).0), "b4558e08d1175e1e04cf0c8ce134baf0");
    assert_eq!(hex(&MASTER.for_network(0x1122_3344_5566_7788, 1).0), "a0f9dfb34a467836845e12ef7ea9bc03");
}

#[test]
fn serial_frames() {
    let open = Envelope {
        version: 1,
        link: 0xdead_beef,
        seq: 1,
        message: Some(Message::Open(msg::Open {})),
        ..Default::default()
    };
    let reading = msg::Reading { origin: 5, boot: 1, count: 300, slot: 3000, value: -21, summary: None };
    let readings = Message::Readings(msg::Readings { first: 9, readings: vec![reading] });
    let readings = Envelope { seq: 4, ack: 2, slot: 3050, message: Some(readings), ..open.clone() };
    for (envelope, expected) in [
        (open, "000c080115efbeadde18018201052a25ed4600"),
        (readings, "0026080115efbeadde1804200230ea179a02100809120c0805100118ac0220b8172829880e5c6200"),
    ] {
        let (mut bytes, mut decoder) = (Vec::new(), Decoder::default());
        serial::encode(&envelope, &mut bytes);
        assert_eq!(hex(&bytes), expected);
        assert_eq!(bytes.iter().filter_map(|byte| decoder.push(*byte)).collect::<Vec<_>>(), [Ok(envelope)]);
    }
}

#[test]
fn air_frames() {
    let cipher = Cipher::new(&MASTER);
    let beacon = Beacon { session: 0x0102_0304, slot: 1000, channels: Channels::DEFAULT, advert: ADVERT };
    let data = Data { more: true, down: false, awake: 3, records: &[0xaa, 0xbb] };
    let ack = Ack { taken: 7, late_us: -61, rssi_dbm: -80, lease: 8, advert: ADVERT };
    for (kind, to, payload, expected) in [
        (
            Kind::Beacon,
            Addr::EVERYONE,
            beacon.encode(),
            "49a8090403ffff0500623404030201e80790840302ac0206040743341573ce645d42",
        ),
        (Kind::Data, Addr(2), data.encode(), "69a80904030200050066313624ad7dbb41a2d0fdce5e"),
        (Kind::Ack, Addr(2), ack.encode(), "4aa809040302000500663032f7a6bb7975c9f83c4d6eca0d270855a64e"),
        (Kind::Data, Addr::guest(EUI), data.encode(), "61a8090403a9cf05003503aabb"),
    ] {
        let (header, payload) = (Header { kind, seq: 9, pan: 0x0304, to, from: Addr(5) }, payload.unwrap());
        let frame = header.seal(&payload, Some(&cipher), 1000).unwrap();
        assert_eq!(hex(&frame), expected);
        assert_eq!(Header::parse(&frame), Ok(header));
        assert_eq!(header.open(&frame, Some(&cipher), 1000), Ok(payload));
    }
}

#[test]
fn records_to_the_sink() {
    let sample = air::Reading { boot: 1, count: 300, taken: 0x01_0203, value: Value::Sample(-21) };
    let summary = air::Reading {
        value: Value::Summary(air::Summary { samples: 3, min: -1, max: 5, sum: 6 }),
        ..sample
    };
    for (reading, expected) in [
        (sample, "0500012c0100030201ebffffff"),
        (summary, "0510012c01000302010300ffffffff050000000600000000000000"),
    ] {
        let bytes = Up::encode_reading(Addr(5), &reading);
        assert_eq!(hex(&bytes), expected);
        assert_eq!(
            Up::split(&bytes).map(|record| (record.origin(), record.reading())).collect::<Vec<_>>(),
            [(Addr(5), Some(reading))]
        );
    }
    let status = air::Status {
        boot: 1,
        parent: Addr(2),
        epoch: Epoch(3),
        send_ms: 4,
        listen_ms: 5,
        charge_mc: 300,
        readings_made: 7,
        readings_dropped: 8,
        control_dropped: 9,
        refused: 10,
    };
    let gains =
        air::Gains { from: 200, beacon_order: 6, part: 1, last: true, stirred: 2, heard: [(3, -70)].into() };
    let count = air::CellCount {
        slot: 4,
        channel: channel(20),
        sent: 10,
        acked: 9,
        gain_deci_db: -700,
        spread_deci_db: 15,
    };
    let noise = air::NoiseCount { channel: channel(26), samples: 30, loud: 2, least_dbm: -91 };
    for (report, urgent, expected) in [
        (Report::Leave, true, "05200101"),
        (Report::Status(status), true, "05200c020102030405ac020708090a"),
        (Report::Confirm(Confirm::BadLevel(Epoch(7), 15)), true, "0520040303070f"),
        (Report::Gains(gains), false, "05300a04c801060101020103ba"),
        (
            Report::Deliveries(air::Deliveries { parent: Addr(2), version: 8, counts: [count].into() }),
            false,
            "05300b0502080104140a09f70a0f",
        ),
        (Report::Noise([noise].into()), false, "05300606011a1e02a5"),
    ] {
        let bytes = Up::encode_report(Addr(5), &report, urgent).unwrap();
        assert_eq!(hex(&bytes), expected);
        assert_eq!(Up::split(&bytes).map(Up::report).collect::<Vec<_>>(), [Ok(report)]);
    }
}

#[test]
fn commands() {
    let cell = Cell {
        slot: 258,
        channel: channel(20),
        peer: Addr(2),
        send: true,
        level: 9,
        headroom: 3,
        version: 8,
    };
    let cells = [cell, Cell { slot: 259, channel: channel(26), ..cell }].into();
    let pace = Pace { period: 3000, stride: 1, aggregate: false };
    for (command, expected) in [
        (
            Command::Stage(Stage { epoch: Epoch(7), at: 6000, part: 0, parts: 1, pace, cells }),
            "1a0105000107f02e0001b81701000c020139390200080003011f39",
        ),
        (Command::Commit { epoch: Epoch(7), at: 6000 }, "070105000207f02e"),
        (Command::Survey, "0401050003"),
        (Command::Ping, "0401050004"),
        (Command::Welcome([1, 2].into()), "0701050000020102"),
        (Command::Rekey([1, 2].into()), "0701050005020102"),
    ] {
        let bytes = Down::encode(&[Addr(5)], &command).unwrap();
        assert_eq!(hex(&bytes), expected);
        let (next, bytes) = Down::split(&bytes).next().unwrap().onward().unwrap();
        let arrived = Down::split(&bytes).next().unwrap();
        assert_eq!((next, arrived.onward(), arrived.command()), (Addr(5), None, Ok(command)));
    }
}

#[test]
fn sealed_messages() {
    let applicant = Applicant {
        boot: 0,
        levels_deci_dbm: [-170, 30].into(),
        sensitivity_dbm: -101,
        rssi_floor_dbm: -91,
        max_cells: 256,
        label: "a".try_into().unwrap(),
    };
    let request = JoinRequest::seal(&MASTER, 0x0102_0304, EUI, 77, 1000, &applicant).unwrap();
    assert_eq!(request.open(&MASTER, 0x0102_0304), Ok(applicant));
    let join = Report::Join(air::Join { channel: channel(15), rssi_dbm: -70, request });
    assert_eq!(
        hex(&Up::encode_report(Addr(5), &join, true).unwrap()),
        "052029000fba7594d703ff3243054d00000000000000e80713908e90443d1fbb3cf22035a0724debec23d5b7"
    );
    let welcome = Welcome {
        addr: Addr(5),
        network_key: MASTER,
        generation: 0,
        boot: 1,
        roster: 2,
        slot: 1000,
        epoch: Epoch(7),
        beacon_order: 6,
        period: 3000,
        aggregate: false,
    };
    assert_eq!(
        hex(&welcome.seal(&MASTER, 77, 99).unwrap()),
        "0773d8e95b2034ae18c491ffdebfd98eaa248ecd167d97892b1c8b89c98bded688ad990000000000000063"
    );
    let rekey = Rekey { network_key: MASTER, generation: 1, at: 6000 };
    assert_eq!(
        hex(&rekey.seal(&MASTER, 77, 99).unwrap()),
        "569b08c76642154e714e679502d421937d76712eccce4b9a804e740000000000000063"
    );
}

#[test]
fn timetable() {
    use Use::{Beacon, Data, Mail};
    let second_group =
        [Beacon(1), Data(7), Data(8), Mail(2), Data(9), Data(10), Data(11), Mail(3), Data(12), Data(13)];
    assert!((10..20).map(Use::of).eq(second_group) && second_group.map(Use::slot).into_iter().eq(10..20));
    let timetable = Timetable::new(Channels::DEFAULT);
    assert_eq!(
        (timetable.beacon(37), timetable.beacon(39)),
        ((Addr(5), channel(25)), (Addr(7), channel(15)))
    );
    assert_eq!((next_rendezvous(Addr(5), 48), timetable.mail_channel(Addr(5), 100)), (100, channel(20)));
}
