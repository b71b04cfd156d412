//! The pages of an archive, each of which is checked whenever it is changed.
//!
//! | Word | | Written |
//! |---|---|---|
//! | 0 | The mark | When an erase has ended. It is zeroed before the next, so a half-erased page has none. |
//! | 1 | The page's sequence number | After the first record |
//! | 2 | The CRC-32 of the format, the owner and the sequence number | After that |
//! | From 3 | Records, of which the first is an anchor | |

use core::ops::Range;

use crc::{CRC_32_ISO_HDLC, Crc, NoTable};

use super::{
    flash::{ERASED, Flash},
    record::{self, Decoded, Encoded, Stamp},
};

const MARK: u32 = u32::from_le_bytes(*b"FLAR");
/// It rises if a reader of the earlier format would go wrong. Pages of another format count as empty.
const FORMAT: u32 = 1;
const SEQUENCE: usize = 1;
const CHECK: usize = 2;
const FIRST_RECORD: usize = 3;
const MIN_PAGE_WORDS: usize = 32;
const _: () = assert!(FIRST_RECORD + record::MAX_WORDS <= MIN_PAGE_WORDS);
/// It covers 12 bytes a page, which is not worth a table.
const CRC: Crc<u32, NoTable> = Crc::<u32, NoTable>::new(&CRC_32_ISO_HDLC);

/// The flash does not hold what it was told to.
pub(super) struct Fault;

/// Where a record starts or would start, with all that it takes to read it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) page: usize,
    pub(super) word: usize,
    pub(super) previous: Option<Stamp>,
}

impl Place {
    pub(super) fn first_of(page: usize) -> Place {
        Place { page, word: FIRST_RECORD, previous: None }
    }

    /// The place behind a record of so many `words` that starts here.
    pub(super) fn behind(self, words: usize, stamp: Stamp) -> Place {
        Place { word: self.word + words, previous: Some(stamp), ..self }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Pages<F> {
    pub(super) flash: F,
    pub(super) owner: u32,
}

impl<F: Flash> Pages<F> {
    /// How many there are, or 0 if they are too few or too small to use.
    pub(super) fn count(&self) -> usize {
        let is_usable = self.flash.pages() >= 2 && self.flash.page_words() >= MIN_PAGE_WORDS;
        if is_usable { self.flash.pages() } else { 0 }
    }

    /// A page's words from `word` on, by their numbers in the flash.
    fn rest(&self, page: usize, word: usize) -> Range<usize> {
        let words = self.flash.page_words();
        page * words + word..(page + 1) * words
    }

    fn read(&self, page: usize, word: usize) -> u32 {
        self.flash.read(self.rest(page, word).start)
    }

    fn write(&mut self, page: usize, word: usize, value: u32) -> Result<(), Fault> {
        self.flash.write(self.rest(page, word).start, value);
        if self.read(page, word) == value { Ok(()) } else { Err(Fault) }
    }

    /// How many words a page has left from `place` on.
    pub(super) fn room(&self, place: Place) -> usize {
        self.rest(place.page, place.word).len()
    }

    pub(super) fn is_blank_from(&self, page: usize, word: usize) -> bool {
        self.rest(page, word).all(|word| self.flash.read(word) == ERASED)
    }

    /// Whether a page has been erased to the end, and not used since.
    pub(super) fn is_ready(&self, page: usize) -> bool {
        self.read(page, 0) == MARK && self.is_blank_from(page, SEQUENCE)
    }

    /// Takes a page out of use before its erase.
    pub(super) fn unmark(&mut self, page: usize) -> Result<(), Fault> {
        // However often the power fails in the erase, the word is not written a third time.
        if self.read(page, 0) == MARK { self.write(page, 0, 0) } else { Ok(()) }
    }

    /// Notes that a page's erase has ended.
    pub(super) fn mark(&mut self, page: usize) -> Result<(), Fault> {
        if self.is_blank_from(page, 0) { self.write(page, 0, MARK) } else { Err(Fault) }
    }

    /// Gives a page that has its first record its place among the others.
    pub(super) fn number(&mut self, page: usize, sequence: u32) -> Result<(), Fault> {
        self.write(page, SEQUENCE, sequence)?;
        self.write(page, CHECK, self.check(sequence))
    }

    /// The sequence number of a page that holds this owner's readings.
    pub(super) fn sequence(&self, page: usize) -> Option<u32> {
        let sequence = self.read(page, SEQUENCE);
        (self.read(page, 0) == MARK && self.read(page, CHECK) == self.check(sequence)).then_some(sequence)
    }

    fn check(&self, sequence: u32) -> u32 {
        CRC.checksum([FORMAT, self.owner, sequence].map(u32::to_le_bytes).as_flattened())
    }

    pub(super) fn write_record(&mut self, place: Place, record: &Encoded) -> Result<(), Fault> {
        record
            .in_writing_order()
            .try_for_each(|(word, value)| self.write(place.page, place.word + word, value))
    }

    pub(super) fn record(&self, place: Place) -> Option<Decoded> {
        Decoded::new(self.rest(place.page, place.word).map(|word| self.flash.read(word)), place.previous)
    }

    /// The place behind a page's last whole record.
    pub(super) fn end(&self, page: usize) -> Place {
        let mut place = Place::first_of(page);
        while let Some(Decoded { kept, offset, words }) = self.record(place) {
            place = place.behind(words, Stamp::of(&kept, offset));
        }
        place
    }
}
