//! A mote's role: the state machine with its archive, a sensor that measures ahead of each reading, and the errands
//! that a contact and users' commands bring.

use alloc::boxed::Box;

use mote::{
    Action, Archive, Energy, Heard, Mote, Numbers, Provision, Request, Transmit, Wake, setup::Record,
};
use proto::{Health, Key, timetable::SLOT_US};

use super::{
    AES, Chore, Station,
    panel::{Measured, Panel},
};
use crate::{
    Board, RADIO, Sensor,
    chip::{flash::ArchivePages, measure, power},
    contact::Watched,
    led::Status,
    steps,
    time::{Instant, Micros},
};

/// From this many slots before a reading, the first gap that is long enough is taken for measuring. Even a busy
/// relay rests in some slot of three groups. An errand waits as long for a gap.
const AHEAD_SLOTS: u32 = 30;
/// Long enough to look around a room.
const IDENTIFYING: Micros = Micros::secs(15);

// The `mote` crate is also meant for chips such as the CC2538, which has 32 kB in all.
#[cfg(target_pointer_width = "32")]
const _: () = assert!(size_of::<Mote>() < 24 * 1024);

/// Why a reading is taken out of turn.
#[derive(Clone, Copy)]
enum Cause {
    Event,
    Read,
    Set(Numbers),
}

#[derive(Clone, Copy)]
enum Errand {
    /// It waits for a gap to measure in, but not beyond then.
    Waiting(Cause, Instant),
    Event(Measured),
    Confirm(Option<Measured>),
    Fail,
}

pub(crate) struct Sampler<S> {
    mote: &'static mut Mote,
    archive: Archive<ArchivePages>,
    panel: Panel<S>,
    /// What the sensor gave for the next reading, once it has been asked.
    measured: Option<Measured>,
    errand: Option<Errand>,
    identifies_until: Option<Instant>,
}

impl<S: Sensor> Sampler<S> {
    #[inline(never)]
    pub(crate) fn new(key: Key, record: &Record, board: &Board, sensor: S) -> Self {
        let (label, channels) = (record.name.clone(), record.channels);
        let provision = Provision { eui: measure::eui(), key, label, radio: RADIO, channels };
        // On the heap it shares its RAM with the coordinator.
        let mote = Mote::new_in(Box::leak(Box::new_uninit()), provision, measure::entropy());
        let (archive, (panel, fields)) =
            (Archive::open(ArchivePages::default(), key.check()), Panel::new(board, sensor));
        mote.use_aes(AES);
        mote.cap_power(&record.caps);
        mote.set_mains(record.mains);
        mote.set_leaf(record.leaf);
        mote.use_archive(&archive);
        mote.take_orders();
        mote.declare(fields).expect("a field's name, unit, scale or range is out of bounds");
        Sampler { mote, archive, panel, measured: None, errand: None, identifies_until: None }
    }

    fn is_reading_near(&self) -> bool {
        self.mote.slots_to_reading().is_some_and(|slots| slots <= AHEAD_SLOTS)
    }

    /// The sample for the slot that starts. It is used up even if the mote does not ask, so that none grows old.
    fn sample(&mut self) -> Option<Numbers> {
        let is_due = |slots| slots == 0 || slots > AHEAD_SLOTS;
        let measured = self.measured.take_if(|_| self.mote.slots_to_reading().is_none_or(is_due))?;
        measured.is_whole.then(|| self.panel.complete(&measured))
    }

    /// A command goes before an event, since a contact that chatters must not keep it out.
    fn next_errand(&mut self, now: Instant) -> Option<Errand> {
        let cause = match self.mote.poll_request() {
            None => {
                self.panel.contact.as_ref().filter(|contact| contact.has_changed()).map(|_| Cause::Event)?
            }
            Some(Request::Read) => Cause::Read,
            Some(Request::Set(numbers)) => Cause::Set(numbers),
            Some(Request::Identify) => {
                self.identifies_until = Some(now + IDENTIFYING);
                return Some(Errand::Confirm(None));
            }
            Some(Request::Restart) => power::restart(),
            Some(_) => return Some(Errand::Fail),
        };
        Some(Errand::Waiting(cause, now + Micros::of(AHEAD_SLOTS * SLOT_US)))
    }
}

