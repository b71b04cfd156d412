//! Cases with one to three boards.

use anyhow::{Context, Result, ensure};
use control::{HealthView, Value};
use proto::ResetCause;

use super::{conditions, delivery, limits};
use crate::{
    chip::{
        Mishap,
        board::{Product, Reset},
        ledger::Load,
    },
    models::usb::host::Host,
    site::{AIR_CELSIUS, Site},
    time::{MINUTE, MS, SECOND, seconds},
    workshop::{Desk, Workshop},
};

/// A network of these images, once it has formed.
fn formed(workshop: &mut Workshop, images: &[&str], seed: u64) -> Result<Site> {
    let specimens = images.iter().enumerate().map(|(node, image)| workshop.provisioned(image, node));
    let mut site = Site::new(specimens.collect::<Result<_>>()?, conditions(5, 1.0, seed))?;
    site.wait("the network to form", 5 * MINUTE, Site::is_formed)?;
    Ok(site)
}

/// What the gateway has last heard of a node's health.
fn health(site: &Site, node: usize) -> Option<HealthView> {
    let status = site.status();
    match node {
        0 => status.coordinator_health,
        _ => status.motes.into_iter().find(|mote| mote.id == site.names[node])?.health,
    }
}

pub(super) fn blank(workshop: &mut Workshop, _seed: u64) -> Result<()> {
    for product in Product::ALL {
        let mut desk = Desk::new(&workshop.blank(product.name(), 0)?)?;
        desk.expect_product("fairlink blank")?;
        let plug = |desk: &mut Desk, host| {
            desk.world.chips[0].board().host = host;
            desk.world.chips[0].notify(desk.world.now)
        };
        let drawing = |desk: &Desk| desk.world.chips[0].board().ledger.time(desk.world.now, |_: Load| true);
        plug(&mut desk, None)?;
        let before = drawing(&desk);
        desk.world.run_until(desk.world.now + MINUTE)?;
        let on = drawing(&desk) - before;
        println!(
            "{}: on a battery, its parts are on for {:.1} ms of a minute",
            product.name(),
            seconds(on) * 1e3
        );
        ensure!(on < 30 * MS, "that is no sleep");
        plug(&mut desk, Some(Host::default()))?;
        desk.expect_product("fairlink blank")?;
    }
    Ok(())
}

pub(super) fn join(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut images = Product::ALL.map(Product::name);
    for _ in Product::ALL {
        let mut site = formed(workshop, &images, seed)?;
        println!("{images:?}: both motes deliver in their cells after {:.0} s", seconds(site.now()));
        site.wait("each node's health", 10 * MINUTE, |site| (0..3).all(|node| health(site, node).is_some()))?;
        (0..images.len()).try_for_each(|node| check_health(&site, node))?;
        delivery::check_values(&site)?;
        limits::check_deadlines(&site)?;
        images.rotate_left(1);
    }
    Ok(())
}

/// What a node says of itself must be what the emulator knows.
fn check_health(site: &Site, node: usize) -> Result<()> {
    let (said, chip) = (health(site, node).context("no health")?, &site.world.chips[node]);
    let ([stack, heap], traits) = (limits::memory(chip)?, chip.board().traits);
    let is_near = |volts: f64| (volts - traits.volts).abs() <= delivery::SUPPLY_TOLERANCE_V;
    let is_true = said.reset_cause == ResetCause::Power.name()
        && said.temperature_c == Some(traits.celsius)
        && (chip.board().is_fed_at_vddh() || said.supply_v.is_some_and(is_near))
        && (said.stack_room_bytes, said.heap_room_bytes) == (stack.room, heap.room)
        && (1..=stack.peak).contains(&said.stack_bytes)
        && !said.crystal_failed;
    ensure!(
        is_true,
        "node {node} reports {said:?}, but has {traits:?}, a stack of {stack} and a heap of {heap}"
    );
    Ok(())
}

