//! The nodes that the gateway knows, by short address.

use std::collections::BTreeMap;

use proto::{Addr, Epoch, Eui, Slot, enrol::MAX_LEVELS, timetable::SECOND};
use serde::{Deserialize, Serialize};

use super::{
    MoteSettings, Settings,
    estimate::{Battery, Loudness, Surveys},
};

/// What a node has said of its radio.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Profile {
    /// Weakest first.
    pub(super) levels_deci_dbm: Vec<i16>,
    pub(super) rssi_floor_dbm: i8,
    pub(super) max_cells: u32,
}

impl Profile {
    /// Whether a real radio could have it.
    pub(super) fn is_sound(&self) -> bool {
        let levels = &self.levels_deci_dbm;
        (1..=MAX_LEVELS).contains(&levels.len())
            && levels.is_sorted_by(|a, b| a < b)
            && levels.iter().all(|level| (-600..=360).contains(level))
            && (-120..=-50).contains(&self.rssi_floor_dbm)
            && self.max_cells >= 16
    }

    /// The power of a level, or of the top one if there is no such level.
    pub(super) fn dbm(&self, level: u8) -> f64 {
        let levels = &self.levels_deci_dbm;
        f64::from(levels.get(usize::from(level)).or(levels.last()).copied().unwrap_or(0)) / 10.0
    }

    pub(super) fn top_dbm(&self) -> f64 {
        self.dbm(u8::MAX)
    }

