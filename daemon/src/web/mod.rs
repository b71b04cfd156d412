//! The daemon's HTTP side: metrics, the JSON API, commands, health checks and the status page.
//!
//! It shares only a [`Desk`](crate::orders::Desk) with the control loop. The loop must publish its state about once a
//! second, also while the port is closed, since `/healthz` fails once that is 30 s old. Answers are made only when
//! asked for, and large ones on tokio's blocking pool or in small pieces, so the loop can share a runtime of one thread
//! with the server.

mod access;
mod answer;
mod api;
mod body;
mod commands;
mod gains;
mod page;
mod routes;
mod scene;
mod server;
#[cfg(test)]
mod tests;

pub(crate) use access::Access;
pub(crate) use api::{GAINS_PATH, MoteJson, PLAN_PATH, STATUS_PATH, StatusJson};
pub(crate) use commands::{command_path, mote_path};
pub(crate) use page::saved as saved_page;
pub(crate) use scene::Scene;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use server::exchange;
pub(crate) use server::serve;

use crate::published::{Health, Published};
