//! Does a slot's action on the radio. What cannot start on time does not start at all.

use mote::{Action, Energy, Heard, Transmit};
use proto::{
    Channel,
    air::{Frame, Header, Kind},
    timetable::{ACK_DELAY_US, ACK_LISTEN_US, LISTEN_OFFSET_US, SEND_OFFSET_US},
};

use crate::{
    RADIO,
    chip::{
        clock::{self, User},
        radio::{self, Arrival},
        rtc,
        stopwatch::{self, Late, Stopwatch},
    },
    role::Station,
    steps,
    time::{Instant, Micros},
    vitals,
};

const SEND_OFFSET: Micros = Micros::of(SEND_OFFSET_US);
const LISTEN_OFFSET: Micros = Micros::of(LISTEN_OFFSET_US);
const ACK_DELAY: Micros = Micros::of(ACK_DELAY_US);
/// From waking to an armed radio: five ticks of the RTC to start the stopwatch, a frame to copy, and as much to spare.
const PREPARING: Micros = Micros(220 + radio::LISTEN_LEAD.0);
/// From the moment of a waking to the crystal's start: a tick of the RTC, and the way out of the chores.
const WAKING_US: i64 = 140;
/// How long before a slot the CPU wakes to start the fast crystal, so that even a poor one runs when a listener prepares.
pub(crate) const LEAD: Micros = Micros(WAKING_US + clock::START_US as i64 + PREPARING.0 - LISTEN_OFFSET.0);
/// A scanning node attends to its receiver for this much of a slot. It stays on for the rest, which is for chores.
const SCAN_ATTENTION: Micros = Micros::millis(6);

/// What the radio is still doing when the CPU has finished with a slot.
#[derive(Clone, Copy, Debug, Default)]
enum Lingering {
    #[default]
    Nothing,
    /// A frame that nobody answers is on its way, and will have left by then.
    Sending(Stopwatch, Instant),
    /// Slots repeat in step with the network's, so any gap in a scan could hide every beacon.
    Scanning(Channel),
}

#[derive(Debug, Default)]
pub(crate) struct Air {
    lingering: Lingering,
    frame: Frame,
}

/// Sleeps until just before `first`, which is when the radio must be ready, and starts the stopwatch.
fn prepare(first: Instant) -> Result<Stopwatch, Late> {
    rtc::sleep_until(first - PREPARING);
    clock::fast_crystal_runs().then(Stopwatch::start).ok_or(Late)
}

fn send(watch: Stopwatch, at: Instant, channel: Channel, transmit: &Transmit) -> Result<Instant, Late> {
    let dbm = RADIO.levels[usize::from(transmit.level)].deci_dbm / 10;
    radio::send(watch, at, channel, dbm as i8, &transmit.frame)
}

impl Air {
    /// Call it [`LEAD`] before a slot.
    pub(crate) fn wake(&mut self) {
        clock::hold(User::Radio);
    }

    /// Does `action` in the slot that starts at `start`, and gives the energy if it listened in vain.
    pub(crate) fn act(
        &mut self,
        action: &Action,
        start: Instant,
        station: &mut dyn Station,
    ) -> Result<Option<Energy>, Late> {
        match (self.lingering, action) {
            (Lingering::Scanning(old), Action::Scan(new)) if old == *new => {}
            _ => self.switch_off(),
        }
        match *action {
            Action::Sleep => Ok(None),
            Action::Send { channel, ref transmit, wants_ack } => {
                self.send(start + SEND_OFFSET, channel, transmit, wants_ack.then_some(station)).map(|()| None)
            }
            Action::Listen(channel) => self.listen(start, channel, station),
            Action::Scan(channel) => self.scan(start, channel, station).map(|()| None),
        }
    }

