//! What a slow processor needs: answering before working, missing slots, and AES in hardware.

use core::{cell::RefCell, mem::MaybeUninit};
use std::{thread_local, vec, vec::Vec};

use aes::{
    Aes128,
    cipher::{BlockCipherEncrypt, KeyInit},
};
use proto::{
    Addr, Aes, Key,
    air::{Command, Down, Reading, Report, Up, Value},
    enrol::{Private, Rekey, Welcome},
    timetable::SECOND,
};

use super::{ask, settled, status};
use crate::{
    Action, Heard, Mote, Transmit, Wake,
    bench::{Bench, CHILD, EUI, NETWORK_KEY, OWN_KEY, SAMPLE, SINK, Sent, Station, provision, welcome},
};

/// A mote whose firmware answers first, and leaves the work to `end`.
struct Hasty(Mote);

impl Station for Hasty {
    fn begin(&mut self) -> Action {
        Station::begin(&mut self.0)
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        self.0.answer(heard)
    }

    fn end(&mut self) -> Wake {
        self.0.end(None)
    }
}

fn hasty(Bench { station, now, addr, key, seq, beacons, has_charter, token }: Bench<Mote>) -> Bench<Hasty> {
    Bench { station: Hasty(station), now, addr, key, seq, beacons, has_charter, token }
}

/// A member that takes a reading every second.
fn sampling() -> Bench<Mote> {
    let mut bench = Bench::scanning();
    bench.join(&Welcome { period: SECOND as u32, ..welcome() });
    bench
}

#[test]
fn answering_promises_records_and_digesting_queues_them_once() {
    let mut bench = hasty(settled(2));
    assert_eq!((bench.offer(CHILD, false, SAMPLE), bench.station.0.readings_held()), (Some(0b111), 0));
    bench.station.0.digest();
    assert_eq!(bench.station.0.readings_held(), 1);
    let _ = bench.step();
    assert_eq!(bench.station.0.readings_held(), 1);
}

#[test]
fn a_command_that_was_answered_is_obeyed_by_the_end_of_the_slot() {
    let mut bench = hasty(settled(2));
    assert_eq!(bench.offer(Addr::SINK, true, &Down::encode(&[], &Command::Describe).unwrap()), Some(0b111));
    assert!(bench.collect(3, 2).iter().flat_map(Sent::reports).any(|it| matches!(it, Report::About(_))));
}

/// Two children offer newer and older readings to a relay whose parent is silent, until it refuses them. Gives the
/// classes taken of each offer, and then the readings in the order in which they leave.
fn overload<S: Station>(mut bench: Bench<S>) -> (Vec<u8>, Vec<Reading>) {
    let mut taken = vec![];
    for count in 0..30 {
        let (child, stamp) = if count % 3 == 2 { (Addr(6), count / 3) } else { (CHILD, 10 + count / 3) };
        let reading = Reading { boot: 1, count, taken: stamp, value: Value::Sample(7) };
        taken.push(bench.offer(child, false, &Up::encode_reading(child, &reading).repeat(8)).unwrap());
    }
    let frames = bench.collect(120, 2);
    (taken, frames.iter().flat_map(|sent| Up::split(sent.records())).filter_map(Up::reading).collect())
}

#[test]
fn a_relay_that_answers_first_takes_refuses_and_orders_readings_as_one_that_works_first() {
    let (taken, passed) = overload(hasty(settled(2)));
    let frames = taken.iter().filter(|classes| **classes == 0b111).count();
    assert!((10..30).contains(&frames), "it took {frames} frames");
    assert_eq!(passed.len(), 8 * frames);
    assert_eq!((taken, passed), overload(settled(2)));
}

