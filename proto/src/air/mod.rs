//! Frames on the air: IEEE 802.15.4 headers around compact payloads.

mod down;
mod frame;
mod hop;
mod prepare;
mod report;
mod up;

pub use down::{Cell, Command, Down, MAX_PARTS, MAX_ROUTE, Pace, Stage};
pub use frame::{Frame, Header, Kind, MAX_FRAME};
pub use hop::{ALWAYS_AWAKE, Ack, Advert, Beacon, Data, MAIL_WAITS, NO_ROUTE};
pub use prepare::{Notice, Terms};
pub use report::{CellCount, Confirm, Deliveries, Gains, Join, NoiseCount, Report, Skew, Status};
#[cfg(feature = "serial")]
pub(crate) use up::origin_of;
pub use up::{Class, Occasion, READINGS_PER_FRAME, Reading, SUMMARY_BYTES, Summary, Up, Value};

/// The newest version of the air protocol, which this crate speaks along with all older ones.
pub const VERSION: u8 = 2;

/// Bytes of records that one frame carries.
pub const MAX_RECORDS: usize = 105;

/// One record, or several that fill no more than a frame.
pub type Records = heapless::Vec<u8, MAX_RECORDS>;
