//! Records that travel to the sink. A relay needs only a record's class and length, so it forwards kinds
//! and reports that are newer than its firmware.

use super::{MAX_RECORDS, Records, Report};
use crate::{Addr, Error, Slot, append, fields::Numbers, parse, timetable::GROUP};

const READING_BYTES: usize = 13;
/// The kinds of version 1. All later ones have a length byte, as reports do.
const SAMPLE: u8 = 0;
const SUMMARY: u8 = 1;
const URGENT: u8 = 2;
const ROUTINE: u8 = 3;
/// The later kinds of reading that have a meaning: a sample with more numbers, on each occasion.
const WITH_NUMBERS: [(u8, Occasion); 3] = [(4, Occasion::Period), (5, Occasion::Event), (8, Occasion::Order)];
/// The choice numbers of [`Report::Resent`] and [`Report::Gone`].
const BACKLOG_REPORTS: [u8; 2] = [17, 18];
const LOW_24: u32 = 0xff_ffff;

/// The length of a summary's record, which is the longest reading of version 1.
pub const SUMMARY_BYTES: usize = 27;

/// Readings that one frame carries.
pub const READINGS_PER_FRAME: usize = MAX_RECORDS / READING_BYTES;

/// The queue that a record waits in, in order of priority. A full queue does not hold up the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Goes by mail at once.
    Urgent = 0,
    /// Readings and summaries.
    Reading = 1,
    /// Rides along in cells.
    Routine = 2,
}

/// Why a sample was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Occasion {
    /// Its time had come.
    Period,
    /// Something happened, such as a door that opened.
    Event,
    /// An order asked for it, or changed a field.
    Order,
}

impl Occasion {
    /// The occasion of a reading of this kind, if the kind has numbers.
    pub(crate) fn of_kind(kind: u8) -> Option<Occasion> {
        WITH_NUMBERS.into_iter().find(|(known, _)| *known == kind).map(|(_, occasion)| occasion)
    }
}

/// The samples that a subtree took in one period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// How many.
    pub samples: u16,
    /// The least.
    pub min: i32,
    /// The greatest.
    pub max: i32,
    /// Their sum.
    pub sum: i64,
}

/// What a reading says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// One sample, in the firmware's own unit.
    Sample(i32),
    /// Several, merged.
    Summary(Summary),
}

/// A sample or a summary, with what identifies it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The low 8 bits of the origin's boot number.
    pub boot: u8,
    /// From 0 in each boot. The low 24 bits travel.
    pub count: u32,
    /// When it was taken, in groups of ten slots. The low 24 bits travel, which span 19 days.
    pub taken: u32,
    /// What it says.
    pub value: Value,
}

impl Reading {
    /// [`Reading::taken`] for a slot.
    pub fn stamp(slot: Slot) -> u32 {
        (slot / GROUP) as u32 & LOW_24
    }

    /// How many samples it stands for.
    pub fn samples(&self) -> u32 {
        match self.value {
            Value::Sample(_) => 1,
            Value::Summary(summary) => summary.samples.into(),
        }
    }

    /// The slot in which it was taken, given the present one.
    pub fn slot(&self, now: Slot) -> Slot {
        // A stamp carried over from an earlier session can be rounded a little into the future.
        const AHEAD: u32 = 16;
        let age = Self::stamp(now).wrapping_add(AHEAD).wrapping_sub(self.taken) & LOW_24;
        (now / GROUP).saturating_sub(age.saturating_sub(AHEAD).into()) * GROUP
    }
}

/// One record's bytes, of a length that fits its kind.
///
/// The first two bytes hold the origin in 12 bits and the kind in 4. Kinds 0 to 3 are a sample, a summary, an
/// urgent and a routine report. A later kind has the class of the kind that shares its low two bits, and a length
/// byte. If it is a reading, the fields of a sample come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Up<'a>(&'a [u8]);

fn head(origin: Addr, kind: u8) -> Records {
    Records::from(head_bytes(origin, kind))
}

