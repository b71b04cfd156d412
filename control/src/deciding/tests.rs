use super::*;
use crate::{
    settings::Sharing,
    testing::{World, second, sweep},
};

struct Bench {
    world: World,
    estimation: Estimation,
    decider: Decider,
    results: Results,
}

impl Bench {
    /// The sink, mote 1 and mote 2 stand in a line. The first `swept` of them have swept, at second 10.
    fn line(swept: usize) -> Bench {
        let (world, mut estimation) = (World::with_motes(2), Estimation::default());
        for (origin, heard) in (0..).zip([&[(1, -70)][..], &[(0, -70), (2, -70)], &[(1, -70)]]).take(swept) {
            estimation.take_gains(world.context(), Addr(origin), &sweep(heard), &mut Counters::default());
        }
        Bench { world, estimation, decider: Decider::new(0), results: Results::default() }
    }

    /// Each of this many motes hears each other node at this RSSI. They report at this period.
    fn room(motes: u16, rssi_dbm: i32, period_ms: u64) -> Bench {
        let (mut world, mut estimation) = (World::with_motes(motes), Estimation::default());
        world.settings.network.period = std::time::Duration::from_millis(period_ms);
        world.upgrade();
        for origin in 0..=motes {
            let heard: Vec<_> =
                (0..=motes).filter(|other| *other != origin).map(|other| (other, rssi_dbm)).collect();
            estimation.take_gains(world.context(), Addr(origin), &sweep(&heard), &mut Counters::default());
        }
        Bench { world, estimation, decider: Decider::new(0), results: Results::default() }
    }

    /// The same with a plan in force.
    fn planned() -> Bench {
        let mut bench = Bench::line(3);
        bench.world.plan = bench.review().map(|(plan, _)| plan);
        bench
    }

    fn due_at(&mut self) -> u64 {
        let is_due = |&at: &u64| {
            self.world.now = second(at);
            self.decider.due(self.world.context(), &self.estimation, || false).is_some()
        };
        (10..1000).find(is_due).unwrap()
    }

    fn start(&mut self) -> Job {
        self.decider.review(
            self.world.context(),
            (&self.estimation, &self.results),
            self.world.session,
            (Depth::Check, 1),
        )
    }

    fn conclude(&mut self, outcome: Outcome) -> Option<Conclusion> {
        self.decider.conclude(self.world.context(), self.world.session, outcome, &mut Counters::default())
    }

    fn review(&mut self) -> Option<(Plan, String)> {
        let outcome = self.start().run();
        self.conclude(outcome).unwrap().proposal
    }
}

#[test]
fn a_plan_is_not_compared_with_a_fresh_one_just_after_a_mote_is_lost() {
    for (is_lost, minutes) in [(false, 30..40), (true, 50..60)] {
        let mut bench = Bench::planned();
        let rethinks = |minute: &u64| {
            bench.world.now = second(60 * minute);
            if is_lost && *minute == 20 {
                bench.decider.want(Cause::Lost(Addr(2)), bench.world.now);
            }
            let depth = bench.decider.due(bench.world.context(), &bench.estimation, || false);
            depth.inspect(|_| drop(bench.review())) == Some(Depth::Rethink)
        };
        let first = (1..100).find(rethinks).unwrap();
        assert!(minutes.contains(&first), "{first}");
    }
}

#[test]
fn a_first_plan_waits_for_motes_that_still_sweep_but_not_for_ever() {
    for (swept, due_at) in [(3, 10), (2, 70)] {
        let mut bench = Bench::line(swept);
        bench.decider.want(Cause::Joined, second(10));
        assert_eq!(bench.due_at(), due_at);
    }
}

#[test]
fn a_trouble_waits_for_others_and_longer_for_a_doubted_mote() {
    for (doubted, due_at) in [(None, 20), (Some(Addr(1)), 190)] {
        let mut bench = Bench::planned();
        doubted.into_iter().for_each(|addr| bench.world.members.doubt(addr));
        bench.decider.want(Cause::Fade((Addr(2), Addr(1))), second(10));
        assert_eq!(bench.due_at(), due_at);
    }
}

#[test]
fn a_plan_that_holds_is_kept() {
    let mut bench = Bench::planned();
    assert_eq!(bench.world.plan.as_ref().unwrap().route(Addr(2)).collect::<Vec<_>>(), [Addr(2), Addr(1)]);
    assert_eq!(bench.review().map(|(_, cause)| cause), None);
}

#[test]
fn a_lost_relay_leaves_the_plan_and_the_mote_behind_it_is_named_as_unplanned() {
    let mut bench = Bench::planned();
    bench.world.members.lose(Addr(1), "", second(10));
    bench.decider.want(Cause::Lost(Addr(1)), second(10));
    let (plan, cause) = bench.review().unwrap();
    assert_eq!((plan.cells.len(), cause.as_str()), (0, "m1 was lost"));
    assert_eq!([1, 2].map(|addr| bench.decider.unplanned(Addr(addr)).is_some()), [false, true]);
}

