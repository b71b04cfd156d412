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
/// A receiver that logs nothing from anyone until the sender's next burst was not recording, which says nothing
/// about its links.
fn outages(rows: &[Change]) -> Vec<Change> {
    let mut senders: BTreeMap<_, Vec<&Change>> = BTreeMap::new();
    let mut logged: BTreeMap<u16, BTreeSet<Slot>> = BTreeMap::new();
    for row in rows.iter().filter(|row| row.channel.is_some()) {
        senders.entry((row.from, row.channel)).or_default().push(row);
        logged.entry(row.to).or_default().insert(row.at);
    }
    let (mut outages, mut missed, mut possible) = (Vec::new(), 0, 0);
    for rows in senders.values() {
        let usual: BTreeSet<u16> = rows.iter().map(|row| row.to).collect();
        let mut bursts = rows.chunk_by(|a, b| b.at - a.at <= BURST).peekable();
        while let Some(burst) = bursts.next() {
            let reached: BTreeSet<u16> = burst.iter().map(|row| row.to).collect();
            let span = burst[0].at..bursts.peek().map_or(Slot::MAX, |next| next[0].at);
            let was_recording = |to: &&u16| logged[*to].range(span.clone()).next().is_some();
            let unreached = usual.difference(&reached).filter(was_recording);
            outages.extend(unreached.map(|&to| Change { to, gain_db: None, ..*burst[0] }));
            missed += usual.len() - reached.len();
            possible += usual.len();
        }
    }
    let is_bursts = missed as f64 <= (1.0 - BURST_COVERAGE) * possible as f64;
    if is_bursts { outages } else { Vec::new() }
}

#[cfg(test)]
mod tests {
    use proto::Channel;

    use super::*;
    use crate::terrain::Terrain;

    /// `a` sends a burst every hour. In the second, `b` misses it though it hears `c`; `d` logs nothing any more.
    const TRACE: &str = "datetime,src,dst,channel,mean_rssi
2020-01-01 00:00:00,a,b,11,-60
2020-01-01 00:00:00,a,c,11,-70
2020-01-01 00:00:00,a,d,11,-80
2020-01-01 00:10:00,c,b,11,-65
2020-01-01 01:00:00,a,c,11,-75
2020-01-01 01:10:00,c,b,11,-65
2020-01-01 02:00:00,a,b,11,-62
2020-01-01 02:00:00,a,c,11,-71
";

    #[test]
    fn gains_follow_the_trace_and_a_missed_burst_is_an_outage() {
        let survey = Survey::parse(TRACE.as_bytes(), &Default::default()).unwrap();
        let mut terrain = Terrain::new(&survey, -91.0, 0);
        let mut from_a_at = |minutes: Slot| {
            terrain.advance(minutes * 60 * SECOND);
            [1, 2, 3]
                .map(|to| terrain.path(0, to, Channel::new(11).unwrap()))
                .map(|it| it.delivers.then_some(it.gain_db))
        };
        assert_eq!(from_a_at(30), [Some(-60.0), Some(-70.0), Some(-80.0)]);
        assert_eq!(from_a_at(90), [None, Some(-75.0), Some(-80.0)]);
        assert_eq!(from_a_at(120), [Some(-62.0), Some(-71.0), Some(-80.0)]);
    }
}
