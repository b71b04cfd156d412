//! What an archive needs of a memory, and a memory in RAM for boards that have no flash to spare.

/// What each word holds after an erase.
pub(super) const ERASED: u32 = u32::MAX;

/// NOR flash: an erase sets every bit of a page, and a write only clears bits.
///
/// Words are numbered from 0 through all pages. Between two erases none is written more than twice. No method
/// reports an error, because the archive reads everything back.
pub trait Flash {
    /// How many pages there are. An archive needs two.
    fn pages(&self) -> usize;
    /// How many words a page has. An archive needs 32.
    fn page_words(&self) -> usize;
    /// Reads a word.
    fn read(&self, word: usize) -> u32;
    /// Writes a word, and returns when that is done.
    fn write(&mut self, word: usize, value: u32);
    /// Erases a page for as long as fits between two slots, and says whether the page is now erased.
    /// Until then the same page is asked for, up to 1,000 times, and other pages are read and written in between.
    fn erase_part(&mut self, page: usize) -> bool;
}

/// RAM in the place of flash. Its readings outlast the gateway's outages, but not the mote's own.
///
/// ```
/// use fairlink_mote::{Archive, RamFlash};
///
/// // 4 kB in 16 pages.
/// let archive = Archive::open(RamFlash::new([0; 1024], 64), 0);
/// assert!(!archive.has_failed());
/// ```
#[derive(Clone, Debug)]
pub struct RamFlash<W> {
    words: W,
    page_words: usize,
}

impl<W: AsRef<[u32]> + AsMut<[u32]>> RamFlash<W> {
    /// Divides `words`, which may hold anything, into pages of `page_words`.
    pub const fn new(words: W, page_words: usize) -> RamFlash<W> {
        RamFlash { words, page_words }
    }
}

impl<W: AsRef<[u32]> + AsMut<[u32]>> Flash for RamFlash<W> {
    fn pages(&self) -> usize {
        self.words.as_ref().len().checked_div(self.page_words).unwrap_or(0)
    }

    fn page_words(&self) -> usize {
        self.page_words
    }

    fn read(&self, word: usize) -> u32 {
        self.words.as_ref()[word]
    }

    fn write(&mut self, word: usize, value: u32) {
        self.words.as_mut()[word] &= value;
    }

    fn erase_part(&mut self, page: usize) -> bool {
        self.words.as_mut()[page * self.page_words..][..self.page_words].fill(ERASED);
        true
    }
}
