//! Against a real Mosquitto on loopback, watched with its own client. `checks/mqtt.sh` runs these.

mod commands;
mod settings;
mod tls;

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use tempfile::{TempDir, tempdir};

use super::*;

/// A child process that ends with the test.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn run(dir: &Path, command: &str) {
    let mut words = command.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).current_dir(dir).output().unwrap();
    assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
}

fn publish(port: u16, flags: &str) {
    run(Path::new("."), &format!("mosquitto_pub -h 127.0.0.1 -p {port} -q 1 {flags}"));
}

/// Waits until a gateway gives this as the cause of its failure.
#[track_caller]
fn fails_with(config: &MqttConfig, cause: &str) {
    let dir = tempdir().unwrap();
    let gateway = Gateway::try_start(dir.path(), 0, Some(config)).unwrap();
    gateway.wait_for(|stats| stats.mqtt_error.as_ref().is_some_and(|error| error.contains(cause)));
    gateway.close();
}

#[track_caller]
fn works(config: &MqttConfig) {
    let dir = tempdir().unwrap();
    let gateway = Gateway::try_start(dir.path(), 0, Some(config)).unwrap();
    gateway.deliver(readings(0..1));
    assert_eq!(gateway.wait_for(|stats| stats.mqtt_published + stats.mqtt_errors > 0).mqtt_error, None);
    gateway.close();
}

struct Broker {
    dir: TempDir,
    /// For the gateway.
    port: u16,
    /// Open to all, for the watcher.
    open_port: u16,
}

impl Broker {
    fn new() -> Self {
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [port, open_port] = listeners.map(|listener| listener.local_addr().unwrap().port());
        Self { dir: tempdir().unwrap(), port, open_port }
    }

    /// Starts it with `settings` on the gateway's port.
    fn start(&self, settings: &str) -> Running {
        // As root, Mosquitto would change to a user who cannot read the directory. Others ignore the setting.
        let config = format!(
            "user root\nper_listener_settings true\nlog_dest none\n\
             listener {} 127.0.0.1\n{settings}\nlistener {} 127.0.0.1\nallow_anonymous true\n",
            self.port, self.open_port
        );
        fs::write(self.dir.path().join("mosquitto.conf"), config).unwrap();
        let mut command = Command::new("mosquitto");
        let mut running =
            Running(command.args(["-c", "mosquitto.conf"]).current_dir(&self.dir).spawn().unwrap());
        while TcpStream::connect(("127.0.0.1", self.open_port)).is_err() {
            assert!(running.0.try_wait().unwrap().is_none(), "Mosquitto did not start");
            std::thread::sleep(Duration::from_millis(10));
        }
        running
    }

    /// Subscribes to everything. A retained message of the test's own shows when the subscription stands.
    fn watch(&self) -> Watcher {
        let address = format!("-h 127.0.0.1 -p {}", self.open_port);
        publish(self.open_port, "-r -t ready -m yes");
        let mut child = Command::new("mosquitto_sub")
            .args(format!("{address} -q 1 -W 60 -t ready -t fairlink/# -F").split(' '))
            .arg("%t %q %p")
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut watcher = Watcher { lines: Box::new(lines.map(Result::unwrap)), _process: Running(child) };
        assert_eq!(watcher.lines.next().unwrap(), "ready 1 yes");
        watcher
    }
}

struct Watcher {
    lines: Box<dyn Iterator<Item = String> + Send>,
    _process: Running,
}

impl Watcher {
    /// The topic, the QoS and the payload.
    fn next(&mut self) -> String {
        self.lines.find(|line| !line.starts_with("ready")).expect("no message came")
    }

    /// The payload.
    fn next_on(&mut self, topic: &str) -> String {
        let payload = |line: String| Some(line.strip_prefix(&format!("{topic} 1 "))?.to_owned());
        self.lines.find_map(payload).expect("no message came")
    }
}

/// Forwards one connection from `listener` to the broker, and cuts it after `bytes` from the gateway.
fn relay(listener: &TcpListener, port: u16, bytes: u64) {
    let (gateway, broker) = (listener.accept().unwrap().0, TcpStream::connect(("127.0.0.1", port)).unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| std::io::copy(&mut &broker, &mut &gateway));
        let _ = std::io::copy(&mut std::io::Read::take(&gateway, bytes), &mut &broker);
        let _ = (gateway.shutdown(Shutdown::Both), broker.shutdown(Shutdown::Both));
    });
}

#[test]
#[ignore = "needs Mosquitto"]
fn messages_match_the_file_and_availability_is_retained() {
    let (dir, broker) = (tempdir().unwrap(), Broker::new());
    let _running = broker.start("allow_anonymous true");
    let mut watcher = broker.watch();
    let config = mqtt_config(&format!("url = 'mqtt://127.0.0.1:{}'", broker.port));
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    assert_eq!(watcher.next(), "fairlink/availability 1 online");
    assert_eq!(broker.watch().next(), "fairlink/availability 1 online");
    let mut odd = reading(1, 0);
    odd.mote = "a/#\n+\u{ffff}".into();
    gateway.deliver(vec![odd]);
    gateway.close();
    let line = fs::read_to_string(file(dir.path())).unwrap();
    assert_eq!(watcher.next(), format!("fairlink/readings/a%2F%23%0A%2B%EF%BF%BF 1 {}", line.trim_end()));
    assert_eq!(watcher.next(), "fairlink/availability 1 offline");
    assert_eq!(broker.watch().next(), "fairlink/availability 1 offline");

    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    assert_eq!(gateway.close().spool_readings, 0, "a clean stop should leave nothing to send again");
}

#[test]
#[ignore = "needs Mosquitto"]
fn an_outage_a_restart_cut_connections_and_a_slow_subscriber_lose_nothing_and_fire_the_will() {
    let (dir, broker) = (tempdir().unwrap(), Broker::new());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = mqtt_config(&format!("url = 'mqtt://127.0.0.1:{}'", broker.port));
    let running = broker.start("allow_anonymous true");
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    gateway.wait_for(|stats| stats.mqtt_connected);
    drop(running);
    gateway.wait_for(|stats| !stats.mqtt_connected && stats.mqtt_errors > 0);
    // Three times what Mosquitto queues for a subscriber, and long enough to fill several segments.
    for round in 0..6 {
        let mut batch = readings(round * 500..(round + 1) * 500);
        batch.iter_mut().for_each(|reading| reading.name = Some("x".repeat(700)));
        gateway.deliver(batch);
    }
    assert_eq!(gateway.close().spool_readings, 3000);

    let _running = broker.start("allow_anonymous true");
    let mut watcher = broker.watch();
    let config = mqtt_config(&format!("url = 'mqtt://{}'", listener.local_addr().unwrap()));
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    std::thread::spawn(move || [50_000, 777_777, u64::MAX].map(|bytes| relay(&listener, broker.port, bytes)));
    let (mut missing, mut wills): (BTreeSet<u64>, _) = ((0..3000).collect(), 0);
    while !missing.is_empty() {
        std::thread::sleep(Duration::from_millis(1));
        let message = watcher.next();
        wills += u32::from(message == "fairlink/availability 1 offline");
        message.strip_prefix("fairlink/readings/m 1 ").map(|payload| missing.remove(&seq(payload)));
    }
    let stats = gateway.wait_for(|stats| stats.spool_readings == 0);
    assert_eq!((wills, stats.mqtt_errors, stats.spool_dropped, stats.spool_bytes), (2, 2, 0, 0));
    gateway.close();
}
