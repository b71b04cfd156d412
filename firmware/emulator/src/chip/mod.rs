//! One nRF52840 on its board: the CPU and the peripherals through sleep, resets and losses of power.

pub(crate) mod board;
pub(crate) mod bus;
pub(crate) mod flash;
pub(crate) mod ledger;
pub(crate) mod model;
pub(crate) mod ram;
pub(crate) mod registers;
mod system;
#[cfg(test)]
mod tests;

use std::{
    cell::{Ref, RefMut},
    rc::Rc,
};

use anyhow::{Result, bail, ensure};
use rand::RngCore;

use self::{
    board::{Board, Deed, Reset},
    bus::Bus,
    ledger::Load,
    ram::{RAM, Ram},
};
use crate::{
    cpu::{Core, Cpu, Limit},
    image::Image,
    models::usb::host::Host,
    time::{NEVER, Time, US, micros},
};

/// From an interrupt until the sleeping CPU runs.
const WAKING: Time = 3 * US;
const HARD_FAULT_VECTOR: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Off,
    Running,
    Asleep,
    /// Only a reset gets it out.
    Hung,
}

/// What a bug could do to a running image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mishap {
    /// The CPU goes round a loop for ever.
    Spin,
    /// It waits for an interrupt that never comes.
    Coma,
    Panic,
    HardFault,
}

pub(crate) struct Chip {
    pub(crate) image: Rc<Image>,
    cpu: Cpu,
    state: State,
    /// What the RAM held before the firmware ran.
    garbage: Vec<u8>,
    /// Every start, with its time.
    pub(crate) resets: Vec<(Time, Reset)>,
    /// Whether a mishap excuses a panic.
    is_upset: bool,
    /// Whether it has slept since it started. By then the firmware has set up its RAM.
    has_booted: bool,
    past: Past,
}

/// What the RAM showed before it was last lost.
#[derive(Default)]
struct Past {
    missed_deadlines: u32,
    heap_peak: u32,
}

impl Chip {
    /// It has no power yet.
    pub(crate) fn new(image: Rc<Image>, mut board: Board) -> Result<Chip> {
        let (room, span) = (board.product.room(), image.span());
        ensure!(
            span.start == room.start && span.end <= room.end,
            "the image is at {span:#x?}, not {room:#x?}"
        );
        let mut garbage = vec![0; RAM.len()];
        board.rng.fill_bytes(&mut garbage);
        let cpu = Cpu::new(image.clone(), Bus::new(board))?;
        Ok(Chip {
            image,
            cpu,
            state: State::Off,
            garbage,
            resets: Vec::new(),
            is_upset: false,
            has_booted: false,
            past: Past::default(),
        })
    }

