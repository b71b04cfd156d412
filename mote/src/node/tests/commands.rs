//! How a member answers commands, and passes on those for others.

use std::{vec, vec::Vec};

use proto::{
    Addr, Channel, Channels, Epoch, Features, Key,
    air::{Command, Confirm, Pace, Report, Stage},
    enrol::{Private, Rekey},
    timetable::SECOND,
};

use super::{answers, ask, settled, status};
use crate::{
    Action,
    bench::{Bench, CHILD, MOTE, OWN_KEY, SINK, Sent, welcome},
};

/// A ping for this mote, and one for its child.
const PING: &[u8] = &[2, 0, 4];
const PING_CHILD: &[u8] = &[4, 1, 5, 0, 4];

#[test]
fn describe_is_answered_with_the_features_of_a_mote() {
    let reports = ask(&mut settled(1), &Command::Describe);
    let [Report::About(about)] = reports[..] else { panic!("the answer was {reports:?}") };
    assert_eq!(
        about.features,
        Features::ANY_RECORD
            | Features::DESCRIBE
            | Features::PREPARE
            | Features::HOLDS_READINGS
            | Features::ORDERS
            | Features::MOVES
    );
}

#[test]
fn a_move_is_confirmed_and_followed_in_its_slot() {
    let (mut bench, new) = (settled(2), Channels::new(Channel::new(11)).unwrap());
    let at = bench.now + 20 * SECOND;
    assert_eq!(ask(&mut bench, &Command::Move { channels: new, at }), [Report::Moving(at)]);
    while bench.now < at + 10 * SECOND {
        if let Action::Listen(channel) | Action::Send { channel, .. } = bench.step() {
            assert_eq!(new.contains(channel), bench.now >= at, "in slot {}", bench.now);
        }
    }
}

#[test]
fn a_command_that_is_unknown_or_garbled_is_answered_with_its_number() {
    for (record, command) in [(&[4, 0, 99, 1, 2][..], 99), (&[3, 0, 2, 7], 2), (&[1, 0], 255)] {
        assert_eq!(answers(&mut settled(1), record), [Report::Unknown { command }], "{record:?}");
    }
}

#[test]
fn a_command_behind_an_unknown_one_is_obeyed() {
    let reports = answers(&mut settled(1), &[&[2, 0, 99], PING].concat());
    assert!(matches!(reports[..], [Report::Unknown { command: 99 }, Report::Status(_)]), "{reports:?}");
}

#[test]
fn commands_that_do_not_parse_to_their_end_are_refused_as_a_whole() {
    let mut bench = settled(1);
    assert_eq!(bench.offer(Addr::SINK, true, &[PING, PING_CHILD, &[9, 0]].concat()), Some(0));
    let frames = bench.collect(3, 1);
    assert!(frames.iter().all(|sent| sent.records().is_empty()), "{frames:?}");
}

#[test]
fn a_command_for_another_is_passed_on_unread_with_one_hop_less() {
    let mut bench = settled(1);
    assert_eq!(bench.offer(Addr::SINK, true, &[7, 2, 5, 0, 6, 0, 99, 1]), Some(0b111));
    let frames = bench.collect(6, 1);
    let down =
        frames.iter().filter(|sent| sent.header.to == CHILD).map(|sent| (sent.payload[0], sent.records()));
    assert_eq!(down.collect::<Vec<_>>(), [(0x36, &[5, 1, 6, 0, 99, 1][..])]);
}

#[test]
fn a_relay_holds_twelve_commands_and_refuses_a_frame_with_more() {
    let taken = [12, 13].map(|count| settled(1).offer(Addr::SINK, true, &PING_CHILD.repeat(count)));
    assert_eq!(taken, [Some(0b111), Some(0)]);
}

#[test]
fn a_command_whose_next_hop_never_answers_is_dropped_and_counted_after_eight_tries() {
    let (mut bench, mut tries) = (settled(1), 0);
    bench.offer(Addr::SINK, true, PING_CHILD);
    while let Some(sent) = bench.next_data(120 * SECOND) {
        match sent.header.to {
            CHILD => tries += 1,
            _ => bench.acknowledge(&sent, 0b111, 1),
        }
    }
    assert_eq!((tries, status(&mut bench).control_dropped), (8, 1));
}

#[test]
fn a_plan_is_confirmed_at_each_step_and_shows_in_the_status() {
    let (mut bench, epoch) = (settled(1), Epoch(4));
    let pace = Pace { period: 3000, stride: 1, aggregate: false };
    let stage = Command::Stage(Stage { epoch, at: 0, part: 0, parts: 1, pace, cells: [].into() });
    let commit = Command::Commit { epoch, at: 0 };
    let reports = [&commit, &stage, &commit].map(|command| ask(&mut bench, command));
    let expected = [Confirm::NotStaged(epoch), Confirm::Staged(epoch), Confirm::Committed(epoch)];
    assert_eq!(reports, expected.map(|confirm| vec![Report::Confirm(confirm)]));
    assert_eq!(status(&mut bench).epoch, epoch);
}

#[test]
fn a_sweep_on_command_reports_the_sinks_beacon_on_each_turn() {
    let mut bench = settled(1);
    bench.collect(20, 1);
    ask(&mut bench, &Command::Survey);
    let reports: Vec<_> = bench.collect(20, 1).iter().flat_map(Sent::reports).collect();
    let [Report::Gains(gains)] = &reports[..] else { panic!("the answer was {reports:?}") };
    // Four channels take five beacon cycles.
    assert_eq!((gains.last, gains.heard.iter().map(|(_, rssi)| *rssi).collect()), (true, vec![-60; 5]));
}

#[test]
fn a_new_key_is_used_from_its_slot_on_and_a_forged_one_is_counted() {
    let mut bench = Bench::scanning();
    bench.hear_beacon(Addr::SINK, SINK);
    let token = bench.next_request(0b111).token;
    bench.offer_welcome(&welcome(), &OWN_KEY, token);
    bench.addr = MOTE;
    bench.collect(1, 1);

    let rekey = Rekey { network_key: Key([3; 16]), generation: 1, at: 30 * SECOND };
    let [forged, true_one] =
        [Key([9; 16]), OWN_KEY].map(|key| Command::Rekey(rekey.seal(&key, token, 5).unwrap()));
    assert_eq!(ask(&mut bench, &forged), []);
    assert_eq!(ask(&mut bench, &true_one), [Report::Confirm(Confirm::Rekeyed(1))]);
    assert_eq!(status(&mut bench).refused, 1);
    while bench.now < rekey.at {
        let _ = bench.step();
    }
    assert_eq!(bench.offer(Addr::SINK, true, PING), None);
    bench.key = rekey.network_key;
    assert_eq!(bench.offer(Addr::SINK, true, PING), Some(0b111));
}
