//! The flash: its cache, the two pages of settings, a mote's archive, and the chip's own configuration in UICR.
//!
//! The CPU stands still for 85 ms in an erase and for 41 µs in a word's write, so the archive is erased in parts,
//! between slots.

use nrf_pac::{APPROTECT, FICR, NVMC, UICR, nvmc::vals::Wen, uicr::vals::Vout};

use super::{
    Pin, power,
    raw::{archive_word, settings_word},
};

pub(crate) const PAGES: usize = 2;
pub(super) const PAGE_WORDS: usize = 1024;
/// The 220 kB of memory.x.
pub(super) const ARCHIVE_PAGES: usize = 55;
/// Nordic's driver asks for 85 ms in all, and Zephyr allows for 89.7. A part fits into the gap after a scan.
const ERASE_MS: u8 = 90;
const ERASE_PART_MS: u8 = 2;
const ERASED: u32 = u32::MAX;
/// The only pin that can be the reset pin.
const RESET_PIN: Pin = Pin::p0(18);
/// From this build code on, the debug port is locked unless both UICR and the firmware open it, each with this value.
const FIRST_LOCKED_BUILD: u8 = b'F';
const OPEN: u32 = 0x5a;

/// The cache is off at reset. It spares most wait states.
pub(crate) fn enable_cache() {
    NVMC.icachecnf().write(|cache| cache.set_cacheen(true));
}

/// Fills `bytes` from the start of a page of the settings.
pub(crate) fn read(page: usize, bytes: &mut [u8]) {
    for (word, bytes) in bytes.chunks_mut(4).enumerate() {
        bytes.copy_from_slice(&settings_word(page, word).read().to_le_bytes()[..bytes.len()]);
    }
}

pub(crate) fn erase(page: usize) {
    let address = settings_word(page, 0).as_ptr().addr() as u32;
    change(Wen::Een, || NVMC.erasepage().write_value(address));
}

/// Writes `bytes` to the start of a page that has been erased.
pub(crate) fn write(page: usize, bytes: &[u8]) {
    for (word, bytes) in bytes.chunks(4).enumerate() {
        let mut padded = ERASED.to_le_bytes();
        padded[..bytes.len()].copy_from_slice(bytes);
        change(Wen::Wen, || settings_word(page, word).write_value(u32::from_le_bytes(padded)));
    }
}

/// The flash that holds a mote's readings.
#[derive(Default)]
pub(crate) struct ArchivePages {
    /// How long the present erase has gone on. A page that already reads as blank needs all of its time too.
    erased_ms: u8,
}

impl mote::Flash for ArchivePages {
    fn pages(&self) -> usize {
        ARCHIVE_PAGES
    }

    fn page_words(&self) -> usize {
        PAGE_WORDS
    }

    fn read(&self, word: usize) -> u32 {
        archive_word(word).read()
    }

    fn write(&mut self, word: usize, value: u32) {
        change(Wen::Wen, || archive_word(word).write_value(value));
    }

    fn erase_part(&mut self, page: usize) -> bool {
        let address = archive_word(page * PAGE_WORDS).as_ptr().addr() as u32;
        NVMC.erasepagepartialcfg().write(|part| part.set_duration(ERASE_PART_MS));
        change(Wen::Een, || NVMC.erasepagepartial().write_value(address));
        self.erased_ms = (self.erased_ms + ERASE_PART_MS) % ERASE_MS.next_multiple_of(ERASE_PART_MS);
        self.erased_ms == 0
    }
}

fn change(mode: Wen, operation: impl FnOnce()) {
    NVMC.config().write(|flash| flash.set_wen(mode));
    // The mode must have arrived before the flash is touched, and the touch before READY is read.
    cortex_m::asm::dsb();
    operation();
    cortex_m::asm::dsb();
    while !NVMC.ready().read().ready() {}
    NVMC.config().write(|flash| flash.set_wen(Wen::Ren));
}

// Each of the next three says whether it changed UICR, which takes effect at a reset. None changes a word that has
// been written, since only an erase could undo that, and a failed change would repeat at every start.

/// Has the regulator behind VDDH make 3.0 V.
pub(crate) fn configure_3_volts() -> bool {
    let is_due = power::is_fed_through_vddh() && UICR.regout0().read().vout() == Vout::Default;
    is_due
        .then(|| change(Wen::Wen, || UICR.regout0().modify(|regulator| regulator.set_vout(Vout::_3v0))))
        .is_some()
}

/// Makes the reset button work. The chip wants the pin's number twice.
pub(crate) fn configure_reset_pin() -> bool {
    let blank = (0..2).map(|copy| UICR.pselreset(copy)).filter(|word| word.read().0 == ERASED);
    blank.map(|word| change(Wen::Wen, || word.write_value(RESET_PIN.selection()))).count() > 0
}

/// Lets a probe in without erasing the chip, unless its owner has locked it.
pub(crate) fn open_debug_port() -> bool {
    let [_, _, build, _] = FICR.info().variant().read().to_be_bytes();
    if build < FIRST_LOCKED_BUILD {
        return false;
    }
    APPROTECT.disable().write(|port| port.0 = OPEN);
    let is_due = UICR.approtect().read().0 == ERASED;
    is_due.then(|| change(Wen::Wen, || UICR.approtect().write(|port| port.0 = OPEN))).is_some()
}
