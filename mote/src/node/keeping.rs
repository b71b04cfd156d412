//! How a mote keeps its own readings in an archive, and sends again those that the gateway misses.
//!
//! The gateway never says what it has. It asks for what it lacks, so keeping costs no frames while nothing is lost.

use heapless::{Deque, Vec};
use proto::{
    air::{MAX_RECORDS, Report, Up, Value},
    fields::Numbers,
    kept::{Kept, MAX_SPANS, Position, RunBuilder, Span},
};

use super::{Node, sampling::Prompt};
use crate::{
    Archive, Flash,
    archive::{Appended, Found},
    queue::Lane,
    time::{Duration, Instant},
};

/// Readings that can wait for a gap between slots: a sample, an answer to an order, and two events.
const UNWRITTEN: usize = 4;
/// A queue that has not moved for this long and this many rounds waits for more than a new parent. From then on it keeps
/// only the readings of those rounds, so that fresh ones need not wait behind the rest when the gateway is back.
const OUTAGE: Duration = Duration::secs(300);
const FRESH_ROUNDS: u64 = 4;
/// It reads ahead while less than this waits, which fills a leaf's cells and leaves most of the lane to children.
const READ_AHEAD: usize = 4 * MAX_RECORDS;

#[derive(Debug, Default)]
pub(crate) struct Keeping {
    pub(super) is_on: bool,
    /// Network time less the archive's, in groups of ten slots. Only the former jumps when a network forms again.
    offset: u32,
    /// The same as of its last welcome, which is what must outlast a power cut. A neighbour's time is no use after one.
    own_offset: u32,
    unwritten: Deque<Kept, UNWRITTEN>,
    /// The readings of this boot are all in the archive from this count on.
    whole_from: u32,
    may_erase: bool,
    should_shed: bool,
    /// What remains of the gateway's request, and the readings that have been read for it.
    wanted: Vec<Span, MAX_SPANS>,
    run: Option<RunBuilder>,
}

impl Keeping {
    pub(crate) fn switch_on(&mut self, offset: u32) {
        (self.is_on, self.offset, self.own_offset, self.may_erase) = (true, offset, offset, true);
    }

    pub(super) fn enter(&mut self) {
        self.own_offset = self.offset;
        self.stop_resending();
    }

    pub(super) fn is_written(&self) -> bool {
        self.unwritten.is_empty()
    }

    pub(super) fn is_resending(&self) -> bool {
        !self.wanted.is_empty()
    }

    fn stop_resending(&mut self) {
        self.wanted.clear();
        self.run = None;
    }

    fn note_gap(&mut self, position: Position) {
        self.whole_from = self.whole_from.max(position.count.wrapping_add(1));
    }
}

impl Node {
    /// Network time has jumped by so many groups of slots. Before its first welcome, a mote had none to jump from.
    pub(crate) fn follow_jump(&mut self, groups: u32) {
        self.readings.events_until = Instant::ZERO;
        if self.readings.boot != 0 {
            self.keeping.offset = self.keeping.offset.wrapping_add(groups);
        }
    }

    /// Has a reading of this slot written, and says whether the gateway can be relied on to ask for it.
    pub(super) fn keep(&mut self, position: Position, numbers: &Numbers, is_event: bool) -> bool {
        if !self.keeping.is_on {
            return false;
        }
        let taken = (self.now.group() as u32).wrapping_sub(self.keeping.offset);
        if self.keeping.unwritten.push_back(Kept::new(position, taken, is_event, *numbers)).is_err() {
            self.keeping.note_gap(position);
            return false;
        }
        let is_outage = self.queue.stuck_for(self.now) > OUTAGE.max(self.fresh_time());
        self.keeping.should_shed = is_outage && self.readings.has_charter;
        self.readings.has_charter
    }

    fn fresh_time(&self) -> Duration {
        Duration::slots(self.readings.pace.map_or(0, |pace| pace.round()) * FRESH_ROUNDS)
    }

    pub(super) fn begin_resending(&mut self, spans: &[Span]) {
        self.keeping.stop_resending();
        self.readings.has_charter = true;
        let next = self.readings.next();
        let taken = spans.iter().map(|span| Span { until: span.until.min(next), ..*span });
        self.keeping.wanted.extend(taken.filter(|span| self.keeping.is_on && span.from < span.until));
        self.report_sampling(Prompt::Resending);
    }

    pub(crate) fn has_chores(&self) -> bool {
        let keeping = &self.keeping;
        !keeping.is_written() || keeping.should_shed || self.should_read() || keeping.may_erase
    }

    fn should_read(&self) -> bool {
        self.keeping.is_resending() && self.queue.bytes(Lane::Backlog).len() < READ_AHEAD
    }

    pub(crate) fn tend<F: Flash>(&mut self, archive: &mut Archive<F>) {
        if let Some(kept) = self.keeping.unwritten.front().copied() {
            match archive.append(&kept, self.keeping.own_offset) {
                Appended::Busy => return,
                Appended::Failed => self.keeping.note_gap(kept.position),
                Appended::Done => {}
            }
            self.keeping.unwritten.pop_front();
            self.keeping.may_erase = true;
        } else if self.keeping.should_shed {
            self.keeping.should_shed = self.shed_stale();
        } else if self.should_read() {
            self.read_next(archive);
        } else {
            self.keeping.may_erase = archive.prepare();
        }
    }

    /// Its oldest reading stays, which shows a gateway that has lost its state where the gap begins.
    fn shed_stale(&mut self) -> bool {
        let (addr, now, stale) = (self.addr, self.now.slot(), (self.now - self.fresh_time()).slot());
        let (next, whole_from, mut is_oldest) = (self.readings.next(), self.keeping.whole_from, true);
        self.queue.shed(|record: Up| {
            let Some(reading) = (record.origin() == addr).then(|| record.reading()).flatten() else {
                return false;
            };
            // The air carries 24 bits of a count.
            let readings_ago = next.count.wrapping_sub(reading.count) & 0xff_ffff;
            let is_kept = matches!(reading.value, Value::Sample(_))
                && reading.boot == next.boot as u8
                && readings_ago <= next.count.wrapping_sub(whole_from);
            is_kept && reading.slot(now) < stale && !core::mem::take(&mut is_oldest)
        })
    }

    fn read_next<F: Flash>(&mut self, archive: &mut Archive<F>) {
        let Some(&Span { from, until }) = self.keeping.wanted.first() else { return };
        let found = match archive.read(from) {
            Found::Busy => return,
            Found::Reading(kept) if kept.position < until => Some(kept),
            Found::Reading(_) | Found::Nothing => None,
        };
        let reached = found.map_or(until, |kept| kept.position);
        if reached > from {
            self.send_run();
            self.report(&Report::Gone(Span { from, until: reached }), false);
        }
        if let Some(mut kept) = found {
            kept.taken = kept.taken.wrapping_add(self.keeping.offset);
            if !self.keeping.run.as_mut().is_some_and(|run| run.push(&kept)) {
                self.send_run();
                self.keeping.run = Some(RunBuilder::new(&kept));
            }
        }
        self.keeping.wanted[0].from = reached.next();
        if reached.next() >= until {
            self.keeping.wanted.remove(0);
            self.send_run();
        }
    }

    fn send_run(&mut self) {
        if let Some(run) = self.keeping.run.take() {
            self.report(&Report::Resent(run.finish()), false);
        }
    }
}
