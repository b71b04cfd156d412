//! The ways in which a serial port and its coordinator fail.

use std::fs::File;

use rustix::{
    fs::{Mode, OFlags},
    process::Signal,
    termios::{self, Action, ControlModes},
};

use crate::rig::{Air, Daemon, Site, eventually, number};

fn open_port(site: &Site) -> File {
    let open = || {
        rustix::fs::open(site.path("radio"), OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())
    };
    // The emulator lifts the daemon's exclusive mode in a moment.
    eventually(|| open().map_err(|error| error.to_string())).into()
}

/// Waits for a fault to show, and then for several retries, which must not repeat it.
#[track_caller]
fn assert_told_once(daemon: &Daemon, fault: &str, remedy: &str) {
    daemon.wait_until(|now| now["gateway"]["port_error"].as_str().is_some_and(|error| error.contains(fault)));
    std::thread::sleep(std::time::Duration::from_secs(1));
    let log = daemon.process.wait_for_log(fault);
    let lines: Vec<_> = log.lines().filter(|line| line.contains(fault)).collect();
    assert!(lines.len() == 1 && lines[0].contains(remedy), "{lines:?}");
}

#[test]
fn a_port_that_is_absent_wrong_locked_or_forbidden_is_named_once_and_waited_for() {
    let site = Site::unprivileged();
    let daemon = site.daemon();
    assert_told_once(&daemon, "radio does not exist", "fairlink ports");
    std::os::unix::fs::symlink("key", site.path("radio")).unwrap();
    assert_told_once(&daemon, "cannot be opened as a serial port", "check serial.port");

    daemon.process.signal(Signal::STOP);
    let _emulator = site.emulator("--speed 100");
    let other_program = open_port(&site);
    other_program.lock().unwrap();
    daemon.process.signal(Signal::CONT);
    assert_told_once(&daemon, "locked by another program", "fuser");
    site.chmod("radio", 0);
    other_program.unlock().unwrap();
    assert_told_once(&daemon, "may not be opened", "dialout");
    site.chmod("radio", 0o600);
    daemon.wait_for_more_readings();
}

#[test]
fn either_end_can_be_killed_and_started_again_by_any_user() {
    let site = Site::unprivileged();
    let emulator = site.emulator("--speed 2000");
    site.daemon().wait_until_formed(4);
    let daemon = site.daemon();
    daemon.wait_for_more_readings();
    // Paused, or it could follow the dead link to a terminal that another test has just been given.
    daemon.process.signal(Signal::STOP);
    drop(emulator);
    let mut emulator = site.emulator("--speed 2000");
    daemon.process.signal(Signal::CONT);
    daemon.process.wait_for_log("the coordinator has been reset");
    daemon.wait_until(|now| now["counters"]["joins"].as_u64() >= Some(8));
    daemon.wait_until_formed(4);
    daemon.wait_for_more_readings();
    let readings = site.readings();
    let names: std::collections::BTreeSet<_> =
        readings.iter().map(|it| (it["mote"].as_str(), number(&it["seq"]))).collect();
    assert_eq!(names.len(), readings.len());
    emulator.stop();
    assert!(!site.path("radio").is_symlink());
}

#[test]
fn a_dongle_that_returns_under_another_name_is_found_by_its_stable_one() {
    let site = Site::new();
    let (air, daemon) = (Air::diamond(&site, "[[unplug]]\nat = '30m'\nlasts = '10m'"), site.daemon());
    daemon.wait_until_formed(4);
    let name = site.path("radio").read_link().unwrap();
    air.release();
    daemon.process.wait_for_log("radio has gone away");
    air.wait_for_minute(41);
    assert_eq!(daemon.wait_for_more_readings()["counters"]["sessions"], 1);
    assert_ne!(site.path("radio").read_link().unwrap(), name);
    site.assert_nothing_lost(&air);
}

