//! Coordinators that run a network which is not the stored one.

use super::*;

/// The stored state of a gateway with one mote, and the session that it runs.
fn gateway() -> (Option<State>, u32) {
    let mut bench = Bench::with_mote();
    bench.wait(5);
    (bench.stored.clone(), bench.started().unwrap())
}

/// A session that an empty state has formed under this key.
fn formed_elsewhere(key: Key, seed: u8) -> u32 {
    let mut controller = Controller::new(Settings::default(), key, None, BTreeMap::new(), [seed; 32]);
    let hello = msg::Hello { eui: 7, capabilities: Some(capabilities()), ..Default::default() };
    controller.inject(0, Some(Message::Hello(hello)), &Annex::default());
    controller.parts.network.session().unwrap().name()
}

impl Bench {
    /// The coordinator sends readings of address 1, taken in these slots. Gives the slots of those that are accepted.
    fn deliver(&mut self, first: u64, slots: &[Slot]) -> Vec<Slot> {
        let reading =
            |&slot| msg::Reading { origin: 1, boot: 1, count: slot as u32, slot, ..Default::default() };
        self.say(Message::Readings(msg::Readings { first, readings: slots.iter().map(reading).collect() }));
        let Some(batch) = self.controller.poll_batch() else { return Vec::new() };
        self.controller.stored(batch.receipt);
        batch.readings.iter().map(|reading| reading.slot).collect()
    }

    fn greet_again(&mut self, session: u32) {
        self.link = None;
        self.exchange();
        self.say(Message::Hello(msg::Hello {
            session,
            eui: 9,
            capabilities: Some(capabilities()),
            ..Default::default()
        }));
    }
}

#[test]
fn another_gateways_coordinator_is_sent_nothing_and_its_readings_stay_with_it() {
    let (state, _) = gateway();
    for seed in 2..12 {
        let (other_key, same_key) =
            (formed_elsewhere(Key([seed; 16].map(|it| !it)), seed), formed_elsewhere(MASTER_KEY, seed));
        for (state, session) in [(state.clone(), other_key), (state.clone(), same_key), (None, other_key)] {
            let mut bench = Bench::new(state, session);
            assert!(bench.deliver(0, &[50]).is_empty());
            bench.wait(5);
            assert!(matches!(bench.received[..], [Message::Open(_)]), "{:?}", bench.received);
            assert!(bench.stored.is_none() && !bench.controller.status().radio_connected);
            assert!(
                bench
                    .controller
                    .foreign_coordinator()
                    .unwrap()
                    .contains("--take-over 00-00-00-00-00-00-00-09")
            );
        }
    }
}

#[test]
fn a_coordinator_that_is_taken_over_gives_none_of_its_old_readings_to_our_motes() {
    let foreign = formed_elsewhere(Key([1; 16]), 2);
    let mut bench = Bench::new(gateway().0, foreign);
    bench.controller.allow_take_over(Some(Eui(8)));
    assert!(bench.controller.foreign_coordinator().is_some());
    bench.controller.allow_take_over(Some(Eui(9)));
    bench.slot = 10_000;
    bench.greet_again(foreign);
    // The second arrived before `Start` did, and the third comes after our mote has that address again.
    assert!(bench.deliver(0, &[9000, 10_050]).is_empty());
    bench.wait(1);
    bench.apply(MASTER_KEY.for_mote(Eui(1)));
    bench.wait(5);
    bench.report(1, Body::Status(msg::Status { boot: 1, ..Default::default() }));
    bench.wait(5);
    assert_eq!(bench.deliver(2, &[9500, 10_200, 8000]), [10_200, 8000]);
    assert_eq!(bench.controller.status().counters.readings_refused, 3);

    let mut restarted = Bench::new(bench.stored.clone(), bench.started().unwrap());
    assert_eq!(restarted.deliver(2, &[9500, 10_200]), [10_200]);
}

#[test]
fn after_the_state_is_deleted_its_network_is_formed_again_unasked() {
    let mut bench = Bench::new(None, formed_elsewhere(MASTER_KEY, 2));
    bench.apply(MASTER_KEY.for_mote(Eui(1)));
    assert_eq!(bench.deliver(0, &[50, 100]), [100]);
}

#[test]
fn an_old_backup_knows_the_sessions_that_its_gateway_formed_later() {
    let (backup, _) = gateway();
    let later = Bench::new(backup.clone(), 0).started().unwrap();
    let mut bench = Bench::new(backup, later);
    assert!(bench.started().is_some_and(|session| session != later));
    assert_eq!(bench.deliver(0, &[50]), [50]);
}

#[test]
fn a_request_for_the_session_before_is_not_counted_as_a_wrong_key() {
    let (state, before) = gateway();
    let mut bench = Bench::new(state, 0);
    for (key, refused) in [(MASTER_KEY.for_mote(Eui(1)), 0), (Key([1; 16]), 1)] {
        let sealed = JoinRequest::seal(&key, before, Eui(1), 9, 5000, &applicant(1)).unwrap().sealed.to_vec();
        bench.report(
            0,
            Body::Join(msg::Join { eui: 1, token: 9, slot: 5000, sealed, channel: 26, rssi_dbm: -70 }),
        );
        assert_eq!(bench.controller.status().counters.joins_refused, refused);
    }
}
