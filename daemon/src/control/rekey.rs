//! Replacing the network key whenever a mote that must not have it may hold it.

use proto::Addr;
use tracing::info;

use super::{Controller, roster::Member, state::Session};

impl Session {
    /// The generation of the network key that every member should hold.
    pub(super) fn newest_generation(&self) -> u32 {
        self.generation + u32::from(self.rekey_at.is_some())
    }

    /// The newest generation that this mote may hold, if that is not out of date.
    fn held_by(&self, member: &Member) -> Option<u32> {
        Some(member.generation_sent).filter(|sent| member.requested > 0 && *sent >= self.generation)
    }

    /// This mote is dropped from the roster, and so could not be revoked later.
    pub(super) fn lose_track_of(&mut self, member: &Member) {
        self.exposed = self.exposed.max(self.held_by(member));
    }
}

impl Controller {
    pub(super) fn advance_rekey(&mut self) {
        // Time for several tries, since a mote that misses the new key has to rejoin.
        let (now, lead) = (self.state.now, 4 * self.delivery_time(self.state.roster.span()));
        let (Some(session), roster) = (&mut self.state.session, &self.state.roster) else { return };
        let sink_has_next = roster.get(Addr::SINK).is_some_and(|sink| sink.generation > session.generation);
        let is_exposed = session.exposed >= Some(session.generation)
            || roster.motes().any(|(_, member)| member.settings.revoked && session.held_by(member).is_some());
        match session.rekey_at {
            Some(at) if now >= at && sink_has_next => {
                info!("the new network key is in force");
                (session.generation, session.rekey_at) = (session.generation + 1, None);
                self.state.counters.key_changes += 1;
            }
            // The daemon was away before it had told anyone.
            Some(at) if now + lead / 2 >= at && !sink_has_next => session.rekey_at = Some(now + lead),
            None if is_exposed => {
                info!("a mote that is no longer trusted knows the network key; sending the others a new one");
                session.rekey_at = Some(now + lead);
            }
            _ => return,
        }
        self.courier.rekey_change = self.note_change();
    }
}
