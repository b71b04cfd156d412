//! Decibels at the edge, plain ratios and milliwatts inside.

use std::f64::consts::LN_10;

/// Thresholds are inclusive, so each is lowered by this share to absorb rounding.
pub(crate) const SLACK: f64 = 1e-9;
/// Two powers that differ by less than this are the same level of a radio.
pub(crate) const SAME_LEVEL_DB: f64 = 1e-6;

/// Decibels as a ratio, or dBm as milliwatts.
pub(crate) fn linear(db: f64) -> f64 {
    (db * (LN_10 / 10.0)).exp()
}

/// A ratio in decibels, or milliwatts in dBm.
pub(crate) fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}
