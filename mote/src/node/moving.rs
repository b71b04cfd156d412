//! Following the network to other channels.

use proto::{Channels, air::Report};

use super::Node;
use crate::{log, observe::Sweep, time::Instant};

impl Node {
    /// A repeated announcement changes nothing, even once its slot has passed.
    pub(super) fn note_move(&mut self, channels: Channels, at: Instant) {
        self.moving = Some((channels, at)).filter(|_| channels != self.timetable.channels);
        self.report(&Report::Moving(at.slot()), true);
    }

    /// Where the network is, or will soon be.
    pub(crate) fn likely_channels(&self) -> Channels {
        let next = self.moving.into_iter().flat_map(|(channels, _)| channels.iter());
        Channels::new(self.timetable.channels.iter().chain(next)).unwrap_or(self.timetable.channels)
    }

    /// Its cells were for the old channels, so it goes on by mail and measures the new ones.
    pub(super) fn move_when_due(&mut self) {
        let Some((channels, _)) = self.moving.take_if(|(_, at)| self.now >= *at) else { return };
        log::info!("moved to {=u64} other channels", channels.count());
        self.timetable.channels = channels;
        self.schedule.give_up();
        (self.tallies, self.noise, self.last_loss, self.peers.doze) = Default::default();
        (self.sweep, self.entered) = (Some(Sweep::new(self.now, &self.timetable)), self.now);
    }
}
