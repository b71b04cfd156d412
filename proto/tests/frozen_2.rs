//! The exact bytes that version 2 of each protocol adds. None may ever change.
//!
//! The expected bytes do not come from this crate: the sealed and framed ones were computed with Python's
//! `cryptography` and `zlib`, and the rest were written out from their layouts.

mod common;

use common::bytes;
use fairlink_proto::{
    About, Addr, Channels, Cipher, Doze, Epoch, Eui, Features, Key,
    air::{
        Ack, Advert, Beacon, Class, Command, Data, Down, Notice, Pace, Reading, Report, Skew, Stage, Terms,
        Up, Value,
    },
    enrol::{Applicant, JoinRequest},
    serial::{
        Decoder, Link, Patience,
        msg::{self, Annex, envelope::Message},
    },
};

/// Kind 4 from address 5: a sample, and two more bytes.
const LATER_READING: &str = "05400d012c0100030201ebffffffaabb";
const SAMPLE: &str = "0500012c0100030201ebffffff";

fn about() -> About {
    About::new([1, 2, 3], Features::ANY_RECORD | Features::DESCRIBE | Features::RAW_RECORDS)
}

#[test]
fn an_acknowledgement_ends_with_its_senders_version() {
    let advert = Advert { hops: 2, news_age: 300, beacon_order: 6, awake: 4, committed: Epoch(7) };
    let ack = Ack { taken: 7, late_us: -61, rssi_dbm: -80, lease: 8, advert };
    assert_eq!(ack.encode_with(None).unwrap()[..], bytes("340779b00802ac0206040702"));
    for (end, version) in [("", 1), ("02", 2), ("03ffff", 3)] {
        let payload = bytes(&format!("340779b00802ac02060407{end}"));
        assert_eq!(Ack::decode_with(&payload), Ok((ack, version, None)));
    }
}

#[test]
fn only_a_frame_with_a_later_kind_is_marked_as_version_2() {
    for (records, down, first) in [
        (SAMPLE.to_owned(), false, 0x34),
        ("0520020804".to_owned(), false, 0x34),
        (format!("{SAMPLE}{LATER_READING}"), false, 0x38),
        ("056000".to_owned(), false, 0x38),
        ("056000".to_owned(), true, 0x36),
    ] {
        let data = Data { more: false, down, awake: 0, records: &bytes(&records) };
        let payload = data.encode().unwrap();
        assert_eq!((payload[0], Data::decode(&payload)), (first, Ok(data)), "{records}");
    }
    let readable: Vec<u8> = (0..=255).filter(|first| Data::decode(&[*first, 0]).is_ok()).collect();
    assert_eq!(readable, [0x34, 0x35, 0x36, 0x37, 0x38, 0x39, 0x3a, 0x3b]);
}

#[test]
fn a_later_kind_has_a_length_and_a_class() {
    let sample = Reading { boot: 1, count: 300, taken: 0x01_0203, value: Value::Sample(-21) };
    for (kinds, class, reading) in [
        ("4589cd", Class::Reading, Some(sample)),
        ("6ae", Class::Urgent, None),
        ("7bf", Class::Routine, None),
    ] {
        for kind in kinds.chars() {
            let records = bytes(&format!("05{kind}{}{SAMPLE}", &LATER_READING[3..]));
            let found: Vec<_> =
                Up::split(&records).map(|up| (up.origin(), up.version(), up.class(), up.reading())).collect();
            assert_eq!(found, [(Addr(5), 2, class, reading), (Addr(5), 1, Class::Reading, Some(sample))]);
            assert!(Up::split(&records).all(|up| up.report().is_err()), "kind {kind}");
        }
    }
}

#[test]
fn a_restamped_reading_keeps_its_kind_and_its_other_bytes() {
    for (before, after) in [
        (LATER_READING, Some("ff430d012c01000c0b0aebffffffaabb")),
        (SAMPLE, Some("ff03012c01000c0b0aebffffff")),
        ("05200101", None),
    ] {
        let restamped = Up::split(&bytes(before)).next().unwrap().restamped(Addr(1023), 0x0a_0b0c);
        assert_eq!(restamped.map(|record| record.to_vec()), after.map(bytes));
    }
}

#[test]
fn describing_and_its_answers() {
    assert_eq!(Down::encode(&[Addr(5)], &Command::Describe).unwrap()[..], bytes("0401050006"));
    for (report, expected) in
        [(Report::About(about()), "0520050701020307"), (Report::Unknown { command: 9 }, "0520020809")]
    {
        assert_eq!(Up::encode_report(Addr(5), &report, true).unwrap()[..], bytes(expected));
        assert_eq!(Up::split(&bytes(expected)).map(Up::report).collect::<Vec<_>>(), [Ok(report)]);
    }
}

