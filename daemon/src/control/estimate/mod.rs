//! What the gateway believes about the air and the motes, from what they report.

mod battery;
mod calibrate;
mod gains;
mod links;
mod loudness;
mod probe;

pub(super) use battery::Battery;
pub(super) use calibrate::Calibrated;
pub(super) use gains::{Gains, Sample};
pub(super) use links::Links;
pub(super) use loudness::{Loudness, avoided_by_all};
pub(super) use probe::{Prober, Surveys, unheard_db};
