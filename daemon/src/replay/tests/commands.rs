//! Commands, from the call to the mote and back.

use control::{Action, CommandState, CommandView, FieldValue, Values};

use super::*;

fn set(values: &[(&str, FieldValue)]) -> Action {
    Action::Set(values.iter().map(|(name, value)| ((*name).to_owned(), *value)).collect::<Values>())
}

impl Rig {
    fn state_of(&self, command: &CommandView) -> CommandState {
        self.status().commands.into_iter().find(|it| it.id == command.id).unwrap().state
    }

    /// Sends a command, which must be confirmed within a minute.
    fn confirm(&mut self, id: &str, action: Action) {
        let command = self.command(id, action);
        self.run_for(MINUTE);
        assert_eq!(self.state_of(&command), CommandState::Confirmed);
    }

    fn mishandled(&self) -> u64 {
        self.caller.figures(&self.network).mishandled
    }
}

#[test]
fn each_command_is_carried_out_once_and_confirmed() {
    let mut rig = formed_of(Profile::Mixed, &diamond(), "");
    rig.confirm("2", set(&[("switch", FieldValue::Bool(true)), ("level", FieldValue::Number(25.0))]));
    assert_eq!(rig.mote("2").values["power"], FieldValue::Number(15.0));
    rig.confirm("4", set(&[("led", FieldValue::Bool(true))]));
    assert_eq!(rig.mote("4").values["led"], FieldValue::Bool(true));
    rig.confirm("4", Action::Read);
    rig.confirm("4", Action::Identify);
    assert_eq!((rig.truth("4").extra_samples, rig.truth("4").power_ups), (2, 1));
    rig.confirm("4", Action::Restart);
    rig.run_for(10 * MINUTE);
    assert_eq!((rig.truth("4").power_ups, rig.mote("4").values["led"]), (2, FieldValue::Bool(false)));
    rig.confirm("4", Action::Identify);
    assert_eq!((rig.mishandled(), rig.samples_missing()), (0, 0));
}

#[test]
fn a_value_that_the_mote_does_not_have_is_turned_down_at_once() {
    let mut rig = formed_of(Profile::Mixed, &diamond(), "");
    let (yes, number) = (FieldValue::Bool(true), FieldValue::Number);
    for value in [("led", yes), ("power", number(1.0)), ("level", number(101.0)), ("level", yes)] {
        assert!(rig.try_command("2", set(&[value])).is_err(), "{value:?}");
    }
}

#[test]
fn a_command_is_carried_out_once_whenever_the_daemon_is_killed() {
    let mut rig = formed_of(Profile::Climate, &diamond(), "");
    // From just after it is on the disk until well after its answer.
    for (done, slots) in (1..).zip((SECOND..12 * SECOND).step_by(70)) {
        let command = rig.command("4", Action::Read);
        rig.run_for(slots);
        rig.daemon = None;
        rig.run_for(20 * SECOND);
        rig.restart();
        rig.run_for(2 * MINUTE);
        let outcome = (rig.state_of(&command), rig.truth("4").extra_samples);
        assert_eq!(outcome, (CommandState::Confirmed, done), "killed after {slots} slots");
    }
}

#[test]
fn a_command_waits_for_a_mote_that_is_away_but_not_beyond_its_lifetime() {
    for (away, state, done) in [(2, CommandState::Confirmed, 1), (12, CommandState::Expired, 0)] {
        let scenario = format!("[[fade]]\nat = '15m'\nmote = 4\npeer = 3\ndb = 60\nlasts = '{away}m'");
        let mut rig = formed_of(Profile::Climate, &diamond(), &scenario);
        rig.run_for(SECOND);
        let command = rig.command("4", Action::Read);
        rig.run_for(30 * MINUTE);
        assert_eq!((rig.state_of(&command), rig.truth("4").extra_samples), (state, done));
        assert_eq!(rig.samples_missing(), 0);
    }
}

#[test]
fn a_forgotten_mote_is_gone_at_once_and_for_good_and_its_commands_end() {
    let mut rig = formed_of(Profile::Climate, &diamond(), "[[die]]\nat = '15m'\nmote = 4");
    rig.run_for(SECOND);
    let command = rig.command("4", Action::Identify);
    assert!(rig.controller().forget("4").is_ok());
    assert_eq!(rig.status().motes.len(), 3);
    rig.run_for(3 * MINUTE);
    rig.restart();
    rig.run_for(MINUTE);
    assert_eq!((rig.status().motes.len(), rig.controller().plan().plan.cells.is_empty()), (3, false));
    assert_eq!(rig.state_of(&command), CommandState::Expired);
    assert!(rig.try_command("4", Action::Identify).is_err());
}

#[test]
fn a_living_mote_that_is_forgotten_joins_again_and_loses_nothing() {
    let mut rig = formed_of(Profile::Climate, &diamond(), "");
    assert!(rig.controller().forget("3").is_ok());
    assert_eq!(rig.status().motes.len(), 3);
    rig.run_for(40 * MINUTE);
    assert!(rig.mote("3").hops.is_some() && rig.mote("4").hops.is_some());
    assert_eq!(rig.samples_missing(), 0);
}
