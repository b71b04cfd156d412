//! Which of each mote's readings are not on the disk, and when to ask the mote for them again.
//!
//! A hole shows when a later reading arrives, when the mote says how far it has got, or when it restarts. After a long
//! outage that has certainly left holes, it asks before they show.

#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, ops::Range};

use proto::{
    Addr, Eui,
    kept::{MAX_SPANS, Position, Span},
};
use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use crate::{
    per_node::PerNode,
    units::{Duration, Instant},
};

/// Readings overtake each other when a parent changes, so a hole gets this many rounds and this long to fill by itself.
const PATIENCE_ROUNDS: u64 = 2;
const PATIENCE: Duration = Duration::seconds(30);
/// For this long after the gateway was deaf, a new hole is from that outage. It gets one round, and at least this long.
const AFTER_OUTAGE: Duration = Duration::minutes(5);
const LEAST_PATIENCE: Duration = Duration::seconds(15);
/// An outage this long is worth a request to every mote. That asks for twice the readings of its periods, and this
/// many more for events.
const LONG_OUTAGE: Duration = Duration::minutes(5);
const EVENTS_IN_OUTAGE: u64 = 64;
/// Each request that brings nothing doubles that wait, at most this often.
const MOST_DOUBLINGS: u8 = 4;
/// Holes that lie nearer than this are asked for as one, since a frame or two carry all between them.
const NEAR: u64 = 64;
/// Beyond this many holes in one mote's readings, the oldest is given up.
const MOST_HOLES: usize = 1024;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ledger {
    /// Nothing before this position is wanted. None until a reading has come, for a mote that ran under a state that
    /// is lost: what it took before may have been delivered then.
    wanted_from: Option<u64>,
    /// The mote is known to have come this far.
    taken_until: u64,
    /// Until the daemon first listens: how far the disk is ahead of the stored state, which can be an hour old.
    #[serde(skip)]
    recalled: u64,
    /// It may have come this far during an outage.
    #[serde(skip)]
    supposed_until: u64,
    /// It has yet to answer a request for those readings.
    #[serde(skip)]
    is_behind_outage: bool,
    /// What is on the disk or will never come. The journal knows the first, so it is not stored twice.
    #[serde(skip)]
    settled: RangeSet<u64>,
    /// When the first hole last shrank, or there was none.
    #[serde(skip)]
    progress: Instant,
    #[serde(skip)]
    is_asking: bool,
    /// Requests that the mote has answered since then.
    #[serde(skip)]
    requests: u8,
    /// Whether it has answered one since it last had no hole.
    #[serde(skip)]
    is_resending: bool,
}

/// The readings that certainly lie in a hole. One that reaches into a later boot may end anywhere before that.
fn size(hole: &Range<u64>) -> u64 {
    let (from, until) = (Position::from(hole.start), Position::from(hole.end));
    if from.boot == until.boot { hole.end - hole.start } else { until.count.into() }
}

impl Ledger {
    fn holes(&self) -> Vec<Range<u64>> {
        self.holes_before(self.taken_until)
    }

    fn holes_before(&self, until: u64) -> Vec<Range<u64>> {
        self.settled.gaps(&(self.wanted_from.unwrap_or(u64::MAX).min(until)..until)).collect()
    }

    fn wanted_until(&self) -> u64 {
        self.taken_until.max(self.supposed_until)
    }

    fn has_holes(&self) -> bool {
        self.wanted_from.is_some_and(|from| from < self.taken_until)
    }

    /// Keeps `wanted_from` at the first hole.
    fn settle(&mut self, range: Range<u64>) {
        let from = *self.wanted_from.get_or_insert(range.start);
        self.taken_until = self.taken_until.max(range.end);
        if range.end <= from || range.is_empty() {
            return;
        }
        if range.start <= from && self.settled.is_empty() {
            self.wanted_from = Some(range.end);
            return;
        }
        self.settled.insert(range);
        while let Some(first) = self.settled.first().cloned()
            && (Some(first.start) <= self.wanted_from || self.settled.len() > MOST_HOLES)
        {
            self.wanted_from = self.wanted_from.max(Some(first.end));
            self.settled.remove(first);
        }
    }

    fn is_missing(&self, position: u64) -> bool {
        self.wanted_from.is_some_and(|from| (from..self.wanted_until()).contains(&position))
            && !self.settled.contains(&position)
    }

    fn note_progress(&mut self, now: Instant) {
        (self.progress, self.is_asking, self.requests) = (now, false, 0);
    }
}

#[derive(Debug, Default)]
pub(crate) struct Recovery {
    ledgers: PerNode<Ledger>,
    /// What the disk had at the start, of motes that have no address.
    strangers: BTreeMap<Eui, Vec<Span>>,
}

impl Recovery {
    pub(crate) fn new(ledgers: PerNode<Ledger>) -> Recovery {
        Recovery { ledgers, strangers: BTreeMap::new() }
    }

    pub(crate) fn stored(&self, addr: Addr) -> Ledger {
        Ledger { settled: RangeSet::new(), ..self.ledgers[addr] }
    }

    /// The address passes to this mote. With `wants_all`, whatever it has taken before is wanted too.
    pub(crate) fn reassign(&mut self, addr: Addr, eui: Eui, wants_all: bool) {
        self.ledgers.reset(addr);
        self.ledgers[addr].wanted_from = wants_all.then(|| Position { boot: 1, count: 0 }.into());
        self.strangers.remove(&eui).into_iter().flatten().for_each(|span| self.recall(addr, span));
    }

