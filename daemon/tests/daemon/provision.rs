//! `fairlink provision`, against the board's side of the protocol on a pseudo-terminal.

use std::{
    fs::File,
    io::{Read, Write},
    sync::{Arc, Mutex},
};

use mote::{
    Radio,
    setup::{Desk, Record, Role},
};
use proto::{Eui, Key};
use rustix::{
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};
use serde_json::{Value, json};

use crate::rig::{KEY, Process, Site, hex};

const EUI: Eui = Eui(0x0543_32ff_03d7_9475);
/// From `openssl enc -aes-128-ecb -nopad` on the block 01 054332ff03d79475 00000000000000.
const MOTE_KEY: &str = "90de1c72a7c0861aa88ec5efc3f0ea64";
/// A wait that no busy machine uses up.
const FLAGS: &str = "--port radio --config config.toml --key-file key --wait 2m";

/// What is behind the port, and all that it has been sent.
#[derive(Default)]
struct Inside {
    flash: Option<Record>,
    flash_fails: bool,
    answers_to_lose: usize,
    received: Vec<u8>,
}

struct Device {
    inside: Arc<Mutex<Inside>>,
    /// The thread ends when this, the last end of the terminal, is closed.
    _slave: File,
}

impl Device {
    /// Puts a device at the site's `radio`, which first says `greeting` and then answers each byte.
    fn new(
        site: &Site,
        greeting: &[u8],
        mut answer: impl FnMut(u8, &mut Inside) -> Vec<u8> + Send + 'static,
    ) -> Device {
        let mut master =
            File::from(pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap());
        pty::grantpt(&master).and_then(|()| pty::unlockpt(&master)).unwrap();
        let path = pty::ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let slave =
            rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty()).unwrap();
        let mut settings = termios::tcgetattr(&slave).unwrap();
        settings.make_raw();
        termios::tcsetattr(&slave, OptionalActions::Now, &settings).unwrap();
        std::os::unix::fs::symlink(path, site.path("radio")).unwrap();
        master.write_all(greeting).unwrap();
        let device = Device { inside: Arc::default(), _slave: slave.into() };
        let (inside, mut byte) = (device.inside.clone(), [0]);
        std::thread::spawn(move || {
            while master.read_exact(&mut byte).is_ok() {
                let mut inside = inside.lock().unwrap();
                inside.received.push(byte[0]);
                let _ = master.write_all(&answer(byte[0], &mut inside));
            }
        });
        device
    }

    fn board(site: &Site, radio: Radio) -> Device {
        let mut desk = Desk::new(EUI, "dongle", radio, Record::default());
        Device::new(site, b"left over\0", move |byte, inside| {
            let (Some(request), mut out) = (desk.push(byte), Vec::new()) else { return Vec::new() };
            let store = |bytes: &[u8; Record::BYTES]| {
                inside.flash = Record::decode(bytes).ok().filter(|_| !inside.flash_fails);
                !inside.flash_fails
            };
            let _ = desk.answer(request, store, &mut out);
            if inside.flash.is_some() && inside.answers_to_lose > 0 {
                inside.answers_to_lose -= 1;
                out.pop();
                out.reverse();
            }
            out
        })
    }

    fn flash(&self) -> Option<Record> {
        self.inside.lock().unwrap().flash.clone()
    }

    fn was_sent(&self, key: &str) -> bool {
        hex(&self.inside.lock().unwrap().received).contains(key)
    }
}

fn provision(site: &Site, words: &str) -> Value {
    serde_json::from_str(&site.output(&format!("provision {words} {FLAGS} --json"))).unwrap()
}

#[test]
fn a_mote_gets_its_own_key_and_the_configured_network_and_no_key_is_shown() {
    let site = Site::new();
    site.write("config.toml", "[network]\nchannels = [11, 26]\nmax_power_dbm = { 11-25 = 4, 26 = -4.0 }");
    let board = Device::board(&site, Radio::NRF52840);
    board.inside.lock().unwrap().answers_to_lose = 1;
    let mut process = Process::start(&mut site.command(&format!("provision mote --name Küche {FLAGS}")));
    assert_eq!(process.wait(), Some(0));
    let said = process.wait_for_log("stored");
    assert!(said.contains("Name       Küche\nKey        its own, from this master key\n"), "{said}");
    assert!(!said.contains(&MOTE_KEY[..8]) && !said.contains(&hex(&KEY)[..8]), "{said}");

    let record = board.flash().unwrap();
    let Role::Mote(Key(key)) = record.role else { panic!("{record:?}") };
    assert_eq!((hex(&key).as_str(), record.name.as_str(), record.sequence), (MOTE_KEY, "Küche", 1));
    assert!(board.was_sent(&MOTE_KEY[..16]) && !board.was_sent(&hex(&KEY)[..16]));
    let expected = json!({
        "port": "radio", "eui": "05-43-32-ff-03-d7-94-75", "board": "dongle", "firmware": env!("CARGO_PKG_VERSION"),
        "role": "mote", "name": "Küche", "channels": [11, 26], "max_power_dbm": "11-25=4,26=-4", "key_matches": true,
        "mains": false, "leaf": false,
    });
    assert_eq!(provision(&site, "show"), expected);
    site.write("key", &"5".repeat(32));
    assert_eq!(provision(&site, "show")["key_matches"], false);
}

