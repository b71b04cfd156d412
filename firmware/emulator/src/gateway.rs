//! The daemon's controller in virtual time, on the coordinator's USB port, with a disk that keeps every reading.

use std::collections::{BTreeMap, VecDeque};

use control::{Batch, Controller, Outcome, Settings, Value, Values};
use proto::Key;

use crate::{
    models::usb::host::Host,
    time::{MS, SECOND, Time},
};

/// What the work is taken to last on a small computer with an SD card, as in `fairlink replay`.
const PLANNING: Time = 3 * SECOND;
const WRITING: Time = 200 * MS;

#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub(crate) value: Value,
    pub(crate) values: Values,
    pub(crate) slot: u64,
    pub(crate) taken: Time,
    pub(crate) arrived: Time,
    pub(crate) is_event: bool,
    pub(crate) is_resent: bool,
}

/// The readings of one mote, by its boot and their count.
pub(crate) type Readings = BTreeMap<(u32, u32), Stored>;

pub(crate) struct Gateway {
    pub(crate) controller: Controller,
    /// By the mote's id.
    pub(crate) readings: BTreeMap<String, Readings>,
    is_plugged: bool,
    planning: Option<(Time, Outcome)>,
    saving: Option<Time>,
    storing: VecDeque<(Time, Batch)>,
}

impl Gateway {
    pub(crate) fn new(settings: Settings, key: Key, seed: u64) -> Gateway {
        let controller = Controller::new(settings, key, None, BTreeMap::new(), [seed as u8; 32]);
        let (readings, storing) = Default::default();
        Gateway { controller, readings, is_plugged: false, planning: None, saving: None, storing }
    }

    /// Tells whether it has written to the port.
    pub(crate) fn serve(&mut self, now: Time, host: &mut Host) -> bool {
        let (now_ms, mut bytes) = (now / MS, std::mem::take(&mut host.from_device));
        self.controller.handle_bytes(&bytes, now_ms);
        if std::mem::replace(&mut self.is_plugged, host.is_open()) != self.is_plugged {
            self.controller.set_plugged(self.is_plugged);
        }
        self.finish_work(now);
        self.start_work(now);
        bytes.clear();
        if host.to_device.is_empty() {
            self.controller.poll_transmit(now_ms, &mut bytes);
        }
        host.to_device.extend(&bytes);
        !bytes.is_empty()
    }

    fn finish_work(&mut self, now: Time) {
        if let Some((_, outcome)) = self.planning.take_if(|(due, _)| now >= *due) {
            self.controller.planned(outcome);
        }
        if self.saving.take_if(|due| now >= *due).is_some() {
            self.controller.saved();
        }
        while let Some((_, batch)) = self.storing.pop_front_if(|(due, _)| now >= *due) {
            self.controller.stored(batch.receipt);
        }
    }

    fn start_work(&mut self, now: Time) {
        if let Some(job) = self.controller.poll_job() {
            self.planning = Some((now + PLANNING, job.run()));
        }
        if self.controller.poll_save().is_some() {
            self.saving = Some(now + WRITING);
        }
        let Some(batch) = self.controller.poll_batch() else { return };
        for reading in &batch.readings {
            let stored = Stored {
                value: reading.value,
                values: reading.values.clone(),
                slot: reading.slot,
                taken: now.saturating_sub(reading.age_ms * MS),
                arrived: now,
                is_event: reading.event,
                is_resent: reading.resent,
            };
            self.readings
                .entry(reading.mote.clone())
                .or_default()
                .entry((reading.boot, reading.count))
                .or_insert(stored);
        }
        self.storing.push_back((now + WRITING, batch));
    }
}
