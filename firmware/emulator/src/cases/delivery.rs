//! Whether every reading that was due has been taken, and has arrived with the right value.

use anyhow::{Result, ensure};
use control::{FieldValue, Value};

use crate::{
    gateway::Stored,
    site::Site,
    time::{MS, Time, seconds},
};

/// A reading that was taken longer ago than this is overdue, and no outage strikes while one is.
const UNDER_WAY_PERIODS: Time = 3;
/// The time of a reading is known to a slot or two, and the gateway looks at its port once a slot.
const SLACK: Time = 50 * MS;

/// A step of the converter is under 4 mV.
pub(super) const SUPPLY_TOLERANCE_V: f64 = 0.01;

/// A node has lost its power, and with it any readings in its RAM.
#[derive(Clone, Copy)]
pub(super) struct Outage {
    pub(super) at: Time,
    pub(super) node: usize,
}

/// Each mote has a temperature and a battery of its own.
pub(super) fn check_values(site: &Site) -> Result<()> {
    for (name, chip) in site.names.iter().zip(&site.world.chips).skip(1) {
        let traits = chip.board().traits;
        let is_near = |volts: f64| (volts - traits.volts).abs() <= SUPPLY_TOLERANCE_V;
        let is_right = |Stored { value, values, .. }: &Stored| {
            *value == Value::Single { value: (100.0 * traits.celsius) as i32 }
                && values.get("temperature") == Some(&FieldValue::Number(traits.celsius))
                && matches!(values.get("battery_voltage"), Some(FieldValue::Number(volts)) if is_near(*volts))
        };
        let wrong = site.gateway.readings[name].values().find(|reading| !is_right(reading));
        ensure!(wrong.is_none(), "{name} has {traits:?}, but gives {wrong:?}");
    }
    Ok(())
}

/// When each reading that is missing between two others was due. `outages` excuse the time without power.
fn gaps(site: &Site, node: usize, outages: &[Outage]) -> Vec<Time> {
    let (readings, mut due) = (&site.gateway.readings[&site.names[node]], Vec::new());
    let first = readings.first_key_value().map(|(&(_, count), reading)| (count, reading.taken));
    let before = |(count, taken): (u32, Time)| {
        (1..=count).map(move |back| taken.saturating_sub(Time::from(back) * site.period))
    };
    due.extend(first.into_iter().flat_map(before));
    for ((&(boot, count), reading), (&(next_boot, next_count), next)) in
        readings.iter().zip(readings.iter().skip(1))
    {
        let after = (1..).map(|periods| reading.taken + periods * site.period);
        let cut = outages.iter().find(|outage| outage.node == node && boot != next_boot);
        if let Some(cut) = cut {
            due.extend(after.take_while(|taken| *taken < cut.at).chain(before((next_count, next.taken))));
        } else {
            // A new plan may move the moment of sampling by less than a period.
            let skipped = (next.taken.saturating_sub(reading.taken) + SLACK) / site.period;
            due.extend(after.take(skipped.max(next_count.abs_diff(count).into()).saturating_sub(1) as usize));
        }
    }
    due
}

/// The readings due before `end` that have not arrived: those due just as their own mote lost power, and others.
fn missing(site: &Site, end: Time, outages: &[Outage]) -> [Vec<(usize, Time)>; 2] {
    let motes = 1..site.names.len();
    let all = motes.flat_map(|node| gaps(site, node, outages).into_iter().map(move |due| (node, due)));
    let is_caught = |node, due: Time| outages.iter().any(|it| it.node == node && it.at.abs_diff(due) < SLACK);
    all.filter(|(_, due)| *due < end).partition(|(node, due)| is_caught(*node, *due)).into()
}

/// Whether all readings have arrived that are older than `age`, but for those due just as their mote lost power.
fn has_all(site: &Site, age: Time, outages: &[Outage]) -> bool {
    let until = site.now().saturating_sub(age);
    let is_current = |node| site.has_reading_since(node, (until + SLACK).saturating_sub(site.period));
    (1..site.names.len()).all(is_current) && missing(site, until, outages)[1].is_empty()
}

/// Whether readings are on their way, and none is overdue.
pub(super) fn is_flowing(site: &Site, outages: &[Outage]) -> bool {
    let is_owed = |node| !site.has_reading_since(node, site.now() - site.period - SLACK);
    (1..site.names.len()).any(is_owed) && has_all(site, UNDER_WAY_PERIODS * site.period, outages)
}

pub(super) fn is_complete(site: &Site, end: Time, outages: &[Outage]) -> bool {
    has_all(site, site.now() - end, outages)
}

pub(super) fn report(site: &Site, end: Time, outages: &[Outage]) -> Result<()> {
    let all = site.gateway.readings.values().flat_map(|readings| readings.values());
    let (delivered, [caught, lost]) =
        (all.filter(|reading| reading.taken < end).count(), missing(site, end, outages));
    println!(
        "{delivered} readings delivered, {} lost just as their mote lost power, {} otherwise",
        caught.len(),
        lost.len()
    );
    let lost: Vec<_> = lost.into_iter().take(10).map(|(node, due)| (node, seconds(due))).collect();
    ensure!(is_complete(site, end, outages), "readings are missing, by node and second: {lost:?}");
    check_values(site)
}
