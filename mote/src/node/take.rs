//! How a member takes the records of a frame, in two steps. Deciding is cheap, since the acknowledgement waits for
//! it. Queueing and obeying can follow the acknowledgement.

use proto::{
    Addr,
    air::{Cell, Data, Down, Header, Reading, Records, Up, Value},
};

use super::Node;
use crate::{
    intake::Offer,
    peers::Fingerprint,
    queue::{ALL_TAKEN, LANES, Lane},
    schedule::More,
    time::Instant,
};

/// The work that an acknowledgement has promised.
#[derive(Debug, Default)]
pub(super) struct Promised {
    records: Records,
    /// What to do with the records.
    task: Option<Task>,
    /// The cell that they came in, and when its link has more.
    pub(super) link: Option<(Cell, More)>,
}

#[derive(Clone, Copy, Debug)]
enum Task {
    Obey,
    /// Has a bit for each class to queue.
    Relay(u8),
}

fn of_lane(records: &[u8], lane: Lane) -> impl Iterator<Item = Up<'_>> {
    Up::split(records).filter(move |record| Lane::of(*record) == lane)
}

fn length<'a>(records: impl Iterator<Item = Up<'a>>) -> usize {
    records.map(|record| record.bytes().len()).sum()
}

/// Deciding.
impl Node {
    /// Promises to take a member's records, and gives the bits for [`Ack::taken`](proto::air::Ack::taken).
    pub(super) fn take(&mut self, header: &Header, data: &Data) -> u8 {
        let (next, is_leaf) = (self.next_mail(), self.is_leaf());
        let peer = self.peers.touch(header.from);
        peer.note_awake(next, data.awake);
        if !data.is_whole() {
            return 0;
        }
        if data.down {
            return self.take_commands(data.records);
        }
        if data.records.is_empty() {
            return ALL_TAKEN;
        }
        if is_leaf {
            return 0;
        }
        let fingerprint = Fingerprint::of(header.seq, data.records);
        if let Some((_, taken)) = peer.last.filter(|(last, _)| *last == fingerprint) {
            return taken;
        }
        if self.route.parent() == Some(header.from) && !self.is_sink() {
            // Each takes the other for its parent.
            self.route.lose_parent();
        }
        let mut bytes = [0; LANES.len()];
        Up::split(data.records).for_each(|record| bytes[Lane::of(record) as usize] += record.bytes().len());
        let is_full = |lane: &Lane| {
            let bytes = bytes[*lane as usize];
            bytes > 0 && !self.has_room(header.from, (*lane, bytes), data.records)
        };
        let taken = LANES.into_iter().filter(is_full).fold(ALL_TAKEN, |taken, lane| taken & !lane.bit());
        self.peers.touch(header.from).last = Some((fingerprint, taken));
        self.promise(Task::Relay(taken), data.records);
        taken
    }

    fn take_commands(&mut self, records: &[u8]) -> u8 {
        let onward = Down::split(records).filter(|down| !down.has_arrived()).count();
        if self.is_sink() || self.parcels.len() + onward > self.parcels.capacity() {
            return 0;
        }
        self.promise(Task::Obey, records);
        ALL_TAKEN
    }

    fn promise(&mut self, task: Task, records: &[u8]) {
        self.promised.records.clear();
        // `Data::decode` passes no more than fit.
        self.promised.task = self.promised.records.extend_from_slice(records).ok().map(|()| task);
    }

    fn has_room(&mut self, from: Addr, (lane, bytes): (Lane, usize), records: &[u8]) -> bool {
        let can_relay = self.queue.can_relay(lane, bytes);
        let oldest = (lane == Lane::Reading && !self.is_sink()).then(|| self.oldest_of(records)).flatten();
        let Some(taken) = oldest else { return can_relay };
        let (offer, round, now) = (Offer { from, taken }, self.schedule.round(), self.now);
        if self.aggregates() {
            // Summaries that it can merge need no room. Those of the child that lags most leave at once.
            let (is_oldest, fits) =
                (self.intake.oldest(offer, round, now).from == from, self.queue.has_room(bytes));
            let merges = |it: Reading| {
                (fits || matches!(it.value, Value::Summary(_))) && self.queue.has_summary(it.taken)
            };
            return can_relay
                || (is_oldest && fits)
                || Up::split(records).filter_map(Up::reading).all(merges);
        }
        let room = self.intake.room(offer, self.schedule.uplink_cells(), round, now);
        let ahead = room.checked_sub(bytes);
        can_relay && ahead.is_some_and(|ahead| self.queue.has_at_most(ahead, Reading::stamp(taken.slot())))
    }

    /// When the oldest reading among these records was taken, of those that can wait.
    fn oldest_of(&self, records: &[u8]) -> Option<Instant> {
        let patient = Up::split(records).filter(|record| !record.is_pressing()).filter_map(Up::reading);
        patient.map(|it| Instant::at(it.slot(self.now.slot()))).min()
    }
}

/// Working.
impl Node {
    /// Does what the last acknowledgement has promised, unless that is done.
    pub(crate) fn digest(&mut self) {
        if let Some(task) = self.promised.task.take() {
            let records = core::mem::take(&mut self.promised.records);
            match task {
                Task::Obey => Down::split(&records).for_each(|down| self.obey_or_forward(down)),
                Task::Relay(taken) => {
                    for lane in LANES.into_iter().filter(|lane| taken & lane.bit() != 0) {
                        self.relay(lane, &records);
                    }
                }
            }
        }
        if let Some((cell, more)) = self.promised.link.take() {
            self.schedule.note(&cell, more, self.now);
        }
    }

    fn obey_or_forward(&mut self, down: Down) {
        match down.onward() {
            Some((to, record)) => self.forward(to, record),
            None => self.obey_record(down),
        }
    }

    fn relay(&mut self, lane: Lane, records: &[u8]) {
        let jumps = lane == Lane::Reading && !self.is_sink();
        let patient = || of_lane(records, lane).filter(|record| !(jumps && record.is_pressing()));
        let keeps_order = jumps && !self.aggregates();
        let oldest = keeps_order.then(|| self.oldest_of(records)).flatten();
        let place = oldest.map(|taken| self.queue.place_for(Reading::stamp(taken.slot())));
        for record in patient() {
            // Only a summary whose count would overflow in a merge can have used up the room that was promised.
            if !self.absorb(record) && !self.queue.push(lane, record.bytes()) {
                self.queue.count_dropped(record);
            }
        }
        if let Some(place) = place {
            self.queue.move_up(length(patient()), place);
        }
        for record in Up::split(records).filter(|record| jumps && record.is_pressing()) {
            if !self.queue.push_sample(record) {
                self.queue.count_dropped(record);
            }
        }
    }
}
