//! A reading between its arrival and the naming of its values.

use proto::{Addr, Features, air::Occasion, fields::Numbers, kept::Position, timetable::SLOT_US};

use super::{Reading, Value};
use crate::{
    counters::Counters,
    fields::{Catalog, Values},
    membership::Member,
    units::{Duration, Instant},
};

/// A reading of a known mote, with its numbers as they came.
#[derive(Clone, Copy, Debug)]
pub(super) struct Raw {
    pub(super) origin: Addr,
    pub(super) position: Position,
    pub(super) arrived: Instant,
    /// How old it was then.
    pub(super) age: Duration,
    pub(super) value: Value,
    pub(super) numbers: Numbers,
    pub(super) occasion: Occasion,
    pub(super) is_resent: bool,
    /// Whether it can wait for its mote's fields.
    pub(super) may_park: bool,
}

impl Raw {
    /// A reading that has come unasked.
    pub(super) fn new(
        (origin, position): (Addr, Position),
        (arrived, age): (Instant, Duration),
        value: Value,
        (numbers, occasion): (Numbers, Occasion),
    ) -> Raw {
        Raw { origin, position, arrived, age, value, numbers, occasion, is_resent: false, may_park: true }
    }

    pub(super) fn interpret(
        self,
        member: &Member,
        catalog: &mut Catalog,
        now: Instant,
        counters: &mut Counters,
    ) -> Reading {
        let (Raw { origin, position, value, is_resent, .. }, taken) = (self, self.arrived - self.age);
        let mut values = None;
        if let Value::Single { value } = value {
            // A boot that is ahead was described to a daemon whose disk then let it down.
            values = catalog.values(origin, position.boot.min(member.boot()), &self.numbers);
            counters.readings_undescribed += u64::from(values.is_none() && member.has(Features::FIELDS));
            catalog.note_reading(origin, (position, taken), value, values.as_ref().unwrap_or(&Values::new()));
        }
        counters.events += u64::from(self.occasion == Occasion::Event);
        Reading {
            eui: member.eui().0,
            mote: member.id().to_owned(),
            name: member.settings().name.clone(),
            boot: position.boot,
            count: position.count,
            slot: taken.slot(),
            age_ms: (self.age + now.since(self.arrived)).slots().saturating_mul((SLOT_US / 1000).into()),
            value,
            values: values.unwrap_or_default(),
            event: self.occasion == Occasion::Event,
            resent: is_resent,
        }
    }
}
