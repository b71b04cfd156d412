//! A family of retained topics: what the broker should hold, and the messages that make it so.

use std::collections::{BTreeMap, BTreeSet};

use super::client::Message;

/// Bounds what a broker can make us remember. It shows the rest again at the next connection.
const MAX_STRAYS: usize = 1 << 16;

/// Each topic's payload. None leaves whatever the broker holds.
pub(super) type Wanted = BTreeMap<String, Option<String>>;

#[derive(Default)]
pub(super) struct Retained {
    wanted: Wanted,
    /// Wanted topics whose payload the broker lacks.
    unsent: BTreeSet<String>,
    /// Topics that the broker may hold, and that are to be cleared unless they are wanted.
    strays: BTreeSet<String>,
}

impl Retained {
    pub(super) fn want(&mut self, wanted: Wanted) {
        let changed = wanted.iter().filter(|(topic, payload)| self.wanted.get(*topic) != Some(payload));
        self.unsent.extend(changed.map(|(topic, _)| topic.clone()));
        let before = std::mem::replace(&mut self.wanted, wanted);
        self.strays.extend(before.into_keys().filter(|topic| !self.wanted.contains_key(topic)));
    }

    /// Notes a topic that the broker has kept from an earlier connection.
    pub(super) fn found(&mut self, topic: String) {
        if self.strays.len() < MAX_STRAYS {
            self.strays.insert(topic);
        }
    }

    /// Notes that the broker no longer holds a topic.
    pub(super) fn lost(&mut self, topic: &str) {
        self.unsent.extend(self.wanted.get_key_value(topic).map(|(topic, _)| topic.clone()));
    }

    pub(super) fn send_all_again(&mut self) {
        self.unsent.extend(self.wanted.keys().cloned());
    }

    /// The messages that are due, which count as sent once they are taken. Topics are cleared from the last and set
    /// from the first, so the broker holds the first of a group whenever it holds any.
    pub(super) fn due(&mut self) -> impl Iterator<Item = Message> {
        let Self { wanted, unsent, strays } = self;
        let wanted = &*wanted;
        let cleared =
            std::iter::from_fn(|| strays.pop_last()).filter(move |topic| !wanted.contains_key(topic));
        let set = std::iter::from_fn(|| unsent.pop_first()).filter_map(move |topic| {
            let payload = wanted.get(&topic)?.clone()?;
            Some(Message::retained(topic, payload))
        });
        cleared.map(|topic| Message::retained(topic, "")).chain(set)
    }
}
