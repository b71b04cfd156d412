//! The flags and the HTTP client of commands that ask a running daemon.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, anyhow};
use serde::de::DeserializeOwned;
use ureq::http::{Request, StatusCode, header, request};

use super::{Failure, demo, shown};
use crate::config::{Address, Config};
use crate::store::token::{self, Token};

const TIMEOUT: Duration = Duration::from_secs(30);
/// How much of a refusal is shown: enough for a list of all of a mote's fields.
const REASON_CHARS: usize = 800;

#[derive(clap::Args)]
pub(super) struct ConfigArg {
    /// The daemon's config file [default: /etc/fairlink/fairlink.toml, if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigArg {
    pub(super) fn read(&self) -> Result<Config, Failure> {
        let config = Config::find(self.config.as_deref()).map(Config::read).transpose();
        Ok(config.map_err(Failure::Input)?.unwrap_or_default())
    }
}

#[derive(clap::Args)]
pub(super) struct DaemonArgs {
    /// Where the daemon listens [default: as its config file says, or 127.0.0.1:9154]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    #[command(flatten)]
    config: ConfigArg,
}

impl DaemonArgs {
    pub(super) fn client(&self) -> Result<Client, Failure> {
        Ok(Client(match &self.listen {
            Some(address) => address.clone(),
            None => self.config.read()?.listen.unwrap_or_default(),
        }))
    }
}

#[derive(clap::Args)]
pub(super) struct CommandArgs {
    /// The daemon's token [default: that of a demo at this address, or the config file's token_file]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    #[command(flatten)]
    daemon: DaemonArgs,
}

impl CommandArgs {
    pub(super) fn commander(&self) -> Result<Commander, Failure> {
        let client = self.daemon.client()?;
        let file = match self.token_file.clone().or_else(|| demo::token_file(&client.0)) {
            Some(file) => Some(file),
            None => self.daemon.config.read()?.token_file,
        };
        let token = file.map(|file| Token::read(&file)).transpose().map_err(|error| match error {
            // A new one would not be the daemon's.
            token::Error::Missing(path) => Failure::input(anyhow::anyhow!(
                "there is no token file {}; it must be the daemon's token_file, or a copy of that",
                path.display()
            )),
            error => Failure::input(error),
        })?;
        Ok(Commander { client, token })
    }
}

pub(super) struct Client(Address);

impl Client {
    pub(super) fn get(&self, path: &str) -> Result<Vec<u8>, Failure> {
        let url = self.0.url() + path;
        match self.exchange(Request::get(&url), ())? {
            (status, body) if status.is_success() => Ok(body),
            (status, body) => Err(anyhow!("{url} answers {status}: {}", reason(&body)).into()),
        }
    }

    pub(super) fn get_json<T: DeserializeOwned>(&self, path: &str) -> Result<T, Failure> {
        from_json(&self.get(path)?)
    }

    fn exchange(
        &self,
        head: request::Builder,
        body: impl ureq::AsSendBody,
    ) -> anyhow::Result<(StatusCode, Vec<u8>)> {
        let address = &self.0;
        let direct = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let agent = direct.timeout_global(Some(TIMEOUT)).build().new_agent();
        let mut response = agent.run(head.body(body)?).map_err(|error| {
            anyhow!("no daemon answers at {address} ({error}); start it, or say where it is with --listen")
        })?;
        let body = response.body_mut().with_config().limit(survey::MAX_BYTES as u64).read_to_vec();
        Ok((response.status(), body.with_context(|| format!("cannot read the answer from {address}"))?))
    }
}

pub(super) struct Commander {
    pub(super) client: Client,
    /// Without one we still ask, since only the daemon knows whether it takes commands at all.
    token: Option<Token>,
}

impl Commander {
    pub(super) fn post(&self, path: &str, json: &str) -> Result<Vec<u8>, Failure> {
        let mut head =
            Request::post(self.client.0.url() + path).header(header::CONTENT_TYPE, "application/json");
        if let Some(token) = &self.token {
            head = head.header(header::AUTHORIZATION, format!("Bearer {}", token.reveal()));
        }
        let (status, body) = self.client.exchange(head, json)?;
        match status {
            _ if status.is_success() => Ok(body),
            StatusCode::UNAUTHORIZED => Err(Failure::input(anyhow!(
                "{}; --token-file must name a file with the daemon's token",
                reason(&body)
            ))),
            StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND => Err(Failure::input(anyhow!(reason(&body)))),
            _ => Err(anyhow!("the daemon answers {status}: {}", reason(&body)).into()),
        }
    }
}

pub(super) fn from_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    Ok(serde_json::from_slice(body).context("the answer is not a fairlink daemon's")?)
}

fn reason(body: &[u8]) -> String {
    shown(&String::from_utf8_lossy(body).trim().chars().take(REASON_CHARS).collect::<String>())
}