impl<S: Sensor> Station for Sampler<S> {
    fn begin(&mut self) -> Action {
        let sample = self.sample();
        self.mote.begin_with(|| sample)
    }

    fn narrow_window(&mut self) -> u32 {
        self.mote.narrow_window()
    }

    fn answer(&mut self, heard: &Heard) -> Option<Transmit> {
        self.mote.answer(heard)
    }

    fn end(&mut self, energy: Option<Energy>) -> Wake {
        self.mote.end(energy)
    }

    fn abandon(&mut self) -> Wake {
        self.mote.abandon()
    }

    fn skip(&mut self) -> Wake {
        let sample = self.sample();
        self.mote.skip_with(|| sample)
    }

    fn status(&self) -> Status {
        match (self.identifies_until, self.panel.led, self.mote.addr()) {
            (Some(_), ..) => Status::Identifying,
            (_, Some(true), _) => Status::Lit,
            (.., None) => Status::Searching,
            (_, Some(false), _) => Status::Dark,
            (_, None, _) => Status::Joined,
        }
    }

    fn set_health(&mut self, health: Health) {
        self.mote.set_health(health);
    }

    fn time_to_measure(&self, gap: Micros) -> Option<Micros> {
        let (slots, takes) =
            (self.mote.slots_to_reading().filter(|_| self.measured.is_none())?, Panel::<S>::TAKES);
        (slots == 0 || (slots <= AHEAD_SLOTS && gap >= takes)).then_some(takes)
    }

    fn measure(&mut self) {
        self.measured = Some(self.panel.measure());
    }

    fn next_chore(&mut self, now: Instant, until: Instant) -> Chore {
        let look_again = self.panel.contact.as_mut().map_or(Instant::NEVER, |contact| contact.look(now));
        if self.identifies_until.take_if(|until| now >= *until).is_some() {
            // No greeting follows.
            self.panel.led.get_or_insert(false);
        }
        if self.errand.is_none() {
            self.errand = self.next_errand(now);
        }
        let fits = |budget| now + budget < until;
        match self.errand {
            Some(Errand::Waiting(_, latest)) if fits(Panel::<S>::TAKES) || now >= latest => Chore::Errand,
            Some(Errand::Event(_) | Errand::Confirm(_) | Errand::Fail) if fits(steps::REPORT_BUDGET) => {
                Chore::Report
            }
            _ if fits(steps::TEND_BUDGET) && self.mote.has_chores() => Chore::Tend,
            _ => Chore::NoneUntil(look_again),
        }
    }

    fn run_errand(&mut self) {
        let Some(Errand::Waiting(cause, _)) = self.errand else { return };
        self.errand = Some(match cause {
            Cause::Event => Errand::Event(self.panel.measure()),
            Cause::Read => Some(self.panel.measure())
                .filter(|it| it.is_whole)
                .map_or(Errand::Fail, |it| Errand::Confirm(Some(it))),
            Cause::Set(numbers) if self.panel.set(&numbers) => Errand::Confirm(Some(self.panel.measure())),
            Cause::Set(_) => Errand::Fail,
        });
    }

    fn report(&mut self, slots_early: u32) -> i32 {
        let shift_us = self.mote.wake_early(slots_early);
        let measured = match self.errand.take() {
            Some(Errand::Event(measured)) => {
                self.panel.contact.iter_mut().for_each(Watched::take_change);
                // Before its first join it cannot, and its first reading shows the state.
                self.mote.report_event(self.panel.complete(&measured));
                Some(measured)
            }
            Some(Errand::Confirm(measured)) => {
                self.mote.confirm_request(measured.map(|measured| self.panel.complete(&measured)));
                measured
            }
            _ => {
                self.mote.fail_request();
                None
            }
        };
        // A reading that is near takes these numbers: they are newer, and the early waking may have split its gap.
        self.measured = measured.filter(|_| self.is_reading_near()).or(self.measured);
        shift_us
    }

    fn tend(&mut self) {
        self.mote.tend(&mut self.archive);
    }
}
