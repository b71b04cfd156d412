//! A long outage of the coordinator, which the motes bridge with their flash, and two more power cuts in it.

use anyhow::{Context, Result, ensure};

use super::{
    SLOWER, conditions,
    delivery::{self, Outage},
    endurance::{self, PATIENCE},
    limits,
};
use crate::{
    chip::board::Reset,
    site::{ROW, Site},
    time::{MINUTE, MS, SECOND, Time, seconds},
    workshop::Workshop,
};

/// At a period of 1 s that is more than a mote's queue holds, and more than a page.
const OUTAGE: Time = 10 * MINUTE;
const POWER_CUT: Time = 5 * SECOND;
/// The one mote of the second row.
const FAR: usize = ROW + 1;
/// It loses power in the middle of an erase.
const UNLUCKY: usize = 2;

pub(super) fn run(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut site = endurance::formed(workshop, FAR, conditions(1, SLOWER, seed))?;
    site.wait("readings to be on their way", PATIENCE, |site| delivery::is_flowing(site, &[]))?;
    let (began, mut outages) = (site.now(), Vec::new());
    let erases = |site: &Site, node: usize| site.world.chips[node].board().flash.wear.values().sum::<u32>();
    let erased_before = erases(&site, FAR);
    site.world.chips[0].power_off(began);

    site.run_for(OUTAGE / 3)?;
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
    let drained = site.wait("the backlog", 2 * PATIENCE, |site| {
        site.now() > end && delivery::is_complete(site, end, &outages)
    });
    let resent: usize = (1..=FAR).map(|node| resent(&site, node)).sum();
    println!(
        "{resent} readings have come from flash, {:.0} s after the coordinator was back",
        seconds(site.now() - back)
    );
    let verdicts = [
        delivery::report(&site, end, &outages),
        drained.map(drop),
        check_time(&site, outages[0]),
        limits::report_deadlines(&site, &["report"]),
        limits::report_memory(&site),
    ];
    verdicts.into_iter().collect()
}

/// The last reading before a cut comes from flash, and must still have its time.
fn check_time(site: &Site, Outage { node, at }: Outage) -> Result<()> {
    let readings = &site.gateway.readings[&site.names[node]];
    let (first_boot, _) = *readings.keys().next().context("no readings")?;
    let (_, last) = readings.range(..(first_boot + 1, 0)).next_back().context("no readings")?;
    let is_true = last.is_resent && last.taken.abs_diff(at) < 2 * site.period;
    ensure!(is_true, "the last reading before a cut after {:.1} s is {last:?}", seconds(at));
    Ok(())
}
