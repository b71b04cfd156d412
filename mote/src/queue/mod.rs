//! Records on their way to the sink. A record leaves only when the next hop has said that it took it, so a
//! full queue pushes back towards the sources rather than losing anything.
//!
//! Records of later kinds go only to a parent that is known to carry them. An older one gets what it can read.

mod readings;

use heapless::{Vec, VecView};
use proto::{
    Addr,
    air::{self, Class, MAX_RECORDS, Records, Up, Value},
};

use crate::time::{Duration, Instant};

/// Where a record waits, in order of priority. A full lane does not hold up the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Urgent,
    Reading,
    Routine,
    /// Readings that the gateway has asked for again. To a node of version 1 they are routine reports.
    Backlog,
}

impl Lane {
    pub(crate) fn of(record: Up) -> Lane {
        match record.class() {
            Class::Urgent => Lane::Urgent,
            Class::Reading => Lane::Reading,
            Class::Routine if record.is_backlog() => Lane::Backlog,
            Class::Routine => Lane::Routine,
        }
    }

    /// The bit of an acknowledgement that takes its records.
    pub(crate) fn bit(self) -> u8 {
        1 << (self as u8).min(Class::Routine as u8)
    }
}

pub(crate) const LANES: [Lane; 4] = [Lane::Urgent, Lane::Reading, Lane::Routine, Lane::Backlog];
/// One value for each lane, in the order of [`LANES`].
type PerLane<T> = [T; LANES.len()];
/// The bits of an acknowledgement that takes every class.
pub(crate) const ALL_TAKEN: u8 = 0b111;

/// Bytes of each lane that others may fill. The rest is kept for the node's own records.
const RELAY_SHARE: PerLane<usize> = [768, RELAYED_READINGS, 1024, BACKLOG];
/// As many frames as the busiest relay of a large network has cells in one pass.
const BACKLOG: usize = 14 * MAX_RECORDS;
pub(crate) const RELAYED_READINGS: usize = 4864;
/// In one frame of this many, routine reports go before readings, or a backlog would blind the gateway.
const ROUTINE_TURN: u8 = 8;
/// The wait after a refusal doubles from a second to about a minute, so that a full parent is not kept busy.
const FIRST_HOLD: Duration = Duration::secs(1);
const HOLD_DOUBLINGS: u8 = 6;

/// The records of one frame. They stay the same until it is acknowledged, so the receiver can spot a retry.
#[derive(Clone, Copy, Debug)]
struct Flight {
    to: Addr,
    /// Bytes at the front of each lane.
    lengths: PerLane<usize>,
}

/// A lane that the parent had no room for is offered again after a wait that doubles.
#[derive(Clone, Copy, Debug, Default)]
struct Hold {
    until: Instant,
    refusals: u8,
}

#[derive(Debug, Default)]
pub(crate) struct Queue {
    urgent: Vec<u8, 1024>,
    readings: Vec<u8, 6656>,
    routine: Vec<u8, 2048>,
    backlog: Vec<u8, BACKLOG>,
    /// The bytes of readings up to the last that is pressing.
    pressing: usize,
    /// When a sample was first taken after the parent last took readings.
    stuck_since: Option<Instant>,
    flight: Option<Flight>,
    holds: PerLane<Hold>,
    /// The parent that last acknowledged a frame, and its version of the air protocol.
    carrier: Option<(Addr, u8)>,
    /// The sequence number of the frame in flight.
    pub(crate) seq: u8,
    /// Samples that were lost here.
    pub(crate) readings_dropped: u32,
    /// Reports that were lost here because the parent was too old to carry them.
    pub(crate) reports_dropped: u32,
}

impl Queue {
    pub(crate) fn bytes(&self, lane: Lane) -> &[u8] {
        match lane {
            Lane::Urgent => &self.urgent,
            Lane::Reading => &self.readings,
            Lane::Routine => &self.routine,
            Lane::Backlog => &self.backlog,
        }
    }

    fn bytes_mut(&mut self, lane: Lane) -> &mut VecView<u8> {
        match lane {
            Lane::Urgent => &mut self.urgent,
            Lane::Reading => &mut self.readings,
            Lane::Routine => &mut self.routine,
            Lane::Backlog => &mut self.backlog,
        }
    }

    /// Whether `bytes` more of others' records fit.
    pub(crate) fn can_relay(&self, lane: Lane, bytes: usize) -> bool {
        self.bytes(lane).len() + bytes <= RELAY_SHARE[lane as usize]
    }

    /// Queues a record, and says whether it fitted.
    #[must_use]
    pub(crate) fn push(&mut self, lane: Lane, record: &[u8]) -> bool {
        self.bytes_mut(lane).extend_from_slice(record).is_ok()
    }

    /// Removes the first `bytes` of a lane.
    pub(crate) fn consume(&mut self, lane: Lane, bytes: usize) {
        self.bytes_mut(lane).drain(..bytes);
        if lane == Lane::Reading {
            (self.pressing, self.stuck_since) = (self.pressing.saturating_sub(bytes), None);
        }
    }

    /// Whether a lane has records that may be offered now.
    pub(crate) fn offers(&self, lane: Lane, now: Instant) -> bool {
        !self.bytes(lane).is_empty() && now >= self.holds[lane as usize].until
    }

    /// The parent `addr` has said which version of the air protocol it speaks.
    pub(crate) fn learn_version(&mut self, addr: Addr, version: u8) {
        // A parent that was given older firmware would never acknowledge the frame that was packed for it.
        if self.version_of(addr).is_some_and(|known| version < known) {
            self.abandon_flight();
        }
        self.carrier = Some((addr, version));
    }

