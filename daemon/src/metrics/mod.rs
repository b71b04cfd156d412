//! The daemon's state as Prometheus metrics. Released names and labels keep their meanings.
//!
//! For each scrape, each metric fills a recorder of its own and drops it. So a mote's series leave with it, no
//! handle outlives its series, nothing needs upkeep, and the thousands of series are never in memory together.

mod boards;
mod gateway;
mod motes;
mod restart;
mod values;

use metrics::{Key, KeyName, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::published::Published;

const ORIGIN: Metadata = Metadata::new(module_path!(), Level::INFO, None);

/// The text that `/metrics` serves.
pub(crate) fn render(published: &Published) -> String {
    let published = &restart::since_start(published);
    let mut scrape = Scrape::default();
    gateway::record(&mut scrape, published);
    motes::record(&mut scrape, published);
    if published.values_in_metrics {
        values::record(&mut scrape, published);
    }
    boards::record(&mut scrape, &published.status);
    scrape.text
}

#[derive(Default)]
struct Scrape {
    text: String,
}

/// Names are given without `fairlink_`, and those of counters without `_total`.
impl Scrape {
    fn gauge(&mut self, name: &str, help: &'static str, value: impl Into<f64>) {
        self.gauges(name, help, [(Vec::new(), value.into())]);
    }

    fn gauges(&mut self, name: &str, help: &'static str, series: impl IntoIterator<Item = Sample>) {
        self.text += &exposition(format!("fairlink_{name}").into(), help, series);
    }

    fn counter(&mut self, name: &str, help: &'static str, value: u64) {
        self.counters(name, help, [(Vec::new(), value as f64)]);
    }

    /// The exporter's own counters hold whole numbers only, and a mote takes hours to use one joule. So these
    /// are recorded as gauges, and the line that gives their type is put right.
    fn counters(&mut self, name: &str, help: &'static str, series: impl IntoIterator<Item = Sample>) {
        let text = exposition(format!("fairlink_{name}_total").into(), help, series);
        self.text += &text.replacen("_total gauge\n", "_total counter\n", 1);
    }
}

type Sample = (Vec<Label>, f64);

/// One gauge with those of its series that have a value. Empty if none has.
fn exposition(name: KeyName, help: &'static str, series: impl IntoIterator<Item = Sample>) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    recorder.describe_gauge(name.clone(), None, help.into());
    for (labels, value) in series.into_iter().filter(|(_, value)| value.is_finite()) {
        recorder.register_gauge(&Key::from_parts(name.clone(), labels), &ORIGIN).set(value);
    }
    recorder.handle().render()
}

/// The exporter takes a backslash before a quote or a backslash as already escaped, and would drop it.
fn label(name: &'static str, text: &str) -> Label {
    Label::new(name, std::sync::Arc::<str>::from(text.replace('\\', r"\\")))
}
