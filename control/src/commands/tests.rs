use proto::{Addr, Epoch, Eui, serial::msg::command::Action};

use super::*;
use crate::{
    counters::Counters,
    estimation::Estimation,
    testing::{World, plan, request, second, sweep},
    units::Instant,
};

const PING: (Addr, Errand) = (Addr(1), Errand::Ping);
const STAGE: (Addr, Errand) = (Addr(2), Errand::Stage(Epoch(1)));
const WELCOME: (Addr, Errand) = (Addr(3), Errand::Welcome);

/// Tries an errand whenever it is due, over one hop. Gives the seconds of the tries, and how it ended.
fn pursue(errand: (Addr, Errand), heard: impl Fn(Instant) -> Instant) -> (Vec<u64>, Option<Turn>) {
    let (mut queue, mut tries) = (Queue::default(), Vec::new());
    queue.require([errand].into());
    for at in 1..1000 {
        for errand in queue.due(second(at)) {
            match queue.turn(errand, heard(second(at))) {
                Turn::Try(_) => queue.note_try(errand, 1, 1, second(at)),
                ending => return (tries, Some(ending)),
            }
            tries.push(at);
        }
    }
    (tries, None)
}

#[test]
fn a_welcome_goes_first_and_a_retry_before_a_first_try() {
    let mut queue = Queue::default();
    queue.require([PING, STAGE, WELCOME].into());
    queue.note_try(STAGE, 1, 1, second(0));
    assert_eq!(queue.due(second(1)), [WELCOME, PING]);
    assert_eq!(queue.due(second(60)), [WELCOME, STAGE, PING]);
}

#[test]
fn a_submitted_errand_goes_last_and_stays_until_it_is_settled_or_its_time_is_up() {
    let (mut queue, [first, other]) = (Queue::default(), [1, 2].map(|addr| (Addr(addr), Errand::Describe)));
    assert!(queue.submit(first, second(100)) && queue.submit(other, second(100)));
    queue.note_try(first, 1, 1, second(0));
    queue.require([STAGE].into());
    assert_eq!(queue.due(second(60)), [STAGE, first, other]);
    queue.settle(other);
    assert_eq!([99, 100].map(|at| queue.expire(second(at))), [vec![], vec![first]]);
    assert_eq!(queue.due(second(200)), [STAGE]);
}

#[test]
fn a_submitted_errand_never_has_its_mote_given_up() {
    let (mut queue, errand) = (Queue::default(), (Addr(1), Errand::Describe));
    assert!(queue.submit(errand, second(100)));
    (0..20).for_each(|_| queue.note_try(errand, 1, 1, second(1)));
    assert_eq!(queue.turn(errand, Instant::ZERO), Turn::Try(20));
}

#[test]
fn submissions_are_bounded() {
    let mut queue = Queue::default();
    assert_eq!(
        (0..5000).filter(|&addr| queue.submit((Addr(addr), Errand::Describe), second(1))).count(),
        2048
    );
}

#[test]
fn an_errand_that_is_no_longer_required_is_dropped_and_frees_its_room() {
    let mut queue = Queue::default();
    queue.require([PING, STAGE].into());
    queue.note_try(STAGE, 8, 1, second(0));
    assert_eq!(
        [8, 9].map(|max_commands| queue.room(second(1), max_commands).admits(Errand::Ping)),
        [false, true]
    );
    queue.require([PING].into());
    assert_eq!((queue.due(second(60)), queue.room(second(1), 8).admits(Errand::Ping)), (vec![PING], true));
}

#[test]
fn a_silent_mote_gets_four_tries_further_and_further_apart() {
    let (tries, ending) = pursue(PING, |_| Instant::ZERO);
    assert_eq!((tries.len(), ending), (4, Some(Turn::Silent)));
    let gaps: Vec<_> = tries.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(gaps[0] == 13 && gaps.is_sorted_by(|a, b| a < b), "{gaps:?}");
}

#[test]
fn a_mote_that_is_heard_gets_twelve_tries_a_guest_three_and_the_sink_any_number() {
    let count = |errand| Some(pursue(errand, |now| now)).map(|(tries, ending)| (tries.len().min(20), ending));
    assert_eq!(count(PING), Some((12, Some(Turn::Unreachable))));
    assert_eq!(count(WELCOME), Some((3, Some(Turn::Wait))));
    assert_eq!(count((Addr::SINK, STAGE.1)), Some((20, None)));
}

#[test]
fn tries_that_a_new_link_has_lost_do_not_count() {
    let mut queue = Queue::default();
    queue.require([PING].into());
    queue.note_try(PING, 1, 1, second(1));
    queue.start_over();
    assert_eq!((queue.due(second(2)), queue.turn(PING, Instant::ZERO)), (vec![PING], Turn::Try(0)));
}

