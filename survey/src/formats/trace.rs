//! Collects the timed rows of a link table.
//!
//! A plan needs no times, so times that cannot be read cost the trace and leave a note, but are no error.

use crate::builder::Builder;
use crate::error::shown;
use crate::survey::{Link, Timed};
use crate::table::header::Header;
use crate::table::rows::{Rows, too_many_rows};
use crate::table::time::{self, Readings};
use crate::table::value::is_missing;
use crate::{Error, MAX_ROWS};

pub(super) struct Trace {
    column: usize,
    /// The date's column, where it stands apart from the time of day.
    date_column: Option<usize>,
    unit: &'static str,
    /// Neighbouring rows mostly share their time, so the last one is kept.
    last: (String, Option<Readings>),
    /// Timed with the day first, where a date could be read both ways.
    rows: Vec<Timed>,
    /// Each row's time with the month first. Empty until a row's two readings differ.
    month_first: Vec<f64>,
    first_in_doubt: Option<(usize, String)>,
    first_unreadable: Option<(usize, String)>,
    first_untimed: Option<usize>,
}

impl Trace {
    pub(super) fn new(header: &Header, column: usize) -> Self {
        let label = &header.labels[column];
        Self {
            column,
            date_column: header.column("date").filter(|_| label.name == "time"),
            unit: if label.name.starts_with("date") && label.unit.is_empty() { "date" } else { label.unit },
            last: (String::new(), None),
            rows: Vec::new(),
            month_first: Vec::new(),
            first_in_doubt: None,
            first_unreadable: None,
            first_untimed: None,
        }
    }

    pub(super) fn add(&mut self, row: &Rows, channel: Option<u8>, link: Link) -> Result<(), Error> {
        let joined = self.date_column.map(|date| format!("{} {}", row.field(date), row.field(self.column)));
        let text = joined.as_deref().unwrap_or(row.field(self.column));
        if text != self.last.0 {
            self.last = (text.to_owned(), time::seconds(text, self.unit));
        }
        let Some([seconds, month_first]) = self.last.1 else {
            if is_missing(text) {
                self.first_untimed.get_or_insert(row.line);
            } else {
                self.first_unreadable.get_or_insert_with(|| (row.line, shown(text)));
            }
            return Ok(());
        };
        if self.rows.len() == MAX_ROWS {
            return Err(too_many_rows());
        }
        if self.first_in_doubt.is_none() && seconds != month_first {
            self.first_in_doubt = Some((row.line, shown(text)));
            self.month_first = self.rows.iter().map(|row| row.seconds).collect();
        }
        if self.first_in_doubt.is_some() {
            self.month_first.push(month_first);
        }
        self.rows.push(Timed { seconds, db: link.db, src: link.src, dst: link.dst, channel });
        Ok(())
    }

    pub(super) fn finish(mut self, builder: &mut Builder) {
        let problem = match (self.first_unreadable.take(), self.first_in_doubt.take()) {
            (Some(place), _) => Some((place, "is not a time")),
            (_, Some(place)) if !self.settle_date_order() => {
                Some((place, "may have its day or its month first"))
            }
            _ => None,
        };
        if let Some(((line, text), why)) = problem {
            builder.note(format!(
                "line {line}: {text} {why}, so the file's times are ignored and only its mean gains are used; \
                 write times like 2024-02-01 16:30:00"
            ));
            return;
        }
        if let Some(line) = self.first_untimed.filter(|_| !self.rows.is_empty()) {
            builder.note(format!(
                "rows with no time, the first on line {line}, count only towards the mean gains"
            ));
        }
        builder.set_trace(self.rows);
    }

    /// Keeps the one order that fits every date. Both will do if they give the same intervals.
    fn settle_date_order(&mut self) -> bool {
        let day_first_fits = self.rows.iter().all(|row| row.seconds.is_finite());
        let month_first_fits = self.month_first.iter().all(|seconds| seconds.is_finite());
        if month_first_fits && !day_first_fits {
            self.rows.iter_mut().zip(&self.month_first).for_each(|(row, &seconds)| row.seconds = seconds);
        }
        let shift = |at: usize| self.rows[at].seconds - self.month_first[at];
        day_first_fits != month_first_fits
            || (0..self.rows.len()).all(|at| (shift(at) - shift(0)).abs() < 1.0)
    }
}
