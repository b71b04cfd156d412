//! A fairlink node on the nRF52840: a mote, the USB coordinator, or a blank board that waits to be provisioned.
//!
//! A program in `src/bin` picks a [`Board`] and a [`Sensor`], and calls [`run`]. docs/firmware.md has the design.

#![no_std]

extern crate alloc;

mod air;
mod board;
mod chip;
mod contact;
mod led;
mod line;
mod role;
mod sensor;
mod settings;
mod slots;
mod steps;
mod time;
mod vitals;

pub use board::Board;
pub use chip::{Pin, i2c::I2c};
pub use contact::Contact;
#[cfg(feature = "defmt")]
use defmt_rtt as _;
pub use mote::{Field, Numbers};
use mote::{Radio, setup::Role};
pub use sensor::{Delay, DieTemperature, Sensor};

use crate::{
    chip::{clock, errata, flash, power, radio, raw, rtc, stopwatch, watchdog},
    line::Line,
    role::{Blank, Hub, Sampler, Station},
    settings::Settings,
    slots::Slots,
    vitals::Vitals,
};

const RADIO: Radio = Radio::NRF52840;

/// Takes the chip over from its bootloader, and runs the role that it was provisioned for.
pub fn run(board: &'static Board, sensor: impl Sensor) -> ! {
    raw::take_over();
    watchdog::start();
    flash::enable_cache();
    errata::at_start_up();
    power::init();
    board.prepare();
    stopwatch::init();
    let slow_clock = clock::start(watchdog::feed);
    rtc::start();
    radio::init();

    let vitals = Vitals::new(power::take_reset_cause(), slow_clock);
    let (settings, record) = Settings::load(board);
    let (station, product): (&mut dyn Station, _) = match record.role {
        Role::Mote(key) => (&mut Sampler::new(key, &record, board, sensor), "fairlink mote"),
        Role::Coordinator => (&mut Hub::new(&record), "fairlink coordinator"),
        _ => (&mut Blank, "fairlink blank"),
    };
    Slots::new(board, station, Line::new(product), settings, vitals).run()
}

#[panic_handler]
fn panic(_info: &core::panic::PanicInfo) -> ! {
    #[cfg(feature = "defmt")]
    defmt::error!("{}", defmt::Display2Format(_info));
    power::crash(power::Crash::Panic)
}
