//! The nodes' ids: exact as the file spells them, but found again under another file's spelling.

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use crate::error::shown;
use crate::survey::Node;
use crate::{Error, MAX_NODES};

#[derive(Debug, Clone, Default)]
pub(crate) struct Names {
    pub(crate) list: Vec<String>,
    /// Keyed by each id as it is first spelt, and by its [`canonical`] form.
    exact: FxHashMap<String, Node>,
    /// The first node with each [`loose`] spelling, and whether it is the only one.
    similar: FxHashMap<String, (Node, bool)>,
}

impl Names {
    /// The node with this id, added if it is new.
    pub(crate) fn intern(&mut self, name: &str) -> Result<Node, Error> {
        if let Some(node) = self.exactly(name) {
            return Ok(node);
        }
        if name.is_empty() {
            return Err(Error::new("a node's id is empty"));
        }
        if self.list.len() == MAX_NODES {
            return Err(too_many_nodes());
        }
        let node = self.list.len() as Node;
        self.list.push(name.to_owned());
        self.exact.extend([(name.to_owned(), node), (canonical(name), node)]);
        self.similar.entry(loose(name)).and_modify(|(_, only)| *only = false).or_insert((node, true));
        Ok(node)
    }

    fn exactly(&self, name: &str) -> Option<Node> {
        self.exact.get(name).or_else(|| self.exact.get(&canonical(name))).copied()
    }

    pub(crate) fn find(&self, name: &str) -> Option<Node> {
        let only_similar = || self.similar.get(&loose(name)).filter(|(_, only)| *only).map(|&(node, _)| node);
        self.exactly(name).or_else(only_similar).or_else(|| self.only_host(name))
    }

    /// IoT-LAB's users write `m3-1` for `m3-1.grenoble.iot-lab.info`.
    fn only_host(&self, host: &str) -> Option<Node> {
        let is_host = |id: &str| {
            id.ends_with(".iot-lab.info") && id.strip_prefix(host).is_some_and(|rest| rest.starts_with('.'))
        };
        let mut found = self.list.iter().zip(0..).filter(|(id, _)| is_host(id)).map(|(_, node)| node);
        found.next().filter(|_| found.next().is_none())
    }

    /// `Gate` and `gate`, or `7` and `07`, are two nodes. That is seldom what was meant.
    pub(crate) fn lookalike_note(&self) -> Option<String> {
        self.list.iter().find_map(|name| {
            let first = &self.list[usize::from(self.similar.get(&loose(name))?.0)];
            (first != name).then(|| {
                let (a, b) = (shown(first), shown(name));
                format!("{a} and {b} are taken as different nodes; spell them alike if they are one")
            })
        })
    }
}

/// é as one character and as two are the same text, and an EUI-64 is the same number in any spelling.
fn canonical(name: &str) -> String {
    let eui = eui_digits(&name.to_ascii_lowercase().replace(':', "-"));
    eui.map_or_else(|| name.nfc().collect(), |digits| format!("{digits:0>16}"))
}

/// An id without what typing and spreadsheets change: case, width, leading zeros, a trailing `.0`, `:` for `-`, and
/// the spelling of an EUI-64.
pub(crate) fn loose(name: &str) -> String {
    let name = name.nfkc().collect::<String>().to_lowercase().replace(':', "-");
    let name = name.trim();
    let name = name.strip_suffix(".0").unwrap_or(name).trim_end_matches('.');
    let eui = eui_digits(name);
    let name = eui.as_deref().unwrap_or(name);
    let digits = name.trim_start_matches('0');
    if digits.is_empty() && !name.is_empty() { "0" } else { digits }.to_owned()
}

/// The digits of an EUI-64. After `0x`, the leading zeros of a vendor's prefix may be missing.
fn eui_digits(name: &str) -> Option<String> {
    let (text, lengths) = name.strip_prefix("0x").map_or((name, 16..=16), |digits| (digits, 11..=16));
    let digits = text.replace('-', "");
    (lengths.contains(&digits.len()) && digits.bytes().all(|digit| digit.is_ascii_hexdigit()))
        .then_some(digits)
}

pub(crate) fn too_many_nodes() -> Error {
    Error::new(format!("more than the limit of {MAX_NODES} nodes; split the network between gateways"))
}
