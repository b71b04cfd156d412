//! The topics that we publish on.

pub(super) const ONLINE: &str = "online";
pub(super) const OFFLINE: &str = "offline";

/// A broker drops the connection over a topic that is too long, which would block the spool for good.
const MAX_CHARS: usize = 256;

pub(super) fn availability(prefix: &str) -> String {
    format!("{prefix}/availability")
}

/// The mote's id is one level, percent-encoded where it has to be.
pub(super) fn reading(prefix: &str, mote: &str) -> String {
    let mut topic = format!("{prefix}/readings/");
    for c in mote.chars().take(MAX_CHARS) {
        if is_forbidden(c) || c == '/' || c == '%' {
            topic.extend(c.encode_utf8(&mut [0; 4]).bytes().map(|byte| format!("%{byte:02X}")));
        } else {
            topic.push(c);
        }
    }
    topic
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
    }
}
