//! FIT IoT-LAB's list of nodes, as `iotlab-status --nodes` and `iotlab-experiment get -n` print it in JSON.

use std::collections::BTreeMap;

use serde_json::Value;

use super::places::Places;
use super::positions::{metres, position};
use crate::builder::Builder;
use crate::error::shown;
use crate::path_loss::Position;
use crate::{Error, PathLoss};

/// Each site has its own origin, so sites are stacked this far apart, which no radio bridges.
const SITE_SPACING_M: f64 = 1e6;

pub(super) fn fits(text: &str) -> bool {
    text.trim_start().starts_with(['{', '[']) && text.contains("\"network_address\"")
}

pub(super) fn read(text: &str, model: &PathLoss, builder: &mut Builder) -> Result<(), Error> {
    super::check_document_size(text)?;
    let list: Value = serde_json::from_str(text)
        .map_err(|error| Error::new(format!("the IoT-LAB list is not valid JSON: {error}")))?;
    let nodes = list.get("items").unwrap_or(&list).as_array();
    let nodes = nodes.ok_or_else(|| Error::new("the IoT-LAB list has no array called items"))?;
    let (mut places, mut sites) = (Places::new(false), BTreeMap::new());
    for (node, number) in nodes.iter().zip(1..) {
        let name = node["network_address"].as_str();
        let name = name.ok_or_else(|| Error::new(format!("item {number} has no network_address")))?;
        let position =
            position_of(node).map_err(|error| Error::new(format!("node {}: {error}", shown(name))))?;
        let site = name.split('.').nth(1).or(node["site"].as_str()).unwrap_or_default();
        let next = sites.len() as f64 * SITE_SPACING_M;
        let offset = *sites.entry(site).or_insert(next);
        places.add(name, position.map(|[x, y, z]| [x, y, z + offset]))?;
    }
    if sites.len() > 1 {
        builder.note(format!(
            "the nodes are at {} sites, and hear only those at their own; `iotlab-status --nodes --site NAME` lists one",
            sites.len()
        ));
    }
    places.model(model, builder)
}

/// Coordinates are strings, which are blank for a node on a robot.
fn position_of(node: &Value) -> Result<Option<Position>, Error> {
    let coordinate = |axis| match &node[axis] {
        Value::String(text) => metres(axis, text, "m"),
        other => metres(axis, &other.to_string(), "m"),
    };
    Ok(position(coordinate("x")?, coordinate("y")?, coordinate("z")?))
}
