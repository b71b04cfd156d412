//! The serial and air protocols of fairlink.