#[test]
fn after_the_coordinator_resets_the_network_runs_on_with_no_rejoin() {
    let site = Site::new();
    let (air, daemon) = (Air::diamond(&site, "[[reset]]\nat = '30m'"), site.daemon());
    daemon.wait_until_formed(4);
    air.release_until(30);
    daemon.wait_until(|now| now["counters"]["sessions_resumed"] == 1);
    air.release();
    daemon.wait_until_formed(4);
    assert_eq!(daemon.wait_for_more_readings()["counters"]["joins"], 4);
}

#[test]
fn after_a_power_cut_of_daemon_and_coordinator_the_network_runs_on_with_no_rejoin() {
    let site = Site::new();
    let (air, daemon) = (Air::diamond(&site, "[[reset]]\nat = '30m'"), site.daemon());
    let before = daemon.wait_until_formed(4);
    air.release_until(29);
    air.wait_for_minute(29);
    drop(daemon);
    air.wait_for_minute(30);
    let daemon = site.daemon();
    daemon.wait_until(|now| now["counters"]["sessions_resumed"] == 1);
    air.release();
    let after = daemon.wait_for_more_readings();
    assert_eq!(
        (&after["counters"]["sessions"], &after["counters"]["joins"]),
        (&1.into(), &before["counters"]["joins"])
    );
    site.assert_nothing_lost(&air);
}

#[test]
fn line_settings_are_applied_and_a_line_that_is_held_up_gets_a_hint_and_recovers() {
    let site = Site::new();
    let _emulator = site.emulator("");
    let port = open_port(&site);
    // As a device does that never raises CTS.
    termios::tcflow(&port, Action::OOff).unwrap();
    site.write("config.toml", "[serial]\nbaud = 57600\nflow_control = 'hardware'\ndtr = false");
    let daemon = site.daemon();
    let log = daemon.process.wait_for_log("the coordinator is silent; check serial.flow_control");
    assert!(log.contains("cannot set serial.dtr"), "a pseudo-terminal has no such line");
    let settings = || {
        termios::tcgetattr(&port)
            .map(|it| (it.output_speed(), it.control_modes.contains(ControlModes::CRTSCTS)))
    };
    assert_eq!(settings(), Ok((57_600, true)));

    daemon.reload(&site, "");
    daemon.process.wait_for_log("at 115200 baud");
    assert_eq!(settings(), Ok((115_200, false)));
    termios::tcflow(&port, Action::OOn).unwrap();
    daemon.wait_until(|now| now["radio_connected"] == true);
}

#[test]
fn closing_the_port_leaves_its_lines_alone() {
    let site = Site::new();
    let _emulator = site.emulator("");
    let port = open_port(&site);
    let mut settings = termios::tcgetattr(&port).unwrap();
    settings.control_modes.insert(ControlModes::HUPCL);
    termios::tcsetattr(&port, termios::OptionalActions::Now, &settings).unwrap();
    let mut daemon = site.daemon();
    daemon.process.wait_for_log("at 115200 baud");
    daemon.process.stop();
    assert!(!termios::tcgetattr(&port).unwrap().control_modes.contains(ControlModes::HUPCL));
}

#[test]
fn a_coordinator_that_stops_answering_is_noticed_and_picked_up_again() {
    let site = Site::new();
    site.write("late.toml", "[[silence]]\nat = '90s'\nlasts = '1s'");
    let (emulator, daemon) = (site.emulator("--speed 400 --scenario late.toml"), site.daemon());
    emulator.wait_for_log("at 0:01:30, the serial line falls silent");
    daemon.wait_until_formed(4);
    emulator.signal(Signal::STOP);
    daemon.wait_until(|now| now["radio_connected"] == false);
    assert!(daemon.get("/readyz").contains("no coordinator answers"));
    emulator.signal(Signal::CONT);
    assert_eq!(daemon.wait_for_more_readings()["counters"]["sessions"], 1);
}
