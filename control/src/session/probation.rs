//! The hour after a session was taken up from a state that no coordinator could vouch for.

use std::ops::RangeInclusive;

use proto::Epoch;
use serde::{Deserialize, Serialize};

use crate::units::{Duration, Instant};

/// Every mote has sent its status several times by then.
const LENGTH: Duration = Duration::hours(1);
/// A mote that has just joined has much to report, so by then it has shown that its address is taken.
const NEWCOMERS_WAIT: Duration = Duration::minutes(2);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Probation {
    pub(crate) since: Instant,
    /// The epochs that a lost state may have given out.
    pub(crate) skipped: RangeInclusive<Epoch>,
}

impl Probation {
    pub(crate) fn is_on(&self, now: Instant) -> bool {
        now.since(self.since) < LENGTH
    }

    /// Whether the next free address may not be free.
    pub(crate) fn bars_newcomers(&self, now: Instant) -> bool {
        now.since(self.since) < NEWCOMERS_WAIT
    }
}
