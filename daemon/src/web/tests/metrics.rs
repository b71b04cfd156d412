use std::collections::{BTreeMap, BTreeSet};

use control::Counters;

use super::{Published, Site, running};
use crate::metrics::render;
use crate::outlet::dedup::MoteTotals;

fn samples(text: &str) -> BTreeMap<String, f64> {
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let split = lines.map(|line| line.rsplit_once(' ').unwrap());
    split.map(|(series, value)| (series.to_owned(), value.parse().unwrap())).collect()
}

#[test]
fn a_mote_has_its_figures_in_base_units_and_with_fractions() {
    let mut published = running(2);
    published.status.motes[1].energy_j = 0.125;
    published.totals = vec![MoteTotals { eui: 2, highest_boot: 1, delivered: 70, missing: 3 }];
    let answer = Site::new(published).get("/metrics");
    let samples = samples(answer.text());
    for (name, value) in [
        ("sinr_db", 12.5),
        ("power_dbm", -7.0),
        ("energy_joules_total", 0.125),
        ("current_amperes", 0.000_04),
        ("battery_life_seconds", 172_800.0),
        ("readings_delivered_total", 70.0),
        ("readings_missing", 3.0),
    ] {
        assert!((samples[&format!("fairlink_mote_{name}{{mote=\"2\"}}")] - value).abs() < 1e-9, "{name}");
    }
    assert_eq!(samples["fairlink_mote_readings_delivered_total{mote=\"1\"}"], 0.0);
    assert!(answer.text().contains("# TYPE fairlink_mote_energy_joules_total counter\n"));
}

#[test]
fn every_counter_of_the_controller_is_a_metric_of_the_same_name() {
    let names: BTreeMap<String, u64> =
        serde_json::from_value(serde_json::json!(Counters::default())).unwrap();
    let numbered: BTreeMap<String, u64> = names.into_keys().zip(1..).collect();
    let mut published = Published::default();
    published.status.counters = serde_json::from_value(serde_json::json!(numbered)).unwrap();
    let samples = samples(&render(&published));
    for (name, number) in numbered {
        assert_eq!(samples.get(&format!("fairlink_{name}_total")), Some(&(number as f64)), "{name}");
    }
}

#[test]
fn series_grow_in_step_with_motes_and_leave_with_them() {
    let site = Site::new(running(100));
    let count = || samples(site.get("/metrics").text()).len();
    let hundred = count();
    site.change(|now| now.status.motes.truncate(1));
    let one = count();
    site.change(|now| now.status.motes[0].revoked = true);
    let none = count();
    assert!(one > none && !site.get("/metrics").text().contains("mote=\""));
    assert_eq!(hundred - none, 100 * (one - none));
}

#[test]
fn values_are_metrics_only_if_asked_for_and_while_the_mote_is_there() {
    let mut published = running(2);
    let [plain, sensor] = &mut published.status.motes[..] else { unreachable!() };
    plain.value = Some(-3);
    sensor.fields =
        serde_json::from_value(serde_json::json!([{"name": "t\"", "unit": "°C"}, {"name": "on"}])).unwrap();
    sensor.values = serde_json::from_value(serde_json::json!({"t\"": 21.5, "on": true})).unwrap();
    let values =
        |published: &Published| {
            let all = samples(&render(published)).into_iter();
            Vec::from_iter(all.filter_map(|(it, value)| {
                Some(format!("{} {value}", it.strip_prefix("fairlink_mote_value{")?))
            }))
        };
    let expected = [
        r#"mote="1",field="value",unit=""} -3"#,
        r#"mote="2",field="on",unit=""} 1"#,
        r#"mote="2",field="t\"",unit="°C"} 21.5"#,
    ];
    assert_eq!(values(&published), expected);
    published.status.motes[1].state = control::Presence::Lost;
    assert_eq!(values(&published), expected[..1]);
    published.values_in_metrics = false;
    assert!(values(&published).is_empty());
}

#[test]
fn unknown_figures_have_no_series() {
    let mut published = running(1);
    (published.status.min_sinr_db, published.status.motes[0].sinr_db) = (None, None);
    let text = render(&published);
    assert!(!text.contains("min_sinr_db") && !text.contains("mote_sinr_db") && !text.contains("NaN"));
}

#[test]
fn labels_keep_quotes_backslashes_and_line_breaks_as_text() {
    for (text, escaped) in [
        (r#"a"} 1"#, r#"a\"} 1"#),
        (r#"a\"b"#, r#"a\\\"b"#),
        (r"a\\b\", r"a\\\\b\\"),
        ("x_total gauge\n\\\nÜ", r"x_total gauge\n\\\nÜ"),
    ] {
        let mut published = running(1);
        (published.status.motes[0].id, published.status.motes[0].name) = (text.into(), Some(text.into()));
        let series = format!(
            r#"fairlink_mote_info{{mote="{escaped}",name="{escaped}",eui="00-00-00-00-00-00-00-01"}}"#
        );
        assert_eq!(samples(&render(&published)).get(&series), Some(&1.0), "{series}");
    }
}

#[test]
fn the_manual_lists_exactly_the_metrics_that_exist() {
    let manual = include_str!("../../../../docs/metrics.md");
    let rows = manual.split("\n## Alerts").next().unwrap().lines().filter(|line| line.starts_with("| `"));
    let names = rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2));
    let text = render(&running(1));
    let types = text.lines().filter_map(|line| line.strip_prefix("# TYPE fairlink_")?.split(' ').next());
    assert_eq!(names.collect::<BTreeSet<_>>(), types.collect());
}

#[test]
fn the_coordinator_and_joined_motes_have_the_health_that_the_dashboard_is_checked_with() {
    let of_boards = |published: &Published| {
        let mut samples = samples(&render(published));
        samples.retain(|series, _| series.starts_with("fairlink_board_"));
        samples
    };
    let mut published = running(3);
    (published.status.motes[1].health, published.status.motes[2].state) = (None, control::Presence::Lost);
    assert_eq!(of_boards(&published), samples(include_str!("../../../../checks/web/boards.prom")));
    published.status.radio_connected = false;
    assert_eq!(of_boards(&published), BTreeMap::new());
}
