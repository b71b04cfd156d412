//! Tells new readings from duplicates, and numbers them. No I/O and no clock.
//!
//! For each boot of a mote it keeps the highest count seen and the gaps below that, so it is exact however late
//! a reading comes, until the mote has more gaps or boots than the limits. Then the oldest are written off.
//!
//! A count above the highest takes the mote's next `seq`, after reserving one for each count that it skips. So
//! `seq` is a boot's base plus the count, and a new boot starts one past the highest `seq` so far. A reading from
//! the very end of a boot that arrives after the next boot began takes the next free `seq`: none is used twice.

mod lineage;

use std::collections::BTreeMap;

pub(super) use lineage::Identity;
use proto::{
    Eui,
    kept::{Position, Span},
};
use serde::{Deserialize, Serialize};

/// The gaps kept for each mote. Even if every other reading is missing, one may come 4,000 places late.
const MAX_GAPS: usize = 2048;
const MAX_BOOTS: usize = 32;
/// Beyond this many motes, the one that has been silent for longest is forgotten.
const MAX_MOTES: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    New {
        seq: u64,
    },
    Duplicate,
    /// It lies among readings that were written off, so it may or may not be a duplicate.
    TooLate,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct MoteTotals {
    pub(crate) eui: u64,
    pub(crate) highest_boot: u32,
    pub(crate) delivered: u64,
    /// Readings that were skipped and have not arrived since.
    pub(crate) missing: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Deduplicator {
    motes: BTreeMap<u64, Mote>,
    delivered: u64,
    /// Whether a mote that is new to it starts out doubted. See [`lineage`].
    #[serde(default)]
    doubts_newcomers: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Mote {
    boots: BTreeMap<u32, Boot>,
    /// Boots below this were written off.
    first_boot: u32,
    /// Sorted by boot and count.
    gaps: Vec<Gap>,
    next_seq: u64,
    delivered: u64,
    /// The total over all motes when this one last delivered.
    last_active: u64,
    /// Whether readings may have gone out under a `seq` from `next_seq` on. See [`lineage`].
    #[serde(default)]
    is_doubted: bool,
    /// How many values of `seq` it has jumped over.
    #[serde(default)]
    jumped: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Boot {
    /// One past the highest count seen.
    next: u64,
    /// Gaps below this count were written off.
    floor: u32,
    /// Random, and the end of its readings' `id`. None in a boot that version 0.1 saw first.
    #[serde(default)]
    tag: Option<u32>,
}

/// The counts `start..end` of a boot, of which the first has `seq` reserved.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Gap {
    boot: u32,
    start: u32,
    end: u32,
    seq: u64,
}

impl Deduplicator {
    /// Judges a reading, and remembers it if it is new.
    pub(crate) fn admit(&mut self, eui: u64, boot: u32, count: u32) -> Verdict {
        let total = self.delivered + 1;
        let mote = self.mote(eui);
        let verdict = mote.admit(boot, count);
        if let Verdict::New { .. } = verdict {
            mote.delivered += 1;
            mote.last_active = total;
            mote.write_off_oldest();
            self.delivered = total;
        }
        verdict
    }

    fn mote(&mut self, eui: u64) -> &mut Mote {
        if self.motes.len() >= MAX_MOTES && !self.motes.contains_key(&eui) {
            let quietest = self.motes.iter().min_by_key(|(_, mote)| mote.last_active).map(|(&eui, _)| eui);
            self.motes.retain(|&eui, _| Some(eui) != quietest);
        }
        self.motes.entry(eui).or_insert_with(|| Mote { is_doubted: self.doubts_newcomers, ..Mote::default() })
    }

    /// For each mote, the readings that it would not take again, in order: those seen, and those written off.
    pub(crate) fn spans(&self) -> Vec<(Eui, Vec<Span>)> {
        self.motes.iter().map(|(&eui, mote)| (Eui(eui), mote.spans())).collect()
    }

    /// Each mote's totals, in order of EUI.
    pub(crate) fn motes(&self) -> impl Iterator<Item = MoteTotals> + '_ {
        self.motes.iter().map(|(&eui, mote)| MoteTotals {
            eui,
            highest_boot: mote.boots.last_key_value().map_or(0, |(&boot, _)| boot),
            delivered: mote.delivered,
            missing: mote.next_seq.saturating_sub(mote.delivered).saturating_sub(mote.jumped),
        })
    }
}

impl Mote {
    fn admit(&mut self, boot: u32, count: u32) -> Verdict {
        if boot < self.first_boot {
            return Verdict::TooLate;
        }
        let seen = self.boots.entry(boot).or_default();
        let at = self.gaps.partition_point(|gap| (gap.boot, gap.end) <= (boot, count));
        if let Some(skipped) = u64::from(count).checked_sub(seen.next) {
            if skipped > 0 {
                self.gaps.insert(at, Gap { boot, start: seen.next as u32, end: count, seq: self.next_seq });
            }
            seen.next = u64::from(count) + 1;
            self.next_seq = self.next_seq.saturating_add(skipped + 1);
            return Verdict::New { seq: self.next_seq - 1 };
        }
        match self.gaps.get(at).copied().filter(|gap| gap.boot == boot && gap.start <= count) {
            Some(gap) => {
                let seq = gap.seq + u64::from(count - gap.start);
                let sides = [Gap { end: count, ..gap }, Gap { start: count + 1, seq: seq + 1, ..gap }];
                self.gaps.splice(at..=at, sides.into_iter().filter(|side| side.start < side.end));
                Verdict::New { seq }
            }
            None if count < seen.floor => Verdict::TooLate,
            None => Verdict::Duplicate,
        }
    }

    fn spans(&self) -> Vec<Span> {
        let at = |boot, count| Position { boot, count };
        let mut spans = vec![Span { from: at(0, 0), until: at(self.first_boot, 0) }];
        for (&boot, seen) in &self.boots {
            let mut from = at(boot, 0);
            for gap in self.gaps.iter().filter(|gap| gap.boot == boot) {
                spans.push(Span { from, until: at(boot, gap.start) });
                from = at(boot, gap.end);
            }
            spans.push(Span { from, until: u64::from(at(boot, 0)).saturating_add(seen.next).into() });
        }
        spans.retain(|span| span.from < span.until);
        spans
    }

    fn write_off_oldest(&mut self) {
        if self.boots.len() > MAX_BOOTS
            && let Some((oldest, _)) = self.boots.pop_first()
        {
            self.first_boot = oldest + 1;
            self.gaps.retain(|gap| gap.boot != oldest);
        }
        if self.gaps.len() > MAX_GAPS {
            let oldest = self.gaps.remove(0);
            self.boots.entry(oldest.boot).and_modify(|boot| boot.floor = oldest.end);
        }
    }
}
