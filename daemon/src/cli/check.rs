//! `fairlink check`: whether the daemon would accept a config file.

use std::path::{Path, PathBuf};

use anyhow::Context;
use proto::Key;

use super::{Failure, network::note, print};
use crate::{
    config::{Config, SYSTEM_CONFIG},
    shell::master_key,
    store::{self, key, token::Token},
};

/// Where systemd has the service keep its state.
const SYSTEM_STATE: &str = "/var/lib/fairlink";

/// Validate a config file, and the files that it names
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sudo fairlink check && sudo systemctl reload fairlink
  fairlink check site.toml")]
pub(super) struct Args {
    /// The config file [default: /etc/fairlink/fairlink.toml]
    file: Option<PathBuf>,
    /// The same, as `run` takes it
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let path = args.file.as_deref().or(args.config.as_deref()).unwrap_or(Path::new(SYSTEM_CONFIG));
    let mut config = Config::read(path).map_err(Failure::Input)?;
    if path == Path::new(SYSTEM_CONFIG) {
        config.state_dir.get_or_insert(SYSTEM_STATE.into());
    }
    let stored = store::peek::<control::State>(&config.state_dir());
    let check = || -> anyhow::Result<()> {
        config.check()?;
        config.key_file.as_deref().map(key::read).transpose().context("key_file")?;
        match (key::read(&config.key_file()), &stored) {
            (Ok(key), Some(state)) => Ok(master_key::check(&config, state, Key(key))?),
            _ => Ok(()),
        }
    };
    check().with_context(|| path.display().to_string()).map_err(Failure::Input)?;
    if let Some(file) = &config.token_file {
        let token = Token::read(file).with_context(|| format!("{}: token_file", path.display()));
        token.map_err(Failure::Input)?.weakness(file).iter().for_each(|weakness| note(weakness));
    }
    if config.serial.server().is_none() && !config.serial.port.exists() {
        note(&format!(
            "serial.port {} does not exist now; the daemon would wait for it",
            config.serial.port.display()
        ));
    }
    let move_warning = stored.and_then(|state| state.warning_of_move(config.settings().channels()));
    move_warning.into_iter().chain(config.warnings()).for_each(|warning| note(&warning));
    print(format!("{} is valid\n", path.display()))
}
