use proto::{About, fields::Form};

use super::*;
use crate::testing::{World, second};

const MOTE: Addr = Addr(1);

fn form(change: impl FnOnce(&mut Form)) -> Form {
    let mut form = Form::WHOLE;
    change(&mut form);
    form
}

fn sample_fields() -> [(&'static str, Form); 3] {
    [
        ("temperature", form(|it| it.exponent = -2)),
        ("led", form(|it| (it.is_boolean, it.is_settable) = (true, true))),
        (
            "level",
            form(|it| (it.factor, it.exponent, it.range, it.is_settable) = (5, -1, Some((0, 200)), true)),
        ),
    ]
}

/// Declares the fields in reverse order, and says after which of them the description was whole.
fn declare(catalog: &mut Catalog, world: &mut World, fields: &[(&str, Form)]) -> Vec<bool> {
    world.members.note_about(MOTE, Some(About::new([0, 2, 0], Features::FIELDS)));
    let member = world.members.get(MOTE).unwrap();
    let part = |(place, (name, form)): (usize, &(&str, Form))| {
        Declaration::new(member.boot(), (place as u8, fields.len() as u8), name, "u", *form).unwrap()
    };
    fields.iter().enumerate().rev().map(part).map(|part| catalog.declare(MOTE, member, part)).collect()
}

fn shown(values: Option<Values>) -> String {
    Vec::from_iter(values.unwrap().iter().map(|(name, value)| format!("{name}={value}"))).join(" ")
}

#[test]
fn numbers_come_out_in_their_units_with_no_binary_noise() {
    let (mut world, mut catalog) = (World::with_motes(1), Catalog::default());
    assert_eq!(catalog.values(MOTE, 1, &2107.into()), None);
    assert_eq!(declare(&mut catalog, &mut world, &sample_fields()), [false, false, true]);
    assert_eq!(
        shown(catalog.values(MOTE, 1, &[-2107, 1, 7, 99].into())),
        "led=true level=3.5 temperature=-21.07"
    );
}

#[test]
fn each_boot_keeps_the_fields_that_it_had() {
    let (mut world, mut catalog) = (World::with_motes(1), Catalog::default());
    declare(&mut catalog, &mut world, &sample_fields());
    world.now = second(20);
    world.join(1);
    declare(&mut catalog, &mut world, &[("wind", Form::WHOLE)]);
    assert_eq!(
        [1, 2].map(|boot| shown(catalog.values(MOTE, boot, &30.into()))),
        ["temperature=0.3", "wind=30"]
    );
}

#[test]
fn a_boot_before_the_first_description_has_its_fields_only_if_the_numbers_fit_them() {
    let (mut world, mut catalog) = (World::with_motes(1), Catalog::default());
    world.now = second(20);
    world.join(1);
    declare(&mut catalog, &mut world, &sample_fields());
    assert_eq!(shown(catalog.values(MOTE, 1, &[30, 1, 2].into())), "led=true level=1 temperature=0.3");
    for (boot, numbers) in [(1, [30, 1].into()), (1, 30.into()), (3, [30, 1, 2].into())] {
        assert_eq!(catalog.values(MOTE, boot, &numbers), None);
    }
}

#[test]
fn names_that_are_empty_alike_or_hold_controls_are_made_fit() {
    let (mut world, mut catalog) = (World::with_motes(1), Catalog::default());
    let names = ["", "a", "a_2", "a", "\u{1b}[2J\u{202e}", "<b>\"é"];
    declare(&mut catalog, &mut world, &names.map(|name| (name, Form::WHOLE)));
    let views = catalog.views(MOTE, world.members.get(MOTE).unwrap());
    assert_eq!(
        Vec::from_iter(views.iter().map(|it| &it.name)),
        ["field", "a", "a_2", "a_3", "_[2J_", "<b>\"é"]
    );
}

#[test]
fn only_a_value_that_a_settable_field_can_have_is_taken() {
    let (mut world, mut catalog) = (World::with_motes(1), Catalog::default());
    declare(&mut catalog, &mut world, &sample_fields());
    let set = |name: &str, value| {
        catalog.numbers(MOTE, world.members.get(MOTE).unwrap(), &[(name.into(), value)].into())
    };
    assert_eq!(set("level", FieldValue::Number(99.5)), Ok(Numbers::default().with(2, 199)));
    assert_eq!(set("led", FieldValue::Bool(true)), Ok(Numbers::default().with(1, 1)));
    for bit in [0, 1] {
        assert_eq!(set("led", FieldValue::Number(bit.into())), Ok(Numbers::default().with(1, bit)));
    }
    for (name, value, cause) in [
        ("level", FieldValue::Number(100.5), "from 0 to 100 in steps of 0.5, not 100.5"),
        ("level", FieldValue::Number(0.2), "in steps of 0.5"),
        ("level", FieldValue::Number(f64::NAN), "not NaN"),
        ("level", FieldValue::Bool(true), "takes a number"),
        ("led", FieldValue::Number(0.5), "true or false"),
        ("temperature", FieldValue::Number(1.0), "cannot be set"),
        ("lamp", FieldValue::Bool(true), r#"no field "lamp"; those that can be set are ["led", "level"]"#),
    ] {
        assert!(set(name, value).unwrap_err().contains(cause), "{:?}", set(name, value));
    }
}

#[test]
fn an_older_reading_does_not_replace_the_latest_and_a_partial_one_keeps_the_other_fields() {
    let mut catalog = Catalog::default();
    for (count, name, number) in [(5, "a", 1.0), (7, "b", 2.0), (6, "a", 3.0)] {
        let values = [(name.into(), FieldValue::Number(number))].into();
        catalog.note_reading(MOTE, (Position { boot: 1, count }, second(count.into())), 0, &values);
    }
    assert_eq!(shown(catalog.latest(MOTE).map(|it| it.values.clone())), "a=1 b=2");
}
