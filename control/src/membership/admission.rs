//! Requests to join: who is let in, and under which address and boot number.

use std::fmt;

use proto::{
    About, Addr, Ceilings, Eui,
    enrol::{Applicant, JoinRequest},
};
use tracing::{info, warn};

use super::{Member, Membership, Presence, Profile, gap::UNUSED_BOOT};
use crate::{
    settings::Settings,
    units::{Duration, Instant},
    write_ahead::{Ticket, WriteAhead},
};

/// A request older than this is taken for a replay.
const REQUEST_LIFE: Duration = Duration::minutes(10);
/// The gateway's clock lags the network's by up to one envelope.
const CLOCK_LAG: Duration = Duration::seconds(1);
/// A higher boot number would leave no room to count on.
const BOOT_LIMIT: u32 = u32::MAX / 4;

/// A request whose seal has been checked.
pub(crate) struct Request {
    /// The neighbour that heard it.
    pub(crate) proxy: Addr,
    pub(crate) sealed: JoinRequest,
    pub(crate) applicant: Applicant,
    pub(crate) about: Option<About>,
    pub(crate) ceilings: Option<Ceilings>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Refusal {
    WrongKey,
    EarlierSession,
    Stale,
    Revoked,
    ImpossibleRadio,
    Full,
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Refusal::WrongKey => {
                "its key does not come from our master key; `fairlink provision` gives it the right one, and \
                 `fairlink mote-key` prints that"
            }
            Refusal::EarlierSession => "it asked before the network was formed again, and will ask anew",
            Refusal::Stale => "its request is old, or a replay",
            Refusal::Revoked => "it is revoked",
            Refusal::ImpossibleRadio => "it describes an impossible radio",
            Refusal::Full => "all 1023 addresses are taken",
        })
    }
}

/// What a good request has changed, for the other parts to follow.
#[derive(Debug, Default)]
pub(crate) struct Admission {
    pub(crate) addr: Addr,
    pub(crate) eui: Eui,
    /// The address is new to this mote, and the mote that had it before, if one did.
    pub(crate) is_new: bool,
    pub(crate) displaced: Option<Member>,
    /// It is to be sent a welcome.
    pub(crate) needs_welcome: bool,
    /// It has found the network anew, and so holds no plan.
    pub(crate) starts_over: bool,
    /// It has been without power, and its counters start from zero.
    pub(crate) has_rebooted: bool,
    /// The boot number that it has been given, unless it had one.
    pub(crate) new_boot: Option<u32>,
    pub(crate) has_another_radio: bool,
    /// It has a boot number that this state does not remember giving.
    pub(crate) was_forgotten: bool,
    /// It is taken to have joined under a later state than the stored one, so all its readings are wanted.
    pub(crate) joined_in_gap: bool,
}

