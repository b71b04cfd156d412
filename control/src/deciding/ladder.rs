//! Planning from nothing. Each rung gives up something that the one before had, until the slotframe fits.
//!
//! | Rung | What goes |
//! |---|---|
//! | Cells of one's own | Nothing. Taken if the slotframe needs half the period at most. |
//! | Shared cells | Independence of the receiver's capture. |
//! | One retry, then fuller frames | Headroom. |
//! | A round of several periods | Latency. |
//! | A longer period | Readings, the same share of each mote's. |

use planner::{Error, Method};
use proto::{
    air::{Pace, READINGS_PER_FRAME},
    timetable::{GROUP, data_slots},
};

use super::Outlook;
use crate::{
    plan::{Layout, Packing},
    settings::{Scheduler, Settings, Sharing, Solver, Traffic},
};

/// A slotframe that takes one in this many of the period's slots is short enough, and search turns to energy.
const ENOUGH: u32 = 4;
/// Repairs lengthen a slotframe, and one that outgrows the period changes every mote. So a rung is taken only if
/// it leaves one slot in this many free, unless it is the last that fits a period.
const SPARE: u32 = 10;
/// Longer rounds spread the retry cells over more readings. At the last of these, a leaf fills its frames.
const PACKED_STRIDES: [u8; 3] = [2, 4, 7];
const AGGREGATE_STRIDES: [u8; 4] = [2, 3, 6, 12];
/// In a long round one retry cell is little, so a reading's room is left in each frame.
const STRIDING_READINGS_PER_CELL: u8 = READINGS_PER_FRAME as u8 - 1;

/// A plan, and the layout that it was made for.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) plan: planner::Plan,
    pub(super) layout: Layout,
}

impl Candidate {
    pub(super) fn fits(&self) -> bool {
        self.plan.slots <= self.layout.room()
    }

    pub(super) fn senders(&self) -> usize {
        self.plan.cells.iter().map(|cell| cell.from).collect::<std::collections::BTreeSet<_>>().len()
    }
}

pub(super) struct Ladder<'a> {
    pub(super) settings: &'a Settings,
    pub(super) outlook: &'a Outlook,
    pub(super) may_share: bool,
    pub(super) seed: u64,
}

impl Ladder<'_> {
    pub(super) fn climb(&self) -> Result<Candidate, Error> {
        let (planning, aggregate) =
            (&self.settings.planning, self.settings.network.traffic == Traffic::Aggregate);
        let pace = Pace { period: self.settings.period().slots() as u32, stride: 1, aggregate };
        let packing = Packing { exclusive: !self.may_share, ..Packing::default() };
        let roomy = Layout { pace, retries: planning.retries, packing };
        let own_cells = Layout { packing: Packing { exclusive: true, ..packing }, ..roomy };
        let mut rungs = Vec::from_iter(
            (self.may_share && planning.sharing == Sharing::Auto).then_some((own_cells, roomy.room() / 2)),
        );
        let snug = roomy.room() - roomy.room() / SPARE;
        rungs.push((roomy, snug));
        let tight = |readings_per_cell| Layout {
            pace,
            retries: planning.retries.min(1),
            packing: Packing { readings_per_cell, ..packing },
        };
        let fullest = if aggregate { packing.readings_per_cell } else { READINGS_PER_FRAME as u8 };
        let room = |per_cell| if per_cell == fullest { roomy.room() } else { snug };
        rungs.extend((packing.readings_per_cell..=fullest).map(|per_cell| (tight(per_cell), room(per_cell))));
        rungs.dedup();
        for (layout, room) in rungs.into_iter().filter(|(layout, room)| self.least_slots(*layout) <= *room) {
            let candidate = self.solve(layout)?;
            if candidate.plan.slots <= room {
                return Ok(candidate);
            }
        }
        self.stretch(
            tight(STRIDING_READINGS_PER_CELL),
            if aggregate { &AGGREGATE_STRIDES } else { &PACKED_STRIDES },
        )
    }

    /// The shortest round of several periods that fits, or else the one that needs the period lengthened least.
    fn stretch(&self, layout: Layout, strides: &[u8]) -> Result<Candidate, Error> {
        let mut best: Option<Candidate> = None;
        for &stride in strides {
            let mut candidate = self.solve(Layout { pace: Pace { stride, ..layout.pace }, ..layout })?;
            if candidate.fits() {
                return Ok(candidate);
            }
            let groups = u64::from(candidate.plan.slots).div_ceil(data_slots(GROUP) * u64::from(stride));
            candidate.layout.pace.period = (groups * GROUP) as u32;
            let rank = |it: &Candidate| (usize::MAX - it.senders(), it.layout.pace.period);
            best = best.filter(|best| rank(best) <= rank(&candidate)).or(Some(candidate));
        }
        best.filter(Candidate::fits)
            .ok_or_else(|| Error::Invalid("the slotframe is far too long for the period".into()))
    }

    /// A bound that spares the search for a layout that cannot fit: the sink hears one frame in a slot, and cells
    /// of one's own need a slot and a channel each.
    fn least_slots(&self, Layout { pace, retries, packing }: Layout) -> u32 {
        let motes = self.outlook.present.len().saturating_sub(1) as u32;
        let links = motes / (self.outlook.max_relayed() + 1);
        let at_sink = links * u32::from(retries)
            + if pace.aggregate {
                0
            } else {
                self.outlook.loads.readings(|_| 1) / u32::from(packing.readings_per_cell)
            };
        let in_all = motes * (1 + u32::from(retries)) / self.settings.channels().count() as u32;
        at_sink.max(if packing.exclusive { in_all } else { 0 })
    }

    fn solve(&self, layout: Layout) -> Result<Candidate, Error> {
        Ok(Candidate { plan: planner::plan(&self.outlook.problem(layout), &self.method(layout))?, layout })
    }

    pub(super) fn method(&self, layout: Layout) -> Method {
        let planning = &self.settings.planning;
        let mut method = Method::quick();
        (method.effort, method.seed) = (planning.effort, self.seed);
        // The planner shares no cells in a slotframe that is short enough without.
        method.enough_slots = if planning.sharing == Sharing::On { 0 } else { layout.room() / ENOUGH };
        method.solver = match planning.solver {
            Solver::Fast => planner::Solver::Fast,
            Solver::Lp => planner::Solver::Lp,
        };
        method.scheduler = match planning.scheduler {
            Scheduler::Search => planner::Scheduler::Search,
            Scheduler::Paper => planner::Scheduler::Paper,
        };
        method
    }
}
