//! The JSON-lines file while all goes well, and while the disk does not.

use tempfile::tempdir;

use super::*;
use crate::outlet::reading::Line;

#[test]
fn a_line_has_the_documented_fields() {
    let arrived = SystemTime::UNIX_EPOCH + Duration::from_secs(1_706_805_002);
    let json = |reading| String::from_utf8(Line::new(reading, 41, arrived).to_json()).unwrap();
    let (mut single, mut summary) = (reading(3, 9), reading(3, 9));
    (single.age_ms, single.name) = (1500, Some("shed\n\"2\"".into()));
    assert_eq!(
        json(single),
        r#"{"mote":"m","seq":41,"boot":3,"id":"00000000000000ab-3-9","time":"2024-02-01T16:30:00.500Z","slot":100,"value":-5,"name":"shed\n\"2\""}"#
    );
    (summary.age_ms, summary.value) =
        (u64::MAX, control::Value::Summary { count: 2, min: -1, max: 4, sum: 3 });
    let summary = json(summary);
    assert!(
        summary.ends_with(r#""1970-01-01T00:00:00.000Z","slot":100,"count":2,"min":-1,"max":4,"sum":3}"#)
    );
    assert_eq!(serde_json::from_str::<Line>(&summary).unwrap().to_json(), summary.as_bytes());
}

#[test]
fn values_and_events_come_back_from_the_journal_digit_for_digit() {
    let mut event = reading(3, 9);
    // A parser that is only nearly exact reads this number as its neighbour.
    let values = [
        ("door", control::FieldValue::Bool(true)),
        ("x", control::FieldValue::Number(2.638344616030823e-256)),
    ];
    (event.event, event.values) = (true, values.map(|(name, value)| (name.into(), value)).into());
    let json = String::from_utf8(Line::new(event, 41, SystemTime::now()).to_json()).unwrap();
    assert!(
        json.ends_with(r#""value":-5,"values":{"door":true,"x":2.638344616030823e-256},"event":true}"#),
        "{json}"
    );
    assert_eq!(serde_json::from_str::<Line>(&json).unwrap().to_json(), json.as_bytes());
}

#[test]
fn totals_boots_and_gaps_outlast_a_restart() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.deliver(vec![reading(1, 0), reading(1, 3), reading(1, 0), reading(5, 0)]);
    assert_eq!(gateway.close().duplicates, 1);
    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.outlet.motes(), [MoteTotals { eui: 0xab, highest_boot: 5, delivered: 3, missing: 2 }]);
    gateway.deliver(vec![reading(1, 3), reading(1, 1), reading(5, 1)]);
    assert_eq!(gateway.close().delivered, 5);
    assert_eq!(seqs(&file(dir.path())), [0, 3, 4, 1, 5]);
}

#[test]
fn batches_wait_to_share_a_write_and_are_answered_in_order() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::try_start(dir.path(), 60_000, None).unwrap();
    gateway.deliver(readings(0..1));
    (1..4).for_each(|count| assert!(gateway.outlet.submit(count, readings(count..count + 1))));
    assert!(gateway.tokens.recv_timeout(Duration::from_millis(100)).is_err());
    gateway.outlet.hurry();
    (1..4).for_each(|token| assert_eq!(gateway.tokens.recv_timeout(PATIENCE / 2), Ok(token)));
    assert!(gateway.outlet.submit(4, readings(4..5)));
    gateway.outlet.close(PATIENCE);
    assert_eq!((gateway.tokens.try_recv(), seqs(&file(dir.path()))), (Ok(4), up_to(5)));
}

#[test]
fn with_nothing_new_nothing_is_written() {
    let dir = tempdir().unwrap();
    deliver_once(dir.path(), 0..3);
    let written = || {
        let paths = [segments(dir.path()), vec![file(dir.path())]].concat();
        paths
            .iter()
            .map(|path| fs::metadata(path).unwrap())
            .map(|file| (file.len(), file.modified().unwrap()))
            .collect::<Vec<_>>()
    };
    let before = written();
    assert_eq!(deliver_once(dir.path(), 0..3).duplicates, 3);
    assert_eq!(written(), before);
}

#[test]
fn rotation_by_rename_or_truncation_needs_no_signal() {
    let dir = tempdir().unwrap();
    let (path, renamed) = (file(dir.path()), dir.path().join("old"));
    let gateway = Gateway::start(dir.path());
    gateway.deliver(readings(0..2));
    fs::rename(&path, &renamed).unwrap();
    gateway.deliver(readings(1..4));
    assert_eq!((seqs(&renamed), seqs(&path)), (vec![0, 1], vec![2, 3]));
    fs::write(&path, "").unwrap();
    gateway.deliver(readings(3..5));
    assert_eq!(seqs(&path), [4]);
    gateway.close();
    fs::remove_file(&path).unwrap();
    deliver_once(dir.path(), 0..6);
    assert_eq!(seqs(&path), [5]);
}

/// Checks that nothing is answered while `obstacle` exists, and that all is well once it is gone.
fn recovers_from(dir: &Path, obstacle: &Path, message: &str) {
    let gateway = Gateway::start(dir);
    assert!(gateway.outlet.submit(0, readings(0..3)));
    let stats = gateway.wait_for(|stats| stats.disk_errors >= 2);
    assert!(stats.disk_error.as_ref().unwrap().contains(message), "{stats:?}");
    let queued = (1..1000).take_while(|&token| gateway.outlet.submit(token, readings(1..5))).count() as u32;
    assert!(gateway.tokens.try_recv().is_err());
    fs::remove_file(obstacle).unwrap();
    (0..=queued).for_each(|token| assert_eq!(gateway.tokens.recv_timeout(PATIENCE), Ok(token)));
    let stats = gateway.close();
    assert_eq!((stats.delivered, stats.refused_batches, stats.disk_error), (5, 1, None));
    assert_eq!(seqs(&file(dir)), up_to(5));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_holds_back_acknowledgements_until_there_is_room() {
    let dir = tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", file(dir.path())).unwrap();
    recovers_from(dir.path(), &file(dir.path()), "free some space");
}

#[test]
fn a_state_directory_that_cannot_be_written_at_start_does_too() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("state"), "").unwrap();
    recovers_from(dir.path(), &dir.path().join("state"), "cannot create");
}

#[test]
fn a_state_directory_deleted_under_the_daemon_is_made_again() {
    let dir = tempdir().unwrap();
    let gateway = Gateway::start(dir.path());
    gateway.deliver(readings(0..3));
    fs::remove_dir_all(dir.path().join("state")).unwrap();
    gateway.deliver(readings(3..4));
    gateway.close();
    assert_eq!(deliver_once(dir.path(), 0..5).delivered, 5);
    assert_eq!(seqs(&file(dir.path())), up_to(5));
}
