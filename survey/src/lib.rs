//! Reads, writes and generates radio link measurements.
