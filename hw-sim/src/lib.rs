//! Simulated air, clocks and serial line around real `mote` state machines.
//!
//! A [`Network`] advances one slot at a time and is repeatable for a seed. A daemon reaches it only through its
//! serial [`Line`], which an [`Emulator`] connects to a pseudo-terminal. A node can run other [`Firmware`].
//! docs/simulator.md gives the model.

mod air;
mod charge;
mod chip;
mod crystal;
mod device;
mod emulator;
mod events;
mod firmware;
mod flash;
mod judge;
mod line;
mod neighbour;
mod network;
mod node;
mod pcap;
mod profile;
mod roles;
mod scenario;
mod slot;
mod terrain;
mod trace;

pub use air::medium::{Lock, Medium};
pub use charge::Uses;
pub use chip::Parts;
pub use device::{Device, Occasion, Sample};
pub use emulator::Emulator;
pub use firmware::{Firmware, PowerUp};
pub use line::Line;
pub use neighbour::NEIGHBOUR_KEY;
pub use network::{Network, Sent, Setup};
pub use node::{Truth, eui_of};
pub use pcap::Pcap;
pub use profile::Profile;
pub use scenario::Scenario;

/// Why a simulation cannot start.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// A seeded number for `values` that needs no state, so it does not depend on the order of questions.
fn hash(values: &[u64]) -> u64 {
    values.iter().fold(0x9e37_79b9_7f4a_7c15, |state, value| mix(state, *value))
}

/// One step of [`hash`]: SplitMix64's finaliser.
fn mix(state: u64, value: u64) -> u64 {
    let z = (state ^ value).wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}

/// [`hash`] as a number from 0 to 1.
fn uniform(values: &[u64]) -> f64 {
    (hash(values) >> 11) as f64 / (1u64 << 53) as f64
}

fn milliwatts(dbm: f64) -> f64 {
    (dbm * (std::f64::consts::LN_10 / 10.0)).exp()
}

fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}
