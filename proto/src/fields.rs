//! What a mote measures: its fields, and the numbers that a reading has for them.

use core::fmt;

use heapless::{String, Vec};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, SeqAccess, Visitor},
    ser::SerializeTuple,
};

use crate::{
    Error, Slot, append_number,
    enrol::{Private, domain},
    parse_start,
};

/// The most fields of one mote.
pub const MAX_FIELDS: usize = 16;
/// The longest name of a field, in bytes.
pub const MAX_NAME: usize = 24;
/// The longest unit, in bytes.
pub const MAX_UNIT: usize = 12;

/// What a field's numbers mean, and which of them it can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Form {
    /// One step of the number is `factor` times ten to the power of `exponent`, in the field's unit.
    pub factor: u16,
    /// From -18 to 18.
    pub exponent: i8,
    /// 0 stands for false, and any other number for true.
    pub is_boolean: bool,
    /// Whether a command may set it.
    pub is_settable: bool,
    /// The least and the greatest number, if it has limits.
    pub range: Option<(i32, i32)>,
}

impl Form {
    /// A whole number that is only measured.
    pub const WHOLE: Form =
        Form { factor: 1, exponent: 0, is_boolean: false, is_settable: false, range: None };

    /// Whether each part is in range.
    pub const fn is_sound(&self) -> bool {
        self.factor > 0
            && self.exponent.unsigned_abs() <= 18
            && !matches!(self.range, Some((min, max)) if min > max)
    }

    /// Whether a command may set the field to this number.
    pub fn accepts(&self, number: i32) -> bool {
        let (min, max) = if self.is_boolean { (0, 1) } else { self.range.unwrap_or((i32::MIN, i32::MAX)) };
        self.is_settable && (min..=max).contains(&number)
    }
}

/// One field of a mote's description. It travels sealed, or a relay could make an order set another field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Declaration {
    /// The boot that it holds for. Other firmware, and so other fields, come only with another boot.
    pub boot: u32,
    /// Its place, from 0.
    pub place: u8,
    /// How many fields the mote has.
    pub fields: u8,
    /// Any text.
    pub name: String<MAX_NAME>,
    /// Any text, and empty for none.
    pub unit: String<MAX_UNIT>,
    /// Its scale and its limits.
    pub form: Form,
}

impl Private for Declaration {
    const DOMAIN: Slot = domain::DECLARATION;
}

impl Declaration {
    /// The declaration of field `place` of so many `fields`, unless a text is too long.
    pub fn new(
        boot: u32,
        (place, fields): (u8, u8),
        name: &str,
        unit: &str,
        form: Form,
    ) -> Option<Declaration> {
        Some(Declaration {
            boot,
            place,
            fields,
            name: name.try_into().ok()?,
            unit: unit.try_into().ok()?,
            form,
        })
    }
}

/// A number for some of a mote's fields, by their places.
///
/// Its bytes are a varint with a bit for each field that has a number, and then those numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Numbers {
    present: u16,
    /// 0 for a field that has none.
    numbers: [i32; MAX_FIELDS],
}

impl Numbers {
    /// The same, with this number for the field in `place`. A place beyond the last is ignored.
    #[must_use]
    pub fn with(mut self, place: usize, number: i32) -> Numbers {
        self.set(place, number);
        self
    }

    pub(crate) fn set(&mut self, place: usize, number: i32) {
        if let Some(kept) = self.numbers.get_mut(place) {
            (*kept, self.present) = (number, self.present | 1 << place);
        }
    }

    /// The number of the field in `place`.
    pub fn get(&self, place: usize) -> Option<i32> {
        self.numbers.get(place).copied().filter(|_| self.present >> place & 1 == 1)
    }

    /// Each field that has a number: its place, and that number.
    pub fn iter(&self) -> impl Iterator<Item = (usize, i32)> + '_ {
        places(self.present).map(|place| (place, self.numbers[place]))
    }

    /// A bit for each field that has a number.
    pub(crate) fn present(&self) -> u16 {
        self.present
    }

    /// What a consumer that knows no fields is given: the first field's number, or 0 if it has none.
    pub fn first(&self) -> i32 {
        self.numbers[0]
    }

    /// Whether the first field has a number, and no other has.
    pub fn is_single(&self) -> bool {
        self.present == 1
    }

    /// Appends all but the first field's number, which a reading has in its sample.
    pub(crate) fn append_rest<const N: usize>(&self, to: &mut Vec<u8, N>) -> Result<(), Error> {
        append_number(to, self.present)?;
        self.iter().filter(|(place, _)| *place > 0).try_for_each(|(_, number)| append_number(to, number))
    }

    /// Undoes [`Numbers::append_rest`].
    pub(crate) fn parse_rest(first: i32, bytes: &[u8]) -> Result<Numbers, Error> {
        let (present, mut rest) = parse_start(bytes, "numbers")?;
        let mut numbers = Numbers::default();
        for place in places(present) {
            let number;
            (number, rest) = if place == 0 { (first, rest) } else { parse_start(rest, "numbers")? };
            numbers.set(place, number);
        }
        Ok(numbers)
    }
}

/// The places of the bits that are set.
pub(crate) fn places(mut bits: u16) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let place = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(place)
    })
}

/// A number for the first field alone.
impl From<i32> for Numbers {
    fn from(number: i32) -> Numbers {
        Numbers::default().with(0, number)
    }
}

/// A number for each of the first fields.
impl<const N: usize> From<[i32; N]> for Numbers {
    fn from(numbers: [i32; N]) -> Numbers {
        numbers.into_iter().enumerate().collect()
    }
}

impl FromIterator<(usize, i32)> for Numbers {
    fn from_iter<I: IntoIterator<Item = (usize, i32)>>(numbers: I) -> Numbers {
        let mut all = Numbers::default();
        numbers.into_iter().for_each(|(place, number)| all.set(place, number));
        all
    }
}

impl Serialize for Numbers {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut tuple = to.serialize_tuple(1 + self.present.count_ones() as usize)?;
        tuple.serialize_element(&self.present)?;
        self.iter().try_for_each(|(_, number)| tuple.serialize_element(&number))?;
        tuple.end()
    }
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Numbers, D::Error> {
        from.deserialize_tuple(1 + MAX_FIELDS, NumbersVisitor)
    }
}

struct NumbersVisitor;

impl<'de> Visitor<'de> for NumbersVisitor {
    type Value = Numbers;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("bits, and a number for each")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Numbers, A::Error> {
        let short = || de::Error::invalid_length(0, &self);
        let present = items.next_element()?.ok_or_else(short)?;
        places(present).map(|place| Ok((place, items.next_element()?.ok_or_else(short)?))).collect()
    }
}