    /// The disk has these readings of a mote that may come back.
    pub(crate) fn recall_stranger(&mut self, eui: Eui, spans: impl IntoIterator<Item = Span>) {
        self.strangers.entry(eui).or_default().extend(spans);
    }

    /// The disk has these readings from before the daemon started.
    pub(crate) fn recall(&mut self, addr: Addr, span: Span) {
        let ledger = &mut self.ledgers[addr];
        ledger.recalled += u64::from(span.until).saturating_sub(ledger.taken_until);
        ledger.settle(span.from.into()..span.until.into());
    }

    /// A mote has been given this new boot number, so all of that boot is wanted, and what remains of earlier ones.
    pub(crate) fn note_boot(&mut self, addr: Addr, boot: u32) {
        let start = Position { boot, count: 0 };
        self.ledgers[addr].wanted_from.get_or_insert(start.into());
        self.note_taken(addr, start);
    }

    /// A mote has taken all readings before this one.
    pub(crate) fn note_taken(&mut self, addr: Addr, next: Position) {
        let ledger = &mut self.ledgers[addr];
        ledger.taken_until = ledger.taken_until.max(next.into());
    }

    /// The coordinator has lost what a mote with this period sent in this time, which counts from the last slot that the
    /// state knew.
    pub(crate) fn note_outage(&mut self, addr: Addr, length: Duration, period: Duration) {
        let ledger = &mut self.ledgers[addr];
        let missed = (length.slots() / period.slots().max(1)).saturating_sub(ledger.recalled);
        // At a shorter period the next reading shows the hole soon enough.
        if period * missed >= LONG_OUTAGE && period > LEAST_PATIENCE && ledger.wanted_from.is_some() {
            let count = 2 * missed + EVENTS_IN_OUTAGE;
            (ledger.supposed_until, ledger.is_behind_outage) =
                (ledger.taken_until.saturating_add(count), true);
        }
    }

    pub(crate) fn note_stored(&mut self, addr: Addr, position: Position, now: Instant) {
        let ledger = &mut self.ledgers[addr];
        let first_hole = ledger.wanted_from;
        ledger.settle(position.into()..position.next().into());
        // Fresh readings also fill a hole, if a faulty one has claimed a count far ahead.
        if ledger.wanted_from != first_hole {
            ledger.note_progress(now);
        }
    }

    /// A mote no longer has these readings. Gives how many of them were still missing, as far as that is known.
    pub(crate) fn write_off(&mut self, addr: Addr, span: Span, now: Instant) -> u64 {
        let (ledger, mut lost) = (&mut self.ledgers[addr], 0);
        for hole in ledger.holes() {
            let gone = hole.start.max(span.from.into())..hole.end.min(span.until.into());
            if !gone.is_empty() {
                lost += size(&gone);
                ledger.settle(gone);
                ledger.note_progress(now);
            }
        }
        lost
    }

    pub(crate) fn is_missing(&self, addr: Addr, position: Position) -> bool {
        self.ledgers[addr].is_missing(position.into())
    }

    /// How many readings a mote is known to owe.
    pub(crate) fn missing(&self, addr: Addr) -> u64 {
        self.ledgers[addr].holes().iter().map(size).sum()
    }

    /// Decides whom it is time to ask. Time counts only for the motes that `could_send`.
    pub(crate) fn watch(
        &mut self,
        (now, listening_since): (Instant, Instant),
        round: Duration,
        could_send: impl Fn(Addr) -> bool,
    ) {
        for (addr, ledger) in self.ledgers.iter_mut() {
            if !ledger.has_holes() || !could_send(addr) || ledger.progress == Instant::ZERO {
                ledger.note_progress(now);
            }
            ledger.is_resending &= ledger.has_holes();
            ledger.recalled = 0;
            let wait = match now < listening_since + AFTER_OUTAGE && !ledger.is_resending {
                true => round.max(LEAST_PATIENCE),
                false => (round * PATIENCE_ROUNDS + PATIENCE) * (1 << ledger.requests),
            };
            ledger.is_asking |= now >= ledger.progress + wait || ledger.is_behind_outage && could_send(addr);
        }
    }

    pub(crate) fn is_asking(&self, addr: Addr) -> bool {
        self.ledgers[addr].is_asking
    }

    /// A mote says that it has the request.
    pub(crate) fn note_answer(&mut self, addr: Addr, now: Instant) {
        let ledger = &mut self.ledgers[addr];
        if std::mem::take(&mut ledger.is_asking) {
            (ledger.is_resending, ledger.is_behind_outage) = (true, false);
            (ledger.progress, ledger.requests) = (now, (ledger.requests + 1).min(MOST_DOUBLINGS));
        }
    }

    /// The oldest holes, as many as fit into a request.
    pub(crate) fn request(&self, addr: Addr) -> Vec<Span> {
        let mut spans: Vec<Span> = Vec::new();
        let ledger = &self.ledgers[addr];
        for hole in ledger.holes_before(if ledger.is_behind_outage {
            ledger.wanted_until()
        } else {
            ledger.taken_until
        }) {
            match spans.last_mut().filter(|last| hole.start - u64::from(last.until) < NEAR) {
                Some(last) => last.until = hole.end.into(),
                None => spans.push(Span { from: hole.start.into(), until: hole.end.into() }),
            }
        }
        spans.truncate(MAX_SPANS);
        spans
    }
}
