//! The record against bytes that Python's `struct` and `zlib` made, and the desk against a daemon played by the test.

use std::{format, vec, vec::Vec};

use proto::{
    Channel, Channels, Error, Eui, Key, PowerCaps,
    serial::{
        self, Decoder,
        msg::{Annex, Assignment, Board, Envelope, assignment, board::Outcome},
    },
};

use super::*;
use crate::{Coordinator, Radio};

const EUI: Eui = Eui(0xf4ce_3600_1122_3344);
const KEY: Key = Key([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
const ERASED: [u8; Record::BYTES] = [0xff; Record::BYTES];
/// Boards hold this layout, so it may never change.
const HALL: &str = "464c4e4b0101108007000000000102030405060708090a0b0c0d0e0f7f7f7f7f7f7f7f7f7f7f7f7f7f7f7ffc0468616c6c\
    0000000000000000000000000000000000000000000000000000000000000000000000000000000000000071c829cd";

fn cap_26(dbm: i8) -> PowerCaps {
    PowerCaps::NONE.with(Channel::new(26).unwrap(), dbm)
}

fn hall() -> Record {
    let channels = Channels::new([15, 26].into_iter().filter_map(Channel::new)).unwrap();
    Record {
        sequence: 7,
        role: Role::Mote(KEY),
        name: "hall".try_into().unwrap(),
        channels,
        caps: cap_26(-4),
        ..Record::default()
    }
}

/// The record of `hall` with one byte changed, under a good checksum.
fn altered(at: usize, byte: u8) -> Result<Record, Error> {
    let mut bytes = hall().encode();
    bytes[at] = byte;
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&bytes[..92]);
    bytes[92..].copy_from_slice(&checksum.to_le_bytes());
    Record::decode(&bytes)
}

#[test]
fn a_record_has_the_documented_bytes() {
    let bytes: Vec<u8> = (0..96).map(|at| u8::from_str_radix(&HALL[2 * at..][..2], 16).unwrap()).collect();
    assert_eq!(hall().encode()[..], bytes);
    assert_eq!(Record::decode(&[&bytes[..], &ERASED].concat()), Ok(hall()));
}

#[test]
fn mains_and_leaf_have_the_documented_bits() {
    for (byte, mains, leaf) in [(1, true, false), (2, false, true), (3, true, true)] {
        let record = Record { mains, leaf, ..hall() };
        assert_eq!((record.encode()[69], altered(69, byte | 0x80)), (byte, Ok(record)));
    }
}

#[test]
fn no_flipped_bit_passes_for_a_record() {
    for bit in 0..8 * Record::BYTES {
        let mut bytes = hall().encode();
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert!(Record::decode(&bytes).is_err(), "bit {bit}");
    }
}

#[test]
fn spare_bytes_are_ignored_but_a_later_layout_or_a_bad_field_is_not() {
    assert_eq!(altered(80, 9), Ok(hall()));
    assert_eq!(altered(4, 2), Err(Error::Malformed("record: later firmware wrote it")));
    for (at, byte) in [(5, 3), (44, 25), (45, 0xff)] {
        assert_eq!(altered(at, byte), Err(Error::Malformed("record: a field is out of range")), "byte {at}");
    }
}

#[test]
fn a_power_cut_at_any_byte_of_a_write_leaves_the_old_record() {
    let (old, new) = (hall(), Record { sequence: 8, role: Role::Coordinator, ..hall() });
    for written in 0..Record::BYTES {
        let mut page = ERASED;
        page[..written].copy_from_slice(&new.encode()[..written]);
        assert_eq!(Record::newest([&page, &old.encode()]), Some((1, old.clone())), "{written} bytes");
    }
    assert_eq!(Record::newest([&new.encode(), &old.encode()]), Some((0, new)));
    assert_eq!(Record::newest([&ERASED, &[]]), None);
}

fn framed(annex: &Annex) -> Vec<u8> {
    let mut line = b"AT\r".to_vec();
    serial::encode_annexed(&Envelope::default(), annex, &mut line);
    line
}

/// A board whose flash is a list of the records that it has stored.
struct Rig {
    desk: Desk,
    flash: Vec<Record>,
    flash_works: bool,
    said: Vec<u8>,
}

impl Rig {
    fn new(record: Record) -> Rig {
        let desk = Desk::new(EUI, "dongle", Radio::NRF52840, record);
        Rig { desk, flash: vec![], flash_works: true, said: vec![] }
    }

    fn ask(&mut self, annex: &Annex) -> (Board, Next) {
        let request = framed(annex).into_iter().find_map(|byte| self.desk.push(byte));
        self.answer(request.expect("a request"))
    }

    fn answer(&mut self, request: Request) -> (Board, Next) {
        let store = |bytes: &[u8; Record::BYTES]| {
            self.flash.extend(Record::decode(bytes).ok().filter(|_| self.flash_works));
            self.flash_works
        };
        self.said.clear();
        let (next, mut decoder) = (self.desk.answer(request, store, &mut self.said), Decoder::default());
        let (_, annex) = self.said.iter().find_map(|byte| decoder.push_annexed(*byte)).unwrap().unwrap();
        (annex.board.unwrap(), next)
    }
}

fn as_hall() -> Assignment {
    Assignment::new(assignment::Role::Mote, "hall", hall().channels, &hall().caps)
}

#[test]
fn a_mote_says_who_it_is_and_proves_its_key_without_showing_it() {
    let mut rig = Rig::new(hall());
    let (board, next) = rig.ask(&Annex::from_question(5));
    assert_eq!((board.id, board.outcome(), next), (5, Outcome::Asked, Next::CarryOn));
    assert_eq!((board.eui, board.model.as_str(), board.assignment), (EUI.0, "dongle", Some(as_hall())));
    let firmware = board.firmware.unwrap();
    assert_eq!(
        format!("{}.{}.{}", firmware.major, firmware.minor, firmware.patch),
        env!("CARGO_PKG_VERSION")
    );
    // From Python's `cryptography`.
    assert_eq!(board.key_check, 0x8cb8_9914);
    assert!(!rig.said.windows(6).any(|bytes| bytes == &KEY.0[8..14]));
    assert!(!format!("{:?}", rig.desk).contains("13, 14, 15"));
}

#[test]
fn an_assignment_is_stored_once_however_often_it_comes() {
    let mut rig = Rig::new(Record { sequence: 6, ..Record::default() });
    for _ in 0..2 {
        let (board, next) = rig.ask(&Annex::from_assignment(5, EUI, as_hall(), Some(KEY)));
        assert_eq!(
            (board.outcome(), board.assignment, next),
            (Outcome::Stored, Some(as_hall()), Next::Reset)
        );
    }
    assert_eq!(rig.flash, [hall()]);
}

#[test]
fn a_board_that_stops_being_a_mote_stores_no_key() {
    for (asked, role) in
        [(assignment::Role::Blank, Role::Blank), (assignment::Role::Coordinator, Role::Coordinator)]
    {
        let (mut rig, assignment) =
            (Rig::new(hall()), Assignment::new(asked, "", Channels::ALL, &PowerCaps::NONE));
        let (board, _) = rig.ask(&Annex::from_assignment(5, EUI, assignment, Some(KEY)));
        assert_eq!((rig.flash[0].role, board.key_check), (role, 0));
        assert_eq!(rig.flash[0].encode()[12..28], [0; 16]);
    }
}

#[test]
fn a_bad_assignment_is_refused_with_its_reason_and_changes_nothing() {
    let with = |change: fn(&mut Assignment)| {
        let mut assignment = as_hall();
        change(&mut assignment);
        Annex::from_assignment(5, EUI, assignment, Some(KEY))
    };
    for (annex, outcome) in [
        (Annex::from_assignment(5, Eui(1), as_hall(), Some(KEY)), Outcome::OtherBoard),
        (Annex::from_assignment(5, EUI, as_hall(), None), Outcome::Invalid),
        (with(|it| it.role = 3), Outcome::Invalid),
        (with(|it| it.name = "x".repeat(25)), Outcome::Invalid),
        (with(|it| it.channels.clear()), Outcome::Invalid),
        (with(|it| it.channels.push(27)), Outcome::Invalid),
        (with(|it| it.caps.truncate(15)), Outcome::Invalid),
        (with(|it| it.caps = cap_26(-41).to_bytes().into()), Outcome::CapTooLow),
    ] {
        let mut rig = Rig::new(Record::default());
        let (board, next) = rig.ask(&annex);
        assert_eq!((board.outcome(), next, rig.flash.len()), (outcome, Next::CarryOn, 0), "{annex:?}");
        assert_eq!(board.assignment.unwrap().role(), assignment::Role::Blank);
    }
}

#[test]
fn a_failed_write_is_reported_and_can_be_tried_again() {
    let (mut rig, annex) =
        (Rig::new(Record::default()), Annex::from_assignment(5, EUI, as_hall(), Some(KEY)));
    for (flash_works, expected) in
        [(false, (Outcome::FlashFailed, Next::CarryOn)), (true, (Outcome::Stored, Next::Reset))]
    {
        rig.flash_works = flash_works;
        let (board, next) = rig.ask(&annex);
        assert_eq!((board.outcome(), next), expected);
    }
}

#[test]
fn a_coordinator_hands_a_request_over_and_sends_no_reset_for_it() {
    let (mut coordinator, mut out) = (Coordinator::new(EUI, "", Radio::NRF52840, 1, 1), vec![]);
    coordinator.serial_in(&framed(&Annex::from_question(5)));
    coordinator.serial_out(&mut out);
    assert_eq!(out, []);
    let request = coordinator.take_request().expect("a request");
    assert_eq!(Rig::new(Record::default()).answer(request).0.id, 5);
    assert!(coordinator.take_request().is_none());
}

#[test]
fn a_coordinator_whose_firmware_takes_no_request_refuses_the_second() {
    let (mut coordinator, mut out) = (Coordinator::new(EUI, "", Radio::NRF52840, 1, 1), vec![]);
    coordinator.serial_in(&framed(&Annex::from_question(5)).repeat(2));
    coordinator.serial_out(&mut out);
    let mut decoder = Decoder::default();
    let answer = out.iter().find_map(|byte| decoder.push(*byte)).unwrap().unwrap();
    assert_eq!((answer.reset, answer.link), (true, 0));
}
