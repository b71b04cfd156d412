//! TOSSIM topologies: `gain SRC DST dB` and `noise NODE dBm AWGN`.

use crate::Error;
use crate::builder::Builder;
use crate::error::shown;
use crate::survey::Link;
use crate::table::rows::Rows;
use crate::table::value::{decibels, number};

/// How many rows of titles may stand above the first gain.
const TITLE_ROWS: usize = 10;

fn starts_with(row: &Rows, keyword: &str) -> bool {
    row.field(0).eq_ignore_ascii_case(keyword)
}

/// If the text is a topology, its rows, at the first that holds data.
pub(super) fn find(text: &str) -> Option<Rows<'_>> {
    b" ;,".iter().find_map(|&separator| {
        let mut rows = Rows::new(text, separator);
        let mut first_with_data = None;
        for _ in 0..TITLE_ROWS {
            if !rows.advance().unwrap_or(true) {
                break;
            }
            let value = |column| number(rows.field(column), &["dbm", "db"]);
            if (starts_with(&rows, "gain") && value(3).is_some())
                || (starts_with(&rows, "noise") && value(2).is_some())
            {
                return first_with_data.or(Some(rows));
            }
            // A link table may have a node called "gain".
            if rows.fields.len() > 2 && super::links::is_header(&rows) && !starts_with(&rows, "gain") {
                break;
            }
            // A mistyped row must be refused, not passed over as a title.
            let ends_in_level = rows.width() > 2 && value(rows.width() - 1).is_some_and(|db| db < 0.0);
            if ends_in_level || (starts_with(&rows, "gain") && value(1).is_some()) {
                first_with_data.get_or_insert_with(|| rows.clone());
            }
        }
        None
    })
}

pub(super) fn read(mut rows: Rows, builder: &mut Builder) -> Result<(), Error> {
    loop {
        row(&rows, builder).map_err(|error| error.at(rows.line))?;
        if !rows.advance()? {
            return Ok(());
        }
    }
}

fn row(row: &Rows, builder: &mut Builder) -> Result<(), Error> {
    if starts_with(row, "gain") && row.width() == 4 {
        let (src, dst) = (builder.node(row.field(1))?, builder.node(row.field(2))?);
        match decibels(row.field(3), "the gain")? {
            Some(db) => drop(builder.add(row.line, None, Link { src, dst, db })?),
            None => builder.skip(row.line, "in which nothing arrived"),
        }
    } else if starts_with(row, "noise") && (3..=4).contains(&row.width()) {
        let node = builder.node(row.field(1))?;
        if let Some(dbm) = decibels(row.field(2), "the noise")? {
            builder.add_noise(node, dbm)?;
        }
    } else {
        return Err(Error::new(format!(
            "{} is neither `gain SRC DST dB` nor `noise NODE dBm AWGN`",
            shown(row.raw)
        )));
    }
    Ok(())
}
