//! A mote's own readings in a ring of flash pages, from which the gateway fetches those that it misses.
//!
//! Every reading is written, and the oldest page makes room. The newest page is the head. The chain is the head and
//! each page whose sequence number is as far below the head's as the page is behind it. So a spoilt page is only a
//! hole in the chain, and skipping one sequence number disowns all older pages at once.
//!
//! A power cut costs at most the record that was being written, and the rest of that page stays unused.

mod flash;
mod pages;
mod record;
mod search;
#[cfg(test)]
mod tests;

pub use flash::{Flash, RamFlash};
use pages::{Fault, Pages, Place};
use proto::kept::Kept;
use record::{Encoded, Stamp};
use search::Cursor;
pub(crate) use search::Found;

/// A faulty page is passed over. After so many faults with no reading stored, the whole flash is given up.
const MAX_FAULTS_IN_A_ROW: u8 = 4;
/// An erase that takes more parts has failed. The nRF52840 needs under 100 of its shortest.
const MAX_ERASE_PARTS: u16 = 1000;

/// What [`Archive::append`] came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Appended {
    Done,
    /// Other work had to come first. The reading must be given again.
    Busy,
    /// The flash has been given up.
    Failed,
}

/// The state of the page after the head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ahead {
    Used,
    Erasing {
        parts: u16,
    },
    Erased,
    Ready,
    /// Its erase has failed. It is passed over once the head is full.
    Faulty,
}

/// The readings that a mote has taken, as far back as its [`Flash`] has room for.
///
/// A reading takes 6 bytes more than its numbers, rounded up to whole words. Up to a page and a half stand empty.
/// Each step writes at most 29 words, or does one part of an erase, or reads one page.
#[derive(Clone, Debug)]
pub struct Archive<F> {
    pages: Pages<F>,
    head: usize,
    sequence: u32,
    /// How many pages the chain reaches over, with the head.
    depth: usize,
    /// Where the next record goes, unless the head is closed.
    end: Option<Place>,
    last: Option<Stamp>,
    ahead: Ahead,
    cursor: Option<Cursor>,
    faults: u32,
    faults_in_a_row: u8,
}

impl<F: Flash> Archive<F> {
    /// Finds the readings in `flash`, which may hold anything. It changes nothing, but takes too long for a gap
    /// between slots.
    ///
    /// `owner` is the `Key::check` of the mote's key. So a board that is provisioned anew starts empty.
    pub fn open(flash: F, owner: u32) -> Archive<F> {
        let pages = Pages { flash, owner };
        let newest = (0..pages.count()).filter_map(|page| Some((pages.sequence(page)?, page))).max();
        let (sequence, head) = newest.unwrap_or((0, pages.count().saturating_sub(1)));
        let mut archive = Archive {
            pages,
            head,
            sequence,
            depth: 0,
            end: None,
            last: None,
            ahead: Ahead::Used,
            cursor: None,
            faults: 0,
            faults_in_a_row: 0,
        };
        if newest.is_some() {
            archive.find_chain();
        }
        if !archive.has_failed() && archive.pages.is_ready(archive.after(head)) {
            archive.ahead = Ahead::Ready;
        }
        archive
    }

    fn find_chain(&mut self) {
        let is_in_chain = |age: &usize| self.is_in_chain(self.page_aged(*age));
        let ages = (0..self.pages.count()).filter(is_in_chain);
        let depth = ages.clone().next_back().map_or(0, |oldest| oldest + 1);
        let end = ages.map(|age| self.pages.end(self.page_aged(age))).find(|end| end.previous.is_some());
        self.depth = depth;
        self.last = end.and_then(|end| end.previous);
        self.end = end.filter(|end| end.page == self.head && self.pages.is_blank_from(end.page, end.word));
    }

    /// Gives the flash back.
    #[cfg(test)]
    pub(crate) fn into_flash(self) -> F {
        self.pages.flash
    }

    /// How often a write or an erase has failed since [`Archive::open`].
    pub fn faults(&self) -> u32 {
        self.faults
    }

    /// Whether nothing more is stored, because the flash is too small or keeps failing. What it holds is still read.
    pub fn has_failed(&self) -> bool {
        self.pages.count() == 0 || self.faults_in_a_row >= MAX_FAULTS_IN_A_ROW
    }

