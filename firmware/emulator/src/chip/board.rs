//! What lies around the chip, and what a reset leaves alone.

use std::{cell::RefCell, ops::Range, rc::Rc};

use hw_sim::{Medium, Sent};
use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::{
    flash::{FLASH_BYTES, Flash},
    ledger::Ledger,
};
use crate::{
    models::{sht4x::Sht4x, usb::host::Host},
    time::{Time, US},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Product {
    Dongle,
    Dk,
    Xiao,
}

impl Product {
    pub(crate) const ALL: [Product; 3] = [Product::Dongle, Product::Dk, Product::Xiao];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Product::Dongle => "dongle",
            Product::Dk => "dk",
            Product::Xiao => "xiao",
        }
    }

    /// The flash that its bootloader leaves to an application.
    pub(crate) fn room(self) -> Range<u32> {
        match self {
            Product::Dongle => 0x1000..0xe_0000,
            Product::Dk => 0..FLASH_BYTES,
            Product::Xiao => 0x2_7000..0xf_4000,
        }
    }

    /// The port and the pin that its button connects to ground.
    pub(crate) fn button(self) -> Option<(u8, u32)> {
        match self {
            Product::Dongle => Some((1, 6)),
            Product::Dk => Some((0, 11)),
            Product::Xiao => None,
        }
    }

    /// The pins of each port that light an LED when they are low.
    pub(crate) fn leds(self) -> [u32; 2] {
        match self {
            Product::Dongle => [1 << 6 | 1 << 8 | 1 << 12, 1 << 9],
            Product::Dk => [0xf << 13, 0],
            Product::Xiao => [1 << 6 | 1 << 26 | 1 << 30, 0],
        }
    }
}

/// How one specimen differs from the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traits {
    /// The errors of the 32 kHz and the 32 MHz crystal.
    pub(crate) slow_ppm: f64,
    pub(crate) fast_ppm: f64,
    pub(crate) is_slow_crystal_dead: bool,
    /// How long the 32 MHz crystal takes to start.
    pub(crate) crystal_start: Time,
    /// 1 for 64 MHz. The peripherals keep their speed.
    pub(crate) cpu_speed: f64,
    pub(crate) celsius: f64,
    pub(crate) volts: f64,
}

impl Default for Traits {
    fn default() -> Traits {
        Traits {
            slow_ppm: 0.0,
            fast_ppm: 0.0,
            is_slow_crystal_dead: false,
            crystal_start: 360 * US,
            cpu_speed: 1.0,
            celsius: 25.0,
            volts: 3.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reset {
    PowerOn,
    Requested,
    Watchdog,
}

/// What [`Punctuality`](crate::punctuality::Punctuality) is told.
pub(crate) enum Deed {
    /// With the time that the CPU had to spare: from setting up the PPI until that enabled the radio.
    Sent(Sent, Time),
    Received(Sent),
    /// The chip has lost its power, or is being reset.
    Stopped,
}

pub(crate) struct Board {
    pub(crate) product: Product,
    pub(crate) traits: Traits,
    pub(crate) flash: Flash,
    /// Its place in the medium.
    pub(crate) node: usize,
    pub(crate) medium: Rc<RefCell<Medium>>,
    pub(crate) deeds: Vec<Deed>,
    /// The computer that it is plugged into.
    pub(crate) host: Option<Host>,
    pub(crate) sensor: Option<Sht4x>,
    pub(crate) is_pressed: bool,
    pub(crate) ledger: Ledger,
    pub(crate) rng: Pcg64,
}

impl Board {
    pub(crate) fn new(product: Product, flash: Flash, node: usize, medium: Rc<RefCell<Medium>>) -> Board {
        let (traits, deeds, ledger) = Default::default();
        let rng = Pcg64::seed_from_u64(node as u64);
        Board {
            product,
            traits,
            flash,
            node,
            medium,
            deeds,
            host: None,
            sensor: None,
            is_pressed: false,
            ledger,
            rng,
        }
    }

    /// The dongle runs from USB's 5 V through the chip's own regulator.
    pub(crate) fn is_fed_at_vddh(&self) -> bool {
        self.product == Product::Dongle && self.host.is_some()
    }
}
