//! The discovery message of each entity.
//!
//! Ids come from EUIs, so an entity keeps its history when its mote is renamed. A field's name is a mote's text, and
//! is escaped wherever it stands in an id, a topic or a template.

use control::{FieldView, MoteView};
use serde_json::{Value, json};

use super::classes;
use crate::outlet::MqttConfig;
use crate::outlet::mqtt::topic::{self, AVAILABILITY, HEALTH, OFFLINE, ONLINE, STATE};
use crate::published::Published;
use crate::values::{PLAIN, decimals};

/// Home Assistant refuses a number with a finer step.
const LEAST_STEP: f64 = 0.001;

/// A component, an id that is unique within the device, and the settings that are its own.
type Entity = (&'static str, String, Value);

pub(super) struct Gateway<'a> {
    config: &'a MqttConfig,
    /// Tells this gateway's entities from another's.
    node: String,
}

/// Whether a mote gives one nameless number. Its totals show that after a restart too, when it has no value yet.
pub(super) fn has_plain_value(mote: &MoteView, now: &Published) -> bool {
    mote.fields.is_empty() && (mote.value.is_some() || now.totals_of(mote).is_some())
}

impl<'a> Gateway<'a> {
    pub(super) fn new(config: &'a MqttConfig) -> Self {
        Self { config, node: identifier(&config.topic_prefix) }
    }

    pub(super) fn topic(&self, component: &str, object: &str) -> String {
        format!("{}/{component}/{}/{object}/config", self.config.discovery_prefix, self.node)
    }

    /// Each one's topic and message.
    pub(super) fn entities(&self, now: &Published) -> impl Iterator<Item = (String, Value)> {
        let motes =
            now.motes_in_service().flat_map(move |mote| self.of_mote(mote, has_plain_value(mote, now)));
        std::iter::once(self.own()).chain(motes)
    }

    fn own(&self) -> (String, Value) {
        let prefix = &self.config.topic_prefix;
        let device = json!({
            "identifiers": [self.node], "name": format!("{prefix} gateway"), "manufacturer": "fairlink",
            "model": "Gateway", "sw_version": env!("CARGO_PKG_VERSION"),
        });
        let settings = json!({
            "name": "Network", "device_class": "connectivity", "entity_category": "diagnostic",
            "state_topic": topic::availability(prefix), "payload_on": ONLINE, "payload_off": OFFLINE,
        });
        self.announce("gateway", ("binary_sensor", "network".into(), settings), &json!({"device": device}))
    }

    fn of_mote(&self, mote: &MoteView, has_plain_value: bool) -> Vec<(String, Value)> {
        let (prefix, eui) = (&self.config.topic_prefix, mote.eui.replace('-', ""));
        let topic = |ending: &str| topic::of_mote(prefix, &mote.id, ending);
        let device = json!({
            "identifiers": [format!("{}_{eui}", self.node)], "via_device": self.node,
            "name": mote.name.clone().unwrap_or_else(|| format!("Mote {}", mote.id)),
            "manufacturer": "fairlink", "model": "Mote", "sw_version": mote.firmware,
        });
        let common = json!({
            "device": without_nulls(device), "availability_mode": "all",
            "availability": [{"topic": topic::availability(prefix)}, {"topic": topic(AVAILABILITY)}],
        });
        let takes_commands = self.config.commands && mote.takes_commands;
        let mut entities: Vec<_> = mote.fields.iter().map(|it| field(it, takes_commands, &topic)).collect();
        entities.extend(has_plain_value.then(|| {
            let settings = json!({"state_class": "measurement"});
            ("sensor", PLAIN.into(), merged(settings, &reader("Value", &topic(STATE), PLAIN)))
        }));
        let [battery, signal] = diagnostics(&topic(HEALTH));
        entities.extend((!mote.mains).then_some(battery).into_iter().chain([signal]));
        entities.extend(buttons(&topic).into_iter().filter(|_| takes_commands));
        entities.into_iter().map(|entity| self.announce(&eui, entity, &common)).collect()
    }

