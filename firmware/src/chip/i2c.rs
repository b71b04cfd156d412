//! An I2C bus on TWIM0, for any `embedded-hal` driver. The CPU sleeps during a transfer, and the peripheral is off
//! between two.

use embedded_hal::i2c::{ErrorKind, ErrorType, NoAcknowledgeSource, Operation};
use nrf_pac::{
    Interrupt, TWIM0,
    twim::vals::{Enable, Frequency},
};

use super::{Pin, clear, dma::Buffer, has_happened, rtc, spin_until};
use crate::{Board, time::Micros};

/// The most bytes that a transaction writes, and the most that it reads.
const MOST: usize = 256;
/// Twice the time that the longest transaction takes at 100 kHz, which leaves a sensor time to stretch the clock.
const TIMEOUT: Micros = Micros::millis(100);
/// Eight bits and an acknowledgement, at 100 kHz or slower.
const BYTE_PULSES: usize = 9;
const HALF_PULSE: Micros = Micros(5);

static WRITTEN: Buffer<MOST> = Buffer::new();
static READ: Buffer<MOST> = Buffer::new();

/// A board's I2C bus, at 100 kHz with the chip's own pull-ups. Each driver on the bus can have a copy.
///
/// A transaction may write up to 256 bytes and then read up to 256. Any other fails with [`ErrorKind::Other`].
#[derive(Clone, Copy, Debug)]
pub struct I2c {
    sda: Pin,
    scl: Pin,
}

impl I2c {
    /// The bus on the board's usual pins. Use it only inside the methods of a [`Sensor`](crate::Sensor).
    pub fn of(board: &Board) -> I2c {
        I2c { sda: board.sda, scl: board.scl }
    }

    fn release_lines(self) {
        self.sda.open_drain();
        self.scl.open_drain();
    }

    /// A sensor that was cut off in the middle of a byte holds SDA low, and keeps its power through our resets. The
    /// rest of that byte's clock pulses, and a stop, free it.
    fn recover(self) {
        let signal = |line: Pin, is_high| {
            line.signal(is_high);
            rtc::sleep_for(HALF_PULSE);
        };
        for _ in (0..BYTE_PULSES).take_while(|_| !self.sda.is_high()) {
            signal(self.scl, false);
            signal(self.scl, true);
        }
        signal(self.sda, false);
        signal(self.sda, true);
        self.release_lines();
    }

    fn enable(self, address: u8) {
        self.release_lines();
        if !self.sda.is_high() {
            self.recover();
        }
        TWIM0.psel().sda().write_value(self.sda.selection());
        TWIM0.psel().scl().write_value(self.scl.selection());
        TWIM0.frequency().write(|bus| bus.set_frequency(Frequency::K100));
        TWIM0.enable().write(|bus| bus.set_enable(Enable::Enabled));
        TWIM0.address().write(|bus| bus.set_address(address));
        TWIM0.inten().write(|events| {
            events.set_stopped(true);
            events.set_error(true);
        });
    }
}

impl ErrorType for I2c {
    type Error = ErrorKind;
}

impl embedded_hal::i2c::I2c for I2c {
    fn transaction(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        let (written, read) = gather(operations).ok_or(ErrorKind::Other)?;
        self.enable(address);
        start(written, read);
        let outcome = finish();
        TWIM0.enable().write(|bus| bus.set_enable(Enable::Disabled));
        outcome.map(|()| scatter(operations))
    }
}

/// Joins what is to be written, and counts the bytes in each direction, if the peripheral can do these operations.
fn gather(operations: &[Operation]) -> Option<(usize, usize)> {
    let (mut written, mut read) = (0, 0);
    for operation in operations {
        match operation {
            Operation::Write(bytes) if read == 0 && written + bytes.len() <= MOST => {
                WRITTEN.write(written, bytes);
                written += bytes.len();
            }
            Operation::Read(bytes) if read + bytes.len() <= MOST => read += bytes.len(),
            _ => return None,
        }
    }
    Some((written, read))
}

fn scatter(operations: &mut [Operation]) {
    let mut at = 0;
    for operation in operations {
        if let Operation::Read(bytes) = operation {
            READ.read(at, bytes);
            at += bytes.len();
        }
    }
}

fn start(written: usize, read: usize) {
    TWIM0.dma().tx().ptr().write_value(WRITTEN.address());
    TWIM0.dma().tx().maxcnt().write(|buffer| buffer.set_maxcnt(written as u16));
    TWIM0.dma().rx().ptr().write_value(READ.address());
    TWIM0.dma().rx().maxcnt().write(|buffer| buffer.set_maxcnt(read as u16));
    TWIM0.shorts().write(|shorts| {
        shorts.set_lasttx_dma_rx_start(read > 0);
        shorts.set_lasttx_stop(read == 0);
        shorts.set_lastrx_stop(true);
    });
    clear(TWIM0.events_stopped());
    clear(TWIM0.events_error());
    match (written, read) {
        (0, 1..) => TWIM0.tasks_dma().rx().start().write_value(1),
        _ => TWIM0.tasks_dma().tx().start().write_value(1),
    }
    // With no last byte, no shortcut would stop it.
    if written + read == 0 {
        TWIM0.tasks_stop().write_value(1);
    }
}

fn finish() -> Result<(), ErrorKind> {
    let has_stopped = || has_happened(TWIM0.events_stopped());
    let is_over = || has_stopped() || has_happened(TWIM0.events_error());
    let until = rtc::now() + TIMEOUT;
    while !is_over() && rtc::now() < until {
        rtc::nap(until, &[Interrupt::RTC1, Interrupt::TWISPI0], is_over);
    }
    let has_finished = has_stopped();
    if !has_finished {
        TWIM0.tasks_stop().write_value(1);
        spin_until(has_stopped);
    }
    let errors = TWIM0.errorsrc().read();
    TWIM0.errorsrc().write_value(errors);
    match () {
        () if errors.anack() => Err(ErrorKind::NoAcknowledge(NoAcknowledgeSource::Address)),
        () if errors.dnack() => Err(ErrorKind::NoAcknowledge(NoAcknowledgeSource::Data)),
        () if errors.overrun() => Err(ErrorKind::Overrun),
        () if !has_finished => Err(ErrorKind::Bus),
        () => Ok(()),
    }
}
