//! Seeded networks for the demo, the tests and the benchmarks.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::builder::Builder;
use crate::connectivity::{Groups, USABLE_DB};
use crate::names::too_many_nodes;
use crate::path_loss::{MAX_SIGMAS, Position, pair_normal, within};
use crate::survey::{Link, Node};
use crate::{Error, MAX_NODES, PathLoss, Survey};

/// Streams of [`pair_normal`]. Shadowing takes stream 0.
const ASYMMETRY_STREAM: u16 = 1;
const FIRST_CHANNEL_STREAM: u16 = 2;

/// Makes a network on a jittered grid twice as wide as it is deep, with node "0" in a corner.
///
/// Ids are "0", "1" and so on, and equal the indices. On every channel, links of -85 dB or better in both
/// directions join all the nodes: where shadowing would part the network, a link between grid neighbours is
/// raised. At the default spacing a link spans one or two grid steps, so a dozen nodes take several hops.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Generator {
    /// How many nodes, the sink included.
    pub nodes: usize,
    /// The grid's step, in metres. Gains follow the default [`PathLoss`], which reaches -85 dB at 19 m.
    pub spacing_m: f64,
    /// The standard deviation of a pair's shadowing, in dB.
    pub shadowing_db: f64,
    /// The standard deviation of a pair's gain from channel to channel, in dB. With 0, no channel is named.
    pub channel_variation_db: f64,
    /// The standard deviation of the difference between a pair's two directions, in dB.
    pub asymmetry_db: f64,
    /// The same seed gives the same network.
    pub seed: u64,
}

impl Default for Generator {
    fn default() -> Self {
        Self {
            nodes: 30,
            spacing_m: 10.0,
            shadowing_db: 4.0,
            channel_variation_db: 2.0,
            asymmetry_db: 1.0,
            seed: 0,
        }
    }
}

/// Each pair's offset on each channel. It is computed when asked for, since sixteen copies would not be lean.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ChannelVariation {
    seed: u64,
    sigma_db: f64,
}

impl ChannelVariation {
    pub(crate) fn offset_db(self, link: &Link, channel: u8) -> f64 {
        let normal = pair_normal(self.seed, link.src, link.dst, FIRST_CHANNEL_STREAM + u16::from(channel));
        (self.sigma_db * normal).min(-link.db)
    }
}

impl Generator {
    /// Makes the network, or says which setting is out of range.
    pub fn generate(&self) -> Result<Survey, Error> {
        if self.nodes > MAX_NODES {
            return Err(too_many_nodes());
        }
        within("the number of nodes", self.nodes as f64, 2.0, MAX_NODES as f64)?;
        within("the spacing, in metres,", self.spacing_m, 0.1, 1000.0)?;
        within("the variation between channels, in dB,", self.channel_variation_db, 0.0, 10.0)?;
        within("the asymmetry, in dB,", self.asymmetry_db, 0.0, 10.0)?;
        let model = PathLoss { shadowing_db: self.shadowing_db, seed: self.seed, ..PathLoss::default() };
        let (mut links, _) = model.links(&self.positions())?;
        self.connect(&mut links);
        for link in &mut links {
            let half = 0.5 * self.asymmetry_db * pair_normal(self.seed, link.src, link.dst, ASYMMETRY_STREAM);
            link.db = (link.db + if link.src < link.dst { half } else { -half }).min(0.0);
        }
        let mut builder = Builder::default();
        for node in 0..self.nodes {
            builder.node(&node.to_string())?;
        }
        builder.set_modelled(links);
        let variation = ChannelVariation { seed: self.seed, sigma_db: self.channel_variation_db };
        Ok(Survey { variation: (variation.sigma_db > 0.0).then_some(variation), ..builder.finish(false) })
    }

    fn columns(&self) -> usize {
        (2.0 * self.nodes as f64).sqrt().ceil() as usize
    }

    fn positions(&self) -> Vec<Position> {
        let mut rng = Pcg64Mcg::seed_from_u64(self.seed);
        let mut place = |step: usize| (step as f64 + rng.random_range(-0.3..0.3)) * self.spacing_m;
        (0..self.nodes)
            .map(|node| [place(node % self.columns()), place(node / self.columns()), 0.0])
            .collect()
    }

    /// Raises links between grid neighbours until the network holds together on its worst channel.
    /// The links are still the same in both directions here.
    fn connect(&self, links: &mut Vec<Link>) {
        let safe_db = USABLE_DB + MAX_SIGMAS * (self.channel_variation_db + 0.5 * self.asymmetry_db) + 0.01;
        let mut groups = Groups::new(self.nodes);
        for link in links.iter().filter(|link| link.db >= safe_db) {
            groups.join(link.src, link.dst);
        }
        let (columns, sorted) = (self.columns() as Node, links.len());
        for node in 1..self.nodes as Node {
            let neighbour = if node < columns { node - 1 } else { node - columns };
            if groups.join(node, neighbour) {
                for (src, dst) in [(node, neighbour), (neighbour, node)] {
                    match links[..sorted].binary_search_by_key(&(src, dst), Link::pair) {
                        Ok(at) => links[at].db = safe_db,
                        Err(_) => links.push(Link { src, dst, db: safe_db }),
                    }
                }
            }
        }
    }
}
