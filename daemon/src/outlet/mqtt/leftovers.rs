//! The commands that the broker retains, which tell whether one that has just come was sent with that flag.
//!
//! MQTT 3.1.1 clears the flag for clients that are connected at the time. But subscribing again brings all retained
//! messages, so a command was retained if its copy first shows up after it.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use rumqttc::Publish;

/// Beyond this many topics, a retained command is no longer remembered.
const MOST_TOPICS: usize = 4096;

/// A message's place in the order in which they were heard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn(u64);

#[derive(Default)]
pub(super) struct Leftovers {
    hasher: RandomState,
    last: Turn,
    /// For each topic's hash: the payload's, and when it first showed up.
    retained: BTreeMap<u64, (u64, Turn)>,
}

impl Leftovers {
    fn hashes(&self, message: &Publish) -> (u64, u64) {
        (self.hasher.hash_one(&message.topic), self.hasher.hash_one(&message.payload))
    }

    /// None for a retained message that has been heard before.
    pub(super) fn hear(&mut self, message: &Publish) -> Option<Turn> {
        let (topic, payload) = self.hashes(message);
        self.last.0 += 1;
        if message.payload.is_empty() {
            self.retained.remove(&topic);
        } else if message.retain {
            match self.retained.get(&topic) {
                Some((known, _)) if *known == payload => return None,
                None if self.retained.len() >= MOST_TOPICS => {}
                _ => _ = self.retained.insert(topic, (payload, self.last)),
            }
        }
        Some(self.last)
    }

    pub(super) fn was_retained(&self, message: &Publish, heard: Turn) -> bool {
        let (topic, payload) = self.hashes(message);
        self.retained.get(&topic).is_some_and(|(known, since)| *known == payload && *since > heard)
    }
}
