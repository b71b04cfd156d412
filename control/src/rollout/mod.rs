//! Moving the network from one plan to the next: hand it to the nodes that change, then switch at one slot.
//!
//! If all nodes can, the plan is *prepared*: they keep their old cells until the sink announces the switch.
//! Otherwise it is *staged* for a slot that is named in advance, and then committed at each.
//!
//! A plan is committed only when no node can still use a cell that the plan gives to another. A node that has
//! confirmed the stage stops by itself. One that cannot be reached stops when its lease runs out.

mod progress;
#[cfg(test)]
mod tests;
mod timing;
mod transition;

use std::{collections::VecDeque, ops::RangeInclusive};

pub(crate) use progress::{Owed, Progress, Rejection};
use proto::{Addr, Epoch, air::Notice};
use serde::{Deserialize, Serialize};
pub(crate) use transition::Ending;
use transition::Transition;

use crate::{membership::Membership, per_node::PerNode, plan::Plan, units::Instant};

/// More plans than begin in the minutes that a failing disk takes to show in the motes' beacons.
const EPOCHS_SKIPPED: u32 = 4;

/// A plan that came into force, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) epoch: Epoch,
    pub(crate) at: Instant,
    pub(crate) cause: String,
    pub(crate) slots: u32,
    pub(crate) motes_changed: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Rollout {
    #[serde(rename = "plan")]
    in_force: Option<Plan>,
    #[serde(rename = "rollout")]
    next: Option<Transition>,
    /// The highest epoch that any mote may have heard of, and the slot that its stage names.
    last_epoch: Epoch,
    last_stage_at: Instant,
    /// The latest plans, oldest first.
    changes: VecDeque<Change>,
    /// Stored with each node's entry.
    #[serde(skip)]
    nodes: PerNode<Progress>,
}

impl Rollout {
    pub(crate) fn with_progress(self, nodes: PerNode<Progress>) -> Rollout {
        Rollout { nodes, ..self }
    }

    pub(crate) fn progress(&self, addr: Addr) -> Progress {
        self.nodes[addr]
    }

    pub(crate) fn is_sound(&self, members: &Membership) -> bool {
        self.last_stage_at < Instant::END
            && self.last_epoch.0 < u32::MAX / 2
            && self.plans().all(|plan| plan.is_sound(members) && plan.epoch <= self.last_epoch)
    }

    pub(crate) fn in_force(&self) -> Option<&Plan> {
        self.in_force.as_ref()
    }

    /// The plan that is on its way, and since when.
    pub(crate) fn next(&self) -> Option<(&Plan, Instant)> {
        self.next.as_ref().map(|next| (&next.plan, next.began))
    }

    /// The latest plans, oldest first.
    pub(crate) fn changes(&self) -> impl DoubleEndedIterator<Item = &Change> {
        self.changes.iter()
    }

    fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.in_force.iter().chain(self.next.as_ref().map(|next| &next.plan))
    }

    fn epoch(&self) -> Epoch {
        self.in_force.as_ref().map_or(Epoch(0), |plan| plan.epoch)
    }

    /// Whether a plan, in force or on its way, gives this node cells.
    pub(crate) fn is_planned(&self, addr: Addr) -> bool {
        self.plans().any(|plan| plan.includes(addr))
    }

    /// Takes new predictions for the cells of the plan in force.
    pub(crate) fn note_sinrs(&mut self, sinrs_db: Vec<f32>) {
        for (cell, sinr_db) in self.in_force.iter_mut().flat_map(|plan| &mut plan.cells).zip(sinrs_db) {
            cell.sinr_db = sinr_db;
        }
    }

    /// The plan in force is on other channels than the network.
    pub(crate) fn discard_plan(&mut self) {
        self.in_force = None;
    }

    /// The latest switch, for a coordinator that has been reset. None if only that coordinator knew its slot.
    pub(crate) fn last_switch(&self) -> Option<Notice> {
        let next = self.next.as_ref().filter(|next| next.is_decided()).map(|next| &next.plan);
        match next.or(self.in_force.as_ref()) {
            Some(plan) => Some(Notice::new(plan.epoch, plan.commit?.slot())),
            None => Some(Notice::new(Epoch(0), 0)),
        }
    }

    /// The sink has lost its share, and the motes have kept theirs. It gets that of the latest switch again.
    pub(crate) fn resume(&mut self) -> Option<Ending> {
        let ending = self.abandon();
        self.nodes[Addr::SINK].forget_plan();
        self.nodes[Addr::SINK].needs = self.next.as_ref().map_or(self.epoch(), |next| next.plan.epoch);
        ending
    }

    /// The highest epoch that any mote may have heard of.
    pub(crate) fn last_epoch(&self) -> Epoch {
        self.last_epoch
    }

    /// Leaves out the epochs that a lost state may have given, and names them.
    pub(crate) fn skip_epochs(&mut self) -> RangeInclusive<Epoch> {
        let first = Epoch(self.last_epoch.0 + 1);
        self.last_epoch.0 += EPOCHS_SKIPPED;
        first..=self.last_epoch
    }

    /// Unless a later plan than `epoch` is in force, has the next review make one, if only for the sink. Says whether
    /// that is news.
    pub(crate) fn demand_plan_after(&mut self, epoch: Epoch) -> bool {
        let is_due = self.in_force.is_some() && self.epoch() <= epoch && self.next.is_none();
        let is_news = is_due && self.nodes[Addr::SINK].has_committed() && !self.has_abandoned();
        if is_news {
            self.nodes[Addr::SINK].needs = Epoch(self.last_epoch.0 + 1);
        }
        is_news
    }

    /// In a new session no node holds a plan. Says whether one was on its way, which is now abandoned.
    pub(crate) fn start_session(&mut self) -> bool {
        self.nodes.iter_mut().for_each(|(_, node)| node.forget_plan());
        self.next.take().is_some()
    }
}
