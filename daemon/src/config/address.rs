//! Where HTTP is served: `HOST:PORT`, or a port alone for loopback.

use std::{fmt, net::SocketAddr, str::FromStr};

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub(crate) struct Address(String);

impl Address {
    /// Any port of loopback that is free.
    pub(crate) fn any_port() -> Address {
        Address("127.0.0.1:0".into())
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Where a client finds a server that listens here.
    pub(crate) fn url(&self) -> String {
        match self.0.parse::<SocketAddr>() {
            Ok(SocketAddr::V4(any)) if any.ip().is_unspecified() => {
                format!("http://127.0.0.1:{}", any.port())
            }
            Ok(SocketAddr::V6(any)) if any.ip().is_unspecified() => format!("http://[::1]:{}", any.port()),
            _ => format!("http://{}", self.0),
        }
    }
}

impl Default for Address {
    fn default() -> Address {
        Address("127.0.0.1:9154".into())
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Address {
        Address(address.to_string())
    }
}

pub(super) fn is_name(host: &str) -> bool {
    !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Address, String> {
        let bare = text.trim().trim_start_matches("http://").trim_end_matches('/');
        let (host, port) = bare.rsplit_once(':').unwrap_or(("127.0.0.1", bare));
        match port.parse::<u16>() {
            Ok(port) if is_name(host) || bare.parse::<SocketAddr>().is_ok() => {
                Ok(Address(format!("{host}:{port}")))
            }
            _ => Err(format!(
                "{text:?} is not HOST:PORT, like {} or, for every interface, 0.0.0.0:9154",
                Address::default()
            )),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Address, String> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
