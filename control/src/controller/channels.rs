//! From the channels that the network runs on to those that the operator wants.
//!
//! The controller's settings always name the channels that the network runs on, since every part goes by them.

use proto::{Addr, Channels};
use tracing::{info, warn};

use super::Controller;
use crate::{
    deciding::Cause,
    membership::Presence,
    moving::{Move, can_announce, numbers, warning},
    state::Parts,
};

impl Controller {
    /// Takes the wanted channels out of new settings.
    pub(super) fn note_wanted_channels(&mut self) {
        self.wanted_channels = self.settings.channels();
        self.parts.network.channels().into_iter().for_each(|running| self.run_on(running));
    }

    fn run_on(&mut self, channels: Channels) {
        self.settings.network.channels = channels.iter().collect();
    }

    /// A new session starts where the motes will look for it, and moves once they are back.
    pub(super) fn choose_channels_for_session(&mut self) {
        let (running, members) = (self.settings.channels(), &self.parts.members);
        let is_expected = members.motes().any(|(_, member)| !member.is_lost());
        let channels = match self.parts.moving.take() {
            Some(announced) => announced.channels,
            None if is_expected && can_announce(members) => running,
            None => {
                warning(members, running, self.wanted_channels).into_iter().for_each(|text| warn!("{text}"));
                self.wanted_channels
            }
        };
        self.run_on(channels);
    }

    pub(super) fn advance_move(&mut self) {
        let (now, running, wanted) = (self.now(), self.settings.channels(), self.wanted_channels);
        let Parts { moving, members, write_ahead, .. } = &mut self.parts;
        match moving {
            Some(announced) if now < announced.at => {}
            Some(announced) if announced.has_told(Addr::SINK) => self.complete_move(),
            Some(_) => self.form_network("the coordinator has missed the move to other channels"),
            None if wanted == running => {}
            None if !can_announce(members) => self.form_network("the channels have changed"),
            None if members.motes().any(|(_, member)| member.presence() == Presence::Absent) => {}
            None => {
                warning(members, running, wanted).into_iter().for_each(|text| warn!("{text}"));
                let at = moving
                    .insert(Move::new(wanted, now, self.queue.delivery_time(members.span()), write_ahead))
                    .at;
                info!(
                    "the network moves to channels {:?} in {:.0} s",
                    numbers(wanted),
                    at.since(now).as_seconds()
                );
            }
        }
    }

    /// Every node has dropped its cells, and sweeps the new channels unasked.
    fn complete_move(&mut self) {
        let (now, Parts { moving, network, members, estimation, rollout, write_ahead, .. }) =
            (self.now(), &mut self.parts);
        let Some(done) = moving.take() else { return };
        let (moved, left): (Vec<Addr>, Vec<Addr>) =
            members.joined().map(|(addr, _)| addr).partition(|it| done.has_told(*it));
        match left.len() {
            0 => info!("the network has moved to channels {:?}", numbers(done.channels)),
            count => warn!(
                "the network has moved to channels {:?}; {count} motes have not confirmed that, and may have to search",
                numbers(done.channels)
            ),
        }
        network.move_to(done.channels);
        rollout.discard_plan();
        rollout.start_session();
        estimation.note_new_channels();
        for addr in moved {
            members.note_move(addr, now);
            estimation.begin_sweep(addr, now);
        }
        left.into_iter().for_each(|addr| members.doubt(addr));
        write_ahead.note_change();
        self.queue.start_over();
        self.run_on(done.channels);
        self.want(Cause::NewChannels);
    }
}
