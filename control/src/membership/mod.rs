//! Who belongs to the network: the roster of nodes by short address, who is let in, and who is still there.

mod admission;
mod gap;
mod member;
mod presence;
mod profile;
mod refusals;
mod sampling;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub(crate) use admission::{Admission, Refusal, Request};
pub(crate) use member::Member;
pub use member::Presence;
pub(crate) use presence::{Arrival, Departure, relay_silence_limit, silence_limit};
pub(crate) use profile::Profile;
use proto::{About, Addr, Ceilings, Channels, Eui, Features, timetable::Timetable};
pub(crate) use refusals::RefusalLog;
use tracing::warn;

use crate::{
    settings::Settings,
    units::{Duration, Instant},
};

/// A node may send this many reports at once: a whole sweep of the densest network, several times over.
const REPORT_BURST: u64 = 400;
const REPORT_SPACING: Duration = Duration::seconds(1);
/// A state that was lost is taken to have seen at most this many power-ups of one mote.
const BOOTS_SKIPPED: u32 = 8;
/// A reading carries only 8 bits of the boot number, so the next one must not run further ahead.
const MOST_BOOTS_AHEAD: u32 = 64;
/// The longest id, in bytes.
const LONGEST_ID: usize = 256;

#[derive(Clone, Debug, Default)]
pub(crate) struct Membership {
    roster_id: u32,
    members: Vec<Option<Member>>,
    /// The highest boot numbers of motes that have no entry, or had one that was lost.
    boots: BTreeMap<Eui, u32>,
    gap_until: Instant,
}

impl Membership {
    pub(crate) fn new(roster_id: u32, members: Vec<Option<Member>>, gap_until: Instant) -> Membership {
        Membership { roster_id, members, gap_until, ..Membership::default() }
    }

    pub(crate) fn is_sound(&self) -> bool {
        let in_range = |member: &Member| {
            member.since.max(member.heard) < Instant::END && (member.boot | member.next_boot) < u32::MAX / 2
        };
        self.members.len() <= usize::from(Addr::MAX.0) + 1
            && self.iter().all(|(_, member)| member.profile.is_sound() && in_range(member))
    }

    /// Changes when addresses may have lost their meaning.
    pub(crate) fn roster_id(&self) -> u32 {
        self.roster_id
    }

    /// One more than the highest address ever given.
    pub(crate) fn span(&self) -> usize {
        self.members.len()
    }

    /// The timetable that has a beacon slot for every address.
    pub(crate) fn timetable(&self, channels: Channels) -> Timetable {
        let mut timetable = Timetable::new(channels);
        timetable.raise_beacon_order(self.span().next_power_of_two().ilog2() as u8);
        timetable
    }

    pub(crate) fn get(&self, addr: Addr) -> Option<&Member> {
        self.members.get(usize::from(addr.0))?.as_ref()
    }

    /// The address in a serial message, if it is a node's.
    pub(crate) fn known(&self, number: u32) -> Option<Addr> {
        Addr::member(number).filter(|addr| self.get(*addr).is_some())
    }

    /// Whether this is the address of a node that is not revoked.
    pub(crate) fn is_trusted(&self, addr: Addr) -> bool {
        self.get(addr).is_some_and(|member| !member.is_revoked())
    }

    /// A node's id, for people.
    pub(crate) fn id(&self, addr: Addr) -> &str {
        self.get(addr).map_or("?", |member| &member.id)
    }

