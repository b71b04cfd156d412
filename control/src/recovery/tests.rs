use super::*;
use crate::testing::second;

const MOTE: Addr = Addr(1);

fn at(boot: u32, count: u32) -> Position {
    Position { boot, count }
}

fn span(from: (u32, u32), until: (u32, u32)) -> Span {
    Span { from: at(from.0, from.1), until: at(until.0, until.1) }
}

/// The disk has these counts of boot 1.
fn with(counts: impl IntoIterator<Item = u32>) -> Recovery {
    let mut recovery = Recovery::default();
    recovery.note_boot(MOTE, 1);
    counts.into_iter().for_each(|count| recovery.note_stored(MOTE, at(1, count), second(1)));
    recovery
}

/// The seconds at which it asks, at a round of 30 s, if the mote answers each time and sends nothing.
fn requests(recovery: &mut Recovery, seconds: Range<u64>) -> Vec<u64> {
    let asks = |now: &u64| {
        recovery.watch((second(*now), Instant::ZERO), Duration::seconds(30), |_| true);
        let asks = recovery.is_asking(MOTE);
        recovery.note_answer(MOTE, second(*now));
        asks
    };
    seconds.filter(asks).collect()
}

#[test]
fn nothing_is_asked_for_while_readings_only_overtake_each_other() {
    assert_eq!(requests(&mut with([1, 0, 4, 2, 3, 3]), 1..1000), [0; 0]);
}

#[test]
fn after_a_long_outage_a_mote_is_asked_once_before_any_hole_shows() {
    let after = |minutes| {
        let mut recovery = with([0, 1]);
        recovery.note_outage(MOTE, Duration::minutes(minutes), Duration::minutes(2));
        recovery
    };
    assert_eq!(requests(&mut after(4), 1..1000), [0; 0]);
    let mut recovery = after(30);
    assert_eq!((recovery.request(MOTE), recovery.missing(MOTE)), (vec![span((1, 2), (1, 96))], 0));
    assert_eq!(requests(&mut recovery, 1..1000), [1]);
    assert_eq!(
        [1, 2, 95, 96].map(|count| recovery.is_missing(MOTE, at(1, count))),
        [false, true, true, false]
    );
}

#[test]
fn the_time_that_the_disk_is_ahead_of_the_state_is_no_outage() {
    let mut recovery = with([0, 1]);
    recovery.recall(MOTE, span((1, 0), (1, 16)));
    recovery.note_outage(MOTE, Duration::minutes(30), Duration::minutes(2));
    assert_eq!(requests(&mut recovery, 1..1000), [0; 0]);
}

#[test]
fn a_hole_is_asked_for_soon_after_an_outage_and_then_less_and_less_often_until_it_shrinks() {
    let mut recovery = with([0, 5]);
    assert_eq!(requests(&mut recovery, 1..1000), [31, 211, 571]);
    recovery.note_stored(MOTE, at(1, 1), second(1000));
    assert_eq!(
        (requests(&mut recovery, 1000..1100), recovery.request(MOTE)),
        (vec![1090], vec![span((1, 2), (1, 5))])
    );
}

#[test]
fn the_last_readings_are_missed_once_the_mote_reports_its_count_or_restarts() {
    let mut recovery = with(0..3);
    recovery.note_taken(MOTE, at(1, 5));
    assert_eq!((recovery.request(MOTE), recovery.missing(MOTE)), (vec![span((1, 3), (1, 5))], 2));
    recovery.note_boot(MOTE, 4);
    recovery.note_stored(MOTE, at(4, 1), second(2));
    assert_eq!(recovery.request(MOTE), [span((1, 3), (4, 1))]);
    (3..6).for_each(|count| recovery.note_stored(MOTE, at(1, count), second(3)));
    assert_eq!(recovery.write_off(MOTE, span((1, 6), (4, 0)), second(4)), 0);
    assert_eq!(recovery.request(MOTE), [span((4, 0), (4, 1))]);
}

#[test]
fn a_count_far_ahead_does_not_keep_a_true_hole_from_being_asked_for() {
    let mut recovery = with([0, 1_000_000]);
    let asks = |count: &u32| {
        recovery.note_stored(MOTE, at(1, *count), second((*count).into()));
        !requests(&mut recovery, u64::from(*count)..u64::from(*count) + 1).is_empty()
    };
    assert_eq!((2..200).find(asks), Some(31));
}

#[test]
fn only_readings_that_are_still_missing_count_as_gone() {
    let mut recovery = with([0, 3, 9]);
    assert_eq!([(); 2].map(|()| recovery.write_off(MOTE, span((0, 0), (1, 6)), second(2))), [4, 0]);
    assert_eq!(recovery.missing(MOTE), 3);
}

#[test]
fn near_holes_are_asked_for_as_one_and_far_ones_three_at_a_time() {
    let recovery = with((0..1000).filter(|count| ![5, 9, 200, 400, 600].contains(count)));
    assert_eq!(
        recovery.request(MOTE),
        [span((1, 5), (1, 10)), span((1, 200), (1, 201)), span((1, 400), (1, 401))]
    );
}

#[test]
fn a_mote_that_ran_under_a_lost_state_is_asked_only_for_what_follows_its_first_reading() {
    let mut recovery = Recovery::default();
    [700, 900].into_iter().for_each(|count| recovery.note_stored(MOTE, at(6, count), second(1)));
    assert_eq!(recovery.request(MOTE), [span((6, 701), (6, 900))]);
}

#[test]
fn after_a_restart_the_journal_fills_in_what_the_state_had_not_seen() {
    let mut recovery = Recovery::new([Ledger::default(), with(0..10).stored(MOTE)].into_iter().collect());
    [span((1, 0), (1, 50)), span((1, 52), (1, 60))].into_iter().for_each(|span| recovery.recall(MOTE, span));
    assert_eq!(recovery.request(MOTE), [span((1, 50), (1, 52))]);
}

#[test]
fn holes_are_bounded_by_giving_up_the_oldest() {
    let recovery = with((0..1030).map(|it| 2 * it + 1));
    assert_eq!((recovery.missing(MOTE), recovery.request(MOTE)[0].from), (1024, at(1, 12)));
}
