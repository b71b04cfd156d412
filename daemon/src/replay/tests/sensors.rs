//! Motes with fields: their values, their own periods, and their events.

use std::time::Duration;

use control::{Action, FieldValue};

use super::*;

impl Rig {
    /// The cells in which a mote sends.
    fn cells_of(&mut self, id: &str) -> usize {
        let view = self.controller().plan();
        view.plan.cells.iter().filter(|cell| view.ids[cell.from] == id).count()
    }

    /// The samples that a mote takes in the next ten minutes, and the longest latency of any mote meanwhile.
    fn watch(&mut self, id: &str) -> (u64, Slot) {
        let before = self.truth(id).samples;
        self.judge.slowest = 0;
        self.run_for(10 * MINUTE);
        (self.truth(id).samples - before, self.judge.slowest)
    }
}

#[test]
fn every_mote_shows_its_fields_and_every_reading_has_the_values_that_were_sampled() {
    let mut rig = formed_of(Profile::Mixed, &diamond(), "");
    rig.restart();
    assert_eq!(rig.mote("3").fields.len(), 4, "the description must outlast the daemon");
    rig.run_for(MINUTE);
    let names = |id| rig.mote(id).values.into_keys().collect::<Vec<_>>();
    assert_eq!(names("1"), ["battery_voltage", "door"]);
    assert_eq!(names("2"), ["level", "power", "switch"]);
    assert_eq!(names("3"), ["battery_voltage", "humidity", "led", "temperature"]);
    assert_eq!(rig.mote("2").values["switch"], FieldValue::Bool(false));
    assert_eq!(rig.mote("2").values["level"], FieldValue::Number(100.0));
    assert_eq!(rig.samples_missing(), 0);
    assert!(rig.judge.ledger.time_error < SECOND, "{}", rig.judge.ledger.time_error);
}

#[test]
fn a_mote_with_a_short_period_gets_room_all_along_its_route_and_keeps_it_through_a_reboot() {
    let mut rig = formed_of(Profile::Climate, &diamond(), "[[reboot]]\nat = '40m'\nmote = 4");
    let before = [rig.cells_of("4"), rig.cells_of("3")];
    let period = Some(Duration::from_millis(500));
    rig.reconfigure(|settings| settings.motes.entry("4".into()).or_default().period = period);
    for from in [25, 50] {
        rig.run_until(from * MINUTE);
        // Sixty readings a round, of which a frame holds under ten.
        let cells = [rig.cells_of("4"), rig.cells_of("3")];
        assert!(before.iter().all(|it| *it < 6) && cells.iter().all(|it| *it > 6), "{before:?}, {cells:?}");
        let (samples, slowest) = rig.watch("4");
        assert_eq!((samples, rig.mote("4").period_s), (1200, 0.5));
        assert!(slowest < MINUTE, "{slowest}");
    }
    assert_eq!((rig.watch("3").0, rig.samples_missing()), (20, 0));
}

#[test]
fn a_long_period_that_is_set_at_run_time_outlasts_the_daemon_and_makes_no_mote_late_or_lost() {
    let mut rig = formed_of(Profile::Plain, &diamond(), "");
    rig.command("3", Action::Period(Some(Duration::from_mins(10))));
    rig.run_for(2 * MINUTE);
    rig.restart();
    for _ in 0..6 {
        assert_eq!((rig.watch("3").0, rig.status().motes_late), (1, 0));
    }
    assert_eq!((rig.mote("3").period_s, rig.status().counters.motes_lost), (600.0, 0));
    rig.command("3", Action::Period(None));
    rig.run_for(2 * MINUTE);
    assert_eq!((rig.watch("3").0, rig.samples_missing()), (20, 0));
}

#[test]
fn longer_records_get_more_cells() {
    let [plain, climate] = [Profile::Plain, Profile::Climate].map(|profile| {
        let mut rig = formed_of(profile, &deep(8), "");
        rig.run_for(10 * MINUTE);
        assert!(rig.watch("24").1 < MINUTE);
        rig.controller().plan().plan.cells.len()
    });
    assert!(climate > plain, "{climate} cells against {plain}");
}

#[test]
fn events_arrive_within_three_seconds_a_hop_however_long_the_period() {
    let mut settings = Settings::default();
    settings.network.period = Duration::from_mins(5);
    let mut rig = Rig::new(network_of(Profile::Door, &deep(4), &settings, "", 1), settings, 1);
    rig.run_for(30 * MINUTE);
    rig.judge.events = Default::default();
    rig.run_for(60 * MINUTE);
    assert_eq!(rig.samples_missing(), 0);
    let events = rig.judge.events.figures();
    assert!(events.made > 200 && events.delivered == events.made);
    assert!(events.within_3_s_a_hop >= 0.99, "{}", events.within_3_s_a_hop);
}
