//! A bound by column generation on the most crowded links.
//!
//! Give each link a weight. If no set of links that can share a slot and channel weighs more than
//! `W`, and all cells together weigh `D`, then `D / W` such sets are needed. That holds for any
//! weights, so the master LP and the guessed columns only help to choose good ones. The proof is
//! the exhaustive search that shows `W`.

use std::collections::BTreeSet;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use super::exhaustive::Verdict;
use super::pairs::Links;
use super::pricing::{NEGLIGIBLE, Pricing};
use super::sets::{MAX_ITEMS, Set, bit, items};
use crate::linear_program::LinearProgram;

/// Columns guessed after each solution of the master.
const GUESSES: u64 = 32;
/// Exhaustive searches that run side by side.
const BATCH: usize = 8;

struct Generation<'a> {
    links: &'a Links<'a>,
    /// The links in play. Sets are over places in this list.
    chosen: Vec<usize>,
    pricings: Vec<Pricing<'a>>,
    columns: BTreeSet<Set>,
    weights: Vec<f64>,
    /// The steps of each guess. They grow when guessing is shown to have missed a column.
    guess_steps: usize,
    work_left: u64,
}

/// Raises `bound` towards `slots` as far as `work` can prove, starting from the links of `seed`.
pub(super) fn prove(links: &Links, seed: Vec<usize>, mut bound: u32, slots: u32, work: u64) -> u32 {
    let mut generation = Generation {
        links,
        weights: vec![1.0; seed.len().min(MAX_ITEMS)],
        chosen: seed.into_iter().take(MAX_ITEMS).collect(),
        pricings: Vec::new(),
        columns: BTreeSet::new(),
        guess_steps: 40,
        work_left: work,
    };
    let channels = links.model.channels() as u32;
    while bound < slots && generation.work_left > 0 && generation.widen() {
        while bound < slots && generation.optimise(f64::from(bound * channels)) {
            // Halfway to what the weights promise, since a proof gets harder the nearer it is to that.
            let promised = (generation.total() / f64::from(channels)) as u32;
            let too_few = bound + promised.min(slots).saturating_sub(bound) / 2;
            match generation.needs_more_than(f64::from(too_few * channels)) {
                Verdict::NoneHeavier => bound = too_few + 1,
                Verdict::Heavier(set) if generation.columns.insert(set) => {
                    generation.guess_steps = (3 * generation.guess_steps).min(1000)
                }
                _ => break,
            }
        }
    }
    bound
}

