//! The flags that `plan` and `compare` share, and the problem that they describe.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use clap::ValueEnum;
use planner::{Link, Network, Problem, Thresholds, Traffic};
use survey::Survey;

use crate::cli::Failure;
use crate::cli::network::{NetworkArgs, find, note};

const DEFAULT_CHANNEL: u8 = 26;
const DEFAULT_NOISE_DBM: f64 = -100.0;
/// How far the maximum SINR lies above the minimum with its margin, unless it is given.
const DEFAULT_SINR_RANGE_DB: f64 = 9.0;

#[derive(clap::Args)]
pub(in crate::cli) struct ProblemArgs {
    /// A link table, a K7 trace, a TOSSIM topology, a matrix or positions, gzipped or not
    #[arg(value_name = "NETWORK")]
    pub(super) file: PathBuf,
    #[command(flatten)]
    pub(in crate::cli) network: NetworkArgs,
    #[command(flatten)]
    air: AirArgs,
    #[command(flatten)]
    routes: RouteArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Radio model")]
struct AirArgs {
    /// The physical channels to use [default: 26, or else the highest that the file has]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(0..=26))]
    channels: Vec<u8>,
    /// Allow any power between the radio's lowest and highest level
    #[arg(long)]
    continuous: bool,
    /// Every node's noise floor [default: the file's, or else -100]
    #[arg(long, value_name = "DBM")]
    noise_dbm: Option<f64>,
    /// The weakest signal that counts as received
    #[arg(long, value_name = "DBM", default_value_t = Thresholds::default().min_rssi_dbm)]
    min_rssi_dbm: f64,
    /// The SINR beyond which a link gains nothing [default: 9 dB above the minimum with its margin]
    #[arg(long, value_name = "DB")]
    max_sinr_db: Option<f64>,
    /// Adds to the minimum RSSI and the minimum SINR
    #[arg(long, value_name = "DB", default_value_t = 0.0)]
    margin_db: f64,
    /// Whether acknowledgements must meet the thresholds too
    #[arg(long, default_value = "on")]
    acks: Switch,
    /// The gain of a pair that the file lacks: silent, a gain in dB, or auto for 3 dB under the radio's RSSI floor
    #[arg(long, value_name = "GAIN", default_value = "auto", value_parser = unheard)]
    unheard: Unheard,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Routes and traffic")]
struct RouteArgs {
    /// Keep this tree: a file of node,parent
    #[arg(long, value_name = "FILE")]
    tree: Option<PathBuf>,
    /// The longest route [default: 8, or more if the farthest node needs it]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_hops: Option<u32>,
    /// Cells per link: one, enough for the subtree's readings packed into frames, or one per reading
    #[arg(long, default_value = "aggregate")]
    traffic: TrafficArg,
    /// How many readings a packed frame holds
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..))]
    readings_per_frame: u32,
    /// Further cells per link, each on another channel than the one before
    #[arg(long, value_name = "N", default_value_t = 0)]
    retries: u8,
    /// Put each node's cells after its children's, so that a round reaches the sink within one slotframe
    #[arg(long)]
    ordered: bool,
    /// Allow only one sender per slot and channel
    #[arg(long)]
    exclusive: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Switch {
    On,
    Off,
}

#[derive(Clone, Copy, ValueEnum)]
enum TrafficArg {
    Aggregate,
    Packed,
    Raw,
}

#[derive(Clone, Copy)]
enum Unheard {
    Silent,
    Auto,
    GainDb(f64),
}

fn unheard(text: &str) -> Result<Unheard, &'static str> {
    match text {
        "silent" => Ok(Unheard::Silent),
        "auto" => Ok(Unheard::Auto),
        _ => text
            .parse()
            .ok()
            .filter(|&db| db < 0.0)
            .map(Unheard::GainDb)
            .ok_or("expected silent, auto, or a gain in dB such as -94"),
    }
}

/// A network file, read for planning.
pub(in crate::cli) struct Site {
    pub(in crate::cli) survey: Survey,
    pub(in crate::cli) network: Network,
}

impl ProblemArgs {
    pub(in crate::cli) fn load(&self) -> Result<Site, Failure> {
        let survey = self.network.read(&self.file)?;
        let network = self.build(&survey).map_err(Failure::input)?;
        Ok(Site { survey, network })
    }

