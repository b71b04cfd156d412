//! What the parts count. They only ever add to these, and nothing is decided by them.

use serde::{Deserialize, Serialize};

/// Totals since the state directory was made.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    /// Damaged envelopes from the coordinator.
    pub serial_errors: u64,
    /// Messages sent to it again.
    pub serial_resent: u64,
    /// Connections that it dropped or stopped answering on.
    pub link_failures: u64,
    /// Times that the network was formed from nothing.
    pub sessions: u64,
    /// Times that a coordinator took its network up again after a reset.
    pub sessions_resumed: u64,
    /// Motes let in.
    pub joins: u64,
    /// Requests to join with a wrong key, from a revoked mote, replayed, or beyond the last address.
    pub joins_refused: u64,
    /// Frames and commands that nodes refused as forged or replayed.
    pub frames_refused: u64,
    /// Reports with impossible values or unknown addresses, or beyond a mote's share.
    pub reports_refused: u64,
    /// Readings from unknown or revoked motes, or beyond a mote's share.
    pub readings_refused: u64,
    /// Readings that took more than two rounds to arrive.
    pub readings_late: u64,
    /// Readings that motes dropped for a full queue.
    pub readings_dropped: u64,
    /// Readings that were missing, and have come from their motes' stores.
    pub readings_resent: u64,
    /// Readings that were missing, and that their motes no longer had.
    pub readings_gone: u64,
    /// Readings that went out with no values, because their mote's fields were not known.
    pub readings_undescribed: u64,
    /// Readings that told of an event.
    pub events: u64,
    /// Users' commands that motes have carried out.
    pub orders_confirmed: u64,
    /// Users' commands that were refused after they had been taken.
    pub orders_refused: u64,
    /// Users' commands that got no answer in time.
    pub orders_expired: u64,
    /// Reports and commands that nodes dropped, for a full queue, a retry limit or an absent daemon.
    pub control_dropped: u64,
    /// Times that a mote was given up.
    pub motes_lost: u64,
    /// Commands sent to nodes, each repeat included.
    pub commands_sent: u64,
    /// Commands that a node answered as unknown to it.
    pub commands_unknown: u64,
    /// Requests to nodes that found the queue full, or were not answered in time.
    pub commands_expired: u64,
    /// Sweeps asked for, beyond the one that each node makes on joining.
    pub surveys: u64,
    /// Gain samples that were set aside as outliers.
    pub outliers: u64,
    /// Plans that came into force.
    pub plans_applied: u64,
    /// Plans given up during their rollout.
    pub plans_abandoned: u64,
    /// Nodes that had not confirmed a plan by its deadline, and were left to catch up.
    pub rollout_stragglers: u64,
    /// Reviews that ended in an error.
    pub planning_failures: u64,
    /// Changes of the network key.
    pub key_changes: u64,
    /// Restarts of nodes after a hang, a panic or a processor fault.
    pub crashes: u64,
}

/// How far a node's counter has advanced, which wraps, and restarts with its node.
pub(crate) fn advance(from: u32, to: u32) -> u64 {
    let step = to.wrapping_sub(from);
    if step < 1 << 31 { step.into() } else { 0 }
}
