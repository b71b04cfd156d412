//! How the share of frames that arrived follows the RSSI, over all rows of a file that gives both, and which links
//! delivered nothing.

use std::collections::{BTreeMap, BTreeSet};

use crate::survey::{Link, Node};

/// The rows whose RSSI rounds to one whole dBm.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Delivery {
    /// Their mean RSSI.
    pub rssi_dbm: f64,
    /// How many they are.
    pub rows: usize,
    /// Their mean packet delivery ratio (PDR), from 0 to 1.
    pub pdr: f64,
}

/// A column's name seldom says whether it is in percent, so both readings are summed until the file ends.
#[derive(Default)]
struct Sums {
    rows: usize,
    rssi_dbm: f64,
    as_ratio: f64,
    as_percent: f64,
}

#[derive(Default)]
pub(crate) struct Deliveries {
    by_rssi: BTreeMap<i32, Sums>,
    rows_over_one: usize,
}

impl Deliveries {
    pub(crate) fn add(&mut self, rssi_dbm: f64, pdr: f64) {
        let sums = self.by_rssi.entry(rssi_dbm.round() as i32).or_default();
        sums.rows += 1;
        sums.rssi_dbm += rssi_dbm;
        // Loggers that count a frame twice write more than the whole.
        sums.as_ratio += pdr.min(1.0);
        sums.as_percent += (pdr / 100.0).min(1.0);
        self.rows_over_one += usize::from(pdr > 1.0);
    }

    pub(crate) fn finish(self) -> Vec<Delivery> {
        let is_percent = 2 * self.rows_over_one > self.by_rssi.values().map(|sums| sums.rows).sum();
        let mean = |sums: Sums| Delivery {
            rssi_dbm: sums.rssi_dbm / sums.rows as f64,
            rows: sums.rows,
            pdr: if is_percent { sums.as_percent } else { sums.as_ratio } / sums.rows as f64,
        };
        self.by_rssi.into_values().map(mean).collect()
    }
}

/// A sender and a receiver on a channel, or on none.
pub(crate) type Pair = (Option<u8>, Node, Node);

/// The pairs that have rows with a PDR of 0, and how many of those rows gave a gain.
#[derive(Default)]
pub(crate) struct Failures(BTreeMap<Pair, usize>);

impl Failures {
    pub(crate) fn add(&mut self, channel: Option<u8>, link: Link) {
        *self.0.entry((channel, link.src, link.dst)).or_default() += usize::from(!link.db.is_nan());
    }

    /// The pairs that have no other row among `layers`, which must not be averaged yet.
    pub(crate) fn finish(mut self, layers: &BTreeMap<Option<u8>, Vec<Link>>) -> BTreeSet<Pair> {
        for (&channel, links) in layers {
            for pair in links.iter().map(|link| (channel, link.src, link.dst)) {
                match self.0.get_mut(&pair) {
                    Some(0) => drop(self.0.remove(&pair)),
                    Some(unmatched) => *unmatched -= 1,
                    None => {}
                }
            }
        }
        self.0.into_keys().collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::Survey;

    fn deliveries(text: &str) -> Vec<(f64, usize, f64)> {
        let survey = Survey::parse(text.as_bytes(), &Default::default()).unwrap();
        survey.deliveries().iter().map(|it| (it.rssi_dbm, it.rows, it.pdr)).collect()
    }

    #[test]
    fn ratios_and_percentages_give_the_same_means() {
        let expected = [(-88.0, 2, 0.375), (-60.0, 1, 1.0)];
        assert_eq!(deliveries("src,dst,rssi,pdr\na,b,-60,1.1\na,c,-88.25,0.25\nc,a,-87.75,0.5"), expected);
        assert_eq!(deliveries("src,dst,rssi,PDR (%)\na,b,-60,110\na,c,-88.25,25%\nc,a,-87.75,50"), expected);
    }

    #[test]
    fn a_pdr_that_cannot_be_read_costs_only_itself() {
        let text = "src,dst,rssi,pdr\na,b,-60,good\na,c,-70,\nb,a,-70,-1\nb,c,,0\nb,b,-50,1\nc,a,-80,0.5";
        assert_eq!(deliveries(text), [(-80.0, 1, 0.5)]);
    }
}
