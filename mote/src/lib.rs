//! The mote and the coordinator as state machines for firmware to wrap.
//!
//! Neither has a clock or touches hardware. In each slot that it asked to be woken for, firmware calls `begin`
//! and does the [`Action`], calls `receive` if a frame arrives, and calls `end` to learn when to [`Wake`] next.
//! On a slow processor it calls `answer` and `digest` in place of `receive`, and `skip` or `abandon` when it is late.
//! A [`Mote`] needs no heap. docs/porting.md says what to supply.

#![no_std]

#[cfg(feature = "coordinator")]
extern crate alloc;
#[cfg(test)]
extern crate std;

mod about;
mod archive;
#[cfg(test)]
mod bench;
mod cap;
mod chip;
mod clock;
#[cfg(feature = "coordinator")]
mod coordinator;
mod field;
mod guest;
mod intake;
mod log;
mod meter;
mod mote;
mod neighbours;
mod node;
mod observe;
mod peers;
mod power;
mod queue;
mod radio;
mod role;
mod route;
mod scan;
mod schedule;
#[cfg(feature = "coordinator")]
pub mod setup;
mod slot;
mod time;
mod window;

pub use archive::{Archive, Flash, RamFlash};
pub use chip::{Chip, Overhead};
#[cfg(feature = "coordinator")]
pub use coordinator::Coordinator;
pub use field::Field;
pub use mote::{Mote, Provision};
pub use node::Request;
pub use proto::fields::Numbers;
pub use radio::{Level, Radio};
pub use slot::{Action, Energy, Heard, Transmit, Wake};