    /// The offset that was stored with the last reading, or 0.
    pub(crate) fn offset(&self) -> u32 {
        self.last.map_or(0, |last| last.offset)
    }

    /// Stores a reading. If it is not after the last one, the gateway numbers boots afresh and all others are dropped.
    pub(crate) fn append(&mut self, kept: &Kept, offset: u32) -> Appended {
        if self.last.is_some_and(|last| kept.position <= last.position) {
            self.sequence = self.sequence.wrapping_add(1);
            (self.depth, self.end, self.last, self.cursor) = (0, None, None, None);
        }
        if self.has_failed() {
            return Appended::Failed;
        }
        let place = match self.end.take() {
            Some(end) => end,
            None if self.ahead == Ahead::Ready => Place::first_of(self.advance()),
            None if self.ahead == Ahead::Faulty => {
                self.advance();
                return Appended::Busy;
            }
            None => {
                self.prepare();
                return Appended::Busy;
            }
        };
        let record = Encoded::new(kept, offset, place.previous);
        if record.words() > self.pages.room(place) {
            return Appended::Busy;
        }
        if self.write(place, &record).is_err() {
            self.count_fault();
            return Appended::Busy;
        }
        let stamp = Stamp::of(kept, offset);
        (self.end, self.last) = (Some(place.behind(record.words(), stamp)), Some(stamp));
        self.faults_in_a_row = 0;
        Appended::Done
    }

    fn write(&mut self, place: Place, record: &Encoded) -> Result<(), Fault> {
        self.pages.write_record(place, record)?;
        if place.previous.is_none() { self.pages.number(place.page, self.sequence) } else { Ok(()) }
    }

    /// Does one step of the erase of the next page, and says whether there was one to do.
    ///
    /// The erase waits until the head is half full, which keeps the oldest readings longer.
    pub(crate) fn prepare(&mut self) -> bool {
        let is_early = self.end.is_some_and(|end| end.word < self.pages.room(end));
        if matches!(self.ahead, Ahead::Ready | Ahead::Faulty) || is_early || self.has_failed() {
            return false;
        }
        self.ahead = self.erase(self.after(self.head)).unwrap_or_else(|Fault| {
            self.count_fault();
            Ahead::Faulty
        });
        true
    }

    fn erase(&mut self, page: usize) -> Result<Ahead, Fault> {
        match self.ahead {
            Ahead::Used => {
                self.depth = self.depth.min(self.pages.count() - 1);
                self.cursor = self.cursor.filter(|cursor| cursor.place.page != page);
                self.pages.unmark(page).map(|()| Ahead::Erasing { parts: 0 })
            }
            Ahead::Erasing { parts: MAX_ERASE_PARTS } => Err(Fault),
            Ahead::Erasing { .. } if self.pages.flash.erase_part(page) => Ok(Ahead::Erased),
            Ahead::Erasing { parts } => Ok(Ahead::Erasing { parts: parts + 1 }),
            Ahead::Erased => self.pages.mark(page).map(|()| Ahead::Ready),
            Ahead::Ready | Ahead::Faulty => Ok(self.ahead),
        }
    }

    /// Makes the next page the head, and gives it.
    fn advance(&mut self) -> usize {
        (self.head, self.sequence) = (self.after(self.head), self.sequence.wrapping_add(1));
        (self.depth, self.ahead) = (self.depth + 1, Ahead::Used);
        self.head
    }

    fn count_fault(&mut self) {
        self.faults = self.faults.saturating_add(1);
        self.faults_in_a_row += 1;
    }

    fn after(&self, page: usize) -> usize {
        (page + 1) % self.pages.count()
    }

    /// The page that is `age` pages behind the head.
    fn page_aged(&self, age: usize) -> usize {
        (self.head + self.pages.count() - age) % self.pages.count()
    }

    fn is_in_chain(&self, page: usize) -> bool {
        let age = (self.head + self.pages.count() - page) % self.pages.count();
        self.pages.sequence(page) == Some(self.sequence.wrapping_sub(age as u32))
    }
}
