//! The routes that change something, with a real controller behind them.

use serde_json::json;

use super::Answer;
use crate::orders::Bench;
use crate::store::token::Token;
use crate::web::{Access, exchange};

const KEY: &str = "Authorization: Bearer s3cret\r\n";
const LED: &str = r#"{"led": true}"#;

struct Gateway(Bench, Access);

impl Gateway {
    fn new() -> Self {
        Self(Bench::new(), Access { token: Token::parse("s3cret"), hosts: Vec::new() })
    }

    fn send(&mut self, request: &str) -> Answer {
        Answer::parse(self.0.run(exchange(request.as_bytes(), self.0.desk.clone(), self.1.clone())))
    }

    fn get(&mut self, path: &str) -> Answer {
        self.send(&format!("GET {path} HTTP/1.0\r\n\r\n"))
    }

    fn post(&mut self, path: &str, headers: &str, body: &str) -> Answer {
        self.send(&format!(
            "POST /api/motes/{path} HTTP/1.1\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        ))
    }

    fn commands(&mut self) -> usize {
        self.get("/api/commands").json().as_array().unwrap().len()
    }
}

#[test]
fn each_kind_of_command_is_taken_and_can_be_followed_at_once() {
    let mut gateway = Gateway::new();
    for (verb, body) in
        [("set", LED), ("read", ""), ("identify", ""), ("restart", ""), ("period", r#"{"period_s": 60}"#)]
    {
        let answer = gateway.post(&format!("3/{verb}?expires=1m%2030s"), KEY, body);
        assert_eq!(answer.status, 202, "{}", answer.text());
        let path = answer.head.split("location: ").nth(1).unwrap().lines().next().unwrap();
        let command = gateway.get(path).json();
        assert_eq!(
            json!([command["mote"], command["action"], command["state"]]),
            json!(["3", verb, "pending"])
        );
    }
    assert_eq!(gateway.get("/api/commands/0").status, 404);
}

#[test]
fn a_bad_command_gets_a_status_and_a_reason_and_is_not_taken() {
    let mut gateway = Gateway::new();
    for (path, body, status, reason) in [
        ("3/set", r#"{"lamp": true}"#, 400, "no field \"lamp\""),
        ("3/set", r#"{"led": 7}"#, 400, "true or false"),
        ("3/set", r#"{"led": true, "temperature": 7}"#, 400, "cannot be set"),
        ("2/set", r#"{"level": 101}"#, 400, "from 0 to 100"),
        ("3/set", "", 400, "not JSON"),
        ("3/period", r#"{"period_s": 1e300}"#, 400, "period"),
        ("3/read?expires=soon", "", 400, "not a time"),
        ("3/read?wait=1", "", 400, "only parameter"),
        ("99/set", LED, 404, "99"),
        ("99/forget", "", 404, "99"),
        ("3/explode", "", 404, "no such page"),
        ("3/set", &" ".repeat(9000), 413, "8192 bytes"),
    ] {
        let answer = gateway.post(path, KEY, body);
        assert!(
            answer.status == status && answer.text().contains(reason),
            "{path}: {} {}",
            answer.status,
            answer.text()
        );
    }
    let answer = gateway.get("/api/motes/3/restart");
    assert!(answer.status == 405 && answer.head.contains("allow: post"));
    assert_eq!(gateway.commands(), 0);
    assert!((0..100).any(|_| gateway.post("3/read", KEY, "").status == 429));
}

#[test]
fn nothing_changes_without_the_token() {
    let mut gateway = Gateway::new();
    for offered in
        ["", "Bearer", "Bearer ", "Bearer s3cre", "Bearer s3crets", "Bearer S3CRET", "Basic s3cret", "s3cret"]
    {
        for path in ["3/set", "3/forget", "99/set"] {
            let answer = gateway.post(path, &format!("Authorization: {offered}\r\n"), LED);
            assert!(answer.status == 401 && answer.head.contains("www-authenticate: bearer"), "{offered}");
        }
    }
    assert_eq!(gateway.post("3/set", "", LED).status, 401);
    gateway.1.token = None;
    let answer = gateway.post("3/set", KEY, LED);
    assert!(answer.status == 403 && answer.text().contains("read-only"));
    assert_eq!((gateway.commands(), gateway.get("/api/motes/3").status), (0, 200));
}

#[test]
fn only_the_gateways_own_page_may_command_from_a_browser() {
    let mut gateway = Gateway::new();
    let mut status = |host: &str, origin: &str, site: &str| {
        let headers = [("Host", host), ("Origin", origin), ("Sec-Fetch-Site", site)];
        let given = headers.iter().filter(|(_, value)| !value.is_empty());
        let headers: String = given.map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        gateway.post("3/read", &(headers + KEY), "").status
    };
    for (host, origin, site, expected) in [
        ("gateway.example.org", "", "", 202),
        ("127.0.0.1:9154", "http://127.0.0.1:9154", "same-origin", 202),
        ("[::1]:9154", "http://[::1]:9154", "", 202),
        ("pi.local:9154", "http://pi.local:9154", "", 202),
        // A proxy has rewritten the host.
        ("127.0.0.1:9154", "https://pi.local", "same-origin", 202),
        ("127.0.0.1:9154", "http://other.example", "", 403),
        ("127.0.0.1:9154", "http://127.0.0.1:8000", "", 403),
        ("127.0.0.1:9154", "http://127.0.0.1:8000", "same-site", 403),
        ("127.0.0.1:9154", "", "cross-site", 403),
        ("127.0.0.1:9154", "null", "", 403),
        // DNS rebinding.
        ("other.example:9154", "http://other.example:9154", "", 403),
    ] {
        assert_eq!(status(host, origin, site), expected, "{host} {origin} {site}");
    }
    let preflight = gateway.send("OPTIONS /api/motes/3/set HTTP/1.1\r\nOrigin: http://other.example\r\n\r\n");
    assert!(preflight.status == 405 && !preflight.head.contains("access-control"));
}

#[test]
fn listed_hosts_open_the_controls_and_close_reading_to_other_names() {
    let mut gateway = Gateway::new();
    let read = |gateway: &mut Gateway, host| {
        gateway.send(&format!("GET /api/status HTTP/1.1\r\nHost: {host}\r\n\r\n")).status
    };
    assert_eq!(read(&mut gateway, "other.example"), 200);
    gateway.1.hosts = vec!["Gateway.example".into()];
    let hosts = ["other.example", "gateway.example:80", "localhost:9154", "127.0.0.1"];
    assert_eq!(hosts.map(|host| read(&mut gateway, host)), [403, 200, 200, 200]);
    let browser = format!("Host: gateway.example\r\nOrigin: http://gateway.example\r\n{KEY}");
    assert_eq!(gateway.post("3/read", &browser, "").status, 202);
}

#[test]
fn a_mote_has_its_values_under_its_id_and_its_eui_until_it_is_forgotten() {
    let mut gateway = Gateway::new();
    let mote = gateway.get("/api/motes/3").json();
    assert!(mote["values"]["temperature"].is_f64() && mote["values"]["led"] == false, "{mote}");
    let eui = mote["eui"].as_str().unwrap().replace('-', "%3A");
    assert_eq!(gateway.get(&format!("/api/motes/{eui}")).json()["id"], "3");
    assert_eq!(gateway.post(&format!("{eui}/forget"), KEY, "").status, 204);
    assert_eq!(gateway.get("/api/motes/3").status, 404);
}
