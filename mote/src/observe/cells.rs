//! How a mote's cells to its parent fare: their losses, their gains and their timing.

use heapless::Vec;
use proto::{
    Channel,
    air::{Cell, CellCount, Deliveries, Skew},
};

use crate::{power::Db, schedule::Uplink, time::Duration};

/// A link has faded when its frames arrive this far under their mean for this long, and at least this many in a
/// row. A shorter dip is over before a plan could answer it.
const FADE_FRAMES: u64 = 3;
const FADE_TIME: Duration = Duration::secs(90);
const FADE: Db = Db::whole(6);
/// A cell is in trouble once it has lost one frame in this many, and enough to rule out bad luck or a dip.
const TROUBLE_ODDS: u16 = 4;
const TROUBLE_LOSSES: u64 = 4;
const TROUBLE_TIME: Duration = Duration::secs(15);
/// Cells that are counted: as many as three reports hold.
const TALLIES: usize = 18;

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
pub(crate) struct Tallies(Vec<Tally, TALLIES>);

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