    /// The level nearest to a power.
    pub(super) fn level(&self, dbm: f64) -> u8 {
        let distance = |level: &u8| (10.0 * (self.dbm(*level) - dbm)).abs() as u32;
        (0..self.levels_deci_dbm.len() as u8).min_by_key(distance).unwrap_or(0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Presence {
    /// Known from an earlier session, and expected back.
    #[default]
    Absent,
    /// Its request was good, and its welcome is on the way.
    Joining,
    Joined,
    /// It stopped answering, or was revoked. It may still believe that it has cells.
    Lost,
}

/// Lets a burst through, then one event in each `spacing`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ration(Slot);

impl Ration {
    pub(super) fn take(&mut self, now: Slot, spacing: Slot, burst: Slot) -> bool {
        let turn = self.0.max(now) + spacing;
        let allowed = turn <= now + burst * spacing;
        if allowed {
            self.0 = turn;
        }
        allowed
    }
}

/// The last of a node's own counters, from which the gateway's totals advance.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct NodeCounters {
    pub(super) readings_made: u32,
    pub(super) readings_dropped: u32,
    pub(super) control_dropped: u32,
    pub(super) refused: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Member {
    pub(super) eui: Eui,
    /// Its label if it gave one that no other has, else its EUI-64.
    pub(super) id: String,
    pub(super) profile: Profile,
    /// One bit for each level that it has rejected.
    pub(super) bad_levels: u16,
    pub(super) presence: Presence,
    /// When its presence or its place last changed, and when anything last came from it.
    pub(super) since: Slot,
    pub(super) heard: Slot,
    /// It has asked to be planned out.
    pub(super) leaving: bool,
    /// It has been gone so long that it is no longer shown. Its entry stays until its address is needed, so that
    /// it can still be revoked, and readings of it that turn up can be attributed.
    pub(super) forgotten: bool,
    /// A lost mote that can be heard but not reached is not taken back before this slot.
    pub(super) shunned_until: Slot,

    /// From its last good request to join.
    pub(super) token: u64,
    pub(super) requested: Slot,
    pub(super) boot: u32,
    /// Its next power-up gets no lower boot number than this.
    pub(super) next_boot: u32,
    /// The highest count among this boot's readings, which extends the 24 bits that the air carries.
    pub(super) count: u32,
    /// The newest network key that it is known to hold, and the newest that it has been sent.
    pub(super) generation: u32,
    pub(super) generation_sent: u32,

    /// Where its readings go, by its own word or the plan's.
    pub(super) parent: Addr,
    /// It must commit this plan or a later one.
    pub(super) needs: Epoch,
    /// The last plan that it confirmed as staged, and when it confirmed that plan's commit.
    pub(super) staged: Epoch,
    pub(super) committed: Option<Slot>,

    pub(super) tally: NodeCounters,
    /// Frames sent in its cells, and those acknowledged.
    pub(super) frames_sent: u64,
    pub(super) frames_acked: u64,
    pub(super) battery: Battery,
    pub(super) loudness: Loudness,
    pub(super) surveys: Surveys,

    #[serde(skip)]
    pub(super) settings: MoteSettings,
    /// Since when it has been doubted, and so is being pinged.
    #[serde(skip)]
    pub(super) doubted: Option<Slot>,
    /// It is sent nothing until this change is stored.
    #[serde(skip)]
    pub(super) awaits_change: u32,
    #[serde(skip)]
    pub(super) reports: Ration,
    #[serde(skip)]
    pub(super) readings: Ration,
}

impl Member {
    pub(super) fn is_joined(&self) -> bool {
        self.presence == Presence::Joined
    }

    pub(super) fn set_presence(&mut self, presence: Presence, now: Slot) {
        (self.presence, self.since, self.doubted, self.forgotten) = (presence, now, None, false);
    }

    /// It has no cells and no plan any more.
    pub(super) fn forget_plan(&mut self) {
        (self.staged, self.committed) = (Epoch(0), None);
    }

    pub(super) fn forget(&mut self) {
        (self.forgotten, self.surveys) = (true, Surveys::default());
    }

    pub(super) fn is_long_gone(&self, now: Slot) -> bool {
        let hours = if self.leaving { 1 } else { 7 * 24 };
        self.presence == Presence::Lost && now > self.since.max(self.heard) + hours * 3600 * SECOND
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Roster {
    /// Changes when addresses may have lost their meaning.
    pub(super) id: u32,
    members: Vec<Option<Member>>,
    /// The highest boot numbers of motes that have no entry, or had one that was lost.
    #[serde(skip)]
    boots: BTreeMap<Eui, u32>,
}

impl Roster {
    pub(super) fn is_sound(&self) -> bool {
        let in_range = |member: &Member| {
            member.since.max(member.heard) < proto::END_OF_TIME
                && (member.boot | member.next_boot) < u32::MAX / 2
        };
        self.members.len() <= usize::from(Addr::MAX.0) + 1
            && self.iter().all(|(_, member)| member.profile.is_sound() && in_range(member))
    }

    /// One more than the highest address ever given.
    pub(super) fn span(&self) -> usize {
        self.members.len()
    }

    pub(super) fn get(&self, addr: Addr) -> Option<&Member> {
        self.members.get(usize::from(addr.0))?.as_ref()
    }

    pub(super) fn get_mut(&mut self, addr: Addr) -> Option<&mut Member> {
        self.members.get_mut(usize::from(addr.0))?.as_mut()
    }

    /// Every node, the sink first.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Addr, &Member)> {
        (0..).map(Addr).zip(&self.members).filter_map(|(addr, member)| Some((addr, member.as_ref()?)))
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Addr, &mut Member)> {
        (0..).map(Addr).zip(&mut self.members).filter_map(|(addr, member)| Some((addr, member.as_mut()?)))
    }

    /// Every node but the sink.
    pub(super) fn motes(&self) -> impl Iterator<Item = (Addr, &Member)> {
        self.iter().filter(|(addr, _)| *addr != Addr::SINK)
    }

    /// Every mote that has not been forgotten.
    pub(super) fn shown(&self) -> impl Iterator<Item = (Addr, &Member)> {
        self.motes().filter(|(_, member)| !member.forgotten)
    }

    pub(super) fn find(&self, eui: Eui) -> Option<Addr> {
        self.motes().find(|(_, member)| member.eui == eui).map(|(addr, _)| addr)
    }

    /// Whether `from` can be taken to reach `to`, given only that `to` reaches `from` with this gain. Not if the
    /// link is weak enough to work one way only, nor if `to` has listened for `from` in vain.
    pub(super) fn may_mirror(&self, from: Addr, to: Addr, reverse_gain_db: f32) -> bool {
        let (Some(sender), Some(receiver)) = (self.get(from), self.get(to)) else { return false };
        let is_strong = reverse_gain_db >= f32::from(receiver.profile.rssi_floor_dbm) + 6.0;
        is_strong && receiver.surveys.last_whole.is_none_or(|began| began < sender.since)
    }

    /// A node's id, for people.
    pub(super) fn id(&self, addr: Addr) -> &str {
        self.get(addr).map_or("?", |member| &member.id)
    }

    /// An address for a new mote: a free one under `beacon_slots`, else a forgotten mote's, else one that
    /// lengthens the beacon cycle.
    pub(super) fn vacancy(&self, beacon_slots: u16) -> Option<Addr> {
        let free = (1..=Addr::MAX.0).map(Addr).find(|addr| self.get(*addr).is_none());
        let forgotten =
            self.motes().filter(|(_, member)| member.forgotten).min_by_key(|(_, member)| member.heard);
        free.filter(|addr| addr.0 < beacon_slots).or(forgotten.map(|(addr, _)| addr)).or(free)
    }

    /// The id that a new node would get. Ids must differ, and a label must not pass for another mote's EUI-64.
    pub(super) fn id_for(&self, eui: Eui, label: &str) -> String {
        let is_taken = self.iter().any(|(_, member)| member.id == label && member.eui != eui);
        let misleads = label.parse().is_ok_and(|named: Eui| named != eui);
        let is_text = !label.is_empty() && label.len() <= 256 && !label.contains(char::is_control);
        if is_text && !is_taken && !misleads { label.to_owned() } else { eui.to_string() }
    }

    /// Gives the node that had this address before.
    pub(super) fn insert(&mut self, addr: Addr, member: Member) -> Option<Member> {
        let place = usize::from(addr.0);
        self.members.resize_with(self.members.len().max(place + 1), || None);
        let earlier = self.members[place].replace(member)?;
        self.boots.insert(earlier.eui, self.highest_boot(earlier.eui).max(earlier.boot));
        Some(earlier)
    }

    pub(super) fn remember_boots(&mut self, boots: BTreeMap<Eui, u32>) {
        self.boots = boots;
    }

    /// Leaves out the boot numbers that a lost state may have given.
    pub(super) fn skip_boots(&mut self) {
        for member in self.members.iter_mut().flatten() {
            // A reading carries only 8 bits of it, so it must not run far ahead.
            member.next_boot = (member.next_boot.max(member.boot) + 8).min(member.boot + 64);
        }
    }

    pub(super) fn highest_boot(&self, eui: Eui) -> u32 {
        self.boots.get(&eui).copied().unwrap_or(0)
    }

    pub(super) fn configure(&mut self, settings: &Settings) {
        for (addr, member) in self.iter_mut() {
            member.settings = settings.mote(&member.id, member.eui);
            member.settings.revoked &= addr != Addr::SINK;
        }
    }
}
