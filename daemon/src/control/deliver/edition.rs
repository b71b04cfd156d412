//! A plan in the terms that motes understand, and each node's share of it.

use std::collections::BTreeMap;

use proto::{
    Addr, Channel, Epoch, Slot,
    air::{self, Pace},
};
use serde::{Deserialize, Serialize};

use crate::control::roster::Roster;

/// One cell, for both of its ends.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Placed {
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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Edition {
    pub(crate) epoch: Epoch,
    /// When nodes give up their old cells, and when they may use the new.
    pub(crate) at: Slot,
    pub(crate) commit: Option<Slot>,
    pub(crate) pace: Pace,
    pub(crate) slots: u32,
    pub(crate) lower_bound: u32,
    /// Retry cells of each link.
    pub(crate) retries: u8,
    /// A digest of the settings that it was made under.
    pub(crate) settings: String,
    /// Sorted by sender and slot.
    pub(crate) cells: Vec<Placed>,
}

impl Edition {
    pub(crate) fn is_sound(&self, roster: &Roster) -> bool {
        self.pace.is_valid()
            && self.at.max(self.commit_slot()) < proto::END_OF_TIME
            && self.cells.is_sorted_by_key(|cell| (cell.from, cell.slot))
            && self.cells.iter().all(|cell| roster.get(cell.from).is_some() && roster.get(cell.to).is_some())
    }

    pub(crate) fn commit_slot(&self) -> Slot {
        self.commit.unwrap_or(self.at)
    }

    /// The cells in which `node` sends.
    pub(crate) fn uplink(&self, node: Addr) -> &[Placed] {
        let start = self.cells.partition_point(|cell| cell.from < node);
        &self.cells[start..start + self.cells[start..].partition_point(|cell| cell.from == node)]
    }

    pub(crate) fn parent(&self, node: Addr) -> Option<Addr> {
        self.uplink(node).first().map(|cell| cell.to)
    }

    /// The route from `node` up to the sink, without the sink.
    pub(crate) fn route(&self, node: Addr) -> impl Iterator<Item = Addr> {
        let steps = std::iter::successors(Some(node), |node| self.parent(*node));
        steps.take_while(|node| *node != Addr::SINK).take(self.cells.len())
    }

    /// Gives each link the version that it has in `before` if its cells have not moved, else this epoch's.
    pub(crate) fn number_links(&mut self, before: Option<&Edition>) {
        let before = before.filter(|before| before.pace.round() == self.pace.round());
        let place = |cell: &Placed| (cell.to, cell.slot, cell.channel);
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
        for (node, cell) in self.cells.iter().flat_map(Placed::ends) {
            shares.entry(node).or_default().push(cell);
        }
        shares
    }

    pub(crate) fn share(&self, node: Addr) -> Vec<air::Cell> {
        self.cells
            .iter()
            .flat_map(Placed::ends)
            .filter(|(end, _)| *end == node)
            .map(|(_, cell)| cell)
            .collect()
    }
}

impl Placed {
    /// The SINR of a link that is no longer heard, since JSON has no infinity.
    pub(crate) const NO_SIGNAL_DB: f32 = -99.0;

    fn ends(&self) -> [(Addr, air::Cell); 2] {
        let &Placed { slot, channel, from, to, level, ack_level, headroom, version, .. } = self;
        let sending = air::Cell { slot, channel, peer: to, send: true, level, headroom, version };
        [
            (from, sending),
            (to, air::Cell { peer: from, send: false, level: ack_level, headroom: 0, ..sending }),
        ]
    }
}
