//! A gap in the roster's memory: motes have joined under a later state than the stored one, which is lost.

use serde::{Deserialize, Serialize};

use super::{BOOTS_SKIPPED, Membership};
use crate::units::{Duration, Instant};

/// Such motes are back within this long, also those that have to search.
const RETURN: Duration = Duration::hours(24);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Gap {
    /// Until then, a newcomer that has a boot number is taken to have got it in the gap.
    suspected_until: Instant,
    /// Until then any newcomer is, since it may have lost its number in a restart.
    known_until: Instant,
}

impl Gap {
    /// The first boot number that a mote which joined in the gap cannot have had.
    pub(super) const UNUSED_BOOT: u32 = BOOTS_SKIPPED + 1;

    /// Whether a mote with no entry, which claims this boot number or 0, is taken to have joined in the gap.
    pub(super) fn hides(self, claimed_boot: u32, now: Instant) -> bool {
        now < self.known_until || (claimed_boot != 0 && now < self.suspected_until)
    }
}

impl Membership {
    pub(crate) fn with_gap(self, gap: Gap) -> Membership {
        Membership { gap, ..self }
    }

    pub(crate) fn gap(&self) -> Gap {
        self.gap
    }

    /// Nothing says whether addresses have been given out since the state was stored.
    pub(crate) fn suspect_gap(&mut self, now: Instant) {
        self.gap.suspected_until = now + RETURN;
    }

    /// Addresses have been given out since the state was stored.
    pub(crate) fn note_gap(&mut self, now: Instant) {
        self.gap.known_until = now + RETURN;
    }
}
