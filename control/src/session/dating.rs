//! How long the network's clock has stood still, by the shell's clock.
//!
//! A new session starts that much later than the last slot of the old one. A mote that has lost power meanwhile has
//! nothing else to date its older readings by. All else works with any clock, or none.

use super::Network;
use crate::units::{Duration, Instant};

/// The shell's clock counts whole seconds, and is read about once in each.
const SHORTEST: Duration = Duration::seconds(3);
/// A longer time is more likely a clock that has just been set.
const LONGEST: Duration = Duration::hours(30 * 24);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Dating {
    /// The last slot that is known, and its date in seconds since 1970.
    slot: Instant,
    unix_s: Option<u64>,
    /// The last that the shell's clock has said.
    latest_unix_s: u64,
}

impl Dating {
    pub(crate) fn new(slot: Instant, unix_s: Option<u64>) -> Dating {
        Dating { slot, unix_s, latest_unix_s: 0 }
    }

    pub(crate) fn stored(self) -> Option<u64> {
        self.unix_s
    }

    fn note(&mut self, now: Instant, unix_s: u64) {
        self.latest_unix_s = unix_s;
        if now > self.slot {
            (self.slot, self.unix_s) = (now, Some(unix_s));
        }
    }

    /// For how long it has been `now`, as far as that can be believed.
    fn standstill(self, now: Instant) -> Duration {
        let seconds = self.unix_s.and_then(|then| u32::try_from(self.latest_unix_s.checked_sub(then)?).ok());
        let time = seconds.map(|seconds| Duration::seconds(seconds.into()));
        time.filter(|time| now == self.slot && (SHORTEST..=LONGEST).contains(time)).unwrap_or(Duration::ZERO)
    }
}

impl Network {
    pub(crate) fn dated(self, dating: Dating) -> Network {
        Network { dating, ..self }
    }

    pub(crate) fn dating(&self) -> Dating {
        self.dating
    }

    pub(crate) fn note_date(&mut self, unix_s: u64) {
        self.dating.note(self.now, unix_s);
    }

    /// Moves the clock on by the time that it has stood still. Only for a session that is about to be formed.
    pub(crate) fn make_up_for_standstill(&mut self) {
        let standstill = self.dating.standstill(self.now);
        if standstill > Duration::ZERO && self.now < Instant::HALFWAY {
            self.now = self.now + standstill;
            self.note_date(self.dating.latest_unix_s);
            self.note_deafness();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::second;

    #[test]
    fn a_standstill_is_believed_unless_the_clock_has_gone_back_or_leapt() {
        const THEN: u64 = 1_800_000_000;
        for (stored, unix_s, seconds) in
            [(Some(THEN), THEN + 90, 90), (Some(THEN), THEN - 90, 0), (Some(40), THEN, 0), (None, THEN, 0)]
        {
            let mut dating = Dating::new(second(7), stored);
            dating.note(second(7), unix_s);
            assert_eq!(dating.standstill(second(7)), Duration::seconds(seconds));
            assert_eq!(
                dating.standstill(second(8)),
                Duration::ZERO,
                "the coordinator has named a slot since"
            );
        }
    }
}
