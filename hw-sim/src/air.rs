//! What a listening radio makes of everything that is sent in one slot.

use std::sync::Arc;

use mote::Radio;
use proto::{Channel, Channels, Slot};
use rand::Rng;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;
use serde::Deserialize;

use crate::{Sent, decibels, hash, milliwatts, terrain::Terrain, uniform};

/// A frame that begins within another's preamble and start delimiter can still take the receiver from it.
const CAPTURE_US: f64 = 160.0;
/// A receiver notices a preamble this far above the noise, even if it cannot then decode the frame.
const DETECT_DB: f64 = 3.0;

/// How the chance of delivery follows the SINR.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Curve {
    /// TOSSIM's fit to CC2420 measurements.
    #[default]
    Measured,
    /// The bit error rate of O-QPSK in IEEE 802.15.4, about 5 dB kinder.
    Ideal,
}

impl Curve {
    /// The chance that a frame of `bytes`, checksum included, arrives whole.
    pub(crate) fn delivery(self, sinr_db: f64, bytes: usize) -> f64 {
        match self {
            Curve::Measured => {
                let symbol_error = libm::erfc(0.9794 * (sinr_db - 2.3851) / std::f64::consts::SQRT_2) / 2.0;
                // The fit is for 23 bytes of two symbols each. Longer frames have more symbols to lose.
                (1.0 - symbol_error).powi(2 * bytes.max(23) as i32)
            }
            Curve::Ideal => {
                let (mut choose, mut sum) = (-16.0, 0.0);
                for k in (2..=16).map(f64::from) {
                    choose *= -(17.0 - k) / k;
                    sum += choose * (20.0 * milliwatts(sinr_db) * (1.0 / k - 1.0)).exp();
                }
                (1.0 - sum / 30.0).powi(8 * bytes as i32)
            }
        }
    }
}

/// Energy from outside the network, which reaches every node.
#[derive(Clone, Debug)]
pub(crate) struct Disturbance {
    pub(crate) from: Slot,
    pub(crate) until: Slot,
    pub(crate) channels: Channels,
    pub(crate) source: Source,
}

#[derive(Clone, Debug)]
pub(crate) enum Source {
    /// On for `duty` of the time, in bursts of `slots`.
    Bursts { dbm: f64, duty: f64, slots: Slot },
    /// One level in dBm for each millisecond. Each node starts at a place of its own.
    Trace(Arc<[f64]>),
}

/// A radio that listens.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ear {
    pub(crate) node: usize,
    pub(crate) channel: Channel,
    /// When it expects a frame to begin, and how much sooner or later one still can.
    pub(crate) due_us: f64,
    pub(crate) slack_us: f64,
    pub(crate) noise_dbm: f64,
    pub(crate) rssi_offset_db: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reception {
    /// The frame that it locked onto, and whether that frame arrived whole.
    pub(crate) locked: Option<(usize, bool)>,
    /// All that it heard together, as the chip reports it.
    pub(crate) rssi_dbm: i8,
    /// The same before any frame began.
    pub(crate) noise_dbm: i8,
}

pub(crate) struct Air {
    pub(crate) terrain: Terrain,
    pub(crate) radio: Radio,
    pub(crate) curve: Curve,
    pub(crate) fading_db: f64,
    pub(crate) disturbances: Vec<Disturbance>,
    pub(crate) seed: u64,
    pub(crate) rng: Pcg64Mcg,
    /// Scratch: each frame on the channel, and its power at the listener in mW.
    pub(crate) arrivals: Vec<(usize, f64)>,
}

impl Air {
    fn noise_mw(&self, ear: &Ear, now: Slot) -> f64 {
        let mut total = milliwatts(ear.noise_dbm);
        for (id, disturbance) in (0..).zip(&self.disturbances) {
            if !(disturbance.from..disturbance.until).contains(&now)
                || !disturbance.channels.contains(ear.channel)
            {
                continue;
            }
            match &disturbance.source {
                Source::Bursts { dbm, duty, slots } if uniform(&[self.seed, id, now / slots]) < *duty => {
                    total += milliwatts(*dbm);
                }
                Source::Bursts { .. } => {}
                Source::Trace(levels) => {
                    // The loudest of the four milliseconds that a frame can span. The trace has its own floor.
                    let start = hash(&[self.seed, ear.node as u64, ear.channel.number().into()]) >> 8;
                    let level = |ms: u64| levels[((start + now * 10 + ms) % levels.len() as u64) as usize];
                    total = total.max(milliwatts((0..4).map(level).fold(f64::MIN, f64::max)));
                }
            }
        }
        total
    }

    /// Frames on one channel in one slot are taken to overlap from end to end.
    pub(crate) fn receive(&mut self, ear: &Ear, frames: &[Sent], now: Slot) -> Reception {
        self.arrivals.clear();
        for (index, sent) in frames.iter().enumerate().filter(|(_, sent)| sent.channel == ear.channel) {
            let fading_db = self.fading_db * self.rng.sample::<f64, _>(StandardNormal);
            let dbm = sent.dbm + self.terrain.path(sent.node, ear.node, ear.channel).gain_db + fading_db;
            self.arrivals.push((index, milliwatts(dbm)));
        }
        let noise = self.noise_mw(ear, now);
        let total = noise + self.arrivals.iter().map(|(_, mw)| mw).sum::<f64>();
        let locked = self.lock(ear, frames, noise).map(|(index, mw)| {
            let sent = &frames[index];
            let chance = self.curve.delivery(decibels(mw / (total - mw).max(noise)), sent.frame.len() + 2);
            (
                index,
                self.rng.random::<f64>() < chance
                    && self.terrain.path(sent.node, ear.node, ear.channel).delivers,
            )
        });
        let step = f64::from(self.radio.rssi_step_db);
        let read = |mw| {
            ((((decibels(mw) + ear.rssi_offset_db) / step).round() * step) as i8)
                .max(self.radio.rssi_floor_dbm)
        };
        Reception { locked, rssi_dbm: read(total), noise_dbm: read(noise) }
    }

    /// The first preamble that it notices wins, unless a stronger one follows closely.
    fn lock(&self, ear: &Ear, frames: &[Sent], noise_mw: f64) -> Option<(usize, f64)> {
        if self.arrivals.is_empty() {
            return None;
        }
        let weakest = (noise_mw * milliwatts(DETECT_DB)).max(milliwatts(self.radio.sensitivity_dbm.into()));
        let start = |index: usize| frames[index].start_us;
        let noticed = || {
            let in_window = |index| (start(index) - ear.due_us).abs() <= ear.slack_us;
            self.arrivals.iter().copied().filter(move |&(index, mw)| mw >= weakest && in_window(index))
        };
        let first = noticed().map(|(index, _)| start(index)).min_by(f64::total_cmp)?;
        noticed().filter(|&(index, _)| start(index) <= first + CAPTURE_US).max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

#[cfg(test)]
mod tests;
