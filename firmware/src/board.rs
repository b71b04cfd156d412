//! What differs between the boards, and what each needs at start-up.

use crate::{
    Contact,
    chip::{Pin, flash, power, rtc},
    time::Micros,
};

/// The command that puts a serial flash chip into deep power-down.
const DEEP_POWER_DOWN: u8 = 0xb9;

/// A board around an nRF52840 with a 32 MHz crystal and the inductors for the core's DC/DC converter.
#[derive(Debug)]
pub struct Board {
    pub(crate) name: &'static str,
    /// Lit when the pin is low.
    pub(crate) led: Pin,
    pub(crate) button: Option<Contact>,
    pub(crate) sda: Pin,
    pub(crate) scl: Pin,
    bootloader: Bootloader,
    /// It is fed through VDDH, and the 1.8 V that the chip then makes by default cannot light its LED.
    needs_3_volts: bool,
    /// The select, clock and data pins of a flash chip that must be told to sleep.
    idle_flash: Option<[Pin; 3]>,
}

/// How a board takes a new image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Bootloader {
    /// Nordic's, which stays active after a reset by the pin. This pin is wired to that one.
    Nordic(Pin),
    /// Adafruit's, which stays active if it finds its request in GPREGRET.
    Uf2,
    /// None: a debug probe on the board writes the flash.
    Probe,
}

impl Board {
    /// Nordic's nRF52840 Dongle, PCA10059.
    pub const DONGLE: Board = Board {
        name: "dongle",
        led: Pin::p0(6),
        button: Some(Contact::button("button", Pin::p1(6))),
        sda: Pin::p0(29),
        scl: Pin::p0(31),
        bootloader: Bootloader::Nordic(Pin::p0(19)),
        needs_3_volts: true,
        idle_flash: None,
    };

    /// Nordic's nRF52840 DK, PCA10056.
    pub const DK: Board = Board {
        name: "dk",
        led: Pin::p0(13),
        button: Some(Contact::button("button", Pin::p0(11))),
        sda: Pin::p0(26),
        scl: Pin::p0(27),
        bootloader: Bootloader::Probe,
        needs_3_volts: false,
        idle_flash: None,
    };

    /// The Seeed XIAO nRF52840, with or without "Sense".
    pub const XIAO: Board = Board {
        name: "xiao",
        led: Pin::p0(30),
        button: None,
        sda: Pin::p0(4),
        scl: Pin::p0(5),
        bootloader: Bootloader::Uf2,
        needs_3_volts: false,
        idle_flash: Some([Pin::p0(25), Pin::p0(21), Pin::p0(20)]),
    };

    /// Sets the board up. The first time, that may change the chip's configuration, which takes a reset.
    pub(crate) fn prepare(&self) {
        let has_probe = self.bootloader == Bootloader::Probe;
        let changes = [
            self.needs_3_volts && flash::configure_3_volts(),
            has_probe && flash::configure_reset_pin(),
            (has_probe || cfg!(feature = "defmt")) && flash::open_debug_port(),
        ];
        if changes.contains(&true) {
            power::restart();
        }
        self.led.drive(true);
        self.idle_flash.into_iter().for_each(put_flash_to_sleep);
    }

    /// Leaves for the bootloader after a `wait`. It returns at once if the board has none.
    pub(crate) fn enter_bootloader(&self, wait: Micros) {
        if self.bootloader != Bootloader::Probe {
            rtc::sleep_for(wait);
        }
        match self.bootloader {
            Bootloader::Nordic(reset) => reset.drive(false),
            Bootloader::Uf2 => power::restart_into_uf2(),
            Bootloader::Probe => {}
        }
    }
}

/// Sends one command in SPI's mode 0. The pins stay driven, since floating inputs would draw current too.
fn put_flash_to_sleep([select, clock, data]: [Pin; 3]) {
    select.drive(true);
    clock.drive(false);
    select.drive(false);
    for bit in (0..8).rev() {
        data.drive(DEEP_POWER_DOWN >> bit & 1 == 1);
        clock.drive(true);
        clock.drive(false);
    }
    select.drive(true);
}
