//! What dozing saves, and that it costs nothing but the latency of commands.

use control::{Action, CommandState};

use super::*;

/// Node `n` hears only `n - 1` and `n + 1`.
fn line(motes: usize) -> Survey {
    let ids: Vec<_> = (0..=motes).map(|node| node.to_string()).collect();
    let pairs = ids.windows(2).flat_map(|pair| [(&pair[0], &pair[1]), (&pair[1], &pair[0])]);
    Survey::from_rows(pairs.map(|(a, b)| (a.as_str(), b.as_str(), None, -65.0))).unwrap()
}

/// A network that has had 40 minutes to form and doze off.
fn dozing(survey: &Survey, period_s: u64, scenario: &str, seed: u64) -> Rig {
    let mut settings = Settings::default();
    settings.network.period = Duration::from_secs(period_s);
    let mut rig = Rig::new(network(survey, &settings, scenario, seed), settings, seed);
    rig.run_for(40 * MINUTE);
    assert!(rig.status().dozing_s.is_some(), "{:?}", rig.status().changes);
    rig
}

impl Rig {
    /// The mean of all motes over the next hour.
    fn current_ua(&mut self) -> f64 {
        let charge_uc = |rig: &Rig| rig.network.motes().map(|mote| mote.charge_uc).sum::<f64>();
        let before_uc = charge_uc(self);
        self.run_for(60 * MINUTE);
        (charge_uc(self) - before_uc) / 3600.0 / self.network.motes().count() as f64
    }

    fn listen_every(&mut self, seconds: u64) {
        self.reconfigure(|settings| settings.network.listen_every = Duration::from_secs(seconds));
        self.run_for(30 * MINUTE);
    }

    fn seconds_to_confirm(&mut self, id: &str) -> u64 {
        let (command, began) = (self.command(id, Action::Identify), self.network.now());
        let state = |rig: &Rig| rig.status().commands.iter().find(|it| it.id == command.id).unwrap().state;
        while state(self) == CommandState::Pending {
            self.run_for(SECOND);
        }
        assert_eq!(state(self), CommandState::Confirmed);
        (self.network.now() - began) / SECOND
    }
}

#[test]
fn one_setting_trades_the_latency_of_commands_for_current() {
    let mut rig = dozing(&dense(20, 1), 300, "", 1);
    let [usual, deep, awake] = [20, 120, 0].map(|seconds| {
        rig.listen_every(seconds);
        let slowest_s = (1..=8).map(|id| rig.seconds_to_confirm(&id.to_string())).max().unwrap();
        (rig.current_ua(), slowest_s)
    });
    assert!(awake.0 > 15.0 && usual.0 < 3.0 && deep.0 < usual.0 - 0.5, "{awake:?} {usual:?} {deep:?}");
    assert!(awake.1 <= 5 && usual.1 <= 22 && (40..=125).contains(&deep.1), "{awake:?} {usual:?} {deep:?}");
    assert_eq!((rig.status().dozing_s, rig.samples_missing()), (None, 0));
}

#[test]
fn a_command_for_a_deeply_dozing_mote_follows_its_next_reading() {
    let mut rig = dozing(&line(3), 30, "", 1);
    rig.listen_every(120);
    assert!((0..8).all(|_| rig.seconds_to_confirm("3") <= 45));
}

#[test]
fn a_new_key_and_a_move_reach_every_dozing_mote_in_time() {
    for (survey, seconds) in
        [(dense(60, 1), 20), (generated(60, 1), 20), (dense(60, 1), 120), (generated(60, 1), 120)]
    {
        let mut rig = dozing(&survey, 300, "", 1);
        rig.listen_every(seconds);
        let relays: Vec<_> = rig.status().motes.into_iter().filter_map(|mote| mote.parent).collect();
        let stolen = rig.status().motes.into_iter().find(|mote| !relays.contains(&mote.id)).unwrap().id;
        rig.reconfigure(|settings| settings.motes.entry(stolen.clone()).or_default().revoked = true);
        rig.run_for((2 + seconds / 4) * MINUTE);
        assert_eq!(rig.status().counters.key_changes, 1, "listening every {seconds} s");
        rig.run_for(30 * MINUTE);
        rig.reconfigure(|settings| {
            settings.network.channels = [11, 17, 22].map(|it| proto::Channel::new(it).unwrap()).into()
        });
        rig.run_for(60 * MINUTE);
        let rejoined = rig.network.motes().filter(|mote| mote.id != stolen && mote.rejoins.0 > 0).count();
        assert_eq!((rig.status().channels, rig.status().motes_joined, rejoined), (vec![11, 17, 22], 58, 0));
    }
}

