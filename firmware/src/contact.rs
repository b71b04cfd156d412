//! A button or a door's contact, which wakes the chip when it changes.

use mote::Field;

use crate::{
    chip::{Pin, rtc},
    time::{Instant, Micros},
};

/// After a change the pin is ignored for this long, which outlasts the bouncing of a button or a reed switch.
const BOUNCING: Micros = Micros::millis(30);
/// Changes that can wait to be reported. Beyond them, a change and its reversal are left out.
const MOST_CHANGES: u8 = 8;

/// A switch between a pin and ground.
#[derive(Clone, Copy, Debug)]
pub struct Contact {
    pub(crate) field: Field,
    pin: Pin,
    is_mostly_open: bool,
}

impl Contact {
    /// A field that is true while the switch is closed. The chip pulls the pin up, which then draws 0.2 mA.
    pub const fn button(name: &'static str, pin: Pin) -> Contact {
        Contact { field: Field::boolean(name), pin, is_mostly_open: true }
    }

    /// A field that is true while the switch is open. Pull the pin up with about 1 MΩ, since the chip's own resistor
    /// would drain the battery while the door is shut.
    pub const fn door(name: &'static str, pin: Pin) -> Contact {
        Contact { field: Field::boolean(name), pin, is_mostly_open: false }
    }

    fn state(&self, is_high: bool) -> bool {
        is_high != self.is_mostly_open
    }
}

/// A contact in use.
pub(crate) struct Watched {
    contact: Contact,
    is_high: bool,
    /// When it has stopped bouncing. Until then it does not wake the chip.
    settles: Option<Instant>,
    unreported: u8,
}

impl Watched {
    pub(crate) fn new(contact: Contact) -> Watched {
        contact.pin.make_waking_input(contact.is_mostly_open);
        // The pull-up has to charge the wire.
        rtc::sleep_for(Micros::millis(1));
        Watched { contact, is_high: contact.pin.is_high(), settles: Some(rtc::now()), unreported: 0 }
    }

    /// Notes a change, and says when to look again unless the pin wakes the chip.
    pub(crate) fn look(&mut self, now: Instant) -> Instant {
        let pin = self.contact.pin;
        if self.settles.take_if(|settles| now >= *settles).is_some() {
            pin.wake_at(Some(!self.is_high));
        }
        if self.settles.is_none() && pin.is_high() != self.is_high {
            pin.wake_at(None);
            (self.is_high, self.settles) = (!self.is_high, Some(now + BOUNCING));
            self.unreported =
                if self.unreported < MOST_CHANGES { self.unreported + 1 } else { MOST_CHANGES - 1 };
        }
        self.settles.unwrap_or(Instant::NEVER)
    }

    pub(crate) fn has_changed(&self) -> bool {
        self.unreported > 0
    }

    /// Moves [`Watched::reported`] on by the oldest change.
    pub(crate) fn take_change(&mut self) {
        self.unreported = self.unreported.saturating_sub(1);
    }

    /// Its state as of the last change that was taken, so that readings and events agree in their order.
    pub(crate) fn reported(&self) -> bool {
        self.contact.state(self.is_high) != (self.unreported % 2 == 1)
    }
}
