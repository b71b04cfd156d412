//! Drivers for the parts of the nRF52840 that fairlink uses.
//!
//! There is one thread, and no interrupt is ever taken: a peripheral's interrupt line only ends a sleep. So a driver
//! is a set of plain functions, and the little state that it has lies in atomics, which need no `unsafe`.

pub(crate) mod aes;
pub(crate) mod clock;
mod dma;
pub(crate) mod errata;
pub(crate) mod flash;
mod gpio;
pub(crate) mod i2c;
pub(crate) mod measure;
pub(crate) mod power;
pub(crate) mod radio;
pub(crate) mod raw;
pub(crate) mod rtc;
pub(crate) mod stopwatch;
pub(crate) mod usb;
pub(crate) mod watchdog;

use cortex_m::{asm, peripheral::NVIC};
pub use gpio::Pin;
use nrf_pac::{
    Interrupt,
    common::{RW, Reg, W},
};

/// Turns of a loop that outlast everything that is spun for, and take a few milliseconds.
const SPINS: u32 = 20_000;

/// A peripheral's task and event registers.
type Task = Reg<u32, W>;
type Event = Reg<u32, RW>;

fn has_happened(event: Event) -> bool {
    event.read() != 0
}

/// Clears an event. Reading it back holds the CPU until the interrupt line has fallen too.
fn clear(event: Event) {
    event.write_value(0);
    event.read();
}

/// Clears an event, and says whether it had happened.
fn take(event: Event) -> bool {
    has_happened(event).then(|| clear(event)).is_some()
}

/// Waits awake for something that takes microseconds, and says whether it came.
fn spin_until(mut is_done: impl FnMut() -> bool) -> bool {
    (0..SPINS).any(|_| is_done())
}

/// Sleeps until `is_done`. It must hold whenever one of the `lines` is high, or the CPU would never sleep.
fn sleep_on(lines: &[Interrupt], mut is_done: impl FnMut() -> bool) {
    lines.iter().copied().for_each(raw::let_wake);
    loop {
        // A line that rises after this pends again, so WFI cannot miss it.
        lines.iter().copied().for_each(NVIC::unpend);
        if is_done() {
            break;
        }
        asm::dsb();
        asm::wfi();
    }
    lines.iter().copied().for_each(NVIC::mask);
}