fn head_bytes(origin: Addr, kind: u8) -> [u8; 2] {
    (origin.0 & 0xfff | u16::from(kind) << 12).to_le_bytes()
}

/// The origin of the record that starts with these bytes.
pub(crate) fn origin_of(head: [u8; 2]) -> Addr {
    Addr(u16::from_le_bytes(head) & 0xfff)
}

impl<'a> Up<'a> {
    /// The records at the start of `bytes`, up to the first that is cut short or too short for its kind.
    #[inline]
    pub fn split(mut bytes: &'a [u8]) -> impl Iterator<Item = Up<'a>> {
        core::iter::from_fn(
            #[inline(always)]
            move || {
                let length = match bytes.get(1)? >> 4 {
                    SAMPLE => READING_BYTES,
                    SUMMARY => SUMMARY_BYTES,
                    _ => 3 + usize::from(*bytes.get(2)?),
                };
                let (record, rest) = bytes.split_at_checked(length)?;
                let record = Up(record);
                if record.class() == Class::Reading && length < record.body_start() + READING_BYTES - 2 {
                    return None;
                }
                bytes = rest;
                Some(record)
            },
        )
    }

    /// The bytes of a record that holds a reading.
    pub fn encode_reading(origin: Addr, reading: &Reading) -> Records {
        let mut bytes = head(origin, matches!(reading.value, Value::Summary(_)).into());
        bytes.extend([reading.boot]);
        bytes.extend(
            [reading.count, reading.taken].into_iter().flat_map(|n| n.to_le_bytes().into_iter().take(3)),
        );
        match reading.value {
            Value::Sample(value) => bytes.extend(value.to_le_bytes()),
            Value::Summary(Summary { samples, min, max, sum }) => {
                bytes.extend(samples.to_le_bytes());
                bytes.extend([min, max].into_iter().flat_map(i32::to_le_bytes));
                bytes.extend(sum.to_le_bytes());
            }
        }
        bytes
    }

    /// The bytes of a sample with all of its numbers. A single one in its period needs no later kind.
    pub fn encode_sample(
        origin: Addr,
        (boot, count, taken): (u8, u32, u32),
        numbers: &Numbers,
        occasion: Occasion,
    ) -> Records {
        let plain = Up::encode_reading(
            origin,
            &Reading { boot, count, taken, value: Value::Sample(numbers.first()) },
        );
        let kind = WITH_NUMBERS.into_iter().find(|(_, of)| *of == occasion);
        let Some((kind, _)) = kind.filter(|_| occasion != Occasion::Period || !numbers.is_single()) else {
            return plain;
        };
        let mut bytes = head(origin, kind);
        bytes.extend([0].into_iter().chain(plain[2..].iter().copied()));
        // Sixteen of the longest numbers make 92 bytes in all.
        let _ = numbers.append_rest(&mut bytes);
        bytes[2] = (bytes.len() - 3) as u8;
        bytes
    }

    /// The bytes of a record that holds a report.
    pub fn encode_report(origin: Addr, report: &Report, urgent: bool) -> Result<Records, Error> {
        let mut bytes = head(origin, if urgent { URGENT } else { ROUTINE });
        bytes.extend([0]);
        append(&mut bytes, report, "a report")?;
        bytes[2] = (bytes.len() - 3) as u8;
        Ok(bytes)
    }

    /// All of the record.
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    fn kind(self) -> u8 {
        self.0[1] >> 4
    }

    /// Where the fields begin: after the head, and after the length byte if the kind has one.
    fn body_start(self) -> usize {
        if self.kind() <= SUMMARY { 2 } else { 3 }
    }

    /// Who made it.
    pub fn origin(self) -> Addr {
        origin_of([self.0[0], self.0[1]])
    }

    /// The oldest version of the air protocol that can carry it.
    pub fn version(self) -> u8 {
        if self.kind() <= ROUTINE { 1 } else { 2 }
    }

    /// The queue that it waits in.
    pub fn class(self) -> Class {
        match self.kind() & 3 {
            URGENT => Class::Urgent,
            ROUTINE => Class::Routine,
            _ => Class::Reading,
        }
    }

    /// Whether it is a reading that should not wait for a cell.
    #[inline]
    pub fn is_pressing(self) -> bool {
        self.kind() > ROUTINE && Occasion::of_kind(self.kind()).is_some_and(|it| it != Occasion::Period)
    }

    /// Whether it is a routine report about readings that were asked for again, which all else goes before.
    #[inline]
    pub fn is_backlog(self) -> bool {
        self.kind() == ROUTINE && self.0.get(3).is_some_and(|choice| BACKLOG_REPORTS.contains(choice))
    }

    /// The kind of a later reading, and the bytes that follow its sample.
    pub fn extra(self) -> Option<(u8, &'a [u8])> {
        let is_later = self.kind() > ROUTINE && self.class() == Class::Reading;
        self.0.get(READING_BYTES + 1..).filter(|_| is_later).map(|bytes| (self.kind(), bytes))
    }

    /// Whether it is a reading with no number for the first field, so that its sample alone would say something false.
    pub fn lacks_sample(self) -> bool {
        let extra = self.extra().filter(|(kind, _)| Occasion::of_kind(*kind).is_some());
        extra.is_some_and(|(_, bytes)| Numbers::parse_rest(0, bytes).is_ok_and(|it| it.get(0).is_none()))
    }

    /// [`Reading::taken`], if it holds a reading. Unlike [`Up::reading`], it is cheap enough to search a queue by.
    #[inline]
    pub fn taken(self) -> Option<u32> {
        let word = self.0.get(self.body_start() + 4..)?.first_chunk()?;
        (self.class() == Class::Reading).then_some(u32::from_le_bytes(*word) & LOW_24)
    }

    /// The reading, if it holds one. Of a later kind, this is the sample that it begins with.
    pub fn reading(self) -> Option<Reading> {
        if self.class() != Class::Reading {
            return None;
        }
        let body = &self.0[self.body_start()..];
        let low_24 = |at: usize| u32::from_le_bytes([body[at], body[at + 1], body[at + 2], 0]);
        let int = |at: usize| body[at..].first_chunk().copied().map(i32::from_le_bytes);
        let value = match self.kind() {
            SUMMARY => Value::Summary(Summary {
                samples: u16::from_le_bytes([body[7], body[8]]),
                min: int(9)?,
                max: int(13)?,
                sum: i64::from_le_bytes(*body.last_chunk()?),
            }),
            _ => Value::Sample(int(7)?),
        };
        Some(Reading { boot: body[0], count: low_24(1), taken: low_24(4), value })
    }

    /// The bytes of this reading with another origin and [`Reading::taken`]. Its kind and all else stay.
    /// There are none for a report, or for a record that is longer than a frame.
    pub fn restamped(self, origin: Addr, taken: u32) -> Option<Records> {
        let mut bytes = Records::from_slice(self.0).ok().filter(|_| self.class() == Class::Reading)?;
        Up::restamp(&mut bytes, origin, taken);
        Some(bytes)
    }

    /// The same in place, for the reading that `bytes` start with. Anything else is left as it is.
    #[inline]
    pub fn restamp(bytes: &mut [u8], origin: Addr, taken: u32) {
        let Some(record) = Up::split(bytes).next().filter(|it| it.class() == Class::Reading) else { return };
        let (at, head) = (record.body_start() + 4, head_bytes(origin, record.kind()));
        [bytes[0], bytes[1]] = head;
        [bytes[at], bytes[at + 1], bytes[at + 2], _] = taken.to_le_bytes();
    }

    /// The report, if it holds one that this version knows.
    pub fn report(self) -> Result<Report, Error> {
        match (self.kind(), self.class()) {
            (URGENT | ROUTINE, _) => parse(&self.0[self.body_start()..], "report"),
            (_, Class::Reading) => Err(Error::Malformed("report: it is a reading")),
            _ => Err(Error::Malformed("report: it is of a later kind")),
        }
    }
}