    /// Waits for a frame that is on its way, and switches off all that is not needed before the next slot.
    pub(crate) fn settle(&mut self, is_next_slot_adjacent: bool) {
        if !(is_next_slot_adjacent && matches!(self.lingering, Lingering::Scanning(_))) {
            self.switch_off();
            stopwatch::stop();
        }
        if !is_next_slot_adjacent {
            clock::release(User::Radio);
        }
    }

    fn switch_off(&mut self) {
        if let Lingering::Sending(watch, until) = core::mem::take(&mut self.lingering) {
            radio::await_end(watch, until);
        }
        radio::disable();
    }

    /// `asker` takes the acknowledgement, if the frame wants one.
    fn send(
        &mut self,
        at: Instant,
        channel: Channel,
        transmit: &Transmit,
        asker: Option<&mut dyn Station>,
    ) -> Result<(), Late> {
        let watch = prepare(at)?;
        self.lingering = Lingering::Sending(watch, send(watch, at, channel, transmit)?);
        let Some(station) = asker else { return Ok(()) };
        self.switch_off();
        let opens = at + ACK_DELAY - Micros::of(ACK_LISTEN_US / 2);
        radio::listen(watch, opens, channel)?;
        if radio::await_frame(watch, opens + Micros::of(ACK_LISTEN_US)) {
            let arrival = radio::take_frame(watch, &mut self.frame);
            self.pass_on(&arrival, at + ACK_DELAY, station);
        }
        radio::disable();
        Ok(())
    }

    fn listen(
        &mut self,
        start: Instant,
        channel: Channel,
        station: &mut dyn Station,
    ) -> Result<Option<Energy>, Late> {
        let window_us = station.narrow_window();
        let opens = start + SEND_OFFSET - Micros::of(window_us / 2);
        let watch = prepare(opens)?;
        radio::listen(watch, opens, channel)?;
        radio::await_end(watch, opens);
        let before_dbm = radio::energy_dbm();
        if !radio::await_frame(watch, opens + Micros::of(window_us)) {
            let after_dbm = radio::energy_dbm();
            radio::disable();
            return Ok(Some(Energy { before_dbm, after_dbm }));
        }
        let arrival = radio::take_frame(watch, &mut self.frame);
        if let Some(ack) = self.pass_on(&arrival, start + SEND_OFFSET, station) {
            match send(watch, arrival.began + ACK_DELAY, channel, &ack) {
                Ok(until) => self.lingering = Lingering::Sending(watch, until),
                // The records are taken all the same, and the sender's retry will be known for one.
                Err(Late) => vitals::count_missed_deadline(),
            }
        }
        // A spoilt frame is a collision, even if it is over when the window closes.
        Ok((!arrival.is_sound).then_some(Energy { before_dbm, after_dbm: arrival.rssi_dbm }))
    }

    /// Only a beacon ends the slot, since a scanning node has no use for other frames.
    fn scan(&mut self, start: Instant, channel: Channel, station: &mut dyn Station) -> Result<(), Late> {
        let watch = prepare(start + LISTEN_OFFSET)?;
        if !matches!(self.lingering, Lingering::Scanning(_)) {
            self.lingering = Lingering::Scanning(channel);
            radio::listen_now(channel);
        }
        while radio::await_end(watch, start + SCAN_ATTENTION) {
            let arrival = radio::take_frame(watch, &mut self.frame);
            if Header::parse(&self.frame).is_ok_and(|header| header.kind == Kind::Beacon) {
                self.lingering = Lingering::Nothing;
                self.pass_on(&arrival, start + SEND_OFFSET, station);
                break;
            }
            radio::listen_now(channel);
        }
        Ok(())
    }

    /// Gives the station a sound frame that was `due` then, and gives its acknowledgement.
    fn pass_on(&self, arrival: &Arrival, due: Instant, station: &mut dyn Station) -> Option<Transmit> {
        let late_us = (arrival.began - due).0.try_into().ok().filter(|_| arrival.is_sound)?;
        steps::answer(station, &Heard { frame: &self.frame, rssi_dbm: arrival.rssi_dbm, late_us })
    }
}
