//! What operators do by accident: swapped dongles, another key, an old backup, `kill -9`.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    process::Command,
};

use crate::rig::{Air, Daemon, Site, eventually, number};

#[test]
fn a_swapped_dongle_is_left_alone_until_it_is_taken_over() {
    let (ours, theirs) = (Site::new(), Site::new());
    let [(_our_air, mut daemon), (their_air, mut neighbour)] =
        [&ours, &theirs].map(|site| (Air::diamond(site, ""), site.daemon()));
    for daemon in [&mut daemon, &mut neighbour] {
        daemon.wait_until_formed(4);
        daemon.process.stop();
    }
    let (before, pan) = (ours.read("readings"), their_air.ask(|network| network.pan()));
    fs::remove_file(ours.path("radio")).unwrap();
    std::os::unix::fs::symlink(theirs.path("radio"), ours.path("radio")).unwrap();
    let swap = || {
        let daemon = ours.daemon();
        daemon.wait_until(|now| now["gateway"]["foreign_coordinator"].is_string());
        their_air.wait_for_minute(their_air.minute() + 3);
        daemon
    };
    let mut daemon = swap();
    assert!(daemon.get("/readyz").contains("formed from another state directory, so it is left alone"));
    daemon.process.stop();
    assert_eq!((ours.read("readings"), their_air.ask(|network| network.pan())), (before, pan));
    let mut neighbour = theirs.daemon();
    assert_eq!(neighbour.wait_for_more_readings()["counters"]["sessions"], 1);
    neighbour.process.stop();

    let daemon = swap();
    daemon.reload(&ours, &format!("serial.take_over = '{}'", hw_sim::eui_of("sink")));
    daemon.process.wait_for_log("readings that the coordinator held from before");
    assert_eq!(daemon.wait_until_formed(4)["counters"]["sessions"], 2);
}

#[test]
fn another_master_key_stops_the_daemon_and_leaves_the_network_running() {
    let site = Site::new();
    let (air, mut daemon) = (Air::diamond(&site, ""), site.daemon());
    daemon.wait_until_formed(4);
    daemon.process.stop();
    site.output("keygen other");
    let run = "run --config config.toml --port radio --state-dir state --listen 0 --key-file other";
    site.assert_refused(run, 2, "other is not the master key of the 4 motes in state");
    site.assert_refused(&format!("{run} --new-key 00000000"), 2, "provision every mote again");
    site.assert_refused(&run.replace("other", "lost"), 2, "restore it from a backup");
    let mut waiting = Daemon::start(&mut site.command(&run.replace("radio", "later")));
    assert!(waiting.status()["gateway"]["warnings"].to_string().contains("is not the master key"));
    std::os::unix::fs::symlink("radio", site.path("later")).unwrap();
    assert_eq!(waiting.process.wait(), Some(2));
    site.write("other.toml", "key_file = 'other'\nstate_dir = 'state'");
    let advice = String::from_utf8(site.command("check other.toml").output().unwrap().stderr).unwrap();
    let mut daemon = site.daemon();
    assert_eq!(daemon.wait_for_more_readings()["counters"]["sessions"], 1);
    site.assert_nothing_lost(&air);
    daemon.process.stop();

    let flag = &advice[advice.find("--new-key").expect(&advice)..];
    let daemon = Daemon::start(&mut site.command(&format!("{run} {flag}")));
    daemon.process.wait_for_log("no mote can join until it is provisioned again");
    daemon.process.wait_for_log("readings are only counted");
    assert!(
        site.output(&format!("status --listen {}", daemon.address)).contains("readings are only counted")
    );
}

/// The `tar` and `rm` commands of the manual's block that has `marker`, with the site in place of the root.
fn follow_the_manual(site: &Site, marker: &str) {
    let manual = include_str!("../../../docs/deploying.md");
    let block = manual.split("```").skip(1).step_by(2).find(|block| block.contains(marker)).unwrap();
    let commands =
        block.lines().filter_map(|line| line.strip_prefix("sudo ")).filter(|it| !it.contains("systemctl"));
    let script = commands.collect::<Vec<_>>().join("\n").replace(" /", " ./");
    assert!(Command::new("sh").args(["-ec", &script]).current_dir(site.path("")).status().unwrap().success());
}

