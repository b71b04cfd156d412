//! Commands that come from the broker, and the outcomes that go back to it.

use std::collections::BTreeMap;

use control::{CommandState, CommandView};
use rumqttc::Publish;
use serde_json::json;
use tracing::warn;

use super::client::Message;
use super::topic;
use crate::orders::{self, DEFAULT_LIFETIME, Desk, MAX_BODY_BYTES, Refusal, Request, Verb};
use crate::outlet::MqttConfig;

pub(super) const OUTCOME: &str = "outcome";

pub(super) fn filters(config: &MqttConfig) -> Vec<String> {
    let endings = Verb::ALL.map(Verb::name).into_iter().chain(["set/+"]).filter(|_| config.commands);
    endings.map(|ending| topic::of_any_mote(&config.topic_prefix, ending)).collect()
}

/// Why a message is not even read.
pub(super) fn objection(message: &Publish) -> Option<&'static str> {
    if message.retain {
        Some(
            "it is retained, and would run again at every connection; clear it, and send it without that flag",
        )
    } else if message.dup {
        Some("the broker marks it as a repeat")
    } else {
        (message.payload.len() > MAX_BODY_BYTES).then_some("it is too long")
    }
}

/// A message on a command topic, which may yet be nonsense.
pub(crate) struct Heard {
    mote: String,
    verb: Verb,
    pub(crate) request: Result<Request, Refusal>,
}

/// None if it is not meant as a command. An empty payload is how a retained message is cleared.
pub(crate) fn parse(prefix: &str, topic: &str, payload: &[u8]) -> Option<Heard> {
    let (mote, ending) = topic::split(prefix, topic).filter(|_| !payload.is_empty())?;
    let (verb, action) = match ending.strip_prefix("set/") {
        Some(field) => (Verb::Set, orders::one_field(topic::decode(field), payload)),
        None => Verb::ALL
            .into_iter()
            .find(|verb| verb.name() == ending)
            .map(|verb| (verb, verb.action(payload)))?,
    };
    // A sender at QoS 1 repeats a message whose acknowledgement it missed, and the broker passes on both.
    let request =
        |action| Request { mote: mote.clone(), action, lifetime: DEFAULT_LIFETIME, may_be_repeat: true };
    Some(Heard { request: action.map(request), mote, verb })
}

/// Returns the outcomes of those that were not taken. The others' come from the status, like any command's.
pub(super) async fn carry_out(prefix: &str, messages: &[Publish], desk: &Desk) -> Vec<Message> {
    let heard = messages.iter().filter_map(|message| parse(prefix, &message.topic, &message.payload));
    let handed_in: Vec<_> =
        heard.map(|it| (it.mote, it.verb, it.request.map(|it| desk.command(it)))).collect();
    let mut refusals = Vec::new();
    for (mote, verb, answer) in handed_in {
        let Err(refusal) = async { answer?.await }.await else { continue };
        if desk.count_rejection() {
            warn!("rejected a command over MQTT: {refusal}");
        }
        let outcome = json!({
            "id": null, "mote": mote, "action": verb.name(), "state": "refused", "reason": refusal.to_string(),
        });
        refusals.push(Message::unretained(topic::of_mote(prefix, &mote, OUTCOME), outcome.to_string()));
    }
    refusals
}

/// Which commands the broker has been told of, by id, and whether they had ended by then.
pub(super) struct Outcomes(BTreeMap<String, bool>);

fn has_ended(command: &CommandView) -> bool {
    command.state != CommandState::Pending
}

impl Outcomes {
    pub(super) fn after(commands: &[CommandView]) -> Self {
        Self(commands.iter().map(|command| (command.id.clone(), has_ended(command))).collect())
    }

    /// What to publish, and what takes this one's place once that is done.
    pub(super) fn news(&self, config: &MqttConfig, commands: &[CommandView]) -> (Vec<Message>, Self) {
        let is_news = |it: &&CommandView| config.commands && self.0.get(&it.id) != Some(&has_ended(it));
        let message = |command: &CommandView| {
            Message::unretained(
                topic::of_mote(&config.topic_prefix, &command.mote, OUTCOME),
                json!(command).to_string(),
            )
        };
        (commands.iter().filter(is_news).map(message).collect(), Self::after(commands))
    }
}
