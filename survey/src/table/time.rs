//! Turns a column of dates or numbers into seconds.

use jiff::civil::{Date, date};

use super::value::{narrow, number};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Seconds from some origin, if 01/02/2024 has its day first and if it has its month first.
/// Either is NaN where the date cannot be read that way.
pub(crate) type Readings = [f64; 2];

/// Reads one cell of a column of times. `unit` is the one that the column's name states, if any.
pub(crate) fn seconds(text: &str, unit: &str) -> Option<Readings> {
    if let Some(value) = number(text, &["s"]).filter(|value| value.abs() < 1e20) {
        return Some([value * seconds_per_unit(value, unit); 2]);
    }
    let text: String = text.trim().chars().map(|c| narrow(c).to_ascii_lowercase()).collect();
    let (day, clock) = match text.find(':') {
        Some(colon) => text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len()),
        None => (text.as_str(), "0:0"),
    };
    let clock = time_of_day(clock)?;
    let days = if day.is_empty() { [0.0; 2] } else { days(day.trim_end_matches('t'))? };
    Some(days.map(|days| days * 86_400.0 + clock)).filter(|readings| readings.iter().any(|s| s.is_finite()))
}

/// With no unit stated, a count too large to be seconds since 1970 is in ms, µs or ns.
fn seconds_per_unit(value: f64, unit: &str) -> f64 {
    match unit {
        "h" => 3600.0,
        "min" => 60.0,
        "ms" => 1e-3,
        "us" => 1e-6,
        // A spreadsheet counts days from 1900.
        "date" if (25_569.0..80_000.0).contains(&value) => 86_400.0,
        _ if value > 1e17 => 1e-9,
        _ if value > 1e14 => 1e-6,
        _ if value > 1e11 => 1e-3,
        _ => 1.0,
    }
}

/// Days since 1970, read with the day first and with the month first.
fn days(text: &str) -> Option<Readings> {
    let words: Vec<_> =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let named = words.iter().find_map(|word| MONTHS.iter().position(|month| word.starts_with(month)));
    let numbers: Vec<i16> = words.iter().filter_map(|word| word.parse().ok()).collect();
    let since_1970 = |year: i16, month: i16, day: i16| {
        let year = if year < 100 { year + 2000 } else { year };
        let day = Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        Some(day.duration_since(date(1970, 1, 1)).as_hours() as f64 / 24.0)
    };
    let both = match (named.map(|index| index as i16 + 1), numbers.as_slice()) {
        (Some(month), &[year @ (100..), day] | &[day, year]) => [since_1970(year, month, day); 2],
        (None, &[year @ (100..), month, day]) => [since_1970(year, month, day); 2],
        (None, &[day, month, year]) if text.contains('.') => [since_1970(year, month, day); 2],
        (None, &[a, b, year]) => [since_1970(year, b, a), since_1970(year, a, b)],
        _ => return None,
    };
    Some(both.map(|days| days.unwrap_or(f64::NAN)))
}

/// Seconds after midnight UTC, from `16:32`, `4:32:22 pm` or `16:32:22.5+01:00`.
fn time_of_day(text: &str) -> Option<f64> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
    let parts: Vec<f64> = clock.split(':').map(|part| number(part, &[])).collect::<Option<_>>()?;
    let (mut hour, minute, second) = match parts[..] {
        [hour, minute] => (hour, minute, 0.0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let mut zone = rest.trim_start();
    for (mark, from) in [("am", 0.0), ("pm", 12.0)] {
        if let Some(after) = zone.strip_prefix(mark) {
            (hour, zone) = (hour % 12.0 + from, after.trim_start());
        }
    }
    (minute < 60.0 && second < 61.0).then_some(hour * 3600.0 + minute * 60.0 + second - utc_offset(zone)?)
}

fn utc_offset(zone: &str) -> Option<f64> {
    let zone = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if zone.is_empty() {
        return Some(0.0);
    }
    let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
    let value: u16 = digits.parse().ok()?;
    let minutes = if digits.len() <= 2 { value * 60 } else { value / 100 * 60 + value % 100 };
    Some(f64::from(minutes) * if zone.starts_with('-') { -60.0 } else { 60.0 })
}
