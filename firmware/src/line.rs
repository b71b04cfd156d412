//! The serial line to the host, as a USB CDC-ACM port that needs no driver.

use alloc::{boxed::Box, format, vec::Vec};

use usb_device::{
    bus::UsbBusAllocator,
    device::{StringDescriptors, UsbDevice, UsbDeviceBuilder, UsbDeviceState, UsbVidPid},
};
use usbd_serial::{CdcAcmClass, USB_CLASS_CDC};

use crate::{
    chip::{
        measure, rtc,
        usb::{Bus, Cable, PACKET},
    },
    time::{Instant, Micros},
};

/// The id that pid.codes keeps for tests. The udev rule tells our boards from others by their strings.
const USB_ID: UsbVidPid = UsbVidPid(0x1209, 0x0001);
/// A host's read ends with a short packet. Sending only those needs no empty ones.
const SHORT_PACKET: usize = PACKET - 1;
/// More is prepared while less than this waits to leave.
const LOW_WATER: usize = 2 * PACKET;
/// A host that has left a packet for this long has closed the port. Bytes are then lost as on a UART, since holding
/// them would back reports up into the network.
const DEAF_AFTER: Micros = Micros::millis(250);
/// Closing the port at this speed asks for the bootloader, as on Arduino boards.
const BOOTLOADER_BAUD: u32 = 1200;

pub(crate) struct Line {
    cable: Cable,
    device: UsbDevice<'static, Bus>,
    port: CdcAcmClass<'static, Bus>,
    /// The device still has the state that an earlier host gave it.
    is_stale: bool,
    inbox: heapless::Vec<u8, PACKET>,
    outbox: Vec<u8>,
    last_packet: Instant,
    was_ready: bool,
    wants_bootloader: bool,
}

impl Line {
    pub(crate) fn new(product: &'static str) -> Line {
        let bus = Box::leak(Box::new(UsbBusAllocator::new(Bus::default())));
        let port = CdcAcmClass::new(bus, PACKET as u16);
        let serial = format!("{:016x}", measure::eui().0).leak();
        let strings =
            StringDescriptors::default().manufacturer("fairlink").product(product).serial_number(serial);
        let builder = UsbDeviceBuilder::new(bus, USB_ID).device_class(USB_CLASS_CDC).strings(&[strings]);
        let builder = builder.and_then(|builder| builder.max_packet_size_0(PACKET as u8));
        Line {
            cable: Cable::init(),
            device: builder.expect("one language and 64 bytes are allowed").build(),
            port,
            is_stale: false,
            inbox: heapless::Vec::new(),
            outbox: Vec::new(),
            last_packet: rtc::now(),
            was_ready: false,
            wants_bootloader: false,
        }
    }

    pub(crate) fn has_power(&self) -> bool {
        self.cable != Cable::Unplugged
    }

    /// Answers the host, and moves at most one packet each way. Says whether anything happened.
    pub(crate) fn poll(&mut self) -> bool {
        self.cable = self.cable.follow();
        let is_attached = self.cable == Cable::Attached;
        let had_news = is_attached && self.device.poll(&mut [&mut self.port]);
        let is_configured = self.device.state() == UsbDeviceState::Configured;
        self.is_stale = is_configured && (self.is_stale || !is_attached);
        if !is_configured || self.is_stale {
            self.outbox.clear();
            self.was_ready = false;
            return had_news;
        }
        let has_closed = core::mem::replace(&mut self.was_ready, self.port.dtr()) && !self.port.dtr();
        self.wants_bootloader |= has_closed && self.port.line_coding().data_rate() == BOOTLOADER_BAUD;
        had_news | self.receive() | self.send()
    }

    /// The host is held off until the last packet has been consumed.
    fn receive(&mut self) -> bool {
        let mut packet = [0; PACKET];
        self.inbox.is_empty()
            && self
                .port
                .read_packet(&mut packet)
                .is_ok_and(|size| self.inbox.extend_from_slice(&packet[..size]).is_ok())
    }

    fn send(&mut self) -> bool {
        if self.outbox.is_empty() {
            return false;
        }
        let (packet, now) = (&self.outbox[..self.outbox.len().min(SHORT_PACKET)], rtc::now());
        let sent = self.port.write_packet(packet);
        match sent {
            Ok(size) => {
                self.outbox.drain(..size);
                self.last_packet = now;
            }
            Err(_) if now - self.last_packet > DEAF_AFTER => self.outbox.clear(),
            Err(_) => {}
        }
        sent.is_ok()
    }

    /// Sleeps until `until` at the latest, or until there is something for [`Line::poll`], or a contact changes.
    pub(crate) fn nap(&self, until: Instant) {
        self.cable.nap(until);
    }

    /// Sends all that waits, but not beyond `until`.
    pub(crate) fn flush(&mut self, until: Instant) {
        while !self.outbox.is_empty() && rtc::now() < until {
            if !self.poll() {
                self.nap(until);
            }
        }
    }

    pub(crate) fn arrived(&self) -> &[u8] {
        &self.inbox
    }

    pub(crate) fn consume(&mut self, bytes: usize) {
        self.inbox.drain(..bytes);
    }

    pub(crate) fn has_room(&self) -> bool {
        self.outbox.len() < LOW_WATER
    }

    /// Append whole envelopes to it.
    pub(crate) fn outbox(&mut self) -> &mut Vec<u8> {
        &mut self.outbox
    }

    pub(crate) fn take_bootloader_request(&mut self) -> bool {
        core::mem::take(&mut self.wants_bootloader)
    }
}
