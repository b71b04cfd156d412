//! The command line: one module per subcommand, and the exit status that they share.

mod check;
mod client;
mod compare;
mod decode;
mod demo;
mod emulate;
mod export;
mod keys;
mod manual;
mod network;
mod plan;
mod ports;
mod provision;
mod replay;
mod run;
mod set;
mod simulation;
mod status;

use std::{
    io::{ErrorKind, Write},
    process::ExitCode,
};

use clap::{Parser, Subcommand};

use crate::terminal::shown;

/// A gateway that schedules IEEE 802.15.4 sensor networks under the SINR model.
#[derive(Parser)]
#[command(
    name = "fairlink",
    version,
    after_help = "Examples:
  fairlink demo                          watch an emulated network form and deliver
  fairlink plan site.csv --sink gateway  plan slots and powers from measured gains
  fairlink run --port /dev/ttyACM0       run the daemon on a coordinator radio
  fairlink provision mote --name hall    make the board on USB a mote
  fairlink status                        ask the running daemon
  fairlink set hall led=on               send a command to a mote

Exit status: 0 for success, 1 for a failure or an infeasible problem, 2 for bad usage or input."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(run::Args),
    Status(status::Args),
    Set(set::SetArgs),
    Forget(set::ForgetArgs),
    Check(check::Args),
    Ports(ports::Args),
    Provision(provision::Args),
    Keygen(keys::KeygenArgs),
    Token(keys::TokenArgs),
    MoteKey(keys::MoteKeyArgs),
    Export(export::Args),
    Decode(decode::Args),
    Plan(plan::Args),
    Compare(compare::Args),
    Replay(replay::Args),
    Emulate(emulate::Args),
    Completions(manual::CompletionsArgs),
    Man(manual::ManArgs),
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

/// Writes a result to standard output. A reader that has had enough, as `head` has, is no failure.
fn print(result: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut out = std::io::stdout().lock();
    match out.write_all(result.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(anyhow::anyhow!("cannot write the result: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome: Result<(), Failure> = match Cli::parse().command {
        Command::Demo(args) => demo::run(&args),
        Command::Run(args) => run::run(args),
        Command::Status(args) => status::run(&args),
        Command::Set(args) => set::set(&args),
        Command::Forget(args) => set::forget(&args),
        Command::Check(args) => check::run(&args),
        Command::Ports(args) => ports::run(&args),
        Command::Provision(args) => provision::run(&args),
        Command::Keygen(args) => keys::keygen(&args),
        Command::Token(args) => keys::token(&args),
        Command::MoteKey(args) => keys::mote_key(&args),
        Command::Export(args) => export::run(&args),
        Command::Decode(args) => decode::run(&args),
        Command::Plan(args) => plan::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Emulate(args) => emulate::run(&args),
        Command::Completions(args) => manual::completions(&args),
        Command::Man(args) => manual::man(&args),
    };
    let (status, error) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Failed(error)) => (1, error),
        Err(Failure::Input(error)) => (2, error),
    };
    network::note(&format!("{error:#}"));
    ExitCode::from(status)
}
