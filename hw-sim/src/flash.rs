//! A mote's NOR flash, after the nRF52840's. It outlasts power cuts, and takes memory only for pages in use.

use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use proto::Slot;

use crate::hash;

/// What the firmware sets aside for readings.
const PAGES: usize = 55;
const PAGE_WORDS: usize = 1024;
/// A page takes about 87 ms to erase, and the shortest part is 1 ms.
const ERASE_PARTS: u32 = 87;
const ERASED: u32 = u32::MAX;

struct Page {
    words: [u32; PAGE_WORDS],
    /// A bit for each word that has had both of the writes that the chip allows between two erases.
    spent: [u64; PAGE_WORDS / 64],
    /// Parts of an erase that it has had.
    parts: u32,
    /// When the newest sample that it can hold was taken.
    newest: Slot,
}

impl Page {
    fn erased() -> Box<Page> {
        Box::new(Page { words: [ERASED; PAGE_WORDS], spent: Default::default(), parts: 0, newest: 0 })
    }
}

struct Chip {
    pages: [Option<Box<Page>>; PAGES],
    last_sample: Slot,
    kept_since: Slot,
}

/// A handle to one chip, which the node and its firmware share.
#[derive(Clone)]
pub(crate) struct Flash(Arc<Mutex<Chip>>);

impl Flash {
    pub(crate) fn new() -> Flash {
        Flash(Arc::new(Mutex::new(Chip { pages: [const { None }; PAGES], last_sample: 0, kept_since: 0 })))
    }

    fn chip(&self) -> MutexGuard<'_, Chip> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes that a sample is taken now, and gives the time before which samples have been erased.
    pub(crate) fn note_sample(&self, now: Slot) -> Slot {
        let mut chip = self.chip();
        chip.last_sample = now;
        chip.kept_since
    }
}

impl fmt::Debug for Flash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Flash with {} pages in use", self.chip().pages.iter().flatten().count())
    }
}

impl mote::Flash for Flash {
    fn pages(&self) -> usize {
        PAGES
    }

    fn page_words(&self) -> usize {
        PAGE_WORDS
    }

    /// In a page whose erase was begun and not finished, ever more words have bits set at random.
    fn read(&self, word: usize) -> u32 {
        self.chip().pages[word / PAGE_WORDS].as_ref().map_or(ERASED, |page| {
            let (stored, draw) = (page.words[word % PAGE_WORDS], hash(&[word as u64, page.newest]));
            let has_faded = draw as u32 % ERASE_PARTS < page.parts;
            if has_faded { stored | (draw >> 32) as u32 } else { stored }
        })
    }

    /// Only clears bits. It panics at a write whose outcome the data sheet leaves open.
    fn write(&mut self, word: usize, value: u32) {
        let Chip { pages, last_sample, .. } = &mut *self.chip();
        let (page, place) = (pages[word / PAGE_WORDS].get_or_insert_with(Page::erased), word % PAGE_WORDS);
        let (spent, bit) = (&mut page.spent[place / 64], 1 << (place % 64));
        assert!(page.parts == 0, "word {word} of the flash is written while its page is half erased");
        assert!(*spent & bit == 0, "word {word} of the flash is written a third time since its erase");
        if page.words[place] != ERASED {
            *spent |= bit;
        }
        page.words[place] &= value;
        page.newest = *last_sample;
    }

    fn erase_part(&mut self, page: usize) -> bool {
        let Chip { pages, kept_since, .. } = &mut *self.chip();
        let erasing = pages[page].get_or_insert_with(Page::erased);
        erasing.parts += 1;
        *kept_since = erasing.newest.max(*kept_since);
        pages[page].take_if(|page| page.parts == ERASE_PARTS).is_some()
    }
}

#[cfg(test)]
mod tests {
    use mote::Flash as _;

    use super::*;

    #[test]
    fn a_write_only_clears_bits_and_only_a_whole_erase_brings_them_all_back() {
        let mut flash = Flash::new();
        let page = || PAGE_WORDS..2 * PAGE_WORDS;
        flash.note_sample(7);
        page().for_each(|word| flash.write(word, 0b0110));
        flash.write(PAGE_WORDS, 0b0011);
        assert_eq!((flash.read(PAGE_WORDS - 1), flash.read(PAGE_WORDS)), (ERASED, 0b0010));
        assert_eq!(flash.note_sample(8), 0);
        assert!((0..43).all(|_| !flash.erase_part(1)));
        let intact = page().filter(|word| flash.read(*word) == 0b0110).count();
        assert!((400..600).contains(&intact), "{intact}");
        assert_eq!((1..).find(|_| flash.erase_part(1)), Some(44));
        assert!(page().all(|word| flash.read(word) == ERASED));
        assert_eq!(flash.note_sample(9), 7);
    }

    #[test]
    #[should_panic(expected = "a third time")]
    fn a_word_takes_only_two_writes() {
        let mut flash = Flash::new();
        [7, 3, 1].into_iter().for_each(|value| flash.write(5, value));
    }

    #[test]
    #[should_panic(expected = "half erased")]
    fn a_half_erased_page_takes_no_write() {
        let mut flash = Flash::new();
        flash.erase_part(0);
        flash.write(5, 0);
    }
}
