//! `fairlink keygen`, `fairlink token` and `fairlink mote-key`.

use std::path::PathBuf;

use proto::{Eui, Key};

use super::{Failure, client::ConfigArg, network::note, print};
use crate::store::key;
use crate::store::token::{self, Token};

/// Write a new master key
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink keygen master.key")]
pub(super) struct KeygenArgs {
    /// A file that does not exist yet. Only its owner will be able to read it
    file: PathBuf,
}

/// Write a new token, with which HTTP clients may send commands
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink token token && fairlink run --token-file token")]
pub(super) struct TokenArgs {
    /// A file that does not exist yet. Only its owner will be able to read it
    file: PathBuf,
}

/// Print the key with which a mote joins, for firmware that `provision` cannot reach
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sudo fairlink mote-key 05-43-32-ff-03-d7-94-75
  fairlink mote-key --key-file master.key 054332ff03d79475 054332ff03d79476")]
pub(super) struct MoteKeyArgs {
    /// Each mote's EUI-64. The keys come one to a line, in this order
    #[arg(value_name = "EUI", required = true)]
    euis: Vec<Eui>,
    /// The master key [default: the one that `run` uses]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigArg,
}

pub(super) fn keygen(args: &KeygenArgs) -> Result<(), Failure> {
    key::create(&args.file).map_err(|error| match error {
        key::Error::Exists(_) => Failure::input(error),
        _ => error.into(),
    })?;
    note(&format!("wrote a new master key to {}; keep a copy in a safe place", args.file.display()));
    Ok(())
}

pub(super) fn token(args: &TokenArgs) -> Result<(), Failure> {
    Token::create(&args.file).map_err(|error| match error {
        token::Error::Exists(_) => Failure::input(error),
        _ => error.into(),
    })?;
    note(&format!("wrote a new token to {}; give it to the daemon as token_file", args.file.display()));
    Ok(())
}

pub(super) fn mote_key(args: &MoteKeyArgs) -> Result<(), Failure> {
    let path = match &args.key_file {
        Some(path) => path.clone(),
        None => args.config.read()?.key_file(),
    };
    let master = Key(key::read(&path).map_err(Failure::input)?);
    let line = |eui: &Eui| format!("{:032x}\n", u128::from_be_bytes(master.for_mote(*eui).0));
    print(args.euis.iter().map(line).collect::<String>())
}
