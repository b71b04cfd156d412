//! The links of one slot and channel: a layer of data, and one of acknowledgements.

use super::layer::Layer;
use super::trial::{Site, Stuck, Trial};
use crate::Link;
use crate::model::{Hop, Model};

#[derive(Clone, Default)]
pub(crate) struct Group {
    channel: usize,
    layers: [Layer; 2],
}

impl Group {
    pub(crate) fn new(channel: usize) -> Self {
        Self { channel, ..Self::default() }
    }

    pub(crate) fn len(&self) -> usize {
        self.layers[0].len()
    }

    /// The senders of the members.
    pub(crate) fn senders(&self) -> &[u32] {
        &self.layers[0].tx
    }

    pub(crate) fn member(&self, sender: usize) -> Option<usize> {
        self.senders().iter().position(|&other| other as usize == sender)
    }

    pub(crate) fn hop(&self, member: usize) -> Hop {
        let data = self.layers[0].beams[member];
        Hop { channel: self.channel, beams: [data, *self.layers[1].beams.get(member).unwrap_or(&data)] }
    }

    /// A member with its floors raised to its present powers.
    pub(crate) fn hop_as_it_stands(&self, member: usize) -> Hop {
        let mut hop = self.hop(member);
        for (beam, layer) in hop.beams.iter_mut().zip(&self.layers) {
            beam.floor = *layer.power.get(member).unwrap_or(&beam.floor);
        }
        hop
    }

    fn site<'a>(&'a self, model: &'a Model, direction: usize) -> Site<'a> {
        Site {
            model,
            gains: &model.problem.network.channels[self.channel].gains,
            layer: &self.layers[direction],
        }
    }
}

/// Scratch space for trying changes to groups, which counts its work.
#[derive(Clone)]
pub(crate) struct Bench<'a> {
    pub(crate) model: &'a Model<'a>,
    trials: [Trial; 2],
    /// The hop being tried, and how many of its directions have been aimed.
    hop: Option<Hop>,
    aimed: usize,
    stuck: (usize, Stuck),
    other_work: u64,
}

impl<'a> Bench<'a> {
    pub(crate) fn new(model: &'a Model<'a>) -> Self {
        Self {
            model,
            trials: Default::default(),
            hop: None,
            aimed: 0,
            stuck: (0, Stuck::Newcomer),
            other_work: 0,
        }
    }

    /// Work done so far. A unit is about one multiply-add with a looked-up gain.
    pub(crate) fn work(&self) -> u64 {
        self.other_work + self.trials[0].work + self.trials[1].work
    }

    pub(crate) fn spend(&mut self, work: usize) {
        self.other_work += work as u64;
    }

    /// Sets the hop that the following calls try to add. They must all name one unchanged group.
    pub(crate) fn aim(&mut self, hop: &Hop) {
        (self.hop, self.aimed) = (Some(*hop), 0);
    }

    fn trial(&mut self, group: &Group, direction: usize) -> &mut Trial {
        if direction >= self.aimed {
            let beam = self.hop.as_ref().map(|hop| &hop.beams[direction]);
            self.trials[direction].aim(group.site(self.model, direction), beam);
            self.aimed = direction + 1;
        }
        &mut self.trials[direction]
    }

    /// Adds to `members` those that the problem's rules keep away from the hop.
    pub(crate) fn forbidden(&self, group: &Group, link: Link, members: &mut Vec<usize>) {
        if self.model.problem.exclusive {
            (0..group.len()).for_each(|member| insert(members, member));
        }
        for other in self.model.apart_from(link) {
            let member = group.member(other.from).filter(|&member| group.hop(member).link() == *other);
            member.into_iter().for_each(|member| insert(members, member));
        }
    }

    /// Adds to `members` those that cannot work with the hop even if the two are alone.
    pub(crate) fn rivals(&mut self, group: &Group, members: &mut Vec<usize>) {
        for direction in 0..self.model.directions {
            self.trial(group, direction).rivals(&group.layers[direction], |member| insert(members, member));
        }
    }

    /// Whether some powers let the hop join once `removed` have left.
    pub(crate) fn works(&mut self, group: &Group, removed: &[usize]) -> bool {
        let model = self.model;
        (0..model.directions).all(|direction| {
            let outcome = self.trial(group, direction).run(group.site(model, direction), removed);
            outcome.inspect_err(|&stuck| self.stuck = (direction, stuck)).is_ok()
        })
    }

    /// Whether `hop` can join as things are. It must share no node with a member.
    pub(crate) fn fits(&mut self, group: &Group, hop: &Hop) -> bool {
        let mut forbidden = Vec::new();
        self.forbidden(group, hop.link(), &mut forbidden);
        self.aim(hop);
        forbidden.is_empty() && self.works(group, &[])
    }

    /// After a failure, the member to remove next. `price` is that of removing a sender's cell.
    pub(crate) fn culprit(&mut self, group: &Group, price: impl Fn(usize) -> f64) -> Option<usize> {
        let (direction, stuck) = self.stuck;
        let price = |member: usize| price(group.senders()[member] as usize);
        self.trials[direction].culprit(group.site(self.model, direction), stuck, price)
    }

    /// After a success, how many powers of members had to rise.
    pub(crate) fn raised(&self, group: &Group) -> usize {
        (0..self.model.directions)
            .map(|direction| self.trials[direction].raised(&group.layers[direction]))
            .sum()
    }

    /// After a success, the share of the group's and the hop's margins that the change uses up.
    pub(crate) fn friction(&self, group: &Group) -> f64 {
        (0..self.model.directions)
            .map(|direction| self.trials[direction].friction(&group.layers[direction]))
            .sum()
    }

    /// Makes the last success the state of the group.
    pub(crate) fn commit(&mut self, group: &mut Group, removed: &mut [usize]) {
        removed.sort_unstable_by(|a, b| b.cmp(a));
        let gains = &self.model.problem.network.channels[group.channel].gains;
        for (trial, layer) in self.trials.iter_mut().zip(&mut group.layers).take(self.model.directions) {
            trial.commit(gains, layer, removed);
        }
    }

    /// Takes a member out, and lowers the powers of the rest.
    pub(crate) fn remove(&mut self, group: &mut Group, member: usize) {
        let model = self.model;
        (self.hop, self.aimed) = (None, 0);
        for direction in 0..model.directions {
            let (site, trial) = (group.site(model, direction), self.trial(group, direction));
            // Fewer links always work, but for rounding.
            if trial.run(site, &[member]).is_err() {
                trial.only_remove(site, &[member]);
            }
        }
        self.commit(group, &mut [member]);
    }
}

pub(super) fn insert(members: &mut Vec<usize>, member: usize) {
    if !members.contains(&member) {
        members.push(member);
    }
}
