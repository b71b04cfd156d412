//! Runs the firmware images on emulated nRF52840s, in the simulator's air and against the real controller.
//!
//! checks/firmware.sh builds and runs it. docs/emulated-chip.md has the method and the figures.

mod cases;
mod chip;
mod cpu;
mod daemon;
mod gateway;
mod image;
mod models;
mod punctuality;
mod site;
mod terminal;
mod time;
mod workshop;
mod world;

use std::{env, path::Path, process::ExitCode, time::Instant};

use anyhow::{Context, Result, ensure};

use crate::workshop::Workshop;

const USAGE: &str =
    "usage: FAIRLINK=BINARY [SEED=N] fairlink-chip IMAGE_FOLDER [CASE...], or fairlink-chip --list";

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()));
    if arguments == ["--list"] {
        cases::ALL.iter().for_each(|(name, ..)| println!("{name}"));
        return ExitCode::SUCCESS;
    }
    match run(&arguments) {
        Ok(failed) if failed.is_empty() => ExitCode::SUCCESS,
        Ok(failed) => {
            eprintln!("failed: {}", failed.join(", "));
            ExitCode::FAILURE
        }
        Err(error) => {
            eprintln!("{error:#}\n{USAGE}");
            cases::ALL.iter().for_each(|(name, about, _)| eprintln!("  {name:<12} {about}"));
            ExitCode::from(2)
        }
    }
}

/// Runs the named cases, or else all, and gives those that failed.
fn run(arguments: &[String]) -> Result<Vec<&'static str>> {
    let (folder, chosen) = arguments.split_first().context("name the folder with the images")?;
    for name in chosen {
        ensure!(cases::ALL.iter().any(|(known, ..)| known == name), "there is no case {name:?}");
    }
    let seed = env::var("SEED").map_or(Ok(1), |seed| seed.parse()).context("SEED must be a whole number")?;
    let (mut workshop, mut failed) = (Workshop::new(Path::new(folder))?, Vec::new());
    for (name, about, case) in cases::ALL {
        if !chosen.is_empty() && !chosen.iter().any(|it| it == name) {
            continue;
        }
        println!("\n-- {name}: {about}");
        let began = Instant::now();
        match case(&mut workshop, seed) {
            Ok(()) => println!("-- {name} passed in {:.1} s", began.elapsed().as_secs_f64()),
            Err(fault) => {
                println!("-- {name} FAILED: {fault:#}");
                failed.push(name);
            }
        }
    }
    Ok(failed)
}
