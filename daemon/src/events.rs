//! The latest events. A status shows only where a mote has ended up, and would hide a door that opened and shut.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use control::{Reading, Status, Values};

/// Far more than come between two looks at the status.
const KEPT: usize = 256;
/// An event that took longer is history, and belongs only among the readings.
const FRESH_MS: u64 = 60_000;

pub(crate) struct Event {
    pub(crate) mote: String,
    pub(crate) values: Values,
}

/// Numbered from 0 at the daemon's start.
#[derive(Clone, Default)]
pub(crate) struct Events {
    latest: VecDeque<Arc<Event>>,
    end: u64,
}

impl Events {
    /// The number that the next one will have.
    pub(crate) fn end(&self) -> u64 {
        self.end
    }

    pub(crate) fn since(&self, number: u64) -> impl Iterator<Item = &Event> {
        let newer = self.end.saturating_sub(number).min(self.latest.len() as u64) as usize;
        self.latest.range(self.latest.len() - newer..).map(|event| &**event)
    }
}

#[derive(Default)]
pub(crate) struct EventWatch {
    pub(crate) events: Events,
    /// By the mote's id: the boot and count of its newest reading, to tell copies and stragglers by.
    newest: BTreeMap<String, (u32, u32)>,
}

impl EventWatch {
    pub(crate) fn note(&mut self, reading: &Reading) {
        let place = (reading.boot, reading.count);
        if self.newest.get(&reading.mote).is_some_and(|newest| *newest >= place) {
            return;
        }
        self.newest.insert(reading.mote.clone(), place);
        if reading.event && !reading.resent && reading.age_ms <= FRESH_MS {
            let Events { latest, end } = &mut self.events;
            latest.drain(..(latest.len() + 1).saturating_sub(KEPT));
            latest.push_back(Arc::new(Event { mote: reading.mote.clone(), values: reading.values.clone() }));
            *end += 1;
        }
    }

    /// Forgets the motes that `status` no longer has. It looks for them only once it knows more motes than `status` does.
    pub(crate) fn forget_departed(&mut self, status: &Status) {
        if self.newest.len() > status.motes.len() {
            self.newest.retain(|id, _| status.motes.iter().any(|mote| mote.id == *id));
        }
    }
}
