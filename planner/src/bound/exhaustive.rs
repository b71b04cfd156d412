//! Exact pricing: branch and bound over all sets of links that can share one slot and channel.

use super::pricing::{Powers, Pricing};
use super::sets::{MAX_ITEMS, Set, bit, items, must_branch};

/// With this many branches ahead, it pays to test all pairs of candidates for a tighter bound.
const LOOK_AHEAD: usize = 4;

/// The end of an exhaustive search.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    NoneHeavier,
    Heavier(Set),
    OutOfWork,
}

impl Pricing<'_> {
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
        if branches.len() >= LOOK_AHEAD {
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