    fn announce(&self, device: &str, (component, id, settings): Entity, common: &Value) -> (String, Value) {
        let object = format!("{device}_{id}");
        let identity =
            json!({"unique_id": format!("{}_{object}", self.node), "origin": {"name": "fairlink"}});
        (self.topic(component, &object), without_nulls(merged(merged(settings, common), &identity)))
    }
}

fn field(field: &FieldView, takes_commands: bool, topic: &impl Fn(&str) -> String) -> Entity {
    let FieldView { name, unit, scale, .. } = field;
    let command_topic = topic(&format!("set/{}", topic::level(name)));
    let (unit, class) =
        (Some(classes::spelling(unit)).filter(|it| !it.is_empty()), classes::of_number(name, unit));
    // A template prints a boolean as Python does.
    let (component, settings) = match (field.boolean, field.settable && takes_commands) {
        (true, true) => (
            "switch",
            json!({
                "command_topic": command_topic, "payload_on": "true", "payload_off": "false",
                "state_on": "True", "state_off": "False",
            }),
        ),
        (true, false) => (
            "binary_sensor",
            json!({
                "device_class": classes::of_boolean(name), "payload_on": "True", "payload_off": "False",
            }),
        ),
        (false, true) => (
            "number",
            json!({
                "command_topic": command_topic, "device_class": class, "unit_of_measurement": unit,
                "min": field.min.unwrap_or(scale * f64::from(i32::MIN)),
                "max": field.max.unwrap_or(scale * f64::from(i32::MAX)),
                "step": scale.max(LEAST_STEP),
            }),
        ),
        (false, false) => (
            "sensor",
            json!({
                "device_class": class, "unit_of_measurement": unit, "suggested_display_precision": decimals(*scale),
                "state_class": if class == Some("energy") { "total_increasing" } else { "measurement" },
            }),
        ),
    };
    (
        component,
        format!("field_{}", identifier(name)),
        merged(settings, &reader(&title(name), &topic(STATE), name)),
    )
}

fn diagnostics(health_topic: &str) -> [Entity; 2] {
    let sensors =
        [("Battery", "battery_percent", "battery", "%"), ("Signal", "sinr_db", "signal_strength", "dB")];
    sensors.map(|(name, key, class, unit)| {
        let settings = json!({
            "device_class": class, "unit_of_measurement": unit, "state_class": "measurement",
            "entity_category": "diagnostic",
        });
        ("sensor", key.into(), merged(settings, &reader(name, health_topic, key)))
    })
}

fn buttons(topic: &impl Fn(&str) -> String) -> [Entity; 3] {
    let buttons = [
        ("Read now", "read", None),
        ("Identify", "identify", Some("identify")),
        ("Restart", "restart", Some("restart")),
    ];
    buttons.map(|(name, verb, class)| {
        let settings =
            json!({"name": name, "command_topic": topic(verb), "device_class": class, "entity_category": "config"});
        ("button", verb.into(), settings)
    })
}

/// The settings by which an entity takes its state from one key of a topic's JSON. A missing key reads as unknown,
/// and so does the empty message that clears the topic.
fn reader(name: &str, topic: &str, key: &str) -> Value {
    let escape = |c: char| if is_plain(c) { c.to_string() } else { format!("\\U{:08x}", u32::from(c)) };
    let key: String = key.chars().map(escape).collect();
    json!({"name": name, "state_topic": topic, "value_template": format!("{{{{ (value_json | default(dict())).get('{key}') }}}}")})
}

fn is_plain(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

/// In the characters that discovery topics allow. Different texts stay different.
fn identifier(text: &str) -> String {
    let escape =
        |byte: u8| if is_plain(byte.into()) { char::from(byte).to_string() } else { format!("-{byte:02x}") };
    text.bytes().map(escape).collect()
}

/// `battery_voltage` becomes `Battery voltage`.
fn title(name: &str) -> String {
    let mut chars = name.chars().map(|c| if c == '_' { ' ' } else { c });
    chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect()
}

fn merged(mut object: Value, more: &Value) -> Value {
    more.as_object().into_iter().flatten().for_each(|(key, value)| object[key] = value.clone());
    object
}

fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().into_iter().for_each(|keys| keys.retain(|_, value| !value.is_null()));
    object
}
