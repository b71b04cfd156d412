use super::*;
use crate::testing::{World, second};

const MOTE: Addr = Addr(1);

struct Rig {
    world: World,
    orders: Orders,
    counters: Counters,
}

impl Rig {
    /// At second 10 and unix time 1000, mote 1 is given these commands, with a minute each.
    fn with(actions: &[Action]) -> Rig {
        let mut rig =
            Rig { world: World::with_motes(1), orders: Orders::default(), counters: Counters::default() };
        actions.iter().for_each(|action| rig.give(action.clone()).unwrap());
        rig
    }

    fn give(&mut self, action: Action) -> Result<(), CommandError> {
        let entry = Entry::new(7, (MOTE, "m1"), action, (self.world.now, 1000), Duration::minutes(1));
        self.orders.take(entry, &mut self.world.write_ahead)
    }

    fn advance(&mut self) -> Vec<u64> {
        let World { members, now, write_ahead, .. } = &mut self.world;
        self.orders.advance(members, *now, |_| true, (write_ahead, &mut self.counters));
        self.orders.owed(*now, write_ahead).map(|(_, serial)| serial).collect()
    }

    /// The serials that go out once all is on the disk.
    fn sent(&mut self) -> Vec<u64> {
        self.advance();
        self.world.save();
        let serials = self.advance();
        serials.iter().for_each(|_| self.orders.note_sent(MOTE));
        serials
    }

    fn answer(&mut self, serial: u64, verdict: Verdict) -> Option<Action> {
        self.orders.take_answer(
            MOTE,
            (Answer::new(serial, verdict), self.world.now),
            (&mut self.world.write_ahead, &mut self.counters),
        )
    }

    fn states(&self) -> Vec<CommandState> {
        self.orders.views(self.world.now).iter().map(|view| view.state).collect()
    }
}

#[test]
fn orders_go_one_at_a_time_and_only_once_they_are_on_the_disk() {
    let mut rig = Rig::with(&[Action::Read, Action::Identify]);
    assert_eq!((rig.advance(), rig.sent()), (vec![], vec![1000]));
    assert_eq!(
        [999, 1000, 1000].map(|serial| rig.answer(serial, Verdict::Done)),
        [None, Some(Action::Read), None]
    );
    assert_eq!((rig.sent(), rig.answer(1001, Verdict::Failed)), (vec![1001], None));
    assert_eq!(rig.states(), [CommandState::Confirmed, CommandState::Refused]);
}

#[test]
fn a_failing_disk_holds_back_only_a_command_that_it_has_without_its_binding() {
    for is_on_disk in [false, true] {
        let mut rig = Rig::with(&[Action::Read]);
        if is_on_disk {
            rig.world.save();
        }
        rig.advance();
        rig.world.write_ahead.hurry(rig.world.now);
        rig.world.write_ahead.note_write(false);
        rig.world.write_ahead.end_save();
        assert_eq!(rig.advance().is_empty(), is_on_disk);
        rig.world.write_ahead.note_write(true);
        assert_eq!(rig.advance(), [1000]);
    }
}

#[test]
fn an_order_is_never_sent_to_a_later_boot_which_does_not_even_confirm_a_restart() {
    for action in [Action::Read, Action::Restart] {
        let mut rig = Rig::with(&[action, Action::Identify]);
        rig.sent();
        rig.world.now = second(20);
        rig.world.join(1);
        assert_eq!(
            (rig.sent(), rig.states()),
            (vec![2000], vec![CommandState::Expired, CommandState::Pending])
        );
    }
}

#[test]
fn an_order_is_not_sent_after_its_time_and_ends_once_no_answer_can_come() {
    let mut rig = Rig::with(&[Action::Read]);
    let at = [69, 70, 99, 100].map(|now| {
        rig.world.now = second(now);
        (rig.sent().len(), rig.states()[0] == CommandState::Expired)
    });
    assert_eq!(at, [(1, false), (0, false), (0, false), (0, true)]);
}

#[test]
fn the_shells_clock_ends_a_command_while_network_time_stands_still_and_at_once_if_it_was_never_sent() {
    for (was_sent, end_s, reason) in
        [(false, 1060, "before it could be sent"), (true, 1090, "may or may not")]
    {
        let mut rig = Rig::with(&[Action::Read]);
        let _ = if was_sent { rig.sent() } else { rig.advance() };
        let Rig { mut orders, mut world, mut counters } = rig;
        let mut expire = |unix_s| orders.expire((world.now, unix_s), (&mut world.write_ahead, &mut counters));
        assert_eq!([end_s - 1, end_s].map(&mut expire), [false, true]);
        assert!(orders.views(world.now)[0].reason.as_ref().unwrap().contains(reason));
    }
}

#[test]
fn time_that_has_passed_without_a_radio_is_taken_off_the_order() {
    let Rig { mut orders, mut world, mut counters } = Rig::with(&[Action::Read]);
    orders.expire((world.now, 1045), (&mut world.write_ahead, &mut counters));
    assert_eq!(orders.first(MOTE).unwrap().expires, second(25));
}

#[test]
fn an_overtaken_order_gets_a_higher_serial_unless_an_earlier_daemon_may_have_seen_it_done() {
    for (is_familiar, serials) in [(true, vec![5001]), (false, vec![])] {
        let mut rig = Rig::with(&[Action::Read]);
        rig.sent();
        rig.orders.pending[0].is_familiar = is_familiar;
        rig.answer(1000, Verdict::Overtaken(5000));
        assert_eq!(rig.sent(), serials);
    }
}

#[test]
fn only_sixteen_commands_wait_for_one_mote() {
    let mut rig = Rig::with(&[const { Action::Read }; 16]);
    assert!(matches!(rig.give(Action::Read), Err(CommandError::Busy(_))));
}

#[test]
fn the_command_after_a_restart_waits_for_the_next_boot() {
    let mut rig = Rig::with(&[Action::Restart, Action::Read]);
    rig.sent();
    assert_eq!((rig.answer(1000, Verdict::Done), rig.sent()), (Some(Action::Restart), vec![]));
    rig.world.now = second(20);
    rig.world.join(1);
    assert_eq!(rig.sent(), [2000]);
}

#[test]
fn a_command_that_an_outdated_state_had_not_bound_is_not_sent() {
    let mut rig = Rig::with(&[Action::Read, Action::Identify]);
    rig.sent();
    rig.orders.pending.iter_mut().for_each(|entry| entry.is_familiar = false);
    rig.orders.distrust((&mut rig.world.write_ahead, &mut rig.counters));
    assert_eq!((rig.sent(), rig.counters.orders_expired, rig.orders.pending.len()), (vec![1000], 1, 1));
}
