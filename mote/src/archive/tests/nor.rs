//! A strict NOR flash that can lose power in any step, and wear out.

use std::{vec, vec::Vec};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::Flash;

const ERASE_PARTS: u32 = 3;

#[derive(Clone, Debug)]
pub(super) struct Nor {
    pub(super) words: Vec<u32>,
    /// Writes to each word since its last whole erase. Half-erased words take none.
    writes: Vec<u8>,
    page_words: usize,
    pub(super) erases: Vec<u32>,
    parts: u32,
    /// Writes and parts of erases so far. The one with the number `cut` is torn, and later ones do nothing.
    pub(super) steps: u64,
    pub(super) cut: u64,
    /// Words whose top bit cannot be cleared, and words whose top bit cannot be set.
    pub(super) stuck_high: Vec<usize>,
    pub(super) stuck_low: Vec<usize>,
    pub(super) never_erases: bool,
    rng: Pcg32,
}

impl Nor {
    pub(super) fn new(pages: usize, page_words: usize) -> Nor {
        Nor {
            words: vec![u32::MAX; pages * page_words],
            writes: vec![0; pages * page_words],
            page_words,
            erases: vec![0; pages],
            parts: 0,
            steps: 0,
            cut: u64::MAX,
            stuck_high: Vec::new(),
            stuck_low: Vec::new(),
            never_erases: false,
            rng: Pcg32::seed_from_u64(0),
        }
    }

    /// Has the power fail after so many more `steps`.
    pub(super) fn cut_after(self, steps: u64, seed: u64) -> Nor {
        Nor { cut: self.steps + steps + 1, rng: Pcg32::seed_from_u64(seed), ..self }
    }

    pub(super) fn has_power(&self) -> bool {
        self.steps < self.cut
    }

    pub(super) fn powered(self) -> Nor {
        Nor { cut: u64::MAX, parts: 0, ..self }
    }

    /// No bit, every bit, a few or about half of them.
    fn some_bits(&mut self) -> u32 {
        let few = 1 << self.rng.random_range(0..32);
        [0, u32::MAX, few, self.rng.random()][self.rng.random_range(0..4)]
    }
}

impl Flash for Nor {
    fn pages(&self) -> usize {
        self.erases.len()
    }

    fn page_words(&self) -> usize {
        self.page_words
    }

    fn read(&self, word: usize) -> u32 {
        self.words[word]
    }

    fn write(&mut self, word: usize, value: u32) {
        if !self.has_power() {
            return;
        }
        self.steps += 1;
        let left = if self.has_power() { 0 } else { self.some_bits() };
        let stuck = u32::from(self.stuck_high.contains(&word)) << 31;
        let written = self.words[word] & (value | left | stuck);
        // A write that was cut before it changed a bit has left no trace that an archive could go by.
        self.writes[word] += u8::from(self.has_power() || written != self.words[word]);
        assert!(self.writes[word] <= 2, "word {word} is written a third time, or while half erased");
        self.words[word] = written;
    }

    fn erase_part(&mut self, page: usize) -> bool {
        if !self.has_power() || self.never_erases {
            return false;
        }
        (self.steps, self.parts) = (self.steps + 1, (self.parts + 1) % ERASE_PARTS);
        let is_done = self.parts == 0 && self.has_power();
        // A half-erased page may look untouched or blank.
        let manner = self.some_bits();
        for word in page * self.page_words..(page + 1) * self.page_words {
            let risen =
                if is_done || manner == u32::MAX { u32::MAX } else { manner & self.rng.random::<u32>() };
            self.words[word] =
                (self.words[word] | risen) & !(u32::from(self.stuck_low.contains(&word)) << 31);
            self.writes[word] = if is_done { 0 } else { 2 };
        }
        self.erases[page] += u32::from(is_done);
        is_done
    }
}
