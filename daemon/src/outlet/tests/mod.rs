//! A gateway in a temporary directory, and the tests that use it.

mod broker;
mod crashes;
mod dedup;
mod lines;
mod restored;
mod spool;

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::*;
use crate::published::Published;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

struct Gateway {
    outlet: Outlet<u32>,
    tokens: Receiver<u32>,
}

impl Gateway {
    fn try_start(dir: &Path, flush_ms: u64, mqtt: Option<&MqttConfig>) -> Result<Self, Error> {
        let mut now = Published::default();
        (now.health.loop_turned, now.status.radio_connected) = (Some(Instant::now()), true);
        Self::at_desk(dir, flush_ms, mqtt, &Desk::open(watch::channel(Arc::new(now)).1).0)
    }

    fn at_desk(dir: &Path, flush_ms: u64, mqtt: Option<&MqttConfig>, desk: &Desk) -> Result<Self, Error> {
        let config = ReadingsConfig { file: Some(file(dir)), flush_ms };
        let (durable, tokens) = mpsc::channel();
        let store = Store::open(&dir.join("state"))?;
        let outlet = Outlet::start(&store, &config, mqtt, desk, move |token| durable.send(token).unwrap())?;
        Ok(Self { outlet, tokens })
    }

    fn start(dir: &Path) -> Self {
        Self::try_start(dir, 0, None).unwrap()
    }

    fn deliver(&self, readings: Vec<Reading>) {
        assert!(self.outlet.submit(7, readings));
        assert_eq!(self.tokens.recv_timeout(PATIENCE), Ok(7));
    }

    fn wait_for(&self, condition: impl Fn(&Stats) -> bool) -> Stats {
        let start = Instant::now();
        loop {
            let stats = self.outlet.stats();
            if condition(&stats) {
                return stats;
            }
            assert!(start.elapsed() < PATIENCE, "still waiting, with {stats:?}");
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Returns the last figures.
    fn close(self) -> Stats {
        let stats = self.outlet.stats();
        self.outlet.close(PATIENCE);
        stats
    }
}

/// Starts, delivers one batch and stops.
fn deliver_once(dir: &Path, counts: Range<u32>) -> Stats {
    let gateway = Gateway::start(dir);
    gateway.deliver(readings(counts));
    gateway.close()
}

fn reading(boot: u32, count: u32) -> Reading {
    let mut reading = Reading::default();
    (reading.eui, reading.mote, reading.boot, reading.count) = (0xab, "m".into(), boot, count);
    (reading.slot, reading.value) = (100, control::Value::Single { value: -5 });
    reading
}

fn readings(counts: Range<u32>) -> Vec<Reading> {
    counts.map(|count| reading(1, count)).collect()
}

fn file(dir: &Path) -> PathBuf {
    dir.join("readings.jsonl")
}

fn segments(dir: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(dir.join("state/journal")).unwrap();
    let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths
}

fn seq(line: &str) -> u64 {
    serde_json::from_str::<serde_json::Value>(line).unwrap()["seq"].as_u64().unwrap()
}

/// The `seq` of each line. Every line must be whole.
fn seqs(path: &Path) -> Vec<u64> {
    let text = fs::read_to_string(path).unwrap();
    assert!(text.is_empty() || text.ends_with('\n'), "the last line is torn");
    text.lines().map(seq).collect()
}

fn up_to(end: u64) -> Vec<u64> {
    (0..end).collect()
}

fn mqtt_config(text: &str) -> MqttConfig {
    toml::from_str(text).unwrap()
}
