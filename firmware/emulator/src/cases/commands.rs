//! Values, an event and each command, between the images and the real daemon.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::{conditions, limits};
use crate::{
    chip::{board::Reset, ledger::Load},
    daemon::Daemon,
    models::sht4x::HUMIDITY_PERCENT,
    site::{AIR_CELSIUS, Site},
    time::{MS, SECOND, Time},
    workshop::Workshop,
};

const PERIOD_S: u64 = 5;
const PERIOD_SLOTS: u64 = 100 * PERIOD_S;
const BARE: &str = "node-1";
const CLIMATE: &str = "node-2";

pub(super) fn run(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let images = ["dongle", "dk", "xiao-sht4x"].into_iter().enumerate();
    let specimens = images.map(|(node, image)| workshop.provisioned(image, node)).collect::<Result<_>>()?;
    let Site { world, period, .. } = Site::new(specimens, conditions(PERIOD_S, 1.0, seed))?;
    let mut daemon = Daemon::start(workshop, world, period)?;
    for step in [values, button, read, led, identify, absent_sensor, restart] {
        step(&mut daemon)?;
    }
    limits::check_chips(&daemon.world.chips)
}

fn await_reading(
    daemon: &mut Daemon,
    mote: &str,
    what: &str,
    is_it: impl Fn(&Value) -> bool,
) -> Result<Value> {
    daemon.wait(what, |daemon| Ok(daemon.readings(mote)?.into_iter().find(&is_it)))
}

fn confirm(daemon: &mut Daemon, mote: &str, verb: &str, body: &str) -> Result<()> {
    let state = daemon.command(mote, verb, body)?;
    ensure!(state == "confirmed", "`{verb}` ends as {state}");
    Ok(())
}

fn values(daemon: &mut Daemon) -> Result<()> {
    let [bare, climate] = [1, 2].map(|node| daemon.world.chips[node].board().traits);
    let air =
        [("temperature", AIR_CELSIUS), ("humidity", HUMIDITY_PERCENT), ("battery_voltage", climate.volts)];
    for (mote, truths) in
        [(BARE, &[("temperature", bare.celsius), ("battery_voltage", bare.volts)][..]), (CLIMATE, &air)]
    {
        let reading = await_reading(daemon, mote, "values", |reading| reading["values"]["led"] == false)?;
        let is_near = |&(name, truth): &(&str, f64)| {
            reading["values"][name].as_f64().is_some_and(|it| (it - truth).abs() < 0.015)
        };
        ensure!(truths.iter().all(is_near), "{mote} should read {truths:?}, but gives {reading}");
        println!("{mote} reads {}", reading["values"]);
    }
    Ok(())
}

fn button(daemon: &mut Daemon) -> Result<()> {
    for is_pressed in [true, false] {
        daemon.world.press(1, is_pressed)?;
        let is_it = |reading: &Value| reading["event"] == true && reading["values"]["button"] == is_pressed;
        await_reading(daemon, BARE, "the button's event", is_it)?;
    }
    Ok(())
}

fn read(daemon: &mut Daemon) -> Result<()> {
    confirm(daemon, CLIMATE, "read", "")?;
    daemon.wait("a reading out of turn", |daemon| {
        let mut slots: Vec<_> =
            daemon.readings(CLIMATE)?.iter().filter_map(|it| it["slot"].as_u64()).collect();
        slots.sort_unstable();
        Ok(slots.windows(2).any(|pair| pair[1] - pair[0] < PERIOD_SLOTS).then_some(()))
    })
}

/// How often the bare mote's LED is switched in the next two seconds, and whether it is lit after them.
fn watch_led(daemon: &mut Daemon) -> Result<(usize, bool)> {
    const LOOK: Time = 20 * MS;
    let is_lit = |daemon: &Daemon| daemon.world.chips[1].board().ledger.is_on(Load::Led(0));
    let (mut switches, mut was_lit) = (0, is_lit(daemon));
    for _ in 0..2 * SECOND / LOOK {
        daemon.run_for(LOOK)?;
        switches += usize::from(std::mem::replace(&mut was_lit, is_lit(daemon)) != was_lit);
    }
    Ok((switches, was_lit))
}

fn led(daemon: &mut Daemon) -> Result<()> {
    for is_lit in [true, false, true] {
        confirm(daemon, BARE, "set", &json!({ "led": is_lit }).to_string())?;
        let seen = watch_led(daemon)?;
        ensure!(seen == (0, is_lit), "once the LED is set to {is_lit}, its switches and state are {seen:?}");
        daemon.wait("the LED's state", |daemon| {
            Ok((daemon.request("GET", &format!("/api/motes/{BARE}"), "")?["values"]["led"] == is_lit)
                .then_some(()))
        })?;
    }
    Ok(())
}

fn identify(daemon: &mut Daemon) -> Result<()> {
    // The LED is watched from the start, since a busy daemon may tell of the end after the blinking.
    daemon.request("POST", &format!("/api/motes/{BARE}/identify"), "")?;
    let is_dark = |daemon: &Daemon| !daemon.world.chips[1].board().ledger.is_on(Load::Led(0));
    daemon.wait("the LED to blink", |daemon| Ok(is_dark(daemon).then_some(())))?;
    let (switches, _) = watch_led(daemon)?;
    daemon.run_for(15 * SECOND)?;
    let after = watch_led(daemon)?;
    ensure!(
        switches >= 15 && after == (0, true),
        "the LED switches {switches} times in 2 s, and then {after:?}"
    );
    Ok(())
}

fn absent_sensor(daemon: &mut Daemon) -> Result<()> {
    let sensor = daemon.world.chips[2].board().sensor.take();
    let state = daemon.command(CLIMATE, "read", "")?;
    daemon.world.chips[2].board().sensor = sensor;
    ensure!(state == "refused", "`read` without the sensor ends as {state}");
    Ok(())
}

fn restart(daemon: &mut Daemon) -> Result<()> {
    let (resets, old) = (daemon.world.chips[1].resets.len(), daemon.readings(BARE)?[0]["boot"].clone());
    confirm(daemon, BARE, "restart", "")?;
    let reading =
        await_reading(daemon, BARE, "a reading of the next boot", |reading| reading["boot"] != old)?;
    let since = &daemon.world.chips[1].resets[resets..];
    ensure!(matches!(since, [(_, Reset::Requested)]), "`restart` leads to the resets {since:?}");
    ensure!(reading["values"]["led"] == false, "after a restart it reads {reading}");
    println!("an event, and set, read, identify and restart, have worked");
    Ok(())
}
