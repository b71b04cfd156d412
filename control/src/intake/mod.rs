//! Readings between the coordinator and the disk. The coordinator may forget one only when it is durable.

mod raw;
mod reading;

use std::collections::VecDeque;

use proto::{
    Addr, Features,
    air::{Occasion, Up},
    fields::Numbers,
    kept::{Kept, Position},
    serial::{
        READINGS_WINDOW,
        msg::{self, Annex},
    },
    timetable::GROUP,
};
use raw::Raw;
pub use reading::{Batch, Reading, Value};
use serde::{Deserialize, Serialize};

use crate::{
    counters::Counters,
    fields::Catalog,
    membership::Membership,
    per_node::PerNode,
    ration::Ration,
    units::{Duration, Instant},
};

/// Batches that the shell may have at once.
const BATCHES: usize = 64;
/// A mote may deliver this many readings at once, which is more than any queue holds.
const BURST: u64 = 16_384;
/// Beyond that, this many for each period, and one in this time however long the period is, since events have none.
const PER_PERIOD: u64 = 4;
const LONGEST_SPACING: Duration = Duration::seconds(1);
/// The same for readings that are sent again, which is more than a mote's cells carry.
const RESENT_PER_PERIOD: u64 = 1000;
/// Readings that can wait for a slow disk before no more are taken from motes' stores.
const MOST_GATHERED: usize = 4096;
/// Readings that can wait for their motes' fields.
const MOST_PARKED: usize = 8192;
/// A coordinator that is this far ahead of the disk ignores its window.
const FLOOD: usize = 4 * READINGS_WINDOW;
/// The bits of a reading's count that the air carries.
const COUNT_BITS: u32 = 24;

/// Names a batch of readings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Receipt {
    /// The link that readings of it came on, and the coordinator's number for the reading after them.
    covers: Option<(u32, u64)>,
    count: usize,
}

/// A reading that a mote has taken since it last started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Arrival {
    pub(crate) origin: Addr,
    pub(crate) taken: Instant,
    pub(crate) samples: u32,
    pub(crate) is_periodic: bool,
    /// What its record had beyond a plain sample's bytes.
    pub(crate) extra_bytes: usize,
}

/// What is known of one mote's readings.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Source {
    /// The highest count in this boot, which extends the 24 bits that the air carries.
    count: u32,
    #[serde(skip)]
    ration: Ration,
    #[serde(skip)]
    resent_ration: Ration,
}

#[derive(Debug, Default)]
pub(crate) struct Intake {
    sources: PerNode<Source>,
    gathered: Vec<Raw>,
    /// Readings that have overtaken their mote's fields.
    parked: Vec<Raw>,
    /// Covers the gathered readings, and the refused ones among them.
    receipt: Option<Receipt>,
    /// What is in each batch that the shell has.
    out: VecDeque<Vec<(Addr, Position)>>,
    /// Readings of this link that are not durable yet.
    unstored: usize,
}

/// The coordinator sends readings without waiting for them to be stored.
#[derive(Debug, PartialEq)]
pub(crate) struct Flood;

/// The number nearest to `near` that has `low` as its low [`COUNT_BITS`].
fn extend(low: u32, near: u32) -> u32 {
    let unused = u32::BITS - COUNT_BITS;
    let ahead = (low.wrapping_sub(near) << unused) as i32 >> unused;
    near.checked_add_signed(ahead).unwrap_or(low)
}

impl Intake {
    pub(crate) fn new(sources: PerNode<Source>) -> Intake {
        Intake { sources, ..Intake::default() }
    }

    pub(crate) fn stored(&self) -> &PerNode<Source> {
        &self.sources
    }

    /// On a new link, the coordinator sends again whatever it was not told is stored.
    pub(crate) fn start_over(&mut self) {
        // Those that had been parked are in no coordinator any more.
        self.gathered.retain(|raw| !raw.may_park);
        (self.receipt, self.unstored) = ((!self.gathered.is_empty()).then(Receipt::default), 0);
    }

