//! How long a dozing node must listen for a frame to begin, judged by how far clocks have lately been apart.

use proto::timetable::LISTEN_US;

use crate::time::{Duration, Instant};

/// To either side: three ticks of a 32 kHz timer, for the sender's, the receiver's and the last correction's.
const LEAST_GUARD_US: u32 = 90;
/// The greatest recent error halves in so many rounds, but within these times.
const HALF_LIFE_ROUNDS: u64 = 4;
const SHORTEST_HALF_LIFE: Duration = Duration::secs(600);
const LONGEST_HALF_LIFE: Duration = Duration::secs(1800);
/// A sender that is neither the parent nor a child is further off by the hops between the two.
const STRANGER_US: u32 = 150;

#[derive(Debug, Default)]
pub(crate) struct Window {
    worst_us: u16,
    noted: Instant,
}

impl Window {
    fn worst_us(&self, now: Instant, round: Duration) -> u16 {
        let halvings = now.since(self.noted).as_slots()
            / (round * HALF_LIFE_ROUNDS).clamp(SHORTEST_HALF_LIFE, LONGEST_HALF_LIFE).as_slots();
        self.worst_us.checked_shr(halvings.try_into().unwrap_or(u32::MAX)).unwrap_or(0)
    }

    /// A neighbour's clock has turned out to be this far from its own.
    pub(crate) fn note(&mut self, late_us: i16, now: Instant, round: Duration) {
        if late_us.unsigned_abs() >= self.worst_us(now, round) {
            *self = Window { worst_us: late_us.unsigned_abs(), noted: now };
        }
    }

    /// For its parent and its children.
    pub(crate) fn narrow_us(&self, now: Instant, round: Duration) -> u32 {
        (2 * (LEAST_GUARD_US + u32::from(self.worst_us(now, round)))).min(LISTEN_US)
    }

    /// For any neighbour.
    pub(crate) fn medium_us(&self, now: Instant, round: Duration) -> u32 {
        (self.narrow_us(now, round) + 2 * STRANGER_US).min(LISTEN_US)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_opens_at_once_for_an_error_and_closes_by_halves() {
        let (mut window, round) = (Window::default(), Duration::secs(30));
        let minute = |number: u64| Instant::ZERO + Duration::secs(60 * number);
        window.note(-400, minute(0), round);
        window.note(100, minute(5), round);
        let widths = [0, 9, 10, 20, 10_000].map(|at| window.narrow_us(minute(at), round));
        assert_eq!(widths, [980, 980, 580, 380, 180]);
        window.note(i16::MIN, minute(30), round);
        assert_eq!(window.medium_us(minute(30), round), LISTEN_US);
    }
}
