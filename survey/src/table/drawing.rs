//! The bars and rules that people and programs draw around a table's cells.

/// Fewer dashes in a row may be a mark for a missing value.
const SHORTEST_RULE: usize = 3;

pub(super) fn is_bar(c: char) -> bool {
    matches!(c, '|' | '│' | '┃' | '║' | '┆' | '┊' | '¦')
}

fn is_box_drawing(c: char) -> bool {
    ('\u{2500}'..='\u{257f}').contains(&c)
}

/// Whether a line only rules the table off, as `+---+`, `|:-:|` and `├───┤` do, or is psql's count of the rows.
pub(super) fn is_rule(line: &str) -> bool {
    if let Some(count) = line.strip_prefix('(').and_then(|rest| rest.split_once(" row")) {
        return count.0.parse::<usize>().is_ok();
    }
    let is_stroke = |c: char| "-=_~".contains(c) || is_box_drawing(c);
    line.chars().all(|c| is_stroke(c) || "+|: \t".contains(c))
        && (line.starts_with(['+', '|'])
            || line.split(|c| !is_stroke(c)).any(|strokes| strokes.chars().count() >= SHORTEST_RULE))
}

/// Whether the rows begin and end with a bar, which then parts no cells. The first row with a bar decides.
pub(super) fn is_framed(text: &str) -> bool {
    let mut lines = text.split(['\n', '\r']).map(str::trim);
    let first = lines.find(|line| line.contains(is_bar) && !is_rule(line));
    first.is_some_and(|line| line.starts_with(is_bar) && line.ends_with(is_bar))
}
