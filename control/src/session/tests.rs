use super::*;
use crate::testing::{capabilities, second};

fn terms() -> Terms {
    Terms { revision: Revision::from(5), key_check: 1, channels: Channels::DEFAULT }
}

/// Connected to a coordinator, in session 77, at second 1000.
fn running() -> Network {
    let mut network = Network::new(second(1000), None);
    network.form(77, terms());
    network.connect(&capabilities());
    network
}

fn hello(session: u32, revision: u64) -> msg::Hello {
    msg::Hello { session, revision, ..Default::default() }
}

#[test]
fn a_running_network_is_picked_up_even_if_it_has_not_heard_of_the_last_save() {
    assert_eq!([5, 4].map(|revision| running().reason_to_form(&hello(77, revision), terms())), [None; 2]);
}

#[test]
fn each_disagreement_with_the_coordinator_is_named() {
    for (network, hello, terms, reason) in [
        (Network::default(), hello(77, 5), terms(), "none is stored"),
        (running(), hello(0, 0), terms(), "the coordinator has been reset"),
        (running(), hello(78, 5), terms(), "the coordinator runs a network that is not the stored one"),
        (running(), hello(77, 6), terms(), "the stored state is older than the running network"),
        (running(), hello(77, 5), Terms { key_check: 2, ..terms() }, "the master key has changed"),
    ] {
        assert_eq!(network.reason_to_form(&hello, terms), Some(reason));
    }
}

#[test]
fn no_session_is_named_0_which_stands_for_none() {
    assert_eq!(Network::default().form(1 << 32, terms()).name(), 1);
}

#[test]
fn the_clock_neither_goes_back_nor_jumps_to_the_end_of_time() {
    let mut network = running();
    for slot in [100_500, 100_400, u64::MAX, proto::END_OF_TIME - 1] {
        assert!(network.follow_clock(slot));
        assert_eq!(network.now(), second(1005), "after slot {slot}");
    }
}

#[test]
fn a_coordinator_that_stays_far_behind_ends_the_session_but_one_that_catches_up_does_not() {
    let mut network = running();
    assert!((0..100).map(|_| 0).chain([100_000]).all(|slot| network.follow_clock(slot)));
    assert_eq!((1..200).find(|&slot| !network.follow_clock(slot)), Some(101));
}

#[test]
fn only_what_a_coordinator_has_counted_on_this_link_is_added() {
    let (mut network, mut counters) = (running(), Counters::default());
    for serial_errors in [u32::MAX, 2] {
        network.take_health(msg::Health { serial_errors, ..Default::default() }, &mut counters);
    }
    assert_eq!(counters.serial_errors, 3);
}
