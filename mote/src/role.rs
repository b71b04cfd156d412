//! What a mote's supply lets it do for others.

use proto::Features;

use crate::about::only_if;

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
        only_if(self.mains, Features::MAINS) | only_if(self.leaf, Features::LEAF)
    }
}
