//! How a mote takes and numbers its readings, and tells the gateway what they mean.

use proto::{
    air::{MAX_RECORDS, Occasion, Pace, Reading, Report, Summary, Up, Value},
    enrol::Charter,
    fields::Numbers,
    kept::{Position, Sampling},
    timetable::{GROUP, MAIL_PERIOD},
};

use super::Node;
use crate::{
    Field,
    queue::Lane,
    time::{Duration, Instant},
};

/// A contact that chatters must not fill the mail slots, so beyond a burst only one event in this time is mailed.
const EVENT_SPACING: Duration = Duration::secs(2);
const EVENT_BURST: u64 = 8;

#[derive(Debug, Default)]
pub(crate) struct Readings {
    /// None until the gateway has given one.
    pub(crate) pace: Option<Pace>,
    /// It goes before the pace's.
    pub(super) own_period: Option<Duration>,
    pub(super) has_had_plan: bool,
    /// Whether the gateway takes fields, and asks for what it misses.
    pub(super) has_charter: bool,
    pub(crate) fields: &'static [Field],
    /// The next field to declare, while the gateway has yet to be told.
    undeclared: Option<u8>,
    pub(crate) boot: u32,
    /// Records numbered in this boot.
    count: u32,
    /// Samples taken since power-up.
    pub(crate) made: u32,
    /// When the last event would have been mailed, had they come evenly spaced.
    pub(super) events_until: Instant,
}

/// Why a mote reports how far it has got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Prompt {
    Regular,
    NewPeriod,
    Resending,
}

impl Readings {
    pub(crate) fn take_welcome(&mut self, boot: u32, pace: Option<Pace>, charter: Option<Charter>) {
        if charter.is_some() && (boot != self.boot || !self.has_charter) {
            self.undeclared = Some(0);
        }
        (self.boot, self.pace, self.has_charter) = (boot, pace.or(self.pace), charter.is_some());
        self.set_period(charter.map_or(0, |charter| charter.period));
    }

    /// Says whether it can follow this period.
    pub(super) fn set_period(&mut self, slots: u32) -> bool {
        let is_valid = u64::from(slots).is_multiple_of(GROUP);
        if is_valid {
            self.own_period = (slots > 0).then(|| Duration::slots(slots.into()));
        }
        is_valid
    }

    /// None while it is to take no readings.
    pub(crate) fn period(&self) -> Option<Duration> {
        self.pace.map(|pace| self.own_period.unwrap_or(Duration::slots(pace.period.into())))
    }

    pub(super) fn declare_again(&mut self) {
        (self.has_charter, self.undeclared) = (true, self.undeclared.or(Some(0)));
    }

    /// The position of the next reading.
    pub(super) fn next(&self) -> Position {
        Position { boot: self.boot, count: self.count }
    }

    fn take_position(&mut self) -> Position {
        let position = self.next();
        self.count = self.count.wrapping_add(1);
        position
    }

    fn may_mail_event(&mut self, now: Instant) -> bool {
        let turn = self.events_until.max(now) + EVENT_SPACING;
        (turn <= now + EVENT_SPACING * EVENT_BURST).then(|| self.events_until = turn).is_some()
    }
}

impl Node {
    pub(super) fn aggregates(&self) -> bool {
        !self.is_sink() && self.readings.pace.is_some_and(|pace| pace.aggregate)
    }

    /// Frequent readings are no use before there are cells for them, once enough of them wait.
    pub(crate) fn is_waiting_to_sample(&self) -> bool {
        let is_frequent = self.readings.pace.is_some_and(|pace| u64::from(pace.period) < MAIL_PERIOD);
        is_frequent && !self.readings.has_had_plan && self.queue.is_filling()
    }

    /// Queues and keeps a sample taken in this slot.
    pub(crate) fn record_sample(&mut self, numbers: &Numbers, occasion: Occasion) {
        self.readings.made = self.readings.made.wrapping_add(1);
        let (stamp, first) = (Reading::stamp(self.now.slot()), numbers.first());
        if occasion == Occasion::Period && self.aggregates() {
            return self
                .record_summary(stamp, Summary { samples: 1, min: first, max: first, sum: first.into() });
        }
        let (position, is_event) = (self.readings.take_position(), occasion == Occasion::Event);
        let is_fetchable = self.keep(position, numbers, is_event);
        let occasion =
            if is_event && !self.readings.may_mail_event(self.now) { Occasion::Period } else { occasion };
        let bytes =
            Up::encode_sample(self.addr, (position.boot as u8, position.count, stamp), numbers, occasion);
        for record in Up::split(&bytes) {
            if !self.queue.push_sample(record) && !is_fetchable {
                self.queue.count_dropped(record);
            }
        }
    }

    /// Makes a child's summary this node's own if it aggregates, and says whether it did.
    pub(super) fn absorb(&mut self, record: Up) -> bool {
        match self.aggregates().then(|| record.reading()) {
            Some(Some(Reading { taken, value: Value::Summary(summary), .. })) => {
                self.record_summary(taken, summary);
                true
            }
            _ => false,
        }
    }

    fn record_summary(&mut self, taken: u32, summary: Summary) {
        if !self.queue.merge(taken, &summary) {
            let (Position { boot, count }, value) = (self.readings.take_position(), Value::Summary(summary));
            self.queue.push_reading(self.addr, &Reading { boot: boot as u8, count, taken, value });
        }
    }

    /// One field at a time, and only in a slot with little else to do, since sealing takes long.
    pub(super) fn declare_next_field(&mut self) {
        let Some(place) =
            self.readings.undeclared.filter(|_| self.queue.can_relay(Lane::Routine, MAX_RECORDS))
        else {
            return;
        };
        let declaration = Field::declaration(self.readings.fields, place, self.readings.boot);
        self.readings.undeclared = declaration.is_some().then_some(place + 1);
        declaration
            .and_then(|it| self.seal(&it))
            .into_iter()
            .for_each(|it| self.report(&Report::Field(it), false));
    }

    pub(super) fn report_sampling(&mut self, prompt: Prompt) {
        let Readings { boot, count, own_period, .. } = self.readings;
        let period = own_period.map_or(0, |period| period.as_slots() as u32);
        // A relay makes summaries its own, so the gateway would miss them for ever.
        let next = (self.queue.bytes(Lane::Reading).is_empty() && !self.aggregates()).then_some(count);
        let sampling = Sampling::new(boot, period, next, prompt == Prompt::Resending);
        self.report(&Report::Sampling(sampling), prompt != Prompt::Regular);
    }
}
