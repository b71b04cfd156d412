//! Whether a plan lets motes doze.

use proto::{Doze, Features, timetable::MAIL_PERIOD};

use crate::{
    context::Context,
    membership::{Member, Presence},
    plan::{Plan, Prepared},
    units::{Duration, Instant},
};

/// A network has settled when fewer than one mote in so many is on its way in, or has come within this time.
const NEWCOMER_ODDS: usize = 10;
const SETTLING: Duration = Duration::minutes(10);

fn has_settled(Context { now, members, .. }: Context) -> bool {
    let is_new = |member: &Member| match member.presence() {
        Presence::Joining | Presence::Absent => true,
        Presence::Joined => now < member.since() + SETTLING,
        Presence::Lost => false,
    };
    members.motes().filter(|(_, member)| is_new(member)).count() * NEWCOMER_ODDS < members.motes().count()
}

/// How deeply motes should doze under `plan`.
///
/// At short rounds their cells cost more than all else, and failures must be mended fast. A mote of the first release
/// needs its neighbours awake, also to come back after it was lost.
pub(crate) fn wanted(context: Context, plan: &Plan) -> Option<Doze> {
    let has_old_mote = || context.members.shown().any(|(_, it)| !it.has(Features::PREPARE));
    context.settings.doze().filter(|_| {
        plan.pace.round() >= MAIL_PERIOD
            && context.members.can_prepare()
            && !has_old_mote()
            && (context.doze().is_some() || has_settled(context))
    })
}

/// The plan in force again, and why, if motes should now doze more or less than it says.
pub(crate) fn proposal(context: Context) -> Option<(Plan, String)> {
    let plan = context.plan.filter(|plan| !plan.cells.is_empty())?;
    let cause = match (plan.doze(), wanted(context, plan)) {
        (before, now) if before == now => return None,
        (None, _) => "the network has settled, so motes may doze",
        (_, None) if context.settings.doze().is_some() => "a node with older firmware needs the others awake",
        _ => "network.listen_every changed",
    };
    let prepared = plan.prepared.clone().unwrap_or(Prepared { passes: 1, ..Prepared::default() });
    Some((Plan { at: Instant::ZERO, commit: None, prepared: Some(prepared), ..plan.clone() }, cause.into()))
}
