//! A plan as plain data.

use std::fmt;

/// A sender and its receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Link {
    /// The sender of the data.
    pub from: usize,
    /// The receiver, which sends the acknowledgement.
    pub to: usize,
}

impl fmt::Display for Link {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} -> {}", self.from, self.to)
    }
}

/// One transmission in each slotframe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    /// The slot, from 0.
    pub slot: u32,
    /// The physical channel.
    pub channel: u8,
    /// The sender.
    pub from: usize,
    /// The receiver.
    pub to: usize,
    /// The sender's power. Unless powers are continuous, it is exactly one of its levels.
    pub power_dbm: f64,
    /// The power of the acknowledgement, if one is sent.
    pub ack_power_dbm: Option<f64>,
    /// How many levels the sender may add on its own. Whichever senders of the slot and channel do
    /// so, every cell keeps the minimum SINR, though not its margin. 0 with continuous powers.
    pub headroom: u8,
}

impl Cell {
    /// The cell's sender and receiver.
    pub fn link(&self) -> Link {
        Link { from: self.from, to: self.to }
    }
}

/// Who sends when, on which channel and at what power.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The length of the slotframe.
    pub slots: u32,
    /// No schedule of the same tree and traffic is shorter, whatever its powers.
    pub lower_bound: u32,
    /// No schedule of any tree over the same nodes is shorter, if its links work in both directions and its
    /// routes keep [`Problem::max_hops`](crate::Problem::max_hops). `None` unless the planner chose the tree.
    pub lower_bound_any_tree: Option<u32>,
    /// Sorted by slot, channel and sender, except that a given schedule keeps its order.
    pub cells: Vec<Cell>,
    /// The nodes that have no route, in rising order.
    pub unreachable: Vec<Unreachable>,
}

impl Plan {
    /// A plan from stored cells, for [`repair`](crate::repair) or [`check`](crate::check).
    pub fn from_cells(cells: Vec<Cell>) -> Self {
        let slots = cells.iter().map(|cell| cell.slot.saturating_add(1)).max().unwrap_or(0);
        Self { slots, cells, ..Self::default() }
    }
}

/// A node that has no route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unreachable {
    /// The node.
    pub node: usize,
    /// Why it has none.
    pub reason: Reason,
}

/// Why a node has no route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// It has no gain at all.
    #[error("no gain to or from it is known on these channels")]
    Unheard,
    /// A link to a routed node works, but its other direction was never measured.
    #[error("its usable links were measured in one direction only")]
    OneWay,
    /// None of its links works in both directions.
    #[error("none of its links meets the thresholds in both directions")]
    TooWeak,
    /// Its links lead only to other unreachable nodes.
    #[error("its links lead only to nodes that cannot reach the sink")]
    CutOff,
    /// The only routed nodes that it reaches must stay leaves.
    #[error("its only neighbours with a route may not relay")]
    NoRelay,
    /// Its shortest route has this many hops, which is over the limit.
    #[error("its shortest route has {0} hops, which is over the limit")]
    TooFar(u32),
    /// A node on its route would have too many cells.
    #[error("a node on its route has no room for more cells")]
    NoRoom,
    /// The given tree leaves it out.
    #[error("the given tree leaves it out")]
    NotInTree,
    /// A link that might have served is [barred](crate::Network::bar_link).
    #[error("its links delivered nothing when they were measured, or are too weak")]
    Barred,
}

/// The indices of the cells in each slot and channel.
pub(crate) fn groups(cells: &[Cell]) -> Vec<Vec<usize>> {
    let mut order: Vec<_> =
        cells.iter().enumerate().map(|(index, cell)| ((cell.slot, cell.channel), index)).collect();
    order.sort_unstable();
    order.chunk_by(|a, b| a.0 == b.0).map(|group| group.iter().map(|&(_, index)| index).collect()).collect()
}
