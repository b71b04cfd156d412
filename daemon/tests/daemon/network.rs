//! The whole loop: plans that follow the air, restarts, strangers and keys.

use std::collections::BTreeSet;

use proto::Key;
use serde_json::Value;

use crate::rig::{Air, Daemon, KEY, Site, eventually, hex, number};

fn mote<'a>(status: &'a Value, id: &str) -> &'a Value {
    status["motes"].as_array().unwrap().iter().find(|mote| mote["id"] == id).unwrap()
}

#[test]
fn a_weakened_link_leads_to_a_new_plan_in_the_motes_and_in_the_metrics() {
    let site = Site::new();
    let (air, daemon) = (Air::diamond(&site, "[[fade]]\nat = '30m'\nmote = 'c'\ndb = 30"), site.daemon());
    let before = daemon.wait_until_formed(4);
    assert_eq!(mote(&before, "d")["hops"], 3);

    air.release();
    // The fade takes the link that c uses at that time, which need not be the one in `before`.
    let other = match air.wait_for_event().as_str() {
        "the link between c and a changes by -30 dB" => "b",
        "the link between c and b changes by -30 dB" => "a",
        event => panic!("{event}"),
    };
    // The first plans after a fade may keep the link while c falls back on the other by itself. So the status and
    // the plan count only together, and when they show the same epoch.
    let after = eventually(|| {
        let (status, plan) = (daemon.wait_until_formed(4), daemon.json("/api/plan"));
        let cells = plan["cells"].as_array().unwrap().iter().filter(|cell| cell["from"] == "c");
        let receivers: BTreeSet<_> = cells.map(|cell| cell["to"].as_str().unwrap()).collect();
        let has_moved = receivers == [other].into() && mote(&status, "c")["parent"] == other;
        let is_new =
            plan["epoch"] == status["plan_epoch"] && number(&plan["epoch"]) > number(&before["plan_epoch"]);
        if has_moved && is_new { Ok(status) } else { Err(format!("c to move to {other}: {plan} {status}")) }
    });
    assert!(daemon.metric("plan_epoch") >= number(&after["plan_epoch"]) as f64);
    // Only frames in planned cells count here, and the old link carries none.
    daemon.wait_until(|now| {
        number(&mote(now, "c")["frames_acked"]) > number(&mote(&after, "c")["frames_acked"]) + 20
    });
    site.assert_nothing_lost(&air);
}

#[test]
fn a_restarted_daemon_picks_the_network_up_with_no_rejoin_and_no_new_plan() {
    let site = Site::new();
    let (air, mut daemon) = (Air::diamond(&site, ""), site.daemon());
    let before = daemon.wait_until_dozing(4);
    daemon.process.stop();
    let daemon = site.daemon();
    air.wait_for_minute(air.minute() + 12);
    let after = daemon.wait_until(|now| number(&now["gateway"]["planning_runs"]) > 2);
    for field in ["/plan_epoch", "/counters/joins", "/counters/sessions", "/motes_joined"] {
        assert_eq!(after.pointer(field), before.pointer(field), "{field}");
    }
    site.assert_nothing_lost(&air);
}

#[test]
fn a_wrong_key_and_a_replayed_command_are_refused_and_counted() {
    let site = Site::new();
    // The air can lose a replayed frame like any other.
    let replays = [30, 35, 40, 45].map(|minute| format!("[[replay]]\nat = '{minute}m'\n")).concat();
    let scenario = replays + "[[add]]\nat = '60m'\nmote = 'stranger'\nnear = 'a'\nwrong_key = true";
    let (air, daemon) = (Air::diamond(&site, &scenario), site.daemon());
    assert_eq!(daemon.wait_until_formed(4)["counters"]["frames_refused"], 0);
    air.release();
    daemon.process.wait_for_log(&format!("refused to let {} join", hw_sim::eui_of("stranger")));
    let status = daemon
        .wait_until(|now| now["counters"]["frames_refused"] != 0 && now["counters"]["joins_refused"] != 0);
    assert!(daemon.metric("frames_refused_total") > 0.0 && daemon.metric("joins_refused_total") > 0.0);
    assert_eq!(status["motes"].as_array().unwrap().len(), 4);
    assert!(air.ask(|network| network.motes().all(|mote| mote.is_member == (mote.id != "stranger"))));
    assert!(
        site.readings().iter().all(|line| ["a", "b", "c", "d"].contains(&line["mote"].as_str().unwrap()))
    );
}

