//! A gateway daemon that schedules IEEE 802.15.4 sensor networks under the SINR model.
//!
//! The product is the `fairlink` command. This library only holds its body.

mod cli;

pub use cli::main;