#[test]
fn unanswered_first_tries_narrow_the_window_and_lengthen_rollouts() {
    let mut queue = Queue::default();
    let quiet = queue.delivery_time(100);
    for errand in (1..=100).map(|addr| (Addr(addr), Errand::Ping)) {
        queue.require([errand].into());
        for at in [1, 100] {
            queue.turn(errand, Instant::ZERO);
            queue.note_try(errand, 2, 1, second(at));
        }
    }
    assert_eq!(
        (queue.delivery_time(100), queue.room(second(101), 8).admits(Errand::Ping)),
        (quiet * 2, false)
    );
}

/// Motes 1 and 2 both join the sink to mote 3. The links of mote 1 are better, but 3 sends through 2.
fn diamond() -> (World, Estimation) {
    let (mut world, mut estimation) = (World::with_motes(3), Estimation::default());
    let heard = [[(1, -70), (2, -84)], [(0, -70), (3, -70)], [(0, -84), (3, -84)], [(1, -70), (2, -84)]];
    for (origin, heard) in (0..).zip(heard) {
        estimation.take_gains(world.context(), Addr(origin), &sweep(&heard), &mut Counters::default());
    }
    world.members.note_parent(Addr(3), Addr(2));
    (world, estimation)
}

#[test]
fn each_try_goes_another_way() {
    let ((world, estimation), mut routes) = (diamond(), Routes::default());
    let relays = [0, 1, 2].map(|tries| routes.to(Addr(3), tries, world.context(), &estimation).unwrap()[0].0);
    assert_eq!(relays, [1, 2, 1]);
}

#[test]
fn a_doubted_relay_is_avoided_and_a_lost_one_is_never_used() {
    let (mut world, estimation) = diamond();
    let route = |world: &World| Routes::default().to(Addr(3), 0, world.context(), &estimation);
    world.members.doubt(Addr(1));
    assert_eq!(route(&world), Some(vec![Addr(2), Addr(3)]));
    world.members.lose(Addr(2), "", world.now);
    assert_eq!(route(&world), Some(vec![Addr(1), Addr(3)]));
    world.members.lose(Addr(1), "", world.now);
    assert_eq!(route(&world), None);
}

#[test]
fn a_welcome_goes_through_the_neighbour_that_heard_the_request() {
    let ((mut world, estimation), mut request) = (diamond(), request(50, 1, second(10)));
    request.proxy = Addr(3);
    world.admit(&request).unwrap();
    let route = Routes::default().to(Addr(4), 0, world.context(), &estimation);
    assert_eq!(route, Some(vec![Addr(1), Addr(3), Addr::guest(Eui(50))]));
}

#[test]
fn a_share_is_cut_into_parts_that_fit_and_an_empty_one_still_has_a_part() {
    let plan = plan(&Vec::from_iter((2..42).map(|child| (child, 1))));
    let sizes = |addr| {
        let size = |command| {
            if let Command::Translated(Action::Stage(it)) = command {
                (it.cells.len(), it.parts)
            } else {
                (0, 0)
            }
        };
        stage(&plan, Addr(addr), &World::with_motes(1).members).into_iter().map(size).collect::<Vec<_>>()
    };
    assert_eq!(sizes(1), [7, 7, 7, 7, 7, 5].map(|cells| (cells, 6)));
    assert_eq!(sizes(99), [(0, 1)]);
}

#[test]
fn each_part_of_a_prepared_share_fits_the_longest_route_and_the_sink_needs_fewer() {
    let mut world = World::with_motes(1);
    world.upgrade();
    for (addr, hops, parts) in [(1, proto::air::MAX_ROUTE, 6), (0, 0, 4)] {
        let mut plan = plan(&Vec::from_iter((2..42).map(|child| (child, addr))));
        let spares = vec![(Addr(addr), Addr::MAX)];
        plan.prepared = Some(crate::plan::Prepared {
            horizon: crate::units::Duration::seconds(16_000),
            passes: 4,
            spares,
            doze: Some(proto::Doze::WIDE),
        });
        (plan.epoch, plan.pace.period) = (proto::Epoch(u32::MAX / 2), 8_640_000);
        let encoded = stage(&plan, Addr(addr), &world.members).into_iter().map(|command| match command {
            Command::Raw(command) => proto::air::Down::encode(&vec![Addr(1); hops], &command).is_ok(),
            Command::Translated(_) => false,
        });
        assert_eq!(encoded.collect::<Vec<_>>(), vec![true; parts]);
    }
}

#[test]
fn a_crowd_of_guests_leaves_half_of_the_room_to_a_plan_that_waits() {
    let (mut queue, stage) = (Queue::default(), (Addr(99), Errand::Stage(proto::Epoch(1))));
    let welcomes = || (1..=20).map(|guest| (Addr(guest), Errand::Welcome));
    queue.require(welcomes().collect());
    welcomes().take(4).for_each(|welcome| queue.note_try(welcome, 1, 1, second(0)));
    assert!(queue.room(second(1), 8).admits(Errand::Welcome));
    queue.require(welcomes().chain([stage]).collect());
    assert_eq!(
        [Errand::Welcome, stage.1].map(|errand| queue.room(second(1), 8).admits(errand)),
        [false, true]
    );
    assert!(queue.holds_stages_back());
}
