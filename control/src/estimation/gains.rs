//! Each directed gain on each channel, with its spread and age: a Kalman filter on a slow random walk.

use std::ops::Range;

use proto::{Addr, Channel, timetable::SECOND};
use serde::{Deserialize, Serialize};

use crate::units::{Db, Dbm, Instant};

/// A gain wanders by about 1 dB in six hours, between the steps that show as outliers.
const DRIFT_DB2_PER_HOUR: f32 = 0.15;
/// The variance from frame to frame that is assumed until a link has shown its own.
const USUAL_SPREAD_DB2: f32 = 3.0;
/// A sample this many standard deviations off is believed only when the next agrees with it.
const OUTLIER_SIGMAS: f32 = 3.5;
/// The variance of an estimate that any sample may replace.
const UNKNOWN_DB2: f32 = 64.0;
/// The senders that one receiver may claim to hear, times channels.
const MAX_ROW: usize = 2048;
/// An RSSI at the floor stands for anything down to the receiver's sensitivity, and on average for this much less.
const CLIPPED: Db = Db(1.5);
/// The variance that no number of frames averages away: the RSSI's step of 1 dB.
const STEP_DB2: f32 = 0.1;
/// Fewer frames tell nothing of their spread.
const FRAMES_FOR_SPREAD: u32 = 4;
/// The spread is a mean over about this many frames, of which one report makes up no more than this share.
const SPREAD_MEMORY_FRAMES: f32 = 80.0;
const SPREAD_MOST_WEIGHT: f32 = 0.3;
/// The mean of this many frames is never an outlier.
const FRAMES_FOR_CHANGE: u32 = 3;
/// What was measured within this many seconds came in the same report.
const JUST_NOW_S: u32 = 10;
/// No gain is taken to be lower.
pub(super) const LEAST_GAIN_DB: f32 = -150.0;
/// A stored gain outside this range shows that the state is not sound.
const STORED_GAINS_DB: Range<f32> = -200.0..0.0;
/// Weaker links come and go, so missing them is no sign of a move.
const STEADY_GAIN_DB: f32 = -85.0;
/// A move shows only in a node that has this many steady links.
const LINKS_FOR_MOVE: usize = 4;
/// Sweeps in a row that must miss a link before it is forgotten.
const MISSES: u8 = 2;

/// One frame, or the mean of several.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub(super) gain: Db,
    frames: u32,
    /// Their variance, if there were enough to tell.
    spread_db2: Option<f32>,
}

impl Sample {
    pub(super) fn of_frame(rssi: Dbm, floor: Dbm, sent: Dbm) -> Sample {
        let received = if rssi <= floor { rssi - CLIPPED } else { rssi };
        Sample { gain: received - sent, frames: 1, spread_db2: None }
    }

    pub(super) fn of_frames(gain: Db, spread: Db, frames: u32) -> Sample {
        Sample { gain, frames, spread_db2: (frames >= FRAMES_FOR_SPREAD).then_some(spread.0.powi(2) as f32) }
    }
}

/// Stored as a tuple of small numbers, since there are tens of thousands.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub(super) struct Estimate {
    pub(super) from: Addr,
    pub(super) channel: Channel,
    /// As the receiver's chip reads it, offset and all.
    pub(super) gain_db: f32,
    /// The variance of `gain_db` when it was last updated.
    doubt_db2: f32,
    spread_db2: f32,
    updated_s: u32,
    /// How far off the last sample was, if it was set aside.
    outlier_db: i8,
    /// Sweeps in a row that did not hear it.
    misses: u8,
}

/// Sender, channel, gain in hundredths of a dB, both variances in hundredths of a dB², and the time.
type Stored = (Addr, Channel, i16, u16, u16, u32);

impl From<Estimate> for Stored {
    fn from(of: Estimate) -> Stored {
        let hundredths = |value: f32| (100.0 * value).round();
        let (doubt, spread) = (hundredths(of.doubt_db2) as u16, hundredths(of.spread_db2) as u16);
        (of.from, of.channel, hundredths(of.gain_db) as i16, doubt, spread, of.updated_s)
    }
}

impl From<Stored> for Estimate {
    fn from((from, channel, gain, doubt, spread, updated_s): Stored) -> Estimate {
        let (gain_db, doubt_db2) = (f32::from(gain) / 100.0, f32::from(doubt.max(1)) / 100.0);
        let spread_db2 = f32::from(spread) / 100.0;
        Estimate { from, channel, gain_db, doubt_db2, spread_db2, updated_s, outlier_db: 0, misses: 0 }
    }
}

