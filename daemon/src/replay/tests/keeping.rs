//! Readings outlive whoever carries them, because their motes keep them.

use super::*;

/// The coordinator takes the readings of half an hour, and then loses power.
const COORDINATOR_LOSES_ITS_BACKLOG: &str = "[[silence]]\nat = '20m'\nlasts = '30m'\n[[reset]]\nat = '50m'";

#[test]
fn a_reboot_of_the_whole_gateway_loses_no_reading_and_none_of_their_times() {
    let mut rig = formed_of(Profile::Mixed, &generated(9, 4), COORDINATOR_LOSES_ITS_BACKLOG);
    rig.run_until(50 * MINUTE + 1);
    rig.restart();
    rig.run_for(30 * MINUTE);
    assert!(rig.network.samples_died() >= 8 * 59);
    assert_eq!(rig.samples_missing(), 0);
    assert!(
        rig.judge.resent >= 8 * 59 && rig.judge.ledger.time_error < SECOND,
        "{}",
        rig.judge.ledger.time_error
    );
}

#[test]
fn a_backlog_waits_for_no_round_that_is_longer_than_a_tenth_of_the_outage() {
    let mut settings = Settings::default();
    settings.network.period = Duration::from_secs(180);
    let scenario = "[[silence]]\nat = '30m'\nlasts = '30m'\n[[reset]]\nat = '60m'";
    let mut rig = Rig::new(network_of(Profile::Climate, &deep(3), &settings, scenario, 1), settings, 1);
    rig.run_for(80 * MINUTE);
    let backlog = rig.judge.backlog.figures(180 * SECOND, None).unwrap();
    assert!(rig.judge.resent >= 9 * 9 && backlog.times_as_fast >= 10.0, "{}", backlog.times_as_fast);
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_restarted_daemon_asks_for_no_reading_that_it_has() {
    let mut rig = formed_of(Profile::Plain, &diamond(), "[[reboot]]\nat = '20m'\nmote = 4");
    rig.run_for(45 * MINUTE);
    let before = rig.judge.duplicates;
    rig.restart();
    rig.run_for(30 * MINUTE);
    assert!(rig.judge.duplicates <= before + 4, "{} duplicates", rig.judge.duplicates - before);
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_mote_keeps_its_readings_through_its_own_power_cuts() {
    let cuts: String = [25, 35, 45].map(|at| format!("[[reboot]]\nat = '{at}m 5s'\nmote = 4\n")).concat();
    let scenario = format!("{COORDINATOR_LOSES_ITS_BACKLOG}\n{cuts}");
    let mut rig = formed_of(Profile::Climate, &diamond(), &scenario);
    rig.run_until(70 * MINUTE);
    assert_eq!((rig.truth("4").power_ups, rig.samples_missing()), (4, 0));
}

#[test]
fn a_relay_that_dies_with_the_readings_of_others_loses_only_its_own_unsent_ones() {
    // Relay 1 is cut off from all but 3 and then from that too, while it holds what 3 and 4 gave it.
    let scenario = "[[fade]]\nat = '20m'\nmote = 1\npeer = 0\ndb = 60\n[[die]]\nat = '1210s'\nmote = 1";
    let mut rig = formed_of(Profile::Climate, &diamond(), scenario);
    assert_eq!(rig.mote("3").parent.as_deref(), Some("1"));
    rig.run_for(15 * MINUTE);
    let (missing, died) = (rig.samples_missing(), rig.network.samples_died());
    let unsent =
        rig.judge.ledger.owed(1).filter(|sample| sample.at >= 20 * MINUTE - 30 * SECOND).count() as u64;
    assert!(died > unsent, "it held {died} samples, and they were its own");
    assert_eq!(missing, unsent);
}

#[test]
fn after_a_long_outage_fresh_readings_go_first_and_the_backlog_drains_ten_times_as_fast() {
    let mut rig = formed_of(Profile::Climate, &deep(3), "[[unplug]]\nat = '20m'\nlasts = '12h'");
    rig.run_for(14 * 60 * MINUTE);
    assert_eq!((rig.samples_missing(), rig.status().counters.readings_dropped), (0, 0));
    let backlog = rig.judge.backlog.figures(30 * SECOND, None).unwrap();
    assert!(backlog.readings >= 9 * 12 * 120 && backlog.times_as_fast >= 10.0, "{}", backlog.times_as_fast);
    assert!(backlog.fresh_latency_s.p90 <= 60.0, "{}", backlog.fresh_latency_s.p90);
}

#[test]
fn what_an_outage_pushes_out_of_the_flash_is_counted_and_the_rest_arrives() {
    let survey = Survey::from_rows([("0", "1", None, -60.0), ("1", "0", None, -60.0)]).unwrap();
    let mut rig = formed_of(Profile::Climate, &survey, "[[unplug]]\nat = '20m'\nlasts = '6h'");
    rig.reconfigure(|settings| settings.network.period = std::time::Duration::from_secs(1));
    rig.run_for(8 * 60 * MINUTE);
    let missing = rig.samples_missing();
    let losses = rig.judge.ledger.losses(&rig.network, rig.judge.delivered);
    assert!(missing > 0 && losses.dropped == missing, "{losses:?}");
    let status = rig.status();
    assert_eq!((status.counters.readings_gone, status.readings_to_fetch), (missing, 0));
}
