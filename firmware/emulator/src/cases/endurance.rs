//! A coordinator and 15 motes, three hops deep, through a change of plan, a relay's power cut and a reset.

use anyhow::{Context, Result, ensure};
use control::Power;

use super::{
    delivery::{self, Outage},
    limits,
    usage::Usage,
};
use crate::{
    chip::board::{Product, Reset},
    site::{Conditions, ROW, Site},
    time::{MINUTE, SECOND, Time, seconds},
    workshop::Workshop,
};

const HOPS: usize = 3;
pub(super) const PATIENCE: Time = 10 * MINUTE;
const POWER_CUT: Time = 30 * SECOND;

/// A coordinator and so many motes, of all boards in turn, once their network has formed.
pub(super) fn formed(workshop: &mut Workshop, motes: usize, conditions: Conditions) -> Result<Site> {
    let image = |node: usize| Product::ALL[node % Product::ALL.len()].name();
    let specimens = (0..=motes).map(|node| workshop.provisioned(image(node), node));
    let mut site = Site::new(specimens.collect::<Result<_>>()?, conditions)?;
    site.wait("the network to form", 20 * MINUTE, Site::is_formed)?;
    Ok(site)
}

/// `length` counts from when the network has formed. The three events are spread over it.
pub(super) fn run(workshop: &mut Workshop, conditions: Conditions, length: Time) -> Result<()> {
    let mut site = formed(workshop, HOPS * ROW, conditions)?;
    let (began, usage, status) = (site.now(), Usage::of(&site), site.status());
    let hops = status.motes.iter().filter_map(|mote| mote.hops).max().unwrap_or(0);
    println!("formed after {:.0} s, {hops} hops deep", seconds(began));
    ensure!(hops >= HOPS, "that is not deep enough");
    let run_to = |site: &mut Site, eighths: u64| {
        site.run_for((began + length * eighths / 8).saturating_sub(site.now()))
    };

    let mut outages = Vec::new();
    change_plan(&mut site)?;
    run_to(&mut site, 3)?;
    interrupt(&mut site, busiest_relay, POWER_CUT, &mut outages)?;
    run_to(&mut site, 6)?;
    interrupt(&mut site, |_| Ok(0), 0, &mut outages)?;
    run_to(&mut site, 8)?;
    // In case the network has kept an event waiting.
    site.run_for((outages[1].at + MINUTE).saturating_sub(site.now()))?;

    let (end, usage) = (site.now(), Usage::of(&site).since(&usage));
    let drained = site.wait("the last readings", PATIENCE, |site| delivery::is_complete(site, end, &outages));
    let restarts: usize = site.world.chips.iter().map(|chip| chip.resets.len() - 1).sum();
    let verdicts = [
        delivery::report(&site, end, &outages),
        drained.map(drop),
        limits::report_deadlines(&site, &["report"]),
        limits::report_memory(&site),
        usage.report(site.period),
    ];
    ensure!(restarts == 2, "boards have restarted {restarts} times, not twice");
    verdicts.into_iter().collect()
}

/// Another rule for powers gives nearly every mote a new share.
fn change_plan(site: &mut Site) -> Result<()> {
    let epoch = site.status().plan_epoch;
    site.settings.planning.power = Power::Constant;
    site.settings.planning.margin_db += 3.0;
    site.gateway.controller.reconfigure(site.settings.clone());
    let took = site.wait("a new plan", PATIENCE, |site| site.status().plan_epoch != epoch)?;
    let changed = site.status().changes.first().map_or(0, |change| change.motes_changed);
    println!("a new plan, which changes {changed} nodes, is in force after {:.0} s", seconds(took));
    Ok(())
}

/// The mote that most others send through.
pub(super) fn busiest_relay(site: &Site) -> Result<usize> {
    let motes = site.status().motes;
    let parent = |id: &String| motes.iter().find(|mote| mote.id == *id)?.parent.as_ref();
    let route = |id| std::iter::successors(parent(id), |id| parent(id)).take(motes.len());
    let load =
        |node: &usize| site.names.iter().flat_map(route).filter(|id| **id == site.names[*node]).count();
    (1..site.names.len()).filter(|node| load(node) > 0).max_by_key(load).context("no mote relays")
}

/// Cuts a node's power while readings are on their way.
fn interrupt(
    site: &mut Site,
    choose: fn(&Site) -> Result<usize>,
    length: Time,
    outages: &mut Vec<Outage>,
) -> Result<()> {
    site.wait("the moment for an outage", PATIENCE, |site| delivery::is_flowing(site, outages))?;
    outages.push(switch_off(site, choose(site)?, length)?);
    Ok(())
}

pub(super) fn switch_off(site: &mut Site, node: usize, length: Time) -> Result<Outage> {
    let at = site.now();
    println!("{} loses power after {:.0} s, for {:.0} s", site.names[node], seconds(at), seconds(length));
    site.world.chips[node].power_off(at);
    site.run_for(length)?;
    site.world.chips[node].start(at + length, Reset::PowerOn)?;
    Ok(Outage { node, at })
}
