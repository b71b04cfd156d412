//! What the queue puts into frames, and what it keeps until when.

use std::{vec, vec::Vec};

use proto::air::{Reading, Summary};

use super::*;
use crate::bench::{CHILD, LATER_READING, LATER_REPORT, LEAVE, SAMPLE};

const PARENT: Addr = Addr(2);
const OTHER: Addr = Addr(3);
const NOW: Instant = Instant::at(1000);
const NOISE: &[u8] = &[5, 0x30, 2, 6, 0];

fn holding(records: &[&[u8]]) -> Queue {
    let mut queue = Queue::default();
    for record in records {
        assert!(queue.push(Lane::of(Up::split(record).next().unwrap()), record), "no room for {record:?}");
    }
    queue
}

fn load(queue: &mut Queue, to: Addr) -> (Vec<u8>, bool) {
    let (records, more) = queue.load(to, [true; 4], NOW);
    (records.to_vec(), more)
}

fn summary(taken: u32, samples: u16, min: i32, max: i32, sum: i64) -> Records {
    let value = Value::Summary(Summary { samples, min, max, sum });
    Up::encode_reading(CHILD, &Reading { boot: 1, count: 0, taken, value })
}

#[test]
fn a_frame_holds_urgent_reports_then_readings_then_routine_reports() {
    let mut queue = holding(&[NOISE, SAMPLE, LEAVE]);
    assert_eq!(load(&mut queue, PARENT), ([LEAVE, SAMPLE, NOISE].concat(), false));
}

#[test]
fn a_frame_holds_eight_samples_and_says_that_more_wait() {
    let mut queue = holding(&[SAMPLE; 9]);
    assert_eq!(load(&mut queue, PARENT), (SAMPLE.repeat(8), true));
    queue.settle(ALL_TAKEN, NOW, None);
    assert_eq!(load(&mut queue, PARENT), (SAMPLE.to_vec(), false));
}

#[test]
fn a_retry_has_the_same_records_and_number_whatever_has_been_queued_since() {
    let mut queue = holding(&[SAMPLE]);
    let first = (load(&mut queue, PARENT).0, queue.seq);
    assert!(queue.push(Lane::Urgent, LEAVE));
    assert_eq!((load(&mut queue, PARENT).0, queue.seq), first);
    queue.settle(ALL_TAKEN, NOW, None);
    assert_eq!((load(&mut queue, PARENT).0, queue.seq), (LEAVE.to_vec(), first.1 + 1));
}

#[test]
fn a_reading_without_its_first_field_is_not_cut_down_to_a_false_zero() {
    let door = proto::fields::Numbers::default().with(1, 1);
    let mut queue = holding(&[&Up::encode_sample(CHILD, (1, 0, 0), &door, air::Occasion::Event), SAMPLE]);
    queue.learn_version(PARENT, 1);
    assert_eq!((load(&mut queue, PARENT).0, queue.readings_dropped), (SAMPLE.to_vec(), 1));
}

#[test]
fn a_refused_class_is_kept_and_offered_again_after_a_wait_that_doubles_up_to_a_limit() {
    let (mut queue, mut now, mut waits) = (holding(&[LEAVE, SAMPLE]), NOW, vec![]);
    for _ in 0..8 {
        queue.load(PARENT, [true; 4], now);
        queue.settle(0b101, now, None);
        let wait = (0..200).find(|wait| queue.offers(Lane::Reading, now + Duration::secs(*wait))).unwrap();
        waits.push(wait);
        now += Duration::secs(wait);
    }
    assert_eq!(waits, [1, 2, 4, 8, 16, 32, 64, 64]);
    assert_eq!((queue.bytes(Lane::Urgent), queue.bytes(Lane::Reading)), (&[][..], SAMPLE));
}

#[test]
fn others_may_fill_374_of_512_readings_and_an_own_one_beyond_those_is_counted() {
    let mut queue = holding(&[SAMPLE; 373]);
    assert_eq!([13, 26].map(|bytes| queue.can_relay(Lane::Reading, bytes)), [true, false]);
    let reading = Reading { boot: 0, count: 0, taken: 0, value: Value::Sample(1) };
    (373..515).for_each(|_| queue.push_reading(OTHER, &reading));
    assert_eq!((queue.samples_held(), queue.readings_dropped), (512, 3));
}

