//! What lost frames teach about links, beyond what their gains say.

use proto::{Addr, Slot, serial::msg, timetable::SECOND};
use serde::{Deserialize, Serialize};

use crate::control::{Controller, decide::Cause};

const HOUR: Slot = 3600 * SECOND;
/// A cell fails when it loses at least this many frames in one report, and this share of them.
const FAILING_LOSSES: u32 = 4;
const FAILING_SHARE: f64 = 0.2;
const MAX_PENALTY_DB: f64 = 15.0;
/// A penalty fades by 1 dB in this time.
const FADING: Slot = 3 * HOUR;
/// Failures this close together count as failing together, or again.
const TOGETHER: Slot = HOUR;
const APART_FOR: Slot = 24 * HOUR;
/// The most entries of each kind. The oldest give way.
const CAPACITY: usize = 2048;

/// A child and its parent.
pub(crate) type Link = (Addr, Addr);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Record {
    link: Link,
    /// Extra margin, as it stood at the last failure.
    penalty_db: f64,
    failed: Option<Slot>,
    banned_until: Slot,
    bans: u8,
}

impl Record {
    fn penalty_db(&self, now: Slot) -> f64 {
        let faded = now.saturating_sub(self.failed.unwrap_or(0)) as f64 / FADING as f64;
        (self.penalty_db - faded).clamp(0.0, MAX_PENALTY_DB)
    }

    fn failed_lately(&self, now: Slot) -> bool {
        self.failed.is_some_and(|failed| now.saturating_sub(failed) < TOGETHER)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Links {
    records: Vec<Record>,
    /// Pairs that must not share a cell, and until when.
    apart: Vec<(Link, Link, Slot)>,
}

impl Links {
    fn record(&mut self, link: Link) -> &mut Record {
        let known = self.records.iter().position(|record| record.link == link);
        let record = known.map_or(Record { link, ..Record::default() }, |place| self.records.remove(place));
        self.records.drain(..self.records.len().saturating_sub(CAPACITY - 1));
        self.records.push_mut(record)
    }

    /// Keeps plans off a link that a mote has given up, for longer each time.
    pub(crate) fn ban(&mut self, child: Addr, parent: Addr, now: Slot) {
        let record = self.record((child, parent));
        if now >= record.banned_until {
            record.banned_until = now + ((HOUR / 2) << record.bans.min(5));
            record.bans = record.bans.saturating_add(1);
        }
    }

    /// The mote has gone back to that link by itself.
    pub(crate) fn pardon(&mut self, child: Addr, parent: Addr) {
        self.records
            .iter_mut()
            .filter(|record| record.link == (child, parent))
            .for_each(|record| record.banned_until = 0);
    }

    pub(crate) fn forget(&mut self, node: Addr) {
        let has = |link: Link| link.0 == node || link.1 == node;
        self.records.retain(|record| !has(record.link));
        self.apart.retain(|&(a, b, _)| !has(a) && !has(b));
    }

    /// The extra margin that each link's losses have earned it. Infinite for a banned link.
    pub(crate) fn penalties_db(&self, now: Slot) -> impl Iterator<Item = (Link, f64)> {
        let penalty = move |record: &Record| {
            if now < record.banned_until { f64::INFINITY } else { record.penalty_db(now) }
        };
        self.records.iter().map(move |record| (record.link, penalty(record))).filter(|(_, db)| *db > 0.0)
    }

    pub(crate) fn apart(&self, now: Slot) -> impl Iterator<Item = (Link, Link)> {
        self.apart.iter().filter(move |(_, _, until)| now < *until).map(|&(a, b, _)| (a, b))
    }

    /// A cell of `link` fails, though its SINR should be `surplus_db` more than is asked of an ordinary link.
    /// `sharers` are the other links in that cell.
    fn fail(&mut self, link: Link, surplus_db: f64, sharers: &[Link], now: Slot) {
        let failed_lately =
            |link: Link| self.records.iter().any(|record| record.link == link && record.failed_lately(now));
        // Those that fail with it are the suspects. If it keeps failing alone, all of them are.
        let mut suspects: Vec<Link> = sharers.iter().copied().filter(|other| failed_lately(*other)).collect();
        if suspects.is_empty() && failed_lately(link) {
            suspects = sharers.iter().copied().take(8).collect();
        }
        self.apart.retain(|&(a, b, until)| now < until && !(a == link && suspects.contains(&b)));
        self.apart.extend(suspects.into_iter().map(|other| (link, other, now + APART_FOR)));
        self.apart.drain(..self.apart.len().saturating_sub(CAPACITY));
        let record = self.record(link);
        // Enough that the next plan must give it more than it has now.
        record.penalty_db = (record.penalty_db(now) + 2.0).max(surplus_db + 3.0).min(MAX_PENALTY_DB);
        record.failed = Some(now);
    }
}

impl Controller {
    /// Compares how a cell has fared with what the plan expected of it.
    pub(in crate::control) fn judge_cell(
        &mut self,
        child: Addr,
        version: u32,
        count: &msg::deliveries::Count,
    ) -> Option<()> {
        let lost = count.sent - count.acked;
        if lost < FAILING_LOSSES || f64::from(lost) < FAILING_SHARE * f64::from(count.sent) {
            return None;
        }
        let (now, plan, roster) = (self.state.now, self.state.plan.as_ref()?, &self.state.roster);
        let cell = plan.cells.iter().find(|cell| {
            (cell.from, cell.slot.into(), cell.version.into()) == (child, count.slot, version)
        })?;
        // A loud channel, or a parent that is gone, explains the losses without any fault of the link's.
        let is_loud = |node| roster.get(node).is_some_and(|member| member.loudness.share(cell.channel) > 0.1);
        let parent = roster.get(cell.to).filter(|parent| parent.is_joined())?;
        if is_loud(child) || is_loud(cell.to) || parent.committed.is_none() {
            return None;
        }
        let group =
            plan.cells.iter().filter(|other| (other.slot, other.channel) == (cell.slot, cell.channel));
        let sharers: Vec<Link> =
            group.filter(|other| other.from != child).map(|other| (other.from, other.to)).collect();
        let planning = &self.settings.planning;
        let surplus_db = f64::from(cell.sinr_db) - planning.min_sinr_db - planning.margin_db;
        let link = (child, cell.to);
        self.state.links.fail(link, surplus_db, &sharers, now);
        self.measure_again(link.0, link.1, 0.0);
        self.decider.want(Cause::Losses(link.0, link.1), now);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINKS: [Link; 3] = [(Addr(1), Addr(2)), (Addr(3), Addr(4)), (Addr(5), Addr(6))];

    #[test]
    fn only_the_cells_that_fail_together_are_separated() {
        let ([a, b, c], mut links) = (LINKS, Links::default());
        links.fail(a, 0.0, &[b, c], 0);
        assert_eq!(links.apart(0).count(), 0);
        links.fail(b, 0.0, &[a, c], SECOND);
        assert_eq!(links.apart(SECOND).collect::<Vec<_>>(), [(b, a)]);
        assert_eq!(links.apart(2 * APART_FOR).count(), 0);
    }

    #[test]
    fn a_failing_link_is_asked_for_more_than_it_had_and_is_forgiven_in_time() {
        let mut links = Links::default();
        links.fail(LINKS[0], 4.0, &[], 0);
        assert!(links.penalties_db(0).all(|(_, db)| db > 4.0) && links.penalties_db(0).count() == 1);
        assert_eq!(links.penalties_db(48 * HOUR).count(), 0);
    }
}