fn in_seconds(time: Instant) -> u32 {
    (time.slot() / SECOND).try_into().unwrap_or(u32::MAX)
}

impl Estimate {
    pub(super) fn gain(&self) -> Db {
        Db(self.gain_db.into())
    }

    /// The variance of the estimate, which grows with its age.
    pub(super) fn doubt_db2(&self, now: Instant) -> f32 {
        let hours = in_seconds(now).saturating_sub(self.updated_s) as f32 / 3600.0;
        (self.doubt_db2 + DRIFT_DB2_PER_HOUR * hours).min(UNKNOWN_DB2)
    }

    /// The standard deviation from frame to frame.
    pub(super) fn spread(&self) -> Db {
        Db(self.spread_db2.sqrt().into())
    }

    fn update(&mut self, sample: Sample, now: Instant) -> bool {
        let (doubt, error) = (self.doubt_db2(now), sample.gain.0 as f32 - self.gain_db);
        let noise = self.spread_db2.max(1.0) / sample.frames as f32 + STEP_DB2;
        (self.doubt_db2, self.updated_s, self.misses) = (doubt, in_seconds(now), 0);
        let earlier = std::mem::take(&mut self.outlier_db);
        if error.abs() <= OUTLIER_SIGMAS * (doubt + noise).sqrt() {
            let trust = doubt / (doubt + noise);
            self.gain_db += trust * error;
            self.doubt_db2 = doubt * (1.0 - trust);
            if let Some(spread_db2) = sample.spread_db2 {
                let weight = (sample.frames as f32 / SPREAD_MEMORY_FRAMES).min(SPREAD_MOST_WEIGHT);
                self.spread_db2 += (spread_db2 - self.spread_db2) * weight;
            }
        } else if sample.frames >= FRAMES_FOR_CHANGE || f32::from(earlier) * error > 0.0 {
            // Not an outlier but a change.
            (self.gain_db, self.doubt_db2) = (sample.gain.0 as f32, noise);
        } else {
            self.outlier_db = error as i8;
            return false;
        }
        true
    }
}

/// A row for each receiver, sorted by sender and channel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gains(Vec<Vec<Estimate>>);

impl Gains {
    pub(super) fn is_sound(&self) -> bool {
        let is_sound = |row: &Vec<Estimate>| {
            row.is_sorted_by(|a, b| (a.from, a.channel) < (b.from, b.channel))
                && row
                    .iter()
                    .all(|estimate| estimate.from <= Addr::MAX && STORED_GAINS_DB.contains(&estimate.gain_db))
        };
        self.0.len() <= usize::from(Addr::MAX.0) + 1 && self.0.iter().all(is_sound)
    }

    /// What `to` hears.
    pub(super) fn row(&self, to: Addr) -> &[Estimate] {
        self.0.get(usize::from(to.0)).map_or(&[], Vec::as_slice)
    }

