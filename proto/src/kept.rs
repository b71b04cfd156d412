//! Readings that a mote keeps, and sends again when the gateway finds them missing.
//!
//! They travel many to a record, each as its difference from the one before.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use crate::{
    append_number,
    fields::{Numbers, places},
    parse_start,
};

/// The most spans in one request.
pub const MAX_SPANS: usize = 3;
/// What a frame has room for beside the longest head of a [`Run`]. The longest reading takes 84.
const RUN_BYTES: usize = 86;

/// A reading's place among all that its mote has taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// The whole boot number.
    pub boot: u32,
    /// From 0 in each boot.
    pub count: u32,
}

impl Position {
    /// The first position after this one.
    #[must_use]
    pub fn next(self) -> Position {
        u64::from(self).saturating_add(1).into()
    }
}

/// Positions as numbers, in the same order.
impl From<Position> for u64 {
    fn from(position: Position) -> u64 {
        u64::from(position.boot) << 32 | u64::from(position.count)
    }
}

impl From<u64> for Position {
    fn from(number: u64) -> Position {
        Position { boot: (number >> 32) as u32, count: number as u32 }
    }
}

/// Some positions in a row, which may reach over several boots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// The first.
    pub from: Position,
    /// The one after the last.
    pub until: Position,
}

/// One reading as its mote keeps it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Kept {
    /// Which one it is.
    pub position: Position,
    /// When it was taken, in groups of ten slots. It wraps after 13 years.
    pub taken: u32,
    /// Whether it told of an event.
    pub is_event: bool,
    /// What it says.
    pub numbers: Numbers,
}

impl Kept {
    /// A reading with these fields.
    pub const fn new(position: Position, taken: u32, is_event: bool, numbers: Numbers) -> Kept {
        Kept { position, taken, is_event, numbers }
    }
}

/// How far a mote has got with its readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sampling {
    /// Its whole boot number.
    pub boot: u32,
    /// Its own period in slots, or 0 if it follows the plan's.
    pub period: u32,
    /// The count of its next reading, if none waits in its queue. So the gateway can miss even the last.
    pub next: Option<u32>,
    /// Whether this answers a request to send readings again.
    pub is_answer: bool,
}

impl Sampling {
    /// A report with these fields.
    pub const fn new(boot: u32, period: u32, next: Option<u32>, is_answer: bool) -> Sampling {
        Sampling { boot, period, next, is_answer }
    }
}

/// Readings of one boot with successive counts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    first: Position,
    #[serde(with = "postcard::fixint::le")]
    taken: u32,
    entries: Vec<u8, RUN_BYTES>,
}

/// What the next entry of a run is the difference from.
#[derive(Clone, Copy, Debug)]
struct Previous {
    next: Position,
    taken: u32,
    step: u32,
    numbers: Numbers,
}

impl Previous {
    fn before(run: &Run) -> Previous {
        Previous { next: run.first, taken: run.taken, step: 0, numbers: 0.into() }
    }

    fn follow(&mut self, kept: &Kept) {
        (self.next, self.step) = (kept.position.next(), kept.taken.wrapping_sub(self.taken));
        (self.taken, self.numbers) = (kept.taken, kept.numbers);
    }
}

/// The low bits of an entry's head. Above them stands how much longer its step in time is than the last.
const NEW_FIELDS: i64 = 1;
const EVENT: i64 = 2;
const FLAG_BITS: u32 = 2;

impl Run {
    /// Its readings, up to the first that is malformed.
    pub fn readings(&self) -> impl Iterator<Item = Kept> + '_ {
        let (mut previous, mut rest) = (Previous::before(self), &self.entries[..]);
        core::iter::from_fn(move || {
            let (head, mut present): (i64, u16);
            ((head, rest), present) = (parse_start(rest, "run").ok()?, previous.numbers.present());
            if head & NEW_FIELDS != 0 {
                (present, rest) = parse_start(rest, "run").ok()?;
            }
            let taken = previous.taken.wrapping_add(previous.step).wrapping_add((head >> FLAG_BITS) as u32);
            let mut kept = Kept::new(previous.next, taken, head & EVENT != 0, Numbers::default());
            for place in places(present) {
                let change: i32;
                (change, rest) = parse_start(rest, "run").ok()?;
                kept.numbers.set(place, previous.numbers.get(place).unwrap_or(0).wrapping_add(change));
            }
            previous.follow(&kept);
            Some(kept)
        })
        .fuse()
    }
}

/// A run that is being filled.
#[derive(Clone, Debug)]
pub struct RunBuilder {
    run: Run,
    previous: Previous,
}

impl RunBuilder {
    /// Starts a run with this reading.
    pub fn new(first: &Kept) -> RunBuilder {
        let run = Run { first: first.position, taken: first.taken, entries: Vec::new() };
        let mut builder = RunBuilder { previous: Previous::before(&run), run };
        let fits = builder.push(first);
        debug_assert!(fits);
        builder
    }

    /// Adds a reading, unless it is not the next one or there is no room.
    #[must_use]
    pub fn push(&mut self, kept: &Kept) -> bool {
        let length = self.run.entries.len();
        let is_added = kept.position == self.previous.next && self.append(kept).is_ok();
        match is_added {
            true => self.previous.follow(kept),
            false => self.run.entries.truncate(length),
        }
        is_added
    }

    fn append(&mut self, kept: &Kept) -> Result<(), crate::Error> {
        let (Previous { taken, step, numbers: before, .. }, to) = (&self.previous, &mut self.run.entries);
        let longer = kept.taken.wrapping_sub(*taken).wrapping_sub(*step).cast_signed();
        let has_new_fields = kept.numbers.present() != before.present();
        let flags = i64::from(has_new_fields) * NEW_FIELDS + i64::from(kept.is_event) * EVENT;
        append_number(to, i64::from(longer) << FLAG_BITS | flags)?;
        if has_new_fields {
            append_number(to, kept.numbers.present())?;
        }
        let change = |place, number: i32| number.wrapping_sub(before.get(place).unwrap_or(0));
        kept.numbers.iter().try_for_each(|(place, number)| append_number(to, change(place, number)))
    }

    /// The run so far.
    pub fn finish(self) -> Run {
        self.run
    }
}
