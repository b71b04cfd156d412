//! What the controller keeps across restarts.
//!
//! Every later release must read what this one wrote: add fields with defaults, and rename none.

use std::collections::VecDeque;

use proto::{Channels, Epoch, Slot};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::{
    deliver::{Edition, Rollout},
    estimate::{Gains, Links},
    roster::Roster,
};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct State {
    pub(super) session: Option<Session>,
    pub(super) revision: Revision,
    /// The last slot that the coordinator has named.
    pub(super) now: Slot,
    pub(super) roster: Roster,
    pub(super) gains: Gains,
    pub(super) links: Links,
    /// The plan in force.
    pub(super) plan: Option<Edition>,
    pub(super) rollout: Option<Rollout>,
    /// The highest epoch that any mote may have heard of.
    pub(super) last_epoch: Epoch,
    /// The slot that its stage names.
    pub(super) last_stage_at: Slot,
    /// A digest of the plan that was last compared with a fresh one.
    pub(super) rethought: u32,
    /// The latest plans, oldest first.
    pub(super) changes: VecDeque<Change>,
    pub(super) counters: Counters,
}

/// One life of the network, from its forming until the coordinator resets.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Session {
    /// Random. With the master key it gives the network key, so no two sessions share nonces.
    pub(super) id: u64,
    /// A fingerprint of the master key that it was formed under.
    pub(super) key_check: u32,
    pub(super) channels: Channels,
    pub(super) started: Slot,
    /// The network key in force, and the slot at which the next takes over, if one is on its way.
    pub(super) generation: u32,
    pub(super) rekey_at: Option<Slot>,
    /// The newest generation that a mote outside the roster may hold.
    #[serde(default)]
    pub(super) exposed: Option<u32>,
}

impl Session {
    /// What the air and the serial line call it. Never 0.
    pub(super) fn name(&self) -> u32 {
        (self.id as u32).max(1)
    }
}

/// Counts the changes that are stored before motes hear of them. The coordinator keeps a copy, so a daemon
/// can tell when its disk has let it down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Revision {
    /// Addresses given out.
    pub(super) addresses: u32,
    /// Those and all other changes.
    pub(super) changes: u32,
}

impl From<u64> for Revision {
    fn from(bits: u64) -> Revision {
        Revision { addresses: (bits >> 32) as u32, changes: bits as u32 }
    }
}

impl From<Revision> for u64 {
    fn from(revision: Revision) -> u64 {
        u64::from(revision.addresses) << 32 | u64::from(revision.changes)
    }
}

/// A plan that came into force, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Change {
    pub(super) epoch: Epoch,
    pub(super) at: Slot,
    pub(super) cause: String,
    pub(super) slots: u32,
    pub(super) motes_changed: usize,
}

/// Totals since the state directory was made.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Counters {
    /// Damaged frames from the coordinator.
    pub(crate) serial_errors: u64,
    /// Messages sent to it again.
    pub(crate) serial_resent: u64,
    /// Connections that it dropped or stopped answering on.
    pub(crate) link_failures: u64,
    /// Times that the network was formed from nothing.
    pub(crate) sessions: u64,
    pub(crate) joins: u64,
    /// Requests to join with a wrong key, from a revoked mote, replayed, or beyond the last address.
    pub(crate) joins_refused: u64,
    /// Frames and commands that nodes refused as forged or replayed.
    pub(crate) frames_refused: u64,
    /// Reports with impossible values or unknown addresses, or beyond a mote's share.
    pub(crate) reports_refused: u64,
    /// Readings from unknown or revoked motes, or beyond a mote's share.
    pub(crate) readings_refused: u64,
    /// Readings that motes dropped for a full queue.
    pub(crate) readings_dropped: u64,
    /// Reports and commands that nodes dropped, for a full queue, a retry limit or an absent daemon.
    pub(crate) control_dropped: u64,
    pub(crate) motes_lost: u64,
    pub(crate) commands_sent: u64,
    /// Surveys asked for, beyond the one that each node makes on joining.
    pub(crate) surveys: u64,
    /// Gain samples that were set aside as outliers.
    pub(crate) outliers: u64,
    pub(crate) plans_applied: u64,
    pub(crate) plans_abandoned: u64,
    pub(crate) planning_failures: u64,
    pub(crate) key_changes: u64,
}

impl State {
    /// What a coordinator must say in its hello for this state to be picked up.
    #[cfg(feature = "fuzzing")]
    pub(crate) fn session_and_sink(&self) -> (u32, u64) {
        let sink = self.roster.get(proto::Addr::SINK);
        (self.session.map_or(0, |session| session.name()), sink.map_or(0, |sink| sink.eui.0))
    }

    /// Whether the parts agree with each other. A checksum cannot tell that, and all other code relies on it.
    pub(super) fn is_sound(&self) -> bool {
        let mut editions = self.plan.iter().chain(self.rollout.as_ref().map(|rollout| &rollout.edition));
        let sound = self.now.max(self.last_stage_at) < proto::END_OF_TIME
            && self.last_epoch.0 < u32::MAX / 2
            && self.roster.is_sound()
            && self.gains.is_sound()
            && editions.all(|edition| edition.is_sound(&self.roster) && edition.epoch <= self.last_epoch);
        if !sound {
            warn!("the stored state contradicts itself; starting afresh");
        }
        sound
    }
}
