//! Whether readings really arrive, and in time. A plan that holds on paper is judged by this too.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use proto::Addr;

use crate::{
    context::Context,
    intake::Arrival,
    membership::relay_silence_limit,
    per_node::PerNode,
    settings::Traffic,
    units::{Duration, Instant},
};

/// A reading is late after this many rounds, and the time that the serial line and the clock's ticks may add.
const LATE_ROUNDS: u64 = 2;
const SLACK: Duration = Duration::seconds(2);
/// Where a round is no longer than that, it would hide a standing queue. There a mote also gets more room if one
/// reading in [`TOLERATED`] has missed its round by more than this.
const SERIAL_DELAY: Duration = Duration::of_slots(50);
/// Backlogs are compared this far apart, or this many rounds.
const CHECK: Duration = Duration::minutes(1);
const CHECK_ROUNDS: u64 = 4;
/// A backlog that keeps more than this share from one check to the next needs over five of them to go.
const STUCK_SHARE: f64 = 0.8;
/// Up to this many readings go in the retry cells within a few rounds.
const SMALL_BACKLOG: u64 = 16;
/// A mote's cells are doubled at most this often.
const MOST_DOUBLINGS: u8 = 3;
/// The network is behind when one mote in this many is late, or one sample in this many is missing.
const TOLERATED: u64 = 10;

#[derive(Clone, Copy, Debug, Default)]
struct Source {
    /// When the newest reading that has arrived was taken.
    newest: Option<Instant>,
    /// When one last arrived.
    arrived: Instant,
    /// Its lag at the last check, if it was late then.
    lag: Option<Duration>,
    doublings: u8,
    /// Its readings since the last check, and those of them that missed their round.
    readings: u64,
    missed: u64,
    /// It has cells but takes no samples, as a mote that only relays.
    is_idle: bool,
    /// The readings that it has made by its own count, and when it first said so.
    made: Option<(u32, Instant)>,
}

/// What a check has found that calls for another plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortfall {
    /// This mote's backlog does not go, and it has been given more room.
    Backlog(Addr),
    /// The network stays behind, and there is no more room to give.
    Behind,
}

#[derive(Debug, Default)]
pub(crate) struct Results {
    sources: PerNode<Source>,
    /// When the last check was, and the samples that have come since.
    checked: Instant,
    samples: u64,
    /// No reading is missed from before then.
    listening_since: Instant,
    /// Checks in a row at which too much was late or missing.
    bad_checks: u8,
    /// Those of them since the plan last gave cells to more motes, and the motes that it had then.
    futile_checks: u8,
    senders: usize,
    /// Whether those have led to a review for [`Shortfall::Behind`].
    has_escalated: bool,
    /// A mote that has been given more room since a review was last asked for.
    boosted: Option<Addr>,
}

/// Whether nothing at all has come from a mote for longer than a relay may be quiet.
pub(crate) fn is_silent(context: Context, addr: Addr) -> bool {
    let limit = relay_silence_limit(context.round());
    addr != Addr::SINK && context.members.get(addr).is_some_and(|it| context.now.since(it.heard()) > limit)
}

fn lateness_limit(context: Context) -> Duration {
    context.round() * LATE_ROUNDS + SLACK
}

impl Results {
    /// Says whether it is late.
    pub(crate) fn take(&mut self, context: Context, arrival: Arrival) -> bool {
        let source = &mut self.sources[arrival.origin];
        source.newest = source.newest.max(Some(arrival.taken));
        (source.arrived, source.is_idle) = (context.now, false);
        self.samples += u64::from(arrival.samples);
        let (age, round) = (context.now.since(arrival.taken), context.round());
        source.readings += 1;
        source.missed += u64::from(round <= SLACK && age > round + SERIAL_DELAY);
        age > lateness_limit(context)
    }

    /// Takes the readings that a mote says it has made, if it follows the plan. While that stands still, none is owed.
    pub(crate) fn take_count(&mut self, context: Context, addr: Addr, made: Option<u32>) {
        let source = &mut self.sources[addr];
        source.made =
            made.map(|made| source.made.filter(|(before, _)| *before == made).unwrap_or((made, context.now)));
        source.is_idle =
            source.made.is_some_and(|(_, since)| context.now > since + context.period_of(addr) * 2);
    }

    pub(crate) fn reassign(&mut self, addr: Addr) {
        self.sources.reset(addr);
    }

    /// How long the oldest reading that a mote owes has been on its way. None if its readings cannot be told
    /// from others', or it is not expected to send any.
    pub(crate) fn lag(&self, context: Context, addr: Addr) -> Option<Duration> {
        let member = context
            .members
            .get(addr)
            .filter(|it| it.is_joined() && addr != Addr::SINK && !self.sources[addr].is_idle)?;
        // A summary bears the name of its last relay.
        if context.settings.network.traffic == Traffic::Aggregate && context.plan?.parent(addr)? != Addr::SINK
        {
            return None;
        }
        let newest = self.sources[addr].newest.unwrap_or(member.since().max(self.listening_since));
        Some(context.now.since(newest + context.period_of(addr)))
    }

    fn lag_if_late(&self, context: Context, addr: Addr) -> Option<Duration> {
        self.lag(context, addr).filter(|lag| *lag > lateness_limit(context))
    }

    pub(crate) fn is_late(&self, context: Context, addr: Addr) -> bool {
        self.lag_if_late(context, addr).is_some()
    }

