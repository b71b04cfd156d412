//! Keeps the broker's retained topics like the gateway's present state, for one connection. It does no I/O.
//!
//! The state comes from the controller's latest values and never from the spool, so an old reading cannot overwrite
//! it. What an earlier connection left behind is found by subscribing to our own topics, and so needs no file.

use std::time::{Duration, Instant};

use control::{MoteView, Presence, Status};
use rumqttc::Publish;
use serde_json::json;

use super::client::{Message, WINDOW};
use super::home_assistant::Discovery;
use super::retained::{Retained, Wanted};
use super::topic::{self, AVAILABILITY, HEALTH, STATE};
use crate::outlet::MqttConfig;
use crate::published::Published;

/// A radio counts as gone after this long, so that a start or a reset does not make everything flicker.
const RADIO_GRACE: Duration = Duration::from_secs(10);
/// Where nothing is retained, the state is repeated this often for new subscribers.
const REPEAT: Duration = Duration::from_secs(60);
/// And this soon after a discovery, by when Home Assistant has subscribed.
const REPEAT_AFTER_DISCOVERY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Radio {
    away_since: Option<Instant>,
}

impl Radio {
    pub(super) fn is_gone(&mut self, status: &Status, time: Instant) -> bool {
        self.away_since = (!status.radio_connected).then(|| self.away_since.unwrap_or(time));
        self.away_since.is_some_and(|since| time.duration_since(since) >= RADIO_GRACE)
    }
}

pub(super) struct Mirror<'a> {
    config: &'a MqttConfig,
    /// What the gateway's availability topic was last told.
    is_online: Option<bool>,
    motes: Retained,
    discovery: Option<Discovery<'a>>,
    /// The number of the next event to show. Those from before the connection are history.
    next_event: Option<u64>,
    repeat_at: Option<Instant>,
}

impl<'a> Mirror<'a> {
    pub(super) fn new(config: &'a MqttConfig) -> Self {
        let discovery = config.home_assistant.then(|| Discovery::new(config));
        Self {
            config,
            is_online: None,
            motes: Retained::default(),
            discovery,
            next_event: None,
            repeat_at: None,
        }
    }

    pub(super) fn filters(&self) -> Vec<String> {
        let MqttConfig { topic_prefix, mote_topics, retain, .. } = self.config;
        let motes = (*mote_topics && *retain).then(|| topic::of_any_mote(topic_prefix, AVAILABILITY));
        motes.into_iter().chain(self.discovery.iter().flat_map(Discovery::filters)).collect()
    }

    /// Returns whether the message came through one of [`Mirror::filters`].
    pub(super) fn hear(&mut self, message: &Publish) -> bool {
        let prefix = &self.config.topic_prefix;
        let Some((mote, AVAILABILITY)) = topic::split(prefix, &message.topic) else {
            return self.discovery.as_mut().is_some_and(|discovery| discovery.hear(message));
        };
        for topic in [AVAILABILITY, HEALTH, STATE].map(|ending| topic::of_mote(prefix, &mote, ending)) {
            if message.retain {
                self.motes.found(topic);
            } else if message.payload.is_empty() {
                self.motes.lost(&topic);
            }
        }
        true
    }

    /// The gateway's availability, if that has changed.
    pub(super) fn availability(&mut self, is_radio_gone: bool) -> Option<Message> {
        let is_online = !(is_radio_gone && self.config.offline_without_radio);
        (self.is_online.replace(is_online) != Some(is_online)).then(|| {
            Message::retained(topic::availability(&self.config.topic_prefix), topic::word(is_online))
        })
    }

    /// Discovery comes last and in portions, so that a door need not wait for thousands of entities.
    pub(super) fn changes(&mut self, now: &Published, is_radio_gone: bool, time: Instant) -> Vec<Message> {
        if !self.config.retain && time >= *self.repeat_at.get_or_insert(time + REPEAT) {
            (self.is_online, self.repeat_at) = (None, None);
            self.motes.send_all_again();
        }
        let mut messages = Vec::from_iter(self.availability(is_radio_gone));
        if self.config.mote_topics {
            messages.extend(self.passed_events(now));
            self.motes.want(self.wanted(now, is_radio_gone));
            messages.extend(self.motes.due());
        }
        let entities = self.discovery.as_mut().map(|it| it.changes(now, WINDOW)).unwrap_or_default();
        if !entities.is_empty() {
            self.repeat_at = Some(time + REPEAT_AFTER_DISCOVERY);
        }
        messages.extend(entities);
        messages
    }

    /// The states that came and went since the last look, such as that of a door which was open for a moment.
    fn passed_events(&mut self, now: &Published) -> Vec<Message> {
        let from = self.next_event.replace(now.events.end()).unwrap_or(now.events.end());
        let mut messages = Vec::new();
        for event in now.events.since(from) {
            let Some(mote) = now.motes_in_service().find(|mote| mote.id == event.mote) else { continue };
            let (mut values, topic) =
                (mote.values.clone(), topic::of_mote(&self.config.topic_prefix, &mote.id, STATE));
            values.extend(event.values.clone());
            // Once one has gone out, the later ones and the present state must follow it.
            if values != mote.values || messages.iter().any(|earlier: &Message| earlier.topic == topic) {
                self.motes.lost(&topic);
                messages.push(Message::unretained(topic, json!(values).to_string()));
            }
        }
        messages
    }

    fn wanted(&self, now: &Published, is_radio_gone: bool) -> Wanted {
        let topics = |mote: &MoteView| {
            let is_online = mote.state == Presence::Joined && !is_radio_gone;
            // While the radio may be back in a moment, nothing is known of a mote.
            let is_known = now.status.radio_connected || is_radio_gone;
            let payloads = [
                (AVAILABILITY, is_known.then(|| topic::word(is_online).into())),
                (HEALTH, Some(health(mote))),
                (STATE, state(mote)),
            ];
            payloads.map(|(ending, payload)| {
                (topic::of_mote(&self.config.topic_prefix, &mote.id, ending), payload)
            })
        };
        now.motes_in_service().flat_map(topics).collect()
    }
}

/// None until the mote has reported, so that a restart of the daemon does not blank what the broker holds.
fn state(mote: &MoteView) -> Option<String> {
    let values = crate::values::latest(mote);
    (!values.is_empty()).then(|| json!(values).to_string())
}

/// In whole numbers, so that it seldom changes.
fn health(mote: &MoteView) -> String {
    let whole = |number: f64| number.round() as i64;
    let battery_percent = (!mote.mains).then(|| whole(100.0 * mote.battery_left));
    json!({"battery_percent": battery_percent, "sinr_db": mote.sinr_db.map(whole)}).to_string()
}
