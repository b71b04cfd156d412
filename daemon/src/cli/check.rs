//! `fairlink check`: whether the daemon would accept a config file.

use std::path::{Path, PathBuf};

use anyhow::Context;

use super::{Failure, network::note, print};
use crate::{
    config::{Config, SYSTEM_CONFIG},
    store::key,
};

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
    let config = Config::read(path).map_err(Failure::Input)?;
    let check = || {
        config.check()?;
        config.key_file.as_deref().map(key::read).transpose().context("key_file")
    };
    check().with_context(|| path.display().to_string()).map_err(Failure::Input)?;
    if !config.serial.port.exists() {
        note(&format!(
            "serial.port {} does not exist now; the daemon would wait for it",
            config.serial.port.display()
        ));
    }
    if config.readings.file.is_none() && config.mqtt.is_none() {
        note("readings would only be counted; set readings.file or [mqtt] to get them");
    }
    print(format!("{} is valid\n", path.display()))
}
