//! The state directory, and the ways in which a disk fails.

use std::{fs, path::Path, time::SystemTime};

use rustix::process::{Resource, Rlimit, getrlimit, prlimit};
use serde_json::Value;

use crate::rig::{Air, Site, number};

fn files(folder: &Path) -> Vec<std::path::PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn a_second_daemon_is_refused() {
    let site = Site::new();
    let first = site.daemon();
    let second = "run --config config.toml --port radio --key-file key";
    site.assert_refused(
        &format!("{second} --state-dir state --listen 0"),
        1,
        "another fairlink is using state",
    );
    site.assert_refused(
        &format!("{second} --state-dir other --listen {}", first.address),
        1,
        "cannot listen on",
    );
    assert_eq!(first.get("/healthz"), "ok\n");
}

#[test]
fn on_a_full_disk_the_network_is_still_planned_and_readings_wait() {
    let site = Site::new();
    let daemon = site.daemon();
    let usual = getrlimit(Resource::Fsize);
    prlimit(Some(daemon.process.pid()), Resource::Fsize, Rlimit { current: Some(0), ..usual }).unwrap();
    let air = Air::diamond(&site, "");
    let full = daemon.wait_until(|now| now["plan_epoch"] != 0 && now["outlet"]["disk_error"].is_string());
    assert_eq!(full["readings_delivered"], 0);
    assert!(daemon.metric("state_write_errors_total") > 0.0 && daemon.metric("state_write_failing") == 1.0);
    assert_eq!(daemon.process.wait_for_log("The network runs on").matches("The network runs on").count(), 1);
    // The outlet is replaced while it holds readings that it could not write.
    daemon.reload(&site, "readings.flush_ms = 10");

    prlimit(Some(daemon.process.pid()), Resource::Fsize, usual).unwrap();
    daemon.process.wait_for_log("the state is being written again");
    daemon.wait_until(|now| now["gateway"]["state_write_error"].is_null());
    site.assert_nothing_lost(&air);
}

#[test]
fn a_daemon_starts_and_plans_on_a_disk_that_it_cannot_write() {
    let site = Site::unprivileged();
    let _emulator = site.emulator("--speed 400");
    site.chmod("", 0o500);
    let daemon = site.daemon();
    let status = daemon.wait_until(|now| now["plan_epoch"] != 0);
    site.chmod("", 0o700);
    assert!(status["gateway"]["state_write_error"].as_str().unwrap().contains("cannot create state"));
    daemon.wait_for_more_readings();
}

#[test]
fn after_a_power_cut_has_emptied_the_state_the_last_good_copy_is_used() {
    let site = Site::new();
    let (air, mut daemon) = (Air::diamond(&site, ""), site.daemon());
    daemon.wait_until_formed(4);
    daemon.process.stop();
    site.write("state/state", "");
    let daemon = site.daemon();
    assert_eq!(daemon.status()["gateway"]["damaged_state_files"], 1);
    daemon.process.wait_for_log("starting from the last good state");
    assert!(site.path("state/state.damaged-1").exists());
    daemon.wait_until_formed(4);
    site.assert_nothing_lost(&air);
}

#[test]
fn a_lost_snapshot_costs_a_rejoin_but_hides_no_new_reading() {
    let site = Site::new();
    let (emulator, mut daemon) = (site.emulator("--speed 1000"), site.daemon());
    daemon.wait_until_formed(4);
    daemon.process.stop();
    drop(emulator);
    ["state/state", "state/state.previous"].iter().for_each(|name| fs::remove_file(site.path(name)).unwrap());
    let before = site.readings().len();
    let (_emulator, daemon) = (site.emulator("--speed 1000"), site.daemon());
    daemon.wait_for_more_readings();
    // Under their old boot number, the new readings would be taken for duplicates.
    assert!(number(&site.readings()[before]["boot"]) > 1);
}

#[test]
fn an_idle_daemon_writes_nothing() {
    let site = Site::new();
    let (air, mut daemon) = (Air::diamond(&site, ""), site.daemon());
    daemon.wait_until_formed(4);
    daemon.process.stop();
    drop(air);
    let stamps = || -> Vec<(_, SystemTime)> {
        files(&site.path(""))
            .into_iter()
            .map(|path| (path.clone(), path.metadata().unwrap().modified().unwrap()))
            .collect()
    };
    let (before, mut daemon) = (stamps(), site.daemon());
    daemon.process.wait_for_log("does not exist");
    std::thread::sleep(std::time::Duration::from_secs(2));
    daemon.process.stop();
    assert_eq!(stamps(), before);
}

/// Each folder in tests/states was written by one release, with what its daemon then served beside it.
#[test]
fn the_state_of_every_release_opens_with_its_plan_motes_and_counters() {
    let releases = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/states")).unwrap();
    let releases: Vec<_> = releases.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    for release in releases {
        let site = Site::new();
        for file in files(&release) {
            let copy = site.path("").join(file.strip_prefix(&release).unwrap());
            fs::create_dir_all(copy.parent().unwrap()).and_then(|()| fs::copy(&file, &copy)).unwrap();
        }
        let daemon = site.daemon();
        let [status, plan] =
            ["status.json", "plan.json"].map(|name| site.read(name).parse::<Value>().unwrap());
        let (now, plan_now) = (daemon.status(), daemon.json("/api/plan"));
        assert_eq!(
            (&now["gateway"]["damaged_state_files"], daemon.metric("journal_damaged_records_total")),
            (&0.into(), 0.0)
        );
        assert!(number(&status["plan_epoch"]) > 0 && number(&status["readings_delivered"]) > 0);
        for field in ["sink", "plan_epoch", "frame_slots", "motes_joined", "readings_delivered", "dozing_s"] {
            assert_eq!(now[field], status[field], "{field}");
        }
        assert_eq!(now["counters"]["joins"], status["counters"]["joins"]);
        let columns = |rows: &Value, names: [&str; 5]| -> Vec<_> {
            rows.as_array().unwrap().iter().map(|row| names.map(|name| row[name].clone())).collect()
        };
        let (mote, cell) = (
            ["id", "eui", "state", "parent", "readings_delivered"],
            ["slot", "channel", "from", "to", "power_dbm"],
        );
        assert_eq!(columns(&now["motes"], mote), columns(&status["motes"], mote));
        for (now, then) in now["motes"].as_array().unwrap().iter().zip(status["motes"].as_array().unwrap()) {
            assert!(then["fields"].is_null() || now["fields"] == then["fields"], "{now} was {then}");
        }
        assert_eq!(columns(&plan_now["cells"], cell), columns(&plan["cells"], cell));
    }
}
