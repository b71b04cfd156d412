//! From the planner's cells to a plan that motes can follow, with its passes and its spare parents.

use planner::Error;
use proto::{Addr, Channel, Epoch};

use super::{Outlook, ladder::Candidate, weak::surplus};
use crate::{
    context::Context,
    plan::{Cell, Plan, Prepared},
    units::{Db, Dbm, Instant},
};

/// A cell on the air has four bits for its headroom.
const MOST_HEADROOM: u8 = 15;
/// With this many passes, the backlog of a fault goes in a quarter of the time that it took to build up.
const MOST_PASSES: u32 = 4;
/// A pass is this much longer than the slotframe, since a repair that outgrows it changes every mote.
const GROWTH: f64 = 1.3;
/// A spare with this much over the usual margin is good enough, and then the nearer to the sink the better.
const AMPLE: Db = Db(3.0);

pub(super) fn propose(
    context: Context,
    outlook: &Outlook,
    candidate: &Candidate,
    (settings, gives_headroom): (String, bool),
) -> Result<Plan, Error> {
    let (Candidate { plan, layout }, members) = (candidate, context.members);
    let place = |(cell, sinr_db): (&planner::Cell, f32)| {
        let (from, to) = (Addr(cell.from.try_into().ok()?), Addr(cell.to.try_into().ok()?));
        let (sender, receiver) = (members.get(from)?, members.get(to)?);
        // Headroom counts usable levels, and a mote counts all of its own.
        let may_raise = !sender.has_rejected_a_level() && gives_headroom;
        Some(Cell {
            slot: cell.slot.try_into().ok()?,
            channel: Channel::new(cell.channel)?,
            from,
            to,
            level: sender.profile().level(Dbm(cell.power_dbm)),
            ack_level: receiver.profile().level(Dbm(cell.ack_power_dbm?)),
            headroom: if may_raise { cell.headroom.min(MOST_HEADROOM) } else { 0 },
            version: 0,
            sinr_db,
        })
    };
    let cells: Option<Vec<Cell>> = plan.cells.iter().zip(sinrs_db(outlook, plan)).map(place).collect();
    let mut cells = cells.ok_or_else(|| Error::Invalid("a cell cannot be sent to its motes".into()))?;
    cells.sort_by_key(|cell| (cell.from, cell.slot));
    let mut plan = Plan {
        epoch: Epoch(0),
        at: Instant::ZERO,
        commit: None,
        pace: layout.pace,
        slots: plan.slots,
        lower_bound: plan.lower_bound,
        retries: layout.retries,
        packing: layout.packing,
        prepared: None,
        settings,
        cells,
    };
    let spare = |cells: &[Cell]| Some((cells[0].from, spare(context, outlook, &plan, cells[0].from)?));
    let spares = plan.links().filter_map(spare).collect();
    plan.prepared = Some(Prepared { passes: passes(context, candidate), spares, ..Prepared::default() });
    Ok(plan)
}

/// Those of the plan in force while the slotframe fits them.
pub(super) fn passes(context: Context, Candidate { plan, layout }: &Candidate) -> u8 {
    let is_alike = |before: &&Plan| before.prepared.is_some() && before.layout() == *layout;
    let kept = context.plan.filter(is_alike).map(Plan::passes);
    let most = (f64::from(layout.room()) / (GROWTH * f64::from(plan.slots.max(1)))) as u32;
    kept.filter(|kept| plan.slots <= layout.room() / u32::from(*kept))
        .unwrap_or(most.clamp(1, MOST_PASSES) as u8)
}

/// A sound neighbour that may relay, and whose way to the sink does not lead through this mote's parent.
fn spare(context: Context, outlook: &Outlook, plan: &Plan, mote: Addr) -> Option<Addr> {
    let parent = plan.parent(mote).filter(|parent| *parent != Addr::SINK)?;
    let rank = |other: Addr| {
        let surplus = surplus(context, outlook.network(), mote, other).filter(|it| *it >= Db(0.0))?;
        let is_apart = plan.includes(other) && plan.route(other).all(|hop| hop != parent);
        is_apart.then(|| (surplus < AMPLE, plan.route(other).count(), -surplus.0 as i32, other))
    };
    outlook
        .present
        .iter()
        .copied()
        .filter(|it| outlook.relays.may_relay(*it))
        .filter_map(rank)
        .min()
        .map(|(.., other)| other)
}

pub(super) fn sinrs_db(outlook: &Outlook, plan: &planner::Plan) -> Vec<f32> {
    planner::evaluate(outlook.network(), &plan.cells)
        .iter()
        .map(|quality| (quality.data.sinr_db as f32).max(Cell::NO_SIGNAL_DB))
        .collect()
}
