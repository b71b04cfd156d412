//! Entry points for the fuzz targets, which exist only in their builds.

use std::collections::BTreeMap;

use control::{Controller, Settings, State};
use proto::{
    Key,
    serial::msg::{self, Annex, Envelope, envelope::Message},
};

use crate::orders::Bench;
use crate::store::{format, token::Token};
use crate::web::{Access, exchange};

const MASTER_KEY: Key = crate::replay::MASTER_KEY;

/// Reads `bytes` as a state file, and as the inside of one whose checksum is right. If that works, a controller
/// runs on it.
pub fn state(bytes: &[u8]) {
    let _ = format::decode::<State>(bytes);
    if let Ok(state) = ciborium::from_reader(bytes) {
        run(
            state,
            (1..6).map(|step| (Envelope { slot: step * 20_000, ..Envelope::default() }, Annex::default())),
        );
    }
}

/// The inside of a state file of a small network that has a plan.
pub fn sample_state() -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(&crate::replay::sample_state(), &mut bytes).expect("a state can be encoded");
    bytes
}

/// Gives envelopes to the controller of that network, as if its coordinator had sent them.
pub fn envelopes(envelopes: impl Iterator<Item = (Envelope, Annex)>) {
    static STATE: std::sync::LazyLock<State> = std::sync::LazyLock::new(crate::replay::sample_state);
    run(STATE.clone(), envelopes);
}

/// Sends bytes to the HTTP server of that network's daemon, whose token is `token`. Returns the answer.
pub fn http(request: &[u8]) -> Vec<u8> {
    let (mut bench, access) = (Bench::new(), Access { token: Token::parse("token"), hosts: Vec::new() });
    bench.run(exchange(request, bench.desk.clone(), access))
}

/// Gives that daemon a message from its broker. Returns whether a command was taken.
pub fn mqtt(topic: &str, payload: &[u8]) -> bool {
    let heard = crate::outlet::mqtt::commands::parse("fairlink", topic, payload);
    let Some(Ok(request)) = heard.map(|heard| heard.request) else { return false };
    let mut bench = Bench::new();
    bench.run(bench.desk.command(request)).is_ok()
}

fn run(state: State, envelopes: impl Iterator<Item = (Envelope, Annex)>) {
    let mut settings = Settings::default();
    settings.planning.effort = 0.0;
    let (session, eui) = state.session_and_sink();
    let mut controller = Controller::new(settings, MASTER_KEY, Some(state), BTreeMap::new(), [1; 32]);
    controller.set_plugged(true);
    controller.poll_transmit(0, &mut Vec::new());
    let capabilities = msg::Capabilities {
        levels_deci_dbm: vec![-100, 30],
        rssi_floor_dbm: -91,
        max_cells: 64,
        max_commands: 8,
        ..Default::default()
    };
    let hello = msg::Hello { session, eui, capabilities: Some(capabilities), ..Default::default() };
    controller.inject(0, Some(Message::Hello(hello)), &Annex::default());
    for (envelope, annex) in envelopes {
        controller.inject(envelope.slot, envelope.message, &annex);
        controller.poll_job().into_iter().for_each(|job| controller.planned(job.run()));
        controller.poll_save().into_iter().for_each(|_| controller.saved());
        controller.poll_batch().into_iter().for_each(|batch| controller.stored(batch.receipt));
    }
    let _ = (controller.status(), controller.plan(), format::encode(&controller.state()));
}
