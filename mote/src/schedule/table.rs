//! Room for the cells of one share: a mote's in place, and the coordinator's on its heap.
//!
//! One type serves both, so that an image with both roles holds a node's code only once.

use core::ops::{Deref, DerefMut};

/// Cells in one share of a mote. The two shares take a third of its RAM.
pub(crate) const MOTE_CELLS: usize = 256;

#[derive(Debug)]
pub(super) enum Table<T> {
    InPlace(heapless::Vec<T, MOTE_CELLS>),
    /// It never grows beyond the capacity that it is made with.
    #[cfg(feature = "coordinator")]
    OnHeap(alloc::vec::Vec<T>),
}

impl<T> Default for Table<T> {
    #[inline(always)]
    fn default() -> Self {
        Table::InPlace(heapless::Vec::new())
    }
}

impl<T> Table<T> {
    pub(super) fn capacity(&self) -> usize {
        match self {
            Table::InPlace(_) => MOTE_CELLS,
            #[cfg(feature = "coordinator")]
            Table::OnHeap(items) => items.capacity(),
        }
    }

    pub(super) fn clear(&mut self) {
        match self {
            Table::InPlace(items) => items.clear(),
            #[cfg(feature = "coordinator")]
            Table::OnHeap(items) => items.clear(),
        }
    }

    /// Adds all of `more` or, if they do not fit, none. Says which.
    pub(super) fn try_extend(&mut self, more: impl ExactSizeIterator<Item = T>) -> bool {
        let fits = self.len() + more.len() <= self.capacity();
        match self {
            _ if !fits => {}
            Table::InPlace(items) => items.extend(more),
            #[cfg(feature = "coordinator")]
            Table::OnHeap(items) => items.extend(more),
        }
        fits
    }
}

impl<T> Deref for Table<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Table::InPlace(items) => items,
            #[cfg(feature = "coordinator")]
            Table::OnHeap(items) => items,
        }
    }
}

impl<T> DerefMut for Table<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Table::InPlace(items) => items,
            #[cfg(feature = "coordinator")]
            Table::OnHeap(items) => items,
        }
    }
}
