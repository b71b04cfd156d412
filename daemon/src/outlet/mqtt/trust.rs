//! Decides whether a broker's certificate is trusted, and if it is not, says why and what to do.
//!
//! A certificate passes by the usual rules, or by being byte for byte one of those in `mqtt.ca_file`. Such a pin says
//! who the broker is, so it stands in for the chain and the name. The dates, and the proof that the broker holds the
//! certificate's key, are checked either way.

use std::sync::Arc;

use jiff::Timestamp;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, OtherError, SignatureScheme};
use tracing::info;

use super::certificate::Certificate;

const PIN_IT: &str =
    "to trust exactly this one, put a copy of the broker's own certificate into mqtt.ca_file";

/// Why a certificate is refused and what to do, as the log gives it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Distrust(String);

impl From<Distrust> for Error {
    fn from(distrust: Distrust) -> Self {
        CertificateError::Other(OtherError(Arc::new(distrust))).into()
    }
}

#[derive(Debug)]
pub(super) struct Verifier {
    pub(super) usual: Arc<WebPkiServerVerifier>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
    /// Empty if the system's certificates are trusted.
    pub(super) pins: Vec<CertificateDer<'static>>,
}

impl Verifier {
    fn pinned(&self, der: &CertificateDer<'_>) -> Option<Certificate> {
        Certificate::parse(self.pins.iter().find(|pin| *pin == der)?)
    }

    fn explain(&self, error: &Error, certificate: &Certificate, host: &str) -> Option<String> {
        let Error::InvalidCertificate(error) = error else { return None };
        let trusted = if self.pins.is_empty() { "the system's certificates" } else { "mqtt.ca_file" };
        Some(match error {
            _ if certificate.is_version_1 => format!(
                "its certificate is of X.509 version 1, which names no host; {PIN_IT}, or issue one with a subjectAltName"
            ),
            CertificateError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
                format!("its certificate has no subjectAltName; {PIN_IT}, or issue one that names {host}")
            }
            CertificateError::NotValidForNameContext { presented, .. } => format!(
                "its certificate is for {}, not for {host}; use such a name in mqtt.url",
                Vec::from_iter(presented.iter().map(|name| bare(name))).join(" or ")
            ),
            _ if certificate.is_self_issued => {
                format!("its certificate is self-signed, and not in {trusted}; {PIN_IT}")
            }
            CertificateError::UnknownIssuer | CertificateError::BadSignature => format!(
                "no authority in {trusted} has signed its certificate; put the right one into mqtt.ca_file"
            ),
            CertificateError::ExpiredContext { .. } | CertificateError::NotValidYetContext { .. } => {
                format!(
                    "the certificate of its authority is out of date ({error}); check this computer's date"
                )
            }
            other => format!("its certificate cannot be verified ({other}); {PIN_IT}"),
        })
    }
}

/// rustls writes a name as `DnsName("broker")` or `IpAddress(10.0.0.1)`.
fn bare(name: &str) -> &str {
    name.split_once('(').map_or(name, |(_, inner)| inner.trim_matches(['"', ')']))
}

fn check_dates(certificate: &Certificate, now: UnixTime) -> Result<(), Distrust> {
    let now = Timestamp::from_second(now.as_secs() as i64).unwrap_or(Timestamp::MAX);
    let Certificate { not_before, not_after, .. } = *certificate;
    if now < not_before {
        Err(Distrust(format!("its certificate is valid only from {not_before}; check this computer's date")))
    } else if now > not_after {
        Err(Distrust(format!(
            "its certificate expired at {not_after}; renew it, or check this computer's date"
        )))
    } else {
        Ok(())
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.usual.verify_server_cert(der, intermediates, name, ocsp, now).or_else(|error| {
            let Some(certificate) = Certificate::parse(der) else { return Err(error) };
            check_dates(&certificate, now)?;
            if self.pinned(der).is_some() {
                info!("the broker's certificate is pinned in mqtt.ca_file, so its issuer and names are not checked");
                return Ok(ServerCertVerified::assertion());
            }
            Err(self.explain(&error, &certificate, &name.to_str()).map_or(error, |text| Distrust(text).into()))
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = self.pinned(der) else {
            return self.usual.verify_tls12_signature(message, der, signed);
        };
        let mut schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        match schemes.any(|(_, algorithms)| certificate.has_signed(message, signed.signature(), algorithms)) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.pinned(der) {
            Some(pin) => {
                verify_tls13_signature_with_raw_key(message, &pin.key_info.into(), signed, &self.algorithms)
            }
            None => self.usual.verify_tls13_signature(message, der, signed),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
