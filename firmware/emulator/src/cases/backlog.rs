//! A long outage of the coordinator, which the motes bridge with their flash, and two more power cuts in it.

use std::iter;

use anyhow::{Context, Result, ensure};

use super::{
    SLOWER, conditions,
    delivery::{self, Outage},
    endurance::{self, PATIENCE},
    limits,
};
use crate::{
    chip::board::Reset,
    gateway::Stored,
    site::{ROW, Site},
    time::{MINUTE, MS, SECOND, Time, seconds},
    workshop::Workshop,
};

/// At a period of 1 s that is more than a mote's queue holds, and more than a page.
const OUTAGE: Time = 7 * MINUTE;
const POWER_CUT: Time = 5 * SECOND;
/// A new session moves the moment of sampling by less than a period.
const TOLERANCE: Time = 1200 * MS;
/// The one mote of the second row.
const FAR: usize = ROW + 1;
/// It loses power in the middle of an erase. So it never learns how long network time stood still, and its readings
/// come with times that are late.
const UNLUCKY: usize = 2;

pub(super) fn run(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut site = endurance::formed(workshop, FAR, conditions(1, SLOWER, seed))?;
    site.wait("readings to be on their way", PATIENCE, |site| delivery::is_flowing(site, &[]))?;
    let (began, mut outages) = (site.now(), Vec::new());
    let erases = |site: &Site, node: usize| site.world.chips[node].board().flash.wear.values().sum::<u32>();
    let erased_before = erases(&site, FAR);
    site.world.chips[0].power_off(began);

    site.run_for(MINUTE)?;
    while !site.world.chips[UNLUCKY].board().flash.has_half_erased_page() {
        ensure!(site.now() < began + OUTAGE - POWER_CUT, "the mote has erased no page");
        site.run_for(10 * MS)?;
    }
    outages.push(endurance::switch_off(&mut site, UNLUCKY, POWER_CUT)?);
    site.run_for(began + OUTAGE - site.now())?;
    let (back, erased) = (site.now(), erases(&site, FAR) - erased_before);
    ensure!(erased > 0, "no page was erased in the outage");
    site.world.chips[0].start(back, Reset::PowerOn)?;

    let resent = |site: &Site, node: usize| {
        site.gateway.readings[&site.names[node]].values().filter(|it| it.is_resent).count()
    };
    site.wait("the far mote to send from its flash", PATIENCE, |site| resent(site, FAR) > 0)?;
    let relay = endurance::busiest_relay(&site)?;
    outages.push(endurance::switch_off(&mut site, relay, POWER_CUT)?);

    let end = site.now() + MINUTE;
    let drained = site.wait("the backlog", PATIENCE, |site| (1..=FAR).all(|node| is_whole(site, node, end)));
    let (resent, took) =
        ((1..=FAR).map(|node| resent(&site, node)).sum::<usize>(), seconds(site.now() - back));
    println!("{resent} readings have come from flash, by {took:.0} s after the coordinator was back");
    let verdicts = [
        drained.map(drop),
        outages.into_iter().try_for_each(|outage| check_tail(&site, outage)),
        (1..=FAR).filter(|node| *node != UNLUCKY).try_for_each(|node| check_times(&site, node, began)),
        delivery::check_values(&site),
        limits::report_deadlines(&site, &["report"]),
        limits::report_memory(&site),
    ];
    verdicts.into_iter().collect()
}

/// Whether a mote's readings reach beyond `end`, and each boot's are counted from 0 without a hole.
fn is_whole(site: &Site, node: usize, end: Time) -> bool {
    let positions = site.gateway.readings[&site.names[node]].keys();
    let mut pairs = iter::once(&(0, 0)).chain(positions.clone()).zip(positions);
    site.has_reading_since(node, end)
        && pairs.all(|(&(boot, count), &next)| next == (boot, count + 1) || next.1 == 0)
}

/// The readings of the boot that a mote was in at `time`, each with the time at which it was due.
fn boot_at(site: &Site, node: usize, time: Time) -> impl Iterator<Item = (Time, &Stored)> {
    let readings = &site.gateway.readings[&site.names[node]];
    let first = readings.iter().rfind(|((_, count), reading)| *count == 0 && reading.taken < time);
    first.into_iter().flat_map(move |(&(boot, _), first)| {
        let with_due = move |(&(_, count), reading)| (first.taken + Time::from(count) * site.period, reading);
        readings.range((boot, 0)..(boot + 1, 0)).map(with_due)
    })
}

/// Nothing later shows that readings just before a cut are missing.
fn check_tail(site: &Site, Outage { node, at }: Outage) -> Result<()> {
    let (due, _) = boot_at(site, node, at).last().context("no readings")?;
    let (last, cut) = (seconds(due), seconds(at));
    ensure!(
        due + TOLERANCE > at,
        "node {node} loses power after {cut:.1} s, but its readings end at {last:.1}"
    );
    Ok(())
}

/// Network time has stood still in the outage, so a reading that waited in RAM may be older than slot 0, and have no time.
fn check_times(site: &Site, node: usize, outage: Time) -> Result<()> {
    let mut dated = boot_at(site, node, outage).filter(|(_, reading)| reading.is_resent || reading.slot > 0);
    let wrong = dated.find(|(due, reading)| due.abs_diff(reading.taken) > TOLERANCE);
    ensure!(wrong.is_none(), "node {node} has a reading with the wrong time: {wrong:?}");
    Ok(())
}
