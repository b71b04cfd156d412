//! `fairlink completions` and `fairlink man`, both made from the command line's own definition.

use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;

use super::{Cli, Failure, print};

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink completions bash > ~/.local/share/bash-completion/completions/fairlink")]
pub(super) struct CompletionsArgs {
    /// The shell
    shell: clap_complete::Shell,
}

/// Write the man pages
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink man ~/.local/share/man/man1")]
pub(super) struct ManArgs {
    /// The folder for fairlink.1 and a page for each command
    dir: PathBuf,
}

pub(super) fn completions(args: &CompletionsArgs) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "fairlink", &mut script);
    print(script)
}

pub(super) fn man(args: &ManArgs) -> Result<(), Failure> {
    let write = || {
        std::fs::create_dir_all(&args.dir)?;
        clap_mangen::generate_to(Cli::command(), &args.dir)
    };
    Ok(write().with_context(|| format!("cannot write to {}", args.dir.display()))?)
}
