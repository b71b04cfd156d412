//! Gives motes the roles that the scenario names.

use crate::{Error, Network, Truth, scenario::Id};

impl Network {
    /// Call it once the scenario's added motes exist, and before any is switched on.
    pub(crate) fn load_roles(&mut self) -> Result<(), Error> {
        let roles = self.setup.scenario.roles.clone();
        for id in &roles.mains {
            self.named_mote("mains", id)?.has_mains = true;
        }
        for id in &roles.leaves {
            self.named_mote("leaves", id)?.is_leaf = true;
        }
        Ok(())
    }

    fn named_mote(&mut self, key: &str, id: &Id) -> Result<&mut Truth, Error> {
        let id = id.text();
        let node = self.find(&id).filter(|node| *node != self.setup.sink).ok_or_else(|| {
            Error(format!("the scenario's roles.{key} names {id:?}, which is no mote of this network"))
        })?;
        Ok(&mut self.nodes[node].truth)
    }

    /// The motes whose current matters, since they have no mains power.
    pub fn battery_motes(&self) -> impl Iterator<Item = &Truth> {
        self.motes().filter(|mote| !mote.has_mains)
    }
}
