use super::*;
use crate::testing::{World, request, second};

const DAY: u64 = 24 * 3600;

impl World {
    fn presence(&self, addr: u16) -> Presence {
        self.members.get(Addr(addr)).unwrap().presence()
    }

    fn boot(&self, addr: u16) -> u32 {
        self.members.get(Addr(addr)).unwrap().boot()
    }

    /// Looks over motes that have no cells and may be silent for two minutes.
    fn watch_at(&mut self, seconds: u64) -> Vec<Departure> {
        self.now = second(seconds);
        self.members.watch(self.now, Instant::ZERO, |_| Duration::minutes(2), |_| false)
    }
}

#[test]
fn a_new_mote_counts_as_joined_only_once_its_address_is_stored_and_its_status_has_come() {
    let mut world = World::with_motes(2);
    let admission = world.admit(&request(7, 1, second(10))).unwrap().unwrap();
    assert_eq!((admission.addr, admission.is_new, admission.needs_welcome), (Addr(3), true, true));
    assert_eq!(world.members.hear_status(Addr(3), world.now, &mut world.write_ahead), None);
    world.save();
    world.members.hear(Addr(3), world.now);
    assert_eq!(world.presence(3), Presence::Joining);
    assert_eq!(world.members.hear_status(Addr(3), world.now, &mut world.write_ahead), Some(Arrival::Joined));
}

#[test]
fn a_request_that_is_replayed_too_old_or_from_the_future_is_refused() {
    let mut world = World::with_motes(0);
    world.now = second(1000);
    world.admit(&request(1, 5, second(990))).unwrap();
    for (mote, token, asked) in [(1, 5, 990), (1, 6, 980), (2, 5, 399), (2, 5, 1002)] {
        let answer = world.admit(&request(mote, token, second(asked)));
        assert_eq!(answer.err(), Some(Refusal::Stale), "mote {mote} at {asked} s");
    }
}

#[test]
fn a_retry_is_welcomed_again_under_the_same_boot_and_one_that_was_overtaken_changes_nothing() {
    let mut world = World::with_motes(0);
    world.admit(&request(1, 5, second(5))).unwrap();
    let retry = world.admit(&request(1, 5, second(9))).unwrap().unwrap();
    assert_eq!((retry.needs_welcome, retry.starts_over, world.boot(1)), (true, false, 1));
    let overtaken = world.admit(&request(1, 5, second(7)));
    assert!(matches!(overtaken, Ok(None)), "{overtaken:?}");
}

#[test]
fn a_power_up_gets_a_boot_number_that_no_stored_reading_has_and_a_rejoin_keeps_its_own() {
    let mut world = World::with_motes(1);
    world.members.remember_boots([(Eui(1), 40)].into());
    world.now = second(20);
    assert_eq!((world.join(1).has_rebooted, world.boot(1)), (true, 41));
    let mut rejoin = request(1, 77, second(21));
    rejoin.applicant.boot = 41;
    let admission = world.admit(&rejoin).unwrap().unwrap();
    assert_eq!((admission.starts_over, admission.has_rebooted, world.boot(1)), (true, false, 41));
}

#[test]
fn a_mote_has_only_the_features_that_its_last_request_named() {
    let (mut world, mut new) = (World::with_motes(0), request(1, 1, second(9)));
    new.about = Some(About::new([0, 2, 0], Features::DESCRIBE));
    let has = [new, request(1, 2, second(10))].map(|request| {
        world.admit(&request).unwrap();
        world.members.has(Addr(1), Features::DESCRIBE)
    });
    assert_eq!(has, [true, false]);
}

#[test]
fn boot_numbers_that_a_lost_state_may_have_given_are_skipped() {
    let mut world = World::with_motes(1);
    world.members.skip_boots();
    world.now = second(20);
    world.join(1);
    assert_eq!(world.boot(1), 9);
}

#[test]
fn a_revoked_mote_and_an_impossible_radio_are_refused_and_get_no_address() {
    let mut world = World::with_motes(0);
    world.revoke("m1");
    world.revoke("00-00-00-00-00-00-00-02");
    let mut unsorted = request(3, 1, second(10));
    unsorted.applicant.levels_deci_dbm = [0, -100].into();
    let answers =
        [request(1, 1, second(10)), request(2, 1, second(10)), unsorted].map(|it| world.admit(&it).err());
    assert_eq!(answers, [Refusal::Revoked, Refusal::Revoked, Refusal::ImpossibleRadio].map(Some));
    assert_eq!(world.members.span(), 1);
}

