//! Frames on the air: IEEE 802.15.4 headers around compact payloads.

mod down;
mod frame;
mod hop;
mod up;

pub use down::{Cell, Command, Down, MAX_PARTS, MAX_ROUTE, Pace, Stage};
pub use frame::{Frame, Header, Kind, MAX_FRAME};
pub use hop::{Ack, Advert, Beacon, Data, NO_ROUTE};
pub use up::{
    CellCount, Class, Confirm, Deliveries, Gains, Join, NoiseCount, READINGS_PER_FRAME, Reading, Report,
    SUMMARY_BYTES, Status, Summary, Up, Value,
};

/// Bytes of records that one frame carries.
pub const MAX_RECORDS: usize = 105;

/// One record, or several that fill no more than a frame.
pub type Records = heapless::Vec<u8, MAX_RECORDS>;
