//! Splits text into rows of fields.
//!
//! Quoting follows RFC 4180. A stock CSV reader does not do here: columns may be parted by runs of spaces,
//! and a name in quotes must keep the spaces that a bare one loses.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::rc::Rc;

use super::aligned::Columns;
use super::drawing::{is_bar, is_framed, is_rule};
use crate::write::needs_guard;
use crate::{Error, MAX_NODES, MAX_ROWS};

/// What parts the fields of a row, likeliest first. A space stands for any run of spaces and tabs.
pub(crate) const SEPARATORS: [u8; 5] = *b",;\t| ";

/// The widest table is a matrix, with a column for each node.
const MAX_FIELDS: usize = 2 * MAX_NODES;

/// How many rows show how a table is lined up.
const SAMPLED_ROWS: usize = 1000;

/// A cursor over the rows of a text. It passes over empty rows, rules and `#` comments.
#[derive(Clone)]
pub(crate) struct Rows<'a> {
    text: &'a str,
    rest: &'a str,
    ids_with_hash: OnceCell<bool>,
    separator: u8,
    framed: bool,
    /// Where the columns stand, in a table that spaces part.
    columns: Option<Rc<Columns>>,
    next_line: usize,
    count: usize,
    /// The line on which the current row starts, from 1.
    pub(crate) line: usize,
    /// The current row as it was written.
    pub(crate) raw: &'a str,
    /// The current row's fields, trimmed and unquoted.
    pub(crate) fields: Vec<Cow<'a, str>>,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(text: &'a str, separator: u8) -> Self {
        Self {
            text,
            rest: text,
            ids_with_hash: OnceCell::new(),
            separator,
            framed: separator == b'|' && is_framed(text),
            columns: None,
            next_line: 1,
            count: 0,
            line: 0,
            raw: "",
            fields: Vec::new(),
        }
    }

    /// Moves to the next row that is not empty, a rule or a comment. Returns whether there is one.
    pub(crate) fn advance(&mut self) -> Result<bool, Error> {
        while self.advance_line()? {
            if self.is_comment()
                || self.fields.iter().all(|field| field.is_empty())
                || is_rule(trim(self.raw))
            {
                continue;
            }
            if let Some(columns) = self.columns.as_ref().filter(|it| self.fields.len() < it.width()) {
                columns.spread(self.raw, &mut self.fields).map_err(|error| error.at(self.line))?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    pub(crate) fn is_spaced(&self) -> bool {
        self.separator == b' '
    }

    /// The next rows, as far as they can be read.
    pub(crate) fn sample(&self) -> impl Iterator<Item = Rows<'a>> + use<'a> {
        let mut rows = self.clone();
        std::iter::from_fn(move || (rows.advance() == Ok(true)).then(|| rows.clone())).take(SAMPLED_ROWS)
    }

    /// Takes the current row's last `count` fields as the names of columns. If spaces part the table, a short row
    /// below is then read by where its words stand. With `labelled`, each row has a label in front.
    pub(crate) fn align(&mut self, count: usize, labelled: bool) {
        if self.is_spaced() {
            let fitting = self.sample().filter(|row| row.fields.len() <= count + usize::from(labelled));
            let sample: Vec<_> = fitting.map(|row| row.raw).collect();
            self.columns = Some(Rc::new(Columns::new(self.raw, count, labelled, &sample)));
        }
    }

    /// Moves to the next row of any kind. After an error, it goes on from the following line.
    pub(crate) fn advance_line(&mut self) -> Result<bool, Error> {
        if self.rest.is_empty() {
            return Ok(false);
        }
        self.line = self.next_line;
        self.count += 1;
        self.fields.clear();
        let bytes = self.rest.as_bytes();
        let stop = memchr::memchr3(b'\n', b'\r', b'"', bytes).unwrap_or(bytes.len());
        let quoted = bytes.get(stop) == Some(&b'"');
        self.raw = &self.rest[..if quoted { line_length(self.rest) } else { stop }];
        let split = if quoted { self.split_quoted() } else { self.split_plain() };
        self.erase_bars();
        let after = &self.rest[self.raw.len()..];
        self.rest =
            ["\n", "\r\n", "\r\r\n", "\r"].iter().find_map(|end| after.strip_prefix(end)).unwrap_or(after);
        self.next_line += 1;
        if self.count > MAX_ROWS {
            return Err(too_many_rows().at(self.line));
        }
        match split {
            Err(error) if !self.is_comment() => Err(error.at(self.line)),
            _ => Ok(true),
        }
    }

    /// The field in a column, or nothing if the row stops short of it.
    pub(crate) fn field(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", |field| field)
    }

    /// How many fields the row has, up to the last that is not empty.
    pub(crate) fn width(&self) -> usize {
        self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether the row starts with `#` or is a Markdown fence. In a table whose other columns have ids such as
    /// `#7`, a comment needs a space after the `#`.
    pub(crate) fn is_comment(&self) -> bool {
        if self.raw.as_bytes().first().is_some_and(u8::is_ascii_alphanumeric) {
            return false;
        }
        let line = trim(self.raw);
        let Some(text) = line.strip_prefix('#') else { return line.starts_with("```") };
        let is_id = |after_mark: &str| after_mark.starts_with(char::is_alphanumeric);
        let has_such_ids = || self.text.split(&format!("{}#", char::from(self.separator))).skip(1).any(is_id);
        let is_error_cell = self.field(0).ends_with('!') || self.field(0) == "#N/A";
        self.fields.len() < 2
            || !is_id(text)
            || !(is_error_cell || *self.ids_with_hash.get_or_init(has_such_ids))
    }

    #[inline(always)]
    fn push(&mut self, field: Cow<'a, str>) -> Result<(), Error> {
        if self.fields.len() == MAX_FIELDS {
            return Err(Error::new(format!("the row has more than the limit of {MAX_FIELDS} fields")));
        }
        self.fields.push(field);
        Ok(())
    }

    fn parts(&self, byte: u8) -> bool {
        byte == self.separator || (self.separator == b' ' && byte == b'\t')
    }

    /// Removes the bars that part no cells: those around a row, and those in a table that spaces part.
    fn erase_bars(&mut self) {
        if self.framed && trim(self.raw).starts_with(is_bar) && self.fields.len() > 1 {
            self.fields.remove(0);
            self.fields.pop_if(|last| last.is_empty());
        } else if self.is_spaced() && is_decorated(self.raw) {
            let words =
                self.raw.split(|c: char| c.is_whitespace()).map(|word| trim(word).trim_matches(is_bar));
            self.fields = words.filter(|word| !word.is_empty()).take(MAX_FIELDS).map(Cow::Borrowed).collect();
        }
    }

    fn split_plain(&mut self) -> Result<(), Error> {
        if self.separator == b'|' {
            return self.raw.split(is_bar).try_for_each(|field| self.push(Cow::Borrowed(trim(field))));
        }
        let (separator, spaced) = (self.separator, self.separator == b' ');
        let other = if spaced { b'\t' } else { separator };
        let mut rest = self.raw;
        loop {
            let end = rest.bytes().position(|byte| byte == separator || byte == other);
            let field = trim(end.map_or(rest, |end| &rest[..end]));
            if !(spaced && field.is_empty()) {
                self.push(Cow::Borrowed(field))?;
            }
            let Some(end) = end else { return Ok(()) };
            rest = &rest[end + 1..];
        }
    }

    /// Splits a row with quotes in it, which may run over several lines, and extends `raw` to its end.
    fn split_quoted(&mut self) -> Result<(), Error> {
        let mut rest = self.rest;
        loop {
            rest = rest.trim_start_matches(|c| c == ' ' || (c == '\t' && self.separator != b'\t'));
            // Spreadsheets write ="007" to keep the zeros.
            let quoted =
                rest.strip_prefix('"').or_else(|| rest.strip_prefix("=\"")).map(unquote).transpose()?;
            rest = quoted.as_ref().map_or(rest, |(_, after)| after);
            let end =
                rest.bytes().position(|b| self.parts(b) || b == b'\n' || b == b'\r').unwrap_or(rest.len());
            match (quoted, trim(&rest[..end])) {
                (Some((field, _)), "") => self.push(field)?,
                (Some(_), _) => {
                    return Err(Error::new(
                        "text follows a closing quote; write a quote inside quotes as \"\"",
                    ));
                }
                (None, "") if self.separator == b' ' => {}
                (None, bare) => self.push(Cow::Borrowed(bare))?,
            }
            rest = &rest[end..];
            if !rest.bytes().next().is_some_and(|byte| self.parts(byte)) {
                self.raw = &self.rest[..self.rest.len() - rest.len()];
                self.next_line += self.raw.matches('\n').count();
                return Ok(());
            }
            rest = &rest[1..];
        }
    }
}

/// Whether a line with no quotes has bars, or is padded with the no-break spaces that a web page leaves.
fn is_decorated(line: &str) -> bool {
    (line.contains(is_bar) || line.contains("\u{a0}\u{a0}")) && !line.contains('"')
}

pub(crate) fn too_many_rows() -> Error {
    Error::new(format!("more than the limit of {MAX_ROWS} rows; average or thin the measurements first"))
}

fn line_length(text: &str) -> usize {
    memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())
}

/// Reads up to the closing quote. Returns the field and the text after it.
fn unquote(text: &str) -> Result<(Cow<'_, str>, &str), Error> {
    let mut end = 0;
    loop {
        end += text[end..].find('"').ok_or_else(|| Error::new("a quote opens here and never closes"))?;
        if !text[end + 1..].starts_with('"') {
            break;
        }
        end += 2;
    }
    let inner = &text[..end];
    let inner = inner.strip_prefix('\'').filter(|guarded| needs_guard(guarded)).unwrap_or(inner);
    let field = if inner.contains('"') { inner.replace("\"\"", "\"").into() } else { inner.into() };
    Ok((field, &text[end + 1..]))
}

/// Trims spaces, and the invisible characters that pasting and joining files leave behind.
#[inline(always)]
pub(crate) fn trim(field: &str) -> &str {
    let visible = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
    if visible(field.as_bytes().first()) && visible(field.as_bytes().last()) {
        field
    } else {
        trim_unicode(field)
    }
}

fn trim_unicode(field: &str) -> &str {
    field.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\0' | '\u{1a}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
    })
}
