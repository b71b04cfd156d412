//! The watchdog. It runs in sleep too, so a sleep that nothing ends also leads to a reset.

use nrf_pac::{
    WDT,
    wdt::vals::{Halt, Rr, Sleep},
};

use crate::time::Micros;

const TICKS_PER_SECOND: u32 = 32_768;
/// A dozing mote sleeps longer than this, and wakes for some microseconds to feed it.
const TIMEOUT_S: u32 = 8;

/// Starts it. One that runs already outlasts a soft reset and cannot be changed, so it is fed as it was set up.
pub(crate) fn start() {
    if !WDT.runstatus().read().runstatus() {
        WDT.config().write(|watchdog| {
            watchdog.set_sleep(Sleep::Run);
            watchdog.set_halt(Halt::Pause);
        });
        WDT.crv().write_value(TIMEOUT_S * TICKS_PER_SECOND - 1);
        WDT.rren().write(|registers| registers.0 = 1);
        WDT.tasks_start().write_value(1);
    }
    feed();
}

pub(crate) fn feed() {
    let mut enabled = WDT.rren().read().0 as u8;
    while enabled != 0 {
        WDT.rr(enabled.trailing_zeros() as usize).write(|request| request.set_rr(Rr::Reload));
        enabled &= enabled - 1;
    }
}

/// The longest sleep between two feeds: half of its timeout.
pub(crate) fn longest_sleep() -> Micros {
    let ticks = WDT.crv().read().min(TIMEOUT_S * TICKS_PER_SECOND);
    Micros(i64::from(ticks) * 500_000 / i64::from(TICKS_PER_SECOND))
}
