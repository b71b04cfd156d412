use super::*;
use crate::testing::{World, plan, second};

/// Mote 2 sends through 1, and 3 to 5 to the sink, every 30 s.
struct Bench {
    world: World,
    results: Results,
    shortfalls: Vec<(u64, Shortfall)>,
}

impl Bench {
    fn new() -> Bench {
        let mut world = World::with_motes(5);
        world.plan = Some(plan(&[(2, 1), (1, 0), (3, 0), (4, 0), (5, 0)]));
        Bench { world, results: Results::default(), shortfalls: Vec::new() }
    }

    /// Runs the rounds until a second. `age` gives that of the reading which a mote delivers at a second, if any.
    fn run(mut self, until: u64, age: impl Fn(u16, u64) -> Option<u64>) -> Bench {
        for at in (30..=until).step_by(30) {
            self.world.now = second(at);
            for (origin, age) in (1..=5).filter_map(|mote| Some((Addr(mote), age(mote, at)?))) {
                self.world.members.hear(origin, second(at));
                self.results.take(
                    self.world.context(),
                    Arrival {
                        origin,
                        taken: second(at - age),
                        samples: 1,
                        is_periodic: true,
                        extra_bytes: 0,
                    },
                );
            }
            self.shortfalls
                .extend(self.results.check(self.world.context(), second(10), false).map(|it| (at, it)));
        }
        self
    }

    fn backlogs(&self) -> [u64; 5] {
        [1, 2, 3, 4, 5].map(|mote| self.results.backlog(self.world.context(), Addr(mote)))
    }
}

#[test]
fn readings_that_come_in_time_call_for_nothing() {
    let bench = Bench::new().run(3000, |_, _| Some(1));
    assert_eq!(
        (bench.backlogs(), &bench.shortfalls[..], bench.results.is_behind()),
        ([0; 5], &[][..], false)
    );
}

#[test]
fn a_backlog_that_grows_gets_more_room_three_times_and_one_mote_does_not_put_the_network_behind() {
    let bench = Bench::new().run(1500, |mote, at| Some(if mote == 2 { at / 2 } else { 1 }));
    assert_eq!(bench.shortfalls, [390, 510, 630].map(|at| (at, Shortfall::Backlog(Addr(2)))));
    assert_eq!((bench.backlogs(), bench.results.is_behind()), ([0, 24, 0, 0, 0], false));
    assert_eq!(bench.results.boosts(bench.world.context()), [(Addr(2), 8)].into());
}

#[test]
fn the_room_goes_with_the_backlog() {
    let bench = Bench::new().run(1500, |mote, at| Some(if mote == 2 && at < 1000 { at / 2 } else { 1 }));
    assert_eq!((bench.backlogs(), bench.results.boosts(bench.world.context())), ([0; 5], [].into()));
}

#[test]
fn readings_that_are_missing_put_the_network_behind_even_if_the_rest_are_on_time() {
    let bench = Bench::new().run(1500, |mote, at| ((at / 30 + u64::from(mote)) % 2 == 0).then_some(1));
    assert_eq!((bench.backlogs(), bench.results.is_behind()), ([0; 5], true));
    assert_eq!(bench.shortfalls, [(750, Shortfall::Behind)]);
}

#[test]
fn only_a_relay_is_named_as_silent() {
    let bench = Bench::new().run(600, |mote, at| (mote > 3 || at < 300).then_some(1));
    assert_eq!(bench.results.silent_relays(bench.world.context()), [Addr(1)].into());
}

#[test]
fn motes_that_only_relay_owe_nothing() {
    let mut bench = Bench::new();
    for (at, mote) in [10, 20, 80].into_iter().flat_map(|at| [(at, 1), (at, 3)]) {
        bench.world.now = second(at);
        bench.results.take_count(bench.world.context(), Addr(mote), Some(0));
        assert_eq!(bench.results.lag(bench.world.context(), Addr(mote)).is_none(), at == 80, "second {at}");
    }
    let bench = bench.run(1500, |mote, _| (mote != 1 && mote != 3).then_some(1));
    assert_eq!((bench.backlogs(), bench.results.is_behind()), ([0; 5], false));
    assert_eq!(bench.results.silent_relays(bench.world.context()), [].into());
}

#[test]
fn readings_that_often_miss_a_short_round_get_more_room_though_none_is_overdue() {
    let mut bench = Bench::new();
    bench.world.plan.as_mut().unwrap().pace.period = 100;
    for at in 11..=70 {
        bench.world.now = second(at);
        for mote in 1..=5 {
            let taken = second(at - if mote == 2 && at % 5 == 0 { 2 } else { 1 });
            bench.results.take(
                bench.world.context(),
                Arrival { origin: Addr(mote), taken, samples: 1, is_periodic: true, extra_bytes: 0 },
            );
        }
        bench
            .shortfalls
            .extend(bench.results.check(bench.world.context(), second(10), false).map(|it| (at, it)));
    }
    assert_eq!((bench.backlogs(), bench.shortfalls), ([0; 5], vec![(70, Shortfall::Backlog(Addr(2)))]));
}

#[test]
fn a_mote_behind_a_silent_relay_is_excused_and_that_relay_is_not() {
    let bench = Bench::new().run(600, |mote, at| (mote > 3 || at < 300).then_some(1));
    let excused = [1, 2, 3].map(|mote| bench.results.is_behind_silence(bench.world.context(), Addr(mote)));
    assert_eq!(excused, [false, true, false]);
}

#[test]
fn the_time_before_all_motes_had_cells_is_not_held_against_the_plan() {
    let mut bench = Bench::new();
    let whole = bench.world.plan.replace(plan(&[(1, 0)]));
    for at in (130..=1500).step_by(120) {
        bench.world.now = second(at);
        bench.world.plan = if at > 600 { whole.clone() } else { bench.world.plan };
        let shortfall = bench.results.check(bench.world.context(), second(10), false);
        bench.shortfalls.extend(shortfall.filter(|it| *it == Shortfall::Behind).map(|it| (at, it)));
    }
    assert_eq!(bench.shortfalls, [(610 + 5 * 120, Shortfall::Behind)]);
}
