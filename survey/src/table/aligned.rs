//! Tables that are lined up with spaces. A blank cell leaves no word there, so only its place tells a word's column.

use std::ops::Range;

use unicode_width::UnicodeWidthChar;

use super::drawing::is_bar;
use crate::Error;

const TAB_STOP: usize = 8;
/// A blank cell is at least one space wide and has a space on each side, so it leaves a wider gap than this.
const WIDEST_PLAIN_GAP: usize = 2;

type Span = Range<usize>;

/// Programs pad by the count of characters, and people by what they see. The two differ in East Asian text.
#[derive(Clone, Copy)]
enum Measure {
    Characters,
    Display,
}

/// Where a value stands in relation to its column's name.
#[derive(Clone, Copy, PartialEq)]
enum Stance {
    Under,
    /// Between the start of its name and the next name, as spreadsheets print numbers under text.
    After,
    /// Between the name before and the end of its own.
    Before,
}

/// One way to read the lines.
struct Layout {
    measure: Measure,
    stance: Stance,
    names: Vec<Span>,
}

/// The columns under one header.
pub(crate) struct Columns {
    /// Those that explain every row that was sampled.
    layouts: Vec<Layout>,
    /// Whether a row's first word is its label, which stands under no name.
    labelled: bool,
    count: usize,
    /// A gap up to this wide holds no blank cell.
    plain_gap: usize,
}

/// Where each word of a line stands. Bars count as spaces, and quotes hold a word together.
pub(crate) fn words(line: &str) -> Vec<Span> {
    spans(line, Measure::Characters).into_iter().map(|(span, _)| span).collect()
}

/// Each word's place and first character.
fn spans(line: &str, measure: Measure) -> Vec<(Span, char)> {
    let (mut spans, mut at) = (Vec::<(Span, char)>::new(), 0);
    let (mut in_word, mut in_quotes) = (false, false);
    for c in line.chars() {
        let width = match measure {
            _ if c == '\t' => TAB_STOP - at % TAB_STOP,
            Measure::Characters => 1,
            Measure::Display => c.width().unwrap_or(0),
        };
        in_quotes ^= c == '"';
        let is_text = in_quotes || !(c.is_whitespace() || is_bar(c));
        match spans.last_mut() {
            Some((span, _)) if is_text && in_word => span.end = at + width,
            _ if is_text => spans.push((at..at + width, c)),
            _ => {}
        }
        (in_word, at) = (is_text, at + width);
    }
    spans
}

/// The last `count` names of a header, where `Gain (dB)` is one name.
fn names(header: &str, count: usize, measure: Measure) -> Vec<Span> {
    let mut names = spans(header, measure);
    if names.len() > count {
        names.dedup_by(|(unit, first), (name, _)| {
            let is_unit = ['(', '['].contains(first);
            name.end = if is_unit { unit.end } else { name.end };
            is_unit
        });
    }
    names.drain(names.len().saturating_sub(count)..).map(|(span, _)| span).collect()
}

fn gaps(spans: &[Span]) -> impl Iterator<Item = usize> {
    spans.windows(2).map(|pair| pair[1].start - pair[0].end)
}

impl Layout {
    fn column_of(&self, word: &Span) -> Option<usize> {
        let names = &self.names;
        let (passed, begun) = (
            names.partition_point(|name| name.end <= word.start),
            names.partition_point(|name| name.start < word.end),
        );
        match self.stance {
            Stance::Under => (begun == passed + 1).then_some(passed),
            Stance::After => begun.checked_sub(1).filter(|&last| names[last].start <= word.start),
            Stance::Before => names.get(passed).is_some_and(|name| word.end <= name.end).then_some(passed),
        }
    }

    /// The column of each word after the first `skipped`, if each has one to itself.
    fn place(&self, line: &str, skipped: usize) -> Option<Vec<usize>> {
        let words = spans(line, self.measure);
        let columns: Vec<_> =
            words.iter().skip(skipped).map(|(word, _)| self.column_of(word)).collect::<Option<_>>()?;
        columns.is_sorted_by(|a, b| a < b).then_some(columns)
    }
}

impl Columns {
    /// The last `count` names in `header`, as they stand above the rows in `sample`.
    pub(crate) fn new(header: &str, count: usize, labelled: bool, sample: &[&str]) -> Columns {
        let mut layouts = Vec::new();
        for stance in [Stance::Under, Stance::After, Stance::Before] {
            for measure in [Measure::Characters, Measure::Display] {
                let layout = Layout { measure, stance, names: names(header, count, measure) };
                if sample.iter().all(|line| layout.place(line, labelled.into()).is_some()) {
                    layouts.push(layout);
                }
            }
            if stance == Stance::Under && !layouts.is_empty() {
                break;
            }
        }
        let narrowest = gaps(&words(header)).min().unwrap_or(WIDEST_PLAIN_GAP);
        Columns { layouts, labelled, count, plain_gap: narrowest.min(WIDEST_PLAIN_GAP) }
    }

    /// The fields of a row with no blank cell.
    pub(super) fn width(&self) -> usize {
        self.count + usize::from(self.labelled)
    }

    /// Spreads the `fields` of a short row over its columns. A row that is not lined up may only stop early.
    pub(super) fn spread<T: Default>(&self, line: &str, fields: &mut Vec<T>) -> Result<(), Error> {
        let skipped = usize::from(self.labelled);
        let mut readings = self.layouts.iter().filter_map(|layout| layout.place(line, skipped));
        let agreed = readings.next().filter(|first| readings.all(|other| other == *first));
        match agreed.filter(|columns| columns.len() + skipped == fields.len()) {
            Some(columns) => {
                let values = fields.split_off(skipped);
                fields.resize_with(self.width(), T::default);
                columns.into_iter().zip(values).for_each(|(column, value)| fields[skipped + column] = value);
                Ok(())
            }
            None if gaps(&words(line)).all(|gap| gap <= self.plain_gap) => Ok(()),
            None => Err(blanks_in_doubt()),
        }
    }
}

pub(crate) fn blanks_in_doubt() -> Error {
    Error::new(
        "the row has blank cells, and the columns do not line up well enough to tell which; \
         put each value under its column's name, or write - in each blank cell",
    )
}