pub(super) fn roles(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut specimens = vec![workshop.provisioned("dongle", 0)?];
    for (node, flag) in [(1, "--mains"), (2, "--leaf")] {
        let blank = workshop.blank("dk", node)?;
        specimens.push(workshop.provision(blank, "mote", &[flag])?);
    }
    let mut site = Site::new(specimens, conditions(5, 1.0, seed))?;
    site.wait("the network to form", 5 * MINUTE, Site::is_formed)?;
    let mut roles = Vec::from_iter(site.status().motes.into_iter().map(|it| (it.id, it.mains, it.leaf)));
    roles.sort();
    let expected = [("node-1".into(), true, false), ("node-2".into(), false, true)];
    ensure!(roles == expected, "the gateway shows these as on mains and as leaves: {roles:?}");
    limits::check_deadlines(&site)
}

pub(super) fn sensor(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut site = formed(workshop, &["dongle", "xiao-sht4x"], seed)?;
    // Without the sensor it must go on, and take it up again when it is back.
    let sensor = site.world.chips[1].board().sensor.take();
    site.run_for(MINUTE)?;
    site.world.chips[1].board().sensor = sensor;
    let back = site.now();
    site.wait("a reading from the sensor", MINUTE, |site| site.has_reading_since(1, back))?;
    let readings = &site.gateway.readings[&site.names[1]];
    for reading in readings.values() {
        let is_near = |value| (f64::from(value) - 100.0 * AIR_CELSIUS).abs() <= 1.0;
        let is_right = matches!(reading.value, Value::Single { value } if is_near(value));
        ensure!(is_right, "at {AIR_CELSIUS} °C it reads {reading:?}");
    }
    println!("{} readings of {AIR_CELSIUS} °C, before and after a minute without the sensor", readings.len());
    limits::check_deadlines(&site)
}

pub(super) fn mishaps(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut site = formed(workshop, &["dongle", "dk"], seed)?;
    for (node, role) in [(1, "mote"), (0, "coordinator")] {
        for (mishap, reset, cause) in [
            (Mishap::Spin, Reset::Watchdog, ResetCause::Watchdog),
            (Mishap::Panic, Reset::Requested, ResetCause::Panic),
            (Mishap::Coma, Reset::Watchdog, ResetCause::Watchdog),
            (Mishap::HardFault, Reset::Requested, ResetCause::Fault),
        ] {
            let (began, resets) = (site.now(), site.world.chips[node].resets.len());
            site.world.chips[node].suffer(mishap, began)?;
            let is_reset = |site: &Site| site.world.chips[node].resets.len() > resets;
            site.wait(&format!("a reset after {mishap:?}"), 10 * SECOND, is_reset)?;
            let reset_at = site.now();
            site.wait(&format!("a reading after {mishap:?}"), 5 * MINUTE, |site| {
                site.has_reading_since(1, reset_at)
            })?;
            println!("{role}, {mishap:?}: readings arrive again after {:.0} s", seconds(site.now() - began));
            let is_told =
                |site: &Site| health(site, node).is_some_and(|health| health.reset_cause == cause.name());
            site.wait(&format!("the report of {cause:?}"), 10 * MINUTE, is_told)?;
            let since = &site.world.chips[node].resets[resets..];
            ensure!(
                matches!(since, [(_, only)] if *only == reset),
                "{mishap:?} leads to the resets {since:?}"
            );
        }
    }
    Ok(())
}

pub(super) fn dead_crystal(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut site = formed(workshop, &["dongle", "dk"], seed)?;
    let began = site.now();
    site.world.chips[1].board().traits.is_slow_crystal_dead = true;
    site.world.chips[1].start(began, Reset::PowerOn)?;
    let is_told = |site: &Site| health(site, 1).is_some_and(|health| health.crystal_failed);
    let took =
        site.wait("its report", 5 * MINUTE, |site| is_told(site) && site.has_reading_since(1, began))?;
    println!("it delivers again, and has said so, after {:.0} s", seconds(took));
    limits::check_deadlines(&site)
}

/// Shows that the other cases could fail.
pub(super) fn too_slow(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let specimens = vec![workshop.provisioned("dongle", 0)?, workshop.provisioned("dk", 1)?];
    let mut site = Site::new(specimens, conditions(5, 0.25, seed))?;
    let is_counted = |site: &Site| site.world.chips.iter().any(|chip| chip.missed_deadlines() > 0);
    site.wait("a missed deadline", 2 * MINUTE, is_counted)?;
    let verdict = limits::check_deadlines(&site).err().context("the check finds no fault")?;
    println!("as it should: {verdict}");
    Ok(())
}
