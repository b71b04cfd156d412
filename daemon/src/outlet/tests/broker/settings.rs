//! Brokers that want something other than our defaults. Each is named as the cause, and the advice works.

use super::*;

fn at(broker: &Broker, settings: &str) -> MqttConfig {
    mqtt_config(&format!("url = 'mqtt://127.0.0.1:{}'\n{settings}", broker.port))
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_broker_without_retained_messages_or_qos_1_is_named_and_can_be_used() {
    for (lacks, advice) in [
        ("retain_available false", "set mqtt.retain = false"),
        ("max_qos 0", "set mqtt.qos = 0"),
        ("retain_available false\nmax_qos 0", "set mqtt.retain = false and mqtt.qos = 0"),
    ] {
        let broker = Broker::new();
        let _running = broker.start(&format!("allow_anonymous true\n{lacks}"));
        fails_with(&at(&broker, ""), advice);
        works(&at(&broker, &advice.replace("set mqtt.", "").replace(" and mqtt.", "\n")));
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn two_gateways_with_one_client_id_are_told_so() {
    let (dir, broker) = (tempdir().unwrap(), Broker::new());
    let _running = broker.start("allow_anonymous true");
    let other = Gateway::try_start(dir.path(), 0, Some(&at(&broker, ""))).unwrap();
    fails_with(&at(&broker, ""), "another client has our id \"fairlink\"");
    works(&at(&broker, "topic_prefix = 'orchard'"));
    other.close();
}
