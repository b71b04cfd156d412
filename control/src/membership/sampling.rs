//! How often a mote samples and how long its readings are, which together are its load.

use proto::{Addr, Features};
use serde::{Deserialize, Serialize};

use super::{Member, Membership};
use crate::{
    settings::{Settings, Traffic},
    units::Duration,
};

/// A period that a user has set at run time. It holds until the config says something new about this mote's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Override {
    period: Duration,
    configured: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Sampling {
    set: Option<Override>,
    /// The own period that it was last given, or has reported.
    follows: Option<Duration>,
    /// The bytes that its longest reading in this boot has beyond a plain sample's.
    extra_bytes: u8,
}

impl Member {
    /// The period that its settings give it, if not the network's.
    pub(crate) fn configured_period(&self) -> Option<Duration> {
        self.settings.period.map(Duration::from_std)
    }

    /// The period that users want of it, if that is not the network's and it can have one.
    pub(crate) fn wished_period(&self, settings: &Settings) -> Option<Duration> {
        let wish = self.sampling.set.map(|set| set.period).or(self.configured_period())?;
        let can = self.has(Features::ORDERS) && settings.network.traffic == Traffic::Packed;
        can.then(|| wish.max(settings.shortest_own_period()))
    }

    /// The period that it follows, if not the plan's.
    pub(crate) fn own_period(&self) -> Option<Duration> {
        self.sampling.follows
    }

    pub(crate) fn extra_bytes(&self) -> usize {
        self.sampling.extra_bytes.into()
    }

    pub(super) fn drop_outdated_period(&mut self) {
        let configured = self.configured_period();
        self.sampling.set.take_if(|set| set.configured != configured);
    }
}

impl Sampling {
    pub(super) fn note_reboot(&mut self) {
        self.extra_bytes = 0;
    }
}

impl Membership {
    /// A user has given a mote this period, or with none the configured one.
    pub(crate) fn set_period(&mut self, addr: Addr, period: Option<Duration>) {
        self.change(addr, |it| {
            it.sampling.set = period.map(|period| Override { period, configured: it.configured_period() })
        });
    }

    /// A mote follows this period of its own, in slots, or with 0 the plan's.
    pub(crate) fn note_period(&mut self, addr: Addr, slots: u32) {
        self.change(addr, |member| {
            member.sampling.follows = (slots > 0).then(|| Duration::of_slots(slots.into()))
        });
    }

    /// Says whether its readings have never been so long.
    pub(crate) fn note_extra_bytes(&mut self, addr: Addr, bytes: usize) -> bool {
        let (bytes, member) = (bytes.try_into().unwrap_or(u8::MAX), self.get_mut(addr));
        member
            .filter(|it| bytes > it.sampling.extra_bytes)
            .map(|it| it.sampling.extra_bytes = bytes)
            .is_some()
    }
}
