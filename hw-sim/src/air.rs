//! What a listening radio makes of everything that is sent in one slot, and of what is left of the slot before.

mod curve;
mod fades;
pub(crate) mod floor;
mod leakage;
pub(crate) mod medium;
mod noise;

use mote::Radio;
use proto::{
    Channel, Slot,
    timetable::{ACK_DELAY_US, LISTEN_US, SLOT_US, airtime_us},
};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;
use survey::Survey;

pub(crate) use self::{
    curve::Curve,
    noise::{Disturbance, Source},
};
use self::{fades::Fades, leakage::Filter};
use crate::{Sent, decibels, hash, milliwatts, scenario::AirSettings, terrain::Terrain};

/// A receiver notices a preamble at twice the power of the noise, even if it cannot then decode the frame.
const DETECT_RATIO: f64 = 2.0;
/// Power this far under the noise floor adds a hundredth to it, and is not worth the time to work out.
const NEGLIGIBLE_DB: f64 = 20.0;
/// What a radio adds to the end of a frame.
const CHECKSUM_BYTES: usize = 2;
/// The longest frame's time on the air.
const LONGEST_US: f64 = 4256.0;

/// A radio that listens.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ear {
    pub(crate) node: usize,
    pub(crate) channel: Channel,
    /// Whether it waits for an acknowledgement.
    pub(crate) for_ack: bool,
    /// When it expects a frame to begin, and how much sooner or later one still can. A scan has no limit.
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

/// A frame as it reaches the listener. Times count from when the listener expects one.
#[derive(Clone, Copy, Debug)]
struct Arrival {
    /// Its place among this slot's frames, if the listener is tuned and open to it.
    candidate: Option<usize>,
    start_us: f64,
    end_us: f64,
    mw: f64,
}

pub(crate) struct Air {
    pub(crate) terrain: Terrain,
    pub(crate) disturbances: Vec<Disturbance>,
    /// What was sent in the slot before this one.
    pub(crate) earlier: Vec<Sent>,
    radio: Radio,
    settings: AirSettings,
    fades: Fades,
    filter: Filter,
    seed: u64,
    rng: Pcg64Mcg,
    /// Scratch.
    arrivals: Vec<Arrival>,
}

/// Takes whole slots off the difference between two clocks, until it begins no sooner than a listening window.
///
/// A node that is out of step is thereby always late, never early. So its frames reach into the next slot, which
/// is still to be run, and never into the last. That moves them by whole slots, and keeps what they overlap.
fn within_slot(late_us: f64) -> f64 {
    let (slot, early) = (f64::from(SLOT_US), f64::from(LISTEN_US / 2));
    if (-early..slot - early).contains(&late_us) {
        late_us
    } else {
        (late_us + early).rem_euclid(slot) - early
    }
}

impl Air {
    pub(crate) fn new(survey: &Survey, radio: Radio, settings: AirSettings, seed: u64) -> Air {
        Air {
            terrain: Terrain::new(survey, radio.rssi_floor_dbm.into(), seed),
            disturbances: Vec::new(),
            earlier: Vec::new(),
            radio,
            settings,
            fades: Fades::new(settings.link_fade_db.0, seed),
            filter: Filter::new(&radio, settings.curve, settings.leakage.0),
            seed,
            rng: Pcg64Mcg::seed_from_u64(seed),
            arrivals: Vec::new(),
        }
    }

    /// `frames` is all that has been sent in this slot so far.
    pub(crate) fn receive(&mut self, ear: &Ear, frames: &[Sent], now: Slot) -> Reception {
        self.gather(ear, frames, now);
        let noise = self.noise_mw(ear, now);
        let lock = self.lock(ear, noise, now);
        let before = noise + self.arriving_mw(-ear.slack_us, -ear.slack_us);
        let (from_us, until_us) = lock.map_or((0.0, ear.slack_us), |it| (it.start_us, it.end_us));
        let total = noise + self.arriving_mw(from_us, until_us);
        let locked = lock.and_then(|Arrival { candidate, mw, .. }| {
            let sinr_db = decibels(mw / (total - mw).max(noise));
            Some((candidate?, self.arrives_whole(&frames[candidate?], ear.node, sinr_db)))
        });
        Reception { locked, rssi_dbm: self.read_rssi(ear, total), noise_dbm: self.read_rssi(ear, before) }
    }

