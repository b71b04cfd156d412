//! What keeps older and newer ends of both protocols working together.

use fairlink_proto::{
    About, Addr, Channel, Cipher, END_OF_TIME, Error, Eui, Features, Key,
    air::{Command, Data, Join, Report, Up},
    enrol::{Applicant, JoinRequest},
    serial::{
        self, Decoder, Link, Patience,
        msg::{Annex, Envelope},
    },
};

const ABOUT: About = About::new([1, 2, 3], Features::DESCRIBE);
const PATIENCE: Patience = Patience { retries: 3, longest_wait_ms: 1000 };

#[test]
fn a_set_of_features_contains_another_only_if_it_has_all_of_it() {
    let both = Features::ANY_RECORD | Features::DESCRIBE;
    let sets = [Features::NONE, Features::DESCRIBE, both, Features::RAW_RECORDS | Features::DESCRIBE];
    assert_eq!(sets.map(|set| both.contains(set)), [true, true, true, false]);
}

#[test]
fn a_description_is_left_out_of_a_request_only_where_it_would_not_fit_into_a_frame() {
    let (key, channel) = (Key([7; 16]), Channel::new(26).unwrap());
    // Without its label this request is a record of 81 bytes, a description takes 4, and a frame holds 105.
    for (label, expected) in [(20, Some(ABOUT)), (21, None), (24, None)] {
        let applicant = Applicant {
            boot: u32::MAX,
            levels_deci_dbm: [-600; 16].into(),
            sensitivity_dbm: -1,
            rssi_floor_dbm: -1,
            max_cells: u16::MAX,
            label: "x".repeat(label).as_str().try_into().unwrap(),
        };
        let (cipher, slot) = (Cipher::new(&key), END_OF_TIME - 1);
        let request = JoinRequest::seal_by(&cipher, 1, Eui(1), 1, slot, &applicant, (ABOUT, None)).unwrap();
        assert_eq!(request.open_with_ceilings(&key, 1), Ok((applicant, expected, None)), "label of {label}");
        let record =
            Up::encode_report(Addr::MAX, &Report::Join(Join { channel, rssi_dbm: -1, request }), true);
        assert_eq!(record.map(|record| record.len()), Ok(81 + label + expected.map_or(0, |_| 4)));
    }
}

#[test]
fn records_are_whole_only_if_they_parse_to_their_end() {
    let cases: [(bool, &[u8], bool); 8] = [
        (false, &[], true),
        (false, &[5, 0x20, 1, 1, 5, 0xf0, 0], true),
        (false, &[5, 0x20, 1, 1, 5], false),
        (false, &[5, 0xf0, 2, 1], false),
        // A later kind of reading that is a byte too short for a sample.
        (false, &[5, 0x40, 10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], false),
        (true, &[2, 0, 4, 4, 1, 5, 0, 99], true),
        (true, &[2, 0, 4, 0], false),
        (true, &[2, 1, 4], false),
    ];
    for (down, records, expected) in cases {
        assert_eq!(Data { more: false, down, awake: 0, records }.is_whole(), expected, "{records:?}");
    }
}

#[test]
fn an_end_that_knows_no_annexes_acknowledges_and_ignores_them() {
    let (mut new, mut old) = (Link::new(1, PATIENCE), Link::new(1, PATIENCE));
    let (mut there, mut back, mut decoder) = (Vec::new(), Vec::new(), Decoder::default());
    new.send_annexed(None, Annex::from_about(ABOUT));
    assert!(new.transmit(0, 0, &mut there));
    let envelope = there.iter().find_map(|byte| decoder.push(*byte)).unwrap().unwrap();
    assert_eq!(old.receive(envelope, 0), None);
    assert!(old.transmit(0, 0, &mut back));
    let answer = back.iter().find_map(|byte| decoder.push(*byte)).unwrap().unwrap();
    assert_eq!((answer.seq, answer.ack), (0, 1));
}

#[test]
fn an_annex_is_sent_again_until_it_is_acknowledged_and_arrives_once() {
    let (mut sender, mut receiver) = (Link::new(1, PATIENCE), Link::new(1, PATIENCE));
    let (mut line, mut decoder) = (Vec::new(), Decoder::default());
    sender.send_annexed(None, Annex::from_about(ABOUT));
    assert!(sender.transmit(0, 0, &mut line) && sender.transmit(1000, 0, &mut line));
    let copies: Vec<_> = line.iter().filter_map(|byte| decoder.push_annexed(*byte)?.ok()).collect();
    assert_eq!(copies.iter().map(|(_, annex)| annex.to_about()).collect::<Vec<_>>(), [Some(ABOUT); 2]);
    let taken =
        copies.into_iter().filter_map(|(envelope, annex)| receiver.receive_annexed(envelope, annex, 0));
    assert_eq!(taken.collect::<Vec<_>>(), [(None, Annex::from_about(ABOUT))]);
}

#[test]
fn an_envelope_of_version_1_has_an_empty_annex() {
    let (envelope, mut line) = (Envelope { version: 1, seq: 3, ..Envelope::default() }, Vec::new());
    serial::encode(&envelope, &mut line);
    let mut decoder = Decoder::default();
    let (found, annex) = line.iter().find_map(|byte| decoder.push_annexed(*byte)).unwrap().unwrap();
    assert_eq!(
        (found, annex.to_about(), annex.to_command(), annex.to_report()),
        (envelope, None, None, None)
    );
}

#[test]
fn a_raw_report_names_its_origin_even_if_it_cannot_be_read() {
    let cases: [(&[u8], _); 4] = [
        (&[5, 0x21, 2, 8, 9], Ok(Report::Unknown { command: 9 })),
        (&[5, 0x21, 1, 99], Err(Error::Malformed("report"))),
        (&[5, 0x61, 1, 1], Err(Error::Malformed("report: it is of a later kind"))),
        (&[5, 0x21, 1, 1, 0], Err(Error::Malformed("report: not one whole record"))),
    ];
    for (record, expected) in cases {
        let mut annex = Annex::default();
        annex.report = record.to_vec();
        assert_eq!(annex.to_report(), Some((Addr(0x105), expected)));
    }
}

#[test]
fn a_command_that_no_frame_could_carry_makes_no_annex() {
    assert_eq!(Annex::from_command(&[Addr(1); 14], &Command::Ping), Err(Error::TooLong("a route")));
    assert_eq!(Annex::from_command(&[], &Command::Ping).unwrap().to_command(), Some(Ok(Command::Ping)));
}
