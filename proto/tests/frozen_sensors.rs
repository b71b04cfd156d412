//! The exact bytes of fields, orders, kept readings, moves and refusals. None may ever change.
//!
//! The expected bytes do not come from this crate: the sealed ones were computed with Python's `cryptography`, and the
//! rest were written out from their layouts.

mod common;

use common::bytes;
use fairlink_proto::{
    Addr, Channels, Epoch, Key,
    air::{Command, Down, MAX_RECORDS, Occasion, Report, Up},
    enrol::{Charter, Greeting, Private, Welcome},
    fields::{Declaration, Form, Numbers},
    kept::{Kept, Position, RunBuilder, Sampling, Span},
    order::{Answer, Deed, Order, Verdict},
    serial::msg::{self, Annex},
};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

const KEY: Key = Key([2; 16]);
const TOKEN: u64 = 5;
const SALT: u64 = 9;
const SPAN: Span = Span { from: Position { boot: 1, count: 300 }, until: Position { boot: 2, count: 0 } };

fn sealed<T: Private + PartialEq + std::fmt::Debug>(message: T, hex: &str) {
    assert_eq!(message.seal(&KEY, TOKEN, SALT).unwrap()[..], bytes(hex));
    assert_eq!(T::open(&bytes(hex), &KEY, TOKEN), Ok(message));
}

#[test]
fn a_reading_has_a_later_kind_only_if_it_has_more_than_one_number_or_an_occasion() {
    let climate = Numbers::from([-21, 300]).with(3, 1);
    for (numbers, occasion, hex) in [
        (Numbers::from(-21), Occasion::Period, "0500012c0100030201ebffffff"),
        (climate, Occasion::Period, "05400f012c0100030201ebffffff0bd80402"),
        (Numbers::from(-21), Occasion::Event, "05500c012c0100030201ebffffff01"),
        (Numbers::default().with(1, -1), Occasion::Order, "05800d012c0100030201000000000201"),
    ] {
        let encoded = Up::encode_sample(Addr(5), (1, 300, 0x01_0203), &numbers, occasion);
        assert_eq!(encoded[..], bytes(hex));
        let (record, mut annex) = (Up::split(&encoded).next().unwrap(), Annex::default());
        assert_eq!(record.is_pressing(), occasion != Occasion::Period);
        annex.add_extra(1, record);
        let reading = |value| msg::Reading { value, ..Default::default() };
        let batch =
            msg::Readings { first: 0, readings: vec![reading(7), reading(numbers.first()), reading(8)] };
        let plain = |value: i32| (value.into(), Occasion::Period);
        assert_eq!(Vec::from_iter(annex.to_numbers(&batch)), [plain(7), (numbers, occasion), plain(8)]);
    }
}

#[test]
fn reports_and_commands_keep_their_numbers() {
    let reading =
        |count, taken, is_event, numbers| Kept::new(Position { boot: 1, count }, taken, is_event, numbers);
    let mut run = RunBuilder::new(&reading(300, 0x0102_0304, false, 21.into()));
    assert!(run.push(&reading(301, 0x0102_0307, false, 20.into())));
    assert!(run.push(&reading(302, 0x0102_030a, true, [20, 1].into())));
    assert!(!run.push(&reading(304, 0x0102_030d, false, 20.into())));
    for (report, hex, is_backlog) in [
        (Report::Field([0xaa].into()), "0e01aa", false),
        (Report::Sampling(Sampling::new(3, 500, Some(7), true)), "0f03f403010701", false),
        (Report::Answer([0xaa].into()), "1001aa", false),
        (Report::Resent(run.finish()), "1101ac020403020108002a180106030002", true),
        (Report::Gone(SPAN), "1201ac020200", true),
        (Report::Moving(300), "13ac02", false),
    ] {
        let encoded = Up::encode_report(Addr(5), &report, false).unwrap();
        let record = Up::split(&encoded).next().unwrap();
        assert_eq!(
            (&encoded[3..], record.is_backlog(), record.report()),
            (&bytes(hex)[..], is_backlog, Ok(report))
        );
    }
    for (command, hex) in [
        (Command::ListFields, "09"),
        (Command::Move { channels: Channels::DEFAULT, at: 300 }, "0c908403ac02"),
        (Command::Refuse(0x0102), "0d0201000000000000"),
        (Command::Order([0xaa].into()), "0a01aa"),
        (Command::Resend([SPAN].into()), "0b0101ac020200"),
    ] {
        assert_eq!(Down::encode(&[], &command).unwrap()[2..], bytes(hex));
    }
}

