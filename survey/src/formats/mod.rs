//! The kinds of file, and how to tell a network file's kind from its content.

mod cooja;
mod iotlab;
mod links;
pub(crate) mod lists;
mod matrix;
mod places;
mod positions;
mod tossim;
mod trace;

use rustc_hash::FxHashSet;

use crate::builder::Builder;
use crate::error::shown;
use crate::table::header::{Header, headerless};
use crate::table::rows::{Rows, SEPARATORS};
use crate::table::value::number;
use crate::{Error, Options, text};

/// XML and JSON are parsed whole, into many times their size. This leaves 1,600 bytes for each node of the largest network.
const MAX_DOCUMENT_BYTES: usize = 32 << 20;

/// Reads a network file of any kind into `builder`.
pub(crate) fn read_network(bytes: &[u8], options: &Options, builder: &mut Builder) -> Result<(), Error> {
    let bytes = text::unpack(bytes)?;
    let decoded = text::decode(&bytes, options.encoding.as_deref())?;
    if let Some((encoding, line)) = decoded.guess {
        builder.note(format!(
            "line {line} is not UTF-8, and was read as {encoding}; if ids look wrong, save it as UTF-8"
        ));
    }
    let text = &*decoded.text;
    if cooja::fits(text) {
        return cooja::read(text, &options.path_loss, builder);
    }
    if iotlab::fits(text) {
        return iotlab::read(text, &options.path_loss, builder);
    }
    if let Some(rows) = tossim::find(text) {
        return tossim::read(rows, builder);
    }
    let table = Header::find(text, |header| links::fits(header) || positions::fits(header));
    let (header, rows) = match table {
        Some((header, rows)) if links::fits(&header) => return links::read(text, &header, rows, builder),
        other => other.unzip(),
    };
    // A matrix may have nodes called x and y.
    let matrix =
        matrix::find(text).filter(|matrix| header.as_ref().is_none_or(|header| header.line == matrix.line()));
    match (matrix, header.zip(rows)) {
        (Some(matrix), _) => matrix.read(builder),
        (None, Some((header, rows))) => positions::read(&header, rows, &options.path_loss, builder),
        (None, None) => read_headerless(text, options, builder),
    }
}

fn check_document_size(text: &str) -> Result<(), Error> {
    if text.len() <= MAX_DOCUMENT_BYTES {
        return Ok(());
    }
    Err(Error::new(format!(
        "the file is over the limit of {} MiB for XML and JSON; give the positions as id,x,y",
        MAX_DOCUMENT_BYTES >> 20
    )))
}

/// Reads `src dst gain` or `id x y`, if the values leave no doubt which it is.
fn read_headerless(text: &str, options: &Options, builder: &mut Builder) -> Result<(), Error> {
    let three_values = |row: &Rows| row.width() == 3 && number(row.field(2), &[]).is_some();
    let rows = headerless(text, three_values).ok_or_else(|| unknown_kind(text))?;
    let (mut scan, mut ids) = (rows.clone(), FxHashSet::default());
    let (mut could_be_positions, mut could_be_links) = (true, true);
    while could_be_positions && scan.advance()? && ids.len() <= crate::MAX_NODES {
        could_be_positions &= ids.insert(scan.field(0).to_owned()) && number(scan.field(1), &[]).is_some();
        could_be_links &= number(scan.field(2), &[]).is_none_or(|db| db < 0.0);
    }
    match (could_be_links, could_be_positions) {
        (true, false) => {
            builder.note("the file has no header, so its columns were taken as src, dst, gain_db");
            links::read(text, &Header::assumed(&["src", "dst", "gain_db"]), rows, builder)
        }
        (false, true) => {
            builder.note("the file has no header, so its columns were taken as id, x, y");
            positions::read(&Header::assumed(&["id", "x", "y"]), rows, &options.path_loss, builder)
        }
        _ => Err(Error::new(
            "the file has no header, and its values do not show what they are; \
             add a first line such as src,dst,gain_db or src,dst,path_loss_db or id,x,y",
        )
        .at(1)),
    }
}

/// Says what the likeliest header lacks.
fn unknown_kind(text: &str) -> Error {
    if let Some((header, rows)) =
        Header::find(text, |header| header.labels.len() > 1 && links::missing(header).len() < 3)
    {
        let missing = links::missing(&header).join(" and no column for ");
        return Error::new(format!("the header {} has no column for {missing}", shown(rows.raw)))
            .at(header.line);
    }
    let mut rows = Rows::new(text, SEPARATORS[0]);
    match rows.advance() {
        Ok(false) => Error::new("the file is empty"),
        _ => Error::new(format!(
            "{} does not start a network file; expected a header such as src,dst,gain_db or src,dst,rssi or id,x,y, \
             a K7 trace, a TOSSIM topology, a square matrix, a Cooja simulation or IoT-LAB's list of nodes",
            shown(rows.raw)
        ))
        .at(rows.line),
    }
}