#[test]
fn a_review_of_a_plan_that_has_been_replaced_is_dropped_and_its_causes_are_kept() {
    let mut bench = Bench::planned();
    bench.decider.want(Cause::Settings, second(10));
    let outcome = bench.start().run();
    bench.world.plan.as_mut().unwrap().epoch = Epoch(2);
    assert!(bench.conclude(outcome).is_none());
    assert_eq!(bench.decider.causes, [Cause::Settings]);
}

#[test]
fn a_relay_that_seems_gone_is_planned_out_without_waiting_for_the_motes_behind_it() {
    let mut bench = Bench::planned();
    [1, 2].into_iter().for_each(|addr| bench.world.members.doubt(Addr(addr)));
    assert!(bench.world.members.suspect(Addr(1)));
    bench.decider.want(Cause::Silent(Addr(1)), second(10));
    assert_eq!(bench.due_at(), 20);
    let (plan, cause) = bench.review().unwrap();
    assert_eq!((plan.includes(Addr(1)), cause.as_str()), (false, "m1 has fallen silent"));
}

#[test]
fn a_mote_whose_only_link_lacks_the_margin_gets_more_retries() {
    // With the margin, a frame must arrive at -89 dBm.
    let cells = |rssi_dbm| Bench::room(1, rssi_dbm, 30_000).review().map_or(0, |(plan, _)| plan.cells.len());
    assert_eq!([-80, -90, -99].map(cells), [3, 6, 0]);
}

#[test]
fn each_rung_of_the_ladder_gives_up_more_and_every_mote_keeps_its_cells() {
    let rung = |period_ms| {
        let (plan, _) = Bench::room(12, -60, period_ms).review().unwrap();
        assert_eq!((plan.links().count(), plan.slots <= plan.layout().room()), (12, true), "{period_ms} ms");
        (plan.packing.exclusive, plan.retries, plan.pace.stride > 1, plan.passes())
    };
    assert_eq!([30_000, 100].map(rung), [(true, 2, false, 4), (false, 1, true, 1)]);
}

#[test]
fn more_readings_than_the_sink_can_take_lengthen_the_period_of_all() {
    // The sink hears seven frames in 100 ms.
    let (plan, _) = Bench::room(60, -60, 100).review().unwrap();
    assert_eq!((plan.links().count(), plan.pace.period), (60, 20));
}

#[test]
fn with_sharing_off_no_period_makes_links_share() {
    let mut bench = Bench::room(12, -60, 100);
    bench.world.settings.planning.sharing = Sharing::Off;
    let (plan, _) = bench.review().unwrap();
    assert_eq!((plan.packing.exclusive, plan.shared_cells().len()), (true, 0));
}

#[test]
fn a_spare_parent_does_not_depend_on_the_parent() {
    let (plan, _) = Bench::room(30, -60, 500).review().unwrap();
    let relayed: Vec<_> = plan.links().map(|cells| cells[0]).filter(|cell| cell.to != Addr::SINK).collect();
    assert!(relayed.len() > 10, "{relayed:?}");
    for cell in relayed {
        assert!(plan.route(plan.spare(cell.from).unwrap()).all(|hop| hop != cell.to), "{cell:?}");
    }
}

#[test]
fn a_backlog_gets_more_cells_if_the_slotframe_runs_only_once_a_round() {
    let mut bench = Bench::room(12, -60, 300);
    bench.world.plan = bench.review().map(|(plan, _)| plan);
    let before = bench.world.plan.clone().unwrap();
    // No reading has come from any mote for five minutes.
    for at in [70, 140, 210, 280] {
        bench.world.now = second(at);
        bench.results.check(bench.world.context(), second(10), false);
    }
    let (after, cause) = bench.review().unwrap();
    assert_eq!((before.passes(), cause.as_str()), (1, "readings are late"));
    assert!(after.cells.len() > before.cells.len(), "{before:?} became {after:?}");
}

/// The plan for a mote that the sink hears at this RSSI, while bursts at -80 dBm fill half of the sink's time.
fn plan_among_bursts(rssi_dbm: i32) -> Plan {
    let mut bench = Bench::room(1, rssi_dbm, 30_000);
    bench.estimation.note_idle(Addr::SINK, Some(-800));
    bench.review().unwrap().0
}

#[test]
fn bursts_of_noise_are_outshouted_where_that_is_possible_and_else_met_with_retries() {
    let [strong, weak] = [-60, -85].map(plan_among_bursts);
    assert_eq!((strong.cells.len(), weak.cells.len()), (3, 6));
    // The floor is -100 dBm, and 18 dB over it would do without bursts.
    assert!(strong.cells.iter().all(|cell| cell.sinr_db >= 29.0), "{strong:?}");
}

#[test]
fn a_weak_link_that_is_heard_on_one_channel_only_is_no_short_cut() {
    for (channels, parent) in [(4, Addr::SINK), (1, Addr(1))] {
        let mut bench = Bench::line(3);
        for (origin, sender) in [(0, 2), (2, 0)] {
            let mut report = sweep(&[(sender, -85)]);
            report.heard.truncate(channels);
            bench.estimation.take_gains(
                bench.world.context(),
                Addr(origin),
                &report,
                &mut Counters::default(),
            );
        }
        assert_eq!(bench.review().unwrap().0.parent(Addr(2)), Some(parent), "on {channels} channels");
    }
}
