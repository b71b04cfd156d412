//! The flags of every command that simulates a network.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use hw_sim::{Network, Scenario, Setup};
use proto::{Channel, Channels, Key, PowerCaps};
use survey::{Generator, Survey};

use super::{
    Failure,
    network::{NetworkArgs, note, one_way_advice},
};

/// The values of `--profile`.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Profile {
    /// One number and no fields
    Plain,
    /// temperature, humidity, battery_voltage, and a led that can be set
    Climate,
    /// door, whose changes are events, and battery_voltage
    Door,
    /// switch and level, which can be set, and the power that follows them
    Switch,
    /// Mostly climate sensors, with a door and a switch among every eight
    Mixed,
}

impl From<Profile> for hw_sim::Profile {
    fn from(profile: Profile) -> Self {
        match profile {
            Profile::Plain => Self::Plain,
            Profile::Climate => Self::Climate,
            Profile::Door => Self::Door,
            Profile::Switch => Self::Switch,
            Profile::Mixed => Self::Mixed,
        }
    }
}

/// The size of the network that is generated when no file is given.
const GENERATED_NODES: usize = 25;

#[derive(clap::Args)]
pub(super) struct SimulationArgs {
    /// Decides all that is random
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(super) seed: u64,
    /// A file of timed events, or one of: relay-dies, link-fades, channel-jammed, wifi, bad-cable, bad-day
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// The network's channels, where motes look for it first
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "15,20,25,26", value_parser = channel)]
    pub(super) channels: Vec<Channel>,
    /// What the motes are
    #[arg(long, value_name = "P", default_value = "plain")]
    profile: Profile,
    #[command(flatten)]
    network: NetworkArgs,
}

pub(super) fn channel(text: &str) -> Result<Channel, &'static str> {
    text.trim().parse::<u8>().ok().and_then(Channel::new).ok_or("channels run from 11 to 26")
}

impl SimulationArgs {
    /// The survey in a file or, with none, a generated one.
    pub(super) fn survey(&self, file: Option<&Path>) -> Result<Survey, Failure> {
        let survey = match file {
            Some(file) => self.network.read(file)?,
            None => {
                Generator { nodes: GENERATED_NODES, seed: self.seed, ..Generator::default() }.generate()?
            }
        };
        if let Some(advice) = one_way_advice(&survey) {
            note(&format!("most links were measured one way only, and motes need both: {advice}"));
        }
        Ok(survey)
    }

    /// The caps that every node is provisioned with.
    pub(super) fn caps(&self) -> PowerCaps {
        self.network.max_power_dbm
    }

    /// A network at power-up. Its motes get keys that derive from `master_key`.
    pub(super) fn build(&self, survey: &Survey, master_key: Key) -> Result<Network, Failure> {
        let scenario = self.scenario.as_deref().map(Scenario::load).transpose().map_err(Failure::input)?;
        let setup = Setup {
            sink: self.network.sink(survey)?,
            radio: self.network.radio,
            master_key,
            channels: Channels::new(self.channels.iter().copied())
                .ok_or(Failure::input(anyhow!("--channels is empty")))?,
            scenario: scenario.unwrap_or_default(),
            seed: self.seed,
        };
        for channel in &self.channels {
            self.network.cap_dbm(channel.number()).map_err(Failure::Input)?;
        }
        let caps = self.caps();
        Network::with_profile(survey, setup, self.profile.into(), move |node| Some(node.built_in(&caps)))
            .map_err(Failure::input)
    }

    /// Like [`Self::build`], but refuses a neighbour's network, since a pseudo-terminal serves only one daemon.
    pub(super) fn build_for_terminal(&self, survey: &Survey, master_key: Key) -> Result<Network, Failure> {
        let mut network = self.build(survey, master_key)?;
        match network.neighbours_line() {
            Some(_) => Err(Failure::input(anyhow!(
                "a scenario's [neighbour] needs a daemon of its own, which only `fairlink replay` runs"
            ))),
            None => Ok(network),
        }
    }
}
