//! The demo's lines on its mix of sensors: the latest values of each kind of mote, and a command to try.

use control::{MoteView, Status};

use crate::cli::{shown, status::by_id};
use crate::values::in_words;

/// As many as the mixed profile has.
const KINDS_SHOWN: usize = 3;

fn in_order(status: &Status) -> Vec<&MoteView> {
    let mut motes: Vec<_> = status.motes.iter().filter(|mote| !mote.values.is_empty()).collect();
    motes.sort_by(|a, b| by_id(&a.id, &b.id));
    motes
}

/// Motes with the same fields are one kind, and the first of them stands for it.
pub(super) fn kinds(status: &Status) -> Vec<String> {
    let is_alike = |a: &MoteView, b: &MoteView| {
        a.fields.iter().map(|it| &it.name).eq(b.fields.iter().map(|it| &it.name))
    };
    let mut firsts: Vec<&MoteView> = Vec::new();
    for mote in in_order(status) {
        if firsts.len() < KINDS_SHOWN && !firsts.iter().any(|first| is_alike(first, mote)) {
            firsts.push(mote);
        }
    }
    firsts.into_iter().filter_map(|mote| Some(shown(&format!("{}: {}", mote.id, in_words(mote)?)))).collect()
}

/// The arguments of a `fairlink set` that turns something on, for a mote whose id needs no quotes.
pub(super) fn example(status: &Status) -> Option<String> {
    let is_word =
        |text: &str| !text.starts_with('-') && text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    in_order(status).into_iter().filter(|mote| is_word(&mote.id)).find_map(|mote| {
        let field = mote.fields.iter().find(|it| it.settable && it.boolean && is_word(&it.name))?;
        Some(format!("{} {}=on", mote.id, field.name))
    })
}
