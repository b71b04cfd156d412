//! Joining: from the first beacon to the welcome, giving up, and coming back.

use std::{format, vec::Vec};

use proto::{Features, Key, Slot, air::Value, enrol::Welcome, timetable::SECOND};

use super::*;
use crate::{
    Mote,
    bench::{Bench, CHILD, LATER_READING, MOTE, OWN_KEY, SESSION, SINK, welcome},
};

fn guest() -> Bench<Mote> {
    let mut bench = Bench::scanning();
    bench.hear_beacon(Addr::SINK, SINK);
    bench
}

/// The second in which the mote is next found scanning, within an hour.
fn await_scan(bench: &mut Bench<Mote>) -> Slot {
    while !matches!(bench.step(), Action::Scan(_)) {
        assert!(bench.now < 3600 * SECOND, "it never scans");
    }
    bench.now / SECOND
}

#[test]
fn a_beacon_without_a_route_does_not_end_the_scan() {
    let mut bench = Bench::scanning();
    bench.hear_beacon(CHILD, Advert { hops: NO_ROUTE, ..SINK });
    let action = bench.step();
    assert!(matches!(action, Action::Scan(_)), "{action:?}");
}

#[test]
fn a_radio_with_a_guests_address_neither_ends_the_scan_nor_becomes_the_proxy() {
    let (mut bench, impostor) = (Bench::scanning(), Addr::guest(proto::Eui(1)));
    bench.hear_beacon(impostor, SINK);
    assert!(matches!(bench.step(), Action::Scan(_)));
    bench.hear_beacon(CHILD, Advert { hops: 3, ..SINK });
    bench.hear_beacon(impostor, SINK);
    bench.beacons = false;
    assert_eq!(bench.next_data(10 * SECOND).unwrap().header.to, CHILD);
}

#[test]
fn a_request_describes_the_radio_and_the_firmware_under_the_motes_own_key() {
    let mut bench = guest();
    let request = bench.next_request(ALL_TAKEN);
    let (applicant, about, _) = request.open_with_ceilings(&OWN_KEY, SESSION).unwrap();
    assert_eq!((request.slot, applicant.boot, applicant.label.as_str()), (bench.now, 0, "hall"));
    assert_eq!(applicant.levels_deci_dbm, [-250, -150, -100, -70, -50, -30, -10, 0]);
    let ([major, minor, patch], features) = about.map(|about| (about.firmware, about.features)).unwrap();
    assert_eq!(format!("{major}.{minor}.{patch}"), env!("CARGO_PKG_VERSION"));
    assert_eq!(
        features,
        Features::ANY_RECORD
            | Features::DESCRIBE
            | Features::PREPARE
            | Features::HOLDS_READINGS
            | Features::ORDERS
            | Features::MOVES
    );
}

#[test]
fn a_guest_waits_for_a_better_proxy_than_the_first_that_it_heard() {
    let mut bench = Bench::scanning();
    bench.hear_beacon(CHILD, Advert { hops: 4, ..SINK });
    while bench.now < SECOND {
        let _ = bench.step();
    }
    bench.hear_beacon(Addr(10), Advert { hops: 1, ..SINK });
    bench.beacons = false;
    assert_eq!(bench.next_data(10 * SECOND).map(|sent| sent.header.to), Some(Addr(10)));
}

#[test]
fn a_request_is_repeated_with_its_token_and_sooner_if_the_proxy_had_no_room() {
    for (taken, expected) in [(0, 3..13), (ALL_TAKEN, 15..24)] {
        let mut bench = guest();
        let [first, second] = [(); 2].map(|()| bench.next_request(taken));
        let wait = (second.slot - first.slot) / SECOND;
        assert!(expected.contains(&wait), "it waited {wait} s, not {expected:?}");
        assert_eq!(first.token, second.token);
    }
}

#[test]
fn a_welcomed_mote_reports_its_boot_number_and_its_proxy_as_parent() {
    let sent = Bench::member().collect(1, 1).remove(0);
    let Some(Report::Status(status)) = sent.reports().next() else { panic!("no status in {sent:?}") };
    assert_eq!((sent.header.from, status.boot, status.parent), (MOTE, 3, Addr::SINK));
}

#[test]
fn a_welcome_that_is_forged_stale_or_impossible_is_not_acknowledged() {
    for (fault, welcome, key, other_token) in [
        ("another key", welcome(), Key([9; 16]), 0),
        ("another token", welcome(), OWN_KEY, 1),
        ("a slot to come", Welcome { slot: 1 << 30, ..welcome() }, OWN_KEY, 0),
        ("the sink's address", Welcome { addr: Addr::SINK, ..welcome() }, OWN_KEY, 0),
        ("too high an address", Welcome { addr: Addr(1024), ..welcome() }, OWN_KEY, 0),
    ] {
        let mut bench = guest();
        let token = bench.next_request(ALL_TAKEN).token ^ other_token;
        assert_eq!(
            (bench.offer_welcome(&welcome, &key, token), bench.station.addr()),
            (None, None),
            "{fault}"
        );
    }
}

