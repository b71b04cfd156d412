//! The flags and the HTTP client of commands that ask a running daemon.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, anyhow};
use serde::de::DeserializeOwned;

use super::{Failure, shown};
use crate::config::{Address, Config};

const TIMEOUT: Duration = Duration::from_secs(30);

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
    pub(super) fn get(&self, path: &str) -> Result<Vec<u8>, Failure> {
        let address = match &self.listen {
            Some(address) => address.clone(),
            None => self.config.read()?.listen.unwrap_or_default(),
        };
        let url = address.url() + path;
        let direct = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let agent = direct.timeout_global(Some(TIMEOUT)).build().new_agent();
        let mut response = agent.get(&url).call().map_err(|error| {
            anyhow!("no daemon answers at {address} ({error}); start it, or say where it is with --listen")
        })?;
        let body = response.body_mut().with_config().limit(survey::MAX_BYTES as u64).read_to_vec();
        let body = body.with_context(|| format!("cannot read {url}"))?;
        if !response.status().is_success() {
            let reason: String = String::from_utf8_lossy(&body).trim().chars().take(200).collect();
            return Err(anyhow!("{url} answers {}: {}", response.status(), shown(&reason)).into());
        }
        Ok(body)
    }

    pub(super) fn get_json<T: DeserializeOwned>(&self, path: &str) -> Result<T, Failure> {
        Ok(serde_json::from_slice(&self.get(path)?).context("the answer is not a fairlink daemon's")?)
    }
}
