//! Tries a layer with some members taken out and one beam added: the fast solver's fixed point.

use super::layer::Layer;
use crate::linear_system;
use crate::model::{Beam, Model};
use crate::network::Gains;

/// Up to this many members, all start again from their floors when one leaves, which is exact.
/// In larger layers only those do that hear more than `RELIEF` less.
const SMALL: usize = 64;
const RELIEF: f64 = 0.05;
/// Continuous powers creep up to their fixed point, so after this many rounds it is solved for.
const PLAIN_ROUNDS: usize = 2;
const MAX_ROUNDS: usize = 1000;
/// Continuous powers are set this much above their need, so that rounding does not raise them again.
const OVERSHOOT: f64 = 1.0 + 1e-10;

/// The beam that needs more power than it may have.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stuck {
    Newcomer,
    Member(usize),
}

/// The layer being tried, and what it lives in.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) gains: &'a Gains,
    pub(super) layer: &'a Layer,
}

#[derive(Clone, Default)]
pub(super) struct Trial {
    /// All zero if nothing is added.
    beam: Beam,
    /// The gains from the newcomer to each member, and from each member to it.
    outward: Vec<f64>,
    inward: Vec<f64>,
    power: Vec<f64>,
    /// Minus infinity for a member that was taken out, so that it never needs power.
    heard: Vec<f64>,
    own_power: f64,
    own_heard: f64,
    spare: Vec<f64>,
    unknowns: Vec<usize>,
    matrix: Vec<f64>,
    pass_work: u64,
    pub(super) work: u64,
}

impl Trial {
    /// Sets the beam to add.
    pub(super) fn aim(&mut self, Site { gains, layer, .. }: Site, beam: Option<&Beam>) {
        self.beam = beam.copied().unwrap_or_default();
        if let Some(beam) = beam {
            layer.gains_from(gains, beam.tx, &mut self.outward);
            layer.gains_into(gains, beam.rx, &mut self.inward);
        } else {
            self.outward.clear();
            self.inward.clear();
        }
        self.pass_work = layer.pass_work(gains, self.beam.tx);
        self.work += 2 * self.pass_work;
    }

    /// The members that cannot work with the newcomer even if the two are alone.
    pub(super) fn rivals(&mut self, layer: &Layer, mut found: impl FnMut(usize)) {
        self.work += 3 * layer.len() as u64;
        let own = &self.beam;
        for (member, (other, (outward, inward))) in
            layer.beams.iter().zip(self.outward.iter().zip(&self.inward)).enumerate()
        {
            let first = own.floor.max(own.ratio * (own.noise + inward * other.floor));
            let answer = other.ratio * (other.noise + outward * first);
            let second = own.ratio * (own.noise + inward * other.floor.max(answer));
            if (answer > other.ceiling)
                | (second > own.ceiling)
                | (own.ratio * inward * other.ratio * outward >= 1.0)
            {
                found(member);
            }
        }
    }

    /// Finds the least powers for the layer without `removed` and with the newcomer.
    pub(super) fn run(&mut self, site: Site, removed: &[usize]) -> Result<(), Stuck> {
        self.start(site, removed);
        let continuous = site.model.ladders[self.beam.tx as usize].continuous;
        for round in 0..MAX_ROUNDS {
            if !self.raise_all(site)? {
                return Ok(());
            }
            if continuous && round >= PLAIN_ROUNDS {
                self.leap(site)?;
            }
        }
        Err(Stuck::Newcomer)
    }

    fn start(&mut self, Site { gains, layer, .. }: Site, removed: &[usize]) {
        let afresh = !removed.is_empty() && layer.len() <= SMALL;
        self.own_power = 0.0;
        self.heard.clone_from(if afresh { &layer.quiet } else { &layer.heard });
        self.power.clone_from(&layer.power);
        if afresh {
            self.power.iter_mut().zip(&layer.beams).for_each(|(power, beam)| *power = beam.floor);
        }
        self.work += 16 + layer.len() as u64 / 2;
        for &member in removed {
            self.set_power(gains, layer, member, 0.0);
            self.heard[member] = f64::NEG_INFINITY;
        }
        if !afresh && !removed.is_empty() {
            let relieved =
                |&member: &usize| (0.0..layer.heard[member] * (1.0 - RELIEF)).contains(&self.heard[member]);
            for member in (0..layer.len()).filter(relieved).collect::<Vec<_>>() {
                self.set_power(gains, layer, member, layer.beams[member].floor);
            }
        }
    }

