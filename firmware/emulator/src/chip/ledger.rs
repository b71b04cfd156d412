//! How long each part that draws current has been on.

use std::collections::BTreeMap;

use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Load {
    Cpu,
    /// The 32 MHz crystal, from when it is asked for.
    Crystal,
    /// From the start of the ramp-up until the radio is disabled.
    Receiver,
    /// The same, at this power in dBm.
    Transmitter(i8),
    /// By instance. One that is stopped but not shut down still draws (erratum 78).
    Timer(u8),
    /// By port.
    Led(u8),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    /// Each load's time until it was last switched off, and since when it has been on again.
    loads: BTreeMap<Load, (Time, Option<Time>)>,
    /// Returns from WFI, also those that came at once.
    pub(crate) wakings: u64,
    pub(crate) crystal_starts: u64,
}

impl Ledger {
    pub(crate) fn switch(&mut self, load: Load, is_on: bool, now: Time) {
        let (total, since) = self.loads.entry(load).or_default();
        self.crystal_starts += u64::from(load == Load::Crystal && is_on && since.is_none());
        *total += since.map_or(0, |since| now.saturating_sub(since));
        *since = is_on.then_some(now);
    }

    pub(crate) fn switch_all_off(&mut self, now: Time) {
        for (total, since) in self.loads.values_mut() {
            *total += since.take().map_or(0, |since| now.saturating_sub(since));
        }
    }

    pub(crate) fn is_on(&self, load: Load) -> bool {
        self.loads.get(&load).is_some_and(|(_, since)| since.is_some())
    }

    /// The summed time of the chosen loads.
    pub(crate) fn time(&self, now: Time, is_chosen: impl Fn(Load) -> bool) -> Time {
        let chosen = self.loads.iter().filter(|(load, _)| is_chosen(**load));
        chosen.map(|(_, (total, since))| total + since.map_or(0, |since| now.saturating_sub(since))).sum()
    }
}