#[test]
fn a_request_to_join_ends_with_the_motes_description() {
    let key = Key([7; 16]);
    let applicant = Applicant {
        boot: 0,
        levels_deci_dbm: [30].into(),
        sensitivity_dbm: -101,
        rssi_floor_dbm: -91,
        max_cells: 256,
        label: "a".try_into().unwrap(),
    };
    let request =
        JoinRequest::seal_by(&Cipher::new(&key), 9, Eui(1), 77, 1000, &applicant, (about(), None)).unwrap();
    assert_eq!(request.sealed[..], bytes("d8cc7e6c8e23e019a641c09092c7eeefa3ae4a4b08"));
    assert_eq!(request.open(&key, 9).as_ref(), Ok(&applicant));
    assert_eq!(request.open_with_ceilings(&key, 9), Ok((applicant, Some(about()), None)));
}

#[test]
fn annexes() {
    let hello = Message::Hello(msg::Hello { oldest_version: 1, ..Default::default() });
    let unknown = bytes("0520020809");
    for (message, annex, expected) in [
        (
            Some(hello),
            Annex::from_about(about()),
            "001e080215efbeadde180182020208018203080801100218032007976284ff00",
        ),
        (
            None,
            Annex::from_command(&[Addr(2), Addr(5)], &Command::Describe).unwrap(),
            "0018080215efbeadde18018a03070a020205120106d22be55900",
        ),
        (
            None,
            Annex::from_record(Up::split(&unknown).next().unwrap()),
            "0016080215efbeadde180192030505200208090bf7d49500",
        ),
    ] {
        let mut link = Link::new(0xdead_beef, Patience { retries: 1, longest_wait_ms: 1000 });
        let (mut line, mut decoder) = (Vec::new(), Decoder::default());
        link.send_annexed(message.clone(), annex.clone());
        assert!(link.transmit(0, 0, &mut line));
        assert_eq!(line, bytes(expected));
        let (envelope, found) = line.iter().find_map(|byte| decoder.push_annexed(*byte)).unwrap().unwrap();
        assert_eq!((envelope.message, found), (message, annex));
    }
}

#[test]
fn a_notice_follows_all_that_version_1_reads() {
    let advert = Advert { hops: 2, news_age: 300, beacon_order: 6, awake: 4, committed: Epoch(7) };
    let (ack, notice) =
        (Ack { taken: 7, late_us: -61, rssi_dbm: -80, lease: 8, advert }, Notice::new(Epoch(8), 1000));
    let payload = ack.encode_with(Some(notice)).unwrap();
    assert_eq!(payload[..], bytes("340779b00802ac020604070208e807"));
    assert_eq!(Ack::decode_with(&payload), Ok((ack, 2, Some(notice))));
    let beacon = Beacon { session: 9, slot: 500, channels: Channels::DEFAULT, advert };
    let payload = beacon.encode_with(Some(notice), None).unwrap();
    assert_eq!(payload[..], [&beacon.encode().unwrap()[..], &bytes("08e807")].concat());
    assert_eq!(Beacon::decode_with(&payload), Ok((beacon, Some(notice), None)));
    for (notice, tail) in [(None, &[0, 11][..]), (Some(notice), &[payload[payload.len() - 1], 11])] {
        let payload = beacon.encode_with(notice, Some(Doze::WIDE)).unwrap();
        assert!(payload.starts_with(&beacon.encode().unwrap()) && payload.ends_with(tail));
        assert_eq!(Beacon::decode_with(&payload), Ok((beacon, notice, Some(Doze::WIDE))));
    }
}

#[test]
fn preparing_and_switching_and_their_reports() {
    let pace = Pace { period: 100, stride: 1, aggregate: false };
    let stage = Stage { epoch: Epoch(8), at: 0, part: 0, parts: 1, pace, cells: Default::default() };
    for (command, expected) in [
        (
            Command::Prepare(stage, Terms::new(300, 2, Some(Addr(5)), Some(Doze::WIDE))),
            "1000070800000164010000ac020201050b",
        ),
        (Command::Switch { epoch: Epoch(8), lead: 1000 }, "05000808e807"),
    ] {
        assert_eq!(Down::encode(&[], &command).unwrap()[..], bytes(expected));
    }
    for (report, expected) in [
        (Report::Switch(Notice::new(Epoch(8), 1000)), "0520040908e807"),
        (Report::Skew(Skew::new(17, 300)), "0520040a11ac02"),
        (Report::Idle(Some(-905)), "0520040b01910e"),
    ] {
        assert_eq!(Up::encode_report(Addr(5), &report, true).unwrap()[..], bytes(expected));
    }
}
