//! The way from the sink to a node for commands, which go by mail at full power and so need no plan.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
};

use proto::{Addr, Slot, air::MAX_ROUTE, timetable::SECOND};

use crate::control::{Controller, roster::Presence};

/// The map of links is drawn again when it is this old.
const FRESH: Slot = 20 * SECOND;
/// Costs are in hundredths of a perfect hop.
const HOP: u32 = 100;

#[derive(Debug, Default)]
pub(crate) struct Routes {
    drawn: Option<Slot>,
    /// Each node's neighbours, and the cost of reaching them.
    links: Vec<Vec<(Addr, u32)>>,
    /// The relays of the last route to each node.
    last: BTreeMap<Addr, Vec<Addr>>,
}

impl Controller {
    /// Every hop after the sink. Each try goes another way: the best by the gains, the way that the node's own
    /// readings come, or round the relays of the try before.
    pub(super) fn route_to(&mut self, addr: Addr, tries: u8) -> Option<Vec<Addr>> {
        let member = self.state.roster.get(addr)?;
        let guest = (member.presence == Presence::Joining).then(|| Addr::guest(member.eui));
        let target = if guest.is_some() { member.parent } else { addr };
        self.draw_links();
        let avoided = self.courier.routes.last.remove(&addr).filter(|_| tries > 0 && tries.is_multiple_of(2));
        let mut route = self.cheapest(target, tries % 2 == 1, &avoided.unwrap_or_default())?;
        self.courier.routes.last.insert(addr, route.clone());
        route.extend(guest);
        Some(route).filter(|route| route.len() <= MAX_ROUTE)
    }

    fn draw_links(&mut self) {
        let (now, roster, routes) = (self.state.now, &self.state.roster, &mut self.courier.routes);
        if routes.drawn.is_some_and(|drawn| now < drawn + FRESH) {
            return;
        }
        let channels = self.settings.channels();
        (routes.drawn, routes.links) = (Some(now), vec![Vec::new(); roster.span()]);
        for (to, _) in roster.iter() {
            for estimates in self.state.gains.row(to).chunk_by(|a, b| a.from == b.from) {
                let from = estimates[0].from;
                let Some(sender) = roster.get(from) else { continue };
                // Mail hops over all channels, so a link is as good as its mean chance on them.
                let snr_db = |gain_db: f32| {
                    f64::from(gain_db) + sender.profile.top_dbm() - self.settings.network.noise_dbm
                };
                let usable = estimates.iter().filter(|estimate| channels.contains(estimate.channel));
                let both_ways =
                    usable.filter_map(|ours| match self.state.gains.get(to, from, ours.channel) {
                        Some(theirs) => Some(ours.gain_db.min(theirs.gain_db)),
                        None => roster.may_mirror(to, from, ours.gain_db).then_some(ours.gain_db),
                    });
                let chances = both_ways.map(|gain_db| ((snr_db(gain_db) - 6.0) / 12.0).clamp(0.0, 1.0));
                let chance = chances.sum::<f64>() / channels.count() as f64;
                if chance > 0.1 {
                    let cost = (f64::from(HOP) / chance.powi(2)) as u32;
                    routes.links[usize::from(from.0)].push((to, cost));
                    routes.links[usize::from(to.0)].push((from, cost));
                }
            }
        }
    }

    /// Dijkstra's algorithm, from the target outwards.
    fn cheapest(&self, target: Addr, favour_parents: bool, avoided: &[Addr]) -> Option<Vec<Addr>> {
        let roster = &self.state.roster;
        let mut toward: Vec<Option<Addr>> = vec![None; roster.span()];
        let mut costs = vec![u32::MAX; roster.span()];
        let mut frontier = BinaryHeap::from([Reverse((0, target))]);
        *costs.get_mut(usize::from(target.0))? = 0;
        while let Some(Reverse((cost, node))) = frontier.pop() {
            if node == Addr::SINK {
                return Some(std::iter::successors(toward[0], |hop| toward[usize::from(hop.0)]).collect());
            }
            let Some(member) = roster.get(node).filter(|_| cost == costs[usize::from(node.0)]) else {
                continue;
            };
            let parent = (member.parent, if favour_parents { HOP / 8 } else { 3 * HOP / 2 });
            for &(next, step) in
                self.courier.routes.links.get(usize::from(node.0)).into_iter().flatten().chain([&parent])
            {
                let Some(relay) = roster.get(next).filter(|relay| relay.is_joined()) else { continue };
                let is_risky = next != Addr::SINK && (relay.doubted.is_some() || avoided.contains(&next));
                let total = cost + step + if is_risky { 10 * HOP } else { 0 };
                if total < costs[usize::from(next.0)] {
                    (costs[usize::from(next.0)], toward[usize::from(next.0)]) = (total, Some(node));
                    frontier.push(Reverse((total, next)));
                }
            }
        }
        None
    }
}
