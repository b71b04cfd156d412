//! A XIAO with a Sensirion SHT4x on its I2C pins, which measures the air's temperature and humidity.

#![no_std]
#![no_main]

use firmware::{Board, Delay, Field, I2c, Numbers, Sensor};
use sht4x::{
    blocking::SHT4x,
    common::{Config, DelayMode},
};

struct Climate(SHT4x<I2c>);

impl Sensor for Climate {
    const FIELDS: &[Field] =
        &[Field::number("temperature", "°C").scale(1, -2), Field::number("humidity", "%").scale(1, -2)];
    const TAKES_MS: u32 = 12;

    fn measure(&mut self) -> Option<Numbers> {
        let air = self.0.measure(Delay).ok()?;
        Some([air.celsius(), air.humidity()].map(|value| (value * 100.0) as i32).into())
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let config = Config { delay_mode: DelayMode::Maximum, ..Config::default() };
    firmware::run(&Board::XIAO, Climate(SHT4x::new(I2c::of(&Board::XIAO), config)))
}
