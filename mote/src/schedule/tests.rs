use proto::{Channel, Slot};

use super::*;

const CHILD: Addr = Addr(2);
const PARENT: Addr = Addr(1);
const ROUND: Slot = 3000;

/// A plan with one cell, in the data slot that equals its epoch.
fn stage(epoch: u32, at: Slot, send: bool) -> Stage {
    let (peer, channel) = (if send { PARENT } else { CHILD }, Channel::new(26).unwrap());
    let version = Epoch(epoch).link_version();
    let cell = Cell { slot: epoch as u16, channel, peer, send, level: 3, headroom: 0, version };
    let pace = Pace { period: ROUND as u32, stride: 1, aggregate: false };
    Stage { epoch: Epoch(epoch), at, part: 0, parts: 1, pace, cells: [cell].into() }
}

/// One end of a link that follows plan 1 from slot 0.
fn running(send: bool) -> Schedule {
    let mut schedule = Schedule::default();
    schedule.stage(&stage(1, 0, send), None, 7, Instant::at(0));
    schedule.commit(Epoch(1), Instant::at(0), Instant::ZERO);
    schedule.advance(Instant::ZERO);
    schedule
}

fn next_sending(schedule: &mut Schedule, now: Slot) -> Option<u16> {
    let now = Instant::at(now);
    schedule.advance(now);
    schedule.next_cell(now, |cell| cell.send).map(|(_, cell)| cell.slot)
}

#[test]
fn a_committed_plan_takes_over_at_its_slot() {
    let mut child = running(true);
    assert_eq!(
        child.stage(&stage(2, 5 * ROUND, true), None, 7, Instant::at(10)),
        Some(Confirm::Staged(Epoch(2)))
    );
    assert_eq!(child.commit(Epoch(2), Instant::at(5 * ROUND), Instant::ZERO), Confirm::Committed(Epoch(2)));
    assert_eq!(next_sending(&mut child, 4 * ROUND), Some(1));
    assert_eq!(next_sending(&mut child, 5 * ROUND), Some(2));
}

#[test]
fn a_mote_that_misses_the_commit_falls_silent_and_catches_up_from_its_neighbours() {
    let mut child = running(true);
    child.stage(&stage(2, 5 * ROUND, true), None, 7, Instant::at(10));
    assert_eq!(next_sending(&mut child, 5 * ROUND), None);
    child.hear_of_commit(Epoch(2));
    assert_eq!(next_sending(&mut child, 6 * ROUND), Some(2));
}

#[test]
fn a_mote_that_misses_the_stage_has_lost_its_lease_by_the_switch() {
    let (mut child, mut parent) = (running(true), running(false));
    parent.stage(&stage(2, 5 * ROUND, false), None, 7, Instant::at(10));
    parent.commit(Epoch(2), Instant::at(5 * ROUND), Instant::ZERO);
    for round in 0..8 {
        let now = Instant::at(round * ROUND);
        assert_eq!(next_sending(&mut child, now.slot()).is_some(), round < 4, "round {round}");
        parent.advance(now);
        child.renew(PARENT, parent.grant(CHILD, now), now);
    }
}

#[test]
fn a_plan_that_cannot_be_followed_is_rejected_and_an_old_one_ignored() {
    let mut child = running(true);
    assert_eq!(
        child.stage(&stage(3, 0, true), None, 2, Instant::at(10)),
        Some(Confirm::BadLevel(Epoch(3), 3))
    );
    let part =
        |part| Stage { part, parts: 60, cells: [stage(3, 0, true).cells[0]; 5].into(), ..stage(3, 0, true) };
    let answer =
        (0..60).find_map(|place| Some((place, child.stage(&part(place), None, 7, Instant::at(10))?)));
    assert_eq!(answer, Some((51, Confirm::TooManyCells(Epoch(3), 256))));
    assert_eq!(child.stage(&stage(2, 0, true), None, 7, Instant::at(10)), None);
    assert_eq!(child.commit(Epoch(2), Instant::at(0), Instant::ZERO), Confirm::NotStaged(Epoch(2)));
    assert_eq!(next_sending(&mut child, 10), Some(1));
}