    /// One round of raising each sender to what it needs. Returns whether any rose.
    fn raise_all(&mut self, Site { model, gains, layer }: Site) -> Result<bool, Stuck> {
        let step = |beam: &Beam, need: f64| {
            let ladder = &model.ladders[beam.tx as usize];
            ladder.at_least(if ladder.continuous { need * OVERSHOOT } else { need }).min(beam.ceiling)
        };
        self.work += 8 + layer.len() as u64;
        self.own_heard = self.beam.noise + dot(&self.inward, &self.power);
        let need = self.beam.floor.max(self.beam.ratio * self.own_heard);
        if need > self.beam.ceiling {
            return Err(Stuck::Newcomer);
        }
        if need > self.own_power {
            self.set_own_power(step(&self.beam, need));
        }
        let (mut rose, mut next) = (false, 0);
        while let Some(member) = first_short(&self.heard, &layer.ratio, &self.power, next) {
            let (beam, need) = (&layer.beams[member], self.heard[member] * layer.ratio[member]);
            if need > beam.ceiling {
                return Err(Stuck::Member(member));
            }
            self.set_power(gains, layer, member, step(beam, need));
            (rose, next) = (true, member + 1);
        }
        Ok(rose)
    }

    /// Solves for the powers at which every sender above its floor just meets its threshold.
    fn leap(&mut self, Site { gains, layer, .. }: Site) -> Result<(), Stuck> {
        let mut unknowns = std::mem::take(&mut self.unknowns);
        unknowns.clear();
        unknowns.extend((0..layer.len()).filter(|&member| self.power[member] > layer.beams[member].floor));
        // The unknowns are the rises. The newcomer is the last, and stays put while it is at its floor.
        let (own, width) = (unknowns.len(), unknowns.len() + 2);
        self.work += (width * width * (width + 12) / 6) as u64;
        self.matrix.clear();
        self.matrix.resize((own + 1) * width, 0.0);
        for (place, line) in self.matrix.chunks_exact_mut(width).enumerate() {
            if let Some(&member) = unknowns.get(place) {
                let (ratio, rx) = (layer.ratio[member] * OVERSHOOT, layer.rx[member] as usize);
                line.iter_mut().zip(&unknowns).for_each(|(entry, &other)| {
                    *entry = -ratio * gains.into.get(rx, layer.tx[other] as usize)
                });
                line[own] = -ratio * self.outward.get(member).unwrap_or(&0.0);
                line[own + 1] = ratio * self.heard[member] - self.power[member];
            } else if self.own_power > self.beam.floor {
                let ratio = self.beam.ratio * OVERSHOOT;
                line.iter_mut()
                    .zip(&unknowns)
                    .for_each(|(entry, &other)| *entry = -ratio * self.inward[other]);
                line[own + 1] = ratio * (self.beam.noise + dot(&self.inward, &self.power)) - self.own_power;
            }
            line[place] = 1.0;
        }
        if !linear_system::solve(&mut self.matrix, own + 1) {
            return Err(Stuck::Newcomer);
        }
        for (place, &member) in unknowns.iter().enumerate() {
            let (beam, rise) = (&layer.beams[member], self.matrix[place * width + own + 1]);
            self.set_power(gains, layer, member, (self.power[member] + rise).clamp(beam.floor, beam.ceiling));
        }
        self.set_own_power(
            (self.own_power + self.matrix[own * width + own + 1]).clamp(self.beam.floor, self.beam.ceiling),
        );
        self.unknowns = unknowns;
        Ok(())
    }

    fn set_power(&mut self, gains: &Gains, layer: &Layer, member: usize, power: f64) {
        let change = power - std::mem::replace(&mut self.power[member], power);
        if change != 0.0 {
            self.work += 8 + self.pass_work;
            layer.spread(gains, member, change, &mut self.heard);
        }
    }

    fn set_own_power(&mut self, power: f64) {
        let change = power - std::mem::replace(&mut self.own_power, power);
        self.heard.iter_mut().zip(&self.outward).for_each(|(heard, gain)| *heard += change * gain);
    }

