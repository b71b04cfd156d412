//! The keys: opening requests to join, sealing what only one mote may read, and replacing the network key
//! whenever a mote that must not have it may hold it.

mod naming;

use proto::{
    Addr, Eui, Key,
    enrol::{JoinRequest, Private, Rekey, Sealed},
    serial::msg,
};
use serde::{Deserialize, Serialize};
use tracing::info;

use crate::{
    membership::{Member, Membership, Request},
    per_node::PerNode,
    session::Session,
    units::{Duration, Instant},
    write_ahead::{Ticket, WriteAhead},
};

/// A mote that misses the new key has to rejoin, so there is time to reach everyone this often.
const ROUNDS_OF_TRIES: u64 = 4;

/// How far a session has got in changing its key.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Rotation {
    /// The network key in force, and when the next takes over, if one is on its way.
    generation: u32,
    rekey_at: Option<Instant>,
    /// The newest generation that a mote outside the roster may hold.
    exposed: Option<u32>,
}

/// The newest network key that a node is known to hold, and the newest that it has been sent.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Held {
    generation: u32,
    generation_sent: u32,
}

pub(crate) struct Keys {
    master: Key,
    rotation: Rotation,
    held: PerNode<Held>,
    /// A new key is not sent until this change is stored.
    awaits: Ticket,
}

impl Keys {
    pub(crate) fn new(master: Key, rotation: Rotation, held: PerNode<Held>) -> Keys {
        Keys { master, rotation, held, awaits: Ticket::default() }
    }

    pub(crate) fn stored(&self) -> (Rotation, &PerNode<Held>) {
        (self.rotation, &self.held)
    }

    /// Tells master keys apart without giving anything away: it comes from a key that nothing uses.
    pub(crate) fn check(&self) -> u32 {
        self.mac(naming::KEY_CHECK, 0)
    }

    /// Gives the first network key of a new session.
    pub(crate) fn start_session(&mut self, session: Session) -> Key {
        (self.rotation, self.held) = Default::default();
        self.master.for_network(session.id(), 0)
    }

    /// None if the mote's key does not come from the master key, or the request is for another session.
    pub(crate) fn open(&self, proxy: Addr, join: &msg::Join, session: Session) -> Option<Request> {
        let (eui, sealed) = (Eui(join.eui), Sealed::from_slice(&join.sealed).ok()?);
        let request = JoinRequest { eui, token: join.token, slot: join.slot, sealed };
        let (applicant, about, ceilings) =
            request.open_with_ceilings(&self.master.for_mote(eui), session.name()).ok()?;
        Some(Request { proxy, sealed: request, applicant, about, ceilings })
    }

    /// `salt` must be random.
    pub(crate) fn seal(&self, member: &Member, message: &impl Private, salt: u64) -> Option<Vec<u8>> {
        self.seal_on_air(member, message, salt).map(|sealed| sealed.to_vec())
    }

    /// The same for a command that crosses the serial line in its form on the air.
    pub(crate) fn seal_on_air(&self, member: &Member, message: &impl Private, salt: u64) -> Option<Sealed> {
        message.seal(&self.master.for_mote(member.eui()), member.token(), salt).ok()
    }

    /// None unless this mote has sealed it since it last joined.
    pub(crate) fn open_from<T: Private>(&self, member: &Member, sealed: &[u8]) -> Option<T> {
        T::open(sealed, &self.master.for_mote(member.eui()), member.token()).ok()
    }

    /// The key in force and its generation, for a mote's welcome.
    pub(crate) fn issue_present(&mut self, addr: Addr, session: Session) -> (Key, u32) {
        let (held, generation) = (&mut self.held[addr], self.rotation.generation);
        *held = Held { generation, generation_sent: held.generation_sent.max(generation) };
        (self.master.for_network(session.id(), generation), generation)
    }

    /// The key that is on its way.
    pub(crate) fn issue_next(&mut self, addr: Addr, session: Session) -> Option<Rekey> {
        let (generation, at) = (self.newest(), self.rotation.rekey_at?.slot());
        self.held[addr].generation_sent = generation;
        Some(Rekey { network_key: self.master.for_network(session.id(), generation), generation, at })
    }

    /// The generation that every member should hold.
    fn newest(&self) -> u32 {
        self.rotation.generation.saturating_add(self.rotation.rekey_at.is_some().into())
    }

    /// The generation that a node has yet to confirm, once it may be sent.
    pub(crate) fn owed(&self, addr: Addr, write_ahead: &WriteAhead) -> Option<u32> {
        let is_rekeying = self.rotation.rekey_at.is_some() && write_ahead.has_stored(self.awaits);
        Some(self.newest()).filter(|newest| is_rekeying && self.held[addr].generation < *newest)
    }

    /// The key in force and its generation, unless the next is on its way.
    pub(crate) fn settled(&self, session: Session) -> Option<(Key, u32)> {
        let generation = self.rotation.generation;
        self.rotation
            .rekey_at
            .is_none()
            .then(|| (self.master.for_network(session.id(), generation), generation))
    }

    pub(crate) fn take_confirm(&mut self, origin: Addr, generation: u32) {
        if generation == self.newest() {
            self.held[origin].generation = generation;
        }
    }

    /// The newest generation that this mote may hold, if that is not out of date.
    fn held_by(&self, addr: Addr, member: &Member) -> Option<u32> {
        let sent = self.held[addr].generation_sent;
        (member.has_applied() && sent >= self.rotation.generation).then_some(sent)
    }

    /// The address passes to another mote. The `earlier` one could not be revoked later, so its key must go.
    pub(crate) fn reassign(&mut self, addr: Addr, earlier: Option<&Member>) {
        let held = earlier.and_then(|member| self.held_by(addr, member));
        self.rotation.exposed = self.rotation.exposed.max(held);
        self.held.reset(addr);
    }

    /// Starts, puts off or ends a change of key, and says whether a new key has come into force. `delivery` is
    /// how long it takes to reach every node once.
    pub(crate) fn advance(
        &mut self,
        members: &Membership,
        now: Instant,
        delivery: Duration,
        write_ahead: &mut WriteAhead,
    ) -> bool {
        let (Rotation { generation, rekey_at, exposed }, lead) = (self.rotation, delivery * ROUNDS_OF_TRIES);
        let sink_has_next = self.held[Addr::SINK].generation > generation;
        let is_exposed = exposed >= Some(generation)
            || members.motes().any(|(addr, it)| it.is_revoked() && self.held_by(addr, it).is_some());
        match rekey_at {
            Some(at) if now >= at && sink_has_next => {
                info!("the new network key is in force");
                (self.rotation.generation, self.rotation.rekey_at) = (generation + 1, None);
            }
            // The daemon was away before it had told anyone.
            Some(at) if now + lead / 2 >= at && !sink_has_next => self.rotation.rekey_at = Some(now + lead),
            None if is_exposed => {
                info!("a mote that is no longer trusted knows the network key; sending the others a new one");
                self.rotation.rekey_at = Some(now + lead);
            }
            _ => return false,
        }
        self.awaits = write_ahead.note_change();
        self.rotation.generation > generation
    }
}

#[cfg(test)]
mod tests;
