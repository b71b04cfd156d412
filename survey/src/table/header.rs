//! Finds a table's header under any titles, and tells what each column holds.

use super::rows::{Rows, SEPARATORS};
use super::value::narrow;
use crate::Error;
use crate::error::shown;

/// How many lines of titles and comments may stand above a header.
const SEARCH_LINES: usize = 200;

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
        let (mut found, mut comment) = (None, None);
        for separator in SEPARATORS {
            let mut rows = Rows::new(text, separator);
            let last = found.as_ref().map_or(SEARCH_LINES, |(header, _): &(Self, _)| header.line - 1);
            while rows.line < last && rows.advance_line() != Ok(false) {
                if rows.fields.first().is_some_and(|field| field == "#") && separator == b' ' {
                    rows.fields.remove(0);
                }
                let header = Self::of(&rows);
                if fits(&header) && width_agrees(&rows) {
                    if !rows.is_comment() {
                        found = Some((header, rows));
                        break;
                    }
                    comment = comment.or_else(|| Some((header, rows.clone())));
                }
            }
        }
        // numpy and gnuplot put the header in a comment.
        found.or(comment)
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
            if self.is_repeated(rows, needed) {
                continue;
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
        let wordy = |column| rows.field(column).starts_with(char::is_alphabetic);
        wordy(needed) && Self::of(rows).labels == self.labels
    }
}

/// A title split at its spaces can hold the words of a header, but is unlikely to be as wide as the next row.
fn width_agrees(header: &Rows) -> bool {
    let mut below = header.clone();
    !below.advance().unwrap_or(false)
        || below.fields.len() > 1
        || below.raw.split_whitespace().count() < 2
        || { !header.raw.trim().contains(' ') }
}

/// Splits a table with no header at the first separator that gives its first row a width that `fits`.
pub(crate) fn headerless(text: &str, fits: impl Fn(&Rows) -> bool) -> Option<Rows<'_>> {
    // A comma comes last, because it may be a decimal comma.
    b";\t| ,".iter().map(|&separator| Rows::new(text, separator)).find(|rows| {
        let mut first = rows.clone();
        first.advance() == Ok(true) && !first.fields.iter().any(|field| field.ends_with(',')) && fits(&first)
    })
}