    /// After a failed run, the member whose removal promises the most for its price.
    pub(super) fn culprit(
        &mut self,
        Site { gains, layer, .. }: Site,
        stuck: Stuck,
        price: impl Fn(usize) -> f64,
    ) -> Option<usize> {
        self.work += 6 * layer.len() as u64 + self.pass_work;
        if let Stuck::Member(member) = stuck {
            layer.gains_into(gains, layer.rx[member], &mut self.spare);
        }
        let blame = |member: usize| {
            let (power, heard) = (self.power[member], self.heard[member]);
            let harms_newcomer = self.inward[member] * power / self.own_heard;
            let strain = (heard * layer.ratio[member] / power).min(1.0);
            let harmed = strain * self.outward[member] * self.own_power / heard;
            match stuck {
                Stuck::Newcomer => harms_newcomer + 0.5 * harmed,
                Stuck::Member(failed) if failed == member => 0.5 + 0.5 * (harms_newcomer + harmed),
                Stuck::Member(failed) => {
                    self.spare[member] * power / self.heard[failed] + 0.5 * (harms_newcomer + harmed)
                }
            }
        };
        let present = (0..layer.len()).filter(|&member| self.power[member] > 0.0);
        let scored = present.map(|member| (member, blame(member) / price(member)));
        scored.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(member, _)| member)
    }

    /// After a successful run, how many members are at a higher power than before.
    pub(super) fn raised(&self, layer: &Layer) -> usize {
        self.power.iter().zip(&layer.power).filter(|(new, old)| new > old).count()
    }

    /// After a successful run, how much the newcomer and the members disturb each other.
    pub(super) fn friction(&self, layer: &Layer) -> f64 {
        let harm = |member: usize| self.outward[member] * layer.ratio[member] / layer.beams[member].ceiling;
        self.own_power * (0..layer.len()).map(harm).sum::<f64>()
            + self.own_heard * self.beam.ratio / self.beam.ceiling
    }

    /// Makes the last successful run the state of the layer. `removed` must be in falling order.
    pub(super) fn commit(&mut self, gains: &Gains, layer: &mut Layer, removed: &[usize]) {
        self.work += 40 + (2 + removed.len() as u64) * self.pass_work;
        let mut quiet = std::mem::take(&mut layer.quiet);
        removed
            .iter()
            .for_each(|&member| layer.spread(gains, member, -layer.beams[member].floor, &mut quiet));
        quiet.iter_mut().zip(&self.outward).for_each(|(quiet, gain)| *quiet += self.beam.floor * gain);
        layer.quiet = quiet;
        layer.power.clone_from(&self.power);
        layer.heard.clone_from(&self.heard);
        let floors = layer.beams.iter().zip(&self.power).map(|(beam, power)| beam.floor.min(*power));
        let own_quiet =
            self.beam.noise + floors.zip(&self.inward).map(|(floor, gain)| floor * gain).sum::<f64>();
        removed.iter().for_each(|&member| layer.swap_remove(member));
        if self.own_power > 0.0 {
            layer.push(gains, self.beam, self.own_power, self.own_heard, own_quiet);
        }
    }

    /// Takes members out and leaves the others at their powers, which cannot fail.
    pub(super) fn only_remove(&mut self, Site { gains, layer, .. }: Site, removed: &[usize]) {
        self.power.clone_from(&layer.power);
        self.heard.clone_from(&layer.heard);
        removed.iter().for_each(|&member| self.set_power(gains, layer, member, 0.0));
    }
}

/// Summed in four lanes, so that it vectorises.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a4, a_rest), (b4, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut lanes = [0.0; 4];
    for (a, b) in a4.iter().zip(b4) {
        (0..4).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    lanes.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// The first member from `start` on that needs more power. Long runs are skipped in vectorised blocks.
fn first_short(heard: &[f64], ratio: &[f64], power: &[f64], mut start: usize) -> Option<usize> {
    const BLOCK: usize = 16;
    let short = |from: usize, to: usize| {
        heard[from..to]
            .iter()
            .zip(&ratio[from..to])
            .zip(&power[from..to])
            .map(|((heard, ratio), power)| heard * ratio > *power)
    };
    while start + 2 * BLOCK <= heard.len()
        && !short(start, start + BLOCK).fold(false, |any, short| any | short)
    {
        start += BLOCK;
    }
    short(start, heard.len()).position(|short| short).map(|offset| start + offset)
}