#[test]
fn a_label_that_is_taken_or_passes_for_another_eui_gives_way_to_the_motes_own_eui() {
    let mut world = World::with_motes(1);
    for (mote, label) in [(2, "m1"), (3, "0000000000000001"), (4, "a\nb")] {
        let mut request = request(mote, 1, second(10));
        request.applicant.label = label.try_into().unwrap();
        let addr = world.admit(&request).unwrap().unwrap().addr;
        assert_eq!(world.members.id(addr), format!("00-00-00-00-00-00-00-0{mote}"));
    }
}

#[test]
fn a_forgotten_motes_address_is_reused_only_when_the_beacon_cycle_would_grow() {
    let mut world = World::with_motes(30);
    world.members.lose(Addr(4), "", world.now);
    assert_eq!(world.watch_at(7 * DAY), []);
    assert_eq!(world.watch_at(8 * DAY), [Departure::Forgotten(Addr(4))]);
    let admissions = [100, 101, 102].map(|mote| world.join(mote));
    let places = admissions.map(|it| (it.addr.0, it.displaced.map(|member| member.eui().0)));
    assert_eq!(places, [(31, None), (4, Some(4)), (32, None)]);
    assert_eq!(world.members.timetable(Channels::DEFAULT).beacon_order(), 6);
}

#[test]
fn the_1024th_mote_is_refused() {
    let mut world = World::with_motes(1023);
    assert_eq!(world.admit(&request(2000, 1, second(10))).err(), Some(Refusal::Full));
}

#[test]
fn a_silent_mote_is_doubted_unless_the_gateway_was_not_listening() {
    let mut world = World::with_motes(1);
    let mut is_doubted = |listening_since| {
        world.members.watch(second(200), second(listening_since), |_| Duration::minutes(2), |_| true);
        world.members.get(Addr(1)).unwrap().is_doubted()
    };
    assert_eq!([is_doubted(100), is_doubted(0)], [false, true]);
}

#[test]
fn a_mote_that_does_not_come_back_to_a_new_session_is_lost_after_twenty_minutes() {
    let mut world = World::with_motes(1);
    world.members.start_session(second(100));
    assert_eq!((world.watch_at(1300), world.presence(1)), (vec![], Presence::Absent));
    assert_eq!(world.watch_at(1301), [Departure::Lost(Addr(1))]);
}

#[test]
fn a_lost_mote_is_back_with_its_next_status_but_a_shunned_one_waits_half_an_hour() {
    let World { mut members, mut write_ahead, now, .. } = World::with_motes(2);
    members.lose(Addr(1), "", now);
    members.shun(Addr(2), "", now);
    let arrivals = [(1, 20), (2, 20), (2, 1810)]
        .map(|(addr, at)| members.hear_status(Addr(addr), second(at), &mut write_ahead));
    assert_eq!(arrivals, [Some(Arrival::Back), None, Some(Arrival::Back)]);
}

#[test]
fn a_flood_of_reports_is_cut_to_one_a_second() {
    let mut members = World::with_motes(1).members;
    let mut allowed = |at| (0..1000).filter(|_| members.allow_report(Addr(1), second(at))).count();
    assert_eq!([allowed(10), allowed(15)], [400, 5]);
}

#[test]
fn a_mote_takes_a_new_name_at_a_power_up_unless_another_has_it() {
    let mut world = World::with_motes(2);
    for (token, (mote, label, expected)) in (20..).zip([
        (1, "hall", "hall"),
        (2, "cellar", "cellar"),
        (2, "hall", "cellar"),
        (1, "", "00-00-00-00-00-00-00-01"),
    ]) {
        world.now = second(token);
        let mut again = request(mote, token, world.now);
        again.applicant.label = label.try_into().unwrap();
        world.admit(&again).unwrap();
        assert_eq!(world.members.id(Addr(mote)), expected);
    }
}
