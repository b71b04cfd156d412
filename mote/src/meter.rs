//! Counts how long the radio is on, and the charge that it draws.

use proto::timetable::{ACK_LISTEN_US, DETECTION_US, LISTEN_US, SLOT_US, WARM_UP_US, airtime_us};

use crate::{Action, Chip, Heard, Overhead, Radio, Transmit};

#[derive(Debug, Default)]
pub(crate) struct Meter {
    send_us: u64,
    listen_us: u64,
    /// Picocoulombs while sending, which depend on the level.
    send_pc: u64,
    /// Nanocoulombs for the rest of the chip while it is awake, if it is a known [`Chip`].
    chip_nc: u64,
    /// The listening window that is open, and is charged in full unless a frame cuts it short.
    window_us: u32,
    /// The same for the time after it.
    detection_us: u32,
    /// The three sums as the slot began.
    before: (u64, u64, u64),
}

impl Meter {
    pub(crate) fn begin(&mut self, radio: &Radio, action: &Action) {
        self.before = (self.send_us, self.listen_us, self.send_pc);
        self.window_us = match action {
            Action::Sleep => 0,
            Action::Scan(_) => SLOT_US,
            Action::Listen(_) => LISTEN_US,
            Action::Send { transmit, wants_ack, .. } => {
                self.send(radio, transmit);
                if *wants_ack { ACK_LISTEN_US } else { 0 }
            }
        };
        if !matches!(self.window_us, 0 | SLOT_US) {
            self.listen_us += u64::from(WARM_UP_US);
            self.detection_us = DETECTION_US;
        }
    }

    /// Firmware keeps this slot's window open for no longer than this.
    pub(crate) fn narrow(&mut self, window_us: u32) {
        if self.window_us == LISTEN_US {
            self.window_us = window_us;
        }
    }

    pub(crate) fn receive(&mut self, radio: &Radio, heard: &Heard, reply: Option<&Transmit>) {
        if self.window_us != SLOT_US {
            (self.window_us, self.detection_us) = (self.window_us / 2 + airtime_us(heard.frame.len()), 0);
        }
        if let Some(reply) = reply {
            self.send(radio, reply);
        }
    }

    /// Counts some work of the chip around this radio.
    pub(crate) fn count_work(&mut self, radio: &Radio, work: impl FnOnce(&Chip) -> Overhead) {
        self.chip_nc += Chip::of(radio).map(work).map_or(0, |it| u64::from(it.clocks_nc + it.cpu_nc));
    }

    /// The radio stayed off in this slot after all.
    pub(crate) fn abandon(&mut self) {
        ((self.send_us, self.listen_us, self.send_pc), self.window_us, self.detection_us) =
            (self.before, 0, 0);
    }

    pub(crate) fn end(&mut self) {
        self.listen_us +=
            u64::from(core::mem::take(&mut self.window_us) + core::mem::take(&mut self.detection_us));
    }

    fn send(&mut self, radio: &Radio, transmit: &Transmit) {
        let airtime = u64::from(airtime_us(transmit.frame.len()));
        self.listen_us += u64::from(WARM_UP_US);
        self.send_us += airtime;
        self.send_pc += airtime * u64::from(radio.level(transmit.level).send_ua);
    }

    /// Milliseconds sending, milliseconds listening and millicoulombs, each wrapping at 2^32.
    pub(crate) fn totals(&self, radio: &Radio) -> [u32; 3] {
        let listen_ms = self.listen_us / 1000;
        let charge_nc = self.chip_nc + self.send_pc / 1000 + listen_ms * u64::from(radio.listen_ua);
        [self.send_us / 1000, listen_ms, charge_nc / 1_000_000].map(|total| total as u32)
    }
}
