//! Tests of the real server over loopback, with a client that speaks HTTP by hand.

mod commands;
mod documents;
mod limits;
mod metrics;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use control::{MoteView, Presence};
use tokio::sync::watch;

use super::Access;
use super::Published;
use super::server::{Limits, serve_within};
use crate::orders::Desk;

/// Longer than anything takes on a busy machine.
const PATIENCE: Duration = Duration::from_secs(60);
/// Limits on time that no test reaches by being slow.
const LENIENT: Limits = Limits {
    request_time: Duration::from_secs(3600),
    total_time: Duration::from_secs(3600),
    ..Limits::DEFAULT
};

struct Site {
    address: SocketAddr,
    publish: watch::Sender<Arc<Published>>,
    server: JoinHandle<()>,
}

struct Answer {
    status: u16,
    /// In lower case.
    head: String,
    body: Vec<u8>,
}

impl Site {
    fn new(published: Published) -> Self {
        Self::within(LENIENT, published)
    }

    fn within(limits: Limits, published: Published) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let (address, (publish, published)) =
            (listener.local_addr().unwrap(), watch::channel(Arc::new(published)));
        let (desk, access) = (Desk::open(published).0, watch::channel(Access::default()).1);
        let server =
            std::thread::spawn(move || runtime.block_on(serve_within(limits, listener, desk, access)));
        Self { address, publish, server }
    }

    fn change(&self, change: impl FnOnce(&mut Published)) {
        self.publish.send_modify(|published| change(Arc::make_mut(published)));
    }

    fn send(&self, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    /// In HTTP/1.0, so that no answer comes in chunks.
    fn ask(&self, path: &str) -> TcpStream {
        self.send(&format!("GET {path} HTTP/1.0\r\n\r\n"))
    }

    fn get(&self, path: &str) -> Answer {
        Answer::read(self.ask(path))
    }
}

impl Answer {
    fn read(mut stream: TcpStream) -> Self {
        let mut bytes = Vec::new();
        // A server that closes with part of the request unread resets the connection after its answer.
        let _ = stream.read_to_end(&mut bytes);
        Self::parse(bytes)
    }

    fn parse(mut bytes: Vec<u8>) -> Self {
        let end = bytes.windows(4).position(|four| four == b"\r\n\r\n").expect("an answer") + 4;
        let head = String::from_utf8_lossy(&bytes[..end]).to_lowercase();
        Self { status: head[9..12].parse().unwrap(), head, body: bytes.split_off(end) }
    }

    fn text(&self) -> &str {
        std::str::from_utf8(&self.body).unwrap()
    }

    fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// A gateway that is ready, with joined motes whose ids and EUIs count from 1.
fn running(motes: u64) -> Published {
    let mut published = Published::default();
    let mote = |number| {
        let mut mote = MoteView::default();
        (mote.id, mote.eui) = (format!("{number}"), proto::Eui(number).to_string());
        (mote.lag_s, mote.skew_us, mote.worst_skew_us) = (Some(1.0), Some(20), Some(90));
        (mote.value, mote.values_age_s) = (Some(7), Some(3.0));
        mote.health = Some(health());
        mote.firmware = Some("0.2.0".into());
        (mote.state, mote.hops) = (Presence::Joined, Some(1));
        (mote.power_dbm, mote.sinr_db) = (Some(-7.0), Some(12.5));
        (mote.current_ua, mote.battery_days) = (Some(40.0), Some(2.0));
        mote
    };
    published.values_in_metrics = true;
    published.status.motes = (1..=motes).map(mote).collect();
    (published.status.radio_connected, published.status.plan_epoch) = (true, 1);
    (published.status.channels, published.status.min_sinr_db) = (vec![26], Some(12.5));
    published.status.coordinator_firmware = Some("0.2.0".into());
    (published.status.sink, published.status.coordinator_health) = (Some("sink".into()), Some(health()));
    (published.health.port, published.health.port_open) = ("/dev/ttyACM0".into(), true);
    // So that it does not grow old while a test runs.
    published.health.loop_turned = Some(Instant::now() + Duration::from_secs(3600));
    published
}

fn health() -> control::HealthView {
    let mut it = control::HealthView::default();
    (it.reset_cause, it.uptime_s, it.missed_deadlines) = ("watchdog".into(), 600, 2);
    (it.stack_bytes, it.stack_room_bytes, it.heap_bytes, it.heap_room_bytes) = (1000, 4000, 500, 1000);
    (it.supply_v, it.temperature_c) = (Some(2.95), Some(-4.25));
    it
}
