//! What a member takes from its children and from guests, and what its parent gets.

use std::{vec, vec::Vec};

use proto::{
    Addr, Channel, Eui, Features,
    air::{Ack, Command, Join, Kind, NO_ROUTE, Report, Up},
    enrol::JoinRequest,
};

use super::{ask, settled, status};
use crate::bench::{Bench, CHILD, LATER_READING, LATER_REPORT, LEAVE, MOTE, SAMPLE, Sent};

/// The child's records in these frames, each frame's with the version that it is marked with.
fn relayed(frames: &[Sent]) -> Vec<(u8, Vec<u8>)> {
    let of_child = |sent: &Sent| {
        let records = Up::split(sent.records()).filter(|record| record.origin() == CHILD);
        (sent.payload[0] >> 2 & 3, records.flat_map(Up::bytes).copied().collect::<Vec<u8>>())
    };
    frames.iter().map(of_child).filter(|(_, records)| !records.is_empty()).collect()
}

fn request() -> Vec<u8> {
    let request = JoinRequest { eui: Eui(9), token: 1, slot: 2, sealed: [7; 40].into() };
    let join = Join { channel: Channel::new(11).unwrap(), rssi_dbm: 0, request };
    Up::encode_report(Addr::SINK, &Report::Join(join), true).unwrap().to_vec()
}

#[test]
fn an_acknowledgement_can_be_read_by_version_1_and_ends_with_version_2() {
    let mut bench = settled(2);
    bench.await_listening();
    let ack = bench.hear(Kind::Data, CHILD, &[0x34, 0]).unwrap().payload;
    assert_eq!((ack.first(), ack.last()), (Some(&0x34), Some(&2)));
}

#[test]
fn records_of_version_1_go_out_marked_1_even_to_a_newer_parent() {
    let mut bench = settled(2);
    assert_eq!(bench.offer(CHILD, false, &[LEAVE, SAMPLE].concat()), Some(0b111));
    assert_eq!(relayed(&bench.collect(3, 2)), [(1, [LEAVE, SAMPLE].concat())]);
}

#[test]
fn unknown_kinds_and_the_records_behind_them_are_passed_on_unchanged() {
    let (mut bench, records) = (settled(2), [LATER_REPORT, LEAVE, LATER_READING, SAMPLE].concat());
    assert_eq!((bench.offer(CHILD, false, &records), bench.station.readings_held()), (Some(0b111), 2));
    assert_eq!(relayed(&bench.collect(3, 2)), [(2, records)]);
}

#[test]
fn a_parent_of_version_1_gets_all_that_it_can_read_and_the_rest_is_counted() {
    let mut bench = settled(1);
    bench.offer(CHILD, false, &[LATER_REPORT, LEAVE, LATER_READING].concat());
    assert_eq!(relayed(&bench.collect(3, 1)), [(1, [LEAVE, SAMPLE].concat())]);
    let status = status(&mut bench);
    assert_eq!((status.control_dropped, status.readings_dropped), (1, 0));
}

#[test]
fn a_later_kind_that_came_before_the_parents_first_answer_is_neither_lost_nor_cut() {
    let mut bench = Bench::member();
    bench.offer(CHILD, false, LATER_READING);
    let frames = bench.collect(10, 2);
    assert_eq!((relayed(&frames[..1]), relayed(&frames[1..])), (vec![], vec![(2, LATER_READING.to_vec())]));
}

#[test]
fn a_parent_that_goes_back_to_version_1_still_gets_the_reading_in_the_end() {
    let mut bench = settled(2);
    bench.offer(CHILD, false, LATER_READING);
    let frames = relayed(&bench.collect(180, 1));
    assert_eq!((frames.last(), bench.station.readings_held()), (Some(&(1, SAMPLE.to_vec())), 0));
}

#[test]
fn a_frame_that_does_not_parse_to_its_end_is_refused_as_a_whole() {
    for end in [&SAMPLE[..12], &LATER_REPORT[..4], &[5], &[5, 0x40, 1, 0]] {
        let mut bench = settled(2);
        assert_eq!(bench.offer(CHILD, false, &[LEAVE, SAMPLE, end].concat()), Some(0), "{end:?}");
        assert_eq!(relayed(&bench.collect(3, 2)), [], "{end:?}");
    }
}

