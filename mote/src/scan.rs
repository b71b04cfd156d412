//! A mote that belongs to no network listens for beacons, and rests more the longer that takes.
//!
//! Listening without rest empties a coin cell in a day. So a mote does that for half an hour, and in the end listens for
//! 0.7% of the time. Nodes that have just found or formed a network *call* to such motes with extra beacons.

use core::ops::Range;

use heapless::Vec;
use proto::{Channel, Channels};
use rand::Rng;

use crate::{Action, time::Duration};

/// Up to this age it keeps to the likely channels, which is about what a network of hundreds takes to spread to its edge.
const SPREADING: Duration = Duration::secs(480);
/// Between these ages it stays on the calling channel. That has two in five of all beacons on the usual four channels, so
/// even one dozing neighbour is heard.
const STAYING: Range<Duration> = Duration::secs(39)..Duration::secs(195);
/// Up to this age it listens all the time, and from [`SPREADING`] on it spends half of that on other channels.
const EAGER: Duration = Duration::secs(1800);
/// Listening time on one channel until then: four of the shortest beacon cycles.
const DWELL: Duration = Duration::secs(13);
/// How long it listens between two rests from then on.
const BURST: Duration = Duration::secs(1);
/// Rests grow from the shortest to the longest, by one slot for each [`REST_GROWTH`] that pass.
const SHORTEST_REST: Duration = Duration::secs(2);
const LONGEST_REST: Duration = Duration::secs(142);
const REST_GROWTH: u64 = 30;
/// A mote wakes at least this often, which firmware's timers and watchdogs may count on.
pub(crate) const LONGEST_SLEEP: Duration = Duration::secs(19);
/// One turn in this many goes to any channel, in case the network has moved.
const STRAY_ODDS: u32 = 8;

/// A mote at the edge of its network keeps losing it. All its listening adds to a debt, and from this debt on
/// a loss no longer starts an eager search.
const RESTING_DEBT: Duration = Duration::secs(6 * 3600);
/// The debt is capped a little higher, so that a lasting membership earns an eager search again.
const MAX_DEBT: Duration = Duration::secs(6 * 3600 + 600);
/// So many slots as a member make up for one of listening.
const MEMBERSHIP_PER_DEBT: u64 = 200;

/// How long it passes over a network that has taken its requests and not answered, and how often that doubles.
const AFTER_SILENCE: Duration = Duration::secs(120);
const SILENCE_DOUBLINGS: u8 = 4;
/// The same after a refusal, which an operator may yet take back.
const AFTER_REFUSAL: Duration = Duration::secs(900);
const REFUSAL_DOUBLINGS: u8 = 3;
/// The wait for a welcome at its first tries, which covers the forming of the largest network, and at later ones.
const FIRST_PATIENCE: Duration = Duration::secs(900);
const LATER_PATIENCE: Duration = Duration::secs(180);
const FIRST_TRIES: u8 = 2;

/// Why a network has not let it in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// Its beacons have stopped coming.
    Faded,
    /// Its motes do not take the requests.
    Unheard,
    /// They take them, but no welcome comes.
    Unanswered,
    /// The gateway has said no.
    Refused,
}

#[derive(Clone, Copy, Debug)]
struct Shunned {
    session: u32,
    /// The age of the search at which it may try again.
    until: Duration,
    times: u8,
}

#[derive(Debug, Default)]
pub(crate) struct Scan {
    /// The time since this search began.
    age: Duration,
    channel: Option<Channel>,
    /// The listening time that remains on that channel, and the age at which the rest before it ends.
    remaining: u64,
    rests_until: Duration,
    /// Turns on a channel so far, after [`SPREADING`].
    turns: u64,
    /// The age at which a refusal ended its eagerness.
    refused: Option<Duration>,
    /// Times that it has waited for a welcome in vain.
    tries: u8,
    shunned: Vec<Shunned, 4>,
    /// The listening of this search and of earlier ones that it has not made up for.
    debt: Duration,
}

