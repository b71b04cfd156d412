//! Finds a table's header under any titles, and tells what each column holds.

use super::rows::{Rows, SEPARATORS};
use super::value::{is_missing, narrow};
use crate::Error;
use crate::error::shown;

/// How many lines of titles and comments may stand above a header.
const SEARCH_LINES: usize = 200;
const MAX_COLUMNS: usize = 256;

/// Words in a column's name that only give its unit.
const UNITS: [&str; 24] = [
    "db", "dbm", "mw", "w", "linear", "m", "meters", "metres", "cm", "mm", "km", "ft", "feet", "s", "sec",
    "seconds", "ms", "us", "min", "h", "deg", "degrees", "utc", "mhz",
];

/// A column's name, in lower case with only letters and digits, and its unit if it states one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Label {
    pub(crate) name: String,
    pub(crate) unit: &'static str,
}

impl Label {
    pub(crate) fn new(text: &str) -> Self {
        let text: String = text.chars().take(100).map(narrow).flat_map(char::to_lowercase).collect();
        let mut words: Vec<_> =
            text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let unit = words
            .last()
            .filter(|_| words.len() > 1)
            .and_then(|last| UNITS.into_iter().find(|unit| unit == last));
        if unit.is_some() {
            words.pop();
            words.pop_if(|word| *word == "in");
        }
        let name = words.concat();
        let joined = |unit| Some(Self { name: name.strip_suffix(unit)?.to_owned(), unit });
        match unit {
            Some(unit) => Self { name, unit },
            None => joined("dbm").or_else(|| joined("db")).unwrap_or(Self { name, unit: "" }),
        }
    }

    /// `spelling` is a name, or `name/unit` for a name that has this meaning only with that unit.
    fn matches(&self, spelling: &str) -> bool {
        match spelling.split_once('/') {
            Some((name, unit)) => self.name == name && self.unit == unit,
            None => self.name == spelling,
        }
    }
}

/// The row that names a table's columns.
pub(crate) struct Header {
    pub(crate) labels: Vec<Label>,
    pub(crate) line: usize,
}

impl Header {
    /// Columns in a usual order, for a table with no header.
    pub(crate) fn assumed(names: &[&str]) -> Self {
        Self { labels: names.iter().map(|name| Label::new(name)).collect(), line: 0 }
    }

    pub(crate) fn of(rows: &Rows) -> Self {
        Self { labels: rows.fields.iter().map(|field| Label::new(field)).collect(), line: rows.line }
    }

