//! The daemon of a scenario's `[neighbour]`, whose planner and disk take no time.

use std::collections::BTreeMap;

use control::{Controller, Settings};
use hw_sim::{NEIGHBOUR_KEY, Network};
use proto::timetable::SLOT_US;
use serde::Serialize;
use tracing::subscriber::{NoSubscriber, with_default};

use crate::outlet::dedup::{Deduplicator, Verdict};

pub(super) struct Neighbour {
    controller: Controller,
    dedup: Deduplicator,
    delivered: u64,
    bytes: Vec<u8>,
}

/// How the neighbour has fared.
#[derive(Debug, Serialize)]
pub(super) struct Figures {
    pub(super) motes: usize,
    pub(super) motes_joined: usize,
    pub(super) readings_made: u64,
    pub(super) readings_delivered: u64,
}

impl Neighbour {
    /// None unless the scenario has one. It runs with our settings.
    pub(super) fn of(network: &mut Network, settings: &Settings, seed: u64) -> Option<Neighbour> {
        network.neighbours_line()?;
        let mut random = [0xff; 32];
        random[..8].copy_from_slice(&seed.to_le_bytes());
        let mut controller = Controller::new(settings.clone(), NEIGHBOUR_KEY, None, BTreeMap::new(), random);
        controller.set_plugged(true);
        Some(Neighbour { controller, dedup: Deduplicator::default(), delivered: 0, bytes: Vec::new() })
    }

    /// Its log would pass for ours, so it keeps none.
    pub(super) fn serve(&mut self, network: &mut Network) {
        let (now, controller) = (network.now(), &mut self.controller);
        let Some(line) = network.neighbours_line() else { return };
        self.bytes.clear();
        line.read(&mut self.bytes);
        if self.bytes.is_empty() && !now.is_multiple_of(5) {
            return;
        }
        with_default(NoSubscriber::new(), || {
            let now_ms = now * u64::from(SLOT_US / 1000);
            controller.handle_bytes(&self.bytes, now_ms);
            controller.poll_job().into_iter().for_each(|job| controller.planned(job.run()));
            controller.poll_save().into_iter().for_each(|_| controller.saved());
            if let Some(batch) = controller.poll_batch() {
                let is_new = |it: &&control::Reading| {
                    matches!(self.dedup.admit(it.eui, it.boot, it.count), Verdict::New { .. })
                };
                self.delivered +=
                    batch.readings.iter().filter(is_new).map(|it| u64::from(it.value.samples())).sum::<u64>();
                controller.stored(batch.receipt);
            }
            self.bytes.clear();
            controller.poll_transmit(now_ms, &mut self.bytes);
        });
        line.write(&self.bytes);
    }

    pub(super) fn figures(&self, network: &Network) -> Figures {
        Figures {
            motes: network.neighbours_motes().count(),
            motes_joined: network.neighbours_motes().filter(|mote| mote.join_slots.is_some()).count(),
            readings_made: network.neighbours_motes().map(|mote| mote.samples).sum(),
            readings_delivered: self.delivered,
        }
    }
}
