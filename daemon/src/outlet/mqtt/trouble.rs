//! Names the cause of a failed connection. MQTT 3.1.1 gives a broker no way to say most of them: it just hangs up.

use std::io::{self, ErrorKind};
use std::time::Duration;

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, Outgoing, StateError, TlsError, mqttbytes,
};
use rustls::{AlertDescription, CertificateError};

use super::connection::{self, CONNECT_TIMEOUT_S};
use super::trust::Distrust;
use crate::outlet::MqttConfig;

/// Two clients with one id take the connection from each other at every retry, which is sooner than this.
pub(super) const SHORT_LIFE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Failure {
    /// The broker closed the connection with no word.
    HungUp,
    /// It sent a message that is larger than we read.
    Oversized,
    Other(String),
}

impl From<String> for Failure {
    fn from(text: String) -> Self {
        Self::Other(text)
    }
}

impl From<ConnectionError> for Failure {
    fn from(error: ConnectionError) -> Self {
        match error {
            ConnectionError::ConnectionRefused(code) => refusal(code).into(),
            ConnectionError::MqttState(StateError::ConnectionAborted) => Self::HungUp,
            ConnectionError::MqttState(StateError::Deserialization(
                mqttbytes::Error::PayloadSizeLimitExceeded(_),
            )) => Self::Oversized,
            ConnectionError::Tls(TlsError::Io(error)) => match Self::from(error) {
                Self::HungUp => {
                    "it hung up on TLS; if that port has none, start mqtt.url with mqtt://".to_owned().into()
                }
                other => other,
            },
            ConnectionError::Io(error)
            | ConnectionError::MqttState(StateError::Io(error))
            | ConnectionError::MqttState(StateError::Deserialization(mqttbytes::Error::Io(error))) => {
                error.into()
            }
            ConnectionError::MqttState(StateError::Deserialization(error)) => {
                format!("its answer is not MQTT ({error}); check the port, and whether it needs mqtts://")
                    .into()
            }
            other => other.to_string().into(),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(tls) => tls_failure(tls).into(),
            None if matches!(
                error.kind(),
                BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof
            ) =>
            {
                Self::HungUp
            }
            None => error.to_string().into(),
        }
    }
}

fn refusal(code: ConnectReturnCode) -> String {
    let advice = match code {
        ConnectReturnCode::RefusedProtocolVersion => "it must allow MQTT 3.1.1",
        ConnectReturnCode::BadClientId => "check mqtt.client_id",
        ConnectReturnCode::ServiceUnavailable => "see its own log",
        _ => "check mqtt.username, mqtt.password_file and mqtt.client_id",
    };
    format!("refused us ({code:?}); {advice}")
}

fn tls_failure(error: &rustls::Error) -> String {
    use AlertDescription::{
        BadCertificate, CertificateExpired, CertificateRequired, HandshakeFailure, UnknownCA,
    };
    match error {
        rustls::Error::InvalidCertificate(CertificateError::Other(other)) if other.0.is::<Distrust>() => {
            other.0.to_string()
        }
        rustls::Error::InvalidCertificate(CertificateError::BadSignature) => {
            "it did not prove that it holds its certificate's key; an RSA key needs at least 2048 bits".into()
        }
        rustls::Error::AlertReceived(CertificateRequired) => {
            "it asks for a client certificate; set mqtt.cert_file and mqtt.key_file".into()
        }
        rustls::Error::AlertReceived(alert @ (BadCertificate | CertificateExpired | UnknownCA)) => {
            format!("it does not accept mqtt.cert_file ({alert:?})")
        }
        rustls::Error::AlertReceived(HandshakeFailure) => {
            "it ended the TLS handshake; it may need mqtt.cert_file, or offer only outdated ciphers".into()
        }
        rustls::Error::InvalidMessage(_) => "that port does not speak TLS; check mqtt.url".into(),
        other => format!("TLS: {other}"),
    }
}

/// How far a connection came.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Stage {
    #[default]
    Connecting,
    Accepted,
    /// The broker has taken a message.
    Publishing,
}

/// Remembers the last failure, since one hang-up may be a restart of the broker, and only a second is a pattern.
#[derive(Default)]
pub(super) struct Diagnosis {
    last_hang_up: Option<Stage>,
    /// What trial connections have found, so that they are made once for each run of failures.
    finding: Option<String>,
}

impl Diagnosis {
    pub(super) async fn cause(
        &mut self,
        failure: Failure,
        stage: Stage,
        life: Duration,
        config: &MqttConfig,
    ) -> String {
        let hang_up = (failure == Failure::HungUp && life < SHORT_LIFE).then_some(stage);
        let is_pattern = std::mem::replace(&mut self.last_hang_up, hang_up) == hang_up && hang_up.is_some();
        let finding = self.finding.take();
        match (failure, stage) {
            (Failure::Other(text), _) => text,
            (Failure::Oversized, _) => {
                "it sent a message of over 1 MiB; if that is retained, clear it".into()
            }
            (Failure::HungUp, _) if !is_pattern => "it closed the connection".into(),
            (Failure::HungUp, Stage::Connecting) => match finding {
                Some(finding) => self.finding.insert(finding).clone(),
                None => self.finding.insert(try_lesser_wills(config).await.into()).clone(),
            },
            (Failure::HungUp, Stage::Accepted) => {
                "it hangs up at our first message; check its access list, and \
                 whether it needs mqtt.retain = false or mqtt.qos = 0"
                    .into()
            }
            (Failure::HungUp, Stage::Publishing) => format!(
                "it keeps hanging up, as it does when another client has our id {:?}; give each gateway its own \
                 mqtt.topic_prefix, and its own mqtt.client_id if that is set. Or else its access list forbids a topic",
                config.client_id()
            ),
        }
    }
}

/// Finds out whether the broker objects to what our last will asks for. The settings are the operator's to change.
async fn try_lesser_wills(config: &MqttConfig) -> &'static str {
    let trials = [
        (false, config.qos, "it takes no retained messages; set mqtt.retain = false"),
        (config.retain, 0, "it does not take QoS 1; set mqtt.qos = 0"),
        (false, 0, "it takes neither retained messages nor QoS 1; set mqtt.retain = false and mqtt.qos = 0"),
    ];
    for (retain, qos, finding) in trials {
        let lesser = MqttConfig { retain, qos, ..config.clone() };
        if lesser != *config && is_accepted(&lesser).await {
            return finding;
        }
    }
    "it hangs up with no answer; check whether that port needs mqtts:// or a client certificate, and see its own log"
}

async fn is_accepted(config: &MqttConfig) -> bool {
    let Ok(options) = connection::options(config) else { return false };
    let (client, mut events) = AsyncClient::new(options, 1);
    events.network_options.set_connection_timeout(CONNECT_TIMEOUT_S);
    if events.poll().await.is_err() {
        return false;
    }
    // A clean end, so that the broker discards the trial's will.
    let _ = client.try_disconnect();
    while events.poll().await.is_ok_and(|event| event != Event::Outgoing(Outgoing::Disconnect)) {}
    true
}
