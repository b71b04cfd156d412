//! Values and commands as an operator meets them. In the mixed diamond, a is a door, b a switch, and c and d sensors.

use serde_json::{Value, json};

use crate::rig::{Daemon, Site, eventually};

const CONFIG: &str = "token_file = 'token'\nvalues_in_metrics = true\nmotes.d.name = 'Shed / north'\n";

#[test]
fn commands_reach_motes_outlast_a_kill_and_end_where_the_caller_sees_it() {
    let site = Site::new();
    site.output("token token");
    let (daemon, emulator) = (site.daemon(), site.emulator("--profile mixed --speed 100"));
    let ask =
        |daemon: &Daemon, words: &str| format!("{words} --config config.toml --listen {}", daemon.address);
    site.assert_refused(&ask(&daemon, "set d led=on"), 1, "read-only");
    daemon.reload(&site, CONFIG);
    daemon.wait_until_formed(4);
    daemon.wait_until(|status| {
        status["motes"].as_array().unwrap().iter().all(|mote| mote["values"] != json!({}))
    });

    assert!(site.output(&ask(&daemon, "set b switch=on level=40")).starts_with("mote b has confirmed"));
    assert_eq!(daemon.json("/api/motes/b")["values"]["level"], 40.0);
    assert!(
        daemon.get("/metrics").contains("fairlink_mote_value{mote=\"b\",field=\"level\",unit=\"%\"} 40\n")
    );
    assert!(site.output(&ask(&daemon, "status")).contains("switch true, level 40 %, power "));
    eventually(|| {
        let is_set =
            |line: &Value| line["mote"] == "b" && line["values"]["switch"] == true && line["value"].is_i64();
        site.readings().iter().any(is_set).then_some(()).ok_or("the new values in the file".into())
    });
    let outcome = site.output(&ask(&daemon, "set c --period 1m --json --expires 1h"));
    assert_eq!(serde_json::from_str::<Value>(&outcome).unwrap()["state"], "confirmed");
    daemon
        .wait_until(|status| status["motes"].as_array().unwrap().iter().any(|mote| mote["period_s"] == 60.0));
    for (words, cause) in [
        ("set d lamp=on", "those that can be set are [\"led\"]"),
        ("set d led=maybe", "not true, false"),
        ("set d led=on led=off", "twice"),
        ("set d led=on --restart", "cannot be used with"),
        ("set d", "required"),
        ("set e --read", "\"e\""),
        ("set d --read --token-file key", "the token is wrong"),
        ("forget e", "\"e\""),
    ] {
        site.assert_refused(&ask(&daemon, words), 2, cause);
    }

    emulator.signal(rustix::process::Signal::STOP);
    let taken = site.output(&ask(&daemon, "set d led=on --no-wait --json --expires 1d"));
    let path =
        format!("/api/commands/{}", serde_json::from_str::<Value>(&taken).unwrap()["id"].as_str().unwrap());
    drop(daemon);
    let daemon = site.daemon();
    assert_eq!(daemon.json(&path)["state"], "pending");
    emulator.signal(rustix::process::Signal::CONT);
    eventually(|| Some(daemon.json(&path)).filter(|it| it["state"] == "confirmed").ok_or(daemon.get(&path)));
    assert_eq!(daemon.json("/api/motes/Shed%20%2F%20north")["values"]["led"], true);

    drop(emulator);
    let mut waiting = crate::rig::Process::start(&mut site.command(&ask(&daemon, "set d --identify")));
    waiting.wait_for_log("waiting for mote d");
    assert_eq!(site.output(&ask(&daemon, "forget d")), "forgot mote d\n");
    assert!(!daemon.get("/metrics").contains("mote=\"d\""));
    assert_eq!(waiting.wait(), Some(1));
    waiting.wait_for_log("has expired: the mote was revoked or forgotten");

    daemon.reload(&site, "");
    site.assert_refused(&ask(&daemon, "forget c --token-file token"), 1, "read-only");
}

#[test]
fn the_command_that_the_demo_suggests_works_as_it_stands() {
    let site = Site::new();
    let demo =
        Daemon::start(site.command("demo diamond.csv --speed 100 --listen 0").env("TMPDIR", site.path("")));
    let log = demo.process.wait_for_log("try: fairlink ");
    let words = log.split("try: fairlink ").nth(1).unwrap().lines().next().unwrap();
    let output =
        site.command(&format!("{words} --config config.toml")).env("TMPDIR", site.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let elsewhere = format!("{words} --config config.toml");
    site.assert_refused(&elsewhere, 2, "the token is wrong or missing");
}
