//! Sensirion's SHT4x, a sensor of temperature and humidity on the I2C bus.

use anyhow::{Result, bail};

use crate::time::{MS, Time, US};

pub(super) const ADDRESS: u32 = 0x44;
/// Polynomial 0x31, starting from all ones.
const CRC: crc::Crc<u8> = crc::Crc::<u8>::new(&crc::CRC_8_NRSC_5);
pub(crate) const HUMIDITY_PERCENT: f64 = 45.0;
const SERIAL_NUMBER: [u16; 2] = [0x1234, 0x5678];

pub(crate) struct Sht4x {
    celsius: f64,
    busy_until: Time,
    answer: Option<[u16; 2]>,
}

impl Sht4x {
    pub(crate) fn new(celsius: f64) -> Sht4x {
        Sht4x { celsius, busy_until: 0, answer: None }
    }

    /// Whether it acknowledges its address. It does not while it works, nor a read with nothing to give.
    pub(super) fn answers(&self, is_read: bool, now: Time) -> bool {
        now >= self.busy_until && (!is_read || self.answer.is_some())
    }

    pub(super) fn write(&mut self, bytes: &[u8], now: Time) -> Result<()> {
        let ticks = [(self.celsius + 45.0) / 175.0, (HUMIDITY_PERCENT + 6.0) / 125.0];
        let measured = Some(ticks.map(|share| (share * 65_535.0).round() as u16));
        let (time, answer) = match bytes {
            // High, medium and low precision, each at its longest.
            [0xfd] => (8300 * US, measured),
            [0xf6] => (4500 * US, measured),
            [0xe0] => (1600 * US, measured),
            [0x89] => (0, Some(SERIAL_NUMBER)),
            [0x94] => (MS, None),
            _ => bail!("the SHT4x's command {bytes:x?} is unknown or not modelled"),
        };
        (self.busy_until, self.answer) = (now + time, answer);
        Ok(())
    }

    /// After its answer the line stays high.
    pub(super) fn read(&mut self, length: usize) -> Vec<u8> {
        let words = self.answer.take().into_iter().flatten().map(u16::to_be_bytes);
        let checked = words.flat_map(|[high, low]| [high, low, CRC.checksum(&[high, low])]);
        checked.chain(std::iter::repeat(0xff)).take(length).collect()
    }
}
