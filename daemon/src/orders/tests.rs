use control::FieldValue::{Bool, Number};

use super::*;

fn led(is_on: bool, may_be_repeat: bool) -> Request {
    let action = Action::Set([("led".into(), Bool(is_on))].into());
    Request { mote: "3".into(), action, lifetime: DEFAULT_LIFETIME, may_be_repeat }
}

#[test]
fn a_command_is_answered_only_once_it_is_on_disk() {
    let (mut bench, (reply, mut answer)) = (Bench::new(), oneshot::channel());
    bench.clerk.take(Order::Command(led(true, false), reply), &mut bench.controller, 0);
    bench.publish();
    assert!(answer.try_recv().is_err() && !bench.clerk.has_answers(&bench.controller));
    bench.save();
    assert!(bench.clerk.has_answers(&bench.controller));
    bench.publish();
    assert_eq!(answer.try_recv().unwrap().unwrap().id, bench.desk.now().status.commands[0].id);
}

#[test]
fn forgetting_is_answered_only_once_it_is_on_disk() {
    let (mut bench, (reply, mut answer)) = (Bench::new(), oneshot::channel());
    bench.clerk.take(Order::Forget("3".into(), reply), &mut bench.controller, 0);
    bench.publish();
    assert!(answer.try_recv().is_err());
    bench.save();
    bench.publish();
    assert_eq!(answer.try_recv(), Ok(Ok(())));
}

#[test]
fn a_repeat_is_merged_only_with_the_motes_latest_command() {
    let mut bench = Bench::new();
    let requests = [led(true, true), led(true, true), led(false, false), led(true, true), led(true, false)];
    let answers = requests.map(|request| bench.desk.command(request));
    let ids = answers.map(|answer| bench.run(answer).unwrap().id);
    assert_eq!(ids[0], ids[1]);
    assert_eq!(Vec::from_iter(bench.desk.now().status.commands.iter().map(|it| it.id.clone())), ids[1..]);
}

#[test]
fn a_full_queue_and_a_stopped_loop_refuse_at_once() {
    let (desk, clerk) = Desk::open(watch::Sender::default().subscribe());
    let _queued: Vec<_> = (0..QUEUE).map(|_| desk.command(led(true, false))).collect();
    assert!(matches!(Bench::new().run(desk.command(led(true, false))), Err(Refusal::Busy(_))));
    drop(clerk);
    assert!(matches!(Bench::new().run(desk.forget("3".into())), Err(Refusal::Unavailable(_))));
}

#[test]
fn bodies_become_actions() {
    let values = [("a".into(), Bool(true)), ("b".into(), Number(-2.0))];
    assert_eq!(
        Verb::Set.action("\u{feff}{\"a\": true, \"b\": -2}\r\n".as_bytes()),
        Ok(Action::Set(values.into()))
    );
    assert_eq!(
        Verb::Period.action(br#"{"period_s": 2.3}"#),
        Ok(Action::Period(Some(Duration::from_millis(2300))))
    );
    assert_eq!(Verb::Period.action(br#"{"period_s": null}"#), Ok(Action::Period(None)));
    assert_eq!(["ON", "false", " 1e3\n"].map(scalar), [Ok(Bool(true)), Ok(Bool(false)), Ok(Number(1000.0))]);
}

#[test]
fn nonsense_is_refused_with_an_example() {
    for (verb, body, advice) in [
        (Verb::Set, "led=on", "not JSON"),
        (Verb::Set, "{}", r#"{"led": true}"#),
        (Verb::Set, "[true]", r#"{"led": true}"#),
        (Verb::Set, r#"{"led": "true"}"#, "no quotes"),
        (Verb::Period, r#"{"period": 5}"#, "period_s"),
        (Verb::Period, r#"{"period_s": -5}"#, "period_s"),
    ] {
        assert!(verb.action(body.as_bytes()).unwrap_err().to_string().contains(advice), "{body}");
    }
    assert!(["", "nan", "inf", "2,5"].iter().all(|text| scalar(text).is_err()));
    assert!(["", "5", "1s", "8d"].iter().all(|text| lifetime(text).is_err()));
}
