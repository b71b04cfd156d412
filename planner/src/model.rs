//! A problem in linear units: what each transmission needs, and the powers that it may use.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::network::Ladder;
use crate::schedule::Leakage;
use crate::units::{SLACK, linear};
use crate::{Link, PowerRule, Problem};

/// One direction of a link on one channel. It works when `power >= ratio * (noise + interference)`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Beam {
    pub(crate) tx: u32,
    pub(crate) rx: u32,
    pub(crate) gain: f64,
    /// The minimum SINR over the gain.
    pub(crate) ratio: f64,
    pub(crate) noise: f64,
    /// The least and the greatest power allowed. The beam works alone at both.
    pub(crate) floor: f64,
    pub(crate) ceiling: f64,
}

impl Beam {
    pub(crate) fn pinned(self, power: f64) -> Self {
        Self { floor: power, ceiling: power, ..self }
    }
}

/// A link on a channel on which it works.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hop {
    /// An index into the network's channels.
    pub(crate) channel: usize,
    /// The data, then the acknowledgement if there is one.
    pub(crate) beams: [Beam; 2],
}

impl Hop {
    pub(crate) fn link(&self) -> Link {
        Link { from: self.beams[0].tx as usize, to: self.beams[0].rx as usize }
    }
}

/// A link's minimums with its margin, in linear units.
#[derive(Clone, Copy)]
pub(crate) struct Minimums {
    sinr: f64,
    rssi: f64,
}

impl Minimums {
    /// The least power that works alone. It rounds as a beam's own test does, so the two agree.
    pub(crate) fn power(self, gain: f64, noise: f64) -> f64 {
        (self.rssi / gain).max(self.sinr / gain * noise)
    }
}

pub(crate) struct Model<'a> {
    pub(crate) problem: &'a Problem<'a>,
    pub(crate) ladders: Vec<Arc<Ladder>>,
    pub(crate) rule: PowerRule,
    /// 2 with acknowledgements, else 1.
    pub(crate) directions: usize,
    apart: BTreeMap<Link, Vec<Link>>,
    pub(crate) leakage: Option<Leakage>,
    /// The minimums of a link with no margin of its own.
    pub(crate) common: Minimums,
}

/// Beyond this many senders, solving for continuous powers exactly takes too long.
pub(crate) const EXACT_SENDERS: usize = 400;

impl<'a> Model<'a> {
    pub(crate) fn new(problem: &'a Problem<'a>) -> Self {
        let ladders = &problem.network.ladders;
        let mut apart = BTreeMap::<_, Vec<_>>::new();
        for &(a, b) in &problem.apart {
            apart.entry(a).or_default().push(b);
            apart.entry(b).or_default().push(a);
        }
        Self {
            problem,
            ladders: if problem.continuous {
                Ladder::map(ladders, Ladder::continuous)
            } else {
                ladders.clone()
            },
            rule: problem.power,
            directions: 1 + usize::from(problem.acks),
            apart,
            leakage: Leakage::new(problem),
            common: minimums(problem, problem.thresholds.margin_db),
        }
    }

    /// The same problem with any powers allowed, for which a lower bound holds.
    pub(crate) fn relaxed(problem: &'a Problem<'a>) -> Self {
        Self { rule: PowerRule::Mmf, ..Self::new(problem) }
    }

    /// The model to schedule with: in a large network, fine steps stand in for continuous powers.
    pub(crate) fn for_scheduling(problem: &'a Problem<'a>) -> Self {
        let mut model = Self::new(problem);
        if problem.continuous && model.nodes() > EXACT_SENDERS && !model.rule.is_fixed() {
            model.ladders = Ladder::map(&model.ladders, Ladder::fine);
        }
        model
    }

    pub(crate) fn nodes(&self) -> usize {
        self.ladders.len()
    }

    pub(crate) fn channels(&self) -> usize {
        self.problem.network.channels.len()
    }

    /// The most that a node may send on the channel of this index.
    pub(crate) fn top(&self, node: usize, channel: usize) -> f64 {
        let ladder = &self.ladders[node];
        ladder.top_under(self.problem.cap_dbm(node, channel), ladder.continuous)
    }

    pub(crate) fn minimums(&self, link: Link) -> Minimums {
        if self.problem.link_margins_db.contains_key(&link) {
            return minimums(self.problem, self.problem.margin_db(link));
        }
        self.common
    }

    /// The links that may not share a slot and channel with `link`.
    pub(crate) fn apart_from(&self, link: Link) -> &[Link] {
        self.apart.get(&link).map_or(&[], Vec::as_slice)
    }

    /// The link on each channel on which it works.
    pub(crate) fn hops(&self, link: Link) -> Vec<Hop> {
        let mut hops = Vec::with_capacity(self.channels());
        hops.extend((0..self.channels()).filter_map(|channel| self.hop(link, channel)));
        hops
    }

    pub(crate) fn hop(&self, link: Link, channel: usize) -> Option<Hop> {
        if self.problem.network.diverts(link.from, link.to, channel) {
            return None;
        }
        let minimums = self.minimums(link);
        let data = self.beam(link.from, link.to, channel, minimums)?;
        let ack = if self.problem.acks { self.beam(link.to, link.from, channel, minimums)? } else { data };
        Some(Hop { channel, beams: [data, ack] })
    }

    fn beam(&self, tx: usize, rx: usize, channel: usize, minimums: Minimums) -> Option<Beam> {
        let (channel, ceiling) = (&self.problem.network.channels[channel], self.top(tx, channel));
        let (gain, noise, ladder) =
            (channel.gains.from.measured(tx, rx)?, channel.noise_mw[rx], &self.ladders[tx]);
        let (ratio, need) = (minimums.sinr / gain, minimums.power(gain, noise));
        if need > ceiling {
            return None;
        }
        let floor = ladder.at_least(need);
        let beam = Beam { tx: tx as u32, rx: rx as u32, gain, ratio, noise, floor, ceiling };
        Some(match self.rule {
            PowerRule::Mmf | PowerRule::Constant | PowerRule::Energy => beam,
            PowerRule::Linear => beam.pinned(floor),
            PowerRule::Sqrt => beam.pinned(ladder.at_least((need * ceiling).sqrt())),
            PowerRule::Uniform => beam.pinned(ceiling),
            PowerRule::TargetRssi(dbm) => {
                beam.pinned(ladder.at_least(need.max(linear(dbm) * (1.0 - SLACK) / gain)).min(ceiling))
            }
        })
    }
}

fn minimums(problem: &Problem, margin_db: f64) -> Minimums {
    let with_margin = |db: f64| linear(db + margin_db) * (1.0 - SLACK);
    Minimums {
        sinr: with_margin(problem.thresholds.min_sinr_db),
        rssi: with_margin(problem.thresholds.min_rssi_dbm),
    }
}
