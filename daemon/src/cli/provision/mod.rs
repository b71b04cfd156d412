//! `fairlink provision`: gives a board on USB its role, key, network and name.
//!
//! A mote's key goes from the key file to the board, and nowhere else. It is sent only once a board has answered.

mod find;
mod line;
mod report;

use std::{path::PathBuf, time::Duration};

use anyhow::anyhow;
use proto::{
    Channel, Channels, Eui, Key, PowerCaps,
    enrol::MAX_LABEL,
    serial::msg::{Assignment, Board, assignment::Role, board::Outcome},
};

use self::{line::Line, report::Report};
use super::{Failure, client::ConfigArg, network::note, ports, print, simulation::channel};
use crate::{config::Config, store::key};

/// Give a board on USB its role, key, network and name
///
/// The board must run fairlink's firmware. A mote gets its own key, which is never shown, and a coordinator none.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:
  sudo fairlink provision coordinator --name gateway
  sudo fairlink provision mote --name greenhouse
  sudo fairlink provision mote --name corridor --mains
  sudo fairlink provision mote --port /dev/ttyACM1 --name cellar --replace --max-power-dbm 26=0
  sudo fairlink provision show"
)]
pub(super) struct Args {
    /// What to do with the board
    action: Action,
    /// Its id in plans, readings and metrics, of at most 24 bytes [default: the one that it has, or its EUI-64]
    #[arg(long, value_parser = name)]
    name: Option<String>,
    /// Change the role or the name of a board that has been provisioned before
    #[arg(long)]
    replace: bool,
    /// Its serial port [default: that of the one board on USB, or of the one blank board]
    #[arg(long, value_name = "PATH")]
    port: Option<PathBuf>,
    /// The master key, from which a mote's is derived [default: the one that `run` uses]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// The channels on which a mote looks for the network first [default: network.channels]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = channel)]
    channels: Vec<Channel>,
    /// The most that it may send: 4 for every channel, a list such as 11-25=4,26=0, or none
    /// [default: network.max_power_dbm, or else the caps that it has]
    #[arg(long, value_name = "CAPS", value_parser = control::parse_caps)]
    max_power_dbm: Option<PowerCaps>,
    /// The mote has mains power, so it takes the relaying off motes with batteries [default: as it was]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    mains: Option<bool>,
    /// The mote never relays for others [default: as it was]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    leaf: Option<bool>,
    /// How long to wait for each answer
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// Print the board as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    config: ConfigArg,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Action {
    /// Make it a mote
    Mote,
    /// Make it the gateway's radio
    Coordinator,
    /// Only say what it is
    Show,
    /// Make it blank again, which removes its key
    Erase,
}

/// Takes only the names that the daemon accepts. For any other it would use the EUI-64.
fn name(text: &str) -> Result<String, String> {
    match text.trim() {
        name if name.len() > MAX_LABEL => Err(format!(
            "it has {} bytes, and a board holds {MAX_LABEL}; a [motes] table in the config can add a longer name",
            name.len()
        )),
        name if name.contains(char::is_control) => Err("it has a control character".into()),
        name if name.parse::<Eui>().is_ok() => Err("it would pass for an EUI-64".into()),
        name => Ok(name.into()),
    }
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    args.check().map_err(Failure::Input)?;
    let config = args.config.read()?;
    config.check().map_err(Failure::Input)?;
    let master = match args.action {
        Action::Mote => Some(args.master_key(&config)?),
        Action::Show if args.key_file.is_some() => Some(args.master_key(&config)?),
        // `show` works without the master key, but then cannot check a mote's key against it.
        Action::Show => args.master_key(&config).ok(),
        Action::Coordinator | Action::Erase => None,
    };
    let port = find::port(&ports::all(), args.port.as_deref(), args.action)?;
    let mut line = Line::open(&port, args.wait)?;
    let mut board = line.ask()?;
    if let Some(assignment) = args.assignment(&board, &config).map_err(Failure::Input)? {
        let eui = Eui(board.eui);
        board = line.assign(eui, assignment, master.map(|master| master.for_mote(eui)))?;
        confirm(&board)?;
    }
    let report = Report::new(&port, &board, master);
    print(if args.json { serde_json::to_string_pretty(&report)? + "\n" } else { report.to_string() })?;
    match args.action {
        Action::Mote => {
            note("stored; it restarts, and joins by itself wherever it has power and is in range")
        }
        Action::Coordinator => {
            note("stored; it restarts, and the package's udev rule then names it /dev/fairlink")
        }
        Action::Erase => note("erased; it restarts, and stays silent until it is provisioned"),
        Action::Show => {}
    }
    Ok(())
}

