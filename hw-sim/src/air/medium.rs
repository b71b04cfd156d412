//! The same air in continuous time, for radios that keep no slots but their own.

use mote::Radio;
use proto::{
    Channel, Slot,
    timetable::{SLOT_US, airtime_us},
};
use rand::Rng;
use rand_distr::StandardNormal;
use survey::Survey;

use super::{Air, Arrival, Ear, NEGLIGIBLE_DB};
use crate::{Scenario, Sent, decibels, milliwatts, network::USUAL_NOISE_DBM};

/// A frame, and its power at each node before the receiver's filter.
struct Wave {
    id: usize,
    sent: Sent,
    end_us: f64,
    is_cut: bool,
    dbm_at: Vec<f64>,
}

/// A frame that a receiver has locked onto.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lock {
    /// The frame.
    pub sent: Sent,
    id: usize,
}

/// The air without a [`Network`](crate::Network): callers say when each frame begins, and when they listen.
///
/// Times are microseconds from any one origin. Of a scenario it takes the `[air]` table, and no events. An answer
/// holds once every frame that begins before the time in question has been sent.
pub struct Medium {
    air: Air,
    /// Each node's noise floor, and the error of its RSSI.
    receivers: Vec<(f64, f64)>,
    waves: Vec<Wave>,
    sent: usize,
}

fn slot_at(us: f64) -> Slot {
    (us / f64::from(SLOT_US)) as Slot
}

impl Medium {
    /// The air between the nodes of `survey`.
    pub fn new(survey: &Survey, radio: Radio, scenario: &Scenario, seed: u64) -> Medium {
        let settings = scenario.air;
        let receiver = |node: usize| {
            let noise_dbm = settings.noise_dbm.map(|dbm| dbm.0).or(survey.noise_dbm(node));
            (noise_dbm.unwrap_or(USUAL_NOISE_DBM), settings.rssi_offset_db_of(node, seed))
        };
        let receivers = (0..survey.names().len()).map(receiver).collect();
        Medium { air: Air::new(survey, radio, settings, seed), receivers, waves: Vec::new(), sent: 0 }
    }

    /// Puts a frame on the air.
    pub fn send(&mut self, sent: Sent) {
        let (air, now) = (&mut self.air, slot_at(sent.start_us));
        let power_at = |(node, &(noise_dbm, _)): (usize, &(f64, f64))| {
            let mean_dbm = sent.dbm + air.terrain.path(sent.node, node, sent.channel).gain_db;
            if node == sent.node || mean_dbm < noise_dbm - NEGLIGIBLE_DB {
                return f64::NEG_INFINITY;
            }
            let fading_db = air.settings.fading_db.0 * air.rng.sample::<f64, _>(StandardNormal);
            mean_dbm + fading_db - air.fades.loss_db(sent.node, node, sent.channel, now)
        };
        let dbm_at = self.receivers.iter().enumerate().map(power_at).collect();
        let end_us = sent.start_us + f64::from(airtime_us(sent.frame.len()));
        self.waves.push(Wave { id: self.sent, sent, end_us, is_cut: false, dbm_at });
        self.sent += 1;
    }

    /// Breaks off whatever `node` is sending, as a loss of power does.
    pub fn cut(&mut self, node: usize, at_us: f64) {
        for wave in self.waves.iter_mut().filter(|wave| wave.sent.node == node && wave.end_us > at_us) {
            (wave.end_us, wave.is_cut) = (at_us.max(wave.sent.start_us), true);
        }
    }

    /// Moves on to a time before which no receiver will ask about anything.
    pub fn advance(&mut self, to_us: f64) {
        self.waves.retain(|wave| wave.end_us > to_us);
        self.air.terrain.advance(slot_at(to_us));
    }

    /// The frame that takes a receiver which has been waiting for a preamble since `since_us`.
    pub fn lock(&mut self, node: usize, channel: Channel, since_us: f64) -> Option<Lock> {
        let (ear, now) = (self.ear(node, channel), slot_at(since_us));
        self.gather(&ear, since_us);
        let id = self.air.lock(&ear, self.air.noise_mw(&ear, now), now)?.candidate?;
        self.waves.iter().find(|wave| wave.id == id).map(|wave| Lock { sent: wave.sent.clone(), id })
    }

