//! A mote's latest values, as every outlet names them and as a person reads them.

use control::{FieldValue, MoteView, Values};

/// What the one number of a mote with no fields is called.
pub(crate) const PLAIN: &str = "value";
const MAX_DECIMALS: usize = 9;

pub(crate) fn latest(mote: &MoteView) -> Values {
    match mote.value {
        Some(value) if mote.fields.is_empty() => [(PLAIN.into(), FieldValue::Number(value.into()))].into(),
        _ => mote.values.clone(),
    }
}

/// How many decimals show every multiple of `scale`.
pub(crate) fn decimals(scale: f64) -> usize {
    scale.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len().min(MAX_DECIMALS))
}

/// Such as `temperature 21.50 °C, led false`, in the order in which the mote declares its fields. It is the mote's
/// text, and not yet safe for a terminal.
pub(crate) fn in_words(mote: &MoteView) -> Option<String> {
    if mote.fields.is_empty() {
        return mote.value.map(|value| value.to_string());
    }
    let known = mote.fields.iter().filter_map(|field| {
        let text = match mote.values.get(&field.name)? {
            FieldValue::Number(number) => format!("{number:.*} {}", decimals(field.scale), field.unit),
            other => other.to_string(),
        };
        Some(format!("{} {}", field.name, text.trim_end()))
    });
    Some(known.collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty())
}
