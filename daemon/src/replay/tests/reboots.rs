//! The gateway reboots, and its dongle loses power with it.

use std::collections::HashSet;

use super::*;

const REBOOT_AT: Slot = 1215 * SECOND;

/// The coordinator is silent from [`REBOOT_AT`] on, and back so many seconds later.
fn reboot(seconds: u64) -> String {
    format!("[[reset]]\nat = '1215s'\n[[unplug]]\nat = '1215s'\nlasts = '{seconds}s'\n")
}

impl Rig {
    /// Has the daemon die with the dongle, and start with it again, on a disk that works.
    fn reboot_gateway(&mut self, seconds: u64) {
        self.run_until(REBOOT_AT);
        (self.daemon, self.disk_works) = (None, true);
        self.run_for(seconds * SECOND);
        self.restart();
    }
}

/// The sessions on the air, those resumed, the joins, and the plans since the reset.
fn after_a_reset(with_daemon: bool) -> (usize, u64, u64, u64) {
    let mut rig = formed(&generated(9, 4), &reboot(60));
    rig.run_until(REBOOT_AT - MINUTE);
    let (mut nonces, plans) = (HashSet::new(), rig.status().counters.plans_applied);
    while rig.network.now() < 40 * MINUTE {
        rig.run_for(1);
        if with_daemon && rig.network.now() == REBOOT_AT + 1 {
            rig.restart();
        }
        for header in rig.network.sent().iter().filter_map(|sent| proto::air::Header::parse(&sent.frame).ok())
        {
            // The PAN id stands for the session, and so for the key. A node's slot numbers follow the simulator's.
            assert!(!header.is_secured() || nonces.insert((header.pan, header.from, rig.network.now())));
        }
    }
    assert!(rig.status().motes.iter().all(|mote| mote.up_to_date));
    assert_eq!(rig.samples_missing(), 0);
    let (pans, counters) = (HashSet::<_>::from_iter(nonces.iter().map(|it| it.0)), rig.status().counters);
    (pans.len(), counters.sessions_resumed, counters.joins, counters.plans_applied - plans)
}

#[test]
fn a_coordinator_that_is_reset_finds_its_motes_again_and_no_nonce_repeats() {
    assert_eq!(after_a_reset(false), (1, 1, 8, 0));
}

#[test]
fn a_power_cut_of_the_whole_gateway_costs_no_rejoin_and_no_plan() {
    assert_eq!(after_a_reset(true), (1, 1, 8, 0));
}

#[test]
fn a_session_is_not_taken_up_from_a_disk_that_has_long_been_failing() {
    // No mote joins or restarts, so only the plan that the failure itself causes can give it away.
    let mut rig = formed(&diamond(), &reboot(5));
    rig.disk_works = false;
    rig.command("4", Action::Identify);
    rig.reboot_gateway(5);
    rig.run_for(15 * MINUTE);
    let counters = rig.status().counters;
    assert_eq!((counters.sessions, counters.sessions_resumed), (2, 0));
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_mote_that_the_stored_state_lacks_ends_the_session_and_loses_no_reading() {
    let mut rig = formed(&diamond(), &format!("{}[[add]]\nat = '1170s'\nmote = 'late'\nnear = 0", reboot(5)));
    rig.run_until(1170 * SECOND);
    let outdated = rig.stored.clone();
    rig.run_until(REBOOT_AT);
    rig.stored = outdated;
    assert_eq!((rig.status().motes_joined, rig.stored.as_ref().unwrap().motes()), (5, 4));
    rig.reboot_gateway(5);
    rig.run_for(25 * MINUTE);
    let status = rig.status();
    assert_eq!((status.counters.sessions_resumed, status.counters.sessions, status.motes_joined), (1, 2, 5));
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_mote_that_loses_power_during_a_long_outage_has_its_older_readings_dated_right() {
    let scenario = format!("{}[[reboot]]\nat = '50m'\nmote = 4", reboot(3600));
    for with_daemon in [false, true] {
        let mut rig = formed(&diamond(), &scenario);
        if with_daemon {
            rig.reboot_gateway(3600);
        }
        rig.run_until(150 * MINUTE);
        assert_eq!((rig.truth("4").power_ups, rig.samples_missing()), (2, 0));
        assert!(rig.judge.ledger.time_error < 3 * SECOND, "{}", rig.judge.ledger.time_error);
    }
}

/// What one reboot of a minute costs each mote of a settled network, in mC and in hours of its usual charge. That is
/// the difference, over the next half hour, to the same run without the reboot.
fn costs_of_a_reboot(survey: &Survey, sink: usize, (settling, seed): (Slot, u64)) -> Vec<(f64, f64)> {
    // Each seed meets another moment of the round.
    let at = settling + seed * 7 * SECOND;
    let scenario = format!("[[reset]]\nat = '{0}s'\n[[unplug]]\nat = '{0}s'\nlasts = '1m'", at / SECOND);
    let [with, without] = [scenario.as_str(), ""].map(|scenario| {
        let settings = Settings::default();
        let network = Network::new(survey, Setup { sink, ..setup(&settings, scenario, seed) });
        let mut rig = Rig::new(network.unwrap(), settings, seed);
        rig.run_until(at);
        let (before, counters) =
            (Vec::from_iter(rig.network.motes().map(|it| it.charge_uc)), rig.status().counters);
        if !scenario.is_empty() {
            rig.daemon = None;
            rig.run_for(MINUTE);
            rig.restart();
        }
        rig.run_until(at + 30 * MINUTE);
        let after = rig.network.motes().map(|it| it.charge_uc);
        let charges_mc = Vec::from_iter(after.zip(before).map(|(after, before)| (after - before) / 1e3));
        assert_eq!((rig.status().counters.joins, rig.samples_missing()), (counters.joins, 0), "seed {seed}");
        charges_mc
    });
    with.iter()
        .zip(without)
        .map(|(with, without)| (with - without, (with - without) / (2.0 * without)))
        .collect()
}

#[test]
fn a_reboot_of_a_minute_costs_each_mote_less_than_an_hours_charge() {
    let costs = costs_of_a_reboot(&generated(16, 2), 0, (60 * MINUTE, 1));
    assert!(costs.iter().all(|(_, hours)| *hours < 1.0), "{costs:.2?}");
}

#[test]
#[ignore = "needs ../shared"]
fn a_reboot_costs_each_mote_of_grenoble_50_less_than_an_hours_charge() {
    let survey = Survey::read("../../shared/networks/grenoble-50.k7.gz", &Default::default()).unwrap();
    let sink = survey.find("5").unwrap();
    let costs =
        Vec::from_iter((1..=8).flat_map(|seed| costs_of_a_reboot(&survey, sink, (180 * MINUTE, seed))));
    let (mc, hours): (Vec<f64>, Vec<f64>) = costs.into_iter().unzip();
    let mean_and_worst =
        |all: &[f64]| (all.iter().sum::<f64>() / all.len() as f64, all.iter().copied().fold(0.0, f64::max));
    let over = Vec::from_iter(hours.iter().filter(|hours| **hours >= 1.0));
    println!("mean and worst: {:.1?} mC, {:.2?} hours", mean_and_worst(&mc), mean_and_worst(&hours));
    assert!(over.is_empty(), "{over:.2?}");
}
