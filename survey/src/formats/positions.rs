//! Positions: a node on each row, with `x`, `y` and perhaps `z`, or with latitude and longitude.

use crate::builder::Builder;
use crate::error::shown;
use crate::path_loss::{FLOOR_DB, Position, within};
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
const EARTH_RADIUS_M: f64 = 6_371_000.0;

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
    let mut positions: Vec<Position> = Vec::new();
    while header.next_row(&mut rows, x.max(y))? {
        let mut add = || {
            let height = z.filter(|&z| !is_missing(rows.field(z))).map(|z| coordinate(header, &rows, z));
            let position =
                [coordinate(header, &rows, x)?, coordinate(header, &rows, y)?, height.unwrap_or(Ok(0.0))?];
            if degrees {
                within("the longitude", position[0], -180.0, 360.0)?;
                within("the latitude", position[1], -90.0, 90.0)?;
            }
            let name = id.map_or_else(|| positions.len().to_string(), |id| rows.field(id).to_owned());
            match positions.get(usize::from(builder.node(&name)?)) {
                None => positions.push(position),
                Some(earlier) if *earlier == position => builder.skip(rows.line, "that repeated a position"),
                Some(_) => {
                    return Err(Error::new(format!("node {} already has another position", shown(&name))));
                }
            }
            Ok(())
        };
        add().map_err(|error| error.at(rows.line))?;
    }
    if degrees {
        project(&mut positions);
    }
    let (links, floor_db) = model.links(&positions)?;
    if links.is_empty() && positions.len() > 1 {
        return Err(Error::new(format!(
            "no two nodes are close enough for a gain of {FLOOR_DB} dB; are the positions in metres? \
             Name another unit in the header, as in x_cm"
        )));
    }
    builder.set_modelled(links);
    builder.note(format!(
        "gains are modelled from positions, not measured: {} dB of loss at 1 m, exponent {}, {} dB of shadowing; \
         pairs under {floor_db} dB are left out",
        model.loss_at_1m_db, model.exponent, model.shadowing_db
    ));
    Ok(())
}

/// A coordinate in metres, or in degrees if that is what the column holds.
fn coordinate(header: &Header, row: &Rows, column: usize) -> Result<f64, Error> {
    let (label, text) = (&header.labels[column], row.field(column));
    let (unit, metres) = match label.unit {
        "mm" => ("mm", 1e-3),
        "cm" => ("cm", 1e-2),
        "km" => ("km", 1e3),
        "ft" | "feet" => ("ft", 0.3048),
        _ => ("m", 1.0),
    };
    let value = number(text, &[unit, "°"]).map(|value| value * metres).filter(|value| value.abs() < 1e9);
    value.ok_or_else(|| {
        Error::new(format!("{} is {}, which is not a coordinate in {unit}", label.name, shown(text)))
    })
}

/// Turns degrees into metres east and north of the first node. A site is small enough to be flat.
fn project(positions: &mut [Position]) {
    let Some(&[lon0, lat0, _]) = positions.first() else { return };
    for [x, y, _] in positions {
        let east = (*x - lon0 + 180.0).rem_euclid(360.0) - 180.0;
        *x = east.to_radians() * EARTH_RADIUS_M * lat0.to_radians().cos();
        *y = (*y - lat0).to_radians() * EARTH_RADIUS_M;
    }
}