impl Membership {
    /// None for a request that a later try of the same mote has overtaken.
    pub(crate) fn admit(
        &mut self,
        request: &Request,
        settings: &Settings,
        now: Instant,
        write_ahead: &mut WriteAhead,
    ) -> Result<Option<Admission>, Refusal> {
        let (JoinRequest { eui, token, slot, .. }, applicant) = (&request.sealed, &request.applicant);
        let (eui, asked, known) = (*eui, Instant::at(*slot), self.find(*eui));
        let earlier = known.and_then(|addr| self.get(addr));
        let is_recent = (now - REQUEST_LIFE..=now + CLOCK_LAG).contains(&asked);
        // A mote that misses an acknowledgement asks again, perhaps by a quicker way.
        if is_recent && earlier.is_some_and(|member| member.token == *token && asked < member.requested) {
            return Ok(None);
        }
        if !is_recent || earlier.is_some_and(|member| asked <= member.requested) {
            return Err(Refusal::Stale);
        }
        self.free_name(eui, &applicant.label);
        let earlier = known.and_then(|addr| self.get(addr));
        let id = earlier.map_or_else(|| self.id_for(eui, &applicant.label), |member| member.id.clone());
        let own_settings = settings.mote(&id, eui);
        if own_settings.revoked || settings.mote(&applicant.label, eui).revoked {
            return Err(Refusal::Revoked);
        }
        let profile = Profile::of_mote(applicant, request.ceilings).filter(|_| applicant.boot < BOOT_LIMIT);
        let profile = profile.ok_or(Refusal::ImpossibleRadio)?;
        let beacon_slots = 1 << self.timetable(settings.channels()).beacon_order();
        let addr = known.or_else(|| self.vacancy(beacon_slots)).ok_or(Refusal::Full)?;
        let mut admission = Admission { addr, eui, is_new: known.is_none(), ..Admission::default() };
        if admission.is_new {
            admission.joined_in_gap = now < self.gap_until;
            let next_boot = if admission.joined_in_gap { UNUSED_BOOT } else { 0 };
            admission.displaced =
                self.insert(addr, Member { eui, id, settings: own_settings, next_boot, ..Member::default() });
            write_ahead.note_new_address();
        }
        let stored_boot = self.highest_boot(eui);
        self.change(addr, |member| {
            admission.starts_over = member.token != *token;
            // A retry may have been overtaken by the welcome to an earlier one.
            admission.needs_welcome = admission.starts_over || !member.is_joined();
            (member.requested, member.heard) = (asked, now);
            if admission.needs_welcome {
                member.parent = request.proxy;
                member.set_presence(Presence::Joining, now);
            }
            if admission.starts_over {
                admission.has_another_radio = member.profile != profile && member.boot != 0;
                admission.was_forgotten = applicant.boot > member.boot.max(stored_boot);
                admission.has_rebooted = member.number_boot(applicant.boot, stored_boot);
                admission.new_boot = (applicant.boot == 0).then_some(member.boot);
                // It may have been given other firmware, older or newer.
                member.about = request.about;
                member.start_over(*token, profile, write_ahead.note_change());
            }
        });
        if admission.has_rebooted {
            self.follow_label(addr, &applicant.label, settings);
        }
        Ok(Some(admission))
    }

    /// A mote that has been provisioned again goes by its new name, unless that is another's.
    fn follow_label(&mut self, addr: Addr, label: &str, settings: &Settings) -> Option<()> {
        let (eui, old) = self.get(addr).map(|member| (member.eui, member.id.clone()))?;
        let id = self.id_for(eui, label);
        if !label.is_empty() && id != label {
            warn!("mote {eui} cannot be called {label:?}, which is another node's name or no name at all");
        } else if id != old {
            info!("mote {old} is now called {id}");
            self.change(addr, |member| (member.settings, member.id) = (settings.mote(&id, eui), id));
        }
        Some(())
    }

    pub(crate) fn find(&self, eui: Eui) -> Option<Addr> {
        self.motes().find(|(_, member)| member.eui == eui).map(|(addr, _)| addr)
    }

    /// An address for a new mote: a free one under `beacon_slots`, else a forgotten mote's, else one that
    /// lengthens the beacon cycle.
    fn vacancy(&self, beacon_slots: u16) -> Option<Addr> {
        let free = (1..=Addr::MAX.0).map(Addr).find(|addr| self.get(*addr).is_none());
        let forgotten =
            self.motes().filter(|(_, member)| member.forgotten).min_by_key(|(_, member)| member.heard);
        free.filter(|addr| addr.0 < beacon_slots).or(forgotten.map(|(addr, _)| addr)).or(free)
    }
}

impl Member {
    /// Keeps the boot number that it `claimed`, or gives it an unused one. Says whether the number changed.
    fn number_boot(&mut self, claimed: u32, highest_stored: u32) -> bool {
        let boot =
            if claimed == 0 { (self.boot.max(highest_stored) + 1).max(self.next_boot) } else { claimed };
        let has_changed = std::mem::replace(&mut self.boot, boot) != boot;
        if has_changed {
            (self.bad_levels, self.leaving) = (0, false);
            self.sampling.note_reboot();
        }
        has_changed
    }

    fn start_over(&mut self, token: u64, profile: Profile, change: Ticket) {
        (self.token, self.profile, self.awaits, self.shunned_until) = (token, profile, change, Instant::ZERO);
    }
}