    pub(crate) fn note_reboot(&mut self, addr: Addr) {
        self.sources[addr].count = 0;
    }

    pub(crate) fn reassign(&mut self, addr: Addr) {
        self.sources.reset(addr);
        [&mut self.gathered, &mut self.parked]
            .into_iter()
            .for_each(|raws| raws.retain(|raw| raw.origin != addr));
        self.out.iter_mut().for_each(|positions| positions.retain(|(origin, _)| *origin != addr));
    }

    pub(crate) fn unstored(&self) -> usize {
        self.unstored
    }

    /// A mote has said the whole count of its next reading.
    pub(crate) fn note_count(&mut self, addr: Addr, count: u32) {
        self.sources[addr].count = count;
    }

    /// Whether the disk keeps up, so that more readings may be asked for.
    pub(crate) fn has_room(&self) -> bool {
        self.gathered.len() < MOST_GATHERED && self.unstored < READINGS_WINDOW
    }

    /// Takes readings that came on `link`, and gives those that show their motes to be alive.
    pub(crate) fn take(
        &mut self,
        (link, batch, annex): (u32, &msg::Readings, &Annex),
        members: &Membership,
        time: (Instant, Duration),
        counters: &mut Counters,
    ) -> Result<Vec<Arrival>, Flood> {
        let count = batch.readings.len();
        self.unstored += count;
        if self.unstored > FLOOD {
            return Err(Flood);
        }
        let mut alive = Vec::new();
        for (reading, numbers) in batch.readings.iter().zip(annex.to_numbers(batch)) {
            match self.gather(reading, numbers, members, time) {
                Some(arrival) => alive.extend(arrival),
                None => {
                    let samples = reading.summary.map_or(1, |summary| summary.samples.min(u16::MAX.into()));
                    counters.readings_refused += u64::from(samples);
                }
            }
        }
        let earlier = self.receipt.map_or(0, |receipt| receipt.count);
        let until = batch.first.saturating_add(count as u64);
        self.receipt = Some(Receipt { covers: Some((link, until)), count: earlier + count });
        Ok(alive)
    }

    /// None if it is refused. Otherwise its arrival, unless it is from another boot of that mote.
    fn gather(
        &mut self,
        reading: &msg::Reading,
        (numbers, occasion): (Numbers, Occasion),
        members: &Membership,
        (now, period): (Instant, Duration),
    ) -> Option<Option<Arrival>> {
        let origin = members.known(reading.origin).filter(|origin| *origin != Addr::SINK)?;
        let (member, source) =
            (members.get(origin).filter(|it| !it.is_revoked())?, &mut self.sources[origin]);
        // A boot that is ahead was given out by a daemon whose disk then let it down.
        let boots_ago = member.boot().wrapping_sub(reading.boot) as i8;
        let boot = member.boot().checked_add_signed(-i32::from(boots_ago));
        let boot = boot.filter(|boot| *boot > 0 && reading.count >> COUNT_BITS == 0)?;
        let period = member.own_period().map_or(period, |own| own.min(period));
        if !source.ration.take(now, (period / PER_PERIOD).min(LONGEST_SPACING), BURST) {
            return None;
        }
        let count = if boots_ago == 0 { extend(reading.count, source.count) } else { reading.count };
        if boots_ago == 0 {
            source.count = source.count.max(count);
        }
        let value = match reading.summary {
            Some(msg::Summary { samples, min, max, sum }) => Value::Summary { count: samples, min, max, sum },
            None => Value::Single { value: reading.value },
        };
        let (position, age) = (Position { boot, count }, now.since(Instant::at(reading.slot)));
        self.gathered.push(Raw::new((origin, position), (now, age), value, (numbers, occasion)));
        let (is_periodic, extra_bytes) = (occasion == Occasion::Period, extra_bytes(&numbers));
        Some((boots_ago == 0).then_some(Arrival {
            origin,
            taken: now - age,
            samples: value.samples(),
            is_periodic,
            extra_bytes,
        }))
    }

