//! The mirror and discovery, against a broker that is only a table of retained topics.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use control::{FieldValue::Bool, Presence, Reading};
use rumqttc::{Publish, QoS};
use serde_json::{Value, json};

use super::mirror::{Mirror, Radio};
use super::{MqttConfig, topic};
use crate::events::EventWatch;
use crate::orders::Bench;
use crate::published::Published;

fn config(settings: &str) -> MqttConfig {
    toml::from_str(&format!("url = 'mqtt://localhost'\n{settings}")).unwrap()
}

/// A door, a switch and two climate sensors, in that order.
fn network() -> Published {
    let mut now = Published::clone(&Bench::new().desk.now());
    now.status.radio_connected = true;
    now.status.motes.sort_by(|a, b| a.id.cmp(&b.id));
    now.status.motes.iter_mut().for_each(|mote| mote.state = Presence::Joined);
    now
}

#[derive(Debug, Default, PartialEq)]
struct Broker(BTreeMap<String, String>);

impl Broker {
    /// Gives a new connection what the broker has retained for its subscriptions.
    fn connect<'a>(&self, config: &'a MqttConfig) -> Mirror<'a> {
        let mut mirror = Mirror::new(config);
        for filter in mirror.filters() {
            for (topic, payload) in self.0.iter().filter(|(topic, _)| topic::fits(topic, &filter)) {
                assert!(
                    mirror
                        .hear(&Publish { retain: true, ..Publish::new(topic, QoS::AtMostOnce, &**payload) })
                );
            }
        }
        mirror
    }

    /// Returns how many messages came.
    fn follow(&mut self, mirror: &mut Mirror, now: &Published) -> usize {
        let messages = mirror.changes(now, false, Instant::now());
        for message in messages.iter().filter(|message| message.retain) {
            self.0.insert(message.topic.clone(), String::from_utf8(message.payload.clone()).unwrap());
        }
        self.0.retain(|_, payload| !payload.is_empty());
        messages.len()
    }

    fn showing(config: &MqttConfig, now: &Published) -> Broker {
        let mut broker = Broker::default();
        broker.follow(&mut Mirror::new(config), now);
        broker
    }

    fn entities(&self, device: &str) -> BTreeMap<String, (String, Value)> {
        let configs = self.0.iter().filter(|(topic, _)| topic.starts_with("homeassistant/"));
        let all = configs.map(|(topic, payload)| (topic, serde_json::from_str::<Value>(payload).unwrap()));
        let own = all.filter(|(_, entity)| entity["device"]["name"] == device);
        own.map(|(topic, it)| {
            (it["name"].as_str().unwrap().into(), (topic.split('/').nth(1).unwrap().into(), it))
        })
        .collect()
    }
}

#[test]
fn only_changes_are_sent_and_entities_leave_with_their_mote_or_field() {
    let (config, mut now, mut broker) =
        (config("home_assistant = true\ncommands = true"), network(), Broker::default());
    let mut mirror = broker.connect(&config);
    broker.follow(&mut mirror, &now);
    assert_eq!(broker.follow(&mut mirror, &now), 0);
    let kinds =
        broker.entities("Mote 2").into_iter().map(|(name, (component, _))| format!("{component} {name}"));
    assert_eq!(
        kinds.collect::<Vec<_>>().join(", "),
        "sensor Battery, button Identify, number Level, sensor Power, button Read now, button Restart, sensor Signal, \
         switch Switch"
    );
    now.status.motes.remove(0);
    now.status.motes[0].fields.remove(0);
    now.status.motes[1].id = "renamed".into();
    now.status.motes[2].revoked = true;
    broker.follow(&mut mirror, &now);
    assert_eq!(broker, Broker::showing(&config, &now));
    assert_eq!(["Mote 1", "Mote 2", "Mote 4"].map(|device| broker.entities(device).len()), [0, 7, 0]);
}

#[test]
fn what_went_while_we_were_away_is_cleared_and_another_gateways_topics_stay() {
    let (ours, theirs) =
        (config("home_assistant = true"), config("home_assistant = true\ntopic_prefix = 'fairlink/é'"));
    let (mut now, mut broker) = (network(), Broker::showing(&theirs, &network()));
    broker.follow(&mut broker.connect(&ours), &now);
    now.status.motes.remove(0);
    now.status.motes[0].fields[0].boolean = false;
    broker.follow(&mut broker.connect(&ours), &now);
    let mut expected = Broker::showing(&theirs, &network());
    expected.0.extend(Broker::showing(&ours, &now).0);
    assert_eq!(broker, expected);
}

#[test]
fn a_home_assistant_that_connects_later_is_told_which_entities_have_left() {
    let (config, mut now) = (config("home_assistant = true"), network());
    let mut mirror = Broker::showing(&config, &now).connect(&config);
    now.status.motes.remove(0);
    let mut removals = mirror.changes(&now, false, Instant::now());
    removals.retain(|it| it.payload.is_empty() && it.topic.ends_with("/config"));
    assert_eq!(removals.len(), 4);
    mirror.hear(&Publish::new("homeassistant/status", QoS::AtMostOnce, "online"));
    assert_eq!(mirror.changes(&now, false, Instant::now()), removals);
}

