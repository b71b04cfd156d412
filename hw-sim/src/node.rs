//! The hardware around one state machine: a crystal, a chip with its own RSSI offset, a device, a flash and a
//! battery.

use mote::{Action, Chip, Energy, Heard, Radio, Transmit, Wake};
use proto::{
    Addr, Eui, Slot,
    timetable::{SLOT_US, WARM_UP_US, airtime_us},
};

use crate::{
    Device, Firmware, Occasion, Profile, Sample, Uses, charge::Account, crystal::Crystal, firmware::Boxed,
    flash::Flash, hash,
};

/// The EUI-64 of the emulated node with this id: the id itself if it is one, else a locally administered one.
pub fn eui_of(id: &str) -> Eui {
    let made_up = || Eui(2 << 56 | hash(&id.bytes().map(u64::from).collect::<Vec<_>>()) >> 8);
    id.parse().unwrap_or_else(|_| made_up())
}

/// What really happened to a node, over all its power-ups.
#[derive(Clone, Debug, Default)]
pub struct Truth {
    /// Its id, as in the network file.
    pub id: String,
    /// How long it had had power when it first became a member.
    pub join_slots: Option<Slot>,
    /// Whether it has power now.
    pub has_power: bool,
    /// Whether it is a member now.
    pub is_member: bool,
    /// How often it has become a member again, and the slot in which it last did.
    pub rejoins: (u64, Slot),
    /// Slots that it has had power for, up to its last waking.
    pub slots_alive: Slot,
    /// Those of them in which it had reason to sample: from its first join on, while its sensor worked and it
    /// had not been told to leave.
    pub slots_on_duty: Slot,
    /// Drawn by its radio, in microcoulombs.
    pub charge_uc: f64,
    /// The same by its use.
    pub uses_uc: Uses,
    /// The share of that drawn in data slots as a member.
    pub cell_charge_uc: f64,
    /// Drawn by the rest of a known [`Chip`] while it is awake, in nanocoulombs.
    pub(crate) clocks_nc: u64,
    pub(crate) cpu_nc: u64,
    /// Samples that it took.
    pub samples: u64,
    /// Those of them that it took for an event or a command.
    pub extra_samples: u64,
    /// Samples from before this slot have been erased from its flash, to make room.
    pub kept_since: Slot,
    /// What it is. It is never [`Profile::Mixed`].
    pub profile: Profile,
    /// Whether the scenario gives it mains power.
    pub has_mains: bool,
    /// Whether the scenario makes it a leaf.
    pub is_leaf: bool,
    /// How often it has been switched on or has restarted.
    pub power_ups: u64,
    /// Samples, its own and others', that it held when it lost power.
    pub(crate) samples_died: u64,
    /// Samples that it dropped and counted, up to its last loss of power.
    pub(crate) samples_dropped: u64,
}

pub(crate) struct Node {
    /// None while it has no power.
    pub(crate) firmware: Option<Boxed<dyn Firmware>>,
    pub(crate) is_sink: bool,
    pub(crate) truth: Truth,
    pub(crate) crystal: Crystal,
    pub(crate) account: Account,
    pub(crate) chip: Option<&'static Chip>,
    pub(crate) device: Device,
    pub(crate) flash: Flash,
    /// How much later than the coordinator's its slots begin.
    pub(crate) offset_us: f64,
    pub(crate) rssi_offset_db: f64,
    pub(crate) noise_dbm: f64,
    pub(crate) wakes_at: Slot,
    /// The slot in which it last woke, or was switched on.
    pub(crate) woke_at: Slot,
    pub(crate) has_wrong_key: bool,
    /// Whether it has been told to leave since it was last switched on.
    pub(crate) is_leaving: bool,
    /// Bytes sent in cells lately, and to whom the last of them went.
    pub(crate) load: u64,
    pub(crate) parent: Option<usize>,
}

impl Node {
    pub(crate) fn is_running_mote(&self) -> bool {
        !self.is_sink && self.firmware.is_some()
    }

    /// The address that it answers to.
    pub(crate) fn addr(&self) -> Option<Addr> {
        if self.is_sink { Some(Addr::SINK) } else { self.firmware.as_ref()?.addr() }
    }

    pub(crate) fn begin(&mut self, now: Slot, sensing: bool) -> Action {
        let Some(firmware) = &mut self.firmware else { return Action::Sleep };
        firmware.rest(now - std::mem::replace(&mut self.woke_at, now));
        (self.device.now, self.device.is_sensing) = (now, sensing);
        let action = firmware.begin_with(&mut self.device);
        self.pay_for(|chip| chip.slot(&action));
        action
    }

