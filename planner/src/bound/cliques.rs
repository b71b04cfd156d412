//! Finds links of which no two can share a slot and channel. Each of their cells needs its own.

use std::cmp::Reverse;

use super::pairs::Links;
use super::sets::{MAX_ITEMS, Set, bit, items, must_branch};

/// Up to this many links, all pairs are tested. Beyond, only those of which one hears the other well.
const ALL_PAIRS: usize = 512;
/// Steps after which the best set so far will do.
const WORK: u64 = 3_000_000;

/// The set with the most cells that was found. It stops at one with `enough`.
pub(super) fn heaviest(links: &Links, enough: u32) -> Vec<usize> {
    let rivals = rivals(links);
    let cells = |set: &[usize]| set.iter().map(|&link| links.demands[link]).sum::<u32>();
    let mut order: Vec<_> = (0..rivals.len()).collect();
    order.sort_by_cached_key(|&link| Reverse(cells(&rivals[link]) + links.demands[link]));
    let (mut done, mut best, mut work) = (vec![false; order.len()], Vec::new(), 0);
    for link in order {
        done[link] = true;
        let mut near: Vec<_> = rivals[link].iter().copied().filter(|&other| !done[other]).collect();
        if work > WORK || cells(&best) >= enough {
            break;
        } else if cells(&near) + links.demands[link] <= cells(&best) {
            continue;
        }
        near.sort_by_key(|&other| Reverse((links.demands[other], rivals[other].len())));
        near.truncate(MAX_ITEMS);
        let among = |one: &usize| {
            (0..near.len()).filter(|&at| rivals[*one].binary_search(&near[at]).is_ok()).map(bit).sum()
        };
        let mut search = Search {
            rivals: near.iter().map(among).collect(),
            weights: near.iter().map(|&other| f64::from(links.demands[other])).collect(),
            record: f64::from(cells(&best)),
            best: None,
            work: work + (near.len() * near.len()) as u64,
        };
        search.extend(0, f64::from(links.demands[link]), (0..near.len()).map(bit).sum());
        work = search.work;
        if let Some(set) = search.best {
            best = items(set).map(|at| near[at]).chain([link]).collect();
        }
    }
    best
}

/// For each link, in rising order, the links that it gets on with on no channel.
fn rivals(links: &Links) -> Vec<Vec<usize>> {
    let (count, model) = (links.links.len(), links.model);
    let mut sent_by = vec![Vec::new(); model.nodes()];
    links.links.iter().enumerate().for_each(|(index, link)| sent_by[link.from].push(index));
    let mut rivals = vec![Vec::new(); count];
    for (one, link) in links.links.iter().enumerate() {
        let others: Vec<_> = if count <= ALL_PAIRS {
            (0..one).collect()
        } else {
            let Some(hop) = links.hops.iter().find_map(|hops| hops[one]) else { continue };
            let (senders, gains) = model.problem.network.channels[hop.channel].gains.into.heard(link.to);
            let loud = senders.iter().zip(gains).filter(|(_, gain)| *gain * hop.beams[0].ratio > 0.1);
            let near = loud.map(|(&node, _)| node as usize).chain([link.to]);
            near.flat_map(|node| &sent_by[node]).copied().filter(|&other| other != one).collect()
        };
        for other in others {
            if !(0..model.channels()).any(|channel| links.get_on(one, other, channel)) {
                rivals[one].push(other);
                rivals[other].push(one);
            }
        }
    }
    for list in &mut rivals {
        list.sort_unstable();
        list.dedup();
    }
    rivals
}

/// Branch and bound among the rivals of one link.
struct Search {
    rivals: Vec<Set>,
    weights: Vec<f64>,
    record: f64,
    best: Option<Set>,
    work: u64,
}

impl Search {
    fn extend(&mut self, chosen: Set, weight: f64, mut candidates: Set) {
        if weight > self.record {
            (self.record, self.best) = (weight, Some(chosen));
        }
        let (branches, steps) = must_branch(candidates, &self.rivals, &self.weights, self.record - weight);
        self.work += steps;
        for item in branches.into_iter().rev() {
            candidates &= !bit(item);
            self.extend(chosen | bit(item), weight + self.weights[item], candidates & self.rivals[item]);
            if self.work > WORK {
                break;
            }
        }
    }
}
