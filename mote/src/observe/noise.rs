//! Which channels are loud, judged by the energy in mail slots that bring no frame.

use heapless::Vec;
use proto::{Channel, air::NoiseCount};

use crate::{
    Radio,
    power::{Db, Dbm},
};

/// An energy is loud if it is twice the usual one, and strong enough to drown the frames of a weak link.
const LOUD_MARGIN: Db = Db::whole(3);
const LEAST_LOUD: Dbm = Dbm::whole(-90);
/// A channel is worth reporting when at least this many samples, and one in so many, are loud.
const NOTABLE_SAMPLES: u8 = 3;
const NOTABLE_ODDS: u8 = 6;
/// The gateway halves its counts with each report, so after this many a loud channel is forgotten.
const REMEMBERED_REPORTS: u8 = 6;
/// Half of the RSSI's step.
const READABLE_TENTHS: i16 = 5;

/// How loud each channel has been since the last report.
#[derive(Debug, Default)]
pub(crate) struct Noise {
    counts: [Option<NoiseCount>; 16],
    /// The lowest energy on any channel in the last report.
    usual_dbm: Option<i8>,
    /// Moves a step towards each sample, and so settles where half of them lie on either side.
    median: Option<Dbm>,
    /// The reports to come in which the gateway still remembers a loud channel.
    remembered: u8,
    /// Whether no channel was quiet in the last report.
    pub(crate) is_everywhere: bool,
}

impl Noise {
    /// Whether an energy stands out, both from the RSSI floor and from the usual noise here.
    pub(crate) fn is_loud(&self, dbm: i8, radio: &Radio) -> bool {
        let usual = Dbm::whole(self.usual_dbm.unwrap_or(radio.rssi_floor_dbm));
        Dbm::whole(dbm) >= (usual + LOUD_MARGIN).max(LEAST_LOUD)
    }

    pub(crate) fn count(&mut self, channel: Channel, dbm: i8, radio: &Radio) {
        let is_loud = self.is_loud(dbm, radio);
        let median = self.median.unwrap_or(Dbm::whole(radio.rssi_floor_dbm));
        self.median = Some(median + (Dbm::whole(dbm) - median).least_step());
        let fresh = NoiseCount { channel, samples: 0, loud: 0, least_dbm: dbm };
        let count = self.counts[channel.index()].get_or_insert(fresh);
        if count.samples == u8::MAX {
            (count.samples, count.loud) = (count.samples / 2, count.loud / 2);
        }
        count.samples += 1;
        count.loud += u8::from(is_loud);
        count.least_dbm = count.least_dbm.min(dbm);
    }

    /// The median energy in tenths of a dBm, unless most samples were at the RSSI's floor.
    pub(crate) fn idle(&self, radio: &Radio) -> Option<i16> {
        let over = (self.median? - Dbm::whole(radio.rssi_floor_dbm)).as_tenths() as i16;
        (over > READABLE_TENTHS).then_some(10 * i16::from(radio.rssi_floor_dbm) + over)
    }

    fn has_loud_channel(&self) -> bool {
        self.counts.iter().flatten().any(|it| it.loud >= NOTABLE_SAMPLES.max(it.samples / NOTABLE_ODDS))
    }

    /// Whether a channel is loud, or has lately been so.
    pub(crate) fn is_news(&self) -> bool {
        self.remembered > 0 || self.has_loud_channel()
    }

    pub(crate) fn take(&mut self) -> Vec<NoiseCount, 16> {
        self.remembered =
            if self.has_loud_channel() { REMEMBERED_REPORTS } else { self.remembered.saturating_sub(1) };
        self.is_everywhere = self.has_loud_channel()
            && self.counts.iter().flatten().all(|it| it.loud > it.samples / NOTABLE_ODDS);
        let counts: Vec<_, 16> = core::mem::take(&mut self.counts).into_iter().flatten().collect();
        self.usual_dbm = counts.iter().map(|count| count.least_dbm).min().or(self.usual_dbm);
        counts
    }
}
