//! `fairlink run`: the daemon.

use std::{path::PathBuf, time::Duration};

use anyhow::Context;
use proto::Eui;
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ},
    iterator::Signals,
};

use super::Failure;
use crate::{
    config::{Address, Config, LogLevel},
    shell::{Gateway, StartError, allocator, log, master_key::WrongKey},
};

/// Run the daemon
///
/// Flags override the config file. SIGHUP reloads that file, and SIGTERM or SIGINT stops the daemon cleanly.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink run --config /etc/fairlink/fairlink.toml
  fairlink run --port /dev/ttyACM0 --key-file master.key --readings readings.jsonl")]
pub(super) struct Args {
    /// The config file [default: /etc/fairlink/fairlink.toml, if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The coordinator's serial port, which need not exist yet, or tcp://HOST:PORT [default: /dev/fairlink]
    #[arg(long, value_name = "PATH")]
    port: Option<PathBuf>,
    /// Where to serve the status page and metrics [default: 127.0.0.1:9154, or a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// Where to keep the state [default: ~/.local/state/fairlink]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// The master key [default: /etc/fairlink/master.key, or else one made in the state directory]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Take commands over HTTP from those who give the token in this file [default: read-only]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The time between two readings of a mote [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    period: Option<Duration>,
    /// Append each reading to this file as a line of JSON
    #[arg(long, value_name = "FILE")]
    readings: Option<PathBuf>,
    /// Record the serial line in this file, without keys, for `fairlink decode`
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// End another gateway's network on the coordinator with this EUI-64, and form ours there
    #[arg(long, value_name = "EUI")]
    take_over: Option<Eui>,
    /// Change to the master key with this fingerprint, which shuts out every mote until it is provisioned again
    #[arg(long, value_name = "FINGERPRINT")]
    new_key: Option<String>,
    /// The least severe messages to log [default: info]
    #[arg(long, value_name = "LEVEL")]
    log_level: Option<LogLevel>,
}

impl Args {
    fn config(&self) -> anyhow::Result<Config> {
        let file = Config::find(self.config.as_deref());
        let mut config = file.map(Config::read).transpose()?.unwrap_or_default();
        config.serial.port = self.port.clone().unwrap_or(config.serial.port);
        config.listen = self.listen.clone().or(config.listen);
        config.state_dir = self.state_dir.clone().or(config.state_dir);
        config.key_file = self.key_file.clone().or(config.key_file);
        config.token_file = self.token_file.clone().or(config.token_file);
        config.network.period = self.period.unwrap_or(config.network.period);
        config.readings.file = self.readings.clone().or(config.readings.file);
        config.serial.capture = self.capture.clone().or(config.serial.capture);
        config.serial.take_over = self.take_over.or(config.serial.take_over);
        config.new_key = self.new_key.clone().or(config.new_key);
        config.log_level = self.log_level.unwrap_or(config.log_level);
        config.check()?;
        Ok(config)
    }
}

pub(super) fn start(config: Config) -> Result<Gateway, Failure> {
    Gateway::start(config).map_err(|error| match error {
        StartError::Secret(error) => Failure::Input(error),
        StartError::Other(error) => Failure::Failed(error),
    })
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    allocator::tune();
    // A limit on file size must be a failed write like any other, and not the end of the process.
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGXFSZ]).context("cannot catch signals")?;
    let config = args.config().map_err(Failure::Input)?;
    let _log = log::Printer::start()?;
    log::set_level(config.log_level);
    let gateway = start(config)?;
    let handle = gateway.handle()?;
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        for signal in &mut signals {
            match signal {
                SIGHUP => handle.reload(args.config()),
                SIGINT | SIGTERM => handle.stop(),
                _ => {}
            }
        }
    })?;
    gateway.run().map_err(|error| if error.is::<WrongKey>() { Failure::Input(error) } else { error.into() })
}
