//! One node's entry in the roster. Other parts read it; only membership changes it.

use proto::{About, Addr, Eui, Features};
use serde::{Deserialize, Serialize};

use super::{Profile, sampling::Sampling};
use crate::{
    ration::Ration,
    settings::{MoteSettings, Settings},
    units::{Dbm, Instant},
    write_ahead::Ticket,
};

/// Whether a mote is in the network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Presence {
    /// Known from an earlier session, and expected back.
    #[default]
    Absent,
    /// Its request was good, and its welcome is on the way.
    Joining,
    /// It has shown that it holds the network key.
    Joined,
    /// It stopped answering, or was revoked. It may still believe that it has cells.
    Lost,
}

impl Presence {
    /// As JSON has it.
    pub fn name(self) -> &'static str {
        match self {
            Presence::Absent => "absent",
            Presence::Joining => "joining",
            Presence::Joined => "joined",
            Presence::Lost => "lost",
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Member {
    pub(super) eui: Eui,
    pub(super) id: String,
    pub(super) profile: Profile,
    pub(super) about: Option<About>,
    /// One bit for each level that it has rejected.
    pub(super) bad_levels: u16,
    pub(super) presence: Presence,
    pub(super) since: Instant,
    pub(super) heard: Instant,
    pub(super) leaving: bool,
    /// It has been gone so long that it is no longer shown. Its entry stays until its address is needed, so that
    /// it can still be revoked, and readings of it that turn up can be attributed.
    pub(super) forgotten: bool,
    /// A user has had it forgotten. It is out of view at once, and is forgotten once no plan has it.
    pub(super) dismissed: bool,
    /// A lost mote that can be heard but not reached is not taken back before then.
    pub(super) shunned_until: Instant,
    pub(super) parent: Addr,
    pub(super) sampling: Sampling,

    /// From its last good request to join.
    pub(super) token: u64,
    pub(super) requested: Instant,
    pub(super) boot: u32,
    /// Its next power-up gets no lower boot number than this.
    pub(super) next_boot: u32,

    #[serde(skip)]
    pub(super) settings: MoteSettings,
    #[serde(skip)]
    pub(super) doubted: bool,
    #[serde(skip)]
    pub(super) suspected: bool,
    #[serde(skip)]
    pub(super) awaits: Ticket,
    #[serde(skip)]
    pub(super) reports: Ration,
}

impl Member {
    pub(crate) fn eui(&self) -> Eui {
        self.eui
    }

    /// Its label if it gave one that no other has, else its EUI-64.
    pub(crate) fn id(&self) -> &str {
        &self.id
    }

    pub(crate) fn profile(&self) -> &Profile {
        &self.profile
    }

    /// None until it has said, which firmware of the first release never does.
    pub(crate) fn about(&self) -> Option<About> {
        self.about
    }

    pub(crate) fn has(&self, features: Features) -> bool {
        self.about.map_or(Features::NONE, |about| about.features).contains(features)
    }

    /// By the operator's word, or else by its own.
    pub(crate) fn has_mains(&self) -> bool {
        self.settings.mains.unwrap_or_else(|| self.has(Features::MAINS))
    }

    /// What its battery holds when it is full.
    pub(crate) fn battery_mah(&self, settings: &Settings) -> f64 {
        self.settings.battery_mah.unwrap_or(settings.network.battery_mah)
    }

    /// Whether plans must give it no children, by the operator's word or else by its own.
    pub(crate) fn is_leaf(&self) -> bool {
        self.settings.leaf.unwrap_or_else(|| self.has(Features::LEAF))
    }

    /// The powers of the levels that it has not rejected.
    pub(crate) fn usable_powers(&self) -> impl Iterator<Item = Dbm> {
        let levels = self.profile.levels().filter(|level| self.bad_levels >> level & 1 == 0);
        levels.map(|level| self.profile.power(level))
    }

    pub(crate) fn has_rejected_a_level(&self) -> bool {
        self.bad_levels != 0
    }

    pub(crate) fn presence(&self) -> Presence {
        self.presence
    }

    pub(crate) fn is_joined(&self) -> bool {
        self.presence == Presence::Joined
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.presence == Presence::Lost
    }

    /// When its presence or its place last changed.
    pub(crate) fn since(&self) -> Instant {
        self.since
    }

    /// When anything last came from it.
    pub(crate) fn heard(&self) -> Instant {
        self.heard
    }

    /// Whether it has asked to be planned out.
    pub(crate) fn is_leaving(&self) -> bool {
        self.leaving
    }

    /// Whether it may be gone, and so is being pinged.
    pub(crate) fn is_doubted(&self) -> bool {
        self.doubted
    }

    /// Whether it is a relay that is so likely gone that plans do without it, though it is still being pinged.
    pub(crate) fn is_suspected(&self) -> bool {
        self.suspected
    }

    pub(crate) fn is_dismissed(&self) -> bool {
        self.dismissed
    }

    pub(crate) fn seems_gone(&self) -> bool {
        self.suspected || self.is_lost()
    }

    /// Where its readings go, by its own word or the plan's. For a guest, the neighbour that heard it.
    pub(crate) fn parent(&self) -> Addr {
        self.parent
    }

    /// What messages sealed for it are bound to.
    pub(crate) fn token(&self) -> u64 {
        self.token
    }

    /// Whether it has asked to join in this session, and so may hold one of its keys.
    pub(crate) fn has_applied(&self) -> bool {
        self.requested > Instant::ZERO
    }

    pub(crate) fn boot(&self) -> u32 {
        self.boot
    }

    pub(crate) fn settings(&self) -> &MoteSettings {
        &self.settings
    }

    pub(crate) fn is_revoked(&self) -> bool {
        self.settings.revoked
    }

    /// It is sent nothing until this change is stored.
    pub(crate) fn awaits(&self) -> Ticket {
        self.awaits
    }

    pub(super) fn set_presence(&mut self, presence: Presence, now: Instant) {
        (self.presence, self.since, self.forgotten, self.dismissed) = (presence, now, false, false);
        self.clear_doubt();
    }

    pub(super) fn clear_doubt(&mut self) {
        (self.doubted, self.suspected) = (false, false);
    }
}