#[test]
fn the_manuals_backup_and_restore_reuse_no_id_and_no_seq() {
    let site = Site::new();
    fs::create_dir_all(site.path("etc/fairlink")).unwrap();
    fs::copy(site.path("key"), site.path("etc/fairlink/master.key")).unwrap();
    let run = "run --config config.toml --port radio --listen 0 --key-file etc/fairlink/master.key \
               --state-dir var/lib/fairlink --readings readings";
    let mut lines = Vec::new();
    // Every node loses power before each life, and the file is moved away after it: only the state can tell.
    let mut live = || {
        let (_air, mut daemon) = (Air::diamond(&site, ""), Daemon::start(&mut site.command(run)));
        eventually(|| {
            let motes: BTreeSet<_> = site.readings().iter().map(|line| line["mote"].to_string()).collect();
            (motes.len() == 4).then_some(()).ok_or(format!("only {motes:?} have delivered"))
        });
        daemon.process.stop();
        lines.extend(site.readings());
        fs::remove_file(site.path("readings")).unwrap();
    };
    live();
    follow_the_manual(&site, "tar -C / -cf");
    live();
    fs::remove_file(site.path("etc/fairlink/master.key")).unwrap();
    follow_the_manual(&site, "tar -C / -xf");
    live();
    let ids: BTreeSet<_> = lines.iter().map(|line| line["id"].as_str()).collect();
    let seqs: BTreeSet<_> = lines.iter().map(|line| (line["mote"].as_str(), number(&line["seq"]))).collect();
    assert_eq!((ids.len(), seqs.len()), (lines.len(), lines.len()));
}

fn counters(daemon: &Daemon) -> BTreeMap<String, f64> {
    let text = daemon.get("/metrics");
    let series = text.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.rsplit_once(' '));
    series
        .filter(|(name, _)| name.contains("_total"))
        .map(|(name, it)| (name.into(), it.parse().unwrap()))
        .collect()
}

#[test]
fn after_a_kill_no_counter_falls_part_of_the_way() {
    let site = Site::new();
    let (air, daemon) = (Air::diamond(&site, ""), site.daemon());
    daemon.wait_until_formed(4);
    air.wait_for_minute(air.minute() + 20);
    let before = counters(&daemon);
    drop((daemon, air));
    let daemon = site.daemon();
    assert!(before["fairlink_joins_total"] > 0.0 && daemon.status()["counters"]["joins"] == 4);
    // The planner has looked at the stored gains, and may have run longer than in all of the first life.
    for (name, after) in counters(&daemon).into_iter().filter(|(name, _)| !name.contains("planning")) {
        assert_eq!(after, 0.0, "{name} was {:?}", before.get(&name));
    }
}

#[test]
fn a_board_without_a_network_is_taken_for_a_spare_and_the_log_names_both() {
    let site = Site::new();
    let air = |sink: &str| {
        let survey = survey::Survey::from_rows([(sink, "a", None, -60.0), ("a", sink, None, -60.0)]).unwrap();
        Air::start(&site, &survey, "")
    };
    let (first, mut daemon) = (air("first"), site.daemon());
    daemon.wait_until_formed(1);
    daemon.process.stop();
    drop(first);
    let (_spare, daemon) = (air("spare"), site.daemon());
    let (old, new) = (hw_sim::eui_of("first"), hw_sim::eui_of("spare"));
    daemon.process.wait_for_log(&format!("coordinator {new} is not the stored one, {old}"));
    daemon.wait_until(|now| now["sink"] == "spare" && now["motes_joined"] == 1);
}

#[test]
fn a_table_in_the_config_that_names_no_mote_is_pointed_out_once_the_network_has_formed() {
    let site = Site::new();
    site.write("config.toml", "motes.a.name = 'shed'\nmotes.C.revoked = true");
    let (_air, daemon) = (Air::diamond(&site, ""), site.daemon());
    daemon.process.wait_for_log(r#"motes."C" is revoked, but no such mote is known"#);
    assert!(!daemon.process.log().contains(r#"motes."a""#));
}
