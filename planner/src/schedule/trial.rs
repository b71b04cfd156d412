//! Tries a layer with some members taken out and one beam added: the fast solver's fixed point.

use super::layer::Layer;
use super::tight::{Tight, dot};
use crate::model::{Beam, Model};
use crate::network::Gains;

/// Up to this many members, all start again from their floors when one leaves, which is exact.
/// In larger layers only those do that hear more than `RELIEF` less.
const SMALL: usize = 64;
const RELIEF: f64 = 0.05;
/// Continuous powers are set this much above their need, so that rounding does not raise them again.
const OVERSHOOT: f64 = 1.0 + 1e-10;
/// The newcomer's index among the tight members.
const NEWCOMER: usize = usize::MAX;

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
    tight: Tight,
    response: Vec<f64>,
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
        let continuous = site.model.ladders[0].continuous;
        self.start(site, removed, !removed.is_empty() && (continuous || site.layer.len() <= SMALL));
        if continuous {
            return self.settle_continuous(site, removed.is_empty());
        }
        while self.raise_all(site)? {}
        Ok(())
    }

    /// With `afresh`, every member goes back to its floor.
    fn start(&mut self, Site { gains, layer, .. }: Site, removed: &[usize], afresh: bool) {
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
        let step = |beam: &Beam, need: f64| model.ladders[beam.tx as usize].at_least(need).min(beam.ceiling);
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

    /// Continuous powers would only creep up in rounds. Instead, each sender that falls short joins the
    /// tight ones, and they all rise together by exactly what they need.
    fn settle_continuous(&mut self, site: Site, all_stay: bool) -> Result<(), Stuck> {
        let layer = site.layer;
        self.set_own_power(self.beam.floor);
        self.tight.clear();
        if all_stay {
            self.screen(layer)?;
            self.tight.clone_from(&layer.tight);
        }
        // Each round makes a sender tight, or else only mends rounding.
        for _ in 0..layer.len() + 8 {
            self.own_heard = self.beam.noise + dot(&self.inward, &self.power);
            let mut short = self.beam.ratio * self.own_heard > self.own_power;
            if short {
                self.tighten(site, NEWCOMER)?;
            }
            let mut next = 0;
            while let Some(member) = first_short(&self.heard, &layer.ratio, &self.power, next) {
                self.tighten(site, member)?;
                (short, next) = (true, member + 1);
            }
            if !short {
                return Ok(());
            }
            self.raise_tight(site)?;
        }
        Err(Stuck::Newcomer)
    }

    /// Refuses most newcomers cheaply, from how the tight members alone would answer them.
    fn screen(&mut self, layer: &Layer) -> Result<(), Stuck> {
        let Self { spare, response, beam, inward, outward, .. } = self;
        let members = &layer.tight.members;
        spare.clear();
        spare.extend(members.iter().map(|&member| layer.ratio[member] * outward[member]));
        layer.tight.respond(spare, response);
        self.work += (members.len() + 6).pow(2) as u64 / 2;
        self.own_heard = beam.noise + dot(inward, &layer.power);
        let echo: f64 = members.iter().zip(&*response).map(|(&member, rise)| inward[member] * rise).sum();
        // Lenient, since the members' powers have a little to spare.
        let (need, kept) = (beam.ratio * self.own_heard * (1.0 - 1e-6), 1.0 - beam.ratio * echo);
        if need > beam.ceiling * kept {
            return Err(Stuck::Newcomer);
        }
        let power = beam.floor.max(need / kept);
        let is_over = |&(&member, rise): &(&usize, &f64)| {
            (layer.power[member] + power * rise) * (1.0 - 1e-6) > layer.beams[member].ceiling
        };
        members.iter().zip(&*response).find(is_over).map_or(Ok(()), |(&member, _)| Err(Stuck::Member(member)))
    }

    fn tighten(&mut self, Site { gains, layer, .. }: Site, joiner: usize) -> Result<(), Stuck> {
        if self.tight.members.contains(&joiner) {
            return Ok(());
        }
        let Self { tight, spare, response, beam, inward, outward, .. } = self;
        spare.clear();
        if joiner == NEWCOMER {
            spare.extend(tight.members.iter().map(|&other| layer.ratio[other] * outward[other]));
            tight.respond(spare, response);
            spare
                .iter_mut()
                .zip(&tight.members)
                .for_each(|(coupling, &other)| *coupling = beam.ratio * inward[other]);
        } else {
            let gain = |source: usize, victim: usize| {
                gains.from.get(layer.tx[source] as usize, layer.rx[victim] as usize)
            };
            spare.extend(tight.members.iter().map(|&other| match other {
                NEWCOMER => beam.ratio * inward[joiner],
                _ => layer.ratio[other] * gain(joiner, other),
            }));
            tight.respond(spare, response);
            for (coupling, &other) in spare.iter_mut().zip(&tight.members) {
                *coupling = layer.ratio[joiner]
                    * if other == NEWCOMER { outward[joiner] } else { gain(other, joiner) };
            }
        }
        self.work += (self.spare.len() + 6).pow(2) as u64;
        let stuck = if joiner == NEWCOMER { Stuck::Newcomer } else { Stuck::Member(joiner) };
        self.tight.add(joiner, &self.response, &self.spare).then_some(()).ok_or(stuck)
    }

    fn raise_tight(&mut self, Site { gains, layer, .. }: Site) -> Result<(), Stuck> {
        let state = |member: usize| match member {
            NEWCOMER => (&self.beam, self.own_power, self.own_heard, Stuck::Newcomer),
            _ => (&layer.beams[member], self.power[member], self.heard[member], Stuck::Member(member)),
        };
        let states = || self.tight.members.iter().map(|&member| state(member));
        self.spare.clear();
        self.spare.extend(states().map(|(beam, power, heard, _)| beam.ratio * heard * OVERSHOOT - power));
        self.tight.respond(&self.spare, &mut self.response);
        self.work += (self.spare.len() + 6).pow(2) as u64 / 2;
        for ((beam, power, _, stuck), rise) in states().zip(&mut self.response) {
            if power + *rise > beam.ceiling * OVERSHOOT.powi(2) {
                return Err(stuck);
            }
            *rise = (power + *rise).clamp(beam.floor, beam.ceiling);
        }
        for place in 0..self.response.len() {
            match self.tight.members[place] {
                NEWCOMER => self.set_own_power(self.response[place]),
                member => self.set_power(gains, layer, member, self.response[place]),
            }
        }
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
        layer.tight.clone_from(&self.tight);
        removed.iter().for_each(|&member| layer.swap_remove(member));
        layer
            .tight
            .members
            .iter_mut()
            .filter(|member| **member == NEWCOMER)
            .for_each(|member| *member = layer.tx.len());
        if self.own_power > 0.0 {
            layer.push(gains, self.beam, self.own_power, self.own_heard, own_quiet);
        }
    }

    /// Takes members out and leaves the others at their powers, which cannot fail.
    pub(super) fn only_remove(&mut self, Site { gains, layer, .. }: Site, removed: &[usize]) {
        self.tight.clear();
        self.power.clone_from(&layer.power);
        self.heard.clone_from(&layer.heard);
        removed.iter().for_each(|&member| self.set_power(gains, layer, member, 0.0));
    }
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
