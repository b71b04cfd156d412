//! Which node sweeps next. Sweeps cost energy and airtime, so they draw on a budget.
//!
//! Links in use are measured for free by their own frames. Sweeps are for the rest: interferers, retry
//! channels, and links that a later plan might use.

use std::collections::BTreeMap;

use proto::{
    Addr,
    timetable::{GROUP, LISTEN_US, WARM_UP_US},
};

use super::{Estimation, Sweeps};
use crate::{
    context::Context,
    membership::Member,
    units::{Db, Duration, Instant},
};

/// Time for a sweep's command and its reports to travel.
const TRAVEL: Duration = Duration::minutes(5);
/// The listening current that a budget in µA is reckoned at.
const TYPICAL_LISTEN_MA: f64 = 12.3;
/// What hearing beacons and reporting them adds to the cost of listening.
const OVERHEAD: f64 = 1.5;
/// Sweeps start this far apart, so that their reports do not all come at once.
const SPACING: Duration = Duration::seconds(4);
/// Unused budget is saved up for no more sweeps than this.
const MOST_CREDIT: f64 = 2.0;
/// One node in this many may sweep at a time, or this many nodes of a small network.
const NODES_PER_SWEEP: usize = 12;
const SWEEPS_AT_LEAST: usize = 4;
/// Old knowledge of a node with no surplus counts four times, and at 4 dB of surplus twice.
const THIN_WEIGHT_DB: f64 = 6.0;
const THIN_OFFSET_DB: f64 = 2.0;

/// In a dozing network, knowledge that is younger than this after its weighting would change no plan.
const FRESH_ENOUGH: Duration = Duration::hours(24);

#[derive(Debug, Default)]
pub(crate) struct Prober {
    /// Sweeps that the budget allows now. Urgent ones may overdraw it, by one for each mote.
    credit: f64,
    reckoned: Option<Instant>,
    next: Instant,
    /// Each node's lowest SINR over what is asked, among the cells that it is in.
    surpluses: BTreeMap<Addr, Db>,
}

impl Prober {
    /// The plan in force, or what is predicted of it, has changed.
    pub(crate) fn note_plan(&mut self, context: Context) {
        self.surpluses.clear();
        for cell in context.plan.iter().flat_map(|plan| &plan.cells) {
            let surplus = context.settings.surplus(cell.sinr());
            for node in [cell.from, cell.to] {
                self.surpluses.entry(node).and_modify(|least| *least = least.min(surplus)).or_insert(surplus);
            }
        }
    }

    /// The node that should sweep now, if any. Its sweep counts as begun even if no command reaches it, or it
    /// would take every turn. While `is_paused`, the budget only builds up.
    pub(crate) fn poll(
        &mut self,
        context: Context,
        estimation: &mut Estimation,
        is_paused: bool,
    ) -> Option<Addr> {
        let Context { now, members, .. } = context;
        if now < self.next {
            return None;
        }
        self.next = now + SPACING;
        let overdue = now - (context.sweep_time() * 2 + TRAVEL);
        members.joined().for_each(|(addr, _)| estimation.nodes[addr].sweeps.expire(overdue));
        let joined = members.joined().count();
        self.earn(context, joined);

        let sweeps = |addr| &estimation.nodes[addr].sweeps;
        let idle = || members.joined().filter(|(addr, _)| !sweeps(*addr).is_running());
        if is_paused || joined - idle().count() >= (joined / NODES_PER_SWEEP).max(SWEEPS_AT_LEAST) {
            return None;
        }
        let newest = members.joined().map(|(_, member)| member.since()).max()?;
        let ranked =
            idle().map(|(addr, member)| (addr, self.need(context, (addr, member), sweeps(addr), newest)));
        let matters = |(addr, (is_urgent, age)): &(Addr, (bool, Duration))| {
            *is_urgent
                || *age >= FRESH_ENOUGH
                || context.doze().is_none()
                || !self.surpluses.contains_key(addr)
        };
        let (addr, (is_urgent, _)) = ranked.filter(matters).max_by_key(|(_, need)| *need)?;
        (self.credit >= if is_urgent { -(joined as f64) } else { 1.0 }).then(|| {
            self.credit -= 1.0;
            estimation.begin_sweep(addr, now);
            addr
        })
    }

    fn earn(&mut self, context: Context, joined: usize) {
        let beacons = (context.timetable().sweep() / GROUP) as f64;
        let cost_uc = OVERHEAD * beacons * f64::from(LISTEN_US + WARM_UP_US) * TYPICAL_LISTEN_MA / 1e3;
        let passed = context.now.since(self.reckoned.replace(context.now).unwrap_or(context.now));
        let earned = context.settings.network.probe_budget_ua * passed.as_seconds() * joined as f64 / cost_uc;
        self.credit = (self.credit + earned).min(MOST_CREDIT);
    }

    /// Whether it is urgent, and how much it matters: old knowledge counts for more where the margin is thin.
    fn need(
        &self,
        context: Context,
        (addr, member): (Addr, &Member),
        sweeps: &Sweeps,
        newest: Instant,
    ) -> (bool, Duration) {
        let Some(last) = sweeps.last().filter(|_| !sweeps.is_requested()) else {
            return (true, Duration::of_slots(u64::MAX));
        };
        let surplus = self.surpluses.get(&addr).copied().unwrap_or_default().max(Db(0.0));
        // The first sweep missed those who joined later, and chips are calibrated by pairs heard both ways.
        let has_missed = last < newest && last <= member.since() + TRAVEL && context.plan.is_some();
        (has_missed, context.now.since(last).scaled(1.0 + THIN_WEIGHT_DB / (THIN_OFFSET_DB + surplus.0)))
    }
}