#[test]
fn skipped_slots_keep_the_time_and_lose_no_reading() {
    let mut bench = sampling();
    let (held, from) = (bench.station.readings_held(), bench.now);
    bench.now += u64::from(bench.station.end(None).slots);
    while bench.now <= from + 5 * SECOND {
        bench.now += u64::from(bench.station.skip(|| Some(1)).slots);
    }
    assert_eq!(bench.station.readings_held(), held + 5);
    let _ = bench.station.begin(|| None);
    // The bench could not open these frames if the mote's slot were another than its own.
    assert!(!bench.collect(3, 2).is_empty());
}

#[test]
fn frames_that_were_abandoned_cost_no_charge_and_go_again_without_a_wait() {
    let mut bench = settled(2);
    bench.collect(20, 2);
    let before = status(&mut bench);
    bench.offer(CHILD, false, SAMPLE);
    assert!(bench.next_data(bench.now + 3 * SECOND).is_some());
    let (from, mut tries) = (bench.now, 0);
    while bench.now < from + 3 * SECOND {
        bench.now += u64::from(bench.station.abandon().slots);
        tries += u32::from(matches!(bench.station.begin(|| None), Action::Send { wants_ack: true, .. }));
    }
    // Eight mail slots in seventeen carry readings, and there are twenty a second. Losses would have left five.
    assert!(tries >= 25, "{tries} tries");
    assert!(bench.collect(1, 2).iter().any(|sent| sent.records().starts_with(SAMPLE)));
    let sent_ms = status(&mut bench).send_ms - before.send_ms;
    assert!(sent_ms < 20, "{sent_ms} ms, though each try would have taken more than one");
}

#[test]
fn it_knows_how_far_off_its_next_reading_is() {
    assert_eq!(Bench::member().station.slots_to_reading(), None);
    let mut bench = sampling();
    for _ in 0..50 {
        bench.now += u64::from(bench.station.end(None).slots);
        let expected = bench.now.next_multiple_of(SECOND) - bench.now;
        assert_eq!(bench.station.slots_to_reading(), Some(expected as u32));
        let _ = bench.station.begin(|| None);
    }
}

thread_local! {
    /// The key of each block that the accelerator has encrypted.
    static KEYS: RefCell<Vec<Key>> = const { RefCell::new(Vec::new()) };
}

fn accelerator(key: &Key, block: &mut [u8; 16]) {
    KEYS.with_borrow_mut(|keys| keys.push(*key));
    Aes128::new(&key.0.into()).encrypt_block(block.into());
}

#[test]
fn an_accelerator_does_the_request_the_welcome_the_frames_and_a_change_of_key() {
    let mut mote = Mote::new(provision(), 1);
    mote.use_aes(Aes::hardware(accelerator));
    let mut bench = Bench::new(mote, Addr::guest(EUI));
    bench.hear_beacon(Addr::SINK, SINK);
    let request = bench.next_request(0b111);
    assert!(request.open(&OWN_KEY, crate::bench::SESSION).is_ok() && KEYS.take().contains(&OWN_KEY));
    bench.offer_welcome(&welcome(), &OWN_KEY, request.token);
    assert!(KEYS.take().contains(&OWN_KEY));
    bench.addr = welcome().addr;
    assert!(!bench.collect(1, 2).is_empty() && KEYS.take().contains(&NETWORK_KEY));

    let rekey = Rekey { network_key: Key([3; 16]), generation: 1, at: bench.now + 20 * SECOND };
    ask(&mut bench, &Command::Rekey(rekey.seal(&OWN_KEY, request.token, 5).unwrap()));
    assert!(KEYS.take().contains(&OWN_KEY));
    while bench.now < rekey.at + 5 * SECOND {
        let _ = bench.step();
    }
    assert!(KEYS.take().contains(&rekey.network_key));
}

#[test]
fn a_mote_made_in_place_acts_as_one_made_by_value() {
    let mut place = MaybeUninit::uninit();
    let (placed, moved) = (Mote::new_in(&mut place, provision(), 9), &mut Mote::new(provision(), 9));
    for _ in 0..5000 {
        assert_eq!((placed.begin(|| None), placed.end(None)), (moved.begin(|| None), moved.end(None)));
    }
}
