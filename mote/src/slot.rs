//! What passes between firmware and a state machine in one slot.

use proto::{Channel, air::Frame};

/// A frame to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// Without the checksum, which the radio adds.
    pub frame: Frame,
    /// A place in [`Radio::levels`](crate::Radio::levels).
    pub level: u8,
}

/// What the radio must do in this slot.
#[must_use]
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Stay off.
    Sleep,
    /// Send at the slot's send offset, and listen for an acknowledgement if one is wanted.
    Send {
        /// Where.
        channel: Channel,
        /// What.
        transmit: Transmit,
        /// False for a beacon.
        wants_ack: bool,
    },
    /// Listen around the send offset.
    Listen(Channel),
    /// Listen for the whole slot: the network's timing is not known yet.
    Scan(Channel),
}

/// A frame that arrived with a good checksum.
#[derive(Clone, Copy, Debug)]
pub struct Heard<'a> {
    /// Without the checksum.
    pub frame: &'a [u8],
    /// As the radio reports it.
    pub rssi_dbm: i8,
    /// How long after the send offset it began; negative if before. Unused for an acknowledgement.
    pub late_us: i16,
}

/// The channel's energy in a slot in which the radio listened and no frame arrived.
#[derive(Clone, Copy, Debug)]
pub struct Energy {
    /// As the listening window opens. No frame of ours is due yet, so this shows outside interference.
    pub before_dbm: i8,
    /// As it closes. This shows frames that collided, too.
    pub after_dbm: i8,
}

/// When to call `begin` again.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wake {
    /// Slots after the start of this one; at least 1.
    pub slots: u32,
    /// Add this to the timer too. It keeps the slots in step with the network's.
    pub shift_us: i32,
}
