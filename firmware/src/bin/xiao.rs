//! The image for the Seeed XIAO nRF52840.

#![no_std]
#![no_main]

use firmware::{Board, DieTemperature};

#[cortex_m_rt::entry]
fn main() -> ! {
    firmware::run(&Board::XIAO, DieTemperature)
}
