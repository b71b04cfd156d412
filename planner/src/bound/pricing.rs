//! Looks for heavy sets of links that can share one slot and channel: by guessing, or exhaustively.

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::pairs::{Links, MAX_ROUNDS};
use super::sets::{MAX_ITEMS, Set, bit, items, must_branch};
use crate::network::Ladder;

/// Up to 128 links on one channel, as a small dense power problem.
pub(super) struct Pricing<'a> {
    /// For each item, the items that it gets on with.
    friends: Vec<Set>,
    usable: Set,
    directions: Vec<Direction<'a>>,
}

struct Direction<'a> {
    /// Row by row: what each milliwatt from an item adds to the power that the row's item needs.
    couplings: Vec<[f64; MAX_ITEMS]>,
    senders: Vec<Sender<'a>>,
}

#[derive(Clone, Copy)]
struct Sender<'a> {
    ladder: &'a Ladder,
    alone: f64,
    floor: f64,
    ceiling: f64,
}

/// An item's power in each direction.
type Powers = [f64; 2];

/// The end of an exhaustive search.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    NoneHeavier,
    Heavier(Set),
    OutOfWork,
}

impl<'a> Pricing<'a> {
    pub(super) fn new(links: &Links<'a>, chosen: &[usize], channel: usize) -> Self {
        let (all, hops) = (0..chosen.len(), &links.hops[channel]);
        let direction = |way: usize| {
            let beams: Vec<_> =
                chosen.iter().map(|&link| hops[link].map(|hop| hop.beams[way]).unwrap_or_default()).collect();
            let coupling = |victim: usize, source: usize| match beams.get(source) {
                Some(beam) if source != victim => links.coupling(channel, beam, &beams[victim]),
                _ => 0.0,
            };
            let senders = beams.iter().map(|beam| Sender {
                ladder: &links.model.ladders[beam.tx as usize],
                alone: beam.ratio * beam.noise,
                floor: beam.floor,
                ceiling: beam.ceiling,
            });
            let couplings = all.clone().map(|victim| std::array::from_fn(|source| coupling(victim, source)));
            Direction { couplings: couplings.collect(), senders: senders.collect() }
        };
        let friends = |&one: &usize| {
            all.clone().filter(|&other| links.get_on(one, chosen[other], channel)).map(bit).sum()
        };
        Self {
            friends: chosen.iter().map(friends).collect(),
            usable: all.clone().filter(|&item| hops[chosen[item]].is_some()).map(bit).sum(),
            directions: (0..links.model.directions).map(direction).collect(),
        }
    }

    fn floors(&self, item: usize) -> Powers {
        [0, self.directions.len() - 1].map(|way| self.directions[way].senders[item].floor)
    }

    /// Raises `powers` to the least at which `members` all work. Returns whether there are any.
    fn settle(&self, members: &[usize], powers: &mut [Powers], work: &mut u64) -> bool {
        self.directions.iter().enumerate().all(|(way, direction)| {
            let mut calm = 0;
            // The newest members come last and are the likeliest to fail, so they go first.
            for at in (0..members.len()).rev().cycle().take(MAX_ROUNDS * members.len()) {
                let (row, sender) = (&direction.couplings[members[at]], &direction.senders[members[at]]);
                let heard =
                    members.iter().zip(&*powers).map(|(&other, power)| row[other % MAX_ITEMS] * power[way]);
                let need = sender.alone + heard.sum::<f64>();
                *work += 6 + members.len() as u64;
                if need > sender.ceiling {
                    return false;
                } else if need > powers[at][way] * (1.0 + 1e-6) {
                    (powers[at][way], calm) = (sender.ladder.at_least(need), 0);
                }
                calm += 1;
                if calm == members.len() {
                    break;
                }
            }
            true
        })
    }

    /// Adds each item of `order` that fits.
    fn fill(&self, order: impl Iterator<Item = usize>, work: &mut u64) -> Set {
        let (mut members, mut powers, mut trial) = (Vec::new(), Vec::new(), Vec::new());
        let mut candidates = self.usable;
        for item in order {
            if candidates & bit(item) == 0 {
                continue;
            }
            members.push(item);
            trial.clone_from(&powers);
            trial.push(self.floors(item));
            if self.settle(&members, &mut trial, work) {
                std::mem::swap(&mut powers, &mut trial);
                candidates &= self.friends[item];
            } else {
                members.pop();
                candidates &= !bit(item);
            }
        }
        members.into_iter().map(bit).sum()
    }

