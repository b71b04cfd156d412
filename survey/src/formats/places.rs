//! From nodes and their positions, as any format gives them, to modelled gains.

use rustc_hash::FxHashMap;

use crate::builder::Builder;
use crate::error::shown;
use crate::names::Names;
use crate::path_loss::{FLOOR_DB, Position, within};
use crate::{Error, PathLoss};

const EARTH_RADIUS_M: f64 = 6_371_000.0;
/// What inventories write for both coordinates of a node that has not been placed.
const PLACEHOLDERS: [f64; 9] = [0.0, -1.0, -99.0, 999.0, -999.0, 9999.0, -9999.0, 99_999.0, -99_999.0];
/// Any other place with x = y is a placeholder if this many nodes share it, while two others each have their own and none shares one.
const CROWD: usize = 3;
/// No site is this many degrees across.
const SITE_DEGREES: f64 = 1.0;
/// A note names this many nodes.
const NAMED: usize = 5;

#[derive(Default)]
pub(super) struct Places {
    /// Whether x is the longitude and y the latitude.
    degrees: bool,
    names: Names,
    positions: Vec<Option<Position>>,
}

fn is_placeholder([x, y, _]: Position) -> bool {
    x == y && PLACEHOLDERS.contains(&x)
}

/// The bits of a position, for finding nodes that share one. Adding 0 makes -0 the same place as 0.
fn key(position: Position) -> [u64; 3] {
    position.map(|coordinate| (coordinate + 0.0).to_bits())
}

impl Places {
    pub(super) fn new(degrees: bool) -> Places {
        Places { degrees, ..Places::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.positions.len()
    }

    /// Returns false if the node has this position already.
    pub(super) fn add(&mut self, name: &str, position: Option<Position>) -> Result<bool, Error> {
        if let Some([lon, lat, _]) = position.filter(|&it| self.degrees && !is_placeholder(it)) {
            within("the longitude", lon, -180.0, 360.0)?;
            within("the latitude", lat, -90.0, 90.0)?;
        }
        match self.positions.get_mut(usize::from(self.names.intern(name)?)) {
            None => self.positions.push(position),
            Some(earlier) if *earlier == position || position.is_none() => return Ok(false),
            Some(earlier @ None) => *earlier = position,
            Some(_) => return Err(Error::new(format!("node {} already has another position", shown(name)))),
        }
        Ok(true)
    }

    /// Leaves out the nodes that have no true position, and gives `builder` the others with their gains.
    pub(super) fn model(self, model: &PathLoss, builder: &mut Builder) -> Result<(), Error> {
        let mut positions = self.sort_out(builder)?;
        if self.degrees {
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

    fn sort_out(&self, builder: &mut Builder) -> Result<Vec<Position>, Error> {
        let mut crowds = FxHashMap::<_, usize>::default();
        self.positions.iter().flatten().for_each(|&position| *crowds.entry(key(position)).or_default() += 1);
        let shared = crowds.values().filter(|count| **count > 1).count();
        let is_only_crowd =
            |it: Position| it[0] == it[1] && crowds[&key(it)] >= CROWD && shared == 1 && crowds.len() > 2;
        let (mut kept, mut unplaced, mut parked, mut together) = (vec![], vec![], vec![], vec![]);
        for (name, &position) in self.names.list.iter().zip(&self.positions) {
            let is_shared = position.is_some_and(|it| crowds[&key(it)] > 1);
            match position {
                None => unplaced.push(name),
                Some(it) if is_placeholder(it) && (is_shared || self.is_off_site(it)) => parked.push(name),
                Some(it) if is_only_crowd(it) => parked.push(name),
                Some(position) => {
                    builder.node(name)?;
                    kept.push(position);
                    together.extend(is_shared.then_some(name));
                }
            }
        }
        let left_out = [(unplaced, "with no position"), (parked, "at a placeholder such as 0, 0")];
        let left_out = left_out.iter().filter(|(names, _)| !names.is_empty());
        let notes: Vec<_> = left_out
            .map(|(names, why)| format!("left out {} {why}: {}", count(names), list(names)))
            .collect();
        if kept.len() < 2 && !notes.is_empty() {
            return Err(Error::new(format!("fewer than two nodes have a position; {}", notes.join("; "))));
        }
        notes.into_iter().for_each(|note| builder.note(note));
        if !together.is_empty() {
            builder.note(format!(
                "{} share their position with another, and so count as side by side: {}",
                count(&together),
                list(&together)
            ));
        }
        Ok(kept)
    }

    /// A receiver with no fix reports 0°, 0°, so one node there is enough, unless the site is really at that spot.
    fn is_off_site(&self, [lon, lat, _]: Position) -> bool {
        let is_near = |&&other: &&Position| {
            !is_placeholder(other) && (other[0] - lon).hypot(other[1] - lat) < SITE_DEGREES
        };
        self.degrees && self.positions.iter().flatten().find(is_near).is_none()
    }
}

fn count(names: &[&String]) -> String {
    format!("{} node{}", names.len(), if names.len() == 1 { "" } else { "s" })
}

fn list(names: &[&String]) -> String {
    let first: Vec<_> = names.iter().take(NAMED).map(|name| shown(name)).collect();
    first.join(", ") + if names.len() > NAMED { " and others" } else { "" }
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
