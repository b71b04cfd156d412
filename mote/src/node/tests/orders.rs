//! Users' orders, from a relay that may be stolen.

use std::vec::Vec;

use proto::{
    Key,
    air::{Command, Report},
    enrol::Private,
    order::{Answer, Deed, Order, Verdict},
    timetable::SECOND,
};

use super::{ask, status};
use crate::{
    Field, Mote, Numbers, Request,
    bench::{Bench, NETWORK_KEY, OWN_KEY, Sent, welcome},
};

static FIELDS: [Field; 2] = [Field::number("t", "°C"), Field::number("level", "%").range(0, 100).settable()];
const LATER: u64 = 1 << 30;

fn member() -> Bench<Mote> {
    let mut bench = Bench::scanning();
    bench.station.declare(&FIELDS).unwrap();
    bench.station.take_orders();
    bench.join(&proto::enrol::Welcome { period: 100_000, ..welcome() });
    bench.collect(1, 2);
    bench
}

fn verdicts(bench: &Bench<Mote>, reports: impl IntoIterator<Item = Report>) -> Vec<Verdict> {
    let open = |report| {
        if let Report::Answer(sealed) = report {
            Answer::open(&sealed, &OWN_KEY, bench.token).ok()
        } else {
            None
        }
    };
    reports.into_iter().filter_map(open).map(|answer| answer.verdict).collect()
}

fn send(bench: &mut Bench<Mote>, order: Order, key: &Key, token: u64) -> Vec<Verdict> {
    let reports = ask(bench, &Command::Order(order.seal(key, token, order.serial).unwrap()));
    verdicts(bench, reports)
}

fn give(bench: &mut Bench<Mote>, serial: u64, deed: Deed) -> Vec<Verdict> {
    send(bench, Order::new(serial, LATER, deed), &OWN_KEY, bench.token)
}

fn level(number: i32) -> Numbers {
    Numbers::default().with(1, number)
}

#[test]
fn an_order_is_carried_out_once_however_often_it_comes_and_an_older_one_never() {
    let mut bench = member();
    assert_eq!([(); 2].map(|()| give(&mut bench, 5, Deed::Set(level(40)))), [[], []]);
    assert_eq!([(); 2].map(|()| bench.station.poll_request()), [Some(Request::Set(level(40))), None]);
    bench.station.confirm_request(Some([21, 40].into()));
    let frames = bench.collect(1, 2);
    assert_eq!(verdicts(&bench, frames.iter().flat_map(Sent::reports)), [Verdict::Done]);
    assert_eq!(bench.station.readings_held(), 0, "the new values have not left at once");
    assert_eq!(give(&mut bench, 5, Deed::Set(level(40))), [Verdict::Done]);
    assert_eq!(give(&mut bench, 4, Deed::Identify), [Verdict::Overtaken(5)]);
    assert_eq!((bench.station.poll_request(), status(&mut bench).readings_made), (None, 1));
}

#[test]
fn an_order_under_the_network_key_or_from_an_earlier_membership_is_refused_and_counted() {
    let (mut bench, order) = (member(), Order::new(5, LATER, Deed::Identify));
    let token = bench.token;
    assert_eq!(
        [(NETWORK_KEY, token), (OWN_KEY, !token)].map(|(key, token)| send(&mut bench, order, &key, token)),
        [[], []]
    );
    assert_eq!((bench.station.poll_request(), status(&mut bench).refused), (None, 2));
}

#[test]
fn an_order_that_is_late_or_impossible_never_reaches_the_firmware() {
    let mut bench = member();
    let (late, token) = (Order::new(1, bench.now, Deed::Read), bench.token);
    assert_eq!(send(&mut bench, late, &OWN_KEY, token), [Verdict::Expired]);
    for (serial, deed) in (2..).zip([
        Deed::Set(level(101)),
        Deed::Set(0.into()),
        Deed::Set(level(1).with(2, 0)),
        Deed::Period(15),
    ]) {
        assert_eq!(give(&mut bench, serial, deed), [Verdict::Invalid], "{deed:?}");
    }
    assert_eq!(bench.station.poll_request(), None);
}

#[test]
fn firmware_that_polls_for_no_requests_refuses_them_but_still_takes_a_period() {
    let mut bench = Bench::scanning();
    bench.join(&proto::enrol::Welcome { period: 100_000, ..welcome() });
    assert_eq!(
        [(1, Deed::Restart), (2, Deed::Period(1000))].map(|(serial, deed)| give(&mut bench, serial, deed)),
        [[Verdict::Unsupported], [Verdict::Done]]
    );
    assert!(bench.station.slots_to_reading().is_some_and(|slots| u64::from(slots) <= 10 * SECOND));
}

#[test]
fn a_restart_waits_until_its_answer_has_been_handed_on() {
    let mut bench = member();
    let sealed = Order::new(1, LATER, Deed::Restart).seal(&OWN_KEY, bench.token, 1).unwrap();
    bench.offer(proto::Addr::SINK, true, &proto::air::Down::encode(&[], &Command::Order(sealed)).unwrap());
    assert_eq!(bench.station.poll_request(), None);
    bench.collect(1, 2);
    assert_eq!([(); 2].map(|()| bench.station.poll_request()), [Some(Request::Restart), None]);
}