#[test]
fn a_mote_stays_on_mains_or_a_leaf_until_told_otherwise() {
    let site = Site::new();
    let board = Device::board(&site, Radio::NRF52840);
    for (flags, mains, leaf) in
        [("--mains", true, false), ("--leaf", true, true), ("--mains=false", false, true)]
    {
        let (said, record) = (provision(&site, &format!("mote {flags}")), board.flash().unwrap());
        assert_eq!((&said["mains"], &said["leaf"]), (&json!(mains), &json!(leaf)), "{flags}");
        assert_eq!((record.mains, record.leaf), (mains, leaf), "{flags}");
    }
    let mut process = Process::start(&mut site.command(&format!("provision coordinator --leaf {FLAGS}")));
    assert_eq!(process.wait(), Some(2));
    process.wait_for_log("go only with `mote`");
}

#[test]
fn a_coordinator_needs_no_key_and_is_sent_none() {
    let site = Site::new();
    let board = Device::board(&site, Radio::NRF52840);
    assert_eq!(provision(&site, "coordinator")["role"], "coordinator");
    assert!(!board.was_sent(&MOTE_KEY[..16]) && !board.was_sent(&hex(&KEY)[..16]));
    std::fs::remove_file(site.path("key")).unwrap();
    assert_eq!(provision(&site, "coordinator --max-power-dbm -4")["max_power_dbm"], "11-26=-4");
}

#[test]
fn a_board_keeps_its_role_its_name_and_its_caps_unless_told_otherwise() {
    let site = Site::new();
    let board = Device::board(&site, Radio::NRF52840);
    provision(&site, "mote --name hall --max-power-dbm 26=0");
    for words in ["mote --name cellar", "coordinator"] {
        site.assert_refused(&format!("provision {words} {FLAGS}"), 2, "already the mote hall; plug another");
    }
    for (words, expected) in [
        ("mote --channels 15", json!(["mote", "hall", "26=0"])),
        ("mote --name cellar --replace --max-power-dbm none", json!(["mote", "cellar", "none"])),
        ("erase", json!(["blank", null, "none"])),
    ] {
        let told = provision(&site, words);
        assert_eq!(json!([told["role"], told["name"], told["max_power_dbm"]]), expected, "{words}");
    }
    assert_eq!(board.flash().map(|record| (record.role, record.sequence)), Some((Role::Blank, 4)));
}

#[test]
fn a_mistake_or_a_refusal_is_named_and_stores_nothing() {
    let site = Site::new();
    let board = Device::board(&site, Radio::CC2420);
    board.inside.lock().unwrap().flash_fails = true;
    for (words, status, cause) in [
        (format!("mote --name {} {FLAGS}", "ü".repeat(13)), 2, "it has 26 bytes, and a board holds 24"),
        (format!("mote --name 0011223344556677 {FLAGS}"), 2, "would pass for an EUI-64"),
        (format!("mote --channels 27 {FLAGS}"), 2, "channels run from 11 to 26"),
        (format!("show --name hall {FLAGS}"), 2, "go only with `mote` or `coordinator`"),
        ("mote --config config.toml --port radio --key-file absent".into(), 2, "fairlink keygen absent"),
        ("show --config config.toml --port absent".into(), 1, "absent does not exist"),
        (
            "show --config config.toml --port diamond.csv".into(),
            1,
            "diamond.csv cannot be opened as a serial port",
        ),
        (format!("mote --max-power-dbm 26=-30 {FLAGS}"), 1, "a cap is under -25 dBm"),
        (format!("mote {FLAGS}"), 1, "stored nothing: it could not write its flash"),
    ] {
        site.assert_refused(&format!("provision {words}"), status, cause);
    }
    assert_eq!(provision(&site, "show")["role"], "blank");
}

#[test]
fn a_device_that_is_silent_or_foreign_is_sent_no_key() {
    for (greeting, cause) in
        [(&b""[..], "needs fairlink's firmware first"), (b"$GPGGA,,,\r\n", "is not a board")]
    {
        let (site, echoes) = (Site::new(), !greeting.is_empty());
        let device = Device::new(&site, greeting, move |byte, _| if echoes { vec![byte] } else { vec![] });
        site.assert_refused(
            "provision mote --port radio --config config.toml --key-file key --wait 1s",
            1,
            cause,
        );
        // The field of a key, with its tag and its length, is longer than a whole question.
        assert!(
            device.inside.lock().unwrap().received.split(|byte| *byte == 0).all(|frame| frame.len() < 20)
        );
    }
}

#[test]
fn the_daemons_port_is_left_to_it() {
    let site = Site::new();
    let (board, mut daemon) = (Device::board(&site, Radio::NRF52840), site.daemon());
    daemon.process.wait_for_log("opened radio");
    site.assert_refused(&format!("provision mote {FLAGS}"), 1, "stop the daemon first");
    assert_eq!(board.flash(), None);
    daemon.process.stop();
    assert_eq!(provision(&site, "mote")["role"], "mote");
}

#[test]
fn a_user_without_permission_is_told_to_use_sudo() {
    let site = Site::unprivileged();
    let _board = Device::board(&site, Radio::NRF52840);
    site.chmod("radio", 0o000);
    site.assert_refused(&format!("provision mote {FLAGS}"), 1, "may not open radio; use sudo");
    site.chmod("key", 0o000);
    site.assert_refused(&format!("provision mote {FLAGS}"), 2, "may not read the master key key; use sudo");
}

#[test]
fn a_coordinator_that_knows_no_provisioning_is_told_from_a_foreign_device() {
    let (site, mut refusal) = (Site::new(), Vec::new());
    let envelope = proto::serial::msg::Envelope { version: 1, reset: true, ..Default::default() };
    proto::serial::encode(&envelope, &mut refusal);
    let _device = Device::new(&site, &refusal, |_, _| Vec::new());
    site.assert_refused(
        "provision show --port radio --config config.toml --wait 1s",
        1,
        "has firmware that cannot be provisioned",
    );
}
