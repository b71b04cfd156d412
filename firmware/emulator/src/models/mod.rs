//! Models of the nRF52840's peripherals, from its SVD, its product specification and its errata.
//!
//! They are strict. Where the documents forbid something or leave it undefined, it is an error, and so is whatever
//! a model does not cover. docs/emulated-chip.md lists the figures and their sources.

mod ecb;
mod gpio;
mod gpiote;
pub(crate) mod nvmc;
pub(crate) mod power;
pub(crate) mod ppi;
mod radio;
mod rng;
mod rtc;
mod saadc;
pub(crate) mod sht4x;
mod sleep_patch;
mod temp;
#[cfg(test)]
mod tests;
mod timer;
mod twim;
pub(crate) mod usb;
mod wdt;

use std::ops::Range;

use crate::chip::{model::Model, registers::Register};

pub(crate) struct Peripheral {
    pub(crate) name: &'static str,
    pub(crate) base: u32,
    /// The addresses that it answers to.
    pub(crate) span: Range<u32>,
    pub(crate) interrupt: Option<u32>,
    pub(crate) registers: &'static [Register],
    pub(crate) model: fn() -> Box<dyn Model>,
}

/// A peripheral's id is the number of its page, and of its interrupt.
const fn at<M: Model + Default + 'static>(
    name: &'static str,
    id: u32,
    registers: &'static [Register],
) -> Peripheral {
    let base = 0x4000_0000 + id * 0x1000;
    let model = || Box::new(M::default()) as Box<dyn Model>;
    Peripheral { name, base, span: base..base + 0x1000, interrupt: Some(id), registers, model }
}

const fn port<const N: u8>(name: &'static str, base: u32) -> Peripheral {
    let span = base + 0x500..base + 0x800;
    Peripheral { base, span, interrupt: None, ..at::<gpio::Port<N>>(name, 0, gpio::REGISTERS) }
}

/// Places in [`ALL`].
pub(crate) const POWER: usize = 0;
pub(crate) const PPI: usize = 1;
pub(crate) const NVMC: usize = 2;
pub(crate) const WDT: usize = 3;

pub(crate) const ALL: &[Peripheral] = &[
    at::<power::Power>("POWER", 0, power::REGISTERS),
    Peripheral { interrupt: None, ..at::<ppi::Ppi>("PPI", 31, ppi::REGISTERS) },
    Peripheral { interrupt: None, ..at::<nvmc::Nvmc>("NVMC", 30, nvmc::REGISTERS) },
    at::<wdt::Wdt>("WDT", 16, wdt::REGISTERS),
    at::<ecb::Ecb>("ECB", 14, ecb::REGISTERS),
    at::<radio::Radio>("RADIO", 1, radio::registers::REGISTERS),
    at::<timer::Timer<0>>("TIMER0", 8, timer::REGISTERS),
    at::<timer::Timer<1>>("TIMER1", 9, timer::REGISTERS),
    at::<rtc::Rtc>("RTC1", 17, rtc::REGISTERS),
    at::<rtc::Rtc>("RTC2", 36, rtc::REGISTERS),
    at::<usb::Usbd>("USBD", 39, usb::registers::REGISTERS),
    at::<temp::Temp>("TEMP", 12, temp::REGISTERS),
    at::<rng::Rng>("RNG", 13, rng::REGISTERS),
    at::<saadc::Saadc>("SAADC", 7, saadc::REGISTERS),
    at::<twim::Twim>("TWIM0", 3, twim::REGISTERS),
    port::<0>("P0", 0x5000_0000),
    port::<1>("P1", 0x5000_0300),
    // Behind the ports, so that it notices a change in the same pass.
    at::<gpiote::Gpiote>("GPIOTE", 6, gpiote::REGISTERS),
    Peripheral { interrupt: None, ..at::<usb::patch::Patch>("ERRATA", 0x6e, usb::patch::REGISTERS) },
    Peripheral { interrupt: None, ..at::<sleep_patch::SleepPatch>("ERRATA", 0x7a, sleep_patch::REGISTERS) },
];
