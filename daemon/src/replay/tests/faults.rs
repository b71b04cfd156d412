//! Random mixtures of every fault, with the invariants checked throughout.
//!
//! `FAULT_SEEDS=0..1000 cargo test --workspace --lib mixed_faults_break` runs more of them. A range of
//! one seed also prints the scenario and the log.

use std::{collections::BTreeSet, fmt::Write, time::Duration};

use control::{Presence, Traffic};
use proto::Channels;
use rand::{Rng, SeedableRng, seq::IndexedRandom};
use rand_pcg::Pcg64;

use super::*;

/// Faults begin before the first figure and are over by the second. The network then has until the third.
const FAULTS_UNTIL_S: u64 = 1800;
const CALM_FROM: Slot = 45 * MINUTE;
const SETTLED_BY: Slot = 150 * MINUTE;

fn scenario(rng: &mut Pcg64) -> String {
    let mut text = String::new();
    for number in 0..rng.random_range(3..14) {
        let lasts = format!("lasts = '{}s'", rng.random_range(1..600));
        let channel = [15, 20, 25, 26].choose(rng).unwrap();
        let mote = format!("mote = '{}'", ["@random", "@busiest"].choose(rng).unwrap());
        let (kind, fields) = match rng.random_range(0..14) {
            0 => ("die", mote),
            1 => ("reboot", mote),
            2 => ("reboot", format!("{mote}\n{lasts}")),
            3 => ("move", format!("{mote}\nnear = '@random'")),
            4 => ("add", format!("mote = 'new {number}'\nnear = '@random'")),
            5 => ("add", format!("mote = 'stranger {number}'\nnear = '@random'\nwrong_key = true")),
            6 | 7 => ("fade", format!("{mote}\ndb = {}\n{lasts}", rng.random_range(5..60))),
            8 => (
                "jam",
                format!(
                    "channels = [{channel}]\ndbm = -50\nduty = {:.2}\n{lasts}",
                    rng.random_range(0.1..1.0)
                ),
            ),
            9 => ("unplug", lasts),
            10 => ("silence", lasts),
            11 => ("garble", format!("share = {:.2}\n{lasts}", rng.random_range(0.0..0.3))),
            12 => ("reset", String::new()),
            _ => ("replay", String::new()),
        };
        writeln!(text, "[[{kind}]]\nat = '{}s'\n{fields}", rng.random_range(10..FAULTS_UNTIL_S)).unwrap();
    }
    text
}

/// Readings that any of the daemons has refused and counted.
#[derive(Default)]
struct Refusals {
    count: u64,
    last: Option<u64>,
    /// A daemon was killed while its disk was failing, so the next may not know whose some readings are.
    addresses_lost: bool,
    /// One was killed before any state had reached the disk. The next cannot tell that from a deleted state.
    state_lost: bool,
}

impl Refusals {
    fn update(&mut self, rig: &Rig) {
        if rig.daemon.is_some() {
            let count = rig.status().counters.readings_refused;
            self.count += count - self.last.replace(count).unwrap_or(count);
        }
    }
}

/// Now and then, does to the daemon what the scenario cannot.
fn trouble_daemon(rig: &mut Rig, rng: &mut Pcg64, refusals: &mut Refusals, periods_s: &[u64]) {
    refusals.update(rig);
    match (rng.random_range(0..300), rig.daemon.is_some()) {
        (0..3, true) => {
            refusals.addresses_lost |= !rig.disk_works;
            refusals.state_lost |= rig.stored.is_none();
            (rig.daemon, refusals.last) = (None, None);
        }
        (0..50, false) => {
            rig.restart();
            refusals.update(rig);
        }
        (3, true) => rig.disk_works = false,
        (4..20, true) => rig.disk_works = true,
        (20, true) => {
            let period = Duration::from_secs(*periods_s.choose(rng).unwrap());
            rig.reconfigure(|settings| settings.network.period = period);
        }
        _ => {}
    }
}

