//! A gap in the roster's memory: motes may have joined under a later state than the stored one, which is lost.

use super::{BOOTS_SKIPPED, Membership};
use crate::units::{Duration, Instant};

/// Such motes are back within this long, also those that have to search.
const RETURN: Duration = Duration::hours(24);
/// The first boot number that such a mote cannot have had.
pub(super) const UNUSED_BOOT: u32 = BOOTS_SKIPPED + 1;

impl Membership {
    /// Until then, a mote with no entry may have joined in the gap. One that has restarted since looks just like a new one.
    pub(crate) fn gap_until(&self) -> Instant {
        self.gap_until
    }

    /// Addresses may have been given out since the state was stored.
    pub(crate) fn note_gap(&mut self, now: Instant) {
        self.gap_until = now + RETURN;
    }
}
