//! What outlasts a loss of power: the flash, the user's registers (UICR) and the factory's (FICR).

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use anyhow::{Result, bail, ensure};
use rand::Rng;

pub(crate) const FLASH_BYTES: u32 = 1 << 20;
pub(crate) const PAGE_BYTES: u32 = 4096;
pub(crate) const ERASED: u8 = 0xff;
pub(crate) const FICR: u32 = 0x1000_0000;
pub(crate) const UICR: u32 = 0x1000_1000;
pub(crate) const INFORMATION: Range<u32> = FICR..UICR + PAGE_BYTES;
/// How often a word may be written between two erasures.
const WRITES: u8 = 2;

#[derive(Clone)]
pub(crate) struct Flash {
    device_id: u64,
    /// Each word that is not erased, and how often it has been written.
    words: BTreeMap<u32, (u32, u8)>,
    /// The pages that the application may change: neither its own nor a bootloader's.
    free: Range<u32>,
    /// Pages whose erase has begun and not ended.
    half_erased: BTreeSet<u32>,
    /// How often each page has been erased.
    pub(crate) wear: BTreeMap<u32, u32>,
    /// The word that is being written, if the CPU stands still for one, and what it held before.
    writing: Option<(u32, u32)>,
}

impl Flash {
    pub(crate) fn blank(device_id: u64, free: Range<u32>) -> Flash {
        let (words, half_erased, wear) = Default::default();
        Flash { device_id, words, free, half_erased, wear, writing: None }
    }

    pub(crate) fn read(&self, address: u32) -> Result<u32> {
        if (FICR..UICR).contains(&address) {
            return self.factory(address - FICR);
        }
        ensure!(address >= self.free.start, "{address:#x} is read, which lies before the image");
        ensure!(address < UICR || is_user_register(address - UICR), "UICR has no register at {address:#x}");
        Ok(self.words.get(&address).map_or(u32::MAX, |(word, _)| *word))
    }

    /// Writing only ever clears bits.
    pub(crate) fn write(&mut self, address: u32, value: u32) -> Result<()> {
        let is_free = self.free.contains(&address) || address.checked_sub(UICR).is_some_and(is_user_register);
        ensure!(is_free, "{address:#x} is written, outside the free flash {:#x?}", self.free);
        ensure!(
            !self.half_erased.contains(&(address & !(PAGE_BYTES - 1))),
            "{address:#x} is written in a half-erased page"
        );
        let (word, writes) = self.words.entry(address).or_insert((u32::MAX, 0));
        ensure!(*writes < WRITES, "the word at {address:#x} is written more than {WRITES} times");
        self.writing = Some((address, *word));
        (*word, *writes) = (*word & value, *writes + 1);
        Ok(())
    }

    pub(crate) fn check_page(&self, page: u32) -> Result<()> {
        let is_free = page.is_multiple_of(PAGE_BYTES) && self.free.contains(&page);
        ensure!(is_free, "{page:#x} is erased, which is no page of the free flash {:#x?}", self.free);
        Ok(())
    }

    pub(crate) fn erase(&mut self, page: u32) {
        self.words.retain(|address, _| !(page..page + PAGE_BYTES).contains(address));
        self.half_erased.remove(&page);
        *self.wear.entry(page).or_default() += 1;
        self.writing = None;
    }

    /// What a half-erased page holds is undefined. Here a few more of its bits rise with each part.
    pub(crate) fn erase_partly(&mut self, page: u32, rng: &mut impl Rng) {
        for (_, (word, _)) in self.words.range_mut(page..page + PAGE_BYTES) {
            *word |= 1 << rng.random_range(0..32);
        }
        self.half_erased.insert(page);
        self.writing = None;
    }

    /// Whether a page has not been written since it was last erased to the end.
    pub(crate) fn is_erased(&self, page: u32) -> bool {
        self.words.range(page..page + PAGE_BYTES).next().is_none()
    }

    pub(crate) fn has_half_erased_page(&self) -> bool {
        !self.half_erased.is_empty()
    }

    /// The power fails while the CPU stands still. If that was for a word, only some of its bits have fallen.
    pub(crate) fn tear(&mut self, rng: &mut impl Rng) {
        if let Some((address, before)) = self.writing.take() {
            self.words.entry(address).and_modify(|(word, _)| *word |= before & rng.random::<u32>());
        }
    }

    fn factory(&self, offset: u32) -> Result<u32> {
        Ok(match offset {
            0x010 => PAGE_BYTES,
            0x014 => FLASH_BYTES / PAGE_BYTES,
            // DEVICEID and DEVICEADDR.
            0x060 | 0x0a4 => self.device_id as u32,
            0x064 | 0x0a8 => (self.device_id >> 32) as u32,
            // INFO.PART and INFO.VARIANT.
            0x100 => 0x52840,
            0x104 => u32::from_be_bytes(*b"AAF0"),
            // The chip and its revision, as nrf52_erratas.h tells them apart. They are not in the SVD.
            0x130 => 8,
            0x134 => 5,
            // The temperature sensor's slopes, intercepts and end points.
            0x404..=0x444 => temperature_trim((offset - 0x404) / 4),
            _ => bail!("FICR has no modelled register at {offset:#x}"),
        })
    }
}

/// Stands for the factory's calibration. Each differs from its register's value at reset.
pub(crate) fn temperature_trim(index: u32) -> u32 {
    0x60 + index
}

fn is_user_register(offset: u32) -> bool {
    matches!(offset, 0x014..0x048 | 0x050..0x100 | 0x200..0x214 | 0x304)
}
