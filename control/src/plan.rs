//! A plan in the terms that motes understand, and each node's share of it.

use std::collections::{BTreeMap, BTreeSet};

use proto::{
    Addr, Channel, Doze, Epoch,
    air::{self, Pace, READINGS_PER_FRAME},
    timetable::{data_slots, lease},
};
use serde::{Deserialize, Serialize};

use crate::{
    membership::Membership,
    units::{Db, Duration, Instant},
};

/// One cell, for both of its ends.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub(crate) slot: u16,
    pub(crate) channel: Channel,
    pub(crate) from: Addr,
    pub(crate) to: Addr,
    pub(crate) level: u8,
    pub(crate) ack_level: u8,
    pub(crate) headroom: u8,
    /// Of the link.
    pub(crate) version: u16,
    /// By the latest estimates.
    pub(crate) sinr_db: f32,
}

impl Cell {
    /// The SINR of a link that is no longer heard, since JSON has no infinity.
    pub(crate) const NO_SIGNAL_DB: f32 = -99.0;

    pub(crate) fn sinr(&self) -> Db {
        Db(self.sinr_db.into())
    }

    fn ends(&self) -> [(Addr, air::Cell); 2] {
        let &Cell { slot, channel, from, to, level, ack_level, headroom, version, .. } = self;
        let sending = air::Cell { slot, channel, peer: to, send: true, level, headroom, version };
        [
            (from, sending),
            (to, air::Cell { peer: from, send: false, level: ack_level, headroom: 0, ..sending }),
        ]
    }

    /// The cell as the planner has it, where nodes are numbered by their addresses.
    fn for_planner(&self, members: &Membership) -> planner::Cell {
        let dbm = |node, level| members.get(node).map_or(0.0, |member| member.profile().power(level).0);
        planner::Cell {
            slot: self.slot.into(),
            channel: self.channel.number(),
            from: self.from.0.into(),
            to: self.to.0.into(),
            power_dbm: dbm(self.from, self.level),
            ack_power_dbm: Some(dbm(self.to, self.ack_level)),
            headroom: self.headroom,
        }
    }
}

/// How tightly a plan is packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Packing {
    pub(crate) readings_per_cell: u8,
    /// Whether no two links have the same slot and channel.
    pub(crate) exclusive: bool,
}

impl Default for Packing {
    /// A quarter of each frame is left for reports and backlogs. A cell that is not needed costs no energy.
    fn default() -> Packing {
        Packing { readings_per_cell: READINGS_PER_FRAME as u8 * 3 / 4, exclusive: false }
    }
}

/// What must be chosen before a plan can be searched for, and what a repair keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub(crate) pace: Pace,
    pub(crate) retries: u8,
    pub(crate) packing: Packing,
}

impl Layout {
    /// The data slots of a round that a cell can name.
    pub(crate) fn room(&self) -> u32 {
        data_slots(self.pace.round()).min(u16::MAX.into()) as u32
    }

    /// Whether it leaves less room for lost frames and backlogs.
    pub(crate) fn is_tighter_than(&self, other: Layout) -> bool {
        self.retries < other.retries || self.packing.readings_per_cell > other.packing.readings_per_cell
    }
}

/// What a plan has if every node can wait for a notice. [`air::Terms`] explains the fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Prepared {
    pub(crate) horizon: Duration,
    pub(crate) passes: u8,
    /// Each mote that has a spare parent, and that parent. Sorted.
    pub(crate) spares: Vec<(Addr, Addr)>,
    pub(crate) doze: Option<Doze>,
}

/// Plain data: deciding makes it, rollout numbers and keeps it, and the others read it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) epoch: Epoch,
    /// When nodes give up their old cells, and when they may use the new.
    pub(crate) at: Instant,
    pub(crate) commit: Option<Instant>,
    pub(crate) pace: Pace,
    /// The length of the slotframe.
    pub(crate) slots: u32,
    pub(crate) lower_bound: u32,
    /// Retry cells of each link.
    pub(crate) retries: u8,
    #[serde(default)]
    pub(crate) packing: Packing,
    #[serde(default)]
    pub(crate) prepared: Option<Prepared>,
    /// A digest of the settings that it was made under.
    pub(crate) settings: String,
    /// Sorted by sender and slot.
    pub(crate) cells: Vec<Cell>,
}

impl Plan {
    pub(crate) fn is_sound(&self, members: &Membership) -> bool {
        self.pace.is_valid()
            && self.packing.readings_per_cell > 0
            && self.at.max(self.in_force_from()) < Instant::END
            && self.cells.is_sorted_by_key(|cell| (cell.from, cell.slot))
            && self.cells.iter().all(|cell| members.get(cell.from).and(members.get(cell.to)).is_some())
    }

