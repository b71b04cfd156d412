//! What a node measures for the gateway: its neighbours' beacons, its own cells, and loud channels.

mod cells;
mod noise;
mod sweep;

pub(crate) use cells::{Lateness, Tallies};
pub(crate) use noise::Noise;
pub(crate) use sweep::Sweep;
