//! The files that go with a network: a tree, a schedule and a noise trace.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::links::{DST, SRC};
use crate::builder::noise_level;
use crate::error::shown;
use crate::table::header::{Header, headerless};
use crate::table::rows::Rows;
use crate::table::value::{decibels, number, whole};
use crate::{Error, text};

const NODE: &str = "node child nodeid childid id mote moteid from src";
const PARENT: &str = "parent parentid parentnode nexthop to dst";
const SLOT: &str = "slot timeslot slotoffset slotnumber slotid";
const NOISE: &str = "noise noisefloor rssi /dbm level";

/// One edge of a routing tree.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TreeRow {
    /// The row's line in the file, from 1.
    pub line: usize,
    /// The id of the node that sends.
    pub node: String,
    /// The id of its parent.
    pub parent: String,
}

/// One cell of a schedule.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ScheduleRow {
    /// The row's line in the file, from 1.
    pub line: usize,
    /// The slot, as the file numbers it.
    pub slot: usize,
    /// The sender's id.
    pub from: String,
    /// The receiver's id.
    pub to: String,
}

/// Reads a `node,parent` file, in its order. A row with no parent marks the root and is left out.
pub fn read_tree(path: impl AsRef<Path>) -> Result<Vec<TreeRow>, Error> {
    text::with_file(path.as_ref(), parse_tree)
}

/// Reads a `slot,from,to` file, in its order.
pub fn read_schedule(path: impl AsRef<Path>) -> Result<Vec<ScheduleRow>, Error> {
    text::with_file(path.as_ref(), parse_schedule)
}

/// Reads a noise trace: one level in dBm on each line.
pub fn read_noise(path: impl AsRef<Path>) -> Result<Vec<f64>, Error> {
    text::with_file(path.as_ref(), parse_noise)
}

/// Like [`read_tree`], from a file's bytes.
pub fn parse_tree(bytes: &[u8]) -> Result<Vec<TreeRow>, Error> {
    let mut parents = FxHashMap::default();
    parse_list(
        bytes,
        [NODE, PARENT],
        |_| true,
        |line, [node, parent]| {
            let node = id(node, "node")?;
            if parent.is_empty() {
                return Ok(None);
            }
            match parents.insert(node.clone(), (parent.to_owned(), line)) {
                None => Ok(Some(TreeRow { line, node, parent: parent.to_owned() })),
                Some((earlier, _)) if earlier == parent => Ok(None),
                Some((earlier, at)) => Err(Error::new(format!(
                    "node {} already has the parent {}, on line {at}",
                    shown(&node),
                    shown(&earlier)
                ))),
            }
        },
    )
}

/// Like [`read_schedule`], from a file's bytes.
pub fn parse_schedule(bytes: &[u8]) -> Result<Vec<ScheduleRow>, Error> {
    let is_data = |row: &Rows| whole::<u16>(row.field(0)).is_some();
    parse_list(
        bytes,
        [SLOT, &format!("from {SRC}"), &format!("to {DST}")],
        is_data,
        |line, [slot, from, to]| {
            let slot: u16 = whole(slot).ok_or_else(|| {
                Error::new(format!(
                    "the slot is {}; it must be a whole number from 0 to {}",
                    shown(slot),
                    u16::MAX
                ))
            })?;
            Ok(Some(ScheduleRow {
                line,
                slot: slot.into(),
                from: id(from, "sender")?,
                to: id(to, "receiver")?,
            }))
        },
    )
}

/// Like [`read_noise`], from a file's bytes.
pub fn parse_noise(bytes: &[u8]) -> Result<Vec<f64>, Error> {
    let bytes = text::unpack(bytes)?;
    let text = text::decode(&bytes, None)?.text;
    let (header, mut rows) =
        Header::find(&text, |header| header.labels.len() > 1 && header.column(NOISE).is_some())
            .filter(|(header, rows)| heads_table(header, rows.clone()))
            .map_or_else(|| (None, Rows::new(&text, b';')), |(header, rows)| (Some(header), rows));
    let column = header.and_then(|header| header.column(NOISE));
    let (mut levels, mut in_titles) = (Vec::new(), column.is_none());
    while rows.advance()? {
        let cell = match column {
            None if rows.width() > 1 => rows.raw,
            None => rows.field(0).trim_end_matches(','),
            Some(column) => rows.field(column),
        };
        let level = decibels(cell, "the noise").and_then(|dbm| dbm.map(noise_level).transpose());
        if in_titles && level.is_err() && cell.chars().filter(|c| c.is_alphabetic()).count() > 2 {
            in_titles = Header::assumed(&[cell]).column(NOISE).is_none();
        } else {
            in_titles = false;
            levels.extend(level.map_err(|error| error.at(rows.line))?);
        }
    }
    if levels.is_empty() {
        return Err(Error::new("the file has no noise levels; expected one number in dBm on each line"));
    }
    Ok(levels)
}

/// Whether the next row is as wide as the header, and is not just one number with a decimal comma or a unit.
fn heads_table(header: &Header, mut rows: Rows) -> bool {
    rows.advance() == Ok(true)
        && rows.fields.len() == header.labels.len()
        && number(rows.raw, &["dbm"]).is_none_or(|dbm| dbm > 0.0)
}

fn id(text: &str, what: &str) -> Result<String, Error> {
    if text.is_empty() { Err(Error::new(format!("the {what} is missing"))) } else { Ok(text.to_owned()) }
}

/// Reads a table with the given `columns`, or with no header if its first row `is_data`.
fn parse_list<T, const N: usize>(
    bytes: &[u8],
    columns: [&str; N],
    is_data: impl Fn(&Rows) -> bool,
    mut parse_row: impl FnMut(usize, [&str; N]) -> Result<Option<T>, Error>,
) -> Result<Vec<T>, Error> {
    let bytes = text::unpack(bytes)?;
    let text = text::decode(&bytes, None)?.text;
    let usual = columns.map(|spellings| spellings.split(' ').next().unwrap_or_default());
    let (header, mut rows) =
        Header::find(&text, |header| columns.iter().all(|names| header.column(names).is_some()))
            .or_else(|| {
                Some((Header::assumed(&usual), headerless(&text, |row| row.width() == N && is_data(row))?))
            })
            .ok_or_else(|| {
                Error::new(format!("expected the header {} and rows under it", usual.join(","))).at(1)
            })?;
    let mut at = [0; N];
    for (at, spellings) in at.iter_mut().zip(columns) {
        *at = header.only_column(spellings)?.unwrap_or_default();
    }
    let mut list = Vec::new();
    while header.next_row(&mut rows, at.into_iter().max().unwrap_or_default())? {
        list.extend(
            parse_row(rows.line, at.map(|column| rows.field(column))).map_err(|error| error.at(rows.line))?,
        );
    }
    if list.is_empty() {
        return Err(Error::new(format!("the file has no rows of {}", usual.join(","))));
    }
    Ok(list)
}
