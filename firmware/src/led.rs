//! The LED. It shows the state, on a battery only by flashes, until a mote has joined. Then it is the user's.

use crate::{
    chip::{Pin, rtc},
    time::{Instant, Micros},
};

/// What a node is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Blank,
    Searching,
    /// A mote whose LED no user has asked for.
    Joined,
    Identifying,
    Lit,
    Dark,
}

/// The shortest flash that spans the gap between two slots, which is when the LED is switched.
const FLASH: Micros = Micros::millis(10);
/// Somebody who has just put a mote in place may watch it for this long.
const WATCHED: Micros = Micros::secs(300);
const GREETING: Micros = Micros::secs(3);

/// Whether the LED is lit `age` after the status changed, and for how long it stays so if not for ever.
fn pattern(status: Status, has_usb_power: bool, age: Micros) -> (bool, Option<Micros>) {
    let (lit, period) = match (status, has_usb_power) {
        (Status::Blank, true) => (Micros::secs(1), Micros::secs(2)),
        (Status::Searching, true) => (Micros::millis(100), Micros::millis(500)),
        (Status::Identifying, _) => (Micros::millis(100), Micros::millis(200)),
        (Status::Lit, _) => return (true, None),
        (Status::Searching, false) if age < WATCHED => (FLASH, Micros::secs(2)),
        (Status::Searching, false) => (FLASH, Micros::secs(30)),
        (Status::Joined, _) if age < GREETING => (GREETING, WATCHED),
        (Status::Blank, false) | (Status::Joined | Status::Dark, _) => return (false, None),
    };
    let place = age.0 % period.0;
    (place < lit.0, Some(Micros(if place < lit.0 { lit.0 } else { period.0 } - place)))
}

pub(crate) struct Led {
    pin: Pin,
    shown: Option<(Status, bool)>,
    since: Instant,
    next_change: Instant,
}

impl Led {
    pub(crate) fn new(pin: Pin) -> Led {
        Led { pin, shown: None, since: rtc::now(), next_change: Instant::NEVER }
    }

    /// Switches the LED if that is due, and says when it next is.
    pub(crate) fn show(&mut self, status: Status, has_usb_power: bool) -> Instant {
        let now = rtc::now();
        if self.shown.replace((status, has_usb_power)) != self.shown {
            (self.since, self.next_change) = (now, now);
        }
        if now >= self.next_change {
            let (is_lit, lasts) = pattern(status, has_usb_power, now - self.since);
            self.pin.drive(!is_lit);
            self.next_change = lasts.map_or(Instant::NEVER, |lasts| now + lasts);
        }
        self.next_change
    }
}
