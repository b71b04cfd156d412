//! States that have forgotten readings, because they were restored or deleted.

use std::collections::BTreeSet;

use serde_json::Value;
use tempfile::tempdir;

use super::*;
use crate::outlet::{
    dedup::{Deduplicator, Verdict},
    reading::Line,
};

fn shell(dir: &Path, script: &str) {
    assert!(
        std::process::Command::new("sh").args(["-ec", script]).current_dir(dir).status().unwrap().success()
    );
}

/// Runs a gateway for these readings, and gives the `seq` and `id` of the lines that it adds.
fn run(dir: &Path, readings: &[(u32, u32)]) -> Vec<(u64, String)> {
    let lines = || fs::read_to_string(file(dir)).unwrap_or_default();
    let (before, gateway) = (lines().len(), Gateway::start(dir));
    gateway.deliver(readings.iter().map(|&(boot, count)| reading(boot, count)).collect());
    gateway.close();
    let identity = |line: &str| (seq(line), line.parse::<Value>().unwrap()["id"].as_str().unwrap().into());
    lines()[before..].lines().map(identity).collect()
}

#[test]
fn a_boot_number_that_is_given_twice_repeats_no_id_and_no_seq() {
    for restore in
        ["rm -r state; cp -a backup state", "rm -r state; cp -r backup state", "cp -a backup/. state"]
    {
        let dir = tempdir().unwrap();
        let mut all = run(dir.path(), &[(1, 0)]);
        shell(dir.path(), "cp -a state backup");
        // With no file to learn from, as on a gateway that has only a broker.
        for _ in 0..3 {
            all.extend(run(dir.path(), &[(2, 0), (2, 1)]));
            shell(dir.path(), &format!("rm readings.jsonl; rm -r state/journal; {restore}"));
        }
        let (seqs, ids): (BTreeSet<_>, BTreeSet<_>) = all.iter().cloned().unzip();
        assert_eq!((seqs.len(), ids.len()), (7, 7), "{all:?}");
        assert!(
            all.is_sorted() && all[2].0 == 2 && all[4].0 == all[3].0 + 1 && all[6].0 < 1 << 53,
            "{all:?}"
        );
    }
}

#[test]
fn a_jump_outlasts_a_restart_and_counts_as_no_missing_readings() {
    let dir = tempdir().unwrap();
    run(dir.path(), &[(1, 0)]);
    shell(dir.path(), "mv state old; cp -a old state");
    // The doubt is stored with another mote's reading, and the jump comes in a later run.
    let (gateway, mut other) = (Gateway::start(dir.path()), reading(1, 0));
    other.eui = 0xff;
    gateway.deliver(vec![other]);
    gateway.close();
    let (jumped, id) = run(dir.path(), &[(2, 1)]).remove(0);
    assert!(jumped > 1 << 40);
    let later = run(dir.path(), &[(2, 1), (2, 0), (3, 0)]);
    assert_eq!((later[0].0, later[1].0, later.len()), (jumped - 1, jumped + 1, 2));
    assert_eq!(later[0].1, id.replace("-2-1-", "-2-0-"));
    assert_eq!(Gateway::start(dir.path()).outlet.motes()[0].missing, 0);
}

#[test]
fn a_mote_that_has_not_restarted_keeps_its_ids_and_its_seq() {
    let dir = tempdir().unwrap();
    run(dir.path(), &[(1, 0)]);
    shell(dir.path(), "cp -a state backup");
    let forgotten = run(dir.path(), &[(1, 1), (1, 2)]);
    shell(dir.path(), "rm -r state readings.jsonl; cp -a backup state");
    let again = run(dir.path(), &[(1, 3), (1, 1), (1, 2), (2, 0)]);
    assert_eq!((again[0].0, &again[1..3], again[3].0), (3, &forgotten[..], 4));
}

#[test]
fn a_deleted_state_carries_on_from_the_file() {
    let dir = tempdir().unwrap();
    run(dir.path(), &[(1, 0), (2, 0), (2, 1)]);
    shell(dir.path(), "rm -r state");
    let gateway = Gateway::start(dir.path());
    assert_eq!(gateway.outlet.motes()[0].highest_boot, 2);
    gateway.close();
    let added = run(dir.path(), &[(2, 1), (3, 0)]);
    assert!(matches!(&added[..], [(3, id)] if id.starts_with("00000000000000ab-3-0-")), "{added:?}");
}

#[test]
fn with_no_clock_seq_still_jumps_clear_and_readings_are_marked() {
    let never = SystemTime::UNIX_EPOCH + Duration::from_secs(20);
    let [first, second] = [(); 2].map(|()| {
        let mut seen = Deduplicator::default();
        seen.doubt();
        seen.admit_uniquely((1, 1, 0), true, never).0
    });
    assert!(first != second && matches!(first, Verdict::New { seq } if seq >= 1 << 40));
    let json = |now| Line::new(reading(1, 0), 0, now).marked(None, now).to_json().escape_ascii().to_string();
    assert!(json(never).contains("clock_unset") && !json(SystemTime::now()).contains("clock_unset"));
}