#[test]
fn without_commands_a_settable_field_is_only_shown() {
    let broker = Broker::showing(&config("home_assistant = true"), &network());
    assert_eq!(broker.entities("Mote 2")["Switch"].0, "binary_sensor");
    assert!(broker.0.values().all(|payload| !payload.contains("command_topic")));
}

#[test]
fn a_fields_name_stays_text_in_topics_and_templates() {
    let mut now = network();
    now.status.motes[1].fields[0].name = "a/#')}}é".into();
    let broker = Broker::showing(&config("home_assistant = true\ncommands = true"), &now);
    let (_, entity) = &broker.entities("Mote 2")["A/#')}}é"];
    assert_eq!(entity["command_topic"], "fairlink/motes/2/set/a%2F%23')}}é");
    assert_eq!(
        entity["value_template"],
        r"{{ (value_json | default(dict())).get('a\U0000002f\U00000023\U00000027\U00000029\U0000007d\U0000007d\U000000e9') }}"
    );
    let mut ids = broker.0.keys().filter_map(|topic| topic.strip_prefix("homeassistant/"));
    assert!(ids.all(|id| id.chars().all(|c| c.is_ascii_alphanumeric() || "/_-".contains(c))));
}

#[test]
fn a_door_that_opened_and_shut_between_two_looks_is_shown_and_old_events_are_not() {
    let (config, mut now, mut watch) = (config(""), network(), EventWatch::default());
    now.status.motes[0].values = [("door".into(), Bool(false))].into();
    let mut mirror = Mirror::new(&config);
    mirror.changes(&now, false, Instant::now());
    let mut shown_after = |events: &[(u32, bool, u64, bool)]| {
        for &(count, is_open, age_ms, resent) in events {
            let mut reading = Reading::default();
            (reading.mote, reading.event, reading.values) =
                ("1".into(), true, [("door".into(), Bool(is_open))].into());
            (reading.count, reading.age_ms, reading.resent) = (count, age_ms, resent);
            watch.note(&reading);
        }
        now.events = watch.events.clone();
        let messages = mirror.changes(&now, false, Instant::now()).into_iter();
        json!(Vec::from_iter(
            messages.map(|it| (serde_json::from_slice::<Value>(&it.payload).unwrap(), it.retain))
        ))
    };
    let (open, shut) = (json!({"door": true}), json!({"door": false}));
    assert_eq!(
        shown_after(&[(5, true, 0, false), (6, false, 0, false)]),
        json!([[open, false], [shut, false], [shut, true]])
    );
    assert_eq!(
        shown_after(&[(5, true, 0, false), (7, true, 3_600_000, false), (8, true, 0, true)]),
        json!([])
    );
}

#[test]
fn all_goes_offline_once_the_radio_has_been_away_for_a_while() {
    for (settings, gateway) in
        [("", vec!["fairlink/availability offline"]), ("offline_without_radio = false", vec![])]
    {
        let (config, mut now, start) = (config(settings), network(), Instant::now());
        now.status.motes.truncate(1);
        let (mut mirror, mut radio) = (Mirror::new(&config), Radio::default());
        let mut at = |seconds, radio_connected| {
            now.status.radio_connected = radio_connected;
            let time = start + Duration::from_secs(seconds);
            let messages = mirror.changes(&now, radio.is_gone(&now.status, time), time).into_iter();
            Vec::from_iter(
                messages.map(|it| format!("{} {}", it.topic, String::from_utf8_lossy(&it.payload))),
            )
        };
        assert_eq!(
            at(0, true)[..2],
            ["fairlink/availability online", "fairlink/motes/1/availability online"]
        );
        assert!(at(1, false).is_empty() && at(10, false).is_empty());
        assert_eq!(at(11, false), [gateway, vec!["fairlink/motes/1/availability offline"]].concat());
        assert_eq!(at(12, true).last().unwrap(), "fairlink/motes/1/availability online");
    }
}

#[test]
fn where_nothing_is_retained_a_starting_home_assistant_is_told_everything_again() {
    let (config, now, start) = (config("home_assistant = true\nretain = false"), network(), Instant::now());
    let mut mirror = Mirror::new(&config);
    let first = mirror.changes(&now, false, start);
    let (entities, states): (Vec<_>, Vec<_>) =
        first.into_iter().partition(|it| it.topic.ends_with("/config"));
    assert!(mirror.hear(&Publish::new("homeassistant/status", QoS::AtMostOnce, "online")));
    assert_eq!(mirror.changes(&now, false, start), entities);
    assert_eq!(mirror.changes(&now, false, start + Duration::from_secs(5)), states);
}
