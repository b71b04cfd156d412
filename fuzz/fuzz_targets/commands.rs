//! HTTP requests and MQTT commands, from their bytes to a controller that knows a door, a switch and two sensors.

#![no_main]

use fairlink::fuzz::{http, mqtt};

const VERBS: [&str; 8] = ["set", "read", "identify", "restart", "period", "forget", "set/led", "set/level"];
/// Random bytes are seldom JSON with the right key, so they also stand in for only the value.
const KEYS: [&str; 4] = ["led", "level", "temperature", "period_s"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    http(bytes);

    let [mote, verb, key, rest @ ..] = bytes else { return };
    let text = String::from_utf8_lossy(rest);
    let (free, payload) = text.split_once('\n').unwrap_or(("", &text));
    let mote = if *mote < 5 { mote.to_string() } else { free.into() };
    let path = format!("{mote}/{}", VERBS.get(usize::from(*verb)).unwrap_or(&free));
    let body = KEYS.get(usize::from(*key)).map_or(payload.into(), |key| format!("{{\"{key}\": {payload}}}"));
    mqtt(&format!("fairlink/motes/{path}"), body.as_bytes());
    http(format!("GET /api/motes/{mote} HTTP/1.1\r\n\r\n").as_bytes());

    let post = |query: &str, token: &str| {
        let head = format!("POST /api/motes/{path}{query} HTTP/1.1\r\nAuthorization: Bearer {token}\r\n");
        http(format!("{head}Content-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
    };
    post("", "token");
    post(&format!("?expires={free}"), "token");
    let answer = post("", "wrong");
    assert!(!answer.starts_with(b"HTTP/1.1 202") && !answer.starts_with(b"HTTP/1.1 204"));
});
