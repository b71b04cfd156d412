//! Fields, events, and readings that are kept and asked for again.

use std::{vec, vec::Vec};

use proto::{
    Addr,
    air::{Command, Down, Report, Up},
    enrol::{Private, Welcome},
    fields::Declaration,
    kept::{Position, Span},
    timetable::SECOND,
};

use super::{ask, settled};
use crate::{
    Archive, Field, Mote, RamFlash,
    bench::{Bench, CHILD, OWN_KEY, SAMPLE, Sent, welcome},
};

static FIELDS: [Field; 2] = [Field::number("temperature", "°C").scale(1, -2), Field::boolean("door")];
/// The sample of the child, as an event.
const EVENT: &[u8] = &[5, 0x50, 12, 1, 45, 1, 0, 9, 0, 0, 21, 0, 0, 0, 1];

type Store = Archive<RamFlash<Vec<u32>>>;

fn span(from: (u32, u32), until: (u32, u32)) -> Span {
    Span { from: Position { boot: from.0, count: from.1 }, until: Position { boot: until.0, count: until.1 } }
}

/// A member in this boot that samples every 10 s.
fn keeper(archive: &Store, boot: u32) -> Bench<Mote> {
    let mut bench = Bench::scanning();
    bench.station.use_archive(archive);
    bench.has_charter = true;
    bench.join(&Welcome { boot, period: 1000, ..welcome() });
    bench
}

fn store() -> Store {
    Archive::open(RamFlash::new(vec![0; 8 * 256], 256), 1)
}

/// The frames of the next seconds, of which the sink takes these classes.
fn run(bench: &mut Bench<Mote>, archive: &mut Store, seconds: u64, taken: u8) -> Vec<Sent> {
    let (until, mut frames) = (bench.now + seconds * SECOND, vec![]);
    while bench.now < until {
        while bench.station.tend(archive) {}
        if let Some(sent) = bench.next_data(bench.now + 1) {
            bench.acknowledge(&sent, taken, 2);
            frames.push(sent);
        }
    }
    frames
}

/// The boot and count of each reading that it sends again, and the spans that it says are gone.
fn resend(bench: &mut Bench<Mote>, archive: &mut Store, span: Span) -> (Vec<(u32, u32)>, Vec<Span>) {
    bench.offer(Addr::SINK, true, &Down::encode(&[], &Command::Resend([span].into())).unwrap());
    let (mut readings, mut gone) = (vec![], vec![]);
    for report in run(bench, archive, 120, 0b111).iter().flat_map(Sent::reports) {
        match report {
            Report::Resent(run) => {
                readings.extend(run.readings().map(|it| (it.position.boot, it.position.count)))
            }
            Report::Gone(span) => gone.push(span),
            _ => {}
        }
    }
    (readings, gone)
}

#[test]
fn fields_are_declared_unasked_only_to_a_gateway_that_takes_them() {
    for (has_charter, expected) in [(true, &["temperature", "door"][..]), (false, &[])] {
        let mut bench = Bench::scanning();
        bench.station.declare(&FIELDS).unwrap();
        bench.has_charter = has_charter;
        bench.join(&welcome());
        let token = bench.token;
        let open = move |sealed: &[u8]| Declaration::open(sealed, &OWN_KEY, token).unwrap().name;
        let name = |report| if let Report::Field(sealed) = report { Some(open(&sealed)) } else { None };
        assert_eq!(
            Vec::from_iter(bench.collect(10, 2).iter().flat_map(Sent::reports).filter_map(name)),
            expected
        );
        assert_eq!(ask(&mut bench, &Command::ListFields).into_iter().filter_map(name).count(), 2);
    }
}

#[test]
fn too_many_fields_a_long_name_and_an_empty_range_are_refused() {
    static MANY: [Field; 17] = [Field::boolean("a"); 17];
    static FAULTY: [Field; 2] =
        [Field::boolean("a name of twenty-five bytes"), Field::number("a", "").range(1, 0)];
    let mut mote = Bench::scanning().station;
    assert_eq!(
        [&MANY[..16], &MANY, &FAULTY[..1], &FAULTY[1..]].map(|it| mote.declare(it).is_ok()),
        [true, false, false, false]
    );
}

#[test]
fn a_childs_event_overtakes_the_readings_that_wait() {
    let mut bench = settled(2);
    bench.offer(CHILD, false, &[&SAMPLE.repeat(6), EVENT].concat());
    assert!(bench.collect(1, 2)[0].records().starts_with(EVENT));
}

#[test]
fn a_contact_that_chatters_loses_no_reading_but_only_eight_in_a_row_are_pressing() {
    let mut bench = settled(2);
    assert!((0..20).all(|number| bench.station.report_event(number.into())));
    let frames = bench.collect(30, 2);
    let readings = Vec::from_iter(
        frames.iter().flat_map(|it| Up::split(it.records())).filter(|it| it.reading().is_some()),
    );
    assert_eq!((readings.len(), readings.iter().filter(|it| it.is_pressing()).count()), (20, 8));
    assert!(!Bench::scanning().station.report_event(1.into()));
}

#[test]
fn waking_early_moves_the_next_slot_but_never_back_to_the_last() {
    let mut bench = Bench::scanning();
    bench.join(&Welcome { period: 100_000, ..welcome() });
    let mote = &mut bench.station;
    let slept = core::iter::repeat_with(|| (mote.begin(|| None), mote.end(None).slots).1)
        .find(|slots| *slots > 2)
        .unwrap();
    let before = mote.slots_to_reading().unwrap();
    let gained =
        [1, u32::MAX].map(|slots| (mote.wake_early(slots), mote.slots_to_reading().unwrap() - before).1);
    assert_eq!(gained, [1, slept - 1]);
}

#[test]
fn readings_of_an_earlier_boot_are_sent_again_and_what_never_was_is_said_to_be_gone() {
    let mut archive = store();
    run(&mut keeper(&archive, 3), &mut archive, 1000, 0b111);
    let mut archive = Archive::open(archive.into_flash(), 1);
    let mut bench = keeper(&archive, 4);
    run(&mut bench, &mut archive, 100, 0b111);
    let (readings, gone) = resend(&mut bench, &mut archive, span((3, 10), (4, 2)));
    assert_eq!(readings, Vec::from_iter((10..100).map(|count| (3, count)).chain([(4, 0), (4, 1)])));
    assert_eq!(gone, [span((3, 100), (4, 0))]);
}

#[test]
fn in_an_outage_the_queue_keeps_only_its_oldest_and_its_freshest_readings_and_none_is_lost() {
    let mut archive = store();
    let mut bench = keeper(&archive, 3);
    run(&mut bench, &mut archive, 6000, 0b101);
    assert_eq!((bench.station.readings_held(), bench.station.readings_dropped()), (6, 0));
    let (readings, gone) = resend(&mut bench, &mut archive, span((3, 0), (3, 600)));
    assert_eq!((readings.len(), gone), (600, vec![]));
}
