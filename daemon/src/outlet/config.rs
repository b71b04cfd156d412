//! The `[readings]` and `[mqtt]` tables of the config file.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::mqtt;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReadingsConfig {
    /// The JSON-lines file, if any.
    pub(crate) file: Option<PathBuf>,
    /// The least time between two writes, in ms, from 0 to 60,000. Acknowledgements wait as long.
    pub(crate) flush_ms: u64,
}

impl Default for ReadingsConfig {
    fn default() -> Self {
        Self { file: None, flush_ms: 250 }
    }
}

impl ReadingsConfig {
    pub(crate) fn check(&self) -> Result<(), String> {
        if self.flush_ms > 60_000 {
            return Err(format!("readings.flush_ms is {}; it must be from 0 to 60000", self.flush_ms));
        }
        match &self.file {
            Some(file) if file.file_name().is_none() || file.is_dir() => {
                Err(format!("readings.file is {file:?}; it must name a file, not a directory"))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MqttConfig {
    /// `mqtt://HOST[:PORT]`, or `mqtts://HOST[:PORT]` for TLS.
    pub(crate) url: String,
    /// The first levels of every topic, and the client id unless one is given. Each gateway needs its own.
    #[serde(default = "default_topic_prefix")]
    pub(crate) topic_prefix: String,
    pub(crate) client_id: Option<String>,
    pub(crate) username: Option<String>,
    /// A private file whose first line is the password.
    pub(crate) password_file: Option<PathBuf>,
    /// The certificates to trust, in PEM. The default is the system's.
    pub(crate) ca_file: Option<PathBuf>,
    /// The client's certificate chain, in PEM, for a broker that asks for one.
    pub(crate) cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    pub(crate) key_file: Option<PathBuf>,
    /// The most disk space for readings that wait for the broker, in MiB, at least 4.
    #[serde(default = "default_spool_mib")]
    pub(crate) spool_mib: u32,
    /// How fast a backlog shrinks, in messages a second, from 1 to 1,000,000.
    #[serde(default = "default_catch_up_per_s")]
    pub(crate) catch_up_per_s: u32,
    /// 1, or 0 for a broker that takes nothing else.
    #[serde(default = "default_qos")]
    pub(crate) qos: u8,
    /// False for a broker that takes no retained messages.
    #[serde(default = "yes")]
    pub(crate) retain: bool,
    /// Whether the gateway's availability is `offline` while the radio is gone.
    #[serde(default = "yes")]
    pub(crate) offline_without_radio: bool,
    /// Whether to publish each mote's availability, state and health.
    #[serde(default = "yes")]
    pub(crate) mote_topics: bool,
    /// Whether to take commands from the broker.
    #[serde(default)]
    pub(crate) commands: bool,
    /// Whether to announce the motes to Home Assistant, and under which first levels.
    #[serde(default)]
    pub(crate) home_assistant: bool,
    #[serde(default = "default_discovery_prefix")]
    pub(crate) discovery_prefix: String,
}

fn yes() -> bool {
    true
}

fn default_qos() -> u8 {
    1
}

/// A subscriber that takes 4 ms for a message keeps up with this.
fn default_catch_up_per_s() -> u32 {
    200
}

fn default_discovery_prefix() -> String {
    "homeassistant".into()
}

fn default_topic_prefix() -> String {
    "fairlink".into()
}

fn default_spool_mib() -> u32 {
    128
}

impl MqttConfig {
    /// Checks the values and the files that they name, without connecting.
    pub(crate) fn check(&self) -> Result<(), String> {
        if self.spool_mib < 4 {
            return Err(format!("mqtt.spool_mib is {}; it must be at least 4", self.spool_mib));
        }
        if !(1..=1_000_000).contains(&self.catch_up_per_s) {
            return Err(format!(
                "mqtt.catch_up_per_s is {}; it must be from 1 to 1000000",
                self.catch_up_per_s
            ));
        }
        if self.qos > 1 {
            return Err(format!("mqtt.qos is {}; it must be 0 or 1", self.qos));
        }
        if self.home_assistant && !self.mote_topics {
            return Err("mqtt.home_assistant needs mqtt.mote_topics, which its entities read".into());
        }
        mqtt::connection::options(self).map(drop)
    }

    pub(super) fn client_id(&self) -> &str {
        self.client_id.as_ref().unwrap_or(&self.topic_prefix)
    }

    pub(super) fn spool_bytes(&self) -> u64 {
        u64::from(self.spool_mib) << 20
    }
}