impl Args {
    fn check(&self) -> anyhow::Result<()> {
        let sets = self.name.is_some() || !self.channels.is_empty() || self.max_power_dbm.is_some();
        anyhow::ensure!(
            !sets || matches!(self.action, Action::Mote | Action::Coordinator),
            "--name, --channels and --max-power-dbm go only with `mote` or `coordinator`"
        );
        anyhow::ensure!(
            self.mains.or(self.leaf).is_none() || self.action == Action::Mote,
            "--mains and --leaf go only with `mote`"
        );
        Ok(())
    }

    fn master_key(&self, config: &Config) -> Result<Key, Failure> {
        let path = self.key_file.clone().unwrap_or_else(|| config.key_file());
        let is_closed =
            rustix::fs::access(&path, rustix::fs::Access::READ_OK) == Err(rustix::io::Errno::ACCESS);
        key::read(&path).map(Key).map_err(|error| match is_closed {
            true => {
                Failure::input(anyhow!("this user may not read the master key {}; use sudo", path.display()))
            }
            false => Failure::input(error),
        })
    }

    /// What the board is to store, unless it is only being asked.
    fn assignment(&self, board: &Board, config: &Config) -> anyhow::Result<Option<Assignment>> {
        let role = match self.action {
            Action::Show => return Ok(None),
            Action::Erase => {
                return Ok(Some(Assignment::new(Role::Blank, "", Channels::DEFAULT, &PowerCaps::NONE)));
            }
            Action::Mote => Role::Mote,
            Action::Coordinator => Role::Coordinator,
        };
        let held = board.assignment.clone().unwrap_or_default();
        let name = self.name.as_ref().unwrap_or(&held.name);
        // With a row of boards to do, it is easy to forget to plug the next one in.
        let is_taken =
            held.role != i32::from(Role::Blank) && (held.role != i32::from(role) || *name != held.name);
        anyhow::ensure!(
            self.replace || !is_taken,
            "this board is already {}; plug another one in, or change this one with --replace",
            report::title(board)
        );
        let channels = Channels::new(self.channels.iter().copied()).unwrap_or(config.settings().channels());
        let configured = Some(config.network.max_power_dbm).filter(|caps| *caps != PowerCaps::NONE);
        let caps = self.max_power_dbm.or(configured).or(held.to_caps()).unwrap_or_default();
        let mut assignment = Assignment::new(role, name, channels, &caps);
        if role == Role::Mote {
            (assignment.mains, assignment.leaf) =
                (self.mains.unwrap_or(held.mains), self.leaf.unwrap_or(held.leaf));
        }
        Ok(Some(assignment))
    }
}

fn confirm(board: &Board) -> anyhow::Result<()> {
    let weakest_dbm = f64::from(board.levels_deci_dbm.first().copied().unwrap_or(0)) / 10.0;
    let reason = match board.outcome() {
        Outcome::Stored => return Ok(()),
        Outcome::OtherBoard => "another board has taken its place on the port; try again".into(),
        Outcome::CapTooLow => {
            format!("a cap is under {weakest_dbm} dBm, which is the least that it can send")
        }
        Outcome::FlashFailed => {
            "it could not write its flash; try again, and replace it if that fails".into()
        }
        _ => "its firmware does not take these settings; install the one that came with this fairlink".into(),
    };
    Err(anyhow!("the board has stored nothing: {reason}"))
}
