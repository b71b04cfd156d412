//! The USB device: its power and its place on the bus here, and its endpoints in [`Bus`].
//!
//! It does not use the low-power state while the host is suspended, since the radio goes on working then.

mod bus;

pub(crate) use bus::{Bus, PACKET};
use nrf_pac::{Interrupt, POWER, USBD};

use super::{
    clear,
    clock::{self, User},
    errata, gpio, has_happened, rtc,
};
use crate::time::{Instant, Micros};

/// The wait between two looks at a device that is starting.
const STARTING_WAIT: Micros = Micros::millis(1);

/// How far the device has come since VBUS appeared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cable {
    Unplugged,
    Enabling,
    /// It waits for its regulator and the crystal.
    Powering,
    /// The host can see it.
    Attached,
}

impl Cable {
    /// Takes the device off the bus, where a bootloader may have left it, and has VBUS watched.
    pub(crate) fn init() -> Cable {
        if USBD.enable().read().enable() {
            disable();
        }
        POWER.intenset().write(|events| {
            events.set_usbdetected(true);
            events.set_usbremoved(true);
        });
        Cable::Unplugged
    }

    /// Follows VBUS by one step, without waiting.
    pub(crate) fn follow(self) -> Cable {
        // VBUS may have gone and come back since the last look, and the device has then lost its state.
        let was_removed = super::take(POWER.events_usbremoved());
        // Its return then stays on record, and ends the next nap.
        if self == Cable::Unplugged || !was_removed {
            clear(POWER.events_usbdetected());
        }
        let supply = POWER.usbregstatus().read();
        match self {
            Cable::Unplugged if supply.vbusdetect() => enable(),
            Cable::Unplugged => self,
            _ if was_removed || !supply.vbusdetect() => disable(),
            Cable::Enabling if USBD.eventcause().read().ready() => finish_enabling(),
            Cable::Powering if supply.outputrdy() && clock::fast_crystal_runs() => attach(),
            _ => self,
        }
    }

    /// Sleeps until `until` at the latest, or until the cable, the host or a contact needs attention.
    pub(crate) fn nap(self, until: Instant) {
        let has_moved = || {
            has_happened(POWER.events_usbdetected())
                || has_happened(POWER.events_usbremoved())
                || gpio::take_waking()
        };
        let lines = [Interrupt::RTC1, Interrupt::CLOCK_POWER, Interrupt::GPIOTE, Interrupt::USBD];
        match self {
            Cable::Unplugged => rtc::nap(until, &lines[..3], has_moved),
            Cable::Enabling | Cable::Powering => rtc::sleep_until(until.min(rtc::now() + STARTING_WAIT)),
            Cable::Attached => rtc::nap(until, &lines, || has_moved() || bus::has_news()),
        }
    }
}

fn enable() -> Cable {
    clock::hold(User::Usb);
    errata::usb_enabled(true);
    errata::usb_starting(true);
    USBD.eventcause().write(|causes| causes.set_ready(true));
    USBD.enable().write(|device| device.set_enable(true));
    Cable::Enabling
}

fn finish_enabling() -> Cable {
    USBD.eventcause().write(|causes| causes.set_ready(true));
    errata::usb_starting(false);
    Cable::Powering
}

fn attach() -> Cable {
    bus::listen();
    USBD.usbpullup().write(|line| line.set_connect(true));
    Cable::Attached
}

fn disable() -> Cable {
    USBD.inten().write(|none| none.0 = 0);
    USBD.usbpullup().write(|line| line.set_connect(false));
    bus::even_out();
    USBD.enable().write(|device| device.set_enable(false));
    errata::usb_starting(false);
    errata::usb_enabled(false);
    clock::release(User::Usb);
    Cable::Unplugged
}
