//! Turns the rows of a timed survey into the changes that its links go through.

use std::collections::{BTreeMap, BTreeSet};

use proto::{Slot, timetable::SECOND};
use survey::Survey;

/// Rows of one sender and channel this close together belong to one burst.
const BURST: Slot = 60 * SECOND;
/// In a survey made of bursts, the average burst reaches at least this share of those who ever hear its sender.
const BURST_COVERAGE: f64 = 0.6;

/// From `at` on, a link has this gain, or is not heard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Change {
    pub(crate) at: Slot,
    pub(crate) from: u16,
    pub(crate) to: u16,
    /// None for every channel.
    pub(crate) channel: Option<u8>,
    pub(crate) gain_db: Option<f32>,
}

/// The survey's changes in order of time.
pub(crate) fn changes(survey: &Survey) -> Vec<Change> {
    let rows = survey.trace().map(|sample| Change {
        at: (sample.seconds * SECOND as f64) as Slot,
        from: sample.src as u16,
        to: sample.dst as u16,
        channel: sample.channel,
        gain_db: sample.gain_db.map(|gain| gain as f32),
    });
    // Where a pair has rows for single channels, its rows for no channel are only their average.
    let specific: BTreeSet<_> =
        rows.clone().filter(|row| row.channel.is_some()).map(|row| (row.from, row.to)).collect();
    let mut changes: Vec<_> =
        rows.filter(|row| row.channel.is_some() || !specific.contains(&(row.from, row.to))).collect();
    changes.extend(outages(&changes));
    changes.sort_by_key(|change| change.at);
    changes
}

/// A burst that a usual receiver has no row for did not reach it, so that link is down until it has one again.
fn outages(rows: &[Change]) -> Vec<Change> {
    let mut senders: BTreeMap<_, Vec<&Change>> = BTreeMap::new();
    for row in rows.iter().filter(|row| row.channel.is_some()) {
        senders.entry((row.from, row.channel)).or_default().push(row);
    }
    let (mut outages, mut possible) = (Vec::new(), 0);
    for rows in senders.values() {
        let usual: BTreeSet<u16> = rows.iter().map(|row| row.to).collect();
        for burst in rows.chunk_by(|a, b| b.at - a.at <= BURST) {
            let reached: BTreeSet<u16> = burst.iter().map(|row| row.to).collect();
            outages.extend(usual.difference(&reached).map(|&to| Change { to, gain_db: None, ..*burst[0] }));
            possible += usual.len();
        }
    }
    let is_bursts = outages.len() as f64 <= (1.0 - BURST_COVERAGE) * possible as f64;
    if is_bursts { outages } else { Vec::new() }
}
