//! A gateway daemon that schedules IEEE 802.15.4 sensor networks under the SINR model.
//!
//! The product is the `fairlink` command. This library only holds its body.

mod cli;
#[allow(dead_code, unused_imports)]
mod control;
mod metrics;
#[allow(dead_code, unused_imports)]
mod outlet;
mod plan_json;
mod replay;
#[allow(dead_code)]
mod store;
mod svg;
#[allow(dead_code, unused_imports)]
mod web;

pub use cli::main;
