//! The config file. config/fairlink.toml explains each key.

mod address;
mod serial;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    env,
    path::{Path, PathBuf},
};

pub(crate) use address::Address;
use anyhow::{Context, anyhow, ensure};
use control::{MoteSettings, NetworkSettings, PlanningSettings, Settings};
use serde::Deserialize;
pub(crate) use serial::{FlowControl, SerialConfig, is_url};

use crate::{
    outlet::{MqttConfig, ReadingsConfig},
    store::disk,
};

/// Where the package puts them. Each is used if it exists and no other is named.
pub(crate) const SYSTEM_CONFIG: &str = "/etc/fairlink/fairlink.toml";
const SYSTEM_KEY: &str = "/etc/fairlink/master.key";
const MAX_BYTES: usize = 4 << 20;
pub(crate) const NO_OUTLET: &str =
    "readings are only counted, and then thrown away; set readings.file or [mqtt] to get them";

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) listen: Option<Address>,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) key_file: Option<PathBuf>,
    /// The fingerprint of a master key that may replace the stored network's.
    pub(crate) new_key: Option<String>,
    pub(crate) token_file: Option<PathBuf>,
    pub(crate) allowed_hosts: Vec<String>,
    pub(crate) values_in_metrics: bool,
    pub(crate) log_level: LogLevel,
    pub(crate) serial: SerialConfig,
    pub(crate) network: NetworkSettings,
    pub(crate) planning: PlanningSettings,
    pub(crate) readings: ReadingsConfig,
    pub(crate) mqtt: Option<MqttConfig>,
    pub(crate) motes: BTreeMap<String, MoteSettings>,
    /// Nobody misses the demo's readings.
    #[serde(skip)]
    pub(crate) is_demo: bool,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl Config {
    /// The file to read: the one that is named, or else the system's if there is one.
    pub(crate) fn find(named: Option<&Path>) -> Option<&Path> {
        named.or_else(|| Some(Path::new(SYSTEM_CONFIG)).filter(|path| path.exists()))
    }

    /// Reads a file, whose relative paths count from its own folder. [`Config::check`] judges the values.
    pub(crate) fn read(path: &Path) -> anyhow::Result<Config> {
        let read = || {
            let bytes = disk::read_at_most(path, MAX_BYTES + 1).context("cannot read the file")?;
            ensure!(bytes.len() <= MAX_BYTES, "it is larger than {} MiB", MAX_BYTES >> 20);
            Config::parse(&survey::decode_text(&bytes)?)
        };
        let mut config = read().with_context(|| path.display().to_string())?;
        if let Some(folder) = path.parent() {
            let given = config.paths().filter(|(_, path)| !path.as_os_str().is_empty());
            given.for_each(|(_, path)| *path = folder.join(&path));
        }
        Ok(config)
    }

    fn parse(text: &str) -> anyhow::Result<Config> {
        toml::from_str(text).map_err(|error| anyhow!(describe(&error, text)))
    }

    /// Every path that is set, with its key.
    fn paths(&mut self) -> impl Iterator<Item = (&'static str, &mut PathBuf)> {
        let mqtt = self.mqtt.iter_mut().flat_map(|mqtt| {
            [
                ("mqtt.password_file", mqtt.password_file.as_mut()),
                ("mqtt.ca_file", mqtt.ca_file.as_mut()),
                ("mqtt.cert_file", mqtt.cert_file.as_mut()),
                ("mqtt.key_file", mqtt.key_file.as_mut()),
            ]
        });
        let others = [
            ("state_dir", self.state_dir.as_mut()),
            ("key_file", self.key_file.as_mut()),
            ("token_file", self.token_file.as_mut()),
            ("serial.port", Some(&mut self.serial.port).filter(|port| !is_url(port))),
            ("serial.capture", self.serial.capture.as_mut()),
            ("readings.file", self.readings.file.as_mut()),
        ];
        others.into_iter().chain(mqtt).filter_map(|(key, path)| Some((key, path?)))
    }

    /// Names the first key whose value cannot work.
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        for (key, path) in self.clone().paths() {
            ensure!(!path.as_os_str().is_empty(), "{key} is empty; give a path, or leave the key out");
        }
        for host in &self.allowed_hosts {
            ensure!(
                address::is_name(host),
                "allowed_hosts has {host:?}; give a bare name, like gateway.example.org"
            );
        }
        self.serial.check()?;
        let mqtt = || self.mqtt.as_ref().map_or(Ok(()), MqttConfig::check);
        self.settings()
            .check()
            .and_then(|()| self.readings.check())
            .and_then(|()| mqtt())
            .map_err(|it| anyhow!(it))
    }

    /// What is valid, but would cost the operator something unawares.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.readings_go_nowhere()
            .then(|| NO_OUTLET.into())
            .into_iter()
            .chain(self.serial.warnings())
            .collect()
    }

    pub(crate) fn readings_go_nowhere(&self) -> bool {
        self.readings.file.is_none() && self.mqtt.is_none() && !self.is_demo
    }

    pub(crate) fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        (settings.network, settings.planning) = (self.network.clone(), self.planning.clone());
        settings.motes.clone_from(&self.motes);
        settings
    }

    /// As configured, or where systemd says, or among the user's own state.
    pub(crate) fn state_dir(&self) -> PathBuf {
        let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        (self.state_dir.clone())
            .or_else(|| variable("STATE_DIRECTORY"))
            .or_else(|| Some(variable("XDG_STATE_HOME")?.join("fairlink")))
            .or_else(|| Some(variable("HOME")?.join(".local/state/fairlink")))
            .unwrap_or_else(|| "fairlink-state".into())
    }

    /// As configured, or the system's, or else [`Config::own_key_file`].
    pub(crate) fn key_file(&self) -> PathBuf {
        (self.key_file.clone())
            .or_else(|| Some(PathBuf::from(SYSTEM_KEY)).filter(|path| path.exists()))
            .unwrap_or_else(|| self.own_key_file())
    }

    /// The key that the daemon makes for itself when it is given none.
    pub(crate) fn own_key_file(&self) -> PathBuf {
        self.state_dir().join("master.key")
    }
}