fn check_invariants(rig: &mut Rig) {
    rig.network.take_events().iter().for_each(|(_, event)| tracing::info!("{event}"));
    let at = rig.network.now() / SECOND;
    assert_eq!(rig.judge.trespasses, 0, "a node sent in a cell that is not its own, by {at} s");
    assert!(rig.judge.delivered <= rig.samples_made(), "readings were doubled, by {at} s");
    assert_eq!(rig.judge.ledger.wrong, 0, "a reading says what no mote has sampled, by {at} s");
    // Motes' queues are arrays, which cannot outgrow their bounds.
    let queued = rig.daemon.as_ref().map_or(0, |daemon| daemon.controller.queued());
    assert!(queued <= 1024, "{queued} messages and readings wait in the daemon, at {at} s");
}

/// The motes that good links join to the sink. Faults may have cut others off.
fn connected(rig: &Rig) -> BTreeSet<String> {
    let nodes: Vec<_> = rig.network.truth().collect();
    let works = |a, b| {
        Channels::DEFAULT.iter().all(|channel| rig.network.mean_sinr_db(a, b, channel, &[(a, 3.0)]) > 16.0)
    };
    let mut reached = vec![0];
    while let Some(next) = (0..nodes.len()).find(|&node| {
        let is_candidate =
            nodes[node].has_power && !nodes[node].id.starts_with("stranger") && !reached.contains(&node);
        is_candidate && reached.iter().any(|&other| works(node, other) && works(other, node))
    }) {
        reached.push(next);
    }
    reached[1..].iter().map(|&node| nodes[node].id.clone()).collect()
}

/// With `is_loaded`, periods are short, and the network is large, dense or deep.
fn run(seed: u64, is_loaded: bool) {
    let (mut rng, mut settings) = (Pcg64::seed_from_u64(seed), Settings::default());
    let (survey, periods_s) = match (is_loaded, seed % 3) {
        (false, _) => (generated(rng.random_range(4..26), seed), &[10, 20, 30, 60][..]),
        (true, 0) => (generated(rng.random_range(30..60), seed), &[1, 2, 3][..]),
        (true, 1) => (dense(rng.random_range(30..60), seed), &[1, 2, 3][..]),
        (true, _) => (deep(rng.random_range(5..10)), &[1, 2, 3][..]),
    };
    if is_loaded {
        settings.network.period = Duration::from_secs(1);
    }
    if rng.random_ratio(1, 5) {
        settings.network.traffic = Traffic::Aggregate;
    }
    let scenario = scenario(&mut rng);
    tracing::info!("the scenario:\n{scenario}");
    let profile = if rng.random_ratio(1, 4) { Profile::Plain } else { Profile::Mixed };
    let mut rig = Rig::new(network_of(profile, &survey, &settings, &scenario, seed), settings, seed);
    let mut refusals = Refusals::default();
    while rig.network.now() < CALM_FROM {
        let _time = tracing::info_span!("at", s = rig.network.now() / SECOND).entered();
        rig.run_for(rng.random_range(1..9 * SECOND));
        if rng.random_ratio(1, 6) {
            rig.send_any_command(true);
        }
        rig.run_for(rng.random_range(0..SECOND));
        trouble_daemon(&mut rig, &mut rng, &mut refusals, periods_s);
        check_invariants(&mut rig);
    }
    rig.disk_works = true;
    if rig.daemon.is_none() {
        rig.restart();
        refusals.update(&rig);
    }
    let is_settled = |rig: &Rig| {
        let status = rig.status();
        // Every backlog must have drained too.
        let is_served = |mote: &MoteView| {
            mote.state == Presence::Joined
                && mote.up_to_date
                && mote.hops.is_some()
                && mote.backlog_readings == 0
        };
        let served: BTreeSet<_> =
            status.motes.iter().filter(|mote| is_served(mote)).map(|mote| mote.id.clone()).collect();
        let is_quiet =
            status.rollout.is_none() && status.changes.first().is_none_or(|change| change.age_s > 900.0);
        is_quiet && connected(rig).is_subset(&served)
    };
    while rig.network.now() < CALM_FROM + 15 * MINUTE || !is_settled(&rig) {
        let _time = tracing::info_span!("at", s = rig.network.now() / SECOND).entered();
        assert!(rig.network.now() < SETTLED_BY, "the network has not settled: {:?}", rig.status().changes);
        rig.run_for(MINUTE);
        check_invariants(&mut rig);
    }
    check_outcome(&mut rig, &mut refusals);
}

