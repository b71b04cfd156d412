//! Square matrices: senders down the side, receivers along the top, and a gain in each cell.

use rustc_hash::{FxHashMap, FxHashSet};

use super::links::LOSS;
use crate::Error;
use crate::builder::Builder;
use crate::error::shown;
use crate::names::loose;
use crate::survey::Link;
use crate::table::aligned::{blanks_in_doubt, words};
use crate::table::header::{Header, headerless};
use crate::table::rows::{Rows, SEPARATORS};
use crate::table::value::{decibels, is_missing, number};

/// How many rows of titles may stand above a matrix.
const TITLE_ROWS: usize = 10;

pub(super) struct Matrix<'a> {
    /// The columns' nodes.
    names: Vec<String>,
    /// Whether each row starts with its node.
    labelled: bool,
    /// Whether the corner says that the cells are path loss.
    loss: bool,
    rows: Rows<'a>,
}

pub(super) fn find(text: &str) -> Option<Matrix<'_>> {
    SEPARATORS.into_iter().find_map(|separator| labelled(Rows::new(text, separator))).or_else(|| bare(text))
}

fn is_cell(text: &str) -> bool {
    is_missing(text) || number(text, &["dbm", "db"]).is_some()
}

/// Looks for a row of names above rows that start with those names.
fn labelled(mut rows: Rows<'_>) -> Option<Matrix<'_>> {
    for _ in 0..TITLE_ROWS {
        match rows.advance() {
            Ok(false) => break,
            Ok(true) if let Some(matrix) = under(&rows) => return Some(matrix),
            _ => {}
        }
    }
    None
}

/// The matrix that `top` heads, if it heads one.
fn under<'a>(top: &Rows<'a>) -> Option<Matrix<'a>> {
    let mut below = top.clone();
    below.advance().ok().filter(|&more| more && top.width() > 1)?;
    let start = if top.is_spaced() { spaced_corner(top) } else { has_corner(top, &below).into() };
    let corner = &*top.fields[..start].join(" ");
    let mut names: Vec<_> = top.fields[start..top.width()].iter().map(|name| name.to_string()).collect();
    // Numbers in the corner or negative ones along the top mean a row of data.
    let is_level = |name: &String| number(name, &[]).is_some_and(|value| value < 0.0);
    if names.len() < 2 || names.iter().any(is_level) || number(corner, &[]).is_some() {
        return None;
    }
    let columns: FxHashMap<_, _> = names.iter().map(|name| loose(name)).zip(0..).collect();
    let (mut count, mut known) = (0, 0);
    let has_cells = |row: &Rows| row.fields.len() > 1 || row.is_spaced();
    while count <= names.len() {
        count += 1;
        if let Some(&column) = columns.get(&loose(below.field(0))).filter(|_| has_cells(&below)) {
            known += 1;
            // A header is often typed in another case than the ids beside it.
            if columns.len() == names.len() {
                names[column] = below.field(0).to_owned();
            }
        }
        if below.advance() != Ok(true) {
            break;
        }
    }
    let loss = Header::assumed(&[corner]).column(LOSS).is_some();
    (2 * known > count).then(|| {
        let mut rows = top.clone();
        rows.align(names.len(), true);
        Matrix { names, labelled: true, loss, rows }
    })
}

/// R leaves the corner out.
fn has_corner(top: &Rows, below: &Rows) -> bool {
    top.field(0).is_empty() || below.fields.len() <= top.fields.len()
}

/// How many words of a header that spaces part are the corner: none, or several as in `from \ to`.
///
/// Blank cells make the count of a row's words useless. The corner is what names no row and stands left of all values.
fn spaced_corner(top: &Rows) -> usize {
    let (mut labels, mut widest, mut first_value) = (FxHashSet::default(), 0, usize::MAX);
    for row in top.sample() {
        labels.insert(loose(row.field(0)));
        widest = widest.max(row.fields.len());
        first_value = words(row.raw).get(1).map_or(first_value, |value| value.start.min(first_value));
    }
    let spare = (top.fields.len() + 1).saturating_sub(widest);
    let in_corner = top.fields.iter().zip(words(top.raw)).take_while(|(word, place)| {
        !labels.contains(&loose(word)) && (place.end <= first_value || place.start == 0)
    });
    in_corner.count().min(spare)
}

