//! Numbers and channels, however they are spelled.

use crate::Error;
use crate::error::shown;

/// What spreadsheets, R, pandas and databases write for a value that is not there.
const MISSING: [&str; 14] = [
    "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nil", "\\n", "-", "--", "\u{2013}", "\u{2014}",
    "-inf",
];

pub(crate) fn is_missing(text: &str) -> bool {
    let text = text.trim();
    text.is_empty() || MISSING.iter().any(|mark| mark.eq_ignore_ascii_case(text))
}

/// Maps the full-width forms of East Asian keyboards to ASCII.
pub(crate) fn narrow(c: char) -> char {
    match c {
        '\u{ff01}'..='\u{ff5e}' => char::from((c as u32 - 0xfee0) as u8),
        _ => c,
    }
}

/// Spells digits, minus signs and decimal marks in ASCII, in lower case and with no spaces.
fn plain(text: &str) -> String {
    let ascii = |c| match narrow(c) {
        '\u{2212}' | '\u{2010}'..='\u{2015}' | '\u{fe63}' => '-',
        other => other.to_ascii_lowercase(),
    };
    super::rows::trim(text).trim_start_matches('\'').chars().map(ascii).collect()
}

/// Reads a finite number, which may be followed by one of `units`.
pub(crate) fn number(text: &str, units: &[&str]) -> Option<f64> {
    text.parse().ok().or_else(|| unusual_number(text, units)).filter(|value: &f64| value.is_finite())
}

fn unusual_number(text: &str, units: &[&str]) -> Option<f64> {
    if text.is_empty() {
        return None;
    }
    let text = plain(text).replacen(',', ".", 1);
    let text = units.iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(&text).trim_end();
    // Accounting formats write -70 as (70) or 70-.
    let negated =
        text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).or_else(|| text.strip_suffix('-'));
    match negated.or_else(|| text.strip_prefix("- ")) {
        Some(digits) if digits.starts_with(|c: char| c.is_ascii_digit()) => {
            digits.parse::<f64>().ok().map(|value| -value)
        }
        _ => text.parse().ok(),
    }
}

/// Reads a level in dB or dBm, or `None` from a cell that holds no value. `what` names it in an error.
pub(crate) fn decibels(text: &str, what: &str) -> Result<Option<f64>, Error> {
    match number(text, &["dbm", "db"]) {
        Some(value) => Ok(Some(value)),
        None if is_missing(text) => Ok(None),
        None => Err(Error::new(format!("{what} is {}, which is not a number", shown(text)))),
    }
}

/// Reads a whole number, also as `11.0`.
pub(crate) fn whole<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let unusual = || number(text, &[]).filter(|value| value.fract() == 0.0 && (0.0..1e15).contains(value));
    text.parse::<u64>().ok().or_else(|| unusual().map(|value| value as u64))?.try_into().ok()
}

/// Fills `channels` from `11`, `11.0`, `[11]`, `[11;12;13]`, `11-25`, `ch11` or `2405 MHz`.
///
/// A cell that names no channel gives a single `None`.
pub(crate) fn channels(text: &str, channels: &mut Vec<Option<u8>>) -> Result<(), Error> {
    channels.clear();
    if let Some(channel) = whole(text) {
        channels.push(Some(channel));
    } else if !is_missing(text) && !text.eq_ignore_ascii_case("all") {
        let list = plain(text).replace(" - ", "-").replace("mhz", "").replace("ch", "");
        for item in list.split(|c| "[]{}(),;|/ ".contains(c)).filter(|item| !item.is_empty()) {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let range = channel(first).zip(channel(last)).filter(|(first, last)| first <= last);
            let (first, last) = range.ok_or_else(|| {
                Error::new(format!("the channel is {}; write it like 11, [11;12] or 11-26", shown(text)))
            })?;
            channels.extend((first..=last).map(Some));
            channels.sort_unstable();
            channels.dedup();
        }
    }
    if channels.is_empty() {
        channels.push(None);
    }
    Ok(())
}

/// Channel k of the 2.4 GHz band is centred on 2405 + 5 (k - 11) MHz.
fn channel(text: &str) -> Option<u8> {
    match whole::<u16>(text)? {
        mhz @ 2405..=2480 if mhz % 5 == 0 => u8::try_from(11 + (mhz - 2405) / 5).ok(),
        number => u8::try_from(number).ok(),
    }
}