    /// Every estimate, with its receiver.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Addr, &Estimate)> {
        (0..).map(Addr).zip(&self.0).flat_map(|(to, row)| row.iter().map(move |estimate| (to, estimate)))
    }

    fn place(&self, from: Addr, to: Addr, channel: Channel) -> Result<usize, usize> {
        self.row(to).binary_search_by_key(&(from, channel), |estimate| (estimate.from, estimate.channel))
    }

    pub(super) fn get(&self, from: Addr, to: Addr, channel: Channel) -> Option<&Estimate> {
        self.place(from, to, channel).ok().map(|place| &self.row(to)[place])
    }

    /// Takes a sample, and says false if it was set aside.
    pub(super) fn update(
        &mut self,
        from: Addr,
        to: Addr,
        channel: Channel,
        sample: Sample,
        now: Instant,
    ) -> bool {
        let place = self.place(from, to, channel);
        self.0.resize_with(self.0.len().max(usize::from(to.0) + 1), Vec::new);
        let row = &mut self.0[usize::from(to.0)];
        match place {
            Ok(place) => return row[place].update(sample, now),
            Err(_) if row.len() >= MAX_ROW => return false,
            Err(place) => row.insert(
                place,
                Estimate {
                    from,
                    channel,
                    gain_db: sample.gain.0 as f32,
                    doubt_db2: USUAL_SPREAD_DB2 / sample.frames as f32 + STEP_DB2,
                    spread_db2: USUAL_SPREAD_DB2,
                    updated_s: in_seconds(now),
                    outlier_db: 0,
                    misses: 0,
                },
            ),
        }
        true
    }

    /// The link between `a` and `b` has got worse by `drop` somewhere. Whatever has not just been measured of
    /// it, in either direction and on any channel, is taken to have done the same until it is measured again.
    pub(super) fn unsettle(&mut self, a: Addr, b: Addr, drop: Db, now: Instant) {
        for (from, to) in [(a, b), (b, a)] {
            let row = self.0.get_mut(usize::from(to.0)).into_iter().flatten();
            for estimate in
                row.filter(|it| it.from == from && it.updated_s.saturating_add(JUST_NOW_S) < in_seconds(now))
            {
                (estimate.gain_db, estimate.doubt_db2) =
                    ((estimate.gain_db - drop.0 as f32).max(LEAST_GAIN_DB), UNKNOWN_DB2);
            }
        }
    }

    /// Forgets what was last measured to or from `node` before this slot.
    pub(super) fn forget(&mut self, node: Addr, before: Instant) {
        let is_fresh =
            |estimate: &Estimate| estimate.updated_s >= in_seconds(before) && estimate.outlier_db == 0;
        for (to, row) in (0..).map(Addr).zip(&mut self.0) {
            row.retain(|estimate| (to != node && estimate.from != node) || is_fresh(estimate));
        }
    }

    /// `to` has listened since `began` to every sender that `was_sending` names, and has reported all it heard.
    /// A link that it misses twice running is gone. Says whether so much has changed that it must have moved.
    pub(super) fn close_sweep(
        &mut self,
        to: Addr,
        began: Instant,
        was_sending: impl Fn(&Estimate) -> bool,
    ) -> bool {
        let Some(row) = self.0.get_mut(usize::from(to.0)) else { return false };
        let (mut expected, mut changed, mut gone) = (0, 0, Vec::new());
        for estimate in row.iter_mut().filter(|estimate| was_sending(estimate)) {
            let missed = estimate.updated_s < in_seconds(began);
            if estimate.gain_db > STEADY_GAIN_DB {
                expected += 1;
                changed += usize::from(missed || estimate.outlier_db != 0);
            }
            estimate.misses += u8::from(missed);
            if estimate.misses >= MISSES {
                gone.push((estimate.from, estimate.channel));
            }
        }
        for (from, channel) in gone {
            for (a, b) in [(from, to), (to, from)] {
                // The other direction stays if it has been heard meanwhile.
                if let Ok(place) = self.place(a, b, channel)
                    && self.row(b)[place].updated_s < in_seconds(began)
                {
                    self.0[usize::from(b.0)].remove(place);
                }
            }
        }
        expected >= LINKS_FOR_MOVE && 2 * changed > expected
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::second;

    const A: Addr = Addr(1);
    const B: Addr = Addr(2);

    fn channel() -> Channel {
        Channel::new(26).unwrap()
    }

    fn frame(rssi_dbm: i32) -> Sample {
        Sample::of_frame(Dbm(rssi_dbm.into()), Dbm(-91.0), Dbm(0.0))
    }

    /// The estimate after these RSSIs, one a minute.
    fn after(rssis: &[i32]) -> Estimate {
        let mut gains = Gains::default();
        for (minute, rssi) in (0..).zip(rssis) {
            gains.update(A, B, channel(), frame(*rssi), second(minute * 60));
        }
        *gains.get(A, B, channel()).unwrap()
    }

    #[test]
    fn samples_are_averaged() {
        assert!((after(&[-72, -68, -71, -69]).gain_db + 70.0).abs() < 0.1);
    }

    #[test]
    fn one_wild_sample_is_ignored_and_two_are_a_change() {
        assert_eq!(after(&[-70, -70, -70, -40, -70]).gain_db, -70.0);
        assert_eq!(after(&[-70, -70, -70, -85, -85]).gain_db, -85.0);
    }

    #[test]
    fn doubt_shrinks_with_samples_and_grows_with_age() {
        let (one, many) = (after(&[-70]), after(&[-70; 10]));
        assert!(many.doubt_db2(second(0)) < one.doubt_db2(second(0)) / 5.0);
        assert!(many.doubt_db2(second(24 * 3600)) > one.doubt_db2(second(0)));
    }

    #[test]
    fn a_link_that_two_sweeps_miss_is_forgotten_in_both_directions() {
        let mut gains = Gains::default();
        for (from, to) in [(A, B), (B, A)] {
            gains.update(from, to, channel(), frame(-70), second(0));
        }
        gains.close_sweep(B, second(10), |_| true);
        assert_eq!(gains.iter().count(), 2);
        gains.close_sweep(B, second(20), |_| true);
        assert_eq!(gains.iter().count(), 0);
    }
}