#[test]
fn an_order_and_its_answer_are_sealed_and_neither_passes_for_the_other() {
    let order = Order::new(300, 70_000, Deed::Set(Numbers::default().with(1, 1).with(3, -3)));
    sealed(order, "2439533ae9189c1f9b69f360e6cbabb5640000000000000009");
    sealed(Answer::new(300, Verdict::Overtaken(301)), "64a932da607443cf88d92b52250000000000000009");
    assert!(Answer::open(&order.seal(&KEY, TOKEN, SALT).unwrap(), &KEY, TOKEN).is_err());
}

#[test]
fn a_declaration_is_sealed_and_the_longest_fits_a_frame() {
    let mut form = Form::WHOLE;
    (form.exponent, form.is_settable, form.range) = (-2, true, Some((-1, 100)));
    sealed(
        Declaration::new(3, (1, 2), "t", "°C", form).unwrap(),
        "68dd831426fd0b7f3c13431043dbb92c54b1c1ee4f34dabf360000000000000009",
    );
    (form.factor, form.range) = (u16::MAX, Some((i32::MIN, i32::MAX)));
    let longest = Declaration::new(u32::MAX, (15, 16), &"n".repeat(24), &"u".repeat(12), form).unwrap();
    Up::encode_report(Addr::MAX, &Report::Field(longest.seal(&KEY, TOKEN, SALT).unwrap()), false).unwrap();
}

#[test]
fn a_greeting_and_a_welcome_each_open_as_the_other() {
    let welcome = Welcome {
        addr: Addr(1),
        network_key: Key([1; 16]),
        generation: 0,
        boot: 3,
        roster: 1,
        slot: 0,
        epoch: Epoch(0),
        beacon_order: 5,
        period: 0,
        aggregate: false,
    };
    let hex = "b1a0443992e185cebf1f3924e07716354a88d0ad4839edeb9fb675124dc73c85c3f122b10000000000000009";
    sealed(Greeting(welcome.clone(), Some(Charter::new(500))), hex);
    assert_eq!(Welcome::open(&bytes(hex), &KEY, TOKEN).as_ref(), Ok(&welcome));
    assert_eq!(
        Greeting::open(&welcome.seal(&KEY, TOKEN, SALT).unwrap(), &KEY, TOKEN),
        Ok(Greeting(welcome, None))
    );
}

#[test]
fn any_readings_come_out_of_their_runs_as_they_went_in_and_each_run_fits_a_frame() {
    let mut rng = Pcg32::seed_from_u64(1);
    for _ in 0..2000 {
        let (bits, present) = (rng.random_range(0..32), [1, 7, 0xffff, rng.random()][rng.random_range(0..4)]);
        let mut readings = (u32::MAX - 100..).map(|count| {
            let numbers = (0..16)
                .filter(|place| present >> place & 1 == 1)
                .map(|place| (place, rng.random::<i32>() >> bits))
                .collect();
            Kept::new(Position { boot: u32::MAX, count }, rng.random::<u32>() >> bits, rng.random(), numbers)
        });
        let mut taken = Vec::from_iter(readings.next());
        let mut builder = RunBuilder::new(&taken[0]);
        taken.extend(readings.take_while(|kept| builder.push(kept)));
        let run = builder.finish();
        assert_eq!(Vec::from_iter(run.readings()), taken);
        assert!(
            Up::encode_report(Addr::MAX, &Report::Resent(run), false).is_ok_and(|it| it.len() <= MAX_RECORDS)
        );
    }
}