/// The parser's own report quotes the line, which would put a misplaced password or key into the log.
fn describe(error: &toml::de::Error, text: &str) -> String {
    let message = error.message().trim_end();
    let Some(before) = error.span().and_then(|span| text.get(..span.start)) else { return message.into() };
    let number = before.matches('\n').count() + 1;
    let line = text.lines().nth(number - 1).unwrap_or_default();
    let key =
        line.split_once('=').map(|(key, _)| key.trim()).filter(|key| !message.contains(&format!("`{key}`")));
    let key = key.map(|key| format!(", {key}")).unwrap_or_default();
    let has_decimal_comma =
        |value: &str| value.trim().replacen(',', ".", 1).parse::<f64>().is_ok() && value.contains(',');
    let quoted = message.strip_prefix("invalid type: string \"").and_then(|rest| rest.split('"').next());
    let is_quoted_scalar =
        quoted.is_some_and(|text| text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok());
    let hint = match line.split('#').next().unwrap_or_default() {
        code if code.contains(['“', '”', '„', '‘', '’']) => "; use straight quotes",
        code if code.contains(['−', '–']) => "; use the ASCII minus sign",
        code if code.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => "; use plain spaces",
        code if code.split_once('=').is_some_and(|(_, value)| has_decimal_comma(value)) => {
            "; use a decimal point"
        }
        _ if message.contains("expected a duration") => ", in quotes and with a unit, like \"30s\"",
        _ if is_quoted_scalar => "; write it without quotes",
        _ => "",
    };
    format!("line {number}{key}: {message}{hint}")
}
