//! The coordinator's end of the serial line: all at once, or in steps that each fit between two slots.

use alloc::vec::Vec;

use proto::{
    air::{READINGS_PER_FRAME, Up},
    serial::{
        self, VERSION,
        msg::{self, Annex, Envelope, envelope::Message},
    },
};

use super::{Coordinator, translate};
use crate::{
    queue::Lane,
    time::{Duration, Instant},
};

/// The version of the serial protocol from which a daemon reads annexes.
const ANNEXES_SINCE: u32 = 2;
/// Half of the second that the protocol allows between envelopes, so that one can be lost.
const HEARTBEAT: Duration = Duration::millis(500);
/// `Health` only feeds metrics, which are seldom read more often.
const HEALTH_INTERVAL: Duration = Duration::secs(60);
/// The most bytes that one step takes in. Collecting them costs less than reading the envelope that they end.
const STEP_BYTES: usize = 128;
/// Four times what a slot can bring. Hundreds may wait when the daemon returns.
const STEP_READINGS: usize = 4 * READINGS_PER_FRAME;

impl Coordinator {
    /// Takes bytes from the UART. Call it between slots.
    pub fn serial_in(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            bytes = &bytes[self.serial_in_step(bytes)..];
        }
    }

    /// Takes the start of `bytes`, and says how many that was: at most 128, and none after the end of an envelope.
    /// Call it between slots, with the rest, while time remains.
    #[must_use]
    pub fn serial_in_step(&mut self, bytes: &[u8]) -> usize {
        for (place, &byte) in bytes.iter().take(STEP_BYTES).enumerate() {
            match self.decoder.push_annexed(byte) {
                Some(Ok((envelope, annex))) => self.take_envelope(envelope, annex),
                Some(Err(_)) => self.health.serial_errors = self.health.serial_errors.wrapping_add(1),
                None => continue,
            }
            return place + 1;
        }
        bytes.len().min(STEP_BYTES)
    }

    /// Appends bytes for the UART, at most about 9 kB. Call it between slots, whenever the UART is idle.
    pub fn serial_out(&mut self, out: &mut Vec<u8>) {
        self.refuse_unknown_link(out);
        while self.prepare_message() {}
        let (now_ms, slot) = (self.uptime_ms(), self.slot().unwrap_or(0));
        self.link.take_if(|link| !link.transmit(now_ms, slot, out));
    }

    /// Prepares one message or appends one envelope, and says whether it found either to do. Call it between slots,
    /// while time remains and the UART keeps up, until it says no.
    ///
    /// From the first call on, [`Coordinator::end`] also takes up waiting readings in bounded steps.
    #[must_use]
    pub fn serial_out_step(&mut self, out: &mut Vec<u8>) -> bool {
        self.readings_per_slot = STEP_READINGS;
        let (before, now_ms, slot) = (out.len(), self.uptime_ms(), self.slot().unwrap_or(0));
        self.refuse_unknown_link(out);
        if out.len() == before {
            self.link.take_if(|link| !link.transmit_one(now_ms, slot, out));
        }
        out.len() > before || self.prepare_message()
    }

    fn refuse_unknown_link(&mut self, out: &mut Vec<u8>) {
        if let Some(link) = self.unknown_link.take() {
            serial::encode(
                &Envelope { version: VERSION.into(), link, reset: true, ..Envelope::default() },
                out,
            );
        }
    }

    /// Hands the link the most urgent thing that it has room for, and says whether there was one.
    fn prepare_message(&mut self) -> bool {
        self.pass_outcome()
            || self.pass_report(Lane::Urgent)
            || self.pass_readings()
            || self.pass_health()
            || self.beat()
            || self.pass_report(Lane::Routine)
            // It waits for a daemon, or motes would send all that they keep to nobody.
            || (self.link.is_some() && self.pass_report(Lane::Backlog))
    }

    fn pass_outcome(&mut self) -> bool {
        let Some(link) = self.link.as_mut().filter(|link| link.has_room()) else { return false };
        self.resumed.take().map(|resumed| link.send_annexed(None, Annex::from_resumed(resumed))).is_some()
    }

    fn pass_readings(&mut self) -> bool {
        let now = Instant::at(self.slot().unwrap_or(0));
        let Some(link) = self.link.as_mut().filter(|link| link.has_room()) else { return false };
        let batch = self.backlog.next_batch(self.uptime, now);
        batch.map(|(batch, annex)| link.send_annexed(Some(Message::Readings(batch)), annex)).is_some()
    }

    fn pass_health(&mut self) -> bool {
        let is_due = self.uptime >= self.next_health;
        let Some(link) = self.link.as_mut().filter(|link| is_due && link.has_room()) else { return false };
        self.next_health = self.uptime + HEALTH_INTERVAL;
        let counters = msg::Health { readings_held: self.backlog.len() as u32, ..self.health };
        let board =
            self.node.health.filter(|_| self.daemon_version >= ANNEXES_SINCE).and_then(Annex::from_health);
        link.send_annexed(Some(Message::Health(counters)), board.unwrap_or_default());
        true
    }

    fn beat(&mut self) -> bool {
        let Some(link) = self.link.as_mut().filter(|_| self.uptime >= self.next_heartbeat) else {
            return false;
        };
        self.next_heartbeat = self.uptime + HEARTBEAT;
        link.heartbeat();
        true
    }

    /// With no daemon, reports are dropped: they would be stale, and must not back up into the network.
    fn pass_report(&mut self, lane: Lane) -> bool {
        let has_room = self.link.as_ref().is_none_or(|link| link.has_room());
        let Some(record) = Up::split(self.node.queue.bytes(lane)).next().filter(|_| has_room) else {
            return false;
        };
        match (&mut self.link, translate::report(record, self.node.timetable.channels)) {
            (Some(link), Some(report)) => link.send(Message::Report(report)),
            (Some(link), None) if self.daemon_version >= ANNEXES_SINCE => {
                link.send_annexed(None, Annex::from_record(record))
            }
            _ => self.health.reports_dropped = self.health.reports_dropped.wrapping_add(1),
        }
        self.node.queue.consume(lane, record.bytes().len());
        true
    }
}
