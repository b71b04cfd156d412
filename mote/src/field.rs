//! How firmware declares what a mote measures.

use proto::fields::{Declaration, Form};

/// One thing that a mote measures, or that can be set on it.
///
/// ```
/// use fairlink_mote::Field;
///
/// static FIELDS: [Field; 2] = [Field::number("temperature", "°C").scale(1, -2), Field::boolean("led").settable()];
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Field {
    name: &'static str,
    unit: &'static str,
    pub(crate) form: Form,
}

impl Field {
    /// A whole number. The name has at most 24 bytes, and the unit at most 12, or none.
    pub const fn number(name: &'static str, unit: &'static str) -> Field {
        Field { name, unit, form: Form::WHOLE }
    }

    /// A field whose number is 0 for false and 1 for true.
    pub const fn boolean(name: &'static str) -> Field {
        let mut field = Field::number(name, "");
        field.form.is_boolean = true;
        field
    }

    /// One step of its number is `factor` times ten to the power of `exponent`, such as 1 and -2 for hundredths.
    #[must_use]
    pub const fn scale(mut self, factor: u16, exponent: i8) -> Field {
        (self.form.factor, self.form.exponent) = (factor, exponent);
        self
    }

    /// The least and the greatest number that it can have, before the scale.
    #[must_use]
    pub const fn range(mut self, min: i32, max: i32) -> Field {
        self.form.range = Some((min, max));
        self
    }

    /// Lets users set it.
    #[must_use]
    pub const fn settable(mut self) -> Field {
        self.form.is_settable = true;
        self
    }

    /// The declaration of the field in this place, if there is one and it is sound.
    pub(crate) fn declaration(fields: &[Field], place: u8, boot: u32) -> Option<Declaration> {
        let Field { name, unit, form } = fields.get(usize::from(place)).filter(|it| it.form.is_sound())?;
        Declaration::new(boot, (place, fields.len() as u8), name, unit, *form)
    }
}