    /// Every node, the sink first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Addr, &Member)> + Clone {
        (0..).map(Addr).zip(&self.members).filter_map(|(addr, member)| Some((addr, member.as_ref()?)))
    }

    pub(crate) fn joined(&self) -> impl Iterator<Item = (Addr, &Member)> + Clone {
        self.iter().filter(|(_, member)| member.is_joined())
    }

    /// Every node but the sink.
    pub(crate) fn motes(&self) -> impl Iterator<Item = (Addr, &Member)> {
        self.iter().filter(|(addr, _)| *addr != Addr::SINK)
    }

    /// Every mote that has not been forgotten.
    pub(crate) fn shown(&self) -> impl Iterator<Item = (Addr, &Member)> {
        self.motes().filter(|(_, member)| !member.forgotten && !member.dismissed)
    }

    /// The mote in view with this id or EUI-64, or else this name.
    pub(crate) fn named(&self, text: &str) -> Result<Addr, String> {
        let by_id = self
            .shown()
            .find(|(_, it)| it.id == text)
            .or_else(|| self.shown().find(|(_, it)| text.parse() == Ok(it.eui)));
        let mut by_name = self.shown().filter(|(_, member)| member.settings.name.as_deref() == Some(text));
        match (by_id, by_name.next(), by_name.next()) {
            (Some((addr, _)), ..) | (_, Some((addr, _)), None) => Ok(addr),
            (_, Some((_, one)), Some((_, other))) => {
                Err(format!("motes {} and {} are both named {text:?}; give the id", one.id, other.id))
            }
            _ if self.id(Addr::SINK) == text => Err(format!("{text:?} is the coordinator, and not a mote")),
            _ => Err(format!("there is no mote {text:?}")),
        }
    }

    /// A mote that is out of view gives its name up to one that asks for it.
    fn free_name(&mut self, eui: Eui, label: &str) {
        for (_, member) in self.iter_mut().filter(|(_, it)| {
            (it.forgotten || it.dismissed) && it.id == label && it.eui != eui && !it.is_revoked()
        }) {
            member.id = member.eui.to_string();
        }
    }

    fn iter_mut(&mut self) -> impl Iterator<Item = (Addr, &mut Member)> {
        (0..).map(Addr).zip(&mut self.members).filter_map(|(addr, member)| Some((addr, member.as_mut()?)))
    }

    fn get_mut(&mut self, addr: Addr) -> Option<&mut Member> {
        self.members.get_mut(usize::from(addr.0))?.as_mut()
    }

    fn change(&mut self, addr: Addr, change: impl FnOnce(&mut Member)) {
        self.get_mut(addr).map(change);
    }

    /// Gives the node that had this address before.
    fn insert(&mut self, addr: Addr, member: Member) -> Option<Member> {
        let place = usize::from(addr.0);
        self.members.resize_with(self.members.len().max(place + 1), || None);
        let earlier = self.members[place].replace(member)?;
        self.boots.insert(earlier.eui, self.highest_boot(earlier.eui).max(earlier.boot));
        Some(earlier)
    }

    fn highest_boot(&self, eui: Eui) -> u32 {
        self.boots.get(&eui).copied().unwrap_or(0)
    }

    /// The id that a new node would get. Ids must differ, and a label must not pass for another mote's EUI-64.
    fn id_for(&self, eui: Eui, label: &str) -> String {
        let is_taken = self.iter().any(|(_, member)| member.id == label && member.eui != eui);
        let misleads = label.parse().is_ok_and(|named: Eui| named != eui);
        let is_text = !label.is_empty() && label.len() <= LONGEST_ID && !label.contains(char::is_control);
        if is_text && !is_taken && !misleads { label.to_owned() } else { eui.to_string() }
    }

    /// Takes the highest boot number under which each mote's readings were stored.
    pub(crate) fn remember_boots(&mut self, boots: BTreeMap<Eui, u32>) {
        self.boots = boots;
    }

    /// Leaves out the boot numbers that a lost state may have given.
    pub(crate) fn skip_boots(&mut self) {
        for (_, member) in self.iter_mut() {
            let next = member.next_boot.max(member.boot) + BOOTS_SKIPPED;
            member.next_boot = next.min(member.boot + MOST_BOOTS_AHEAD);
        }
    }

    /// Makes relays that rejoin drop what they hold under the old addresses. `roster_id` must be random.
    pub(crate) fn renumber(&mut self, roster_id: u32) {
        self.roster_id = roster_id;
    }

    pub(crate) fn configure(&mut self, settings: &Settings) {
        for (addr, member) in self.iter_mut() {
            member.settings = settings.mote(&member.id, member.eui);
            member.settings.revoked &= addr != Addr::SINK;
            member.drop_outdated_period();
        }
    }

    /// A spare dongle takes the old one's place in the plan, and its first sweep corrects the gains.
    pub(crate) fn seat_sink(&mut self, eui: Eui, label: &str, profile: Profile, was_reset: bool) {
        let old = self.get(Addr::SINK).cloned().unwrap_or_default();
        let bad_levels = if was_reset { 0 } else { old.bad_levels };
        self.insert(Addr::SINK, Member { eui, id: self.id_for(eui, label), profile, bad_levels, ..old });
    }

    /// Whether a node's report is within its share. The sink has no limit.
    pub(crate) fn allow_report(&mut self, origin: Addr, now: Instant) -> bool {
        let allows = |member: &mut Member| member.reports.take(now, REPORT_SPACING, REPORT_BURST);
        origin == Addr::SINK || self.get_mut(origin).is_some_and(allows)
    }

    /// Whether a node is known to have these features.
    pub(crate) fn has(&self, addr: Addr, features: Features) -> bool {
        self.get(addr).is_some_and(|member| member.has(features))
    }

    /// Whether every node that is not lost can take a prepared plan.
    pub(crate) fn can_prepare(&self) -> bool {
        let mut members = self.iter().filter(|(_, it)| !it.is_lost());
        self.has(Addr::SINK, Features::RAW_RECORDS) && members.all(|(_, it)| it.has(Features::PREPARE))
    }

    pub(crate) fn note_about(&mut self, addr: Addr, about: Option<About>) {
        self.change(addr, |member| member.about = about);
    }

    /// Says whether they are news.
    pub(crate) fn note_ceilings(&mut self, addr: Addr, ceilings: Option<Ceilings>) -> bool {
        self.get_mut(addr).is_some_and(|it| std::mem::replace(&mut it.profile.ceilings, ceilings) != ceilings)
    }

    /// The joined nodes that send over the operator's cap outside their cells.
    pub(crate) fn over_cap(&self, settings: &Settings) -> impl Iterator<Item = (Addr, &Member)> {
        let (caps, channels) = (settings.network.max_power_dbm, settings.channels());
        self.joined().filter(move |(_, member)| member.profile.channel_over(&caps, channels).is_some())
    }

    pub(crate) fn warn_if_over_cap(&self, addr: Addr, settings: &Settings) -> Option<()> {
        let Member { id, profile, .. } = self.get(addr)?;
        let channel = profile.channel_over(&settings.network.max_power_dbm, settings.channels())?;
        warn!(
            "node {id} sends beacons and mail at {} dBm on channel {}, which is over network.max_power_dbm; \
             provision it again, or leave that channel out",
            profile.top_power(channel).0,
            channel.number()
        );
        Some(())
    }

    pub(crate) fn note_parent(&mut self, addr: Addr, parent: Addr) {
        self.change(addr, |member| member.parent = parent);
    }

    pub(crate) fn note_bad_level(&mut self, addr: Addr, level: u32) {
        warn!("node {} cannot send at its level {level}; planning without it", self.id(addr));
        self.change(addr, |member| member.bad_levels |= 1 << level.min(u16::BITS - 1));
    }

    pub(crate) fn note_cell_limit(&mut self, addr: Addr, most: u32) {
        warn!("node {} holds only {most} cells; planning with fewer", self.id(addr));
        self.change(addr, |member| member.profile.limit_cells(most));
    }
}
