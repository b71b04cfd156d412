//! Commands through the broker, to a real controller.

use serde_json::Value;

use super::*;
use crate::orders::Bench;

/// Runs `test` while a gateway with these settings is connected, and gives the commands that were taken.
fn taken(broker: &Broker, settings: &str, test: impl FnOnce(&mut Watcher) + Send + 'static) -> Vec<String> {
    let (dir, mut bench, mut watcher) = (tempdir().unwrap(), Bench::new(), broker.watch());
    let config = mqtt_config(&format!("url = 'mqtt://127.0.0.1:{}'\n{settings}", broker.port));
    let gateway = Gateway::at_desk(dir.path(), 0, Some(&config), &bench.desk).unwrap();
    let work = move || {
        // It has subscribed before it publishes this.
        watcher.next_on("fairlink/motes/3/state");
        test(&mut watcher);
    };
    bench.run(async { tokio::task::spawn_blocking(work).await }).unwrap();
    gateway.close();
    let commands = bench.desk.now().status.commands.clone();
    commands.iter().map(|it| format!("{} {} {}", it.mote, it.action, serde_json::json!(it.values))).collect()
}

#[test]
#[ignore = "needs Mosquitto"]
fn commands_are_taken_once_and_answered_and_retained_ones_are_ignored() {
    let broker = Broker::new();
    let (_running, port) = (broker.start("allow_anonymous true"), broker.open_port);
    publish(port, "-r -t fairlink/motes/4/restart -m now");
    let commands = taken(&broker, "commands = true", move |watcher| {
        publish(port, "-r -t fairlink/motes/4/identify -m now");
        let mut outcome = |message: &str| {
            publish(port, &format!("-t fairlink/motes/{message}"));
            let topic = format!("fairlink/motes/{}/outcome", message.split('/').next().unwrap());
            serde_json::from_str::<Value>(&watcher.next_on(&topic)).unwrap()
        };
        assert_eq!(outcome("3/set/led -m ON --repeat 2")["state"], "pending");
        assert_eq!(outcome(r#"2/set -m {"level":40}"#)["values"]["level"], 40.0);
        assert!(outcome("2/set/level -m 400")["reason"].as_str().unwrap().contains("from 0 to 100"));
        assert_eq!(outcome("99/identify -m 1")["state"], "refused");
        assert_eq!(outcome("4/restart -m now")["state"], "pending", "what is retained bars no later command");
    });
    assert_eq!(commands, [r#"3 set {"led":true}"#, r#"2 set {"level":40.0}"#, "4 restart {}"]);
}

#[test]
#[ignore = "needs Mosquitto"]
fn commands_are_off_until_turned_on() {
    let broker = Broker::new();
    let (_running, port) = (broker.start("allow_anonymous true"), broker.open_port);
    let commands = taken(&broker, "", move |watcher| {
        publish(port, "-t fairlink/motes/3/set/led -m on");
        // The gateway puts this back, which shows that it has read all that came before.
        publish(port, "-r -t fairlink/motes/3/availability -n");
        watcher.next_on("fairlink/motes/3/state");
    });
    assert!(commands.is_empty(), "{commands:?}");
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_huge_retained_message_does_not_hold_up_the_readings() {
    let (dir, broker) = (tempdir().unwrap(), Broker::new());
    let _running = broker.start("allow_anonymous true");
    let huge = dir.path().join("huge");
    fs::write(&huge, vec![b'x'; 2 << 20]).unwrap();
    publish(broker.open_port, &format!("-r -t fairlink/motes/3/set -f {}", huge.display()));
    let config = mqtt_config(&format!("url = 'mqtt://127.0.0.1:{}'\ncommands = true", broker.port));
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    assert!(gateway.wait_for(|stats| stats.mqtt_errors > 0).mqtt_error.unwrap().contains("over 1 MiB"));
    gateway.deliver(readings(0..1));
    assert_eq!(gateway.wait_for(|stats| stats.mqtt_published == 1).mqtt_errors, 1);
    gateway.close();
}