    pub(crate) fn in_force_from(&self) -> Instant {
        self.commit.unwrap_or(self.at)
    }

    /// From one start of the slotframe to the next.
    pub(crate) fn round(&self) -> Duration {
        Duration::of_slots(self.pace.round())
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout { pace: self.pace, retries: self.retries, packing: self.packing }
    }

    /// How often the slotframe can run in a round.
    pub(crate) fn passes(&self) -> u8 {
        self.prepared.as_ref().map_or(1, |prepared| prepared.passes.max(1))
    }

    pub(crate) fn doze(&self) -> Option<Doze> {
        self.prepared.as_ref()?.doze
    }

    pub(crate) fn spare(&self, node: Addr) -> Option<Addr> {
        let spares = &self.prepared.as_ref()?.spares;
        spares.binary_search_by_key(&node, |(mote, _)| *mote).ok().map(|place| spares[place].1)
    }

    /// The cells of each link.
    pub(crate) fn links(&self) -> impl Iterator<Item = &[Cell]> {
        self.cells.chunk_by(|a, b| a.from == b.from)
    }

    /// The slots and channels that several links have.
    pub(crate) fn shared_cells(&self) -> BTreeSet<(u16, Channel)> {
        let mut seen = BTreeSet::new();
        self.cells.iter().map(|cell| (cell.slot, cell.channel)).filter(|place| !seen.insert(*place)).collect()
    }

    /// How long one acknowledgement lets a child go on sending in its cells.
    pub(crate) fn lease(&self) -> Duration {
        Duration::of_slots(lease(self.pace.round()))
    }

    /// The cells in which `node` sends.
    pub(crate) fn uplink(&self, node: Addr) -> &[Cell] {
        let start = self.cells.partition_point(|cell| cell.from < node);
        &self.cells[start..start + self.cells[start..].partition_point(|cell| cell.from == node)]
    }

    pub(crate) fn parent(&self, node: Addr) -> Option<Addr> {
        self.uplink(node).first().map(|cell| cell.to)
    }

    pub(crate) fn includes(&self, node: Addr) -> bool {
        node == Addr::SINK || self.parent(node).is_some()
    }

    pub(crate) fn has_children(&self, node: Addr) -> bool {
        self.cells.iter().any(|cell| cell.to == node)
    }

    /// The route from `node` up to the sink, without the sink.
    pub(crate) fn route(&self, node: Addr) -> impl Iterator<Item = Addr> {
        let steps = std::iter::successors(Some(node), |node| self.parent(*node));
        steps.take_while(|node| *node != Addr::SINK).take(self.cells.len())
    }

    /// The plan as the planner has it, with the cells in the same order.
    pub(crate) fn for_planner(&self, members: &Membership) -> planner::Plan {
        let mut plan =
            planner::Plan::from_cells(self.cells.iter().map(|cell| cell.for_planner(members)).collect());
        plan.lower_bound = self.lower_bound;
        plan
    }

    /// Gives each link the version that it has in `before` if its cells have not moved, else this epoch's.
    pub(crate) fn number_links(&mut self, before: Option<&Plan>) {
        let before =
            before.filter(|before| (before.round(), before.passes()) == (self.round(), self.passes()));
        let place = |cell: &Cell| (cell.to, cell.slot, cell.channel);
        let fresh = self.epoch.link_version();
        for link in self.cells.chunk_by_mut(|a, b| a.from == b.from) {
            let old = before.map_or(&[][..], |before| before.uplink(link[0].from));
            let kept = old.first().filter(|_| old.iter().map(place).eq(link.iter().map(place)));
            let version = kept.map_or(fresh, |cell| cell.version);
            link.iter_mut().for_each(|cell| cell.version = version);
        }
    }

    /// The cells of every node that has any, those of one link together.
    pub(crate) fn shares(&self) -> BTreeMap<Addr, Vec<air::Cell>> {
        let mut shares = BTreeMap::<_, Vec<_>>::new();
        for (node, cell) in self.cells.iter().flat_map(Cell::ends) {
            shares.entry(node).or_default().push(cell);
        }
        shares
    }

    pub(crate) fn share(&self, node: Addr) -> Vec<air::Cell> {
        self.cells.iter().flat_map(Cell::ends).filter(|(end, _)| *end == node).map(|(_, cell)| cell).collect()
    }
}
