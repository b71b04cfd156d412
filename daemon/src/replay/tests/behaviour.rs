//! One fault or change at a time, and what users expect to follow.

use std::time::Duration;

use control::{Presence, Traffic};

use super::*;

#[test]
fn a_quiet_network_gets_no_updates() {
    let mut rig = formed(&generated(16, 2), "");
    rig.run_for(60 * MINUTE);
    let settled = rig.status().plan_epoch;
    rig.run_for(12 * 60 * MINUTE);
    assert_eq!(rig.status().plan_epoch, settled, "{:?}", rig.status().changes);
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn every_node_shows_its_firmware() {
    let status = formed(&diamond(), "").status();
    let versions: Vec<_> =
        status.motes.iter().map(|mote| &mote.firmware).chain([&status.coordinator_firmware]).collect();
    assert_eq!(versions, [&Some(env!("CARGO_PKG_VERSION").to_owned()); 5]);
}

#[test]
fn the_same_seed_gives_the_same_run() {
    let report = |seed| {
        let network =
            network(&generated(10, 1), &Settings::default(), "[[reboot]]\nat = '5m'\nmote = '@random'", seed);
        let trial = Trial { seed, length: 20 * MINUTE, command_every: Some(MINUTE), ..Trial::default() };
        serde_json::to_string(&crate::replay::run(network, trial, |_| {})).unwrap()
    };
    assert_eq!(report(1), report(1));
    assert_ne!(report(1), report(2));
}

#[test]
fn a_dead_relays_subtree_delivers_again_within_five_periods() {
    let mut rig = formed(&generated(25, 3), "[[die]]\nat = '1205s'\nmote = '@busiest'");
    rig.judge.slowest = 0;
    rig.run_for(20 * MINUTE);
    assert!((1..=5 * 30 * SECOND).contains(&rig.judge.slowest), "{}", rig.judge.slowest);
    assert_eq!(
        rig.status().motes.iter().filter(|mote| mote.state == Presence::Lost && mote.hops.is_none()).count(),
        1
    );
    assert_eq!(rig.samples_of_the_living_missing(), 0);
}

#[test]
fn a_link_that_dies_is_replaced() {
    let mut rig = formed(&diamond(), "[[fade]]\nat = '20m'\nmote = '@busiest'\ndb = 45");
    let before = (rig.mote("3").parent, rig.status().plan_epoch);
    rig.run_for(20 * MINUTE);
    let changed = rig.status().motes.iter().filter(|mote| mote.id != "4").any(|mote| mote.hops > Some(2));
    assert!(changed || rig.mote("3").parent != before.0);
    assert!(rig.status().plan_epoch > before.1);
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_mote_whose_plan_is_never_mended_delivers_by_mail_for_days() {
    let mut rig = formed(&diamond(), "[[fade]]\nat = '20m'\nmote = 3\ndb = 60");
    rig.set_policy(Policy::Static);
    rig.run_for(48 * 60 * MINUTE);
    assert_eq!((rig.status().counters.motes_lost, rig.samples_missing()), (0, 0));
}

#[test]
fn a_falling_sinr_brings_more_power_before_any_link_is_given_up() {
    let mut rig = formed(&diamond(), "[[fade]]\nat = '20m'\nmote = 4\npeer = 3\ndb = 19");
    let before_dbm = rig.mote("4").power_dbm.unwrap();
    rig.run_for(20 * MINUTE);
    assert!(rig.mote("4").power_dbm.unwrap() > before_dbm + 8.0);
    assert!(rig.status().changes.iter().all(|change| !change.cause.contains("gave up")));
    assert!(rig.status().changes[0].motes_changed <= 3);
}

#[test]
fn a_high_noise_floor_is_measured_and_planned_for() {
    let mut rig = Rig::on(&diamond(), "[air]\nnoise_dbm = -85", 1);
    rig.run_for(60 * MINUTE);
    let sinrs_db = rig.judge.sinrs_db(&rig.daemon.as_ref().unwrap().controller.plan(), &rig.network);
    assert!(sinrs_db.len() >= 9 && sinrs_db.iter().all(|(_, real)| *real > 9.0), "{sinrs_db:?}");
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn crystals_far_beyond_their_tolerance_lose_sync() {
    let members = |drift_ppm: u32| {
        let mut rig = Rig::on(&generated(16, 2), &format!("[air]\ndrift_ppm = {drift_ppm}"), 1);
        rig.run_for(30 * MINUTE);
        rig.status().motes_joined
    };
    assert!(members(40) == 15 && members(500) < 15);
}

#[test]
fn a_jammed_channel_is_left_and_is_used_again_afterwards() {
    let mut rig = formed(&generated(16, 2), "[[jam]]\nat = '20m'\nlasts = '40m'\nchannels = [20]\ndbm = -40");
    assert!(rig.controller().plan().plan.cells.iter().any(|cell| cell.channel == 20));
    rig.run_for(25 * MINUTE);
    assert_eq!(rig.status().channels_avoided, [20]);
    assert!(rig.controller().plan().plan.cells.iter().all(|cell| cell.channel != 20));
    rig.run_for(70 * MINUTE);
    assert!(rig.status().channels_avoided.is_empty());
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_restarted_daemon_picks_the_network_up_with_no_rejoin_and_no_plan() {
    let mut rig = formed(&generated(16, 2), "");
    rig.run_for(60 * MINUTE);
    let before = rig.status();
    rig.daemon = None;
    rig.run_for(30 * MINUTE);
    rig.restart();
    rig.run_for(30 * MINUTE);
    let after = rig.status();
    assert_eq!((after.counters.sessions, after.counters.joins), (1, before.counters.joins));
    assert_eq!((after.plan_epoch, after.motes_joined), (before.plan_epoch, 15));
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn motes_without_an_archive_bridge_an_outage_with_their_queues_and_count_what_overflows() {
    // The coordinator holds 2048 readings, and each mote at least 137 of its own.
    for (hours, overflows) in [(5, false), (12, true)] {
        let settings = Settings::default();
        let setup = setup(&settings, &format!("[[unplug]]\nat = '20m'\nlasts = '{hours}h'"), 1);
        let network = Network::with_firmware(&diamond(), setup, |node| {
            (!node.is_sink).then(|| Box::new(mote::Mote::new(node.provision.clone(), node.entropy)) as _)
        });
        let mut rig = Rig::new(network.unwrap(), settings, 1);
        rig.run_for((hours + 1) * 60 * MINUTE);
        let missing = rig.samples_missing();
        assert_eq!(missing > 0, overflows);
        assert_eq!(rig.status().counters.readings_dropped, missing);
    }
}

#[test]
fn a_disk_that_has_missed_changes_makes_the_network_form_again() {
    let mut rig = formed(&diamond(), "[[add]]\nat = '20m'\nmote = 'late'\nnear = 4");
    rig.disk_works = false;
    rig.run_for(15 * MINUTE);
    assert!(rig.mote("late").hops.is_some(), "the control loop must go on without a disk");
    rig.restart();
    rig.disk_works = true;
    rig.run_for(25 * MINUTE);
    assert_eq!((rig.status().counters.sessions, rig.status().motes_joined), (2, 5));
    assert_eq!(rig.samples_missing(), 0, "the readings that it took under its lost address are fetched");
}

#[test]
fn a_wrong_key_and_replayed_frames_are_refused_and_counted() {
    let mut rig = formed(
        &diamond(),
        "[[add]]\nat = '45m'\nmote = 'stranger'\nnear = 1\nwrong_key = true\n[[replay]]\nat = '16m'",
    );
    rig.run_for(29 * MINUTE);
    let counters = rig.status().counters;
    assert_eq!((counters.frames_refused, counters.joins_refused), (1, 1));
    rig.run_for(10 * MINUTE);
    assert!(rig.status().counters.joins_refused > 1);
    assert_eq!((rig.status().motes.len(), rig.status().counters.joins), (4, 4));
}

#[test]
fn a_revoked_mote_is_shut_out_and_the_rest_change_keys_without_rejoining() {
    let mut rig = formed(&diamond(), "");
    let relay = rig.mote("3").parent.unwrap();
    rig.reconfigure(|settings| settings.motes.entry(relay.clone()).or_default().revoked = true);
    rig.run_for(30 * MINUTE);
    let status = rig.status();
    assert_eq!((status.counters.key_changes, status.counters.joins, status.motes_joined), (1, 4, 3));
    assert!(status.counters.joins_refused > 0);
    assert!(rig.network.motes().all(|mote| mote.is_member == (mote.id != relay)));
    assert!(
        status.motes.iter().all(|mote| mote.id == relay || (mote.hops.is_some() && mote.silent_s < 60.0))
    );
}

#[test]
fn revoking_changes_the_key_even_for_a_forgotten_mote_and_across_an_outage() {
    let scenario =
        "[[leave]]\nat = '20m'\nmote = 1\n[[die]]\nat = '30m'\nmote = 1\n[[reboot]]\nat = '200m'\nmote = 4";
    let mut rig = formed(&diamond(), scenario);
    rig.run_for(105 * MINUTE);
    assert_eq!(rig.status().motes.len(), 3);
    rig.reconfigure(|settings| settings.motes.entry("1".into()).or_default().revoked = true);
    // The daemon dies with the change of key on its disk, before it has told anyone.
    rig.stored = None;
    while rig.stored.is_none() {
        rig.run_for(1);
    }
    rig.daemon = None;
    rig.run_for(30 * MINUTE);
    rig.restart();
    rig.run_for(70 * MINUTE);
    let status = rig.status();
    assert_eq!((status.counters.key_changes, status.counters.joins, status.motes_joined), (1, 5, 3));
}

#[test]
fn a_coordinator_that_names_a_wrong_slot_does_not_stop_the_loop() {
    let mut rig = formed(&diamond(), "");
    let slot = rig.controller().slot() + 1_000_000;
    rig.controller().inject(slot, None, &Default::default());
    rig.run_for(30 * MINUTE);
    assert!(rig.status().counters.sessions == 2 && rig.status().motes.iter().all(|mote| mote.up_to_date));
}

#[test]
fn a_mote_that_leaves_is_planned_out_and_later_forgotten() {
    let mut rig = formed(&diamond(), "[[leave]]\nat = '20m'\nmote = 1\n[[die]]\nat = '30m'\nmote = 1");
    rig.run_for(14 * MINUTE);
    assert_eq!((rig.mote("1").hops, rig.mote("3").parent.as_deref()), (None, Some("2")));
    rig.run_for(90 * MINUTE);
    assert_eq!(rig.status().motes.len(), 3);
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn relaying_moves_off_a_mote_with_little_battery() {
    let mut rig = formed(&diamond(), "");
    let relay = rig.mote("3").parent.unwrap();
    rig.reconfigure(|settings| settings.motes.entry(relay.clone()).or_default().battery_mah = Some(100.0));
    rig.run_for(5 * 60 * MINUTE);
    assert_ne!(rig.mote("3").parent.unwrap(), relay);
    assert!(rig.mote(&relay).battery_days.unwrap() < rig.mote("4").battery_days.unwrap() / 10.0);
}

#[test]
fn the_energy_that_motes_report_is_what_the_simulator_counted() {
    let mut rig = formed(&generated(9, 4), "");
    rig.run_for(10 * 60 * MINUTE);
    for truth in rig.network.motes() {
        let share = rig.mote(&truth.id).energy_j / (truth.charge_uc * 3e-6);
        assert!((0.95..=1.02).contains(&share), "{}: {share}", truth.id);
    }
}

#[test]
fn a_period_that_does_not_fit_is_reported_and_the_slotframe_runs_less_often() {
    let mut rig = formed(&generated(25, 3), "");
    assert!(rig.status().period_fits);
    rig.reconfigure(|settings| settings.network.period = Duration::from_millis(100));
    rig.run_for(10 * MINUTE);
    assert!(!rig.status().period_fits);
    let delivered = rig.judge.delivered;
    rig.run_for(MINUTE);
    assert!(rig.judge.delivered > delivered + 1000 && rig.judge.trespasses == 0);
}

#[test]
fn summaries_count_every_sample_once() {
    let mut rig = formed(&generated(16, 2), "[air]\nfading_db = 4");
    rig.reconfigure(|settings| settings.network.traffic = Traffic::Aggregate);
    rig.run_for(60 * MINUTE);
    assert!(
        rig.judge.cell_acks < rig.judge.cell_frames,
        "some frames must be lost for this to show anything"
    );
    assert!(rig.samples_missing() <= rig.network.samples_dropped());
}

#[test]
fn a_mote_raises_its_own_power_right_after_a_loss() {
    let mut rig = formed(&diamond(), "[[fade]]\nat = '1190s'\nlasts = '20s'\nmote = 4\npeer = 3\ndb = 22");
    rig.run_for(4 * MINUTE + 50 * SECOND);
    let planned_dbm = rig.mote("4").power_dbm.unwrap();
    let node = rig.network.truth().position(|truth| truth.id == "4").unwrap();
    let mut powers = Vec::new();
    while rig.network.now() < 1202 * SECOND {
        rig.run_for(1);
        let in_cell = rig.network.network_slot().is_some_and(|slot| ![0, 3, 7].contains(&(slot % 10)));
        powers.extend(
            rig.network.sent().iter().filter(|sent| in_cell && sent.node == node).map(|sent| sent.dbm),
        );
    }
    assert!(powers[0] == planned_dbm && powers[1] > planned_dbm + 6.0, "{powers:?}");
}

#[test]
fn the_current_by_use_adds_up_and_its_beacons_are_what_arithmetic_gives() {
    let mut settings = Settings::default();
    settings.network.listen_every = Duration::ZERO;
    let network = network(&diamond(), &settings, "", 1);
    let report =
        crate::replay::run(network, Trial { settings, length: 120 * MINUTE, ..Trial::default() }, |_| {});
    let uses = report.steady_current_by_use_ua;
    let sum: f64 = uses.named().iter().map(|(_, ua)| ua).sum();
    assert!((sum - report.steady_current_ua).abs() < 1e-6, "{uses:?} is not {}", report.steady_current_ua);
    // One in 3.2 s: 192 µs of warming up at 12.3 mA, and 42 to 44 bytes of 32 µs at 14 mA.
    assert!((6.6..6.9).contains(&uses.beacons) && uses.scanning == 0.0, "{uses:?}");
    assert!(
        [uses.cells, uses.shared_slots, uses.keeping_time, uses.surveys].iter().all(|ua| *ua > 1.0),
        "{uses:?}"
    );
}