    /// Finds the first row that `fits` as a header under any separator. Returns it and the rows below it.
    pub(crate) fn find<'a>(text: &'a str, fits: impl Fn(&Self) -> bool) -> Option<(Self, Rows<'a>)> {
        let mut in_comment = None;
        for separator in SEPARATORS {
            let mut rows = Rows::new(text, separator);
            while rows.line < SEARCH_LINES && rows.advance_line() != Ok(false) {
                if separator == b' ' {
                    join_units(&mut rows);
                }
                if rows.fields.len() > MAX_COLUMNS || !fits(&Self::of(&rows)) {
                    continue;
                }
                // A title or a comment can hold the words of a header, but has no row like it below.
                let (mut rows, width) = (rows.clone(), rows.fields.len());
                let is_last = rows.clone().advance() != Ok(true);
                rows.align(width, false);
                let mut below = rows.clone();
                let heads_rows = is_last
                    || (below.advance() == Ok(true)
                        && below.fields.len() == width
                        && !fits(&Self::of(&below)));
                match (rows.is_comment(), heads_rows) {
                    (false, false) if separator == b' ' => {}
                    (false, _) => return Some((Self::of(&rows), rows)),
                    (true, true) => in_comment = in_comment.or_else(|| Some((Self::of(&rows), rows))),
                    (true, false) => {}
                }
            }
        }
        // numpy and gnuplot put the header in a comment.
        in_comment
    }

    /// The column with the earliest of the space-separated `spellings`.
    pub(crate) fn column(&self, spellings: &str) -> Option<usize> {
        spellings.split(' ').find_map(|spelling| self.labels.iter().position(|label| label.matches(spelling)))
    }

    /// Like [`Self::column`], but refuses a name that stands twice.
    pub(crate) fn only_column(&self, spellings: &str) -> Result<Option<usize>, Error> {
        let Some(column) = self.column(spellings) else { return Ok(None) };
        let label = &self.labels[column];
        if self.labels[column + 1..].contains(label) {
            let cause = format!("two columns are named {}; rename or remove one", shown(&label.name));
            return Err(Error::new(cause).at(self.line));
        }
        Ok(Some(column))
    }

    /// Moves to the next row of data, past any copy of the header, as joined files have.
    ///
    /// The row must reach column `needed` and must not be wider than the header.
    pub(crate) fn next_row(&self, rows: &mut Rows, needed: usize) -> Result<bool, Error> {
        while rows.advance()? {
            let (have, want) = (rows.fields.len(), self.labels.len());
            if self.is_repeated(rows, needed) || is_units(rows) {
                continue;
            }
            if is_totals(rows) {
                let cause =
                    "the last row looks like a spreadsheet's totals; delete it, or put quotes around the id";
                return Err(Error::new(cause).at(rows.line));
            }
            let remedy = match have {
                _ if have <= needed => "is it cut short, or parted by another separator?",
                _ if have > want && rows.width() > want => {
                    "put quotes around a name or a decimal comma that holds the separator"
                }
                _ => return Ok(true),
            };
            let cause = format!("{} has {have} fields where the table has {want}; {remedy}", shown(rows.raw));
            return Err(Error::new(cause).at(rows.line));
        }
        Ok(false)
    }

    fn is_repeated(&self, rows: &Rows, needed: usize) -> bool {
        let wordy = |column| rows.field(column).chars().next().is_none_or(char::is_alphabetic);
        (0..=needed).rev().all(wordy) && Self::of(rows).labels == self.labels
    }
}

/// In a header parted by spaces, `Gain (dB)` is one name and a leading `#` is none.
fn join_units(header: &mut Rows) {
    header.fields.retain(|field| field != "#");
    header.fields.dedup_by(|field, name| {
        let is_unit = field.starts_with(['(', '[']);
        if is_unit {
            name.to_mut().push_str(field);
        }
        is_unit
    });
}

/// Whether the row only gives units, as data loggers write under the header.
fn is_units(row: &Rows) -> bool {
    let no_number = |field: &str| !field.ends_with(|c: char| c.is_ascii_digit());
    row.fields.len() > 2
        && row.fields.iter().all(|field| no_number(field) && (is_missing(field) || is_unit(field)))
        && !row.raw.contains('"')
}

fn is_totals(row: &Rows) -> bool {
    is_total(row.field(0)) && !row.raw.starts_with('"') && row.clone().advance() == Ok(false)
}

/// Whether an id needs quotes so that its row is not taken for one of units or totals.
pub(crate) fn is_reserved(text: &str) -> bool {
    is_missing(text) || is_unit(text) || is_total(text)
}

fn is_unit(text: &str) -> bool {
    UNITS.iter().any(|unit| unit.eq_ignore_ascii_case(text.trim_matches(['(', '[', ']', ')'])))
}

fn is_total(text: &str) -> bool {
    ["total", "totals", "grand total", "average"].iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Splits a table with no header at the first separator that gives its first row a width that `fits`.
pub(crate) fn headerless(text: &str, fits: impl Fn(&Rows) -> bool) -> Option<Rows<'_>> {
    // A comma comes last, because it may be a decimal comma.
    b";\t| ,".iter().map(|&separator| Rows::new(text, separator)).find(|rows| {
        let mut first = rows.clone();
        first.advance() == Ok(true) && !first.fields.iter().any(|field| field.ends_with(',')) && fits(&first)
    })
}
