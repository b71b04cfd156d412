//! The serial and air protocols of fairlink, for the daemon, for firmware and for the simulator.
//!
//! Only [`serial`] allocates, so a mote needs no heap. docs/protocol.md describes the bytes.

#![no_std]

#[cfg(feature = "serial")]
extern crate alloc;

mod about;
mod accelerated;
pub mod air;
mod caps;
mod doze;
pub mod enrol;
pub mod fields;
mod health;
mod ids;
pub mod kept;
mod keys;
pub mod order;
#[cfg(feature = "serial")]
pub mod serial;
pub mod timetable;

pub use about::{About, Features};
pub use accelerated::Aes;
pub use caps::{Ceilings, PowerCaps};
pub use doze::Doze;
pub use health::{Health, ResetCause};
pub use ids::{Addr, Channel, Channels, END_OF_TIME, Epoch, Eui, Slot};
pub use keys::{Cipher, Key};

/// The first version of both protocols, which every node and daemon speaks. Each protocol has a `VERSION` of its
/// own for the newest.
pub const VERSION: u8 = 1;

/// Why bytes were not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes do not have the form that is named.
    #[error("malformed {0}")]
    Malformed(&'static str),
    /// The thing named does not fit into its frame.
    #[error("{0} does not fit into a frame")]
    TooLong(&'static str),
    /// The key is wrong, or the bytes were changed or replayed.
    #[error("authentication failed")]
    Unauthentic,
}

/// Appends `value` in postcard's encoding.
fn append<const N: usize>(
    to: &mut heapless::Vec<u8, N>,
    value: &impl serde::Serialize,
    what: &'static str,
) -> Result<(), Error> {
    let mut buffer = [0; N];
    let bytes = postcard::to_slice(value, &mut buffer).map_err(|_| Error::TooLong(what))?;
    to.extend_from_slice(bytes).map_err(|_| Error::TooLong(what))
}

/// The same for an integer, which needs no large buffer.
fn append_number<const N: usize>(
    to: &mut heapless::Vec<u8, N>,
    number: impl serde::Serialize,
) -> Result<(), Error> {
    const LONG: Error = Error::TooLong("a number");
    to.extend_from_slice(postcard::to_slice(&number, &mut [0; 10]).map_err(|_| LONG)?).map_err(|_| LONG)
}

/// Reads a value in postcard's encoding. Bytes after it are ignored, so later versions can add fields.
fn parse<T: serde::de::DeserializeOwned>(bytes: &[u8], what: &'static str) -> Result<T, Error> {
    parse_start(bytes, what).map(|(value, _)| value)
}

/// Reads a value in postcard's encoding, and gives the bytes after it too.
fn parse_start<'a, T: serde::de::DeserializeOwned>(
    bytes: &'a [u8],
    what: &'static str,
) -> Result<(T, &'a [u8]), Error> {
    postcard::take_from_bytes(bytes).map_err(|_| Error::Malformed(what))
}
