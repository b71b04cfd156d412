//! The motes' latest values, for those who ask for them. A mote has at most 16 fields, which bounds its series.

use control::{FieldValue, MoteView, Presence};

use super::{Sample, Scrape, label};
use crate::published::Published;

/// A lost mote has none, so that no graph goes on with its last value.
pub(super) fn record(scrape: &mut Scrape, published: &Published) {
    let motes = || published.motes_in_service().filter(|mote| mote.state != Presence::Lost);
    scrape.gauges(
        "mote_value",
        "The latest value of a field, in its unit; 1 or 0 for a boolean.",
        motes().flat_map(values),
    );
    let ages = motes().filter_map(|mote| Some((vec![label("mote", &mote.id)], mote.values_age_s?)));
    scrape.gauges("mote_values_age_seconds", "Network time since its latest values were sampled.", ages);
}

fn values(mote: &MoteView) -> impl Iterator<Item = Sample> {
    crate::values::latest(mote).into_iter().map(|(name, value)| {
        let unit = mote.fields.iter().find(|field| field.name == name).map_or("", |field| &field.unit);
        let number = match value {
            FieldValue::Number(number) => number,
            boolean => (boolean == FieldValue::Bool(true)).into(),
        };
        (vec![label("mote", &mote.id), label("field", &name), label("unit", unit)], number)
    })
}