    /// A heavy set, by local search from `start`: force one item in, keep what fits, and fill up.
    pub(super) fn guess(
        &self,
        start: Set,
        weights: &[f64],
        steps: usize,
        rng: &mut Pcg64Mcg,
        work: &mut u64,
    ) -> Set {
        let weight = |set: Set| items(set).map(|item| weights[item]).sum::<f64>();
        let mut order: Vec<_> =
            items(self.usable).map(|item| (weights[item] * rng.random_range(0.5..1.0), item)).collect();
        order.sort_by(|a, b| b.0.total_cmp(&a.0));
        let order: Vec<_> = order.into_iter().map(|(_, item)| item).collect();
        let heavy = order.iter().take_while(|&&item| weights[item] > 1e-4).count().max(1);
        let mut present =
            self.fill(items(start).filter(|&item| weights[item] > 1e-4).chain(order.iter().copied()), work);
        let mut best = present;
        for _ in 0..steps * usize::from(!order.is_empty()) {
            let (forced, dropped) = (
                order[rng.random_range(0..heavy)],
                rng.random::<Set>() & rng.random::<Set>() & rng.random::<Set>(),
            );
            let kept = order[..heavy].iter().filter(|&&item| present & !dropped & bit(item) != 0);
            let next = self.fill([forced].iter().chain(kept).chain(&order[..heavy]).copied(), work);
            *work += 100 + 6 * heavy as u64;
            if weight(next) >= weight(present) * rng.random_range(0.97..1.0) {
                present = next;
                best = if weight(next) > weight(best) { next } else { best };
            }
        }
        self.fill(items(best).chain(order.iter().copied()), work)
    }

    /// The items that a set heavier than `limit` must hold one of, each with the items that may join it.
    /// The searches from them are independent.
    pub(super) fn starts(&self, weights: &[f64], limit: f64) -> Vec<(usize, Set)> {
        let mut candidates = items(self.usable).filter(|&item| weights[item] > 0.0).map(bit).sum();
        let branches = must_branch(candidates, &self.friends, weights, limit).0.into_iter().rev();
        let start = |item: usize| {
            candidates &= !bit(item);
            (item, candidates & self.friends[item])
        };
        branches.map(start).collect()
    }

    /// Searches all sets of one start for one heavier than `limit`. Also returns the work done.
    pub(super) fn exhaust(
        &self,
        (item, candidates): (usize, Set),
        weights: &[f64],
        limit: f64,
        work: u64,
    ) -> (Verdict, u64) {
        let mut search = Exhaustive { pricing: self, weights, members: vec![item], work: 0, max_work: work };
        let verdict = search.extend(&[self.floors(item)], limit - weights[item], candidates, &self.friends);
        (verdict, search.work)
    }
}

struct Exhaustive<'a> {
    pricing: &'a Pricing<'a>,
    weights: &'a [f64],
    members: Vec<usize>,
    work: u64,
    max_work: u64,
}

impl Exhaustive<'_> {
    /// Whether candidates weighing more than `limit` can join the members, who have these powers.
    fn extend(&mut self, powers: &[Powers], limit: f64, mut candidates: Set, friends: &[Set]) -> Verdict {
        if limit < 0.0 {
            return Verdict::Heavier(self.members.iter().map(|&item| bit(item)).sum());
        } else if self.work > self.max_work {
            return Verdict::OutOfWork;
        } else if self.branches(candidates, friends, limit).is_empty() {
            return Verdict::NoneHeavier;
        }
        // The powers of the members with each candidate that can join them.
        let width = powers.len() + 1;
        let (mut joined, mut place) =
            (Vec::with_capacity(width * candidates.count_ones() as usize), [0; MAX_ITEMS]);
        for item in items(candidates) {
            place[item] = joined.len();
            joined.extend(powers.iter().copied().chain([self.pricing.floors(item)]));
            self.members.push(item);
            if !self.pricing.settle(&self.members, &mut joined[place[item]..], &mut self.work) {
                candidates &= !bit(item);
            }
            self.members.pop();
        }
        let with = |item: usize| &joined[place[item]..place[item] + width];
        let mut branches = self.branches(candidates, friends, limit);
        let mut closer = Vec::new();
        if branches.len() >= 4 {
            closer = self.closer_friends(candidates, friends, with);
            branches = self.branches(candidates, &closer, limit);
        }
        let friends = if closer.is_empty() { friends } else { &closer };
        for item in branches.into_iter().rev() {
            candidates &= !bit(item);
            self.members.push(item);
            let verdict =
                self.extend(with(item), limit - self.weights[item], candidates & friends[item], friends);
            self.members.pop();
            if verdict != Verdict::NoneHeavier {
                return verdict;
            }
        }
        Verdict::NoneHeavier
    }

    fn branches(&mut self, candidates: Set, friends: &[Set], limit: f64) -> Vec<usize> {
        let (branches, steps) = must_branch(candidates, friends, self.weights, limit);
        self.work += 60 + 10 * steps;
        branches
    }

    /// The pairs of candidates that still get on when the members send too.
    fn closer_friends<'p>(
        &mut self,
        candidates: Set,
        friends: &[Set],
        with: impl Fn(usize) -> &'p [Powers],
    ) -> Vec<Set> {
        let (mut closer, mut powers, known) = (vec![0; friends.len()], Vec::new(), self.members.len());
        for one in items(candidates) {
            for other in items(candidates & friends[one] & (bit(one) - 1)) {
                let (a, b) = (with(one), with(other));
                powers.clear();
                powers.extend(a[..known].iter().zip(b).map(|(a, b)| [a[0].max(b[0]), a[1].max(b[1])]));
                powers.extend([a[known], b[known]]);
                self.members.extend([one, other]);
                self.work += 20;
                if self.pricing.settle(&self.members, &mut powers, &mut self.work) {
                    closer[one] |= bit(other);
                    closer[other] |= bit(one);
                }
                self.members.truncate(known);
            }
        }
        closer
    }
}