impl Scan {
    /// It has lost the network after being a `member` for this long.
    pub(crate) fn start_again(&mut self, member: Duration) {
        let owed = self.debt.min(MAX_DEBT).as_slots().saturating_sub(member.as_slots() / MEMBERSHIP_PER_DEBT);
        self.debt = Duration::slots(owed);
        if self.debt < RESTING_DEBT {
            *self = Scan { debt: self.debt, ..Scan::default() };
        }
    }

    pub(crate) fn begin(&mut self, likely: Channels, rng: &mut impl Rng) -> Action {
        if self.age < self.rests_until {
            return Action::Sleep;
        }
        if self.remaining == 0 {
            self.channel = Some(self.choose(likely, rng));
            self.remaining = if self.sparing_for().is_some() { BURST } else { DWELL }.as_slots();
        }
        (self.remaining, self.debt) = (self.remaining - 1, self.debt + Duration::SLOT);
        if let Some(time) = self.sparing_for().filter(|_| self.remaining == 0) {
            // The spread keeps its bursts out of step with any beacon cycle.
            let rest = (SHORTEST_REST + time / REST_GROWTH).min(LONGEST_REST);
            self.rests_until = self.age + Duration::random(rest * 3 / 4..rest * 5 / 4, rng);
        }
        self.channel.map_or(Action::Sleep, Action::Scan)
    }

    /// How long it has been resting between bursts, if it is.
    fn sparing_for(&self) -> Option<Duration> {
        let since = self.refused.map_or(EAGER, |age| age.min(EAGER));
        self.age.as_slots().checked_sub(since.as_slots()).map(Duration::slots)
    }

    fn choose(&mut self, likely: Channels, rng: &mut impl Rng) -> Channel {
        let is_sparing = self.sparing_for().is_some();
        if !is_sparing && self.age >= SPREADING {
            self.turns += 1;
            let others = Channels::new(Channels::ALL.iter().filter(|channel| !likely.contains(*channel)));
            if let Some(others) = others.filter(|_| self.turns % 2 == 1) {
                return others.cycle(self.turns / 2);
            }
            return likely.cycle(rng.random_range(0..likely.count()));
        }
        if !is_sparing && STAYING.contains(&self.age) {
            return calling_channel(likely);
        }
        let strays = self.channel.is_some() && rng.random_ratio(1, STRAY_ODDS);
        match strays {
            true => Channels::ALL.cycle(rng.random_range(0..Channels::ALL.count())),
            false if is_sparing && rng.random() => calling_channel(likely),
            false => likely.cycle(rng.random_range(0..likely.count())),
        }
    }

    /// The time until it next wakes.
    pub(crate) fn pause(&self) -> Duration {
        Duration::slots(self.rests_until.as_slots().saturating_sub(self.age.as_slots()))
            .clamp(Duration::SLOT, LONGEST_SLEEP)
    }

    pub(crate) fn pass(&mut self, time: Duration) {
        self.age += time;
    }

    /// Whether it has searched for so long that others are likely to be resting too.
    pub(crate) fn has_been_long(&self) -> bool {
        self.sparing_for().is_some()
    }

    /// How long to wait for a welcome from the network that it has just found.
    pub(crate) fn patience(&self) -> Duration {
        if self.tries < FIRST_TRIES { FIRST_PATIENCE } else { LATER_PATIENCE }
    }

    pub(crate) fn shuns(&self, session: u32) -> bool {
        self.shunned.iter().any(|it| it.session == session && self.age < it.until)
    }

    /// This network has not let it in. For a while it looks for others only.
    pub(crate) fn note_failure(&mut self, session: u32, failure: Failure) {
        self.tries = self.tries.saturating_add(u8::from(failure != Failure::Faded));
        let (first_wait, doublings) = match failure {
            Failure::Faded => return,
            // At first that may only show a crowd.
            Failure::Unheard if self.tries <= FIRST_TRIES => return,
            Failure::Unheard | Failure::Unanswered => (AFTER_SILENCE, SILENCE_DOUBLINGS),
            Failure::Refused => (AFTER_REFUSAL, REFUSAL_DOUBLINGS),
        };
        if failure == Failure::Refused && self.refused.is_none() {
            (self.refused, self.remaining) = (Some(self.age), 0);
        }
        // A full table loses the one that was shunned longest ago.
        let place =
            self.shunned.iter().position(|it| it.session == session).or(self.shunned.is_full().then_some(0));
        let before = place.map(|place| self.shunned.remove(place)).filter(|it| it.session == session);
        let times = before.map_or(0, |it| it.times.saturating_add(1));
        self.shunned.extend([Shunned {
            session,
            until: self.age + first_wait.doubled(times.min(doublings)),
            times,
        }]);
    }
}