    /// The power of the gathered frames that overlap this time.
    fn arriving_mw(&self, from_us: f64, until_us: f64) -> f64 {
        let overlapping = self.arrivals.iter().filter(|it| it.start_us < until_us && it.end_us > from_us);
        overlapping.map(|it| it.mw).sum()
    }

    /// Draws whether a frame that `node` has locked onto arrives whole.
    fn arrives_whole(&mut self, sent: &Sent, node: usize, sinr_db: f64) -> bool {
        self.rng.random::<f64>() < self.settings.curve.delivery(sinr_db, sent.frame.len() + CHECKSUM_BYTES)
            && self.terrain.path(sent.node, node, sent.channel).delivers
    }

    /// Lists all that reaches the listener while it could be receiving.
    fn gather(&mut self, ear: &Ear, frames: &[Sent], now: Slot) {
        self.arrivals.clear();
        let is_scan = ear.slack_us.is_infinite();
        // A scan's own phase is arbitrary, and must not part frames that are in step with each other.
        let first = if is_scan { frames.iter().find(|sent| sent.channel == ear.channel) } else { None };
        let due_us = first.map_or(ear.due_us, |sent| sent.start_us);
        let delay_us = |is_ack| if is_ack { f64::from(ACK_DELAY_US) } else { 0.0 };
        for (sents, slot_us) in [(frames, 0.0), (&self.earlier[..], -f64::from(SLOT_US))] {
            for (index, sent) in sents.iter().enumerate() {
                let Some(filter_db) = self.filter.gain_db(sent.channel, ear.channel) else { continue };
                let late_us = sent.start_us - due_us;
                let start_us = slot_us + within_slot(late_us) + delay_us(sent.is_ack) - delay_us(ear.for_ack);
                let end_us = start_us + f64::from(airtime_us(sent.frame.len()));
                let is_its_turn = slot_us == 0.0 && sent.is_ack == ear.for_ack;
                // Frames are heard one listener after another, so only some of their acknowledgements exist yet.
                let is_premature = slot_us == 0.0 && sent.is_ack && !ear.for_ack;
                if end_us <= -ear.slack_us || start_us >= ear.slack_us + LONGEST_US || is_premature {
                    continue;
                }
                let mean_dbm =
                    sent.dbm + self.terrain.path(sent.node, ear.node, sent.channel).gain_db + filter_db;
                if mean_dbm < ear.noise_dbm - NEGLIGIBLE_DB || sent.node == ear.node {
                    continue;
                }
                let fading_db = self.settings.fading_db.0 * self.rng.sample::<f64, _>(StandardNormal);
                let dbm = mean_dbm + fading_db - self.fades.loss_db(sent.node, ear.node, sent.channel, now);
                let mw = milliwatts(dbm) * if is_its_turn { 1.0 } else { self.settings.straddling.0 };
                let is_candidate =
                    is_its_turn && sent.channel == ear.channel && late_us.abs() <= ear.slack_us;
                self.arrivals.push(Arrival {
                    candidate: is_candidate.then_some(index),
                    start_us,
                    end_us,
                    mw,
                });
            }
        }
    }

    /// The first preamble that it notices wins, unless a stronger one follows within the capture time.
    fn lock(&self, ear: &Ear, noise_mw: f64, now: Slot) -> Option<Arrival> {
        if self.arrivals.is_empty() {
            return None;
        }
        let weakest = (noise_mw * DETECT_RATIO).max(milliwatts(self.radio.sensitivity_dbm.into()));
        let noticed = || self.arrivals.iter().filter(|it| it.candidate.is_some() && it.mw >= weakest);
        let lot =
            |it: &Arrival| it.candidate.map(|index| hash(&[self.seed, now, ear.node as u64, index as u64]));
        let first =
            noticed().min_by(|a, b| a.start_us.total_cmp(&b.start_us).then_with(|| lot(a).cmp(&lot(b))))?;
        let rivals = noticed().filter(|it| it.start_us - first.start_us < self.settings.capture_us.0);
        Some(*rivals.max_by(|a, b| a.mw.total_cmp(&b.mw)).unwrap_or(first))
    }

    fn read_rssi(&mut self, ear: &Ear, mw: f64) -> i8 {
        let jitter_db = self.settings.rssi_jitter_db.0 * self.rng.sample::<f64, _>(StandardNormal);
        let step = f64::from(self.radio.rssi_step_db);
        let dbm = ((decibels(mw) + ear.rssi_offset_db + jitter_db) / step).round() * step;
        (dbm as i8).max(self.radio.rssi_floor_dbm)
    }
}

#[cfg(test)]
mod tests;
