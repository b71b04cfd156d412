use super::*;
use crate::testing::World;

const LINK: u32 = 9;

fn reading(origin: u32, boot: u32, count: u32) -> msg::Reading {
    msg::Reading { origin, boot, count, slot: 400, value: 21, summary: None }
}

fn take(intake: &mut Intake, world: &World, readings: Vec<msg::Reading>) -> (Result<Vec<Addr>, Flood>, u64) {
    let (batch, mut counters) = (msg::Readings { first: 100, readings }, Counters::default());
    let alive = intake.take(
        (LINK, &batch, &Annex::default()),
        &world.members,
        (world.now, Duration::seconds(30)),
        &mut counters,
    );
    (alive.map(|arrivals| arrivals.iter().map(|it| it.origin).collect()), counters.readings_refused)
}

fn hand_over(intake: &mut Intake, world: &World) -> Batch {
    intake.hand_over(&world.members, &mut Catalog::default(), world.now, &mut Counters::default()).unwrap()
}

#[test]
fn a_reading_that_overtakes_its_motes_fields_waits_for_them_only_if_its_mote_has_a_copy() {
    let (mut world, mut intake) = (World::with_motes(2), Intake::default());
    world.upgrade();
    for (addr, features) in [(1, Features::FIELDS | Features::KEEPS_READINGS), (2, Features::FIELDS)] {
        world.members.note_about(Addr(addr), Some(proto::About::new([0, 2, 0], features)));
    }
    assert_eq!(take(&mut intake, &world, vec![reading(1, 1, 0), reading(2, 1, 0)]).1, 0);
    let first = hand_over(&mut intake, &world);
    intake.unpark(|origin, _| origin == Addr(1));
    let second = hand_over(&mut intake, &world);
    let start = Position { boot: 1, count: 0 };
    assert_eq!(
        intake.settle(first.receipt, Some(LINK)),
        (Some(msg::Stored { until: 102 }), vec![(Addr(2), start)])
    );
    assert_eq!(intake.settle(second.receipt, Some(LINK)), (None, vec![(Addr(1), start)]));
}

#[test]
fn a_resent_reading_from_before_the_networks_time_began_keeps_its_age() {
    let (world, mut intake) = (World::with_motes(1), Intake::default());
    let kept = Kept::new(Position { boot: 1, count: 0 }, (-500i32).cast_unsigned(), false, 21.into());
    assert_eq!(intake.take_resent(Addr(1), [kept].into_iter(), (world.now, Duration::seconds(30))), 1);
    let reading = hand_over(&mut intake, &world).readings.remove(0);
    assert_eq!((reading.slot, reading.age_ms, reading.resent), (0, 60_000, true));
}

#[test]
fn a_count_carries_on_past_its_24_bits_and_a_late_one_stays_behind() {
    assert_eq!(extend(5, 3), 5);
    assert_eq!(extend(0x00_0002, 0xff_fffe), 0x100_0002);
    assert_eq!(extend(0xff_fffd, 0x100_0002), 0xff_fffd);
    assert_eq!(extend(0xf0_0000, 0), 0xf0_0000);
}

#[test]
fn readings_of_the_sink_of_strangers_and_of_revoked_motes_are_refused_but_still_released() {
    let (mut world, mut intake) = (World::with_motes(2), Intake::default());
    world.revoke("m2");
    let readings = [0, 1, 2, 3].map(|origin| reading(origin, 1, 0)).into();
    assert_eq!(take(&mut intake, &world, readings), (Ok(vec![Addr(1)]), 3));
    let batch = hand_over(&mut intake, &world);
    let handed: Vec<_> = batch.readings.iter().map(|it| (it.mote.as_str(), it.age_ms)).collect();
    assert_eq!(handed, [("m1", 6000)]);
    assert_eq!(intake.settle(batch.receipt, Some(LINK)).0, Some(msg::Stored { until: 104 }));
}

#[test]
fn a_reading_from_before_a_reboot_keeps_its_boot_and_is_no_sign_of_life() {
    let (mut world, mut intake) = (World::with_motes(1), Intake::default());
    world.now = crate::testing::second(20);
    world.join(1);
    assert_eq!(take(&mut intake, &world, vec![reading(1, 1, 7)]), (Ok(vec![]), 0));
    let stored = hand_over(&mut intake, &world).readings.remove(0);
    assert_eq!((stored.boot, stored.count), (1, 7));
}

#[test]
fn a_receipt_of_an_earlier_link_releases_nothing() {
    let (world, mut intake) = (World::with_motes(1), Intake::default());
    assert_eq!(take(&mut intake, &world, vec![reading(1, 1, 0)]).1, 0);
    let receipt = hand_over(&mut intake, &world).receipt;
    assert_eq!(intake.settle(receipt, Some(LINK + 1)).0, None);
}

#[test]
fn a_coordinator_that_ignores_its_window_is_noticed() {
    let (world, mut intake) = (World::with_motes(1), Intake::default());
    let mut send =
        |count| take(&mut intake, &world, vec![reading(1, 1, 0); count]).0.map(|alive| alive.len());
    assert_eq!([send(2048), send(1)], [Ok(2048), Err(Flood)]);
}
