//! The topics that we publish on and subscribe to.

use percent_encoding::percent_decode_str;

pub(super) const ONLINE: &str = "online";
pub(super) const OFFLINE: &str = "offline";

/// The last levels of a mote's retained topics. The first stands for all three, and must sort before the others.
pub(super) const AVAILABILITY: &str = "availability";
pub(super) const HEALTH: &str = "health";
pub(super) const STATE: &str = "state";

/// A broker drops the connection over a topic that is too long, which would block the spool for good.
const MAX_CHARS: usize = 256;

pub(super) fn word(is_online: bool) -> &'static str {
    if is_online { ONLINE } else { OFFLINE }
}

pub(super) fn availability(prefix: &str) -> String {
    format!("{prefix}/{AVAILABILITY}")
}

pub(super) fn reading(prefix: &str, mote: &str) -> String {
    format!("{prefix}/readings/{}", level(mote))
}

pub(super) fn of_mote(prefix: &str, mote: &str, ending: &str) -> String {
    format!("{prefix}/motes/{}/{ending}", level(mote))
}

pub(super) fn of_any_mote(prefix: &str, ending: &str) -> String {
    format!("{prefix}/motes/+/{ending}")
}

/// The mote and the ending that [`of_mote`] would make this topic from.
pub(super) fn split<'a>(prefix: &str, topic: &'a str) -> Option<(String, &'a str)> {
    let (mote, ending) = topic.strip_prefix(prefix)?.strip_prefix("/motes/")?.split_once('/')?;
    Some((decode(mote), ending))
}

/// For a filter whose only wildcard is `+`.
pub(super) fn fits(topic: &str, filter: &str) -> bool {
    topic.matches('/').count() == filter.matches('/').count()
        && topic.split('/').zip(filter.split('/')).all(|(level, wanted)| wanted == "+" || wanted == level)
}

/// Any text as one level, percent-encoded where it has to be.
pub(super) fn level(text: &str) -> String {
    let mut level = String::new();
    for c in text.chars().take(MAX_CHARS) {
        if is_forbidden(c) || c == '/' || c == '%' {
            level.extend(c.encode_utf8(&mut [0; 4]).bytes().map(|byte| format!("%{byte:02X}")));
        } else {
            level.push(c);
        }
    }
    level
}

pub(super) fn decode(level: &str) -> String {
    percent_decode_str(level).decode_utf8_lossy().into()
}

pub(super) fn is_valid_prefix(prefix: &str) -> bool {
    (1..=MAX_CHARS).contains(&prefix.len())
        && !prefix.starts_with('$')
        && !prefix.ends_with('/')
        && !prefix.contains(is_forbidden)
}

/// Wildcards, and the control characters and Unicode non-characters over which a broker may disconnect.
fn is_forbidden(c: char) -> bool {
    matches!(c, '+' | '#' | '\u{fdd0}'..='\u{fdef}') || c.is_control() || c as u32 & 0xfffe == 0xfffe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_stays_one_level_with_no_wildcards() {
        assert_eq!(reading("site/a", "05-43 é"), "site/a/readings/05-43 é");
        assert_eq!(reading("f", "a/+#%\n\0\u{ffff}"), "f/readings/a%2F%2B%23%25%0A%00%EF%BF%BF");
        assert_eq!(split("f", &of_mote("f", "a/+%41", "set/x")), Some(("a/+%41".into(), "set/x")));
    }
}
