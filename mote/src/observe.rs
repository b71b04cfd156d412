//! What a node measures for the gateway: its neighbours' beacons, its own cells, and loud channels.

use heapless::Vec;
use proto::{
    Channel,
    air::{Cell, CellCount, Deliveries, Gains, NoiseCount, Skew},
    timetable::Timetable,
};

use crate::{
    Energy, Radio,
    power::{Db, Dbm},
    schedule::Uplink,
    time::{Duration, Instant},
};

/// Listening to one beacon of every address on every channel.
#[derive(Debug)]
pub(crate) struct Sweep {
    started: Instant,
    part: Gains,
    /// The beacon slot of the last entry.
    cursor: u64,
}

impl Sweep {
    pub(crate) fn new(now: Instant, timetable: &Timetable) -> Sweep {
        let (from, beacon_order) = (now.group(), timetable.beacon_order());
        Sweep {
            started: now,
            part: Gains { from, beacon_order, part: 0, last: false, stirred: 0, heard: Vec::new() },
            cursor: from,
        }
    }

    /// Notes the beacon in this slot, and gives a report if it had to begin a new one.
    pub(crate) fn hear(&mut self, now: Instant, timetable: &Timetable, rssi_dbm: i8) -> Option<Gains> {
        let gap = u8::try_from(now.group() - self.cursor).ok();
        self.cursor = now.group();
        if self.part.beacon_order == timetable.beacon_order()
            && gap.is_some_and(|gap| self.part.heard.push((gap, rssi_dbm)).is_ok())
        {
            return None;
        }
        let part = self.part.part.wrapping_add((!self.part.heard.is_empty()).into());
        let next = Gains {
            part,
            stirred: self.part.stirred,
            heard: Vec::from([(0, rssi_dbm)]),
            ..Sweep::new(now, timetable).part
        };
        Some(core::mem::replace(&mut self.part, next)).filter(|full| !full.heard.is_empty())
    }

    /// Notes a beacon slot in which no frame arrived.
    pub(crate) fn hear_nothing(&mut self, energy: Energy) {
        self.part.stirred = self.part.stirred.saturating_add((energy.after_dbm > energy.before_dbm).into());
    }

    pub(crate) fn is_over(&self, now: Instant, timetable: &Timetable) -> bool {
        now > self.started + Duration::slots(timetable.sweep())
    }

    pub(crate) fn finish(self) -> Gains {
        Gains { last: true, ..self.part }
    }
}

/// Gains in tenths of a dB.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    count: i64,
    sum: i64,
    squares: i64,
}

impl Moments {
    fn add(&mut self, other: Moments) {
        *self = Moments {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares,
        };
    }

    fn mean(&self) -> i64 {
        self.sum / self.count.max(1)
    }

    fn spread(&self) -> i64 {
        ((self.squares - self.sum * self.sum / self.count.max(1)).max(0) / (self.count - 1).max(1)).isqrt()
    }
}

/// A link has faded when its frames arrive this far under their mean for this long, and at least this many in a
/// row. A shorter dip is over before a plan could answer it.
const FADE_FRAMES: u64 = 3;
const FADE_TIME: Duration = Duration::secs(90);
const FADE: Db = Db::whole(6);
/// A cell is in trouble once it has lost one frame in this many, and enough to rule out bad luck or a dip.
const TROUBLE_ODDS: u16 = 4;
const TROUBLE_LOSSES: u64 = 4;
const TROUBLE_TIME: Duration = Duration::secs(15);

#[derive(Clone, Copy, Debug)]
struct Tally {
    slot: u16,
    channel: Channel,
    sent: u16,
    acked: u16,
    gains: Moments,
    /// The latest gains, while they are far under the others.
    dip: Moments,
}

impl Tally {
    fn count(&mut self, gain: Option<Db>) {
        self.sent += 1;
        let Some(gain) = gain.map(Db::as_tenths) else { return };
        self.acked += 1;
        self.dip.add(Moments { count: 1, sum: gain, squares: gain * gain });
        if self.gains.count == 0 || gain > self.gains.mean() - FADE.as_tenths() {
            self.gains.add(core::mem::take(&mut self.dip));
        }
    }

    fn has_faded(&self, round: Duration) -> bool {
        self.dip.count as u64 >= FADE_FRAMES.max(FADE_TIME.as_slots() / round.as_slots())
    }

    fn report(self, round: Duration) -> CellCount {
        let Tally { slot, channel, sent, acked, .. } = self;
        let gains = if self.has_faded(round) { self.dip } else { self.gains };
        CellCount {
            slot,
            channel,
            sent,
            acked,
            gain_deci_db: gains.mean() as i16,
            spread_deci_db: gains.spread().min(255) as u8,
        }
    }
}

/// How the first cells to the parent have fared since the last report.
#[derive(Debug, Default)]
pub(crate) struct Tallies(Vec<Tally, 18>);

impl Tallies {
    /// Counts a frame, with the gain that its acknowledgement showed.
    pub(crate) fn count(&mut self, cell: &Cell, gain: Option<Db>) {
        if !self.0.iter().any(|tally| tally.slot == cell.slot) {
            let (gains, dip) = Default::default();
            // A link with more cells than the table holds is judged by those that it uses first.
            let _ =
                self.0.push(Tally { slot: cell.slot, channel: cell.channel, sent: 0, acked: 0, gains, dip });
        }
        if let Some(tally) = self.0.iter_mut().find(|tally| tally.slot == cell.slot && tally.sent < u16::MAX)
        {
            tally.count(gain);
        }
    }

    /// Whether a cell has lost more frames than chance takes now and then.
    pub(crate) fn show_losses(&self) -> bool {
        self.0.iter().any(|tally| tally.sent - tally.acked > 1)
    }

    /// Whether a cell has faded, or loses so much, that the gateway should hear before the next regular report.
    pub(crate) fn show_trouble(&self, round: Duration) -> bool {
        let least = TROUBLE_LOSSES.max(TROUBLE_TIME.as_slots() / round.as_slots()) as u16;
        // A retry cell is used only when the link is at its worst.
        let busiest = self.0.iter().map(|tally| tally.sent).max().unwrap_or(0);
        self.0.iter().filter(|tally| tally.sent >= busiest / 2).any(|tally| {
            tally.has_faded(round) || tally.sent - tally.acked >= least.max(tally.sent / TROUBLE_ODDS)
        })
    }

    /// Takes the next report's worth of counts, the busiest cells first.
    pub(crate) fn take(&mut self, uplink: Uplink, round: Duration) -> Option<Deliveries> {
        self.0.sort_unstable_by_key(|tally| tally.sent);
        let mut counts = Vec::new();
        while !counts.is_full()
            && let Some(tally) = self.0.pop()
        {
            counts.extend([tally.report(round)]);
        }
        (!counts.is_empty()).then_some(Deliveries { parent: uplink.parent, version: uplink.version, counts })
    }
}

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

/// How early or late its frames began in its cells since the last report, by the parent's clock.
#[derive(Debug, Default)]
pub(crate) struct Lateness {
    frames: u64,
    sum_us: u64,
    worst_us: u16,
}

impl Lateness {
    pub(crate) fn count(&mut self, late_us: i16) {
        self.frames += 1;
        self.sum_us += u64::from(late_us.unsigned_abs());
        self.worst_us = self.worst_us.max(late_us.unsigned_abs());
    }

    pub(crate) fn take(&mut self) -> Option<Skew> {
        let Lateness { frames, sum_us, worst_us } = core::mem::take(self);
        Some(Skew::new(sum_us.checked_div(frames)? as u16, worst_us))
    }
}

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
