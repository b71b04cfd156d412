//! Certificates as operators make them.

use std::os::unix::fs::PermissionsExt;

use super::*;

const SERVER: &str = "allow_anonymous true\ncertfile server.crt\nkeyfile server.key";
const EC_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

fn trusting(broker: &Broker, host: &str, ca_file: &str) -> MqttConfig {
    let ca_file = Some(broker.dir.path().join(ca_file));
    MqttConfig { ca_file, ..mqtt_config(&format!("url = 'mqtts://{host}:{}'", broker.port)) }
}

fn make_authority(files: &Path, name: &str) {
    run(files, &format!("openssl req -x509 {EC_KEY} -subj /CN={name} -keyout {name}.key -out {name}.crt"));
}

/// As `man mosquitto-tls` has it, which with OpenSSL 3.0 gives a certificate of version 1.
fn issue(files: &Path, name: &str, key: &str, days: i32) {
    run(files, &format!("openssl req -new {key} -subj /CN=localhost -keyout {name}.key -out {name}.csr"));
    let authority = "-CA ca.crt -CAkey ca.key -CAcreateserial";
    run(files, &format!("openssl x509 -req -in {name}.csr {authority} -days {days} -out {name}.crt"));
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL"]
fn mosquittos_own_recipe_works_once_the_certificate_is_pinned() {
    let broker = Broker::new();
    let files = broker.dir.path();
    make_authority(files, "ca");
    issue(files, "server", "-newkey rsa:2048 -nodes", 2);
    issue(files, "client", EC_KEY, 2);
    let _running = broker.start(&format!("{SERVER}\ncafile ca.crt\nrequire_certificate true"));
    let config = |ca_file, key: &str| MqttConfig {
        cert_file: Some(files.join("client.crt")),
        key_file: Some(files.join(key)),
        ..trusting(&broker, "localhost", ca_file)
    };
    fails_with(&config("ca.crt", "client.key"), "put a copy of the broker's own certificate");
    fails_with(&config("client.crt", "client.key"), "put a copy of the broker's own certificate");
    assert!(config("server.crt", "ca.key").check().unwrap_err().contains("is not the key of"));
    fails_with(&trusting(&broker, "localhost", "server.crt"), "client certificate");
    works(&config("server.crt", "client.key"));
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL"]
fn a_self_signed_certificate_is_trusted_only_if_pinned() {
    let broker = Broker::new();
    ["server", "stranger"].iter().for_each(|name| make_authority(broker.dir.path(), name));
    let _running = broker.start(SERVER);
    fails_with(&trusting(&broker, "127.0.0.1", "stranger.crt"), "self-signed, and not in mqtt.ca_file");
    works(&trusting(&broker, "127.0.0.1", "server.crt"));
    fails_with(&mqtt_config(&format!("url = 'mqtt://127.0.0.1:{}'", broker.port)), "mqtts://");
    let plain = Broker { port: broker.open_port, ..broker };
    fails_with(&trusting(&plain, "127.0.0.1", "server.crt"), "mqtt.url");
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL"]
fn a_pin_does_not_excuse_an_expired_certificate() {
    let broker = Broker::new();
    make_authority(broker.dir.path(), "ca");
    issue(broker.dir.path(), "server", EC_KEY, 0);
    let _running = broker.start(SERVER);
    // It is good for the second in which it was made.
    std::thread::sleep(Duration::from_secs(1));
    fails_with(&trusting(&broker, "localhost", "server.crt"), "expired at");
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL"]
fn the_manuals_recipe_needs_no_pin() {
    let broker = Broker::new();
    let manual = include_str!("../../../../../docs/mqtt.md");
    let recipe =
        manual.split("```sh\nhost=broker.example.org\n").nth(1).unwrap().split("```").next().unwrap();
    fs::write(broker.dir.path().join("recipe"), format!("host=localhost\n{recipe}")).unwrap();
    run(broker.dir.path(), "sh -e recipe");
    let _running = broker.start(SERVER);
    works(&trusting(&broker, "localhost", "ca.crt"));
    fails_with(&trusting(&broker, "127.0.0.1", "ca.crt"), "localhost, not for 127.0.0.1");
    make_authority(broker.dir.path(), "stranger");
    fails_with(&trusting(&broker, "localhost", "stranger.crt"), "no authority in mqtt.ca_file");
}

/// Whether a handshake succeeds with a server that shows `server.crt`, and signs with this key.
fn shakes_hands(broker: &Broker, key: &str, version: &'static rustls::SupportedProtocolVersion) -> bool {
    use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
    use rustls::sign::{CertifiedKey, SingleCertAndKey};
    #[allow(deprecated, reason = "it is the provider that the client has")]
    let (provider, files) = (Arc::new(rustls::crypto::ring::default_provider()), broker.dir.path());
    let key = provider.key_provider.load_private_key(PrivateKeyDer::from_pem_file(files.join(key)).unwrap());
    let shown = CertifiedKey::new(
        vec![CertificateDer::from_pem_file(files.join("server.crt")).unwrap()],
        key.unwrap(),
    );
    let server =
        rustls::ServerConfig::builder_with_provider(provider).with_protocol_versions(&[version]).unwrap();
    let server = server.with_no_client_auth().with_cert_resolver(Arc::new(SingleCertAndKey::from(shown)));
    let (dir, listener) = (tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("mqtts://{}", listener.local_addr().unwrap());
    let config = MqttConfig { url, ..trusting(broker, "", "server.crt") };
    let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
    let mut connection = rustls::ServerConnection::new(server.into()).unwrap();
    let outcome = connection.complete_io(&mut listener.accept().unwrap().0);
    gateway.close();
    outcome.is_ok()
}

#[test]
#[ignore = "needs OpenSSL"]
fn a_pinned_certificate_is_no_use_without_its_key() {
    let broker = Broker::new();
    make_authority(broker.dir.path(), "ca");
    issue(broker.dir.path(), "server", EC_KEY, 2);
    for version in [&rustls::version::TLS12, &rustls::version::TLS13] {
        assert_eq!(["server.key", "ca.key"].map(|key| shakes_hands(&broker, key, version)), [true, false]);
    }
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL"]
fn tls_needs_the_right_authority_name_and_password() {
    let broker = Broker::new();
    let files = broker.dir.path();
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    let signed =
        "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for name in ["ca", "stranger"] {
        run(files, &format!("{request} -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    }
    for name in ["broker", "client"] {
        run(files, &format!("{request} {signed} -subj /CN={name} -keyout {name}.key -out {name}.pem"));
    }
    run(files, "mosquitto_passwd -b -c users gateway s3cret");
    let _running =
        broker.start("cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key\nrequire_certificate true\npassword_file users");
    let mut watcher = broker.watch();
    let set_password = |text: &str| {
        fs::write(files.join("password"), text).unwrap();
        fs::set_permissions(files.join("password"), fs::Permissions::from_mode(0o600)).unwrap();
    };
    let start = |dir: &TempDir, host: &str, ca: &str| {
        let config = MqttConfig {
            password_file: Some(files.join("password")),
            ca_file: Some(files.join(ca)),
            cert_file: Some(files.join("client.pem")),
            key_file: Some(files.join("client.key")),
            ..mqtt_config(&format!("url = 'mqtts://{host}:{}'\nusername = 'gateway'", broker.port))
        };
        let gateway = Gateway::try_start(dir.path(), 0, Some(&config)).unwrap();
        gateway.deliver(readings(0..1));
        assert_eq!(gateway.wait_for(|stats| stats.mqtt_errors + stats.mqtt_published > 0).mqtt_published, 0);
        gateway
    };
    set_password("s3cret");
    let dir = tempdir().unwrap();
    start(&dir, "127.0.0.1", "stranger.pem").close();
    start(&dir, "localhost", "ca.pem").close();
    set_password("wrong");
    let gateway = start(&dir, "127.0.0.1", "ca.pem");
    set_password("\u{feff}s3cret\r\n");
    assert_eq!(watcher.next(), "fairlink/availability 1 online");
    assert_eq!(seq(watcher.next().strip_prefix("fairlink/readings/m 1 ").unwrap()), 0);
    gateway.close();
}