#[test]
fn a_refusal_of_its_own_request_sends_a_guest_on_to_look_for_other_networks() {
    let mut bench = guest();
    let token = bench.next_request(ALL_TAKEN).token;
    let refusal = |token| Down::encode(&[], &Command::Refuse(token)).unwrap();
    assert_eq!(
        [!token, token].map(|token| bench.offer(Addr::SINK, true, &refusal(token))),
        [None, Some(ALL_TAKEN)]
    );
    let refused = bench.now / SECOND;
    assert!(await_scan(&mut bench) <= refused + 1);
    bench.hear_beacon(Addr::SINK, SINK);
    assert!(matches!(bench.step(), Action::Scan(_)), "it has gone back to the network that refused it");
}

#[test]
fn a_welcomed_guest_seals_nothing_until_a_beacon_of_its_slot_opens_under_the_network_key() {
    let mut bench = Bench::scanning();
    (bench.key, bench.beacons) = (Key([9; 16]), false);
    bench.hear_beacon(Addr::SINK, SINK);
    let token = bench.next_request(ALL_TAKEN).token;
    assert_eq!(
        (bench.offer_welcome(&welcome(), &OWN_KEY, token), bench.station.addr()),
        (Some(ALL_TAKEN), None)
    );
    bench.key = welcome().network_key;
    bench.hear_beacon(Addr::SINK, SINK);
    let _ = bench.step();
    assert_eq!(bench.station.addr(), Some(MOTE));
}

#[test]
fn a_true_beacon_proves_nothing_once_acknowledgements_have_put_the_clock_forward() {
    let mut bench = guest();
    bench.beacons = false;
    let sent = bench.next_data(10 * SECOND).unwrap();
    let Some(Report::Join(Join { request, .. })) = sent.reports().next() else {
        panic!("{sent:?} is no request")
    };
    let ack = Ack { taken: ALL_TAKEN, late_us: 30_000, rssi_dbm: -60, lease: 0, advert: SINK };
    bench.hear(Kind::Ack, Addr::SINK, &ack.encode().unwrap());
    assert_eq!(
        (bench.offer_welcome(&welcome(), &OWN_KEY, request.token), bench.station.addr()),
        (Some(ALL_TAKEN), None)
    );
}

#[test]
fn a_guest_that_is_never_welcomed_scans_again_after_a_quarter_of_an_hour() {
    assert_eq!(await_scan(&mut guest()), 900);
}

#[test]
fn a_guest_that_hears_no_more_beacons_scans_again_within_a_minute() {
    let mut bench = guest();
    bench.beacons = false;
    let second = await_scan(&mut bench);
    assert!((30..60).contains(&second), "it scanned in second {second}");
}

#[test]
fn a_member_that_loses_its_network_goes_on_sampling_and_delivers_under_its_new_address() {
    let mut bench = Bench::scanning();
    bench.join(&Welcome { period: 1000, ..welcome() });
    bench.beacons = false;
    let second = await_scan(&mut bench);
    assert!((60..200).contains(&second), "it scanned in second {second}");
    assert_eq!((bench.station.addr(), u64::from(bench.station.readings_held())), (None, second / 10));

    bench.beacons = true;
    bench.join(&Welcome { addr: Addr(9), ..welcome() });
    let frames = bench.collect(5, 1);
    let records = frames.iter().flat_map(|sent| Up::split(sent.records()));
    let readings =
        records.filter_map(|up| up.reading().map(|it| (up.origin(), it.count, it.taken, it.value)));
    let expected = (0..3).map(|count| (Addr(9), count, 100 * (count + 1), Value::Sample(21)));
    assert_eq!(readings.take(3).collect::<Vec<_>>(), expected.collect::<Vec<_>>());
}

#[test]
fn the_readings_of_others_outlast_a_rejoin_only_under_the_same_roster() {
    for (roster, expected) in [(1, (1, 0)), (2, (0, 1))] {
        let mut bench = Bench::member();
        bench.offer(CHILD, false, LATER_READING);
        bench.beacons = false;
        await_scan(&mut bench);
        bench.join(&Welcome { roster, ..welcome() });
        assert_eq!(
            (bench.station.readings_held(), bench.station.readings_dropped()),
            expected,
            "roster {roster}"
        );
    }
}
