//! Everything at once: a noisy line, kills, unplugs and a broker that goes away.

use std::{collections::BTreeSet, net::TcpListener, process::Command};

use serde_json::Value;
use survey::Generator;

use crate::rig::{Air, Daemon, Process, Site, eventually, number};

/// Damages 3% of reads, kills the daemon 20 times and unplugs it 5 times. `after_kill` gets each kill's number.
fn storm(site: &Site, mut after_kill: impl FnMut(u64)) -> (Air, Daemon) {
    let unplugs = (0..5).map(|unplug| format!("[[unplug]]\nat = '{}m'\nlasts = '3m'\n", 30 + 11 * unplug));
    let scenario = format!("[[garble]]\nshare = 0.03\n{}", unplugs.collect::<String>());
    let survey = Generator { nodes: 10, seed: 3, ..Generator::default() }.generate().unwrap();
    let (air, mut daemon) = (Air::start(site, &survey, &scenario), site.daemon());
    daemon.wait_until_formed(9);
    // How the bytes fall into reads, and so when the first is damaged, depends on the machine's timing.
    daemon.wait_until(|now| number(&now["counters"]["serial_errors"]) > 0);
    air.release();
    for kill in 0..20 {
        air.wait_for_minute(25 + 3 * kill);
        // Some die right after a write, and the others whenever their time comes, even while they start.
        if kill % 3 == 0 {
            daemon.wait_for_more_readings();
        }
        drop(daemon);
        after_kill(kill);
        daemon = site.daemon();
    }
    daemon.wait_for_more_readings();
    site.assert_nothing_lost(&air);
    (air, daemon)
}

#[test]
fn damage_kills_and_unplugs_lose_no_reading() {
    let site = Site::new();
    let (_air, daemon) = storm(&site, |_| ());
    let lines = site.readings().len();
    assert!(lines > 1000, "{lines}");
    daemon.wait_until(|now| now["readings_delivered"] == lines);
}

/// Needs Debian's mosquitto and mosquitto-clients.
#[test]
#[ignore]
fn with_a_broker_outage_too_every_reading_reaches_the_broker() {
    let site = Site::new();
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    site.write("config.toml", &format!("mqtt.url = 'mqtt://127.0.0.1:{port}'"));
    // As root, Mosquitto would change to a user who cannot write here. Others ignore that setting.
    let settings = "user root\nallow_anonymous true\npersistence true\nmax_queued_messages 0\n";
    site.write("mosquitto.conf", &format!("{settings}listener {port} 127.0.0.1\n"));
    let start_broker = || {
        let broker = Process::start(
            Command::new("mosquitto").args(["-c", "mosquitto.conf"]).current_dir(site.path("")),
        );
        broker.wait_for_log("running");
        broker
    };
    // A lasting session, in which the broker keeps all that it is given until the end of the test.
    let subscribe = format!("-h 127.0.0.1 -p {port} -c -i watcher -q 1 -t fairlink/readings/#");
    let mut broker = start_broker();
    assert!(Command::new("mosquitto_sub").args(subscribe.split(' ')).arg("-E").status().unwrap().success());

    let (_air, _daemon) = storm(&site, |kill| match kill {
        5 => broker.stop(),
        15 => broker = start_broker(),
        _ => {}
    });
    let id = |reading: &Value| reading["id"].as_str().unwrap().to_owned();
    let written: BTreeSet<_> = site.readings().iter().map(id).collect();
    let watcher = Process::start(Command::new("mosquitto_sub").args(subscribe.split(' ')));
    eventually(|| {
        let published = watcher.log().lines().map(|line| id(&serde_json::from_str(line).unwrap())).collect();
        (written == published).then_some(()).ok_or(format!("{} of {}", published.len(), written.len()))
    });
}

#[test]
fn after_an_outage_that_overflows_every_queue_the_rest_comes_from_the_motes_flash() {
    let site = Site::new();
    site.write("config.toml", "network.period = '500ms'");
    let (air, mut daemon) = (Air::diamond(&site, ""), site.daemon());
    daemon.wait_until_formed(4);
    daemon.process.stop();
    let taken = |network: &mut hw_sim::Network| network.motes().map(|mote| mote.samples).sum::<u64>();
    // The queues of the coordinator and of the motes hold a little over half of this.
    let enough = air.ask(taken) + 8192;
    eventually(|| (air.ask(taken) > enough).then_some(()).ok_or("an overflow".into()));
    air.ask(|network| network.stop_sensors());
    let (all, daemon) = (air.ask(taken), site.daemon());
    daemon.wait_until(|now| {
        number(&now["readings_delivered"]) == all && number(&now["counters"]["readings_resent"]) > 0
    });
    site.assert_nothing_lost(&air);
}
