//! The `[serial]` table. Its port is a device, or `tcp://HOST:PORT` on another machine, as ser2net offers it.

use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use proto::Eui;
use serde::{Deserialize, Deserializer};

use super::Address;

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SerialConfig {
    pub(crate) port: PathBuf,
    pub(crate) baud: u32,
    pub(crate) flow_control: FlowControl,
    /// None leaves the line as opening the port sets it.
    pub(crate) dtr: Option<bool>,
    pub(crate) rts: Option<bool>,
    pub(crate) capture: Option<PathBuf>,
    /// A coordinator on which another gateway's network may be ended.
    #[serde(deserialize_with = "eui")]
    pub(crate) take_over: Option<Eui>,
}

fn eui<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Eui>, D::Error> {
    String::deserialize(text)?.parse().map(Some).map_err(serde::de::Error::custom)
}

impl Default for SerialConfig {
    fn default() -> Self {
        Self {
            port: "/dev/fairlink".into(),
            baud: 115_200,
            flow_control: FlowControl::None,
            dtr: None,
            rts: None,
            capture: None,
            take_over: None,
        }
    }
}

/// XON and XOFF are not offered, because frames contain those bytes.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FlowControl {
    None,
    Hardware,
}

impl SerialConfig {
    /// Where to connect, if the port is on another machine.
    pub(crate) fn server(&self) -> Option<Address> {
        server(&self.port).ok().flatten()
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let (port, is_remote) = (self.port.display(), self.server().is_some());
        let line = |it: &SerialConfig| (it.baud, it.flow_control, it.dtr, it.rts);
        // A relative path has become absolute by now.
        let name = self.port.file_name().unwrap_or_default().to_string_lossy();
        let lacks_scheme = !is_remote
            && !self.port.starts_with("/dev")
            && name.rsplit_once(':').is_some_and(|(_, number)| number.parse::<u16>().is_ok());
        let warnings = [
            (
                lacks_scheme,
                format!("serial.port {port} is taken for a file; for a server, write tcp://{name}"),
            ),
            (
                is_remote,
                format!(
                    "{port} carries the network key and all readings unencrypted, and anyone who can connect to it \
                     controls the coordinator; keep it on a trusted network, or in a tunnel"
                ),
            ),
            (
                is_remote && line(self) != line(&SerialConfig::default()),
                "serial.baud, flow_control, dtr and rts have no effect over TCP; set them on the server"
                    .into(),
            ),
            (
                !is_remote && self.dtr == Some(false) && self.rts != Some(false),
                "releasing DTR while RTS is asserted holds many boards in reset; set serial.rts = false too"
                    .into(),
            ),
        ];
        warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning))
    }

    pub(super) fn check(&self) -> anyhow::Result<()> {
        server(&self.port)?;
        let baud = self.baud;
        ensure!(
            (1200..=12_000_000).contains(&baud),
            "serial.baud is {baud}, but must be from 1200 to 12000000"
        );
        ensure!(self.port.to_str().is_some(), "serial.port is {:?}, which is not valid UTF-8", self.port);
        ensure!(
            self.flow_control == FlowControl::None || self.rts.is_none(),
            "serial.rts cannot be set while serial.flow_control is \"hardware\", which drives that line"
        );
        Ok(())
    }
}

/// Whether a port is written as a URL, and so names no file.
pub(crate) fn is_url(port: &Path) -> bool {
    split(port).is_some()
}

fn split(port: &Path) -> Option<(&str, &str)> {
    let (scheme, rest) = port.to_str()?.trim().split_once("://")?;
    scheme.chars().all(|c| c.is_ascii_alphanumeric()).then_some((scheme, rest))
}

/// The server that a port names, or None for a device.
fn server(port: &Path) -> anyhow::Result<Option<Address>> {
    let Some((scheme, rest)) = split(port) else { return Ok(None) };
    if !scheme.eq_ignore_ascii_case("tcp") {
        bail!(
            "serial.port is {port:?}, but only tcp://HOST:PORT is supported; have the server pass raw bytes, \
             with no Telnet or RFC 2217"
        );
    }
    match rest.parse::<Address>() {
        Ok(address) if rest.contains(':') && !address.as_str().ends_with(":0") => Ok(Some(address)),
        _ => bail!("serial.port is {port:?}; write it like tcp://attic.local:3333 or tcp://[fd00::5]:3333"),
    }
}
