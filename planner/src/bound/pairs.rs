//! The links of a bound, and how any two of them get on.

use crate::Link;
use crate::model::{Beam, Hop, Model};

/// After this many rounds without settling, continuous powers count as working.
pub(super) const MAX_ROUNDS: usize = 40;

pub(super) struct Links<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) links: Vec<Link>,
    pub(super) demands: Vec<u32>,
    /// For each channel, the links that work on it.
    pub(super) hops: Vec<Vec<Option<Hop>>>,
}

impl<'a> Links<'a> {
    pub(super) fn new(model: &'a Model<'a>, demands: &[(Link, u32)]) -> Self {
        let (links, demands): (Vec<_>, _) = demands.iter().copied().unzip();
        let on = |channel| links.iter().map(|&link| model.hop(link, channel)).collect();
        Self { model, hops: (0..model.channels()).map(on).collect(), links, demands }
    }

    /// What each milliwatt from the sender of `source` adds to the power that `victim` needs.
    pub(super) fn coupling(&self, channel: usize, source: &Beam, victim: &Beam) -> f64 {
        let gains = &self.model.problem.network.channels[channel].gains;
        victim.ratio * gains.from.get(source.tx as usize, victim.rx as usize)
    }

    /// Whether two links can share a slot on this channel.
    pub(super) fn get_on(&self, a: usize, b: usize, channel: usize) -> bool {
        let (Some(one), Some(other)) = (&self.hops[channel][a], &self.hops[channel][b]) else { return false };
        let (a, b) = (self.links[a], self.links[b]);
        [a.from, a.to].iter().all(|node| ![b.from, b.to].contains(node))
            && !self.model.apart_from(a).contains(&b)
            && (0..self.model.directions)
                .all(|way| self.settle(channel, [&one.beams[way], &other.beams[way]]))
    }

    fn settle(&self, channel: usize, beams: [&Beam; 2]) -> bool {
        let couplings =
            [self.coupling(channel, beams[1], beams[0]), self.coupling(channel, beams[0], beams[1])];
        let mut powers = beams.map(|beam| beam.floor);
        for round in 0..2 * MAX_ROUNDS {
            let (own, beam) = (round % 2, beams[round % 2]);
            let need = beam.ratio * beam.noise + couplings[own] * powers[1 - own];
            if need > beam.ceiling {
                return false;
            } else if need > powers[own] {
                powers[own] = self.model.ladders[beam.tx as usize].at_least(need);
            } else if round > 0 {
                return true;
            }
        }
        couplings[0] * couplings[1] < 1.0
    }

    /// How much two links are in each other's way, from 0 to 1. It only guides choices.
    pub(super) fn friction(&self, a: usize, b: usize) -> f64 {
        let on = |channel: usize| match (&self.hops[channel][a], &self.hops[channel][b]) {
            (Some(one), Some(other)) if self.get_on(a, b, channel) => {
                let (one, other) = (&one.beams[0], &other.beams[0]);
                let (there, back) = (self.coupling(channel, one, other), self.coupling(channel, other, one));
                (there * back)
                    .sqrt()
                    .max(there * one.floor / other.ceiling)
                    .max(back * other.floor / one.ceiling)
            }
            _ => 1.0,
        };
        (0..self.hops.len()).map(on).fold(1.0, f64::min)
    }
}