impl Generation<'_> {
    /// Brings in more links, those most in the way of the heavy ones. Returns whether there were any.
    fn widen(&mut self) -> bool {
        let (links, before) = (self.links, self.chosen.len());
        let count = (before + before / 3).clamp(24, MAX_ITEMS).min(links.links.len());
        let mut pull = vec![0.0; links.links.len()];
        let mut attract = |link: usize, weight: f64| {
            pull.iter_mut()
                .enumerate()
                .for_each(|(other, pull)| *pull += weight * links.friction(link, other));
            pull[link] = f64::NEG_INFINITY;
            (0..pull.len()).max_by(|&a, &b| pull[a].total_cmp(&pull[b]))
        };
        let mut next =
            self.chosen.iter().zip(&self.weights).filter_map(|(&link, &weight)| attract(link, weight)).last();
        let newcomer = self.weights.iter().sum::<f64>() / (2 * before) as f64;
        while let Some(link) = next.filter(|_| self.chosen.len() < count) {
            self.chosen.push(link);
            next = attract(link, newcomer);
        }
        self.spend((60 * count * (count + links.links.len()) * links.hops.len()) as u64);
        self.pricings =
            (0..links.hops.len()).map(|channel| Pricing::new(links, &self.chosen, channel)).collect();
        self.weights.resize(self.chosen.len(), newcomer);
        let first = self.columns.is_empty();
        self.guess_columns();
        first || self.chosen.len() > before
    }

    fn weight(&self, set: Set) -> f64 {
        items(set).map(|item| self.weights[item]).sum()
    }

    /// The weight of all cells.
    fn total(&self) -> f64 {
        self.chosen
            .iter()
            .zip(&self.weights)
            .map(|(&link, weight)| f64::from(self.links.demands[link]) * weight)
            .sum()
    }

    /// Improves the weights. Returns whether they seem to show a need for more than `groups`.
    fn optimise(&mut self, groups: f64) -> bool {
        while self.work_left > 0 && self.solve_master() {
            // More columns can only lower the master's value.
            let total = self.total();
            if total <= groups * 1.0001 {
                return false;
            }
            let heaviest = self.guess_columns().max(1.0);
            if total / heaviest - groups > 0.4 * (total - groups) {
                return true;
            }
        }
        false
    }

    /// The dual of the covering problem: the heaviest weights under which no column exceeds 1.
    fn solve_master(&mut self) -> bool {
        let count = self.chosen.len();
        let mut program = LinearProgram::minimise(
            self.chosen.iter().map(|&link| -f64::from(self.links.demands[link])).collect(),
        );
        let covered = self.columns.iter().fold(0, |all, column| all | column);
        self.columns.extend((0..count).map(bit).filter(|item| covered & item == 0));
        self.columns.iter().for_each(|&column| program.at_most(items(column).map(|item| (item, 1.0)), 1.0));
        (0..count).for_each(|item| program.at_most([(item, -1.0)], 0.0));
        let Ok(optimum) = program.solve(1e-5) else { return false };
        let entries: u32 = self.columns.iter().map(|column| column.count_ones().pow(2) + 300).sum();
        self.spend(u64::from(optimum.iterations) * (count.pow(3) as u64 / 4 + 2 * u64::from(entries)));
        self.weights =
            optimum.x.into_iter().map(|weight| if weight > NEGLIGIBLE { weight } else { 0.0 }).collect();
        if self.columns.len() > 4 * count {
            let mut columns = Vec::from_iter(std::mem::take(&mut self.columns));
            columns.sort_by(|&a, &b| self.weight(b).total_cmp(&self.weight(a)));
            self.columns = columns.into_iter().take(3 * count).collect();
        }
        true
    }

    /// Adds heavy columns, found from the heaviest present ones. Returns the greatest weight.
    fn guess_columns(&mut self) -> f64 {
        let starts: Vec<_> =
            self.columns.iter().copied().filter(|&column| self.weight(column) > 0.999).collect();
        let guess = |lane: u64| {
            let (mut rng, mut work) = (Pcg64Mcg::seed_from_u64(self.work_left ^ lane << 48), 0);
            let start = starts.get(lane as usize * starts.len() / GUESSES as usize).copied().unwrap_or(0);
            let pricing = &self.pricings[lane as usize % self.pricings.len()];
            (pricing.guess(start, &self.weights, self.guess_steps, &mut rng, &mut work), work)
        };
        let found: Vec<_> = (0..GUESSES).into_par_iter().map(guess).collect();
        self.spend(found.iter().map(|(_, work)| work + 1000).sum());
        self.columns.extend(found.iter().map(|&(column, _)| column));
        found.iter().map(|&(column, _)| self.weight(column)).fold(0.0, f64::max)
    }

    /// `NoneHeavier` proves that the cells need more than `groups` sets.
    fn needs_more_than(&mut self, groups: f64) -> Verdict {
        let limit = self.total() / groups * (1.0 - 1e-9);
        // With light items first the search branches on heavy ones, which is hundreds of times quicker.
        let mut order: Vec<_> = (0..self.chosen.len()).filter(|&item| self.weights[item] > 0.0).collect();
        order.sort_by(|&a, &b| self.weights[a].total_cmp(&self.weights[b]));
        let (chosen, weights): (Vec<_>, Vec<_>) =
            order.iter().map(|&item| (self.chosen[item], self.weights[item])).unzip();
        let mut allowance = self.work_left * 2 / 3;
        for channel in 0..self.pricings.len() {
            let pricing = Pricing::new(self.links, &chosen, channel);
            for batch in pricing.starts(&weights, limit).chunks(BATCH) {
                let each = allowance / 4;
                let results: Vec<_> =
                    batch.par_iter().map(|&start| pricing.exhaust(start, &weights, limit, each)).collect();
                let work = results.iter().map(|(_, work)| work).sum();
                self.spend(work);
                allowance = allowance.saturating_sub(work);
                match results
                    .into_iter()
                    .map(|(verdict, _)| verdict)
                    .find(|&verdict| verdict != Verdict::NoneHeavier)
                {
                    Some(Verdict::Heavier(set)) => {
                        return Verdict::Heavier(items(set).map(|item| bit(order[item])).sum());
                    }
                    Some(verdict) => return verdict,
                    None => {}
                }
            }
        }
        Verdict::NoneHeavier
    }

    fn spend(&mut self, work: u64) {
        self.work_left = self.work_left.saturating_sub(work);
    }
}
