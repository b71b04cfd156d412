//! A gap in the roster's memory: motes may have joined under a later state than the stored one, which is lost.

use serde::{Deserialize, Serialize};

use super::{BOOTS_SKIPPED, Membership};
use crate::units::{Duration, Instant};

/// Such motes are back within this long, also those that have to search.
const RETURN: Duration = Duration::hours(24);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Gap {
    until: Instant,
}

impl Gap {
    /// The first boot number that such a mote cannot have had.
    pub(super) const UNUSED_BOOT: u32 = BOOTS_SKIPPED + 1;

    /// Whether a mote with no entry may have joined in the gap. One that has restarted since looks just like a new one.
    pub(super) fn hides_motes(self, now: Instant) -> bool {
        now < self.until
    }
}

impl Membership {
    pub(crate) fn with_gap(self, gap: Gap) -> Membership {
        Membership { gap, ..self }
    }

    pub(crate) fn gap(&self) -> Gap {
        self.gap
    }

    /// Addresses may have been given out since the state was stored.
    pub(crate) fn note_gap(&mut self, now: Instant) {
        self.gap.until = now + RETURN;
    }
}
