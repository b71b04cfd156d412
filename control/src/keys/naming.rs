//! A session's name shows who formed it. A coordinator tells only that name, whatever its firmware.
//!
//! From the lowest of its 32 bits: 10 are random, 10 are a MAC of those and of the state's lineage, and 12 are a MAC of
//! the random ones alone. This guards against mistakes, not attacks: the serial line is trusted.

use super::Keys;

const RANDOM_BITS: u32 = 10;
const LINEAGE_BITS: u32 = 10;
const RANDOM_MASK: u32 = (1 << RANDOM_BITS) - 1;
/// No network key reaches these generations.
pub(super) const KEY_CHECK: u32 = u32::MAX;
const KEY_MAC: u32 = u32::MAX - 1;
const LINEAGE_MAC: u32 = u32::MAX - 2;

impl Keys {
    pub(super) fn mac(&self, purpose: u32, subject: u64) -> u32 {
        let [a, b, c, d, ..] = self.master.for_network(subject, purpose).0;
        u32::from_le_bytes([a, b, c, d])
    }

    fn name(&self, random: u32, lineage: u32) -> u32 {
        let random = random & RANDOM_MASK;
        let of_lineage = self.mac(LINEAGE_MAC, u64::from(lineage) << 32 | u64::from(random));
        let of_key = self.mac(KEY_MAC, random.into());
        random | (of_lineage % (1 << LINEAGE_BITS)) << RANDOM_BITS | of_key << (RANDOM_BITS + LINEAGE_BITS)
    }

    /// A name for a new session. It is not 0, and its random part differs from that of each name in `recent`.
    pub(crate) fn new_name(&self, random: u32, lineage: u32, recent: &[u32]) -> u32 {
        let is_new = |name: &u32| *name != 0 && recent.iter().all(|old| (old ^ name) & RANDOM_MASK != 0);
        let mut names = (0..=RANDOM_MASK).map(|step| self.name(random.wrapping_add(step), lineage));
        names.find(is_new).unwrap_or(1)
    }

    /// Whether a session was formed under this master key. One in 4,096 others passes too.
    pub(crate) fn has_named(&self, name: u32) -> bool {
        (self.name(name, 0) ^ name) >> (RANDOM_BITS + LINEAGE_BITS) == 0
    }

    /// Whether it was also formed from a state of this lineage. One in 1,024 others of this key passes too.
    pub(crate) fn has_named_for(&self, name: u32, lineage: u32) -> bool {
        self.name(name, lineage) == name
    }
}
