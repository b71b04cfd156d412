//! Collects the rows of any format, within the limits, and averages them into a [`Survey`].

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use crate::delivery::{Deliveries, Failures};
use crate::survey::{Link, Node, Timed};
use crate::table::rows::too_many_rows;
use crate::{Error, MAX_ROWS, Survey};

/// Loggers write -999 and the like for "nothing heard". No real gain comes close.
const PLACEHOLDER_DB: f64 = -500.0;

#[derive(Default)]
pub(crate) struct Builder {
    survey: Survey,
    rows: usize,
    noise_sums: BTreeMap<Node, (f64, f64)>,
    pub(crate) deliveries: Deliveries,
    pub(crate) failures: Failures,
    /// For each reason to skip a row: how many were skipped, and the line of the first.
    skipped: BTreeMap<&'static str, (usize, usize)>,
}

impl Builder {
    /// The node with this name, added if it is new.
    pub(crate) fn node(&mut self, name: &str) -> Result<Node, Error> {
        self.survey.names.intern(name)
    }

    /// Adds one measurement, unless it is to be skipped. Returns whether it counts.
    pub(crate) fn add(&mut self, line: usize, channel: Option<u8>, link: Link) -> Result<bool, Error> {
        if link.src == link.dst {
            self.skip(line, "from a node to itself");
            return Ok(false);
        }
        if link.db > 0.0 || link.db.is_nan() {
            return Err(Error::new(format!(
                "a gain of {} dB is impossible, since less arrives than is sent; \
                 if the numbers are path loss, name the column path_loss_db",
                link.db
            )));
        }
        if link.db <= PLACEHOLDER_DB {
            self.skip(line, "with a placeholder such as -999 for a level");
            return Ok(false);
        }
        self.rows += 1;
        if self.rows > MAX_ROWS {
            return Err(too_many_rows());
        }
        self.survey.layers.entry(channel).or_default().push(link);
        Ok(true)
    }

    /// Takes gains that a model computed, one for each pair.
    pub(crate) fn set_modelled(&mut self, links: Vec<Link>) {
        if !links.is_empty() {
            self.survey.layers.insert(None, links);
        }
    }

    /// Takes the samples, in any order and with any origin of time.
    pub(crate) fn set_trace(&mut self, trace: Vec<Timed>) {
        self.survey.trace = trace;
    }

    pub(crate) fn add_noise(&mut self, node: Node, dbm: f64) -> Result<(), Error> {
        let (sum, count) = self.noise_sums.entry(node).or_default();
        *sum += noise_level(dbm)?;
        *count += 1.0;
        Ok(())
    }

    /// Counts a row that gives no gain. `reason` completes "skipped 3 rows ...".
    pub(crate) fn skip(&mut self, line: usize, reason: &'static str) {
        self.skipped.entry(reason).or_insert((0, line)).0 += 1;
    }

    pub(crate) fn note(&mut self, note: impl Into<String>) {
        self.survey.notes.push(note.into());
    }

    pub(crate) fn finish(self, symmetric: bool) -> Survey {
        let mut survey = self.survey;
        for (reason, (count, line)) in self.skipped {
            survey.notes.push(match count {
                1 => format!("skipped 1 row {reason}, on line {line}"),
                _ => format!("skipped {count} rows {reason}, the first on line {line}"),
            });
        }
        survey.notes.extend(survey.names.lookalike_note());
        survey.noise_dbm =
            self.noise_sums.into_iter().map(|(node, (sum, count))| (node, sum / count)).collect();
        survey.deliveries = self.deliveries.finish();
        let failed = self.failures.finish(&survey.layers);
        survey.layers.values_mut().for_each(average);
        if symmetric {
            mirror(&mut survey);
        }
        survey.set_undelivered(failed);
        survey.trace.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let start = survey.trace.first().map_or(0.0, |row| row.seconds);
        survey.trace.iter_mut().for_each(|row| row.seconds -= start);
        survey
    }
}

pub(crate) fn noise_level(dbm: f64) -> Result<f64, Error> {
    if (-200.0..=0.0).contains(&dbm) {
        return Ok(dbm);
    }
    Err(Error::new(format!("a noise level of {dbm} dBm is impossible; it must be from -200 to 0")))
}

/// Leaves one link for each pair, in order. The sort is stable, so each sum is taken in the file's order.
fn average(links: &mut Vec<Link>) {
    if !links.is_sorted_by_key(|link| link.src) {
        *links = by_sender(links);
    }
    links.chunk_by_mut(|a, b| a.src == b.src).for_each(|row| row.sort_by_key(|link| link.dst));
    if links.windows(2).any(|two| two[0].pair() == two[1].pair()) {
        let mean = |rows: &[Link]| Link {
            db: rows.iter().map(|row| row.db).sum::<f64>() / rows.len() as f64,
            ..rows[0]
        };
        *links = links.chunk_by(|a, b| a.pair() == b.pair()).map(mean).collect();
    }
    links.shrink_to_fit();
}

/// A counting sort. It leaves most files' receivers in order already.
fn by_sender(links: &[Link]) -> Vec<Link> {
    let mut next = vec![0; links.iter().map(|link| usize::from(link.src) + 2).max().unwrap_or(0)];
    links.iter().for_each(|link| next[usize::from(link.src) + 1] += 1);
    (1..next.len()).for_each(|src| next[src] += next[src - 1]);
    let mut sorted = links.to_vec();
    for link in links {
        sorted[next[usize::from(link.src)]] = *link;
        next[usize::from(link.src)] += 1;
    }
    sorted
}

/// Fills each direction that was not heard from its opposite, in the means and in the trace.
fn mirror(survey: &mut Survey) {
    let mut added = Vec::new();
    for (&channel, links) in &survey.layers {
        let one_way = links.iter().filter(|link| survey.reverse_db(channel, link).is_none());
        added.extend(one_way.map(|link| (channel, Link { src: link.dst, dst: link.src, db: link.db })));
    }
    if added.is_empty() {
        return;
    }
    survey.notes.push(format!("took {} unheard gains from the opposite direction", added.len()));
    if !survey.trace.is_empty() {
        let filled: FxHashSet<_> =
            added.iter().map(|(channel, link)| (*channel, link.src, link.dst)).collect();
        survey.trace.retain(|row| !filled.contains(&(row.channel, row.src, row.dst)));
        let turned = survey.trace.iter().map(|row| Timed { src: row.dst, dst: row.src, ..*row });
        let turned: Vec<_> = turned.filter(|row| filled.contains(&(row.channel, row.src, row.dst))).collect();
        survey.trace.extend(turned);
    }
    for (channel, link) in added {
        survey.layers.entry(channel).or_default().push(link);
    }
    survey.layers.values_mut().for_each(average);
}