    /// The readings that a late mote owes.
    pub(crate) fn backlog(&self, context: Context, addr: Addr) -> u64 {
        self.lag_if_late(context, addr).map_or(0, |lag| lag.slots() / context.period_of(addr).slots())
    }

    /// The relays that have fallen silent, though the readings of their parents still arrive.
    pub(crate) fn silent_relays(&self, context: Context) -> BTreeSet<Addr> {
        let Some(plan) = context.plan.filter(|plan| !plan.pace.aggregate) else { return BTreeSet::new() };
        let lately = context.now - relay_silence_limit(plan.round());
        if self.listening_since.max(plan.in_force_from()) >= lately {
            return BTreeSet::new();
        }
        let delivers = |addr: Addr| addr == Addr::SINK || self.sources[addr].arrived >= lately;
        let relays =
            plan.links().map(|cells| cells[0].to).filter(|relay| self.misses_readings(context, *relay));
        relays.filter(|relay| plan.parent(*relay).is_some_and(delivers)).collect()
    }

    /// Whether a relay between this mote and the sink is silent, which would explain the mote's own silence.
    pub(crate) fn is_behind_silence(&self, context: Context, addr: Addr) -> bool {
        let mut relays =
            context.plan.filter(|plan| !plan.pace.aggregate).into_iter().flat_map(|it| it.route(addr));
        relays.any(|relay| relay != addr && self.misses_readings(context, relay))
    }

    /// Whether a mote has a reading for each round, so that its silence means something.
    fn is_frequent(&self, context: Context, addr: Addr) -> bool {
        !self.sources[addr].is_idle && context.period_of(addr) <= context.round()
    }

    fn misses_readings(&self, context: Context, addr: Addr) -> bool {
        self.is_frequent(context, addr) && is_silent(context, addr)
    }

    /// Whether much has been late or missing for longer than a passing fault explains.
    pub(crate) fn is_behind(&self) -> bool {
        self.bad_checks > 1
    }

    /// How many times their own readings the cells of motes with a backlog should carry.
    pub(crate) fn boosts(&self, context: Context) -> BTreeMap<Addr, u32> {
        let doublings =
            |addr| self.sources[addr].doublings.max((self.backlog(context, addr) > SMALL_BACKLOG).into());
        context
            .members
            .motes()
            .map(|(addr, _)| (addr, 1 << doublings(addr)))
            .filter(|(_, boost)| *boost > 1)
            .collect()
    }

    /// Compares each mote's lag with its last, if it is time. While `is_changing`, a plan is on its way that may
    /// mend things, so they are only noted.
    pub(crate) fn check(
        &mut self,
        context: Context,
        listening_since: Instant,
        is_changing: bool,
    ) -> Option<Shortfall> {
        let round = context.round();
        if listening_since > self.checked {
            (self.listening_since, self.checked, self.samples) = (listening_since, listening_since, 0);
        }
        let passed = context.now.since(self.checked);
        if passed < CHECK.max(round * CHECK_ROUNDS) {
            return None;
        }
        let (mut motes, mut late, mut samples) = (0, 0, Vec::new());
        for (addr, member) in context.members.motes() {
            let lag = self.lag_if_late(context, addr);
            let source = &mut self.sources[addr];
            let is_stuck = source.lag.zip(lag).is_some_and(|(before, now)| now > before.scaled(STUCK_SHARE));
            // One that was late at the last check has been catching up since.
            let limps = source.lag.is_none() && source.missed * TOLERATED > source.readings;
            (source.readings, source.missed) = (0, 0);
            if lag.is_none() && !limps {
                source.doublings = 0;
            } else if (is_stuck || limps) && !member.is_doubted() && source.doublings < MOST_DOUBLINGS {
                source.doublings += 1;
                self.boosted = Some(addr);
            }
            source.lag = lag;
            if member.is_joined() && !source.is_idle && member.since() <= self.checked {
                let period = context.period_of(addr);
                // A slower mote may have had no sample at all.
                samples.push(if period > round {
                    0.0
                } else {
                    passed.slots().saturating_sub(round.slots()) as f64 / period.slots() as f64
                });
                motes += 1;
            }
            late += u64::from(lag.is_some());
        }
        // One mote's trouble is not the network's, and a round's readings may fall on either side of a check.
        let due = (samples.iter().sum::<f64>() - samples.iter().copied().fold(0.0, f64::max)).round() as u64;
        let is_bad = (late > 1 && late * TOLERATED >= motes) || self.samples < due - due / TOLERATED;
        self.bad_checks =
            if is_bad && context.plan.is_some() { self.bad_checks.saturating_add(1) } else { 0 };
        let senders = context.plan.map_or(0, |plan| plan.links().count());
        let has_grown = senders > std::mem::replace(&mut self.senders, senders);
        self.futile_checks =
            self.bad_checks.min(if has_grown { 1 } else { self.futile_checks.saturating_add(1) });
        (self.checked, self.samples) = (context.now, 0);
        self.has_escalated &= is_bad;
        if is_changing || context.plan.is_none() {
            return None;
        }
        let backlog =
            self.boosted.take().filter(|addr| self.sources[*addr].doublings > 0).map(Shortfall::Backlog);
        backlog.or_else(|| {
            let escalates =
                self.futile_checks >= 2 * MOST_DOUBLINGS && !std::mem::replace(&mut self.has_escalated, true);
            escalates.then_some(Shortfall::Behind)
        })
    }
}
