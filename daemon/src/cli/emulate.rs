//! `fairlink emulate`: a coordinator and its motes behind a pseudo-terminal.

use std::{
    fs::File,
    io::{self, BufWriter},
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

use anyhow::{Context, anyhow};
use hw_sim::{Emulator, Pcap};
use proto::{Key, Slot, timetable::SECOND};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::{Failure, network::note, shown, simulation::SimulationArgs};
use crate::store::key;

/// Emulate a coordinator and its motes on a pseudo-terminal, for `fairlink run` to connect to
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:
  fairlink keygen master.key
  fairlink emulate site.csv --port /tmp/radio --key-file master.key --speed 20
  fairlink run --port /tmp/radio --key-file master.key    (in another terminal)"
)]
pub(super) struct Args {
    /// A link table, K7 trace, TOSSIM topology, matrix or positions [default: a generated network]
    network: Option<PathBuf>,
    /// Becomes a symbolic link to the pseudo-terminal
    #[arg(long, value_name = "PATH")]
    port: PathBuf,
    /// The daemon's master key, from which each mote gets its own
    #[arg(long, value_name = "FILE")]
    key_file: PathBuf,
    /// How many times as fast as real time to run, if the computer and the daemon keep up
    #[arg(long, value_name = "X", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Write every frame on the air to this file, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    simulation: SimulationArgs,
}

pub(super) fn speed(text: &str) -> Result<f64, &'static str> {
    let speed = text.trim().trim_end_matches(['x', '×']).parse().ok();
    speed.filter(|speed| (0.01..=1e9).contains(speed)).ok_or("give a number from 0.01 to 1e9")
}

/// Network time in hours, minutes and seconds.
pub(super) fn clock(slot: Slot) -> String {
    let time = slot / SECOND;
    format!("{}:{:02}:{:02}", time / 3600, time / 60 % 60, time % 60)
}

/// A flag that is set when the process is asked to end.
pub(super) fn stop_flag() -> anyhow::Result<Arc<AtomicBool>> {
    let stop = Arc::<AtomicBool>::default();
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.clone()).context("cannot catch signals")?;
    }
    Ok(stop)
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    if crate::config::is_url(&args.port) {
        return Err(Failure::input(anyhow!("--port must be a path here; ser2net can offer that over TCP")));
    }
    let master_key = Key(key::read(&args.key_file).map_err(Failure::input)?);
    let network =
        args.simulation.build_for_terminal(&args.simulation.survey(args.network.as_deref())?, master_key)?;
    let (motes, port, stop) = (network.motes().count(), args.port.display(), stop_flag()?);
    let mut pcap = args.pcap.as_deref().map(create_pcap).transpose().map_err(Failure::Input)?;
    let mut emulator = Emulator::new(network, &args.port).map_err(|error| {
        Failure::input(anyhow!("cannot make {port} a link to a pseudo-terminal: {error}"))
    })?;
    note(&format!("emulating a coordinator and {motes} motes on {port}, at {} times real time", args.speed));
    let in_pcap = |error| io::Error::other(format!("cannot write the --pcap file: {error}"));
    emulator.run(args.speed, &stop, |network| {
        for (slot, event) in network.take_events() {
            note(&format!("at {}, {}", clock(slot), shown(&event)));
        }
        let Some(pcap) = &mut pcap else { return Ok(()) };
        pcap.write(network.now() - 1, network.sent()).map_err(in_pcap)?;
        // So that the file can be read while it grows.
        if network.now().is_multiple_of(SECOND) { pcap.flush().map_err(in_pcap) } else { Ok(()) }
    })?;
    Ok(pcap.as_mut().map_or(Ok(()), Pcap::flush).map_err(in_pcap)?)
}

fn create_pcap(path: &Path) -> anyhow::Result<Pcap<BufWriter<File>>> {
    let pcap = File::create(path).and_then(|file| Pcap::new(BufWriter::new(file)));
    pcap.with_context(|| format!("cannot write {}", path.display()))
}
