//! Home Assistant's MQTT discovery: a device for the gateway and one for each mote.
//!
//! Each entity has a topic of its own. Versions before 2024.11 know no other form, and later ones still take it.

mod classes;
mod entities;

use std::hash::{DefaultHasher, Hash, Hasher};

use control::FieldView;
use rumqttc::Publish;

use super::client::Message;
use super::retained::Retained;
use super::topic;
use crate::outlet::MqttConfig;
use crate::published::Published;
use entities::{Gateway, has_plain_value};

/// The entities of about 400 motes.
const REMOVALS_KEPT: usize = 4096;

pub(super) struct Discovery<'a> {
    config: &'a MqttConfig,
    gateway: Gateway<'a>,
    topics: Retained,
    /// The topics of entities that have left, oldest first.
    removed: Vec<String>,
    /// Of all that the entities depend on, so that they are not built again for every status.
    fingerprint: Option<u64>,
}

impl<'a> Discovery<'a> {
    pub(super) fn new(config: &'a MqttConfig) -> Self {
        Self {
            config,
            gateway: Gateway::new(config),
            topics: Retained::default(),
            removed: Vec::new(),
            fingerprint: None,
        }
    }

    /// Home Assistant's word that it has connected, and our own entities, to find those that are left over.
    pub(super) fn filters(&self) -> impl Iterator<Item = String> {
        std::iter::once(self.birth_topic()).chain(self.config.retain.then(|| self.gateway.topic("+", "+")))
    }

    fn birth_topic(&self) -> String {
        format!("{}/status", self.config.discovery_prefix)
    }

    /// Returns whether the message came through one of [`Discovery::filters`].
    pub(super) fn hear(&mut self, message: &Publish) -> bool {
        if !self.filters().any(|filter| topic::fits(&message.topic, &filter)) {
            return false;
        }
        if message.topic == self.birth_topic() {
            if message.payload == topic::ONLINE {
                self.greet();
            }
        } else if message.retain {
            self.topics.found(message.topic.clone());
        } else if message.payload.is_empty() {
            self.topics.lost(&message.topic);
        }
        true
    }

    /// Tells a Home Assistant that has just connected what the broker cannot. It may be back later than we are.
    fn greet(&mut self) {
        std::mem::take(&mut self.removed).into_iter().for_each(|topic| self.topics.found(topic));
        if !self.config.retain {
            self.topics.send_all_again();
        }
    }

    pub(super) fn changes(&mut self, now: &Published, most: usize) -> Vec<Message> {
        let fingerprint = fingerprint(now);
        if self.fingerprint.replace(fingerprint) != Some(fingerprint) {
            let entities = self.gateway.entities(now);
            self.topics.want(entities.map(|(topic, entity)| (topic, Some(entity.to_string()))).collect());
        }
        let messages: Vec<_> = self.topics.due().take(most).collect();
        self.removed.extend(messages.iter().filter(|it| it.payload.is_empty()).map(|it| it.topic.clone()));
        self.removed.drain(..self.removed.len().saturating_sub(REMOVALS_KEPT));
        messages
    }
}

fn fingerprint(now: &Published) -> u64 {
    let mut hasher = DefaultHasher::new();
    for mote in now.motes_in_service() {
        (&mote.id, &mote.eui, &mote.name, &mote.firmware).hash(&mut hasher);
        (mote.takes_commands, has_plain_value(mote, now), mote.fields.len()).hash(&mut hasher);
        for FieldView { name, unit, scale, boolean, settable, min, max, .. } in &mote.fields {
            let numbers = [Some(*scale), *min, *max].map(|number| number.map(f64::to_bits));
            (name, unit, boolean, settable, numbers).hash(&mut hasher);
        }
    }
    hasher.finish()
}
