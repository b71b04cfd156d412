//! The main loop: a slot, then chores and sleep until the next. A chore starts only if it will end in time.

use mote::{Wake, setup::Next};
use proto::timetable::{SEND_OFFSET_US, SLOT_US};

use crate::{
    Board,
    air::{self, Air},
    chip::{power, rtc, stopwatch::Late, watchdog},
    led::Led,
    line::Line,
    role::{Chore, Station},
    settings::Settings,
    steps,
    time::{Instant, Micros},
    vitals::{self, Vitals},
};

/// The time that must remain for one look at USB, and for one step of the serial protocol.
const USB_BUDGET: Micros = Micros(250);
const SERIAL_BUDGET: Micros = Micros(1500);
/// An early slot leaves this much for the clock's correction, for the archive and for a quick sensor.
const EARLY_MARGIN: Micros = Micros::millis(15);
/// How long an answer may take to reach the host before the board resets without it.
const PARTING: Micros = Micros::millis(500);
/// Time for the host to finish its request, or to hand the last packet on, before the device vanishes.
const LAST_PACKET: Micros = Micros::millis(50);

pub(crate) struct Slots<'a> {
    board: &'static Board,
    station: &'a mut dyn Station,
    air: Air,
    line: Line,
    settings: Settings,
    vitals: Vitals,
    led: Led,
    /// When the next slot starts, and how many slots after the last one that is.
    start: Instant,
    sleep: u32,
}

/// Why idling has ended.
#[derive(PartialEq, Eq)]
enum Ended {
    InTime,
    /// The station has something to report, and the time for it.
    Early,
}

impl<'a> Slots<'a> {
    pub(crate) fn new(
        board: &'static Board,
        station: &'a mut dyn Station,
        line: Line,
        settings: Settings,
        vitals: Vitals,
    ) -> Self {
        let (air, led) = (Air::default(), Led::new(board.led));
        Slots { board, station, air, line, settings, vitals, led, start: Instant::NEVER, sleep: u32::MAX }
    }

    pub(crate) fn run(&mut self) -> ! {
        self.station.set_health(self.vitals.measure());
        self.start = rtc::now() + Micros::of(SLOT_US);
        loop {
            self.await_slot();
            let Wake { slots, shift_us } = self.slot(self.start);
            self.move_start(slots.into(), shift_us);
            self.sleep = slots;
        }
    }

    fn move_start(&mut self, slots: i64, shift_us: i32) {
        self.start = self.start + Micros(slots * i64::from(SLOT_US) + i64::from(shift_us));
    }

    fn slot(&mut self, start: Instant) -> Wake {
        if rtc::now() > start + Micros::of(SEND_OFFSET_US) {
            vitals::count_missed_deadline();
            return self.station.skip();
        }
        self.air.wake();
        let action = steps::begin(self.station);
        match self.air.act(&action, start, self.station) {
            Ok(energy) => steps::end(self.station, energy),
            Err(Late) => {
                vitals::count_missed_deadline();
                self.station.abandon()
            }
        }
    }

    fn await_slot(&mut self) {
        loop {
            let until = self.start - air::LEAD;
            let takes = self.station.time_to_measure(until - rtc::now());
            match (self.idle(until - takes.unwrap_or(Micros(0))), takes) {
                (Ended::Early, _) => self.report(),
                (Ended::InTime, Some(_)) => self.station.measure(),
                (Ended::InTime, None) => return,
            }
        }
    }

    /// What is reported should leave at once, so the sleep is cut short.
    fn report(&mut self) {
        let spare = self.start - air::LEAD - steps::REPORT_BUDGET - EARLY_MARGIN - rtc::now();
        let spare_slots = (spare.0 / i64::from(SLOT_US)).try_into().unwrap_or(0);
        let early = self.sleep.saturating_sub(1).min(spare_slots);
        let shift_us = steps::report(self.station, early);
        self.move_start(-i64::from(early), shift_us);
        self.sleep -= early;
    }

    fn idle(&mut self, until: Instant) -> Ended {
        watchdog::feed();
        // An acknowledgement may still be waiting for its moment.
        while self.serve_line(until) {}
        self.air.settle(self.sleep == 1);
        if self.vitals.is_due(until) {
            self.station.set_health(self.vitals.measure());
        }
        loop {
            let change = self.led.show(self.station.status(), self.line.has_power());
            let now = rtc::now();
            if now + USB_BUDGET >= until {
                rtc::sleep_until(until);
                return Ended::InTime;
            }
            match self.station.next_chore(now, until) {
                Chore::Errand => self.station.run_errand(),
                Chore::Report => return Ended::Early,
                Chore::Tend => steps::tend(self.station),
                Chore::NoneUntil(look) => {
                    self.line.nap(until.min(change).min(look).min(now + watchdog::longest_sleep()));
                }
            }
            watchdog::feed();
            while self.serve_line(until) {}
        }
    }

    /// Does a little of the serial line's work, and says whether there may be more that fits before `until`.
    fn serve_line(&mut self, until: Instant) -> bool {
        let fits = |budget| rtc::now() + budget < until;
        if !fits(USB_BUDGET) {
            return false;
        }
        let mut is_busy = steps::usb(&mut self.line);
        // USB keeps the fast crystal running, so a step may also use the time that is meant for starting it.
        let serial =
            if self.line.has_power() { Micros(SERIAL_BUDGET.0 - air::LEAD.0) } else { SERIAL_BUDGET };
        if !self.line.arrived().is_empty() && fits(serial) {
            steps::serial_in(self.station, &mut self.line, &mut self.settings);
            is_busy = true;
        }
        if self.settings.has_request() && fits(serial) {
            self.answer_request();
        }
        if self.line.has_room() && fits(serial) {
            is_busy |= steps::serial_out(self.station, &mut self.line);
        }
        if self.line.take_bootloader_request() {
            self.board.enter_bootloader(LAST_PACKET);
        }
        if is_busy {
            // A host that never stops talking must not look like a hang.
            watchdog::feed();
        }
        is_busy
    }

    fn answer_request(&mut self) {
        if self.settings.answer(self.line.outbox()) == Next::Reset {
            self.air.settle(false);
            self.line.flush(rtc::now() + PARTING);
            rtc::sleep_for(LAST_PACKET);
            power::restart();
        }
    }
}
