//! From the `[mqtt]` settings and the files that they name to a client's options.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rumqttc::{LastWill, MqttOptions, QoS, Transport};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use super::topic;
use crate::outlet::MqttConfig;
use crate::store::disk::{self, At};
use crate::store::key::read_secret;

const KEEP_ALIVE: Duration = Duration::from_secs(30);
const MAX_FILE_BYTES: usize = 4 << 20;
const MAX_PACKET_BYTES: usize = 1 << 20;

pub(in crate::outlet) fn options(config: &MqttConfig) -> Result<MqttOptions, String> {
    let (tls, host, port) = parse_url(&config.url)?;
    let prefix = &config.topic_prefix;
    if !topic::is_valid_prefix(prefix) {
        return Err(format!(
            "mqtt.topic_prefix is {prefix:?}; write it like fairlink/orchard, with no + # or leading $"
        ));
    }
    let client_id = config.client_id.as_ref().unwrap_or(prefix);
    if !(1..=256).contains(&client_id.len()) || client_id.starts_with(' ') {
        return Err(format!(
            "mqtt.client_id is {client_id:?}; it must be 1 to 256 bytes and not start with a space"
        ));
    }
    let mut options = MqttOptions::new(client_id, host, port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
    options.set_last_will(LastWill::new(topic::availability(prefix), topic::OFFLINE, QoS::AtLeastOnce, true));
    if let Some(username) = &config.username {
        let password =
            config.password_file.as_deref().map(|path| secret("password_file", path)).transpose()?;
        options.set_credentials(username, password.unwrap_or_default().lines().next().unwrap_or_default());
    } else if config.password_file.is_some() {
        return Err("mqtt.password_file needs mqtt.username".into());
    }
    if tls {
        options.set_transport(Transport::tls_with_config(tls_config(config)?.into()));
    } else if config.ca_file.is_some() || config.cert_file.is_some() || config.key_file.is_some() {
        return Err("mqtt.ca_file, cert_file and key_file are for TLS; start mqtt.url with mqtts://".into());
    }
    Ok(options)
}

/// Returns whether to use TLS, the host and the port.
fn parse_url(url: &str) -> Result<(bool, &str, u16), String> {
    if url.contains('@') {
        // The URL is logged, so it must hold no password, and is not quoted here.
        return Err("mqtt.url must hold no credentials; use mqtt.username and mqtt.password_file".into());
    }
    let parse = || {
        let (scheme, address) = url.trim().trim_end_matches('/').split_once("://")?;
        let (tls, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" | "tcp" => (false, 1883),
            "mqtts" | "ssl" | "tls" => (true, 8883),
            _ => return None,
        };
        let (host, port) = match address.strip_prefix('[') {
            Some(ipv6) => ipv6.split_once(']')?,
            None => address.split_at(address.find(':').unwrap_or(address.len())),
        };
        let port = if port.is_empty() { usual_port } else { port.strip_prefix(':')?.parse().ok()? };
        (port != 0 && !host.is_empty() && !host.contains(['/', ' ', '?'])).then_some((tls, host, port))
    };
    parse().ok_or_else(|| format!("mqtt.url is {url:?}; write it like mqtt://HOST:1883 or mqtts://HOST:8883"))
}

fn tls_config(config: &MqttConfig) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &config.ca_file {
        Some(path) => certificates("ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err("found no certificate to trust; name the broker's authority in mqtt.ca_file".into());
    }
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    match (&config.cert_file, &config.key_file) {
        (None, None) => Ok(builder.with_no_client_auth()),
        (Some(cert), Some(key)) => {
            let key = PrivateKeyDer::from_pem_slice(secret("key_file", key)?.as_bytes()).map_err(|_| {
                format!("mqtt.key_file: {} holds no unencrypted private key in PEM", key.display())
            })?;
            builder
                .with_client_auth_cert(certificates("cert_file", cert)?, key)
                .map_err(|error| format!("mqtt.cert_file: {error}"))
        }
        _ => Err("mqtt.cert_file and mqtt.key_file go together".into()),
    }
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let bytes = disk::read_at_most(path, MAX_FILE_BYTES)
        .at("read", path)
        .map_err(|error| format!("mqtt.{setting}: {error}"))?;
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(text(setting, &bytes)?.as_bytes()).collect();
    found
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| format!("mqtt.{setting}: {} holds no certificates in PEM", path.display()))
}

fn secret(setting: &str, path: &Path) -> Result<String, String> {
    text(setting, &read_secret(path).map_err(|error| format!("mqtt.{setting}: {error}"))?)
}

fn text(setting: &str, bytes: &[u8]) -> Result<String, String> {
    survey::decode_text(bytes).map_err(|error| format!("mqtt.{setting}: {error}"))
}
