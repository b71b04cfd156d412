//! The budgets of time and memory, and what the boards have used of them.

use std::{collections::BTreeMap, fmt};

use anyhow::{Result, ensure};

use crate::{
    chip::Chip,
    punctuality::{TOLERANCE_US, Tally},
    site::Site,
    time::{Time, US, micros},
};

/// Each function of the firmware's module `steps`. docs/firmware.md says where the figures come from.
const BUDGETS_US: [(&str, Time); 8] = [
    ("begin", 1300),
    ("answer", 880),
    ("end", 1200),
    ("report", 1000),
    ("tend", 2400),
    ("usb", 250),
    ("serial_in", 1500),
    ("serial_out", 1500),
];
const MOST_MEMORY: f64 = 0.7;

/// The longest run of each step on these chips.
fn longest_steps(chips: &[Chip]) -> BTreeMap<String, Time> {
    let mut longest = BTreeMap::new();
    for (name, time) in chips.iter().flat_map(|chip| chip.core().meter.steps.clone()) {
        let entry = longest.entry(name).or_default();
        *entry = time.max(*entry);
    }
    longest
}

pub(super) fn check_deadlines(site: &Site) -> Result<()> {
    check_chips(&site.world.chips)
}

pub(super) fn check_chips(chips: &[Chip]) -> Result<()> {
    let missed: Vec<_> = chips.iter().map(Chip::missed_deadlines).collect();
    ensure!(missed.iter().all(|count| *count == 0), "the nodes have missed {missed:?} deadlines");
    for (name, time) in longest_steps(chips) {
        let budget = BUDGETS_US.iter().find(|(step, _)| *step == name).map_or(0, |(_, us)| *us);
        ensure!(time <= budget * US, "the step {name} takes {:.0} µs, of {budget}", micros(time));
    }
    Ok(())
}

/// Every step must have run, but for those that the case leaves `unused`.
pub(super) fn report_deadlines(site: &Site, unused: &[&str]) -> Result<()> {
    let (coordinator, motes) = site.world.chips.split_at(1);
    let longest = [coordinator, motes].map(longest_steps);
    println!("{:<24}{:>12}{:>12}{:>12}", "worst step, µs", "coordinator", "mote", "budget");
    for (name, budget) in BUDGETS_US {
        let [coordinator, mote] = longest.each_ref().map(|steps| steps.get(name).copied().unwrap_or(0));
        println!("  {name:<22}{:>12.0}{:>12.0}{budget:>12}", micros(coordinator), micros(mote));
        ensure!(coordinator.max(mote) > 0 || unused.contains(&name), "the step {name} was never seen to run");
    }
    let punctuality = &site.world.punctuality;
    for (kind, Tally { count, worst_us, spare }) in
        [("frames", punctuality.frames), ("acknowledgements", punctuality.acks)]
    {
        let spare = micros(spare);
        println!(
            "{count} {kind}: at worst {worst_us:.0} µs off, of {TOLERANCE_US}, with {spare:.0} µs to spare"
        );
    }
    check_deadlines(site)
}

/// Bytes of the stack or the heap.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Memory {
    pub(super) peak: u32,
    pub(super) room: u32,
}

impl Memory {
    fn share(self) -> f64 {
        f64::from(self.peak) / f64::from(self.room)
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} of {} bytes ({:.0}%)", self.peak, self.room, 100.0 * self.share())
    }
}

/// The stack and the heap.
pub(super) fn memory(chip: &Chip) -> Result<[Memory; 2]> {
    let address = |name| chip.image.find(name).map(|symbol| symbol.span.start);
    let (stack, heap) =
        (address("_stack_end")?..address("_stack_start")?, address("__sheap")?..address("__eheap")?);
    Ok([
        Memory { peak: stack.end.saturating_sub(chip.core().meter.lowest_sp), room: stack.len() as u32 },
        Memory { peak: chip.heap_peak(), room: heap.len() as u32 },
    ])
}

pub(super) fn report_memory(site: &Site) -> Result<()> {
    let (coordinator, motes) = site.world.chips.split_at(1);
    for (role, chips) in [("coordinator", coordinator), ("mote", motes)] {
        let all = chips.iter().map(memory).collect::<Result<Vec<_>>>()?;
        for (place, name) in ["stack", "heap"].into_iter().enumerate() {
            let Some(worst) = all.iter().map(|memory| memory[place]).max() else { continue };
            println!("{role}'s {name}: {worst}");
            ensure!(worst.peak > 0 && worst.share() < MOST_MEMORY, "the {role}'s {name} is {worst}");
        }
    }
    Ok(())
}
