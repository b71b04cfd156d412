//! `fairlink export`: a running daemon's gains or plan as CSV.

use serde::Deserialize;
use survey::csv_text;

use super::{Failure, client::DaemonArgs, print};
use crate::web::{GAINS_PATH, PLAN_PATH};

/// Print a running daemon's gains or plan as CSV
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink export gains > site.csv && fairlink replay site.csv --period 10s
  fairlink export plan > plan.csv")]
pub(super) struct Args {
    /// What to print
    #[arg(default_value = "gains")]
    what: What,
    #[command(flatten)]
    daemon: DaemonArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum What {
    /// The estimated gains, as a link table that `plan` and `replay` read
    Gains,
    /// The cells of the plan in force
    Plan,
}

#[derive(Deserialize)]
struct Plan {
    epoch: u32,
    cells: Vec<Cell>,
}

#[derive(Deserialize)]
struct Cell {
    slot: u32,
    channel: u8,
    from: String,
    to: String,
    power_dbm: f64,
    ack_power_dbm: Option<f64>,
    sinr_db: Option<f64>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    match args.what {
        What::Gains => print(args.daemon.client()?.get(GAINS_PATH)?),
        What::Plan => match args.daemon.client()?.get_json(PLAN_PATH)? {
            Plan { epoch: 0, .. } => Err(anyhow::anyhow!("no plan is in force yet").into()),
            plan => print(csv(&plan.cells)),
        },
    }
}

fn csv(cells: &[Cell]) -> String {
    let number = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
    let rows = cells.iter().map(|Cell { slot, channel, from, to, power_dbm, ack_power_dbm, sinr_db }| {
        let (from, to, ack, sinr) = (csv_text(from), csv_text(to), number(*ack_power_dbm), number(*sinr_db));
        format!("{slot},{channel},{from},{to},{power_dbm},{ack},{sinr}\n")
    });
    std::iter::once("slot,channel,from,to,power_dbm,ack_power_dbm,sinr_db\n".into()).chain(rows).collect()
}
