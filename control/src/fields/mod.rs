//! What each mote has said that it measures, and the latest of each. All text here is a mote's, and untrusted.

mod field;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use field::Field;
pub use field::{FieldValue, FieldView, Values};
use proto::{
    Addr, Features,
    fields::{Declaration, MAX_FIELDS, Numbers},
    kept::Position,
};
use serde::{Deserialize, Serialize};

use crate::{membership::Member, per_node::PerNode, units::Instant};

/// A mote's store may hold readings from this many kinds of firmware.
const DESCRIPTIONS_KEPT: usize = 4;

/// The fields of a mote in some boots in a row.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Description {
    first_boot: u32,
    last_boot: u32,
    fields: Vec<Field>,
}

/// A mote's newest reading, and with it the last value of each field.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Latest {
    position: Position,
    pub(crate) taken: Instant,
    pub(crate) value: i32,
    pub(crate) values: Values,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Entry {
    /// Oldest first.
    descriptions: Vec<Description>,
    latest: Option<Latest>,
    /// The parts of the present boot's description that have come, by their places.
    #[serde(skip)]
    parts: BTreeMap<u8, Declaration>,
}

#[derive(Debug, Default)]
pub(crate) struct Catalog {
    entries: PerNode<Entry>,
}

impl Catalog {
    pub(crate) fn new(entries: PerNode<Entry>) -> Catalog {
        Catalog { entries }
    }

    pub(crate) fn stored(&self, addr: Addr) -> Entry {
        self.entries[addr].clone()
    }

    pub(crate) fn reassign(&mut self, addr: Addr) {
        self.entries.reset(addr);
    }

    /// Takes one field, and says whether the description is whole with that.
    pub(crate) fn declare(&mut self, addr: Addr, member: &Member, part: Declaration) -> bool {
        let (boot, count) = (member.boot(), part.fields);
        let is_sound = part.place < count && usize::from(count) <= MAX_FIELDS && part.form.is_sound();
        if !is_sound || part.boot != boot || self.of_boot(addr, boot).is_some() {
            return false;
        }
        let Entry { descriptions, parts, latest } = &mut self.entries[addr];
        parts.retain(|_, other| (other.boot, other.fields) == (boot, count));
        parts.insert(part.place, part);
        if parts.len() < count.into() {
            return false;
        }
        let fields = Field::all(std::mem::take(parts).into_values());
        match descriptions.last_mut().filter(|last| last.fields == fields && last.last_boot < boot) {
            Some(same) => same.last_boot = boot,
            None => {
                descriptions.drain(..descriptions.len().saturating_sub(DESCRIPTIONS_KEPT - 1));
                descriptions.push(Description { first_boot: boot, last_boot: boot, fields });
                latest.iter_mut().for_each(|latest| latest.values.clear());
            }
        }
        true
    }

    fn of_boot(&self, addr: Addr, boot: u32) -> Option<&[Field]> {
        let mut descriptions = self.entries[addr].descriptions.iter();
        descriptions.rfind(|it| (it.first_boot..=it.last_boot).contains(&boot)).map(|it| &it.fields[..])
    }

    /// A mote that restarts before its first description is on the disk can only describe the later boot. That is
    /// taken for the earlier too, if a reading has a number for just those fields and is no plain sample.
    fn of_early_boot(&self, addr: Addr, boot: u32, numbers: &Numbers) -> Option<&[Field]> {
        let descriptions = &self.entries[addr].descriptions;
        let first = descriptions
            .first()
            .filter(|it| boot < it.first_boot && descriptions.len() < DESCRIPTIONS_KEPT)?;
        let fits = numbers.iter().map(|(place, _)| place).eq(0..first.fields.len());
        (fits && !numbers.is_single()).then_some(&first.fields)
    }

    /// Whether a mote has fields in its present boot, and has not declared them all yet.
    pub(crate) fn is_awaited(&self, addr: Addr, member: &Member) -> bool {
        member.has(Features::FIELDS) && self.of_boot(addr, member.boot()).is_none()
    }

    /// A mote's fields, which after a restart are taken to be the same until it has said.
    fn present(&self, addr: Addr, member: &Member) -> &[Field] {
        let last = self.entries[addr].descriptions.last().filter(|_| member.has(Features::FIELDS));
        last.map_or(&[], |it| &it.fields)
    }

    pub(crate) fn views(&self, addr: Addr, member: &Member) -> Vec<FieldView> {
        self.present(addr, member).iter().map(Field::view).collect()
    }

    /// What the numbers of a reading from this boot mean, if that is known.
    pub(crate) fn values(&self, addr: Addr, boot: u32, numbers: &Numbers) -> Option<Values> {
        let fields = self.of_boot(addr, boot).or_else(|| self.of_early_boot(addr, boot, numbers))?;
        Some(numbers.iter().filter_map(|(place, number)| Some(fields.get(place)?.value(number))).collect())
    }

    /// The numbers that set these values, or what is wrong with them.
    pub(crate) fn numbers(&self, addr: Addr, member: &Member, values: &Values) -> Result<Numbers, String> {
        field::numbers(self.present(addr, member), values)
    }

    pub(crate) fn latest(&self, addr: Addr) -> Option<&Latest> {
        self.entries[addr].latest.as_ref()
    }

    /// Takes a reading, unless a newer one has come.
    pub(crate) fn note_reading(
        &mut self,
        addr: Addr,
        (position, taken): (Position, Instant),
        value: i32,
        values: &Values,
    ) {
        let latest = self.entries[addr].latest.get_or_insert_default();
        // By time first, which no faulty reading can put out of reach.
        if (taken, position) >= (latest.taken, latest.position) {
            (latest.position, latest.taken, latest.value) = (position, taken, value);
            self.note_values(addr, values);
        }
    }

    /// A mote has these values now.
    pub(crate) fn note_values(&mut self, addr: Addr, values: &Values) {
        self.entries[addr].latest.iter_mut().for_each(|latest| latest.values.extend(values.clone()));
    }
}
