//! What a mote's supply lets it do for others.

use proto::Features;

/// The default is a mote on a battery that relays when the plan needs it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Role {
    /// It has mains power.
    pub(crate) mains: bool,
    /// It carries only its own readings.
    pub(crate) leaf: bool,
}

impl Role {
    /// How it tells the gateway.
    pub(crate) fn features(self) -> Features {
        let has = |is_so, features| if is_so { features } else { Features::NONE };
        has(self.mains, Features::MAINS) | has(self.leaf, Features::LEAF)
    }
}
