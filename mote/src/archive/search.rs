//! Finds readings by their positions, a few records at a time.

use proto::kept::{Kept, Position};

use super::{
    Archive, Flash,
    pages::Place,
    record::{Decoded, Stamp},
};

/// How many records or pages one call passes over. That and a search for the page take less time than a write.
const STEPS: usize = 6;

/// What [`Archive::read`] came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Found {
    Reading(Kept),
    /// The search goes on at the next call.
    Busy,
    Nothing,
}

/// How far a search has come. All records before `place` are before `sought`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    sought: Position,
    pub(super) place: Place,
}

impl<F: Flash> Archive<F> {
    /// The first reading at or after `from`. It is found at once if it is the last one given, or follows that.
    pub(crate) fn read(&mut self, from: Position) -> Found {
        if self.depth == 0 || self.last.is_none_or(|last| last.position < from) {
            return Found::Nothing;
        }
        let mut place = self.start(from);
        for _ in 0..STEPS {
            place = match self.record(place) {
                Some(Decoded { kept, .. }) if kept.position >= from => {
                    self.cursor = Some(Cursor { sought: kept.position, place });
                    return Found::Reading(kept);
                }
                Some(Decoded { kept, offset, words }) => place.behind(words, Stamp::of(&kept, offset)),
                None if place.page == self.head => return Found::Nothing,
                None => Place::first_of(self.after(place.page)),
            };
        }
        self.cursor = Some(Cursor { sought: from, place });
        Found::Busy
    }

    /// A place before which nothing is at or after `from`.
    fn start(&self, from: Position) -> Place {
        let cursor = self.cursor.filter(|cursor| cursor.sought <= from);
        if let Some(near) = cursor.filter(|cursor| from <= cursor.sought.next()) {
            return near.place;
        }
        let page = self.page_of(from);
        cursor.map(|cursor| cursor.place).filter(|place| place.page == page).unwrap_or(Place::first_of(page))
    }

    /// The newest page that starts at or before `from`, or else the oldest. A spoilt page makes the answer older.
    fn page_of(&self, from: Position) -> usize {
        let (mut youngest, mut oldest) = (0, self.depth - 1);
        while youngest < oldest {
            let age = youngest.midpoint(oldest);
            match self.record(Place::first_of(self.page_aged(age))) {
                Some(first) if first.kept.position <= from => oldest = age,
                _ => youngest = age + 1,
            }
        }
        self.page_aged(oldest)
    }

    /// The record at `place`, unless its page is none of the chain's.
    fn record(&self, place: Place) -> Option<Decoded> {
        let is_known = place.previous.is_some() || self.is_in_chain(place.page);
        is_known.then(|| self.pages.record(place))?
    }
}
