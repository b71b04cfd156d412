//! Keeps `id` and `seq` unique when the state has been restored or lost, and so has forgotten readings that went out.
//!
//! Such a state gives a boot number out again, so each boot gets a random tag, which ends the `id` of its readings.
//!
//! `seq` needs a sign that something is forgotten: then each mote is *doubted*. If its newest known boot is still
//! running, the count says how many readings were forgotten, and `seq` goes on as it would have. If it has restarted,
//! nothing says, so `seq` jumps to the time in µs. No mote's `seq` can have overtaken that.

use std::{
    hash::{BuildHasher, RandomState},
    time::SystemTime,
};

use super::{Deduplicator, Mote, Verdict};
use crate::clock;

/// No mote makes this many readings, so a `seq` from here up has jumped.
const JUMPED: u64 = 1 << 40;
/// With no clock to go by, a jump is random and up to this long. Thirty of them still fit JSON's exact numbers.
const LONGEST_RANDOM_JUMP: u64 = 1 << 47;

/// What identifies a reading that has gone out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::outlet) struct Identity {
    pub(in crate::outlet) eui: u64,
    pub(in crate::outlet) boot: u32,
    pub(in crate::outlet) count: u32,
    /// None in a boot that version 0.1 saw first.
    pub(in crate::outlet) tag: Option<u32>,
    pub(in crate::outlet) seq: u64,
}

impl Identity {
    pub(in crate::outlet) fn parse(id: &str, seq: u64) -> Option<Identity> {
        let mut parts = id.split('-');
        let eui = u64::from_str_radix(parts.next()?, 16).ok()?;
        let (boot, count) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
        Some(Identity {
            eui,
            boot,
            count,
            tag: parts.next().and_then(|it| u32::from_str_radix(it, 16).ok()),
            seq,
        })
    }
}

/// The standard library seeds its hashes from the system's random numbers.
fn random() -> u64 {
    RandomState::new().hash_one(())
}

impl Deduplicator {
    /// Readings may have gone out that this does not know of, also from motes that it has never seen.
    pub(in crate::outlet) fn doubt(&mut self) {
        self.doubts_newcomers = true;
        self.motes.values_mut().for_each(|mote| mote.is_doubted = true);
    }

    /// The last reading that went out of this mote is known after all.
    pub(in crate::outlet) fn trust(&mut self, eui: u64) {
        self.motes.entry(eui).and_modify(|mote| mote.is_doubted = false);
    }

    pub(in crate::outlet) fn knows(&self, it: Identity) -> bool {
        self.motes
            .get(&it.eui)
            .is_some_and(|mote| it.seq < mote.next_seq && mote.skips(it.boot, it.count).is_none())
    }

    /// Like [`Deduplicator::admit`], and gives the boot's tag too. `is_fresh` if the reading was taken after the doubt arose.
    pub(in crate::outlet) fn admit_uniquely(
        &mut self,
        (eui, boot, count): (u64, u32, u32),
        is_fresh: bool,
        now: SystemTime,
    ) -> (Verdict, Option<u32>) {
        let mote = self.mote(eui);
        let (is_known, newest) = (mote.boots.contains_key(&boot), mote.boots.keys().next_back().copied());
        if mote.is_doubted && mote.skips(boot, count).is_some() {
            if newest == Some(boot) {
                mote.is_doubted = !is_fresh;
            } else {
                mote.jump_to(beyond(mote.next_seq, now));
            }
        }
        let verdict = self.admit(eui, boot, count);
        let Some(seen) = self.mote(eui).boots.get_mut(&boot) else { return (verdict, None) };
        if !is_known {
            seen.tag = Some(random() as u32);
        }
        (verdict, seen.tag)
    }

    /// Admits a reading that has gone out. Its `seq` stays taken even if others were lost.
    pub(in crate::outlet) fn restore(&mut self, Identity { eui, boot, count, tag, seq }: Identity) {
        let mote = self.mote(eui);
        match mote.skips(boot, count).map(|skipped| seq.saturating_sub(skipped)) {
            Some(start) if start > mote.next_seq && start >= JUMPED => mote.jump_to(start),
            start => mote.next_seq = mote.next_seq.max(start.unwrap_or(0)),
        }
        self.admit(eui, boot, count);
        let mote = self.mote(eui);
        mote.next_seq = mote.next_seq.max(seq.saturating_add(1));
        mote.boots.entry(boot).and_modify(|seen| seen.tag = tag);
    }
}

impl Mote {
    /// How many counts a reading would skip, if it is the highest of its boot and so takes a new `seq`.
    fn skips(&self, boot: u32, count: u32) -> Option<u64> {
        let next = self.boots.get(&boot).map_or(0, |seen| seen.next);
        u64::from(count).checked_sub(next).filter(|_| boot >= self.first_boot)
    }

    fn jump_to(&mut self, seq: u64) {
        self.jumped = self.jumped.saturating_add(seq - self.next_seq);
        (self.next_seq, self.is_doubted) = (seq, false);
    }
}

/// A `seq` that no forgotten reading has.
fn beyond(next_seq: u64, now: SystemTime) -> u64 {
    let micros = now.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_micros() as u64);
    if clock::is_set(now) && micros > next_seq {
        return micros;
    }
    next_seq.saturating_add(JUMPED + random() % LONGEST_RANDOM_JUMP)
}