#[test]
fn parts_may_come_in_any_order_and_twice() {
    let mut child = running(true);
    let part = |part| Stage { part, parts: 3, ..stage(2, 0, true) };
    let answers = [2, 0, 2, 1].map(|number| child.stage(&part(number), None, 7, Instant::at(10)));
    assert_eq!(answers, [None, None, None, Some(Confirm::Staged(Epoch(2)))]);
}

/// Plan 2 is prepared, with a horizon of three rounds.
fn prepared(send: bool, passes: u8) -> Schedule {
    let mut schedule = running(send);
    let answer =
        schedule.stage(&stage(2, 0, send), Some(Terms::new(90, passes, None, None)), 7, Instant::at(10));
    assert_eq!(answer, Some(Confirm::Staged(Epoch(2))));
    schedule
}

/// The cell that the child uses in each of eight rounds. `hear` gives it the acknowledgement of each.
fn rounds(mut child: Schedule, hear: impl Fn(&mut Schedule, u64, Instant)) -> [u16; 8] {
    core::array::from_fn(|round| {
        let now = Instant::at(round as u64 * ROUND);
        let cell = next_sending(&mut child, now.slot());
        child.renew(PARENT, child.uplink().map_or(0, |uplink| uplink.version), now);
        hear(&mut child, round as u64, now);
        cell.unwrap_or(0)
    })
}

#[test]
fn a_prepared_mote_keeps_its_cells_for_as_long_as_fresh_news_says_nothing_of_a_switch() {
    assert_eq!(rounds(prepared(true, 1), |child, _, now| child.hear_news(now)), [1; 8]);
    let until_round_2 =
        |child: &mut Schedule, round: u64, _| child.hear_news(Instant::at(round.min(2) * ROUND));
    assert_eq!(rounds(prepared(true, 1), until_round_2), [1, 1, 1, 1, 1, 0, 0, 0]);
}

#[test]
fn a_notice_moves_a_prepared_mote_to_its_new_cells_without_a_gap() {
    let hear = |child: &mut Schedule, round, now| {
        (round == 2).then(|| child.hear_notice(Notice::new(Epoch(2), 5 * ROUND), now));
        child.hear_news(now);
    };
    assert_eq!(rounds(prepared(true, 1), hear), [1, 1, 1, 1, 1, 2, 2, 2]);
}

#[test]
fn a_prepared_mote_that_hears_of_a_later_plan_gives_all_its_cells_up() {
    let mut child = prepared(true, 1);
    child.hear_of_commit(Epoch(3));
    assert_eq!((next_sending(&mut child, 20), child.uplink()), (None, None));
}

#[test]
fn a_parent_stops_renewing_a_link_that_moves_when_it_hears_the_notice() {
    let (mut parent, now) = (prepared(false, 1), Instant::at(ROUND));
    assert_eq!(parent.grant(CHILD, now), Epoch(1).link_version());
    parent.hear_notice(Notice::new(Epoch(2), 9 * ROUND), now);
    assert_eq!(parent.grant(CHILD, now), 0);
}

#[test]
fn the_sink_names_one_slot_however_often_it_is_asked() {
    let mut sink = prepared(false, 1);
    let mut ask =
        |epoch, now| sink.announce(Epoch(epoch), Duration::secs(40), Duration::secs(60), Instant::at(now));
    let notice = Some(Notice::new(Epoch(2), 2 * ROUND));
    assert_eq!([ask(3, 100), ask(2, 100), ask(2, 5000)], [None, notice, notice]);
}

#[test]
fn a_link_wakes_for_a_later_pass_only_while_it_has_more() {
    let mut parent = prepared(false, 3);
    parent.commit(Epoch(2), Instant::ZERO, Instant::ZERO);
    parent.advance(Instant::ZERO);
    let (at, cell) = parent.next_cell(Instant::ZERO, |_| true).unwrap();
    let next = [More::NextPass, More::NextRound].map(|more| {
        parent.note(&cell, more, at);
        parent.next_cell(at.next(), |_| true).unwrap().0.slot()
    });
    assert_eq!(next, [ROUND / 3 + at.slot(), ROUND + at.slot()]);
}
