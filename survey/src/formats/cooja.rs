//! The motes' positions in a simulation that Cooja has saved: a `.csc` file, which is XML.

use roxmltree::{Document, Node};

use super::places::Places;
use super::positions::{metres, position};
use crate::builder::Builder;
use crate::connectivity::USABLE_DB;
use crate::path_loss::Position;
use crate::table::value::number;
use crate::{Error, PathLoss};

pub(super) fn fits(text: &str) -> bool {
    text.trim_start().starts_with('<') && text.contains("<simconf")
}

pub(super) fn read(text: &str, model: &PathLoss, builder: &mut Builder) -> Result<(), Error> {
    super::check_document_size(text)?;
    let document = Document::parse(text.trim_start())
        .map_err(|error| Error::new(format!("the Cooja file is not valid XML: {error}")))?;
    let mut places = Places::new(false);
    // Plugins have elements called `mote` too, which hold only a number.
    let is_mote = |node: &Node| node.has_tag_name("mote") && child(*node, "interface_config").is_some();
    for mote in document.descendants().filter(is_mote) {
        let id = interface(mote, "ID").and_then(|interface| value(interface, "id"));
        let name = id.map_or_else(|| (places.len() + 1).to_string(), str::to_owned);
        let added = position_of(mote).and_then(|position| places.add(&name, position));
        added.map_err(|error| error.at(document.text_pos_at(mote.range().start).row as usize))?;
    }
    if places.len() == 0 {
        return Err(Error::new("the Cooja simulation has no motes"));
    }
    places.model(model, builder)?;
    let range = document.descendants().find_map(|node| number(value(node, "transmitting_range")?, &[]));
    builder.note(radio_note(range, model));
    Ok(())
}

fn child<'a, 'text>(parent: Node<'a, 'text>, name: &str) -> Option<Node<'a, 'text>> {
    parent.children().find(|node| node.has_tag_name(name))
}

fn value<'a>(parent: Node<'a, '_>, name: &str) -> Option<&'a str> {
    child(parent, name)?.text().map(str::trim)
}

/// An interface's text is its Java class, whose package differs between versions and kinds of mote.
fn interface<'a, 'text>(mote: Node<'a, 'text>, class_ending: &str) -> Option<Node<'a, 'text>> {
    mote.children().find(|node| {
        node.has_tag_name("interface_config")
            && node.text().is_some_and(|it| it.trim().ends_with(class_ending))
    })
}

/// Older versions write `<x>1</x>`, and newer ones `<pos x="1"/>`.
fn position_of(mote: Node) -> Result<Option<Position>, Error> {
    let Some(interface) = interface(mote, "Position") else { return Ok(None) };
    let coordinate = |axis| {
        let text = value(interface, axis).or_else(|| child(interface, "pos")?.attribute(axis));
        metres(axis, text.unwrap_or_default(), "m")
    };
    Ok(position(coordinate("x")?, coordinate("y")?, coordinate("z")?))
}

/// Cooja's usual radio reaches much further than the default model, so a file's motes may be out of each other's reach.
fn radio_note(range_m: Option<f64>, model: &PathLoss) -> String {
    let exponent = |range: f64| ((-USABLE_DB - model.loss_at_1m_db) / range.log10()).floor() / 10.0;
    match range_m.map(|range| (range, exponent(range))).filter(|(_, it)| (1.0..=10.0).contains(it)) {
        Some((range, exponent)) => format!(
            "Cooja's radio medium is not used; --path-loss-exponent {exponent} gives good links as far as its range \
             of {range} m"
        ),
        None => "Cooja's radio medium is not used".into(),
    }
}
