//! How often the boards wake, and how long each part that draws current is on.

use anyhow::{Result, ensure};

use crate::{
    chip::ledger::{Ledger, Load},
    site::Site,
    time::{SECOND, Time, seconds},
};

/// A row of the report: its loads or else the wakings, and the bounds for the coordinator, the mean mote at a period
/// of 30 s and the mean mote at 1 s. Each bound is about twice what was measured when it was set.
type Use = (&'static str, Option<fn(Load) -> bool>, [f64; 3]);

/// On USB the crystal and the LED stay on.
const USES: [Use; 7] = [
    ("wakings a second", None, [250.0, 5.5, 40.0]),
    ("CPU, %", Some(|load| load == Load::Cpu), [3.0, 0.08, 0.6]),
    ("crystal, %", Some(|load| load == Load::Crystal), [100.0, 0.55, 5.0]),
    ("timer, %", Some(|load| matches!(load, Load::Timer(_))), [20.0, 0.32, 3.0]),
    ("receiver, %", Some(|load| load == Load::Receiver), [15.0, 0.17, 1.2]),
    ("transmitter, %", Some(|load| matches!(load, Load::Transmitter(_))), [1.2, 0.06, 0.7]),
    ("LED, %", Some(|load| matches!(load, Load::Led(_))), [100.0, 0.04, 0.25]),
];
/// One mote may use this many times the mean's bound, since it may relay for most and has had to join again.
const WORST_MOTE: f64 = 5.0;

/// Each node's totals of [`USES`] over a time.
pub(super) struct Usage {
    time: Time,
    totals: Vec<[f64; USES.len()]>,
}

fn totals(ledger: &Ledger, now: Time) -> [f64; USES.len()] {
    USES.map(|(_, loads, _)| {
        loads.map_or(ledger.wakings as f64, |loads| 100.0 * seconds(ledger.time(now, loads)))
    })
}

impl Usage {
    pub(super) fn of(site: &Site) -> Usage {
        let all = site.world.chips.iter().map(|chip| totals(&chip.board().ledger, site.now()));
        Usage { time: site.now(), totals: all.collect() }
    }

    pub(super) fn since(self, earlier: &Usage) -> Usage {
        let pairs = self.totals.iter().zip(&earlier.totals);
        let totals = pairs.map(|(now, then)| std::array::from_fn(|row| now[row] - then[row])).collect();
        Usage { time: self.time - earlier.time, totals }
    }

    pub(super) fn report(&self, period: Time) -> Result<()> {
        let heads = ["coordinator", "bound", "mean mote", "bound", "worst mote", "bound"];
        println!("{:<20}{}", "use", heads.map(|head| format!("{head:>12}")).concat());
        let mut exceeded = Vec::new();
        for (row, (name, _, [on_usb, resting, busy])) in USES.into_iter().enumerate() {
            let rates: Vec<_> = self.totals.iter().map(|totals| totals[row] / seconds(self.time)).collect();
            let (motes, bound) = (&rates[1..], if period > SECOND { resting } else { busy });
            let mean = motes.iter().sum::<f64>() / motes.len() as f64;
            let worst = motes.iter().copied().fold(0.0, f64::max);
            let pairs = [(rates[0], on_usb), (mean, bound), (worst, WORST_MOTE * bound)];
            println!(
                "  {name:<18}{}",
                pairs.map(|(used, bound)| format!("{used:>12.3}{bound:>12.2}")).concat()
            );
            exceeded.extend(pairs.iter().any(|(used, bound)| used > bound).then_some(name));
        }
        ensure!(exceeded.is_empty(), "these are beyond their bounds: {exceeded:?}");
        Ok(())
    }
}