    fn build(&self, survey: &Survey) -> anyhow::Result<Network> {
        let (air, radio, measured) = (&self.air, self.network.radio, survey.channels());
        let channels = match measured.last() {
            _ if !air.channels.is_empty() => air.channels.clone(),
            Some(&highest) if !measured.contains(&DEFAULT_CHANNEL) => vec![highest],
            _ => vec![DEFAULT_CHANNEL],
        };
        let noise_dbm = air.noise_dbm.unwrap_or(DEFAULT_NOISE_DBM);
        let unheard_db = match air.unheard {
            Unheard::Silent => None,
            Unheard::GainDb(db) => Some(db),
            Unheard::Auto if reaches_under_noise(survey, channels[0]) => None,
            Unheard::Auto => Some(f64::from(radio.rssi_floor_dbm) - 3.0),
        };
        let levels: Vec<_> = radio.levels.iter().map(|level| level.dbm()).collect();
        let mut network = Network::new(survey.names().len(), &levels, noise_dbm, unheard_db)?;
        for node in (0..network.nodes()).filter(|_| air.noise_dbm.is_none()) {
            network.set_noise(node, survey.noise_dbm(node).unwrap_or(noise_dbm))?;
        }
        for channel in channels {
            if survey.gains(channel).next().is_none() {
                note(&format!("the file has no gains on channel {channel}; its channels are {measured:?}"));
            }
            network.add_channel(channel, survey.gains(channel)).context("--channels")?;
            survey.undelivered(channel).try_for_each(|(src, dst)| network.bar_link(src, dst, channel))?;
            if let Some(dbm) = self.network.cap_dbm(channel)? {
                (0..network.nodes()).try_for_each(|node| network.set_cap(node, channel, dbm))?;
            }
        }
        Ok(network)
    }

    /// The problem without its sink and tree.
    pub(in crate::cli) fn problem<'a>(&self, site: &'a Site, min_sinr_db: f64) -> Problem<'a> {
        let (&AirArgs { min_rssi_dbm, margin_db, .. }, routes) = (&self.air, &self.routes);
        let mut problem = Problem::new(&site.network, 0);
        let max_sinr_db = self.air.max_sinr_db.unwrap_or(min_sinr_db + margin_db + DEFAULT_SINR_RANGE_DB);
        problem.thresholds = Thresholds { min_rssi_dbm, min_sinr_db, max_sinr_db, margin_db };
        problem.acks = self.air.acks == Switch::On;
        problem.continuous = self.air.continuous;
        problem.max_hops = routes.max_hops;
        problem.traffic = match routes.traffic {
            TrafficArg::Aggregate => Traffic::Aggregate,
            TrafficArg::Packed => Traffic::Packed(routes.readings_per_frame),
            TrafficArg::Raw => Traffic::Raw,
        };
        problem.retries = routes.retries;
        problem.ordered = routes.ordered;
        problem.exclusive = routes.exclusive;
        problem
    }

    /// The sink and the given tree. Without `--sink`, the root of a given tree is the sink.
    pub(in crate::cli) fn sink_and_tree(
        &self,
        survey: &Survey,
    ) -> Result<(usize, Option<Vec<Link>>), Failure> {
        let Some(path) = &self.routes.tree else { return Ok((self.network.sink(survey)?, None)) };
        let rows = survey::read_tree(path).map_err(Failure::input)?;
        let links = rows.iter().map(|row| link(survey, path, row.line, &row.node, &row.parent));
        let links = links.collect::<Result<Vec<_>, _>>()?;
        if self.network.sink.is_some() {
            return Ok((self.network.sink(survey)?, Some(links)));
        }
        let senders: std::collections::HashSet<_> = links.iter().map(|link| link.from).collect();
        let root = links.iter().map(|link| link.to).find(|node| !senders.contains(node));
        let root = root.ok_or_else(|| {
            Failure::input(anyhow!("{}: every node has a parent, so the tree has no root", path.display()))
        })?;
        Ok((root, Some(links)))
    }
}

/// The link on a line of a tree or a schedule.
pub(super) fn link(survey: &Survey, path: &Path, line: usize, from: &str, to: &str) -> Result<Link, Failure> {
    let link = || {
        anyhow::ensure!(from != to, "node {from:?} sends to itself");
        Ok(Link { from: find(survey, from)?, to: find(survey, to)? })
    };
    link().with_context(|| format!("{}: line {line}", path.display())).map_err(Failure::input)
}

/// Whether the gains come from a model that goes well under the noise, as no radio's readings do.
/// What it leaves out is then too weak to matter.
fn reaches_under_noise(survey: &Survey, channel: u8) -> bool {
    let under = |&(.., db): &(usize, usize, f64)| db < DEFAULT_NOISE_DBM - 5.0;
    20 * survey.gains(channel).filter(under).count() > survey.gains(channel).count()
}