    /// Draws whether that frame arrives whole.
    pub fn delivers(&mut self, node: usize, lock: &Lock) -> bool {
        let Some(wave) = self.waves.iter().find(|wave| wave.id == lock.id && !wave.is_cut) else {
            return false;
        };
        let (sent, mw, end_us) = (&lock.sent, milliwatts(wave.dbm_at[node]), wave.end_us);
        let total = self.heard_mw(&self.ear(node, sent.channel), sent.start_us, end_us);
        self.air.arrives_whole(sent, node, decibels(mw / (total - mw)))
    }

    /// All that `node` hears at one moment, as its chip reports it.
    pub fn rssi_dbm(&mut self, node: usize, channel: Channel, at_us: f64) -> i8 {
        let ear = self.ear(node, channel);
        let mw = self.heard_mw(&ear, at_us, at_us);
        self.air.read_rssi(&ear, mw)
    }

    fn ear(&self, node: usize, channel: Channel) -> Ear {
        let (noise_dbm, rssi_offset_db) = self.receivers[node];
        Ear { node, channel, for_ack: false, due_us: 0.0, slack_us: f64::INFINITY, noise_dbm, rssi_offset_db }
    }

    fn heard_mw(&mut self, ear: &Ear, from_us: f64, until_us: f64) -> f64 {
        self.gather(ear, from_us);
        self.air.noise_mw(ear, slot_at(from_us)) + self.air.arriving_mw(from_us, until_us)
    }

    /// Lists all that reaches the listener from `since_us` on.
    fn gather(&mut self, ear: &Ear, since_us: f64) {
        self.air.arrivals.clear();
        for Wave { id, sent, end_us, dbm_at, .. } in self.waves.iter().filter(|wave| wave.end_us > since_us) {
            let Some(filter_db) = self.air.filter.gain_db(sent.channel, ear.channel) else { continue };
            self.air.arrivals.push(Arrival {
                candidate: (sent.channel == ear.channel && sent.start_us >= since_us).then_some(*id),
                start_us: sent.start_us,
                end_us: *end_us,
                mw: milliwatts(dbm_at[ear.node] + filter_db),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    const EAR: usize = 0;
    const WEAK: usize = 1;
    const STRONG: usize = 2;

    fn channel() -> Channel {
        Channel::new(15).unwrap()
    }

    /// Still air, with a frame of 896 µs from each of `starts`.
    fn medium(starts: &[(usize, f64)]) -> Medium {
        let rows =
            [("ear", "weak", None, -80.0), ("weak", "ear", None, -80.0), ("strong", "ear", None, -50.0)];
        let still = "[air]\nfading_db = 0\nlink_fade_db = 0\nrssi_offset_db = 0\nrssi_jitter_db = 0";
        let scenario = Scenario::parse(still, Path::new(".")).unwrap();
        let mut medium = Medium::new(&Survey::from_rows(rows).unwrap(), Radio::NRF52840, &scenario, 1);
        for &(node, start_us) in starts {
            let frame = [0; 20].into_iter().collect();
            medium.send(Sent { node, channel: channel(), dbm: 0.0, start_us, is_ack: false, frame });
        }
        medium
    }

    fn received(medium: &mut Medium, since_us: f64) -> Option<(usize, bool)> {
        let lock = medium.lock(EAR, channel(), since_us)?;
        Some((lock.sent.node, medium.delivers(EAR, &lock)))
    }

    #[test]
    fn a_receiver_needs_the_whole_preamble_but_feels_the_rest() {
        let mut medium = medium(&[(WEAK, 1000.0)]);
        assert_eq!(received(&mut medium, 999.0), Some((WEAK, true)));
        assert_eq!(received(&mut medium, 1001.0), None);
        let rssi_dbm = [900.0, 1500.0, 1900.0].map(|at_us| medium.rssi_dbm(EAR, channel(), at_us));
        assert_eq!(rssi_dbm, [-92, -80, -92]);
    }

    #[test]
    fn a_stronger_frame_takes_over_during_the_preamble_and_spoils_the_frame_after_it() {
        let with_strong_at = |us| received(&mut medium(&[(WEAK, 1000.0), (STRONG, us)]), 0.0);
        assert_eq!(with_strong_at(1100.0), Some((STRONG, true)));
        assert_eq!(with_strong_at(1800.0), Some((WEAK, false)));
        assert_eq!(with_strong_at(1900.0), Some((WEAK, true)));
    }

    #[test]
    fn a_frame_that_is_broken_off_does_not_arrive() {
        let mut medium = medium(&[(STRONG, 1000.0)]);
        medium.cut(STRONG, 1500.0);
        assert_eq!(received(&mut medium, 0.0), Some((STRONG, false)));
    }
}
