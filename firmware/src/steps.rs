//! The work that has a deadline. Each step is a function of its own that never waits, so that the emulated chip, or
//! a probe, can time it. docs/firmware.md gives the budgets.

use mote::{Action, Energy, Heard, Transmit, Wake};

use crate::{line::Line, role::Station, settings::Settings, time::Micros};

/// The time that must remain for [`report`], and for [`tend`], whose longest work is a part of an erase.
pub(crate) const REPORT_BUDGET: Micros = Micros(1000);
pub(crate) const TEND_BUDGET: Micros = Micros(2400);

#[inline(never)]
pub(crate) fn begin(station: &mut dyn Station) -> Action {
    station.begin()
}

#[inline(never)]
pub(crate) fn answer(station: &mut dyn Station, heard: &Heard) -> Option<Transmit> {
    station.answer(heard)
}

/// It includes the work that `answer` left.
#[inline(never)]
pub(crate) fn end(station: &mut dyn Station, energy: Option<Energy>) -> Wake {
    station.end(energy)
}

#[inline(never)]
pub(crate) fn report(station: &mut dyn Station, slots_early: u32) -> i32 {
    station.report(slots_early)
}

#[inline(never)]
pub(crate) fn tend(station: &mut dyn Station) {
    station.tend();
}

#[inline(never)]
pub(crate) fn usb(line: &mut Line) -> bool {
    line.poll()
}

#[inline(never)]
pub(crate) fn serial_in(station: &mut dyn Station, line: &mut Line, settings: &mut Settings) {
    let taken = station.serial_in(line.arrived(), settings);
    line.consume(taken);
}

#[inline(never)]
pub(crate) fn serial_out(station: &mut dyn Station, line: &mut Line) -> bool {
    station.serial_out(line.outbox())
}
