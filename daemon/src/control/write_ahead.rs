//! When the state is stored. A change that the network will act on is stored before the network hears of it.

use proto::{
    Slot,
    serial::msg::{self, envelope::Message},
    timetable::SECOND,
};

use super::{Action, Controller, State, state::Revision};

/// Changes that come close together share one write.
const SAVE_SPACING: Slot = 3 * SECOND;
/// Gains and counters alone are written this seldom, to spare an SD card.
const SAVE_INTERVAL: Slot = 3600 * SECOND;

#[derive(Debug)]
pub(super) struct WriteAhead {
    /// What is stored, or has been tried.
    durable: Revision,
    saving: Option<Revision>,
    last: Slot,
}

impl WriteAhead {
    pub(super) fn new(state: &State) -> WriteAhead {
        WriteAhead { durable: state.revision, saving: None, last: state.now }
    }

    /// Whether the change with this number may be acted on.
    pub(super) fn has_stored(&self, change: u32) -> bool {
        self.durable.changes >= change
    }
}

impl Controller {
    pub(super) fn configure_coordinator(&mut self) {
        let (beacon_order, revision) =
            (self.timetable().beacon_order().into(), self.write_ahead.durable.into());
        self.port.send(Message::Configure(msg::Configure { beacon_order, revision }));
    }

    /// Notes a change that must be stored before it is acted on, and gives its number.
    pub(super) fn note_change(&mut self) -> u32 {
        self.state.revision.changes = self.state.revision.changes.saturating_add(1);
        self.state.revision.changes
    }

    pub(super) fn save_when_due(&mut self) {
        let wait = if self.write_ahead.durable == self.state.revision { SAVE_INTERVAL } else { SAVE_SPACING };
        if self.write_ahead.saving.is_none() && self.state.now >= self.write_ahead.last + wait {
            (self.write_ahead.saving, self.write_ahead.last) = (Some(self.state.revision), self.state.now);
            self.actions.push_back(Action::Save);
        }
    }

    /// The save has ended. If it failed, the network goes on all the same: should the daemon then restart, the
    /// coordinator's revision shows that the disk is behind.
    pub(crate) fn saved(&mut self) {
        if let Some(revision) = self.write_ahead.saving.take() {
            self.write_ahead.durable = revision;
            if self.coordinator.is_some() {
                self.configure_coordinator();
            }
        }
    }
}
