//! The image for Nordic's nRF52840 DK.

#![no_std]
#![no_main]

use firmware::{Board, DieTemperature};

#[cortex_m_rt::entry]
fn main() -> ! {
    firmware::run(&Board::DK, DieTemperature)
}
