//! How much of a frame each mote needs in a period, by its rate and the size of its readings.

use std::collections::BTreeMap;

use proto::{
    Addr,
    air::{MAX_RECORDS, READINGS_PER_FRAME},
};

use crate::{membership::Member, settings::Settings};

/// Where motes differ, loads count in tenths of a plain reading.
const FINE: u32 = 10;
/// The most that the planner takes.
const MOST: u32 = 10_000;
const PLAIN_BYTES: usize = MAX_RECORDS / READINGS_PER_FRAME;

#[derive(Debug)]
pub(super) struct Loads {
    /// The load of one plain reading.
    pub(super) unit: u32,
    /// Of each mote, in one of the network's periods.
    each: BTreeMap<Addr, u32>,
}

/// In plain readings. A record is never split, so what it leaves of a frame is lost.
fn load(settings: &Settings, member: &Member) -> f64 {
    let per_frame = (MAX_RECORDS / (PLAIN_BYTES + member.extra_bytes())).max(1);
    let rate =
        member.wished_period(settings).map_or(1.0, |own| settings.period().as_seconds() / own.as_seconds());
    rate * READINGS_PER_FRAME as f64 / per_frame as f64
}

impl Loads {
    pub(super) fn of<'a>(settings: &Settings, motes: impl Iterator<Item = (Addr, &'a Member)>) -> Loads {
        let loads: Vec<_> = motes.map(|(addr, member)| (addr, load(settings, member))).collect();
        let unit = if loads.iter().all(|(_, load)| *load == 1.0) { 1 } else { FINE };
        Loads {
            unit,
            each: loads
                .into_iter()
                .map(|(addr, load)| (addr, (load * f64::from(unit)).ceil() as u32))
                .collect(),
        }
    }

    /// The planner's loads for so many `times` each mote's own. It takes 1 for a mote that is left out.
    pub(super) fn for_planner(&self, times: impl Fn(Addr) -> u32) -> BTreeMap<usize, u32> {
        let loads =
            self.each.iter().map(|(addr, load)| (addr.0.into(), load.saturating_mul(times(*addr)).min(MOST)));
        loads.filter(|(_, load)| *load != 1).collect()
    }

    /// All of them together, in plain readings.
    pub(super) fn readings(&self, times: impl Fn(Addr) -> u32) -> u32 {
        self.each.iter().map(|(addr, load)| load.saturating_mul(times(*addr)).min(MOST)).sum::<u32>()
            / self.unit
    }

    /// What tells these loads from others. It is empty if each mote makes one plain reading in a period.
    pub(super) fn digest(&self) -> String {
        if self.unit == 1 { String::new() } else { format!("{:?}", self.each) }
    }
}