/// Once all has settled, no mote with power and a way to the sink has lost a reading. Only summaries can die with
/// their carrier, and only the loss of the whole state can cost a mote its first readings.
fn check_outcome(rig: &mut Rig, refusals: &mut Refusals) {
    let (missing, connected) = (rig.samples_missing(), connected(rig));
    let mut unattributed = 0;
    for id in &connected {
        let mut owed: Vec<_> =
            rig.judge.ledger.owed(rig.judge.node(id).unwrap()).map(|it| (it.count, it.at)).collect();
        if refusals.state_lost {
            // A daemon without any state cannot tell whether a mote has delivered its first readings elsewhere.
            let first = owed.iter().zip(0..).take_while(|((count, _), place)| count == place).count();
            unattributed += owed.drain(..first).count() as u64;
        }
        assert!(owed.is_empty(), "mote {id} has lost the readings with these counts and slots: {owed:?}");
    }
    let commands = rig.caller.figures(&rig.network);
    assert_eq!(commands.mishandled, 0, "commands were carried out twice, or not as the gateway says");
    assert!(!rig.caller.is_waiting(), "a command has not ended");
    assert!(rig.status().motes.iter().all(|mote| !mote.id.starts_with("stranger")), "a stranger was let in");
    refusals.update(rig);
    assert!(refusals.count == 0 || refusals.addresses_lost, "{} readings were refused", refusals.count);
    let counted = refusals.count + rig.network.samples_dropped() + rig.network.samples_died();
    assert!(
        unattributed <= counted,
        "{unattributed} first readings are lost, and only {counted} are counted"
    );
    if rig.settings.network.traffic == Traffic::Packed {
        return;
    }
    let held = if connected.len() < rig.network.motes().filter(|mote| mote.has_power).count() {
        rig.network.samples_held()
    } else {
        0
    };
    let excused = rig.network.samples_died() + rig.network.samples_dropped() + held + refusals.count;
    assert!(
        missing <= excused,
        "{missing} readings are missing, and only {excused} died, were dropped or are cut off"
    );
}

#[test]
fn mixed_faults_break_no_invariant() {
    run_seeds("0..40", false);
}

/// A disk that was behind while commands came, readings before their fields, and a mote that moved to a dozing parent.
#[test]
fn rare_mixtures_of_faults_break_no_invariant() {
    [583, 893, 594].into_iter().for_each(|seed| run(seed, false));
}

#[test]
fn mixed_faults_under_load_leave_no_backlog() {
    run_seeds("0..9", true);
}

fn run_seeds(usual: &str, is_loaded: bool) {
    let seeds = std::env::var("FAULT_SEEDS").unwrap_or(usual.into());
    let (first, end) = seeds.split_once("..").expect("FAULT_SEEDS is a range like 0..1000");
    let seeds: std::ops::Range<u64> = first.parse().unwrap()..end.parse().unwrap();
    let log = tracing_subscriber::fmt().without_time().with_target(false).with_test_writer().finish();
    let _log = (seeds.end == seeds.start + 1).then(|| tracing::subscriber::set_default(log));
    let failed: Vec<u64> =
        seeds.filter(|&seed| std::panic::catch_unwind(|| run(seed, is_loaded)).is_err()).collect();
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}
