use proto::Eui;

use super::*;

const SHIPPED: &str = include_str!("../../../config/fairlink.toml");

/// The shipped file with its optional keys switched on.
fn uncommented() -> String {
    let is_toml = |line: &&str| !line.is_empty() && line.parse::<toml::Table>().is_ok();
    let lines = SHIPPED.lines().map(|line| line.strip_prefix("# ").filter(is_toml).unwrap_or(line));
    lines.collect::<Vec<_>>().join("\n")
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Config, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let config = Config::read(file.path()).and_then(|config| config.check().map(|()| config));
    config.map_err(|error| format!("{error:#}"))
}

#[test]
fn the_shipped_file_sets_the_defaults() {
    assert_eq!(read(SHIPPED), Ok(Config::default()));
    assert_eq!(Config::parse(&uncommented()).unwrap().listen, Some(Address::default()));
}

#[test]
fn the_shipped_file_and_the_manual_name_every_key() {
    let shipped: toml::Table = uncommented().parse().unwrap();
    let manual = concat!(
        include_str!("../../../docs/configuration.md"),
        include_str!("../../../docs/mqtt.md"),
        include_str!("../../../docs/readings.md")
    );
    let mote = "motes.05-43-32-ff-03-d7-94-75.";
    for table in ["", "serial.", "network.", "planning.", "readings.", "mqtt.", mote] {
        // The refusal of an unknown key lists the known ones.
        let error = read(format!("{table}nonsense = 1")).unwrap_err();
        let keys: Vec<_> = error.split('`').skip(3).step_by(2).collect();
        let section =
            table.split_terminator('.').fold(&shipped, |outer, name| outer[name].as_table().unwrap());
        assert!(keys.len() >= 2, "{error}");
        for key in keys {
            assert!(
                section.get(key).expect(key).is_table() || manual.contains(&format!("`{key}`")),
                "{table}{key}"
            );
        }
    }
}

#[test]
fn a_file_reads_the_same_however_an_editor_saved_it() {
    let text = "[motes.9]\nname = \"Gewächshaus\"\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = text.chars().map(|c| c as u8).collect();
    for bytes in [format!("\u{feff}{text}").into(), text.replace('\n', "\r").into(), utf16, latin1] {
        assert_eq!(read(bytes).unwrap().motes["9"].name.as_deref(), Some("Gewächshaus"));
    }
}

#[test]
fn a_fault_is_named_with_its_place_and_its_remedy() {
    for (text, expected) in [
        ("[serial]\nbaudrate = 9600", &["line 2", "unknown field `baudrate`", "`baud`"][..]),
        ("[serial]\n\nbaud = \"fast\"", &["line 3, baud"]),
        ("[serial]\nbaud = 0", &["serial.baud is 0"]),
        ("[serial]\nport = \"\"", &["serial.port is empty"]),
        ("[serial]\nport = \"tcp://attic\"", &["serial.port", "tcp://attic.local:3333"]),
        ("[serial]\nport = \"tcp://3333\"", &["serial.port", "tcp://attic.local:3333"]),
        ("[serial]\nport = \"rfc2217://attic:3333\"", &["serial.port", "raw bytes"]),
        ("[serial]\ntake_over = \"yes\"", &["line 2, take_over", "16 hexadecimal digits"]),
        ("[serial]\nrts = true\nflow_control = \"hardware\"", &["serial.rts"]),
        ("[network]\nperiod = 30", &["line 2, period", "\"30s\""]),
        ("[network]\nperiod = “30s”", &["line 2", "straight quotes"]),
        ("[network]\nnoise_dbm = −95", &["line 2", "minus"]),
        ("[network]\nchannels = [27]", &["line 2", "11 to 26"]),
        ("[planning]\nmargin_db = 2,5", &["line 2", "decimal point"]),
        ("[planning]\nmargin_db = \"2.5\"", &["line 2", "without quotes"]),
        ("[planning]\nmargin_db = nan", &["planning.margin_db"]),
        ("listen = \":80\"", &["line 1", "HOST:PORT"]),
        ("allowed_hosts = [\"https://a.example\"]", &["allowed_hosts", "bare name"]),
        ("[mqtt]\nurl = \"http://broker\"", &["mqtt.url"]),
    ] {
        let error = read(text).unwrap_err();
        assert!(expected.iter().all(|part| error.contains(part)), "{text}: {error}");
    }
}

#[test]
fn a_misplaced_secret_is_not_quoted() {
    for text in ["00112233445566778899aabbccddeeff\n", "[mqtt]\npassword = \"00112233\""] {
        assert!(!read(text).unwrap_err().contains("0011"), "{text}");
    }
}

#[test]
fn relative_paths_count_from_the_file() {
    let config = read("state_dir = \"state\"\nreadings.file = \"/srv/readings\"").unwrap();
    assert_eq!(config.state_dir(), env::temp_dir().join("state"));
    assert_eq!(config.readings.file, Some("/srv/readings".into()));
}

#[test]
fn a_port_on_another_machine_is_no_path_and_gets_a_warning() {
    let config = read("serial.port = 'tcp://[::1]:3333'\nreadings.file = 'out'").unwrap();
    assert_eq!(config.serial.server().unwrap().as_str(), "[::1]:3333");
    assert!(matches!(&config.warnings()[..], [only] if only.contains("carries the network key")));
    let config = read("serial.port = 'pi.local:3333'\nreadings.file = 'out'").unwrap();
    assert!(matches!(&config.warnings()[..], [only] if only.contains("write tcp://")));
}

#[test]
fn an_eui_may_be_written_as_a_number() {
    let eui = |text: &str| read(format!("serial.take_over = '{text}'")).ok().map(|it| it.serial.take_over);
    for text in ["00-12-4b-00-01-02-03-04", "0x00124B0001020304", "0X124b0001020304"] {
        assert_eq!(eui(text), Some(Some(Eui(0x0012_4b00_0102_0304))), "{text}");
    }
    assert_eq!(["0x12", "124b0001020304", "0x100124b0001020304"].map(eui), [None; 3]);
}

#[test]
fn an_address_leads_a_client_to_the_server() {
    for (address, url) in [
        ("9000", "http://127.0.0.1:9000"),
        ("0.0.0.0:80", "http://127.0.0.1:80"),
        ("[::]:80", "http://[::1]:80"),
        ("http://gateway.local:9154/", "http://gateway.local:9154"),
    ] {
        assert_eq!(address.parse::<Address>().unwrap().url(), url);
    }
}

#[test]
fn a_cap_on_power_is_a_number_or_a_table_of_channels() {
    let caps = |value| {
        read(format!("[network]\nmax_power_dbm = {value}")).map(|it| it.network.max_power_dbm.to_string())
    };
    for (value, expected) in
        [("4", "11-26=4"), ("-4.0", "11-26=-4"), ("{ 11-26 = 4, \"26\" = -8.0 }", "11-25=4,26=-8")]
    {
        assert_eq!(caps(value).as_deref(), Ok(expected));
    }
    for (value, expected) in [
        ("0.5", "0.5 is not a whole number of dBm"),
        ("nan", "NaN is not a whole number of dBm"),
        ("{ 27 = 0 }", "\"27\" is not a channel from 11 to 26"),
        ("{ 26 = 100 }", "must be from -40 to 30"),
        ("[4, 0]", "a table such as { 11-25 = 4, 26 = 0 }"),
    ] {
        let error = caps(value).unwrap_err();
        assert!(error.contains("line 2, max_power_dbm") && error.contains(expected), "{value}: {error}");
    }
}
