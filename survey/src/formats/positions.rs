//! Positions: a node on each row, with `x`, `y` and perhaps `z`, or with latitude and longitude.

use super::places::Places;
use crate::builder::Builder;
use crate::error::shown;
use crate::path_loss::Position;
use crate::table::header::Header;
use crate::table::rows::Rows;
use crate::table::value::{is_missing, number};
use crate::{Error, PathLoss};

const ID: &str =
    "id node nodeid moteid mote name sensor sensorid device deviceid mac eui eui64 address label";
const X: &str = "x xlocation xpos posx xposition positionx xcoord xcoordinate easting";
const Y: &str = "y ylocation ypos posy yposition positiony ycoord ycoordinate northing";
const Z: &str = "z zlocation zpos posz zposition positionz zcoord zcoordinate height altitude alt elevation";
const LONGITUDE: &str = "longitude lon lng long";
const LATITUDE: &str = "latitude lat";

/// The two horizontal columns, and whether they are in degrees.
fn plane(header: &Header) -> Option<([usize; 2], bool)> {
    [(X, Y, false), (LONGITUDE, LATITUDE, true)]
        .into_iter()
        .find_map(|(x, y, degrees)| Some(([header.column(x)?, header.column(y)?], degrees)))
}

pub(super) fn fits(header: &Header) -> bool {
    plane(header).is_some()
}

pub(super) fn read(
    header: &Header,
    mut rows: Rows,
    model: &PathLoss,
    builder: &mut Builder,
) -> Result<(), Error> {
    let ([x, y], degrees) = plane(header).unwrap_or(([1, 2], false));
    let z = header.only_column(Z)?;
    let id =
        header.only_column(ID)?.or(Some(0).filter(|first| ![Some(x), Some(y), z].contains(&Some(*first))));
    if id.is_none() {
        builder.note("the file has no id column, so the nodes are numbered from 0");
    }
    let mut places = Places::new(degrees);
    while header.next_row(&mut rows, x.max(y))? {
        let coordinate = |column: usize| {
            let label = &header.labels[column];
            metres(&label.name, rows.field(column), label.unit)
        };
        let name = id.map_or_else(|| places.len().to_string(), |id| rows.field(id).to_owned());
        let mut add =
            || places.add(&name, position(coordinate(x)?, coordinate(y)?, z.map_or(Ok(None), coordinate)?));
        if !add().map_err(|error| error.at(rows.line))? {
            builder.skip(rows.line, "that repeated a position");
        }
    }
    places.model(model, builder)
}

/// A node with no height stands on the ground.
pub(super) fn position(x: Option<f64>, y: Option<f64>, z: Option<f64>) -> Option<Position> {
    Some([x?, y?, z.unwrap_or(0.0)])
}

/// A coordinate in metres, or in degrees if that is what `axis` holds. None if `text` holds no value.
pub(super) fn metres(axis: &str, text: &str, unit: &str) -> Result<Option<f64>, Error> {
    if is_missing(text) || ["?", "tbd", "unknown"].iter().any(|mark| mark.eq_ignore_ascii_case(text)) {
        return Ok(None);
    }
    let (unit, metres) = match unit {
        "mm" => ("mm", 1e-3),
        "cm" => ("cm", 1e-2),
        "km" => ("km", 1e3),
        "ft" | "feet" => ("ft", 0.3048),
        _ => ("m", 1.0),
    };
    match number(text, &[unit, "°"]).map(|value| value * metres).filter(|value| value.abs() < 1e9) {
        None => Err(Error::new(format!("{axis} is {}, which is not a coordinate", shown(text)))),
        value => Ok(value),
    }
}
