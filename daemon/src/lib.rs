//! A gateway daemon that schedules IEEE 802.15.4 sensor networks under the SINR model.
//!
//! The product is the `fairlink` command. This library only holds its body.

mod cli;
mod clock;
mod config;
mod events;
#[cfg(feature = "fuzzing")]
pub mod fuzz;
mod metrics;
mod orders;
mod outlet;
mod plan_json;
mod published;
mod replay;
mod shell;
mod store;
mod svg;
mod terminal;
mod values;
mod web;

pub use cli::main;
