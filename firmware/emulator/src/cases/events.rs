//! Bouncing buttons and commands in a busy network, on a slow CPU.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use control::{Action, CommandState, FieldValue};

use super::{SLOWER, conditions, endurance, limits};
use crate::{
    gateway::Stored,
    site::{ROW, Site},
    time::{MINUTE, MS, SECOND, Time, US, seconds},
    workshop::Workshop,
};

const ROUNDS: usize = 3;
/// Each change of a button comes as this many edges.
const EDGES: usize = 7;
const BOUNCE: Time = 700 * US;
const HOP_TIME: Time = 3 * SECOND;
/// Its gap between slots, its measurement, and the slot in which it is stamped.
const STAMP_TOLERANCE: Time = 400 * MS;

pub(super) fn run(workshop: &mut Workshop, seed: u64) -> Result<()> {
    let mut site = endurance::formed(workshop, ROW + 2, conditions(1, SLOWER, seed))?;
    let has_button = |node: &usize| site.world.chips[*node].board().product.button().is_some();
    let nodes: Vec<_> = (1..site.names.len()).filter(has_button).collect();
    let mut delays = Vec::new();
    for node in nodes.repeat(ROUNDS) {
        // It reaches the mote at some time among the presses.
        let led = [("led".to_owned(), FieldValue::Bool(true))].into();
        site.gateway.controller.command(&site.names[node], Action::Set(led), Duration::from_secs(600), 0)?;
        for is_pressed in [true, false] {
            delays.push(press(&mut site, node, is_pressed)?);
        }
    }
    let is_confirmed =
        |site: &Site| site.status().commands.iter().all(|it| it.state == CommandState::Confirmed);
    site.wait("the commands to be confirmed", 2 * MINUTE, is_confirmed)?;
    let events = site.gateway.readings.values().flat_map(|all| all.values()).filter(|it| it.is_event).count();
    ensure!(events == delays.len(), "{} changes have made {events} events", delays.len());
    delays.sort_unstable();
    let (median, worst) = (delays[events / 2], delays[events - 1]);
    println!(
        "{events} events take {:.2} s a hop in the median, and {:.2} s at worst",
        seconds(median),
        seconds(worst)
    );
    ensure!(delays[events * 9 / 10] <= HOP_TIME, "more than a tenth take over {} s a hop", seconds(HOP_TIME));
    limits::report_deadlines(&site, &[])
}

/// Gives the time that the event took for each hop.
fn press(site: &mut Site, node: usize, is_pressed: bool) -> Result<Time> {
    // Long enough to stay within the events that a mote may mail.
    site.run_for(2 * SECOND)?;
    let began = site.now();
    for edge in 0..EDGES {
        site.world.press(node, is_pressed == edge.is_multiple_of(2))?;
        site.world.run_until(site.now() + BOUNCE)?;
    }
    let event = |site: &Site| {
        let mut readings = site.gateway.readings[&site.names[node]].values();
        readings.rfind(|it| it.is_event && it.arrived > began).cloned()
    };
    site.wait("an event", MINUTE, |site| event(site).is_some())?;
    let is_true = |it: &Stored| {
        it.values.get("button") == Some(&FieldValue::Bool(is_pressed))
            && it.taken.abs_diff(began) < STAMP_TOLERANCE
    };
    let found = event(site);
    let Some(event) = found.as_ref().filter(|it| is_true(it)) else {
        bail!("a change to {is_pressed} after {:.2} s comes as {found:?}", seconds(began));
    };
    Ok((event.arrived - began) / node.div_ceil(ROW) as Time)
}