/// Where nodes call, and resting motes listen most.
pub(crate) fn calling_channel(channels: Channels) -> Channel {
    channels.cycle(0)
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeSet, vec::Vec};

    use rand::SeedableRng;
    use rand_pcg::Pcg32;

    use super::*;

    /// The second and the channel of each slot that it listens in, up to an age.
    fn listening(mut scan: Scan, hours: u64) -> Vec<(u64, Channel)> {
        let (mut rng, mut slots) = (Pcg32::seed_from_u64(1), Vec::new());
        while scan.age < Duration::secs(hours * 3600) {
            if let Action::Scan(channel) = scan.begin(Channels::DEFAULT, &mut rng) {
                slots.push((scan.age.as_slots() / 100, channel));
            }
            scan.pass(scan.pause());
        }
        slots
    }

    #[test]
    fn in_its_first_half_hour_it_never_rests_and_gives_every_channel_most_of_a_minute() {
        let slots =
            Vec::from_iter(listening(Scan::default(), 1).into_iter().filter(|(second, _)| *second < 1800));
        let seconds = |channel| slots.iter().filter(|(_, on)| *on == channel).count() / 100;
        assert_eq!(
            (slots.len(), Channels::ALL.iter().filter(|it| seconds(*it) >= 52).count()),
            (180_000, 16)
        );
    }

    #[test]
    fn a_week_alone_costs_under_150_microamperes_at_12_milliamperes_and_still_visits_every_channel() {
        let slots = listening(Scan::default(), 7 * 24);
        let late = BTreeSet::from_iter(
            slots.iter().filter(|(second, _)| *second > 86_400).map(|(_, channel)| channel),
        );
        let microamperes = 12_300 * slots.len() / (7 * 86_400 * 100);
        assert!((100..140).contains(&microamperes) && late.len() == 16, "{microamperes} µA on {late:?}");
    }

    #[test]
    fn a_mote_that_keeps_losing_its_network_ends_up_resting_until_it_has_been_a_member_for_long() {
        let (mut scan, mut rng) = (Scan::default(), Pcg32::seed_from_u64(1));
        let mut seconds_listening = |member_s: u64| {
            scan.pass(Duration::secs(member_s));
            scan.start_again(Duration::secs(member_s));
            let (end, mut slots) = (scan.age + Duration::secs(1200), 0);
            while scan.age < end {
                slots += u64::from(scan.begin(Channels::DEFAULT, &mut rng) != Action::Sleep);
                scan.pass(scan.pause());
            }
            slots / 100
        };
        let searches = Vec::from_iter((0..100).map(|_| seconds_listening(600)));
        assert!(searches[..18] == [1200; 18] && searches[30..].iter().all(|it| *it < 12), "{searches:?}");
        assert_eq!(seconds_listening(2 * 86_400), 1200);
    }

    #[test]
    fn a_network_that_never_hears_it_is_passed_over_from_the_third_try_on() {
        let mut scan = Scan::default();
        let shuns = [(); 3].map(|()| (scan.note_failure(7, Failure::Unheard), scan.shuns(7)).1);
        assert_eq!(shuns, [false, false, true]);
    }

    #[test]
    fn a_refusal_ends_its_eagerness_and_it_passes_that_network_over_for_longer_each_time() {
        let mut scan = Scan::default();
        let minutes = [(); 5].map(|()| {
            scan.note_failure(7, Failure::Refused);
            assert!(!scan.shuns(8));
            (1..).find(|_| (scan.pass(Duration::secs(60)), !scan.shuns(7)).1).unwrap()
        });
        assert_eq!(minutes, [15, 30, 60, 120, 120]);
        let mut scan = Scan::default();
        scan.note_failure(7, Failure::Refused);
        assert!((100..140).contains(&(listening(scan, 1).len() / 100)));
    }
}