#[test]
fn a_frame_of_a_later_version_is_not_acknowledged() {
    let mut bench = settled(2);
    bench.await_listening();
    let ack = bench.hear(Kind::Data, CHILD, &[&[0x3c, 0], SAMPLE].concat());
    assert_eq!((ack.map(|ack| ack.payload), bench.station.readings_held()), (None, 0));
}

#[test]
fn a_retry_is_acknowledged_again_but_queued_once() {
    let mut bench = settled(2);
    bench.beacons = false;
    for (seq, held) in [(7, 1), (7, 1), (8, 2)] {
        bench.seq = seq;
        assert_eq!((bench.offer(CHILD, false, SAMPLE), bench.station.readings_held()), (Some(0b111), held));
    }
}

#[test]
fn a_relay_that_is_full_of_readings_refuses_those_and_still_takes_reports() {
    let mut bench = settled(2);
    // With no cells, it takes ten frames.
    (0..10).for_each(|_| assert_eq!(bench.offer(CHILD, false, &SAMPLE.repeat(8)), Some(0b111)));
    assert_eq!(bench.offer(CHILD, false, &[LEAVE, &SAMPLE.repeat(7)].concat()), Some(0b101));
    assert_eq!((bench.station.readings_held(), bench.station.readings_dropped()), (80, 0));
}

#[test]
fn a_proxy_passes_a_request_on_under_its_own_address_with_the_rssi() {
    let mut bench = settled(1);
    assert_eq!(bench.offer(Addr::guest(Eui(9)), false, &request()), Some(0b111));
    let sent = bench.collect(1, 1).remove(0);
    let record = Up::split(sent.records()).next().unwrap();
    let Ok(Report::Join(join)) = record.report() else { panic!("no request in {sent:?}") };
    assert_eq!((record.origin(), join.rssi_dbm, &join.request.sealed[..]), (MOTE, -60, &[7; 40][..]));
}

#[test]
fn a_guest_can_hand_in_nothing_but_a_whole_request() {
    for records in [SAMPLE.to_vec(), LEAVE.to_vec(), [request(), vec![5]].concat()] {
        assert_eq!(settled(2).offer(Addr::guest(Eui(9)), false, &records), Some(0), "{records:?}");
    }
}

#[test]
fn older_readings_go_before_newer_ones_even_in_a_relay_that_refuses_those() {
    let mut bench = settled(2);
    let sample = |taken: u8| [&SAMPLE[..6], &[taken], &SAMPLE[7..]].concat();
    (0..10).for_each(|_| assert_eq!(bench.offer(CHILD, false, &sample(9).repeat(8)), Some(0b111)));
    assert_eq!([9, 3].map(|taken| bench.offer(CHILD, false, &sample(taken))), [Some(0b101), Some(0b111)]);
    let sent: Vec<u8> = relayed(&bench.collect(30, 2)).into_iter().flat_map(|(_, records)| records).collect();
    // A frame that is in flight stays as it is.
    let place = sent.chunks(SAMPLE.len()).position(|record| record == sample(3));
    assert!(place <= Some(8) && sent.len() == 81 * SAMPLE.len(), "{place:?} of {} bytes", sent.len());
}

#[test]
fn a_leaf_says_that_it_has_no_route_and_takes_nothing_from_guests_or_orphans() {
    for (leaf, hops, taken) in [(false, 1, 0b111), (true, NO_ROUTE, 0)] {
        let mut bench = settled(2);
        bench.station.set_leaf(leaf);
        bench.await_listening();
        let ack = bench.hear(Kind::Data, CHILD, &[0x34, 0]).unwrap();
        assert_eq!(Ack::decode(&ack.payload).unwrap().advert.hops, hops);
        assert_eq!(bench.offer(CHILD, false, SAMPLE), Some(taken));
        assert_eq!(bench.offer(Addr::guest(Eui(9)), false, &request()), Some(taken));
    }
}

#[test]
fn a_mote_tells_the_gateway_whether_it_has_mains_and_whether_it_is_a_leaf() {
    for role in [(true, false), (false, true)] {
        let mut bench = settled(2);
        bench.station.set_mains(role.0);
        bench.station.set_leaf(role.1);
        let [Report::About(about)] = ask(&mut bench, &Command::Describe)[..] else { panic!("no answer") };
        assert_eq!((about.features.contains(Features::MAINS), about.features.contains(Features::LEAF)), role);
    }
}