#[test]
fn commands_for_many_dead_motes_do_not_keep_a_living_one_out() {
    let deaths: String = (1..=14).map(|mote| format!("[[die]]\nat = '75m'\nmote = {mote}\n")).collect();
    let mut rig = dozing(&dense(18, 1), 300, &(deaths + "[[reboot]]\nat = '100m'\nmote = 17"), 1);
    rig.listen_every(120);
    rig.run_for(36 * MINUTE);
    assert_eq!(rig.truth("17").rejoins.0, 1);
}

#[test]
fn motes_do_not_doze_at_short_periods() {
    let mut rig = dozing(&diamond(), 10, "", 1);
    rig.reconfigure(|settings| settings.network.period = Duration::from_secs(5));
    rig.run_for(10 * MINUTE);
    assert_eq!((rig.status().dozing_s, rig.samples_missing()), (None, 0));
}

#[test]
fn motes_that_freeze_and_boil_keep_their_time_and_so_do_those_behind_them() {
    let ramps = [(45, 1, -20), (45, 4, 60), (70, 1, 60), (70, 7, -20), (95, 4, 25), (120, 3, -20)];
    let ramp = |(at, mote, celsius)| {
        format!("[[temperature]]\nat = '{at}m'\nmote = {mote}\ncelsius = {celsius}\nover = '10m'\n")
    };
    for (period_s, seed) in
        [30, 300].into_iter().flat_map(|period_s| (1..=8).map(move |seed| (period_s, seed)))
    {
        let mut rig = dozing(&line(7), period_s, &ramps.map(ramp).concat(), seed);
        for _ in 0..110 {
            rig.run_for(MINUTE);
            assert!(rig.network.motes().all(|mote| mote.is_member), "seed {seed} at {period_s} s");
        }
        let counters = rig.status().counters;
        assert_eq!((counters.joins, counters.motes_lost, rig.samples_missing()), (7, 0, 0), "seed {seed}");
    }
}

#[test]
fn a_whole_network_keeps_its_time_through_a_cold_night() {
    let ramp = |mote| format!("[[temperature]]\nat = '45m'\nmote = {mote}\ncelsius = -20\nover = '2h'\n");
    for (period_s, seed) in
        [30, 60, 300].into_iter().flat_map(|period_s| (1..=8).map(move |seed| (period_s, seed)))
    {
        let mut rig = dozing(&line(7), period_s, &(1..=7).map(ramp).collect::<String>(), seed);
        rig.run_for(160 * MINUTE);
        assert_eq!(
            (rig.status().counters.joins, rig.samples_missing()),
            (7, 0),
            "seed {seed} at {period_s} s"
        );
    }
}

#[test]
fn a_mote_that_hears_only_one_dozing_neighbour_joins_within_five_minutes() {
    // The mote that it hears is one of a crowd, and so has the rarest beacons.
    let ids: Vec<_> = (0..=12).map(|node| node.to_string()).collect();
    let crowd =
        ids.iter().flat_map(|a| ids.iter().filter(move |b| a != *b).map(move |b| (a.as_str(), b.as_str())));
    let rows = crowd.chain([("12", "new"), ("new", "12")]).map(|(a, b)| (a, b, None, -65.0));
    let survey = Survey::from_rows(rows).unwrap();
    for seed in 1..=16 {
        let scenario = format!("[[add]]\nat = '{}s'\nmote = 'new'", 2400 + 17 * seed);
        let mut rig = dozing(&survey, 30, &scenario, seed);
        rig.run_for(30 * MINUTE);
        let join_slots = rig.truth("new").join_slots.unwrap();
        assert!(join_slots <= 5 * MINUTE, "seed {seed} took {} s", join_slots / SECOND);
        assert_eq!((rig.mote("new").hops, rig.samples_missing()), (Some(2), 0));
    }
}

#[test]
fn the_children_of_a_dead_relay_reach_a_neighbour_that_dozes() {
    for seed in 1..=8 {
        let mut rig = dozing(&diamond(), 30, "[[die]]\nat = '45m'\nmote = '@busiest'", seed);
        rig.run_for(20 * MINUTE);
        assert_eq!((rig.mote("4").hops, rig.status().counters.joins), (Some(3), 4), "seed {seed}");
        assert!(rig.judge.slowest < 4 * MINUTE, "seed {seed}: {} s", rig.judge.slowest / SECOND);
        assert_eq!(rig.samples_of_the_living_missing(), 0);
    }
}
