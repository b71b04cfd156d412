//! The mote and the coordinator as state machines for firmware to wrap.

#![no_std]

mod radio;

pub use radio::{Level, Radio};
