//! The charge of the executed firmware, against what `fairlink replay` says of a whole chip in the same network.

use std::fs;

use anyhow::{Context, Result, ensure};
use mote::Radio;
use serde_json::Value;

use super::{conditions, endurance::formed};
use crate::{
    chip::ledger::{Ledger, Load},
    site::{ROW, Site, links},
    time::{MINUTE, Time, seconds},
    workshop::{Workshop, fairlink},
};

/// One of them needs a relay. With more, the two plans could differ in their number of relays, which costs most.
const MOTES: usize = ROW + 1;
/// Each period in seconds, and how long it runs from power-up. The second half counts, and at the longer
/// periods the motes doze by then.
const LOADS: [(u64, Time); 3] = [(1, 4 * MINUTE), (30, 30 * MINUTE), (300, 30 * MINUTE)];
const TOLERANCE: f64 = 0.15;

// These repeat the specification, so that a slip in the model's own table shows.
const SLEEP_UA: f64 = 3.2;
const CPU_UA: f64 = 3300.0;
const TIMER_UA: f64 = 418.0;
const CRYSTAL_UA: f64 = 646.0 - TIMER_UA;
const CRYSTAL_START_UC: f64 = 0.3;

/// As `replay --json` names them. Sleep is the same on both sides, and would only flatter the agreement.
const PARTS: [&str; 3] = ["radio", "clocks", "cpu"];

/// Microcoulombs or microamperes for each of [`PARTS`].
type Parts = [f64; PARTS.len()];

fn charge_uc(ledger: &Ledger, now: Time) -> Parts {
    let on_s = |wanted: Load| seconds(ledger.time(now, |load| load == wanted));
    let sending = Radio::NRF52840.levels.iter();
    let sending_uc: f64 =
        sending.map(|it| on_s(Load::Transmitter(it.dbm() as i8)) * f64::from(it.send_ua)).sum();
    // The radio's currents include the crystal, and the clock that is all that a timer draws.
    let radio_s = seconds(ledger.time(now, |load| matches!(load, Load::Receiver | Load::Transmitter(_))));
    let timer_s = seconds(ledger.time(now, |load| matches!(load, Load::Timer(_))));
    [
        sending_uc + on_s(Load::Receiver) * f64::from(Radio::NRF52840.listen_ua),
        (on_s(Load::Crystal) - radio_s) * CRYSTAL_UA
            + (timer_s - radio_s) * TIMER_UA
            + ledger.crystal_starts as f64 * CRYSTAL_START_UC,
        on_s(Load::Cpu) * CPU_UA,
    ]
}

fn mean_charge_uc(site: &Site) -> Parts {
    let motes =
        Vec::from_iter(site.world.chips[1..].iter().map(|chip| charge_uc(&chip.board().ledger, site.now())));
    std::array::from_fn(|part| motes.iter().map(|mote| mote[part]).sum::<f64>() / motes.len() as f64)
}

fn executed_ua(site: &mut Site, length: Time) -> Result<Parts> {
    let half = (length / 2).checked_sub(site.now()).context("the network took half of the run to form")?;
    site.run_for(half)?;
    let before = mean_charge_uc(site);
    site.run_for(length / 2)?;
    let after = mean_charge_uc(site);
    Ok(std::array::from_fn(|part| (after[part] - before[part]) / seconds(length / 2)))
}

fn replayed_ua(site: &Site, length: Time, seed: u64) -> Result<Parts> {
    let network = tempfile::NamedTempFile::new()?;
    let rows = links(&site.names).map(|(from, to, gain_db)| format!("{from},{to},{gain_db}\n"));
    fs::write(&network, format!("src,dst,gain_db\n{}", String::from_iter(rows)))?;
    let (sink, period_s, hours) = (&site.names[0], seconds(site.period), seconds(length) / 3600.0);
    let flags = format!("--sink {sink} --period {period_s}s --hours {hours} --seed {seed}");
    let mut command = fairlink()?;
    command.args(["replay", "--json", "--radio", "nrf52840", "--profile", "climate"]).args(flags.split(' '));
    let output = command.arg(network.path()).output().context("cannot run FAIRLINK")?;
    ensure!(output.status.success(), "replay fails: {}", String::from_utf8_lossy(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout)?;
    let parts = PARTS.map(|part| report["steady_chip_current_by_part_ua"][part].as_f64().unwrap_or(f64::NAN));
    let sleep_ua = report["steady_chip_current_ua"].as_f64().unwrap_or(f64::NAN) - parts.iter().sum::<f64>();
    ensure!((sleep_ua - SLEEP_UA).abs() < 0.01, "replay's whole chip leaves {sleep_ua} µA for sleep");
    Ok(parts)
}

pub(super) fn run(workshop: &mut Workshop, seed: u64) -> Result<()> {
    println!("{:<20}{:>10}{:>10}{:>10}{:>12}", "mean mote, µA", "radio", "clocks", "CPU", "with sleep");
    let mut astray = Vec::new();
    for (period_s, length) in LOADS {
        let mut site = formed(workshop, MOTES, conditions(period_s, 1.0, seed))?;
        let (executed, replayed) = (executed_ua(&mut site, length)?, replayed_ua(&site, length, seed)?);
        let sum = |parts: Parts| parts.iter().sum::<f64>();
        for (name, parts) in [("executed", executed), ("replayed", replayed)] {
            let (title, each) =
                (format!("{period_s} s, {name}"), parts.map(|ua| format!("{ua:>10.2}")).concat());
            println!("  {title:<18}{each}{:>12.2}", sum(parts) + SLEEP_UA);
        }
        let error = sum(replayed) / sum(executed) - 1.0;
        println!("  without sleep, replay is {:+.1}% off", 100.0 * error);
        astray.extend((error.abs() > TOLERANCE).then_some(period_s));
    }
    ensure!(astray.is_empty(), "replay is over {}% off at periods of {astray:?} s", 100.0 * TOLERANCE);
    Ok(())
}
