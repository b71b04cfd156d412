//! Which refusals are news. A mote that is refused asks again for as long as its battery lasts.

use std::collections::BTreeMap;

use proto::Eui;
use tracing::{debug, warn};

use super::Refusal;
use crate::{
    ration::Ration,
    units::{Duration, Instant},
};

/// The log repeats itself for one mote and one reason this seldom.
const REMINDER: Duration = Duration::hours(24);
/// Anyone can make up an EUI-64, so only this many are remembered, and the log gets a burst and then one a minute.
const REMEMBERED: usize = 1024;
const BURST: u64 = 10;
const SPACING: Duration = Duration::minutes(1);

#[derive(Debug, Default)]
pub(crate) struct RefusalLog {
    logged: BTreeMap<(Eui, Refusal), Instant>,
    ration: Ration,
}

impl RefusalLog {
    /// Returns whether it has warned.
    pub(crate) fn note(&mut self, eui: Eui, refusal: Refusal, now: Instant) -> bool {
        self.logged.retain(|_, at| now < *at + REMINDER);
        let is_news = refusal != Refusal::EarlierSession && !self.logged.contains_key(&(eui, refusal));
        if !is_news || !self.ration.take(now, SPACING, BURST) {
            debug!("did not let {eui} join: {refusal}");
            return false;
        }
        if self.logged.len() == REMEMBERED {
            self.logged.pop_first();
        }
        self.logged.insert((eui, refusal), now);
        warn!("refused to let {eui} join: {refusal}. This is logged once a day");
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::second;

    #[test]
    fn a_stranger_is_logged_once_a_day_and_hides_no_other() {
        let mut log = RefusalLog::default();
        let mut logged = |eui, minute: u64| log.note(Eui(eui), Refusal::WrongKey, second(60 * minute));
        assert_eq!((0..2000).filter(|&minute| logged(1, minute)).collect::<Vec<_>>(), [0, 1440]);
        assert!(logged(2, 2000));
        assert_eq!((3..1000).filter(|&eui| logged(eui, 3000)).count(), 10);
    }
}
