//! What each slot is for. Of every ten, one carries a beacon, two carry mail and seven hold the plan's cells.
//!
//! Beacons and mail follow from addresses alone, so they work before the first plan and when a plan has failed.

use crate::{Addr, Channel, Channels, Slot};

/// The length of a slot.
pub const SLOT_US: u32 = 10_000;
/// Slots in a second.
pub const SECOND: Slot = 100;
/// Slots in one repetition of the pattern. Periods are multiples of this.
pub const GROUP: Slot = 10;
/// Mail slots between two in which a resting mote listens. A prime, so that it visits every channel.
pub const MAIL_CYCLE: u64 = 53;
/// The shortest period at which mail can stand in for the cells of a whole network.
pub const MAIL_PERIOD: Slot = 10 * SECOND;
/// The shortest beacon cycle has 2^5 beacon slots.
const MIN_BEACON_ORDER: u8 = 5;
/// The longest has one for each address.
const MAX_BEACON_ORDER: u8 = 10;

/// A frame begins this long after the start of its slot.
pub const SEND_OFFSET_US: u32 = 2120;
/// An acknowledgement begins this long after its frame began, whatever that frame's length. That is a millisecond
/// after the end of the longest.
pub const ACK_DELAY_US: u32 = 5256;
/// A receiver is ready this long after the start of the slot.
pub const LISTEN_OFFSET_US: u32 = SEND_OFFSET_US - LISTEN_US / 2;
/// A receiver listens this long for a frame to begin, half before and half after it is due.
pub const LISTEN_US: u32 = 2200;
/// A sender listens this long for an acknowledgement to begin.
pub const ACK_LISTEN_US: u32 = 400;
/// A receiver knows that a frame has begun once its preamble and delimiter have passed, so a window in which none
/// begins costs this much more.
pub const DETECTION_US: u32 = 160;
/// A radio draws its listening current this long before it can send or listen.
pub const WARM_UP_US: u32 = 192;

const MAIL_PLACES: [Slot; 2] = [3, 7];
const DATA_PLACES: [Slot; 7] = [1, 2, 4, 5, 6, 8, 9];

/// How long a frame is on the air, with its preamble, length byte and checksum.
pub fn airtime_us(frame_bytes: usize) -> u32 {
    (frame_bytes as u32 + 8) * 32
}

/// A slot's use, with its number among the slots of that use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// One node announces the network, and others may measure its gain.
    Beacon(u64),
    /// Anyone may send to a node that listens.
    Mail(u64),
    /// The plan decides.
    Data(u64),
}

impl Use {
    /// The use of `slot`.
    pub fn of(slot: Slot) -> Use {
        let (group, place) = (slot / GROUP, slot % GROUP);
        match place {
            0 => Use::Beacon(group),
            3 | 7 => Use::Mail(group * 2 + place / 7),
            _ => Use::Data(data_slots(slot)),
        }
    }

    /// The slot that has this use.
    pub fn slot(self) -> Slot {
        match self {
            Use::Beacon(n) => n * GROUP,
            Use::Mail(n) => n / 2 * GROUP + MAIL_PLACES[(n % 2) as usize],
            Use::Data(n) => n / 7 * GROUP + DATA_PLACES[(n % 7) as usize],
        }
    }
}

/// How many data slots come before `slot`.
pub fn data_slots(slot: Slot) -> u64 {
    slot / GROUP * 7 + [0, 0, 1, 2, 2, 3, 4, 5, 5, 6][(slot % GROUP) as usize]
}

/// How many mail slots come before `slot`.
pub fn mail_slots(slot: Slot) -> u64 {
    slot / GROUP * 2 + [0, 0, 0, 0, 1, 1, 1, 1, 2, 2][(slot % GROUP) as usize]
}

/// The first mail slot from number `from` on in which `addr` listens even when it rests.
pub fn next_rendezvous(addr: Addr, from: u64) -> u64 {
    // The factor keeps motes that joined one after the other, often parent and child, well apart.
    from + (u64::from(addr.0) * 20 % MAIL_CYCLE + MAIL_CYCLE - from % MAIL_CYCLE) % MAIL_CYCLE
}

/// Whether readings may take mail slot `n`. The other nine in seventeen are kept for commands and reports.
pub fn carries_readings(n: u64) -> bool {
    // No number of channels divides 17, so readings visit them all. The factor keeps runs short, both among
    // successive slots and among one mote's rendezvous.
    n % 17 * 6 % 17 < 8
}

/// How long one acknowledgement lets a child go on sending in its cells, when the slotframe repeats every `round`.
pub fn lease(round: Slot) -> Slot {
    (2 * round).max(20 * SECOND)
}

/// What all nodes of a network must agree on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timetable {
    /// Beacons and mail hop over these.
    pub channels: Channels,
    beacon_order: u8,
}

impl Timetable {
    /// A timetable with the shortest beacon cycle.
    pub fn new(channels: Channels) -> Timetable {
        Timetable { channels, beacon_order: MIN_BEACON_ORDER }
    }

    /// The beacon cycle has two to this power beacon slots.
    pub fn beacon_order(&self) -> u8 {
        self.beacon_order
    }

    /// Lengthens the beacon cycle. Each address keeps half of its slots, so nodes need not all change at once.
    pub fn raise_beacon_order(&mut self, order: u8) {
        self.beacon_order = self.beacon_order.max(order.min(MAX_BEACON_ORDER));
    }

    /// Slots between two beacons of one node.
    pub fn beacon_cycle(&self) -> Slot {
        GROUP << self.beacon_order
    }

    /// The length of a sweep: slots in which every node sends a beacon on every channel.
    pub fn sweep(&self) -> Slot {
        self.beacon_cycle() * (self.channels.count() | 1)
    }

    /// The mean time between a node's regular reports. It grows with the network, so that reports keep to the
    /// same share of the air.
    pub fn report_interval(&self) -> Slot {
        (12 * self.beacon_cycle()).max(300 * SECOND)
    }

    /// Who sends in beacon slot `n`, and on which channel.
    pub fn beacon(&self, n: u64) -> (Addr, Channel) {
        // An odd modulus takes each owner round all channels, whatever the order. So nodes that disagree about
        // the order for a while still hear each other.
        (Addr((n % (1 << self.beacon_order)) as u16), self.channels.cycle(n % (self.channels.count() | 1)))
    }

    /// The slot of the first beacon of `addr` from slot `from` on.
    pub fn next_beacon(&self, addr: Addr, from: Slot) -> Slot {
        let first = from.div_ceil(GROUP);
        Use::Beacon(first + u64::from(addr.0).wrapping_sub(first) % (1 << self.beacon_order)).slot()
    }

    /// The channel on which `addr` listens in mail slot `n`.
    pub fn mail_channel(&self, addr: Addr, n: u64) -> Channel {
        self.channels.cycle(n + u64::from(addr.0))
    }
}
