//! Whether the gateway's date can be believed. A Raspberry Pi has no clock that runs while it is off.

use std::time::{Duration, Instant, SystemTime};

use tracing::{info, warn};

/// The start of 2025, which is before this program was written.
const EARLIEST: Duration = Duration::from_secs(1_735_689_600);
/// NTP mends smaller errors without a step that matters to readings.
const NOTABLE_JUMP: Duration = Duration::from_secs(60);

pub(crate) const UNSET: &str = "the gateway's clock is not set, so readings get a wrong time, and the mark clock_unset; \
    give the gateway a time server or a real-time clock";

pub(crate) fn is_set(now: SystemTime) -> bool {
    now >= SystemTime::UNIX_EPOCH + EARLIEST
}

/// Logs a clock that is not set, and one that jumps.
#[derive(Default)]
pub(crate) struct Watch {
    last: Option<(SystemTime, Instant)>,
}

impl Watch {
    /// Returns whether the clock is set.
    pub(crate) fn look(&mut self) -> bool {
        let (now, steady) = (SystemTime::now(), Instant::now());
        let expected = self.last.replace((now, steady)).map(|(then, since)| then + (steady - since));
        match (expected.is_none_or(is_set), is_set(now)) {
            (true, false) => warn!("{UNSET}"),
            (false, true) => info!("the gateway's clock has been set"),
            _ => expected.into_iter().for_each(|expected| warn_of_jump(expected, now)),
        }
        is_set(now)
    }
}

fn warn_of_jump(expected: SystemTime, now: SystemTime) {
    let (jump, direction) =
        now.duration_since(expected).map_or_else(|back| (back.duration(), "back"), |jump| (jump, "forward"));
    if jump >= NOTABLE_JUMP {
        let jump = humantime::format_duration(Duration::from_secs(jump.as_secs()));
        warn!("the gateway's clock has jumped {direction} by {jump}, and the time in readings with it");
    }
}
