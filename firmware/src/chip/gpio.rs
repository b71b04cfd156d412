//! Pins.

use nrf_pac::{
    GPIOTE, P0, P1,
    common::{RW, Reg},
    gpio::{
        Gpio,
        regs::PinCnf,
        vals::{Dir, Drive, Input, Pull, Sense},
    },
    shared::regs::Psel,
};

const PORT_PINS: u8 = 32;
/// Port 1 has only half as many.
const PINS: u8 = 48;

/// One of the chip's pins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pin(u8);

/// Whether a pin has reached the level that it was to [wake at](Pin::wake_at), since the last call.
pub(super) fn take_waking() -> bool {
    super::take(GPIOTE.events_port(0))
}

impl Pin {
    /// P0.00 to P0.31.
    pub const fn p0(number: u8) -> Pin {
        assert!(number < PORT_PINS);
        Pin(number)
    }

    /// P1.00 to P1.15.
    pub const fn p1(number: u8) -> Pin {
        assert!(number < PINS - PORT_PINS);
        Pin(PORT_PINS + number)
    }

    fn port(self) -> Gpio {
        if self.0 < PORT_PINS { P0 } else { P1 }
    }

    fn bit(self) -> u32 {
        1 << (self.0 % PORT_PINS)
    }

    fn config(self) -> Reg<PinCnf, RW> {
        self.port().pin_cnf((self.0 % PORT_PINS).into())
    }

    /// Makes it the one input that can end a nap.
    pub(crate) fn make_waking_input(self, is_pulled_up: bool) {
        // All pins share one signal, which one that a bootloader has left sensing could hold high.
        (0..PINS).for_each(|pin| Pin(pin).wake_at(None));
        self.config().write(|pin| {
            pin.set_input(Input::Connect);
            pin.set_pull(if is_pulled_up { Pull::Pullup } else { Pull::Disabled });
        });
        GPIOTE.intenset(0).write(|events| events.set_port(true));
    }

    /// Has it end a nap once it is high, or low, or never. Sensing a level needs no clock, unlike sensing an edge.
    pub(crate) fn wake_at(self, is_high: Option<bool>) {
        let sense = is_high.map_or(Sense::Disabled, |is_high| if is_high { Sense::High } else { Sense::Low });
        self.config().modify(|pin| pin.set_sense(sense));
    }

    /// Makes it an output at this level.
    pub(crate) fn drive(self, is_high: bool) {
        self.set_level(is_high);
        self.config().write(|pin| {
            pin.set_dir(Dir::Output);
            pin.set_input(Input::Disconnect);
        });
    }

    /// Makes it a line of an I2C bus: pulled up, and only ever driven low.
    pub(super) fn open_drain(self) {
        self.config().write(|pin| {
            pin.set_input(Input::Connect);
            pin.set_pull(Pull::Pullup);
            pin.set_drive(Drive::S0d1);
        });
    }

    /// Lets a line of an I2C bus rise, or pulls it low, while no peripheral has it.
    pub(super) fn signal(self, is_high: bool) {
        self.set_level(is_high);
        self.port().dirset().write(|pins| pins.0 = self.bit());
    }

    pub(crate) fn is_high(self) -> bool {
        self.port().in_().read().0 & self.bit() != 0
    }

    fn set_level(self, is_high: bool) {
        match is_high {
            true => self.port().outset().write(|pins| pins.0 = self.bit()),
            false => self.port().outclr().write(|pins| pins.0 = self.bit()),
        }
    }

    /// What connects a peripheral's signal to it.
    pub(super) fn selection(self) -> Psel {
        Psel(self.0.into())
    }
}
