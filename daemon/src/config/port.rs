//! A serial port on another machine: `tcp://HOST:PORT`, as ser2net offers it.

use std::path::Path;

use anyhow::bail;

use super::Address;

/// Whether a port is written as a URL, and so names no file.
pub(crate) fn is_url(port: &Path) -> bool {
    split(port).is_some()
}

fn split(port: &Path) -> Option<(&str, &str)> {
    let (scheme, rest) = port.to_str()?.trim().split_once("://")?;
    scheme.chars().all(|c| c.is_ascii_alphanumeric()).then_some((scheme, rest))
}

/// The server that a port names, or None for a device.
pub(super) fn server(port: &Path) -> anyhow::Result<Option<Address>> {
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
