//! The way from the sink to a node for commands, which go by mail at full power and so need no plan.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
};

use proto::{Addr, Features, air::MAX_ROUTE};

use crate::{
    context::Context,
    estimation::Estimation,
    membership::{Membership, Presence},
    units::{Db, Dbm, Duration, Instant},
};

/// The map of links is drawn again when it is this old.
const FRESH: Duration = Duration::seconds(20);
/// The chance of a frame is taken to rise evenly from none at this SNR to certainty this much higher. That is far
/// more cautious than the radio's curve, since mail meets other mail.
const HOPELESS_SNR: Db = Db(6.0);
const SNR_RANGE: Db = Db(12.0);
/// A link with less of a chance is left off the map.
const LEAST_CHANCE: f64 = 0.1;

/// Costs are in hundredths of a perfect hop.
const HOP: u32 = 100;
/// The link that a node's readings take works on some channel, whatever the gains say. Every second try prefers it.
const PARENT: u32 = 4 * HOP;
const FAVOURED_PARENT: u32 = HOP / 8;
/// A relay that is doubted, or has just failed to pass a command on, is taken only if there is no other.
const RISKY: u32 = 10 * HOP;
/// A mote without children seldom listens while it dozes.
const DOZING: u32 = 5 * HOP;

#[derive(Debug, Default)]
pub(crate) struct Routes {
    drawn: Option<Instant>,
    /// Each node's neighbours, and the cost of reaching them.
    links: Vec<Vec<(Addr, u32)>>,
    /// The relays of the last route to each node.
    last: BTreeMap<Addr, Vec<Addr>>,
    /// The nodes with children and those that have said that they have mains power, if the others doze.
    wakeful: Option<BTreeSet<Addr>>,
    /// The noise floor, once a review has estimated it.
    noise: Option<Dbm>,
}

impl Routes {
    pub(crate) fn note_noise(&mut self, noise: Dbm) {
        self.noise = Some(noise);
    }

    /// Every hop after the sink. Each try goes another way: the best by the gains, the way that the node's own
    /// readings come, or round the relays of the try before.
    pub(crate) fn to(
        &mut self,
        addr: Addr,
        tries: u8,
        context: Context,
        estimation: &Estimation,
    ) -> Option<Vec<Addr>> {
        let member = context.members.get(addr)?;
        let guest = (member.presence() == Presence::Joining).then(|| Addr::guest(member.eui()));
        let target = if guest.is_some() { member.parent() } else { addr };
        if self.drawn.is_none_or(|drawn| context.now >= drawn + FRESH) {
            self.draw(context, estimation);
        }
        let avoided = self.last.remove(&addr).filter(|_| tries > 0 && tries.is_multiple_of(2));
        // Only its parent can tell a dozing mote that a command waits.
        let favours_parents = tries % 2 == 1 || (tries == 0 && context.listens_seldom(target));
        let mut route =
            self.cheapest(context.members, target, favours_parents, &avoided.unwrap_or_default())?;
        self.last.insert(addr, route.clone());
        route.extend(guest);
        Some(route).filter(|route| route.len() <= MAX_ROUTE)
    }

    fn draw(&mut self, Context { now, settings, members, plan }: Context, estimation: &Estimation) {
        let on_mains = members.iter().filter(|(_, it)| it.has(Features::MAINS)).map(|(addr, _)| addr);
        let dozing = plan.filter(|it| it.doze().is_some());
        self.wakeful = dozing.map(|it| it.cells.iter().map(|cell| cell.to).chain(on_mains).collect());
        let channels = settings.channels();
        (self.drawn, self.links) = (Some(now), vec![Vec::new(); members.span()]);
        for (to, _) in members.iter() {
            for (from, gains) in estimation.two_way_gains(members, to) {
                let Some(sender) = members.get(from) else { continue };
                // Mail hops over all channels, so a link is as good as its mean chance on them.
                let chances =
                    gains.filter(|(channel, _)| channels.contains(*channel)).map(|(channel, gain)| {
                        let snr = sender.profile().top_power(channel) + gain
                            - self.noise.unwrap_or(settings.noise());
                        ((snr - HOPELESS_SNR).0 / SNR_RANGE.0).clamp(0.0, 1.0)
                    });
                let chance = chances.sum::<f64>() / channels.count() as f64;
                if chance > LEAST_CHANCE {
                    // Both the frame and its acknowledgement must arrive.
                    let cost = (f64::from(HOP) / chance.powi(2)) as u32;
                    self.links[usize::from(from.0)].push((to, cost));
                    self.links[usize::from(to.0)].push((from, cost));
                }
            }
        }
    }

    /// Dijkstra's algorithm, from the target outwards.
    fn cheapest(
        &self,
        members: &Membership,
        target: Addr,
        favour_parents: bool,
        avoided: &[Addr],
    ) -> Option<Vec<Addr>> {
        let mut toward: Vec<Option<Addr>> = vec![None; members.span()];
        let mut costs = vec![u32::MAX; members.span()];
        let mut frontier = BinaryHeap::from([Reverse((0, target))]);
        *costs.get_mut(usize::from(target.0))? = 0;
        while let Some(Reverse((cost, node))) = frontier.pop() {
            if node == Addr::SINK {
                return Some(std::iter::successors(toward[0], |hop| toward[usize::from(hop.0)]).collect());
            }
            let Some(member) = members.get(node).filter(|_| cost == costs[usize::from(node.0)]) else {
                continue;
            };
            let parent = (member.parent(), if favour_parents { FAVOURED_PARENT } else { PARENT });
            for &(next, step) in self.links.get(usize::from(node.0)).into_iter().flatten().chain([&parent]) {
                let Some(relay) = members.get(next).filter(|relay| relay.is_joined()) else { continue };
                // A mote that is a leaf only in the config may have been adopted.
                if relay.is_leaf() && next != member.parent() {
                    continue;
                }
                let is_risky = next != Addr::SINK && (relay.is_doubted() || avoided.contains(&next));
                // A child without cells keeps its parent awake. If it has been moved, no other way may lead to it.
                let is_kept_awake = favour_parents && next == member.parent();
                let dozes =
                    !is_kept_awake && self.wakeful.as_ref().is_some_and(|wakeful| !wakeful.contains(&next));
                let total = cost + step + RISKY * u32::from(is_risky) + DOZING * u32::from(dozes);
                if total < costs[usize::from(next.0)] {
                    (costs[usize::from(next.0)], toward[usize::from(next.0)]) = (total, Some(node));
                    frontier.push(Reverse((total, next)));
                }
            }
        }
        None
    }
}
