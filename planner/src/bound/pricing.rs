//! Tests which links can share one slot and channel, and guesses heavy sets of them.

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::pairs::{Links, MAX_ROUNDS};
use super::sets::{MAX_ITEMS, Set, bit, items};
use crate::network::Ladder;

/// A link that weighs no more than this counts as weightless.
pub(super) const NEGLIGIBLE: f64 = 1e-4;

/// Up to 128 links on one channel, as a small dense power problem.
pub(super) struct Pricing<'a> {
    /// For each item, the items that it gets on with.
    pub(super) friends: Vec<Set>,
    pub(super) usable: Set,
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
pub(super) type Powers = [f64; 2];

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

    pub(super) fn floors(&self, item: usize) -> Powers {
        [0, self.directions.len() - 1].map(|way| self.directions[way].senders[item].floor)
    }

    /// Raises `powers` to the least at which `members` all work. Returns whether there are any.
    pub(super) fn settle(&self, members: &[usize], powers: &mut [Powers], work: &mut u64) -> bool {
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
        let heavy = order.iter().take_while(|&&item| weights[item] > NEGLIGIBLE).count().max(1);
        let mut present = self
            .fill(items(start).filter(|&item| weights[item] > NEGLIGIBLE).chain(order.iter().copied()), work);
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
}