    /// Takes readings that were asked for again, and says how many it had room for. The rest stay missing.
    pub(crate) fn take_resent(
        &mut self,
        origin: Addr,
        readings: impl Iterator<Item = Kept>,
        (now, period): (Instant, Duration),
    ) -> u64 {
        let (before, spacing) = (self.gathered.len(), period / RESENT_PER_PERIOD);
        for Kept { position, taken, is_event, numbers, .. } in readings {
            if self.gathered.len() >= MOST_GATHERED
                || !self.sources[origin].resent_ration.take(now, spacing, BURST)
            {
                break;
            }
            let groups = ((now.slot() / GROUP) as u32).wrapping_sub(taken).cast_signed().max(0);
            let age = Duration::of_slots(groups as u64 * GROUP + now.slot() % GROUP);
            let value = Value::Single { value: numbers.first() };
            let occasion = if is_event { Occasion::Event } else { Occasion::Period };
            let raw = Raw::new((origin, position), (now, age), value, (numbers, occasion));
            self.gathered.push(Raw { is_resent: true, may_park: false, ..raw });
            self.receipt.get_or_insert_default();
        }
        (self.gathered.len() - before) as u64
    }

    /// Ends the wait of the parked readings that are `chosen` by their mote and their arrival.
    pub(crate) fn unpark(&mut self, chosen: impl Fn(Addr, Instant) -> bool) {
        let freed: Vec<Raw> = self.parked.extract_if(.., |raw| chosen(raw.origin, raw.arrived)).collect();
        if !freed.is_empty() {
            self.gathered.splice(..0, freed.into_iter().map(|raw| Raw { may_park: false, ..raw }));
            self.receipt.get_or_insert_default();
        }
    }

    /// What has been gathered, if the shell has room for it.
    pub(crate) fn hand_over(
        &mut self,
        members: &Membership,
        catalog: &mut Catalog,
        now: Instant,
        counters: &mut Counters,
    ) -> Option<Batch> {
        let receipt = self.receipt.take_if(|_| self.out.len() < BATCHES)?;
        let (mut readings, mut positions, mut is_pressing) = (Vec::new(), Vec::new(), false);
        for raw in std::mem::take(&mut self.gathered) {
            let Some(member) = members.get(raw.origin) else { continue };
            // The coordinator forgets a parked reading, so only one that can be fetched again may wait.
            let has_copy = matches!(raw.value, Value::Single { .. })
                && member.has(Features::KEEPS_READINGS)
                && members.has(Addr::SINK, Features::RAW_RECORDS);
            let has_room = self.parked.len() < MOST_PARKED;
            if raw.may_park && has_copy && has_room && catalog.is_awaited(raw.origin, member) {
                self.parked.push(raw);
                continue;
            }
            positions.extend((raw.position.boot <= member.boot()).then_some((raw.origin, raw.position)));
            is_pressing |= raw.occasion != Occasion::Period && !raw.is_resent;
            readings.push(raw.interpret(member, catalog, now, counters));
        }
        self.out.push_back(positions);
        let hurry = is_pressing || self.unstored >= READINGS_WINDOW / 2 || self.out.len() == BATCHES;
        Some(Batch { receipt, readings, hurry })
    }

    /// A batch is durable. Gives what to tell the coordinator, if it still has the `link` that the batch came on, and
    /// the readings that were in it.
    pub(crate) fn settle(
        &mut self,
        receipt: Receipt,
        link: Option<u32>,
    ) -> (Option<msg::Stored>, Vec<(Addr, Position)>) {
        let stored = receipt.covers.filter(|(came_on, _)| Some(*came_on) == link).map(|(_, until)| {
            self.unstored = self.unstored.saturating_sub(receipt.count);
            msg::Stored { until }
        });
        (stored, self.out.pop_front().unwrap_or_default())
    }
}

fn extra_bytes(numbers: &Numbers) -> usize {
    let length = |numbers| Up::encode_sample(Addr::SINK, (0, 0, 0), numbers, Occasion::Period).len();
    if numbers.is_single() { 0 } else { length(numbers) - length(&0.into()) }
}

#[cfg(test)]
mod tests;