    fn version_of(&self, addr: Addr) -> Option<u8> {
        self.carrier.filter(|(known, _)| *known == addr).map(|(_, version)| version)
    }

    /// Cuts readings that `version` cannot carry down to plain samples, and drops such reports. It goes no further
    /// than the next frame can reach, since the rest may yet leave through a newer parent.
    fn downgrade(&mut self, lane: Lane, version: u8) {
        let mut at = 0;
        while at < MAX_RECORDS
            && let Some(record) = { Up::split(&self.bytes(lane)[at..]).next() }
        {
            let end = at + record.bytes().len();
            if record.version() <= version {
                at = end;
                continue;
            }
            let plain = record
                .reading()
                .filter(|_| !record.lacks_sample())
                .map(|it| Up::encode_reading(record.origin(), &it));
            let dropped =
                if lane == Lane::Reading { &mut self.readings_dropped } else { &mut self.reports_dropped };
            *dropped = dropped.wrapping_add(plain.is_none().into());
            let (plain, bytes) = (plain.unwrap_or_default(), self.bytes_mut(lane));
            bytes[at..at + plain.len()].copy_from_slice(&plain);
            at += plain.len();
            bytes.drain(at..end);
            if lane == Lane::Reading && self.pressing >= end {
                self.pressing -= end - at;
            }
        }
    }

    /// The records for a frame to `to`, and whether more wait behind them. A new frame has only the `wanted`
    /// lanes.
    pub(crate) fn load(&mut self, to: Addr, wanted: PerLane<bool>, now: Instant) -> (Records, bool) {
        if self.flight.is_some_and(|flight| flight.to != to) {
            self.abandon_flight();
        }
        let flight = self.flight.unwrap_or_else(|| {
            self.seq = self.seq.wrapping_add(1);
            Flight { to, lengths: self.pack(to, wanted, now) }
        });
        self.flight = (flight.lengths != [0; LANES.len()]).then_some(flight);
        let loads = || LANES.into_iter().zip(flight.lengths);
        let more = loads().any(|(lane, length)| {
            wanted[lane as usize] && self.offers(lane, now) && self.bytes(lane).len() > length
        });
        let mut records = Records::new();
        for (lane, length) in loads() {
            // `pack` has left room for them.
            let _ = records.extend_from_slice(&self.bytes(lane)[..length]);
        }
        (records, more)
    }

    fn pack(&mut self, to: Addr, wanted: PerLane<bool>, now: Instant) -> PerLane<usize> {
        let (known, mut room) = (self.version_of(to), MAX_RECORDS);
        let is_routines_turn = self.seq.is_multiple_of(ROUTINE_TURN);
        let order = if is_routines_turn {
            [Lane::Urgent, Lane::Routine, Lane::Reading, Lane::Backlog]
        } else {
            LANES
        };
        let mut packed = [0; LANES.len()];
        for lane in order {
            if let Some(version) = known.filter(|version| *version < air::VERSION) {
                self.downgrade(lane, version);
            }
            // Until the version is known, later kinds wait. Even an empty frame brings it, in the acknowledgement.
            let carried =
                Up::split(self.bytes(lane)).take_while(|record| record.version() <= known.unwrap_or(1));
            let lengths = carried.map(|record| record.bytes().len());
            let fits = |length: &usize| room.checked_sub(*length).inspect(|left| room = *left).is_some();
            // The two share a bit of the acknowledgement, so a full backlog would keep the reports out.
            let would_hinder = lane == Lane::Backlog && packed[Lane::Routine as usize] > 0;
            if wanted[lane as usize] && self.offers(lane, now) && !would_hinder {
                packed[lane as usize] = lengths.take_while(fits).sum();
            }
        }
        packed
    }

    /// The frame in flight was acknowledged, with a bit in `taken` for each class that the receiver kept. Says
    /// whether it refused one. That waits for the `next_cell` if it went in a cell, where an offer costs nothing.
    pub(crate) fn settle(&mut self, taken: u8, now: Instant, next_cell: Option<Instant>) -> bool {
        let (Some(flight), mut is_refused) = (self.flight.take(), false) else { return false };
        for (lane, length) in LANES.into_iter().zip(flight.lengths).filter(|(_, length)| *length > 0) {
            let hold = &mut self.holds[lane as usize];
            if taken & lane.bit() != 0 {
                *hold = Hold::default();
                self.consume(lane, length);
            } else {
                *hold = Hold {
                    until: next_cell.unwrap_or(now + FIRST_HOLD.doubled(hold.refusals)),
                    refusals: (hold.refusals + 1).min(HOLD_DOUBLINGS),
                };
                is_refused = true;
                // Mail would only be refused too.
                self.pressing = if lane == Lane::Reading { 0 } else { self.pressing };
            }
        }
        is_refused
    }

    /// Gives up on hearing whether the frame in flight arrived. Its samples go again, since the gateway drops
    /// doubles. Its summaries cannot, since they may have been merged already and would count twice.
    pub(crate) fn abandon_flight(&mut self) {
        self.holds = Default::default();
        let Some(flight) = self.flight.take() else { return };
        let in_doubt = flight.lengths[Lane::Reading as usize];
        self.rewrite_part(0..in_doubt, |record| {
            let sample = record.reading().filter(|reading| matches!(reading.value, Value::Sample(_)))?;
            Some((record.origin(), sample.taken))
        });
    }

    /// Keeps only the readings. Reports mean nothing to another network, and its addresses name other nodes.
    pub(crate) fn change_network(&mut self) {
        self.abandon_flight();
        self.carrier = None;
        self.urgent.clear();
        self.routine.clear();
        self.backlog.clear();
        self.stuck_since = None;
    }
}

#[cfg(test)]
mod tests;
