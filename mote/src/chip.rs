//! What a chip draws besides its radio: for its fast clocks, for its processor, and asleep.
//!
//! Currents are from the chip's specification, and times from the firmware on the emulated chip.
//! docs/emulated-chip.md holds the sum against that firmware.

use proto::timetable::{ACK_DELAY_US, airtime_us};

use crate::{Action, Radio};

/// The charge for one piece of work, in nanocoulombs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overhead {
    /// For the fast crystal and the timer, while the radio is off. A radio's own currents include both.
    pub clocks_nc: u32,
    /// For the processor, also while it waits for the flash.
    pub cpu_nc: u32,
}

/// A chip that has the radio and the processor in one, as this project's firmware runs it.
#[derive(Debug)]
pub struct Chip {
    sleep_na: u32,
    cpu_ua: u32,
    crystal_ua: u32,
    timer_ua: u32,
    /// What the crystal takes to start, beyond its steady current.
    crystal_start_nc: u32,
    /// How long each clock runs before the radio starts and after it stops.
    crystal_us: u32,
    timer_us: u32,
    /// The processor's time to begin and end a slot, and then to arm the radio and switch it off.
    waking_us: u32,
    arming_us: u32,
    /// Its time to make or to take a frame, and for each byte of it.
    frame_us: u32,
    byte_us: u32,
    /// Its time to take a reading and write it to flash, with the reading's share of an erase.
    reading_us: u32,
}

const NRF52840: Chip = Chip {
    // With all RAM kept, and the 32 kHz clock running.
    sleep_na: 3200,
    cpu_ua: 3300,
    // A timer draws 418 µA on the internal oscillator, and 646 µA on the crystal.
    crystal_ua: 228,
    timer_ua: 418,
    crystal_start_nc: 300,
    crystal_us: 3000,
    timer_us: 450,
    waking_us: 340,
    arming_us: 60,
    frame_us: 100,
    byte_us: 3,
    reading_us: 900,
};

impl Chip {
    /// The chip around this radio, if its figures are known. Those of the nRF52840 are.
    pub fn of(radio: &Radio) -> Option<&'static Chip> {
        (radio.name == Radio::NRF52840.name).then_some(&NRF52840)
    }

    /// The current that it draws all the time, in nA.
    pub fn sleep_na(&self) -> u32 {
        self.sleep_na
    }

    /// For waking in a slot and doing this in it, without what arrives.
    pub fn slot(&self, action: &Action) -> Overhead {
        let (frame_us, wait_us) = match action {
            Action::Sleep => return self.work(self.waking_us),
            // The radio and its clocks stay on from slot to slot.
            Action::Scan(_) => return self.work(self.waking_us + self.arming_us),
            Action::Listen(_) => (0, 0),
            Action::Send { transmit, wants_ack, .. } => {
                let bytes = transmit.frame.len();
                (self.frame_us(bytes), if *wants_ack { ack_wait_us(bytes) } else { 0 })
            }
        };
        let clocks_nc = self.crystal_start_nc
            + nc(self.crystal_ua, self.crystal_us + wait_us)
            + nc(self.timer_ua, self.timer_us + wait_us);
        Overhead { clocks_nc, ..self.work(self.waking_us + self.arming_us + frame_us) }
    }

    /// For taking a frame of so many `bytes`, and for answering it with `reply_bytes` if it does.
    pub fn reception(&self, bytes: usize, reply_bytes: Option<usize>) -> Overhead {
        let (reply_us, wait_us) =
            reply_bytes.map_or((0, 0), |reply| (self.frame_us(reply), ack_wait_us(bytes)));
        let clocks_nc = nc(self.crystal_ua + self.timer_ua, wait_us);
        Overhead { clocks_nc, ..self.work(self.frame_us(bytes) + reply_us) }
    }

    /// For taking a reading, and keeping it in flash.
    pub fn reading(&self) -> Overhead {
        self.work(self.reading_us)
    }

    fn frame_us(&self, bytes: usize) -> u32 {
        self.frame_us + self.byte_us * bytes as u32
    }

    fn work(&self, us: u32) -> Overhead {
        Overhead { clocks_nc: 0, cpu_nc: nc(self.cpu_ua, us) }
    }
}

/// From the end of a frame to its acknowledgement the radio is off, and the clocks run on.
fn ack_wait_us(bytes: usize) -> u32 {
    ACK_DELAY_US.saturating_sub(airtime_us(bytes))
}

fn nc(ua: u32, us: u32) -> u32 {
    ua * us / 1000
}