    pub(crate) fn core(&self) -> Ref<'_, Core> {
        self.cpu.core.borrow()
    }

    pub(crate) fn board(&self) -> RefMut<'_, Board> {
        RefMut::map(self.cpu.core.borrow_mut(), |core| &mut core.bus.board)
    }

    fn bus<T>(&mut self, action: impl FnOnce(&mut Bus, &mut dyn Ram) -> T) -> T {
        action(&mut self.cpu.core.borrow_mut().bus, &mut self.cpu.engine)
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.bus(|bus, _| bus.board.ledger.switch(Load::Cpu, state == State::Running, bus.now));
    }

    pub(crate) fn power_off(&mut self, now: Time) {
        self.past = Past { missed_deadlines: self.missed_deadlines(), heap_peak: self.heap_peak() };
        (self.state, self.has_booted) = (State::Off, false);
        self.bus(|bus, _| {
            bus.now = bus.now.max(now);
            if bus.wires.stalled_until > bus.now {
                bus.board.flash.tear(&mut bus.board.rng);
            }
            bus.wires.is_receiver_on = false;
            bus.board.deeds.push(Deed::Stopped);
            bus.board.ledger.switch_all_off(bus.now);
            bus.board.medium.borrow_mut().cut(bus.board.node, micros(bus.now));
            bus.board.host.iter_mut().for_each(Host::detach);
        });
    }

    /// Only a requested reset is sure to keep the RAM.
    pub(crate) fn start(&mut self, now: Time, cause: Reset) -> Result<()> {
        self.power_off(now);
        if cause != Reset::Requested {
            self.cpu.engine.store(RAM.start, &self.garbage);
        }
        self.bus(|bus, ram| bus.reset(ram, cause))?;
        self.cpu.reset()?;
        self.resets.push((now, cause));
        self.is_upset = false;
        self.enter(State::Running);
        Ok(())
    }

    pub(crate) fn suffer(&mut self, mishap: Mishap, now: Time) -> Result<()> {
        self.bus(|bus, _| bus.now = bus.now.max(now));
        self.is_upset = true;
        self.enter(if mishap == Mishap::Coma { State::Asleep } else { State::Running });
        match mishap {
            Mishap::Spin | Mishap::Coma => self.state = State::Hung,
            Mishap::Panic => self.cpu.jump(self.image.find("panic_fmt")?.span.start),
            Mishap::HardFault => self.cpu.jump(self.image.vector(HARD_FAULT_VECTOR)),
        }
        Ok(())
    }

    /// Something outside has changed, at a time before which this chip has nothing to do.
    pub(crate) fn notify(&mut self, now: Time) -> Result<()> {
        if self.state == State::Off {
            return Ok(());
        }
        self.bus(|bus, ram| {
            bus.now = bus.now.max(now);
            bus.notify(ram)
        })?;
        self.react()
    }

    /// When it next does anything.
    pub(crate) fn next(&self) -> Time {
        let bus = &self.core().bus;
        match self.state {
            State::Off => NEVER,
            State::Running => bus.now.max(bus.wires.stalled_until).min(bus.due()),
            State::Asleep | State::Hung => bus.due(),
        }
    }

    /// Does that: a run of the CPU, or the peripherals' next events.
    pub(crate) fn advance(&mut self, limit: Limit) -> Result<()> {
        let next = self.next();
        let is_stalled = self.bus(|bus, ram| {
            bus.now = bus.now.max(next);
            bus.catch_up(ram).map(|()| bus.needs_attention())
        })?;
        if self.state == State::Running && !is_stalled && self.cpu.run(limit)? {
            ensure!(self.cpu.masks_interrupts(), "it sleeps with PRIMASK clear, but no handler is modelled");
            self.has_booted = true;
            self.enter(State::Asleep);
        }
        self.react()
    }

    fn react(&mut self) -> Result<()> {
        let (now, reset, wakes) = self.bus(|bus, _| (bus.now, bus.wires.reset, bus.system.wakes()));
        if let Some(caller) = self.core().meter.panicked_at.filter(|_| !self.is_upset) {
            bail!("it panics at {}", self.image.describe(caller));
        }
        if let Some(cause) = reset {
            return self.start(now, cause);
        }
        if self.state == State::Asleep && wakes {
            self.enter(State::Running);
            self.bus(|bus, _| {
                (bus.now, bus.board.ledger.wakings) = (now + WAKING, bus.board.ledger.wakings + 1)
            });
        }
        Ok(())
    }

    /// The firmware's own count, over all its starts.
    pub(crate) fn missed_deadlines(&self) -> u32 {
        let address = self.image.find("MISSED_DEADLINES").ok().filter(|_| self.has_booted);
        let mut word = [0; 4];
        address.into_iter().for_each(|symbol| self.cpu.engine.load(symbol.span.start, &mut word));
        self.past.missed_deadlines + u32::from_le_bytes(word)
    }

    /// Bytes from the start of the heap to the last that has been changed, over all its starts.
    pub(crate) fn heap_peak(&self) -> u32 {
        let ends = self.image.find("__sheap").ok().zip(self.image.find("__eheap").ok());
        let Some((start, end)) = ends.filter(|_| self.has_booted) else { return self.past.heap_peak };
        let mut heap = vec![0; (end.span.start - start.span.start) as usize];
        self.cpu.engine.load(start.span.start, &mut heap);
        let before = &self.garbage[(start.span.start - RAM.start) as usize..];
        let last = heap.iter().zip(before).rposition(|(now, then)| now != then);
        last.map_or(0, |last| last as u32 + 1).max(self.past.heap_peak)
    }
}
