//! One reading as words in flash.
//!
//! | Bits of the first word | |
//! |---|---|
//! | 0 to 5 | How many words follow |
//! | 6 | Whether the reading told of an event |
//! | 7 | Whether the record is an anchor |
//! | 8 to 31 | The CRC-24 of the bits above and of the words that follow |
//!
//! The words that follow are little-endian, and hold postcard's varints and then zeros. An anchor starts with its
//! boot, count, time and offset. Any other record starts with the time since the record before, and has that
//! record's offset and the next position. The numbers come last.

use crc::{CRC_24_BLE, Crc};
use proto::{
    fields::{MAX_FIELDS, Numbers},
    kept::{Kept, Position},
};

const LENGTH: u8 = 0x3f;
const EVENT: u8 = 0x40;
const ANCHOR: u8 = 0x80;
/// An anchor's four varints and the numbers take up to 5 bytes each, and the bits for the fields 3.
const MAX_BODY_WORDS: usize = (5 * (4 + MAX_FIELDS) + 3).div_ceil(4);
pub(super) const MAX_WORDS: usize = 1 + MAX_BODY_WORDS;

static CRC: Crc<u32> = Crc::<u32>::new(&CRC_24_BLE);

/// What an anchor says in full, and what any other record takes from the one before.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stamp {
    pub(super) position: Position,
    pub(super) taken: u32,
    pub(super) offset: u32,
}

impl Stamp {
    pub(super) fn of(kept: &Kept, offset: u32) -> Stamp {
        Stamp { position: kept.position, taken: kept.taken, offset }
    }
}

/// A record that is ready to be written.
pub(super) struct Encoded {
    flags: u8,
    body: [[u8; 4]; MAX_BODY_WORDS],
}

impl Encoded {
    /// The record of a reading that comes after `previous` in its page.
    pub(super) fn new(kept: &Kept, offset: u32, previous: Option<Stamp>) -> Encoded {
        let Kept { position, taken, is_event, ref numbers, .. } = *kept;
        let previous = previous.filter(|it| it.position.next() == position && it.offset == offset);
        let mut body = [[0; 4]; MAX_BODY_WORDS];
        let to = body.as_flattened_mut();
        let bytes = match previous {
            Some(previous) => postcard::to_slice(&(taken.wrapping_sub(previous.taken), numbers), to),
            None => postcard::to_slice(&(position, taken, offset, numbers), to),
        };
        let length = bytes.expect("the body has room for the longest reading").len().div_ceil(4) as u8;
        let flags = length + u8::from(is_event) * EVENT + u8::from(previous.is_none()) * ANCHOR;
        Encoded { flags, body }
    }

    pub(super) fn words(&self) -> usize {
        1 + usize::from(self.flags & LENGTH)
    }

    /// Each word with its place in the record. The first comes last, so that a record counts only once it is whole.
    pub(super) fn in_writing_order(&self) -> impl Iterator<Item = (usize, u32)> + '_ {
        let body = &self.body[..self.words() - 1];
        (1..).zip(body.iter().copied().map(u32::from_le_bytes)).chain([(0, first_word(self.flags, body))])
    }
}

fn first_word(flags: u8, body: &[[u8; 4]]) -> u32 {
    let mut digest = CRC.digest();
    digest.update(&[flags]);
    digest.update(body.as_flattened());
    digest.finalize() << 8 | u32::from(flags)
}

/// A record that has been read.
pub(super) struct Decoded {
    pub(super) kept: Kept,
    pub(super) offset: u32,
    pub(super) words: usize,
}

impl Decoded {
    /// The record that `words` start with, if they start with a whole one.
    pub(super) fn new(mut words: impl Iterator<Item = u32>, previous: Option<Stamp>) -> Option<Decoded> {
        let first = words.next()?;
        let flags = first as u8;
        let mut body = [[0; 4]; MAX_BODY_WORDS];
        let body = body.get_mut(..usize::from(flags & LENGTH))?;
        for word in body.iter_mut() {
            *word = words.next()?.to_le_bytes();
        }
        if first != first_word(flags, body) {
            return None;
        }
        let (position, taken, offset, numbers) = if flags & ANCHOR != 0 {
            postcard::from_bytes(body.as_flattened()).ok()?
        } else {
            let (step, numbers): (u32, Numbers) = postcard::from_bytes(body.as_flattened()).ok()?;
            let Stamp { position, taken, offset } = previous?;
            (position.next(), taken.wrapping_add(step), offset, numbers)
        };
        let kept = Kept::new(position, taken, flags & EVENT != 0, numbers);
        Some(Decoded { kept, offset, words: 1 + body.len() })
    }
}
