//! The true mean gain between any two nodes on any channel, as it changes with time.

use std::collections::{BTreeMap, BTreeSet};

use proto::{Channel, Channels, Slot, timetable::SECOND};
use survey::Survey;

use crate::{
    trace::{self, Change},
    uniform,
};

/// The gain between two motes that stand at the same surveyed place.
const SIDE_BY_SIDE_DB: f64 = -50.0;
/// A pair that the survey never heard lies up to this far under the RSSI floor.
const HIDDEN_DEPTH_DB: f64 = 6.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Path {
    pub(crate) gain_db: f64,
    /// False for a pair that the survey did not hear, or gave a PDR of 0. It interferes, but never delivers a frame.
    pub(crate) delivers: bool,
}

pub(crate) struct Terrain {
    places: usize,
    /// By channel, sender's place and receiver's place. NaN for a pair that is not heard.
    gains_db: Vec<f32>,
    /// The indices of those that the survey heard, but always with a PDR of 0.
    undelivered: BTreeSet<usize>,
    /// Where each node stands: at first, its own place in the survey.
    pub(crate) place_of: Vec<usize>,
    /// Extra loss between two nodes, the lower first.
    fades_db: BTreeMap<(usize, usize), f64>,
    floor_dbm: f64,
    seed: u64,
    changes: Vec<Change>,
    /// The next change, and when this run through the trace began.
    cursor: usize,
    origin: Slot,
}

impl Terrain {
    pub(crate) fn new(survey: &Survey, floor_dbm: f64, seed: u64) -> Terrain {
        let places = survey.names().len();
        let mut terrain = Terrain {
            places,
            gains_db: vec![f32::NAN; 16 * places * places],
            undelivered: BTreeSet::new(),
            place_of: (0..places).collect(),
            fades_db: BTreeMap::new(),
            floor_dbm,
            seed,
            changes: trace::changes(survey),
            cursor: 0,
            origin: 0,
        };
        for channel in Channels::ALL.iter() {
            for (from, to, gain_db) in survey.gains(channel.number()) {
                let index = terrain.index(channel, from, to);
                terrain.gains_db[index] = gain_db as f32;
            }
            for (from, to) in survey.undelivered(channel.number()) {
                terrain.undelivered.insert(terrain.index(channel, from, to));
            }
        }
        // Backwards, so that each link starts as it was first measured.
        (0..terrain.changes.len()).rev().for_each(|change| terrain.apply(terrain.changes[change]));
        terrain
    }

    fn index(&self, channel: Channel, from: usize, to: usize) -> usize {
        (channel.index() * self.places + to) * self.places + from
    }

    fn apply(&mut self, change: Change) {
        let one = change.channel.and_then(Channel::new).and_then(|channel| Channels::new([channel]));
        for channel in one.unwrap_or(Channels::ALL).iter() {
            let index = self.index(channel, change.from.into(), change.to.into());
            self.gains_db[index] = change.gain_db.unwrap_or(f32::NAN);
        }
    }

    pub(crate) fn trace_slots(&self) -> Option<Slot> {
        self.changes.last().map(|change| change.at)
    }

    /// Plays the trace up to `now`. A minute after its end it starts again.
    pub(crate) fn advance(&mut self, now: Slot) {
        while let Some(&change) =
            self.changes.get(self.cursor).filter(|change| self.origin + change.at <= now)
        {
            self.apply(change);
            self.cursor += 1;
            if self.cursor == self.changes.len() {
                (self.cursor, self.origin) = (0, now + 60 * SECOND);
            }
        }
    }

    /// Adds loss between two nodes, in both directions and on every channel. Negative takes it away again.
    pub(crate) fn fade(&mut self, a: usize, b: usize, db: f64) {
        *self.fades_db.entry((a.min(b), a.max(b))).or_default() += db;
    }

    pub(crate) fn path(&self, from: usize, to: usize, channel: Channel) -> Path {
        let fade_db = self.fades_db.get(&(from.min(to), from.max(to))).copied().unwrap_or(0.0);
        let (a, b) = (self.place_of[from], self.place_of[to]);
        let surveyed = if a == b { SIDE_BY_SIDE_DB } else { self.gains_db[self.index(channel, a, b)].into() };
        let hidden = || {
            let depth = uniform(&[self.seed, a.min(b) as u64, a.max(b) as u64, channel.number().into()]);
            self.floor_dbm - HIDDEN_DEPTH_DB * depth
        };
        let is_heard = !surveyed.is_nan();
        let delivers = is_heard && !self.undelivered.contains(&self.index(channel, a, b));
        Path { gain_db: if is_heard { surveyed } else { hidden() } - fade_db, delivers }
    }
}
