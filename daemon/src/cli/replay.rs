//! `fairlink replay`: the whole loop in virtual time.

use std::{fs::File, io::Write, path::PathBuf, time::Duration};

use anyhow::{Context, anyhow};
use control::Settings;
use proto::timetable::SECOND;

use super::{Failure, network::note, simulation::SimulationArgs};
use crate::{
    replay::{self, MASTER_KEY, Policy, Trial},
    shell::log,
};

/// Run the controller and simulated motes in virtual time, and report how they did
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:
  fairlink replay site.k7.gz --hours 48
  fairlink replay site.csv --scenario relay-dies --svg timeline.svg
  fairlink replay site.csv --profile mixed --command-every 1m --own-period boiler=5s
  fairlink replay site.csv --policy exclusive --channels 26 --traffic aggregate --period 5s --json"
)]
pub(super) struct Args {
    /// A link table, K7 trace, TOSSIM topology, matrix or positions [default: a generated network]
    network: Option<PathBuf>,
    /// How long the motes take readings [default: the length of the trace, or 24]
    #[arg(long, value_name = "H")]
    hours: Option<f64>,
    /// The time between two readings of a mote
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    period: Duration,
    /// A period for one mote, in place of --period; may be repeated
    #[arg(long, value_name = "ID=TIME", value_parser = own_period)]
    own_period: Vec<(String, Duration)>,
    /// Send a command to a random mote this often: set a field, read now, or identify
    #[arg(long, value_name = "TIME", value_parser = command_spacing)]
    command_every: Option<Duration>,
    /// How often a dozing mote listens for commands; 0s keeps motes awake [default: 20s]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    listen_every: Option<Duration>,
    /// The noise floor that the gateway is configured with; a scenario sets the true one
    #[arg(long, value_name = "DBM", default_value_t = Settings::default().network.noise_dbm)]
    noise_dbm: f64,
    /// Who decides the cells and the powers
    #[arg(long, default_value = "adaptive")]
    policy: Policy,
    /// How readings travel
    #[arg(long, default_value = "packed")]
    traffic: Traffic,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Print the daemon's log to standard error, with the network's time in seconds
    #[arg(long)]
    log: bool,
    /// Write a timeline to this SVG file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    simulation: SimulationArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Traffic {
    /// Each reading arrives by itself, several to a frame
    Packed,
    /// Each relay merges a period's readings into a count, minimum, maximum and sum
    Aggregate,
}

impl From<Traffic> for control::Traffic {
    fn from(traffic: Traffic) -> Self {
        match traffic {
            Traffic::Packed => Self::Packed,
            Traffic::Aggregate => Self::Aggregate,
        }
    }
}

fn own_period(text: &str) -> Result<(String, Duration), String> {
    let (id, time) = text.rsplit_once('=').ok_or("give a mote's id and a time, such as 7=10s")?;
    Ok((id.to_owned(), humantime::parse_duration(time).map_err(|error| error.to_string())?))
}

fn command_spacing(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let is_in_range = (Duration::from_millis(100)..=Duration::from_hours(24)).contains(&time);
    is_in_range.then_some(time).ok_or("give a time from 100ms to 24h".into())
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let mut settings = Settings::default();
    (settings.network.period, settings.network.traffic) = (args.period, args.traffic.into());
    settings.network.channels = args.simulation.channels.clone();
    settings.network.max_power_dbm = args.simulation.caps();
    let survey = args.simulation.survey(args.network.as_deref())?;
    settings.network.noise_dbm = args.noise_dbm;
    settings.network.listen_every = args.listen_every.unwrap_or(settings.network.listen_every);
    for (id, period) in &args.own_period {
        settings.motes.entry(id.clone()).or_default().period = Some(*period);
    }
    let as_flag = |fault: String| {
        fault
            .replace("network.", "--")
            .replace("noise_dbm", "noise-dbm")
            .replace("listen_every", "listen-every")
    };
    settings.check().map_err(|fault| Failure::input(anyhow!(as_flag(fault))))?;
    if let Some(hours) = args.hours.filter(|hours| !(*hours > 0.0 && *hours <= 100_000.0)) {
        return Err(Failure::input(anyhow!("--hours is {hours}, but must be over 0 and at most 100000")));
    }
    let network = args.simulation.build(&survey, MASTER_KEY)?;
    drop(survey);
    if let Some(id) = settings.motes.keys().find(|id| network.motes().all(|mote| mote.id != **id)) {
        return Err(Failure::input(anyhow!("--own-period names {id:?}, which is no mote of this network")));
    }
    // Made now, so that a bad path does not cost a long run.
    let create =
        |path: &PathBuf| File::create(path).with_context(|| format!("cannot write {}", path.display()));
    let svg_file = args.svg.as_ref().map(create).transpose().map_err(Failure::input)?;
    let hour = 3600 * SECOND;
    let whole_trace = network.trace_slots().filter(|slots| *slots >= hour).unwrap_or(24 * hour);
    let length = args.hours.map_or(whole_trace, |hours| (hours * hour as f64).ceil() as u64);
    let bar = indicatif::ProgressBar::new(length);
    let mut log = args.log.then(log::collect);
    let (policy, seed, command_every) =
        (args.policy, args.simulation.seed, args.command_every.map(control::slots));
    let report = replay::run(network, Trial { settings, policy, seed, length, command_every }, |slot| {
        bar.set_position(slot);
        for line in log.iter_mut().flat_map(|lines| lines()) {
            // A reader that has gone away should not cost the report.
            let _ = bar.suspend(|| writeln!(std::io::stderr(), "{:7} {line}", slot / SECOND));
        }
    });
    bar.finish_and_clear();
    report.warnings().iter().for_each(|warning| note(warning));
    let text = if args.json { serde_json::to_string_pretty(&report)? + "\n" } else { report.to_string() };
    std::io::stdout().write_all(text.as_bytes()).context("cannot write the report")?;
    if let Some(mut file) = svg_file {
        let name = args.network.as_ref().and_then(|file| file.file_name()).map(|name| name.to_string_lossy());
        let svg =
            report.svg(&format!("Replay of {} (simulated)", name.unwrap_or("a generated network".into())));
        file.write_all(svg.as_bytes()).context("cannot write the timeline")?;
    }
    Ok(())
}
