//! The command line: one module per subcommand, and the exit status that they share.

mod compare;
mod network;
mod plan;
mod replay;
mod simulation;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A gateway that schedules IEEE 802.15.4 sensor networks under the SINR model.
#[derive(Parser)]
#[command(name = "fairlink", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Plan(plan::Args),
    Compare(compare::Args),
    Replay(replay::Args),
}

/// Why a command ended without success.
enum Failure {
    /// The flags or an input file are at fault: exit status 2.
    Input(anyhow::Error),
    /// The work failed, or the problem is infeasible: exit status 1.
    Failed(anyhow::Error),
}

impl Failure {
    fn input(error: impl Into<anyhow::Error>) -> Self {
        Self::Input(error.into())
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome: Result<(), Failure> = match Cli::parse().command {
        Command::Plan(args) => plan::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Replay(args) => replay::run(&args),
    };
    let (status, error) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Failed(error)) => (1, error),
        Err(Failure::Input(error)) => (2, error),
    };
    eprintln!("fairlink: {error:#}");
    ExitCode::from(status)
}
