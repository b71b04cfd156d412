//! Tables on standard output, and progress on a terminal.

use std::io::{ErrorKind, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::Failure;

/// Writes a result. A reader that stops early, as `head` does, is not a failure.
pub(in crate::cli) fn print(text: &str) -> Result<(), Failure> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(anyhow::Error::new(error).context("cannot write the result").into())
        }
        _ => Ok(()),
    }
}

/// Lines up rows under their headings. Columns are right-aligned, except those listed in `text`.
pub(in crate::cli) fn table(
    headings: &[&str],
    text: &[usize],
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    let rows: Vec<_> =
        std::iter::once(headings.iter().map(|&heading| heading.to_owned()).collect()).chain(rows).collect();
    let width = |column: usize| {
        rows.iter().filter_map(|row: &Vec<String>| row.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<_> = (0..headings.len()).filter_map(width).collect();
    let line = |row: &Vec<String>| {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if text.contains(&column) { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        };
        row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
            + "\n"
    };
    rows.iter().map(line).collect()
}

/// A bar on standard error, if that is a terminal. It appears with the first report and goes when dropped.
pub(in crate::cli) struct Progress(ProgressBar, std::sync::Once);

impl Progress {
    const STEPS: u64 = 100;

    pub(in crate::cli) fn new() -> Self {
        let style = ProgressStyle::with_template("planning {bar:30} {percent:>3}% {elapsed}");
        Self(
            ProgressBar::new(Self::STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())),
            std::sync::Once::new(),
        )
    }

    pub(in crate::cli) fn set(&self, share: f64) {
        if !self.0.is_hidden() {
            self.1.call_once(|| self.0.enable_steady_tick(Duration::from_millis(250)));
            self.0.set_position((share * Self::STEPS as f64) as u64);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