/// Looks for n rows of n numbers with no gain on the diagonal.
fn bare(text: &str) -> Option<Matrix<'_>> {
    let rows = headerless(text, |row| row.fields.len() > 1 && row.fields.iter().all(|cell| is_cell(cell)))?;
    let (mut scan, mut count, mut width) = (rows.clone(), 0, None);
    while scan.advance().ok()? {
        let diagonal = scan.field(count);
        if *width.get_or_insert(scan.fields.len()) != scan.fields.len()
            || number(diagonal, &[]).is_some_and(|db| db != 0.0)
        {
            return None;
        }
        count += 1;
    }
    let names = || (0..count).map(|node| node.to_string()).collect();
    (width == Some(count)).then(|| Matrix { names: names(), labelled: false, loss: false, rows })
}

impl Matrix<'_> {
    /// The line with the columns' names, or 0.
    pub(super) fn line(&self) -> usize {
        self.rows.line
    }

    pub(super) fn read(mut self, builder: &mut Builder) -> Result<(), Error> {
        for (column, name) in self.names.iter().enumerate() {
            if usize::from(builder.node(name).map_err(|error| error.at(self.line()))?) != column {
                return Err(Error::new(format!("node {} has two columns", shown(name))).at(self.line()));
            }
        }
        let mut senders = FxHashSet::default();
        while self.rows.advance()? {
            let name = if self.labelled { self.rows.field(0) } else { &self.names[senders.len()] };
            if !senders.insert(name.to_owned()) {
                return Err(Error::new(format!("node {} has two rows", shown(name))).at(self.rows.line));
            }
            self.row(name, builder).map_err(|error| error.at(self.rows.line))?;
        }
        if let Some(name) = self.names.iter().find(|name| !senders.contains(*name)) {
            let hint = if self.rows.is_spaced() { "; an id with a space in it needs quotes" } else { "" };
            builder.note(format!("node {} has a column but no row, so nobody hears it{hint}", shown(name)));
        }
        let numbered = if self.labelled { "" } else { ", and the nodes are numbered from 0" };
        builder.note(format!(
            "the matrix was read with a row for each sender and a column for each receiver{numbered}"
        ));
        Ok(())
    }

    fn row(&self, name: &str, builder: &mut Builder) -> Result<(), Error> {
        let (src, count) = (builder.node(name)?, self.names.len());
        if usize::from(src) >= count {
            return Err(Error::new(format!("node {} has a row but no column", shown(name))));
        }
        let cells = &self.rows.fields[self.labelled.into()..self.rows.width()];
        if cells.len() > count {
            return Err(Error::new(format!(
                "the row has {} cells, but the matrix has {count} columns",
                cells.len()
            )));
        }
        // In a short row that is not lined up, a value that lands on the diagonal shows that cells were left out.
        let on_diagonal = cells.get(usize::from(src)).and_then(|cell| number(cell, &[]));
        if self.rows.is_spaced() && self.rows.fields.len() <= count && on_diagonal.is_some_and(|db| db != 0.0)
        {
            return Err(blanks_in_doubt());
        }
        for (cell, dst) in cells.iter().zip(0..).filter(|&(_, dst)| dst != src) {
            // A full matrix needs something in every cell, and 0 is the usual filler.
            let Some(value) = decibels(cell, "a gain in the matrix")?.filter(|&value| value != 0.0) else {
                continue;
            };
            if self.loss != (value > 0.0) {
                return Err(Error::new(format!(
                    "a cell holds {value}; gains are negative, and path loss is positive and needs path_loss_db \
                     in the top left corner"
                )));
            }
            builder.add(self.rows.line, None, Link { src, dst, db: -value.abs() })?;
        }
        Ok(())
    }
}
