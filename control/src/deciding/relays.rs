//! What it costs to relay through each mote, by its supply, and which motes must not relay at all.

use std::collections::{BTreeMap, BTreeSet};

use proto::{Addr, Features};

use crate::{
    estimation::{Battery, Estimation},
    membership::Member,
    settings::Settings,
};

/// Relaying costs from an eighth, with a large battery, to 64 times the usual, with a nearly empty one.
const FEWEST_DOUBLINGS: f64 = -3.0;
const MOST_DOUBLINGS: f64 = 6.0;
/// Not quite nothing, so that a route through motes with mains power still takes no needless hop.
const MAINS_COST: f64 = 1.0 / 64.0;

pub(super) struct Relays {
    /// What a mote's frames cost, where that is not 1.
    pub(super) costs: BTreeMap<usize, f64>,
    /// The motes with mains power that may relay.
    pub(super) mains: BTreeSet<Addr>,
    leaves: BTreeSet<Addr>,
}

impl Relays {
    pub(super) fn of<'a>(
        settings: &Settings,
        estimation: &Estimation,
        motes: impl Iterator<Item = (Addr, &'a Member)> + Clone,
    ) -> Relays {
        // A relay of the first release passes on only the first of a reading's values.
        let has_fields = motes.clone().any(|(_, member)| member.has(Features::FIELDS));
        let cost = |addr, member: &Member| match has_fields && !member.has(Features::ANY_RECORD) {
            true => MOST_DOUBLINGS.exp2(),
            false if member.has_mains() => MAINS_COST,
            false => battery_cost(settings, member, estimation.of(addr).vitals().battery()),
        };
        let costs = motes.clone().map(|(addr, member)| (addr.0.into(), cost(addr, member)));
        let those = |is_so: fn(&Member) -> bool| motes.clone().filter(move |it| is_so(it.1)).map(|it| it.0);
        Relays {
            costs: costs.filter(|(_, cost)| *cost != 1.0).collect(),
            mains: those(|it| it.has_mains() && !it.is_leaf()).collect(),
            leaves: those(Member::is_leaf).collect(),
        }
    }

    pub(super) fn may_relay(&self, addr: Addr) -> bool {
        !self.leaves.contains(&addr)
    }

    /// As [`planner::Problem::relay_costs`] takes them.
    pub(super) fn for_planner(&self) -> BTreeMap<usize, f64> {
        let mut costs = self.costs.clone();
        costs.extend(self.leaves.iter().map(|leaf| (leaf.0.into(), f64::INFINITY)));
        costs
    }
}

/// A mote relays less as its battery runs down, in steps so that the plan does not follow every report.
fn battery_cost(settings: &Settings, member: &Member, battery: &Battery) -> f64 {
    let capacity_mah = member.battery_mah(settings);
    let left_mah = capacity_mah * battery.left(capacity_mah, settings.network.sleep_ua);
    (settings.network.battery_mah / left_mah).log2().trunc().clamp(FEWEST_DOUBLINGS, MOST_DOUBLINGS).exp2()
}
