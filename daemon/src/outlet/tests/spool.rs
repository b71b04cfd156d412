//! The MQTT settings, and the spool with a broker that never answers.

use std::net::TcpListener;

use tempfile::tempdir;

use super::*;
use crate::outlet::spool::Cursor;

fn silent_broker() -> (TcpListener, MqttConfig) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = mqtt_config(&format!("url = 'mqtt://{}'\nspool_mib = 4", listener.local_addr().unwrap()));
    (listener, config)
}

/// The indices that the publisher would send.
fn spooled(dir: &Path, gateway: &Gateway) -> Vec<u64> {
    let (mut spool, mut indices) = (gateway.outlet.shared.lock().spool.clone(), Vec::new());
    let mut cursor = Cursor::new(dir.join("state/journal"));
    while spool.published < spool.end {
        let stretch = cursor.read(&spool, 64).unwrap();
        indices.extend(stretch.entries.iter().map(|entry| entry.index));
        spool.published = stretch.end;
    }
    indices
}

#[test]
fn a_full_spool_drops_its_oldest_counts_them_and_never_holds_up_the_file() {
    let (dir, (_broker, config)) = (tempdir().unwrap(), silent_broker());
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    (0..40).for_each(|round| gateway.deliver(readings(round * 1000..(round + 1) * 1000)));
    let before = gateway.close();
    assert_eq!(seqs(&file(dir.path())), up_to(40_000));
    assert!(before.spool_dropped > 0 && before.spool_dropped + before.spool_readings == 40_000);
    let on_disk: u64 = segments(dir.path()).iter().map(|path| fs::metadata(path).unwrap().len()).sum();
    assert!((2 << 20..=4 << 20).contains(&on_disk), "{on_disk}");

    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    assert!(spooled(dir.path(), &gateway) == (before.spool_dropped..40_000).collect::<Vec<_>>());
    assert_eq!(gateway.close().spool_dropped, before.spool_dropped);
}

#[test]
fn the_spool_starts_when_mqtt_is_turned_on_and_reads_past_damage() {
    let (dir, (_broker, config)) = (tempdir().unwrap(), silent_broker());
    deliver_once(dir.path(), 0..3);
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    gateway.deliver(readings(3..7));
    let segment = &segments(dir.path())[0];
    fs::write(segment, fs::read_to_string(segment).unwrap().replace("-1-4", "-1-x").replace("-1-6", "-1-x"))
        .unwrap();
    assert_eq!(spooled(dir.path(), &gateway), [3, 5]);
    gateway.close();
}

#[test]
fn bad_settings_are_refused_by_name() {
    for (text, message) in [
        ("url = 'localhost'", "write it like mqtt://"),
        ("url = 'mqtt://localhost:99999'", "write it like mqtt://"),
        ("url = 'mqtt://me:hunter2@localhost'", "no credentials"),
        ("url = 'mqtt://localhost'\ntopic_prefix = 'a/#'", "mqtt.topic_prefix"),
        ("url = 'mqtt://localhost'\nclient_id = ''", "mqtt.client_id"),
        ("url = 'mqtt://localhost'\nspool_mib = 0", "mqtt.spool_mib"),
        ("url = 'mqtt://localhost'\nqos = 2", "mqtt.qos"),
        ("url = 'mqtt://localhost'\ncatch_up_per_s = 0", "mqtt.catch_up_per_s"),
        ("url = 'mqtt://localhost'\ndiscovery_prefix = 'a/'", "mqtt.discovery_prefix"),
        ("url = 'mqtt://localhost'\nhome_assistant = true\nmote_topics = false", "needs mqtt.mote_topics"),
        ("url = 'mqtt://localhost'\nca_file = 'ca.pem'", "mqtts://"),
        ("url = 'mqtt://localhost'\npassword_file = 'p'", "needs mqtt.username"),
        ("url = 'mqtts://localhost'\nca_file = 'absent.pem'", "mqtt.ca_file: cannot read absent.pem"),
    ] {
        let error = mqtt_config(text).check().unwrap_err();
        assert!(error.contains(message) && !error.contains("hunter2"), "{error}");
    }
    assert_eq!(mqtt_config("url = 'mqtt://[::1]:1884/'").check(), Ok(()));
    assert!(
        toml::from_str::<MqttConfig>("url = ''\npasword = ''").unwrap_err().to_string().contains("pasword")
    );
    assert!(toml::from_str::<ReadingsConfig>("flush = 1").unwrap_err().to_string().contains("flush_ms"));
}