#[test]
fn revoking_a_mote_changes_the_key_and_no_key_shows_anywhere() {
    let site = Site::new();
    let _air = Air::diamond(&site, "");
    let mut command = site.daemon_command();
    let mut daemon = Daemon::start(command.args(["--capture", "line", "--log-level", "debug"]));
    daemon.wait_until_formed(4);
    daemon.reload(&site, "motes.d.revoked = true\nmotes.typo.revoked = true");
    let revoked = daemon.wait_until(|now| now["counters"]["key_changes"] == 1);
    assert_all_deliver_but(&daemon, &revoked, "d");
    let mut shown = ["/", "/metrics", "/api/status", "/api/plan"].map(|path| daemon.get(path)).concat();
    daemon.process.stop();
    shown += &daemon.process.wait_for_log("motes.\"typo\" is revoked, but no such mote is known");
    let decoded = site.output("decode line");
    assert!(
        ["Start(", "Hello(", "Welcome(", "Rekey(", "Readings("].iter().all(|name| decoded.contains(name))
    );
    shown += &(site.read("line") + &decoded);

    let state = std::fs::read(site.path("state/state")).unwrap();
    let snapshot: ciborium::Value = ciborium::from_reader(&state[12..]).unwrap();
    let field = |map: &ciborium::Value, name: &str| {
        map.as_map().unwrap().iter().find(|(key, _)| key.as_text() == Some(name)).unwrap().1.clone()
    };
    let session = field(&field(&snapshot, "session"), "id").as_integer().unwrap().try_into().unwrap();
    shown += &hex(&state);
    let master = Key(KEY);
    for Key(key) in [
        master,
        master.for_mote(hw_sim::eui_of("a")),
        master.for_network(session, 0),
        master.for_network(session, 1),
    ] {
        // COBS changes zero bytes, so a leak would show as any run between them.
        for part in key.windows(6) {
            assert!(
                !shown.contains(&hex(part)) && !shown.contains(format!("{part:?}").trim_matches(['[', ']']))
            );
        }
    }
}

fn assert_all_deliver_but(daemon: &Daemon, before: &Value, revoked: &str) {
    let delivered = |status: &Value, id| number(&mote(status, id)["readings_delivered"]);
    let after = daemon
        .wait_until(|now| ["a", "b", "c"].iter().all(|id| delivered(now, id) > delivered(before, id) + 10));
    let later = daemon.wait_until(|now| delivered(now, "c") > delivered(&after, "c") + 5);
    assert_eq!(mote(&later, revoked)["readings_delivered"], mote(&after, revoked)["readings_delivered"]);
}

/// Needs Debian's libfaketime, whose library is in $LIBFAKETIME.
#[test]
#[ignore]
fn jumps_of_the_date_disturb_nothing() {
    let site = Site::new();
    let air = Air::diamond(&site, "");
    site.write("date", "@2030-06-01 00:00:00");
    let mut command = site.daemon_command();
    command
        .env("LD_PRELOAD", std::env::var("LIBFAKETIME").unwrap())
        .env("FAKETIME_TIMESTAMP_FILE", site.path("date"));
    let daemon = Daemon::start(command.env("FAKETIME_NO_CACHE", "1").env("DONT_FAKE_MONOTONIC", "1"));
    let before = daemon.wait_until_dozing(4);
    for year in ["1971", "2099", "2001"] {
        site.write("next", &format!("@{year}-06-01 00:00:00"));
        std::fs::rename(site.path("next"), site.path("date")).unwrap();
        eventually(|| {
            site.read("readings").contains(&format!("\"time\":\"{year}")).then_some(()).ok_or(year.into())
        });
    }
    let after = daemon.wait_for_more_readings();
    for field in ["/plan_epoch", "/counters/joins", "/counters/motes_lost", "/counters/link_failures"] {
        assert_eq!(after.pointer(field), before.pointer(field), "{field}");
    }
    site.assert_nothing_lost(&air);
}

#[test]
fn a_replay_prints_the_log_in_network_time_and_only_if_asked() {
    let site = Site::new();
    let log = |flags: &str| {
        let done = site.command(&format!("replay diamond.csv --hours 0.1 {flags}")).output().unwrap();
        assert!(done.status.success());
        String::from_utf8(done.stderr).unwrap()
    };
    let is_plan = |line: &&str| line.contains("INFO  plan 1 is in force");
    let asked = log("--json --log");
    let second: u64 =
        asked.lines().find(is_plan).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    assert!((10..360).contains(&second), "{asked}");
    assert_eq!(log("--json").lines().find(is_plan), None);
}
