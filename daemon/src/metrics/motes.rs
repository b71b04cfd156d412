//! The metrics that each mote has. Only those that end in `_info` have a label besides `mote`, so a new name breaks no series.

use control::{MoteView, Presence};

use super::{Scrape, label, restart};
use crate::published::Published;

type Metric<T> = (&'static str, &'static str, fn(&MoteView) -> T);

/// A mote has no series while its value is unknown.
const GAUGES: [Metric<Option<f64>>; 16] = [
    ("mote_joined", "1 while it is in the network.", |it| Some((it.state == Presence::Joined).into())),
    ("mote_up_to_date", "1 once it has confirmed the plan in force.", |it| Some(it.up_to_date.into())),
    ("mote_planned", "1 while the plan has cells for it.", |it| Some(it.hops.is_some().into())),
    ("mote_silent_seconds", "Network time since anything came from it.", |it| Some(it.silent_s)),
    ("mote_lag_seconds", "The age of its oldest outstanding reading.", |it| it.lag_s),
    ("mote_backlog_readings", "Readings that it owes, if it is late.", |it| Some(it.backlog_readings as f64)),
    ("mote_readings_to_fetch", "Readings that the gateway lacks and asks its store for.", |it| {
        Some(it.readings_to_fetch as f64)
    }),
    ("mote_period_seconds", "The time between its readings.", |it| Some(it.period_s)),
    ("mote_skew_seconds", "How far from their slots' starts its frames began, on average.", |it| {
        it.skew_us.map(|us| f64::from(us) * 1e-6)
    }),
    ("mote_worst_skew_seconds", "The same at worst.", |it| it.worst_skew_us.map(|us| f64::from(us) * 1e-6)),
    ("mote_hops", "The length of its route.", |it| it.hops.map(|hops| hops as f64)),
    ("mote_power_dbm", "The power of its first cell.", |it| it.power_dbm),
    ("mote_sinr_db", "The lowest predicted SINR of its cells.", |it| it.sinr_db),
    ("mote_current_amperes", "Its mean current, without what it draws asleep.", |it| {
        it.current_ua.map(|ua| ua * 1e-6)
    }),
    ("mote_battery_ratio", "The estimated share of its battery that is left.", |it| {
        (!it.mains).then_some(it.battery_left)
    }),
    ("mote_battery_life_seconds", "How long that will last.", |it| {
        it.battery_days.map(|days| days * 86_400.0)
    }),
];

const COUNTERS: [Metric<f64>; 2] = [
    ("mote_frames_sent", "Frames sent in its cells.", |it| it.frames_sent as f64),
    ("mote_frames_acked", "Those that were acknowledged.", |it| it.frames_acked as f64),
];

/// Those that the mote keeps itself, from its power-up.
const OWN_COUNTERS: [Metric<f64>; 5] = [
    ("mote_readings_made", "Readings that it made since power-up.", |it| it.readings_made.into()),
    ("mote_readings_dropped", "Readings that it dropped since power-up.", |it| it.readings_dropped.into()),
    ("mote_send_seconds", "Time that its radio spent sending.", |it| it.send_s),
    ("mote_listen_seconds", "Time that its radio spent listening.", |it| it.listen_s),
    ("mote_energy_joules", "Energy that it used, without what it draws asleep.", |it| it.energy_j),
];

pub(super) fn record(scrape: &mut Scrape, published: &Published) {
    let labelled: Vec<_> = published.motes_in_service().map(|mote| (label("mote", &mote.id), mote)).collect();
    let motes = || labelled.iter().map(|(id, mote)| (vec![id.clone()], *mote));
    let info = motes().map(|(mut labels, mote)| {
        labels.extend([label("name", mote.name.as_ref().unwrap_or(&mote.id)), label("eui", &mote.eui)]);
        (labels, 1.0)
    });
    scrape.gauges("mote_info", "Always 1; the labels give its name, or else its id, and its EUI.", info);
    let firmware = motes().filter_map(|(mut labels, mote)| {
        labels.push(label("version", mote.firmware.as_ref()?));
        Some((labels, 1.0))
    });
    scrape.gauges(
        "mote_firmware_info",
        "Always 1; the label gives its firmware's version, if it has said.",
        firmware,
    );
    for (name, help, value) in GAUGES {
        scrape.gauges(name, help, motes().filter_map(|(labels, mote)| Some((labels, value(mote)?))));
    }
    for (name, help, value) in COUNTERS {
        scrape.counters(name, help, motes().map(|(labels, mote)| (labels, value(mote))));
    }
    let reported: Vec<_> = motes().filter(|(_, mote)| restart::has_reported(published, mote)).collect();
    for (name, help, value) in OWN_COUNTERS {
        scrape.counters(name, help, reported.iter().map(|(labels, mote)| (labels.clone(), value(mote))));
    }
    let totals = || motes().map(|(labels, mote)| (labels, published.totals_of(mote)));
    let delivered = totals().map(|(labels, totals)| (labels, totals.map_or(0, |it| it.delivered) as f64));
    scrape.counters("mote_readings_delivered", "Its distinct readings that are on disk.", delivered);
    let missing = totals().map(|(labels, totals)| (labels, totals.map_or(0, |it| it.missing) as f64));
    scrape.gauges(
        "mote_readings_missing",
        "Its readings that were skipped and have not come since.",
        missing,
    );
}
