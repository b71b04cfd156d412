//! Readings between the coordinator and the disk. The coordinator may forget one only when it is durable.

use proto::{
    Addr,
    serial::{
        READINGS_WINDOW,
        msg::{self, envelope::Message},
    },
    timetable::SLOT_US,
};
use tracing::warn;

use super::{Action, Controller};
use crate::outlet::{Reading, Value};

/// Batches that the shell may have at once.
const BATCHES: usize = 64;
/// A mote may deliver this many readings at once, and beyond that four for each period.
const BURST: u64 = 16_384;

/// Names a batch of readings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Receipt {
    link: u32,
    /// The coordinator's number for the reading after the batch.
    until: u64,
    count: usize,
}

#[derive(Debug, Default)]
pub(super) struct Intake {
    gathered: Vec<Reading>,
    /// Covers the gathered readings, and the refused ones among them.
    receipt: Option<Receipt>,
    batches_out: usize,
    /// Readings of this link that are not durable yet.
    unstored: usize,
}

impl Intake {
    /// On a new link, the coordinator sends again whatever it was not told is stored.
    pub(super) fn start_over(&mut self) {
        *self = Intake { batches_out: self.batches_out, ..Intake::default() };
    }

    pub(super) fn unstored(&self) -> usize {
        self.unstored
    }
}

/// The number nearest to `near` that has `low` as its low 24 bits.
fn extend(low: u32, near: u32) -> u32 {
    let ahead = (low.wrapping_sub(near) << 8) as i32 >> 8;
    near.checked_add_signed(ahead).unwrap_or(low)
}

impl Controller {
    pub(super) fn take_readings(&mut self, batch: msg::Readings) {
        let Some(link) = self.port.link_id() else { return };
        let count = batch.readings.len();
        self.intake.unstored += count;
        if self.intake.unstored > 4 * READINGS_WINDOW {
            warn!("the coordinator sends readings without waiting for them to be stored; reconnecting");
            self.coordinator = None;
            return self.port.drop_link();
        }
        for reading in batch.readings {
            match self.identify(&reading) {
                Some(reading) => self.intake.gathered.push(reading),
                None => {
                    let samples = reading.summary.map_or(1, |summary| summary.samples.min(u16::MAX.into()));
                    self.state.counters.readings_refused += u64::from(samples);
                }
            }
        }
        let earlier = self.intake.receipt.map_or(0, |receipt| receipt.count);
        let until = batch.first.saturating_add(count as u64);
        self.intake.receipt = Some(Receipt { link, until, count: earlier + count });
    }

    fn identify(&mut self, reading: &msg::Reading) -> Option<Reading> {
        let now = self.state.now;
        let origin = Addr::member(reading.origin).filter(|origin| *origin != Addr::SINK)?;
        let member = self.state.roster.get_mut(origin).filter(|member| !member.settings.revoked)?;
        // A boot that is ahead was given out by a daemon whose disk then let it down.
        let boots_ago = member.boot.wrapping_sub(reading.boot) as i8;
        let boot = member.boot.checked_add_signed(-i32::from(boots_ago));
        let boot = boot.filter(|boot| *boot > 0 && reading.count >> 24 == 0)?;
        if !member.readings.take(now, self.settings.period() / 4, BURST) {
            return None;
        }
        let count = if boots_ago == 0 { extend(reading.count, member.count) } else { reading.count };
        if boots_ago == 0 {
            (member.count, member.heard) = (member.count.max(count), now);
        }
        let value = match reading.summary {
            Some(msg::Summary { samples, min, max, sum }) => Value::Summary { count: samples, min, max, sum },
            None => Value::Single { value: reading.value },
        };
        let (mote, name, slot) = (member.id.clone(), member.settings.name.clone(), reading.slot.min(now));
        Some(Reading { eui: member.eui.0, mote, name, boot, count, slot, age_ms: 0, value })
    }

    pub(super) fn hand_over_readings(&mut self) {
        if let Some(receipt) = self.intake.receipt.take_if(|_| self.intake.batches_out < BATCHES) {
            let mut readings = std::mem::take(&mut self.intake.gathered);
            for reading in &mut readings {
                reading.age_ms = (self.state.now - reading.slot) * u64::from(SLOT_US / 1000);
            }
            self.intake.batches_out += 1;
            let hurry = self.intake.unstored >= READINGS_WINDOW / 2 || self.intake.batches_out == BATCHES;
            self.actions.push_back(Action::Store { receipt, readings, hurry });
        }
    }

    /// The readings of this batch are durable.
    pub(crate) fn stored(&mut self, receipt: Receipt) {
        self.intake.batches_out = self.intake.batches_out.saturating_sub(1);
        if self.port.link_id() == Some(receipt.link) {
            self.intake.unstored = self.intake.unstored.saturating_sub(receipt.count);
            self.port.send(Message::Stored(msg::Stored { until: receipt.until }));
        }
        self.hand_over_readings();
    }
}

#[cfg(test)]
mod tests {
    use super::extend;

    #[test]
    fn a_count_carries_on_past_its_24_bits_and_a_late_one_stays_behind() {
        assert_eq!(extend(5, 3), 5);
        assert_eq!(extend(0x00_0002, 0xff_fffe), 0x100_0002);
        assert_eq!(extend(0xff_fffd, 0x100_0002), 0xff_fffd);
        assert_eq!(extend(0xf0_0000, 0), 0xf0_0000);
    }
}
