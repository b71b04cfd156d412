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
        mqtt::connection::options(self).map(drop)
    }

    pub(super) fn spool_bytes(&self) -> u64 {
        u64::from(self.spool_mib) << 20
    }
}