    pub(crate) fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        let reply = self.firmware.as_mut()?.receive(heard);
        self.pay_for(|chip| chip.reception(heard.frame.len(), reply.as_ref().map(|it| it.frame.len())));
        reply
    }

    /// Ends the slot, and sets the clock and the time for its next waking. `reference_ppm` is the coordinator's.
    pub(crate) fn end(&mut self, now: Slot, energy: Option<Energy>, reference_ppm: f64, sensing: bool) {
        let Some(firmware) = &mut self.firmware else { return };
        let Wake { slots, shift_us } = firmware.end(energy);
        firmware.obey(&mut self.device);
        let was_member =
            std::mem::replace(&mut self.truth.is_member, !self.is_sink && firmware.addr().is_some());
        if self.truth.is_member && !was_member && self.truth.join_slots.is_some() {
            self.truth.rejoins = (self.truth.rejoins.0 + 1, now);
        }
        self.truth.join_slots =
            self.truth.join_slots.or(self.truth.is_member.then_some(self.truth.slots_alive));
        self.wakes_at = now;
        self.sleep(slots.into(), shift_us, reference_ppm, sensing);
    }

    /// Has it wake in the slot `now` if it would sleep on and its firmware can, and says whether that is news.
    pub(crate) fn wake_early(&mut self, now: Slot, reference_ppm: f64) -> bool {
        let slots = self.wakes_at.saturating_sub(now) as u32;
        let firmware = self.firmware.as_mut().filter(|_| slots > 0);
        let Some(shift_us) = firmware.and_then(|firmware| firmware.wake_early(slots)) else { return false };
        self.sleep(-i64::from(slots), shift_us, reference_ppm, true);
        true
    }

    /// Lengthens its sleep, or with negative `slots` shortens it.
    fn sleep(&mut self, slots: i64, shift_us: i32, reference_ppm: f64, sensing: bool) {
        let sleep_s = slots as f64 * f64::from(SLOT_US) / 1e6;
        self.offset_us += f64::from(shift_us) + (self.crystal.ppm(self.woke_at) - reference_ppm) * sleep_s;
        self.wakes_at = self.wakes_at.saturating_add_signed(slots);
        self.truth.slots_alive = self.truth.slots_alive.saturating_add_signed(slots);
        if sensing && self.truth.join_slots.is_some() && !self.is_leaving {
            self.truth.slots_on_duty = self.truth.slots_on_duty.saturating_add_signed(slots);
        }
    }

    /// Counts the samples that it has taken in this slot, and moves them to `all`.
    pub(crate) fn collect_samples(&mut self, all: &mut Vec<Sample>) {
        (0..self.device.samples.len()).for_each(|_| self.pay_for(Chip::reading));
        for sample in self.device.samples.drain(..) {
            self.truth.samples += 1;
            self.truth.extra_samples += u64::from(sample.occasion != Occasion::Period);
            self.truth.kept_since = self.flash.note_sample(sample.at);
            all.push(sample);
        }
    }

    pub(crate) fn power_off(&mut self, now: Slot) {
        self.firmware.iter_mut().for_each(|firmware| firmware.rest(now - self.woke_at));
        self.truth.samples_died += self.samples_held();
        self.truth.samples_dropped = self.samples_dropped();
        (self.firmware, self.truth.has_power, self.truth.is_member, self.load) = (None, false, false, 0);
        self.is_leaving = false;
    }

    pub(crate) fn samples_held(&self) -> u64 {
        self.firmware.as_ref().and_then(|firmware| firmware.readings_held()).map_or(0, u64::from)
    }

    pub(crate) fn samples_dropped(&self) -> u64 {
        let since_power_up = self.firmware.as_ref().and_then(|firmware| firmware.readings_dropped());
        self.truth.samples_dropped + since_power_up.map_or(0, u64::from)
    }

    /// Books what it has drawn for an action in this slot of the network, before that slot ends.
    pub(crate) fn book(&mut self, charge_uc: f64, slot: Slot, action: &Action) {
        let uses = &mut self.truth.uses_uc;
        if charge_uc > 0.0 {
            *(if self.truth.is_member {
                self.account.of_member(uses, slot, action)
            } else {
                &mut uses.scanning
            }) += charge_uc;
        }
        self.truth.cell_charge_uc = uses.cells;
    }

    pub(crate) fn pay_for_listening(&mut self, radio: &Radio, us: f64) {
        self.truth.charge_uc += us * f64::from(radio.listen_ua) / 1e6;
    }

    /// Pays for a frame, and gives its power in dBm.
    pub(crate) fn pay_for_sending(&mut self, radio: &Radio, transmit: &Transmit) -> f64 {
        let level = radio.levels[usize::from(transmit.level).min(radio.levels.len() - 1)];
        self.pay_for_listening(radio, WARM_UP_US.into());
        self.truth.charge_uc += f64::from(airtime_us(transmit.frame.len())) * f64::from(level.send_ua) / 1e6;
        level.dbm()
    }
}
