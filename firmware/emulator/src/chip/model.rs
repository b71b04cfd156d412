//! What a model of a peripheral is, and what it may touch.

use anyhow::Result;

use super::{
    board::{Board, Reset},
    ledger::Load,
    ram::Ram,
    registers::Registers,
};
use crate::time::{NEVER, Ticker, Time};

/// The state that one peripheral shows to the others, and to the CPU.
#[derive(Default)]
pub(crate) struct Wires {
    /// Whether the 32 MHz crystal has started.
    pub(crate) has_crystal: bool,
    /// The 32 kHz clock, once it has started.
    pub(crate) slow_clock: Option<Ticker>,
    pub(crate) is_usb_enabled: bool,
    pub(crate) has_usb_supply: bool,
    /// The undocumented registers that the workarounds for errata 171 and 187 set.
    pub(crate) is_usb_patched: bool,
    /// For each port, whether a pin is at the level that it senses.
    pub(crate) detect: [bool; 2],
    /// Set it after changing one of the above, and every model is told.
    pub(crate) have_changed: bool,
    pub(crate) is_receiver_on: bool,
    pub(crate) is_cache_on: bool,
    /// The CPU cannot fetch from the flash before this time.
    pub(crate) stalled_until: Time,
    /// When the CPU last set up a channel of the PPI.
    pub(crate) armed_at: Time,
    pub(crate) reset: Option<Reset>,
}

/// An event on its way to the shortcuts and the PPI.
pub(crate) struct Pulse {
    pub(crate) unit: usize,
    pub(crate) event: u32,
}

pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    /// The model's own.
    pub(crate) registers: &'a mut Registers,
    pub(crate) board: &'a mut Board,
    pub(crate) wires: &'a mut Wires,
    pub(crate) ram: &'a mut dyn Ram,
    pub(super) unit: usize,
    pub(super) pulses: &'a mut Vec<Pulse>,
}

impl Context<'_> {
    pub(crate) fn get(&self, offset: u32) -> u32 {
        self.registers.get(offset)
    }

    pub(crate) fn set(&mut self, offset: u32, value: u32) {
        self.registers.set(offset, value);
    }

    pub(crate) fn raise(&mut self, event: u32) {
        self.registers.set_event(event);
        self.pulses.push(Pulse { unit: self.unit, event });
    }

    pub(crate) fn switch(&mut self, load: Load, is_on: bool) {
        self.board.ledger.switch(load, is_on, self.now);
    }
}

/// A bit of SHORTS, its event and its task.
pub(crate) type Shortcut = (u32, u32, u32);

/// A peripheral's behaviour. An error is a fault of the firmware, and ends the run.
pub(crate) trait Model {
    fn shortcuts(&self) -> &'static [Shortcut] {
        &[]
    }

    fn task(&mut self, _task: u32, _cx: &mut Context) -> Result<()> {
        Ok(())
    }

    /// The CPU has written a register that is neither a task nor an event.
    fn written(&mut self, _offset: u32, _value: u32, _cx: &mut Context) -> Result<()> {
        Ok(())
    }

    /// The CPU is about to read a register. Gives the time for which that halts it, beyond the usual.
    fn refresh(&mut self, _offset: u32, _cx: &mut Context) -> Result<Time> {
        Ok(0)
    }

    /// The wires, the air or the USB host have changed.
    fn notice(&mut self, _cx: &mut Context) -> Result<()> {
        Ok(())
    }

    /// When it next does something by itself.
    fn due(&self) -> Time {
        NEVER
    }

    /// That time has come.
    fn fire(&mut self, _cx: &mut Context) -> Result<()> {
        Ok(())
    }
}
