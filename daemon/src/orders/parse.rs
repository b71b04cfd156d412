//! From what a user wrote to an [`Action`]. HTTP's bodies and MQTT's payloads are the same.

use std::time::Duration;

use control::{Action, FieldValue, Values};
use serde_json::Value;

use super::Refusal;

/// Room for 16 fields whose names are written wholly in escapes.
pub(crate) const MAX_BODY_BYTES: usize = 8 << 10;
/// The controller would silently bring any other lifetime into this range.
const LIFETIMES: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(10)..=Duration::from_secs(7 * 86_400);
/// How much of a user's text an error repeats.
const QUOTED_CHARS: usize = 40;

/// The last part of a command's path or topic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verb {
    Set,
    Read,
    Identify,
    Restart,
    Period,
}

impl Verb {
    pub(crate) const ALL: [Verb; 5] = [Verb::Set, Verb::Read, Verb::Identify, Verb::Restart, Verb::Period];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Verb::Set => "set",
            Verb::Read => "read",
            Verb::Identify => "identify",
            Verb::Restart => "restart",
            Verb::Period => "period",
        }
    }

    /// A verb that needs no body ignores it, since a button in an MQTT client always sends something.
    pub(crate) fn action(self, body: &[u8]) -> Result<Action, Refusal> {
        match self {
            Verb::Set => values(body).map(Action::Set),
            Verb::Read => Ok(Action::Read),
            Verb::Identify => Ok(Action::Identify),
            Verb::Restart => Ok(Action::Restart),
            Verb::Period => period(body).map(Action::Period),
        }
        .map_err(Refusal::Invalid)
    }
}

fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(QUOTED_CHARS).collect::<String>())
}

fn object(body: &[u8], example: &str) -> Result<serde_json::Map<String, Value>, String> {
    // PowerShell and Notepad put a byte order mark first.
    match serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)) {
        Ok(Value::Object(object)) if !object.is_empty() => Ok(object),
        Ok(_) => Err(format!("send a JSON object such as {example}")),
        Err(error) => Err(format!("that is not JSON ({error}); send an object such as {example}")),
    }
}

fn values(body: &[u8]) -> Result<Values, String> {
    let field = |(name, value): (String, Value)| {
        let known = value.as_bool().map(FieldValue::Bool).or(value.as_f64().map(FieldValue::Number));
        let known = known
            .ok_or_else(|| format!("{} must be true, false or a number, with no quotes", quoted(&name)))?;
        Ok((name, known))
    };
    object(body, r#"{"led": true}"#)?.into_iter().map(field).collect()
}

fn period(body: &[u8]) -> Result<Option<Duration>, String> {
    const EXAMPLE: &str = r#"{"period_s": 60}, or {"period_s": null} for the config's period"#;
    let object = object(body, EXAMPLE)?;
    let period = match object.get("period_s").filter(|_| object.len() == 1) {
        Some(Value::Null) => return Ok(None),
        // To the millisecond, since 0.3 as a float is not a multiple of 100 ms.
        given => given.and_then(Value::as_f64).filter(|s| *s > 0.0).map(|s| (s * 1000.0).round() as u64),
    };
    period.map(|ms| Some(Duration::from_millis(ms))).ok_or_else(|| format!("send {EXAMPLE}"))
}

/// One value as a person or a home automation system writes it.
pub(crate) fn scalar(text: &str) -> Result<FieldValue, String> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "on" => Ok(FieldValue::Bool(true)),
        "false" | "off" => Ok(FieldValue::Bool(false)),
        other => (other.parse().ok().filter(|number: &f64| number.is_finite()).map(FieldValue::Number))
            .ok_or_else(|| format!("{} is not true, false, on, off or a number such as -2.5", quoted(text))),
    }
}

pub(crate) fn one_field(name: String, body: &[u8]) -> Result<Action, Refusal> {
    let value = scalar(&String::from_utf8_lossy(body)).map_err(Refusal::Invalid)?;
    Ok(Action::Set([(name, value)].into()))
}

/// How long a command may take before it expires.
pub(crate) fn lifetime(text: &str) -> Result<Duration, String> {
    (humantime::parse_duration(text).ok().filter(|time| LIFETIMES.contains(time)))
        .ok_or_else(|| format!("{} is not a time from 10s to 7d, such as 90s", quoted(text)))
}
