//! Another operator's network on the same site and the same channels: a twin beside each node, under another master key.

use proto::Key;

use crate::{Error, Line, Network, Truth, events::Event, hash, scenario};

/// The master key of a scenario's `[neighbour]`.
pub const NEIGHBOUR_KEY: Key = Key(*b"the one nextdoor");

/// Its nodes come after all of ours, with its coordinator first.
pub(crate) struct Neighbour {
    pub(crate) sink: usize,
    pub(crate) line: Line,
}

impl Network {
    pub(crate) fn load_neighbour(&mut self, neighbour: &scenario::Neighbour) -> Result<(), Error> {
        let near = neighbour.near.as_ref().map(scenario::Id::text);
        let find = |id: String| {
            let unknown =
                format!("the scenario's [neighbour] names {id:?}, which is no node of this network");
            self.find(&id).ok_or(Error(unknown))
        };
        let (beside, ours) = (near.map_or(Ok(self.setup.sink), find)?, self.nodes.len());
        self.neighbour = Some(Neighbour { sink: ours, line: Line::new(hash(&[self.setup.seed, 2])) });
        for twin_of in [beside].into_iter().chain((0..ours).filter(|node| *node != beside)) {
            let (node, Truth { id, .. }) = (self.nodes.len(), &self.nodes[twin_of].truth);
            self.add_node(&format!("next door {id}"), None);
            (self.nodes[node].is_sink, self.nodes[node].noise_dbm) =
                (node == ours, self.nodes[twin_of].noise_dbm);
            self.air.terrain.place_of.push(self.air.terrain.place_of[twin_of]);
            self.events.add(neighbour.at.slots(), Event::PowerOn(node));
        }
        Ok(())
    }

    /// How many of the nodes are ours.
    pub(crate) fn ours(&self) -> usize {
        self.neighbour.as_ref().map_or(self.nodes.len(), |neighbour| neighbour.sink)
    }

    /// The serial line of the neighbour's coordinator, if the scenario has one. It needs a daemon of its own.
    pub fn neighbours_line(&mut self) -> Option<&mut Line> {
        self.neighbour.as_mut().map(|neighbour| &mut neighbour.line)
    }

    /// What has happened to each of the neighbour's motes. No other figure counts them.
    pub fn neighbours_motes(&self) -> impl Iterator<Item = &Truth> {
        self.nodes.iter().skip(self.ours() + 1).map(|node| &node.truth)
    }
}
