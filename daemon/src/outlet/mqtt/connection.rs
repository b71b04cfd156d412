//! From the `[mqtt]` settings and the files that they name to a client's options.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rumqttc::{LastWill, MqttOptions, QoS, Transport};
use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore};

use super::certificate::Certificate;
use super::topic;
use super::trust::Verifier;
use crate::outlet::MqttConfig;
use crate::store::disk::{self, At};
use crate::store::key::read_secret;

pub(super) const CONNECT_TIMEOUT_S: u64 = 20;
const KEEP_ALIVE: Duration = Duration::from_secs(30);
const MAX_FILE_BYTES: usize = 4 << 20;
const MAX_PACKET_BYTES: usize = 1 << 20;

pub(in crate::outlet) fn options(config: &MqttConfig) -> Result<MqttOptions, String> {
    let (tls, host, port) = parse_url(&config.url)?;
    let prefix = &config.topic_prefix;
    check_prefix("topic_prefix", prefix, "fairlink/orchard")?;
    check_prefix("discovery_prefix", &config.discovery_prefix, "homeassistant")?;
    let client_id = config.client_id();
    if !(1..=256).contains(&client_id.len()) || client_id.starts_with(' ') {
        return Err(format!(
            "mqtt.client_id is {client_id:?}; it must be 1 to 256 bytes and not start with a space"
        ));
    }
    let mut options = MqttOptions::new(client_id, host, port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
    options.set_last_will(LastWill::new(
        topic::availability(prefix),
        topic::OFFLINE,
        qos(config),
        config.retain,
    ));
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

pub(super) fn qos(config: &MqttConfig) -> QoS {
    if config.qos == 0 { QoS::AtMostOnce } else { QoS::AtLeastOnce }
}

fn check_prefix(setting: &str, prefix: &str, example: &str) -> Result<(), String> {
    let advice =
        || format!("mqtt.{setting} is {prefix:?}; write it like {example}, with no + # or leading $");
    topic::is_valid_prefix(prefix).then_some(()).ok_or_else(advice)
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
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with only a C compiler")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier(config, &provider)?));
    match (&config.cert_file, &config.key_file) {
        (None, None) => Ok(builder.with_no_client_auth()),
        (Some(cert), Some(key)) => {
            Ok(builder.with_client_cert_resolver(Arc::new(identity(cert, key, &provider)?)))
        }
        _ => Err("mqtt.cert_file and mqtt.key_file go together".into()),
    }
}

fn verifier(config: &MqttConfig, provider: &Arc<CryptoProvider>) -> Result<Verifier, String> {
    let pins = config.ca_file.as_deref().map(|path| certificates("ca_file", path)).transpose()?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        pins.clone().unwrap_or_else(|| rustls_native_certs::load_native_certs().certs),
    );
    let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
        .build()
        .map_err(|_| "found no certificate to trust; name the broker's authority in mqtt.ca_file")?;
    Ok(Verifier {
        usual,
        algorithms: provider.signature_verification_algorithms,
        pins: pins.unwrap_or_default(),
    })
}

/// rustls's own way refuses a certificate of version 1, although judging it is the broker's business.
fn identity(
    cert_file: &Path,
    key_file: &Path,
    provider: &CryptoProvider,
) -> Result<SingleCertAndKey, String> {
    let fault = |text: &str| format!("mqtt.key_file: {} {text}", key_file.display());
    let key = PrivateKeyDer::from_pem_slice(secret("key_file", key_file)?.as_bytes())
        .map_err(|_| fault("holds no unencrypted private key in PEM; `openssl pkey` removes a passphrase"))?;
    let key = (provider.key_provider.load_private_key(key))
        .map_err(|_| fault("must be RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519"))?;
    let chain = certificates("cert_file", cert_file)?;
    let first = chain.first().and_then(|der| Certificate::parse(der));
    let first = first.ok_or_else(|| format!("mqtt.cert_file: {} is damaged", cert_file.display()))?;
    if key.public_key().is_some_and(|public| *public != *first.key_info) {
        return Err(fault("is not the key of the first certificate in mqtt.cert_file"));
    }
    Ok(CertifiedKey::new(chain, key).into())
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
