//! `fairlink decode`: a capture of the serial line in words.

use std::{io::Read, path::PathBuf};

use anyhow::{Context, anyhow};

use super::{Failure, network::note, print, shown};
use crate::shell::capture;

/// Print a capture of the serial line, one message to a line
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink run --capture line.txt
  fairlink decode line.txt | less")]
pub(super) struct Args {
    /// A file written by `run --capture` or serial.capture
    file: PathBuf,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let name = args.file.display();
    let read = || {
        let mut bytes = Vec::new();
        std::fs::File::open(&args.file)?.take(survey::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        anyhow::Ok(survey::decode_text(&bytes)?)
    };
    let text = read().with_context(|| format!("cannot read {name}")).map_err(Failure::Input)?;
    let (mut decoded, mut faults) = (String::new(), Vec::new());
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
        match capture::describe(line) {
            Ok(words) => decoded += &(shown(&words) + "\n"),
            Err(cause) if faults.len() < 10 => faults.push(format!("{name}, line {number}: {cause}")),
            Err(_) => {}
        }
    }
    if let Some(first) = faults.first().filter(|_| decoded.is_empty()) {
        return Err(Failure::input(anyhow!("{first}; this is not a capture of the serial line")));
    }
    // A crash can tear a line, and the rest is wanted all the more then.
    faults.iter().for_each(|fault| note(&format!("skipped {fault}")));
    print(decoded)
}
