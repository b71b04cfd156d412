//! `fairlink demo`: the daemon and an emulated network, joined only by a pseudo-terminal.

mod notice;
mod sensors;
mod view;

use std::{
    fs::Permissions,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::atomic::Ordering,
    time::{Duration, Instant},
};

use anyhow::{Context, anyhow};
use hw_sim::{Emulator, Network};
pub(super) use notice::token_file;
use proto::Key;

use super::{
    Failure,
    emulate::{speed, stop_flag},
    simulation::SimulationArgs,
};
use crate::{
    config::{Address, Config},
    shell::log,
    store::{key, token::Token},
};

const REFRESH: Duration = Duration::from_millis(100);

/// Run the daemon against an emulated network, and watch it form and deliver
///
/// It needs no set-up and leaves nothing behind. Ctrl-C ends it.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    mut_arg("profile", |profile| profile.default_value("mixed")),
    after_help = "Examples:
  fairlink demo
  fairlink demo --scenario relay-dies
  fairlink demo site.k7.gz --speed 100 --duration 1m --readings readings.jsonl"
)]
pub(super) struct Args {
    /// A link table, K7 trace, TOSSIM topology, matrix or positions [default: a generated network]
    network: Option<PathBuf>,
    /// Where to serve the status page and metrics [default: 127.0.0.1:9154, or a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// How many times as fast as real time to run [default: from 15 to 40, by the network's size]
    #[arg(long, value_name = "X", value_parser = speed)]
    speed: Option<f64>,
    /// The time between two readings of a mote
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    period: Duration,
    /// Stop after this much real time
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
    /// Append each reading to this file as a line of JSON
    #[arg(long, value_name = "FILE")]
    readings: Option<PathBuf>,
    #[command(flatten)]
    simulation: SimulationArgs,
}

impl Args {
    fn config(&self, folder: &Path) -> Result<Config, Failure> {
        let (state_dir, key_file) = (Some(folder.join("state")), Some(folder.join("master.key")));
        let mut config =
            Config { listen: self.listen.clone(), state_dir, key_file, is_demo: true, ..Config::default() };
        config.token_file = Some(folder.join(notice::TOKEN_FILE));
        config.values_in_metrics = true;
        config.serial.port = folder.join("radio");
        config.network.period = self.period;
        config.network.channels.clone_from(&self.simulation.channels);
        config.network.max_power_dbm = self.simulation.caps();
        config.readings.file.clone_from(&self.readings);
        config.check().map_err(Failure::Input)?;
        Ok(config)
    }
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    // First, so that no signal can leave the folder behind.
    let stop = stop_flag()?;
    let folder = tempfile::Builder::new()
        .prefix(notice::FOLDER_PREFIX)
        .permissions(Permissions::from_mode(0o700))
        .tempdir();
    let folder = folder.context("cannot make a temporary folder; TMPDIR says where")?;
    let config = args.config(folder.path())?;
    key::create(&config.key_file())?;
    let token = Token::create(&folder.path().join(notice::TOKEN_FILE))?;
    let network = args.simulation.build_for_terminal(
        &args.simulation.survey(args.network.as_deref())?,
        Key(key::read(&config.key_file())?),
    )?;
    let motes = network.motes().count();
    let speed = args.speed.unwrap_or((15 + motes / 50 * 5).min(40) as f64);
    let mut emulator =
        Emulator::new(network, &config.serial.port).context("cannot open a pseudo-terminal")?;
    let mut new_lines = log::collect();
    let gateway = super::run::start(config)?;
    let (handle, began) = (gateway.handle()?, Instant::now());
    let _notice = notice::post(folder.path(), &handle.address.into())
        .context("cannot write to the temporary folder")?;
    let mut view = view::View::new(motes, speed, handle.clone(), &token);
    std::thread::scope(|threads| {
        let (air, daemon) =
            (threads.spawn(|| emulator.run(speed, &stop, log_events)), threads.spawn(|| gateway.run()));
        let is_over =
            || stop.load(Ordering::Relaxed) || args.duration.is_some_and(|limit| began.elapsed() >= limit);
        while !is_over() && !air.is_finished() && !daemon.is_finished() && view.show(new_lines()).is_ok() {
            std::thread::sleep(REFRESH);
        }
        view.finish();
        handle.stop();
        stop.store(true, Ordering::Relaxed);
        let (daemon, air) = (daemon.join(), air.join());
        daemon.map_err(|_| anyhow!("the daemon panicked"))??;
        Ok(air.map_err(|_| anyhow!("the emulator panicked"))?.context("the emulator failed")?)
    })
}

fn log_events(network: &mut Network) -> std::io::Result<()> {
    network.take_events().iter().for_each(|(_, event)| tracing::warn!("scenario: {event}"));
    Ok(())
}
