//! One field: between a mote's numbers and values in their unit.

use std::{collections::BTreeMap, fmt};

use proto::fields::{Declaration, Form, Numbers};
use serde::{Deserialize, Serialize};

/// A value may lie this share of a step off a step, since few decimal fractions are exact in binary.
const ROUNDING: f64 = 1e-4;

/// A field's value, in its unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum FieldValue {
    Bool(bool),
    Number(f64),
}

impl fmt::Display for FieldValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            FieldValue::Bool(value) => value.fmt(out),
            FieldValue::Number(value) => value.fmt(out),
        }
    }
}

/// Values by the names of their fields.
pub type Values = BTreeMap<String, FieldValue>;

/// A field as its mote has declared it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FieldView {
    /// Unique in its mote, with 1 to 32 bytes and no control character. It may be any other text.
    pub name: String,
    /// At most 12 bytes, with no control character. Empty for none.
    pub unit: String,
    /// The step between two values.
    pub scale: f64,
    /// Whether its value is true or false.
    pub boolean: bool,
    /// Whether a command may set it.
    pub settable: bool,
    /// Its least value, if it has limits.
    pub min: Option<f64>,
    /// Its greatest.
    pub max: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Field {
    name: String,
    unit: String,
    form: Form,
}

/// Control characters, and those that turn the direction of the text around them, would garble a terminal or a page.
fn tame(text: &str) -> String {
    let is_wild =
        |it: char| it.is_control() || matches!(it, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(is_wild, "_")
}

impl Field {
    /// A mote's fields, under names that differ.
    pub(super) fn all(declarations: impl Iterator<Item = Declaration>) -> Vec<Field> {
        let mut fields: Vec<Field> = Vec::new();
        for Declaration { name, unit, form, .. } in declarations {
            let wish = if name.is_empty() { "field".into() } else { tame(&name) };
            let mut name = wish.clone();
            for number in 2.. {
                if fields.iter().all(|other| other.name != name) {
                    break;
                }
                name = format!("{wish}_{number}");
            }
            fields.push(Field { name, unit: tame(&unit), form });
        }
        fields
    }

    /// Dividing by a power of ten gives the nearest number to the decimal one, which multiplying does not.
    fn scaled(&self, number: i32) -> f64 {
        let (steps, power) =
            (f64::from(number) * f64::from(self.form.factor), self.form.exponent.unsigned_abs());
        let power = 10u64.saturating_pow(power.into()) as f64;
        if self.form.exponent < 0 { steps / power } else { steps * power }
    }

    pub(super) fn value(&self, number: i32) -> (String, FieldValue) {
        let value = if self.form.is_boolean {
            FieldValue::Bool(number != 0)
        } else {
            FieldValue::Number(self.scaled(number))
        };
        (self.name.clone(), value)
    }

    pub(super) fn view(&self) -> FieldView {
        let range = self.form.range.filter(|_| !self.form.is_boolean);
        FieldView {
            name: self.name.clone(),
            unit: self.unit.clone(),
            scale: self.scaled(1),
            boolean: self.form.is_boolean,
            settable: self.form.is_settable,
            min: range.map(|(min, _)| self.scaled(min)),
            max: range.map(|(_, max)| self.scaled(max)),
        }
    }

    fn number(&self, value: FieldValue) -> Result<i32, String> {
        let (name, step) = (&self.name, self.scaled(1));
        let (min, max) = self.form.range.unwrap_or((i32::MIN, i32::MAX));
        match value {
            _ if !self.form.is_settable => {
                Err(format!("the field {name:?} is only measured, and cannot be set"))
            }
            FieldValue::Bool(is_on) if self.form.is_boolean => Ok(is_on.into()),
            FieldValue::Number(bit @ (0.0 | 1.0)) if self.form.is_boolean => Ok(bit as i32),
            _ if self.form.is_boolean => Err(format!("the field {name:?} takes true or false, not {value}")),
            FieldValue::Number(value)
                if (f64::from(min)..=f64::from(max)).contains(&(value / step).round())
                    && (value / step - (value / step).round()).abs() <= ROUNDING =>
            {
                Ok((value / step).round() as i32)
            }
            _ => Err(format!(
                "the field {name:?} takes a number from {} to {} in steps of {step}, not {value}",
                self.scaled(min),
                self.scaled(max)
            )),
        }
    }
}

/// The numbers that set these values, or what is wrong with them.
pub(super) fn numbers(fields: &[Field], values: &Values) -> Result<Numbers, String> {
    let choices = || match Vec::from_iter(fields.iter().filter(|it| it.form.is_settable).map(|it| &it.name)) {
        names if names.is_empty() => "it has none that can be set".to_owned(),
        names => format!("those that can be set are {names:?}"),
    };
    if values.is_empty() {
        return Err(format!("no field is named; {}", choices()));
    }
    let number = |(name, value): (&String, &FieldValue)| {
        let place = fields.iter().position(|field| field.name == *name);
        let place = place.ok_or_else(|| format!("it has no field {name:?}; {}", choices()))?;
        Ok((place, fields[place].number(*value)?))
    };
    values.iter().map(number).collect()
}