#[test]
fn a_summary_merges_with_one_of_its_period_behind_a_later_kind_but_not_with_one_in_flight() {
    let mut queue = holding(&[LATER_READING, &summary(7, 2, 1, 5, 6)]);
    let more = Summary { samples: 1, min: -4, max: -4, sum: -4 };
    assert_eq!([8, 7].map(|taken| queue.merge(taken, &more)), [false, true]);
    queue.learn_version(PARENT, 2);
    assert_eq!(load(&mut queue, PARENT).0, [LATER_READING, &summary(7, 3, -4, 5, 2)].concat());
    assert!(!queue.merge(7, &more), "a summary in flight was changed");
}

#[test]
fn a_new_parent_gets_the_samples_that_were_in_flight_but_not_the_summaries() {
    let mut queue = holding(&[&summary(7, 4, 0, 0, 0), SAMPLE]);
    load(&mut queue, PARENT);
    assert_eq!((load(&mut queue, OTHER).0, queue.readings_dropped), (SAMPLE.to_vec(), 4));
}

#[test]
fn a_later_kind_waits_until_the_version_of_this_very_parent_is_known() {
    let mut queue = holding(&[SAMPLE, LATER_READING, LATER_REPORT]);
    queue.learn_version(OTHER, 2);
    assert_eq!(load(&mut queue, PARENT), (SAMPLE.to_vec(), true));
    queue.settle(ALL_TAKEN, NOW, None);
    queue.learn_version(PARENT, 2);
    assert_eq!(load(&mut queue, PARENT), ([LATER_REPORT, LATER_READING].concat(), false));
}

#[test]
fn a_version_is_forgotten_in_another_network_along_with_the_reports() {
    let mut queue = holding(&[LEAVE, NOISE, LATER_READING]);
    queue.learn_version(PARENT, 2);
    queue.change_network();
    assert_eq!((load(&mut queue, PARENT), queue.samples_held()), ((vec![], true), 1));
}

#[test]
fn a_parent_of_version_1_gets_plain_samples_and_later_reports_are_counted() {
    let mut queue = holding(&[LATER_REPORT, LEAVE, LATER_REPORT, LATER_READING, SAMPLE]);
    queue.learn_version(PARENT, 1);
    assert_eq!(load(&mut queue, PARENT), ([LEAVE, SAMPLE, SAMPLE].concat(), false));
    assert_eq!((queue.reports_dropped, queue.readings_dropped), (2, 0));
}

#[test]
fn readings_far_back_in_the_queue_stay_whole_for_a_newer_parent() {
    let mut queue = holding(&[LATER_READING; 20]);
    queue.learn_version(PARENT, 1);
    assert_eq!(load(&mut queue, PARENT), (SAMPLE.repeat(8), true));
    assert_eq!(queue.bytes(Lane::Reading), [SAMPLE.repeat(9), LATER_READING.repeat(11)].concat());
}

#[test]
fn rewriting_keeps_the_extra_bytes_of_a_later_kind_and_counts_what_it_drops() {
    let mut queue = holding(&[SAMPLE, LATER_READING]);
    let mut places = 0..;
    queue.rewrite(|_, taken| (places.next() > Some(0)).then_some((OTHER, taken + 0x100)));
    assert_eq!(queue.bytes(Lane::Reading), [3, 0x40, 13, 1, 44, 1, 0, 9, 1, 0, 21, 0, 0, 0, 0xaa, 0xbb]);
    assert_eq!(queue.readings_dropped, 1);
}

#[test]
fn a_backlog_of_readings_leaves_one_frame_in_eight_to_routine_reports() {
    let mut queue = Queue::default();
    for count in 0..200 {
        queue.push_reading(PARENT, &Reading { boot: 1, count, taken: 0, value: Value::Sample(0) });
    }
    (0..3).for_each(|_| assert!(queue.push(Lane::Routine, &[5, 0x30, 1, 1])));
    let has_report = |_: &u8| {
        let (records, _) = queue.load(PARENT, [true; 4], NOW);
        queue.settle(ALL_TAKEN, NOW, None);
        Up::split(&records).any(|record| Lane::of(record) == Lane::Routine)
    };
    assert_eq!((1..20).find(has_report), Some(8));
}

#[test]
fn a_late_summary_goes_before_newer_ones_also_where_the_stamps_wrap() {
    let mut queue = Queue::default();
    let value = Value::Summary(Summary { samples: 1, min: 0, max: 0, sum: 0 });
    for taken in [0xff_fffe, 3, 0xff_ffff, 0xff_fffd] {
        queue.push_reading(PARENT, &Reading { boot: 1, count: 0, taken, value });
    }
    let stamps = Up::split(queue.bytes(Lane::Reading)).filter_map(Up::reading).map(|it| it.taken);
    assert_eq!(stamps.collect::<std::vec::Vec<_>>(), [0xff_fffd, 0xff_fffe, 0xff_ffff, 3]);
}
