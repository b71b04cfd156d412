//! The daemon's state as Prometheus metrics. Released names and labels keep their meanings.
//!
//! Each scrape fills a recorder of its own and drops it. So a mote's series leave with it, no handle outlives
//! its series, nothing needs upkeep, and a daemon that nobody scrapes does no work here.

mod gateway;
mod motes;

use metrics::{Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use crate::web::Published;

const ORIGIN: Metadata = Metadata::new(module_path!(), Level::INFO, None);

/// The text that `/metrics` serves.
pub(crate) fn render(published: &Published) -> String {
    let scrape = Scrape(PrometheusBuilder::new().build_recorder());
    gateway::record(&scrape, published);
    motes::record(&scrape, published);
    // The exporter's counters hold whole numbers only, and a mote takes hours to use one joule.
    scrape.0.handle().render().replace("_total gauge\n", "_total counter\n")
}

struct Scrape(PrometheusRecorder);

/// Names are given without `fairlink_`, and those of counters without `_total`.
impl Scrape {
    fn counter(&self, name: &str, help: &'static str, value: u64) {
        self.counters(name, help, [(Vec::new(), value)]);
    }

    fn counters(&self, name: &str, help: &'static str, series: impl IntoIterator<Item = (Vec<Label>, u64)>) {
        let name = metrics::KeyName::from(format!("fairlink_{name}_total"));
        self.0.describe_counter(name.clone(), None, help.into());
        for (labels, value) in series {
            self.0.register_counter(&Key::from_parts(name.clone(), labels), &ORIGIN).absolute(value);
        }
    }

    /// Counters with fractions, which [`render`] gives their true type.
    fn sums(&self, name: &str, help: &'static str, series: impl IntoIterator<Item = (Vec<Label>, f64)>) {
        self.gauges(&format!("{name}_total"), help, series);
    }

    fn gauge(&self, name: &str, help: &'static str, value: impl Into<f64>) {
        self.gauges(name, help, [(Vec::new(), value.into())]);
    }

    fn gauges(&self, name: &str, help: &'static str, series: impl IntoIterator<Item = (Vec<Label>, f64)>) {
        let name = metrics::KeyName::from(format!("fairlink_{name}"));
        self.0.describe_gauge(name.clone(), None, help.into());
        for (labels, value) in series.into_iter().filter(|(_, value)| value.is_finite()) {
            self.0.register_gauge(&Key::from_parts(name.clone(), labels), &ORIGIN).set(value);
        }
    }
}

/// The exporter takes a backslash before a quote or a backslash as already escaped, and would drop it.
fn label(name: &'static str, text: &str) -> Label {
    Label::new(name, std::sync::Arc::<str>::from(text.replace('\\', r"\\")))
}
