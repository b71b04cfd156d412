//! A snapshot of how well the loop does, so that a worse controller shows as a diff.
//!
//! After a deliberate change, `UPDATE_SNAPSHOTS=1 cargo test --workspace --lib quality` rewrites it.

use std::{fmt::Write, fs};

use super::*;
use crate::replay;

#[test]
fn quality_is_as_recorded() {
    let die = "[[die]]\nat = '30m'\nmote = '@busiest'";
    let jam = "[[jam]]\nat = '30m'\nchannels = [20]\ndbm = -40";
    let rough = "[air]\nfading_db = 4";
    let mut table = String::from(
        "nodes scenario policy      joined join_s delivery  in_2_periods p99_s mean_ua worst_ua plans slots cells sinr_3db\n",
    );
    let adaptive = [(9, "calm", ""), (25, "calm", ""), (25, "die", die), (25, "jam", jam), (49, "calm", "")];
    let all = [Policy::Adaptive, Policy::Static, Policy::RssiTarget, Policy::Exclusive]
        .map(|policy| ((25, "rough", rough), policy));
    for ((nodes, name, scenario), policy) in
        adaptive.map(|case| (case, Policy::Adaptive)).into_iter().chain(all)
    {
        let settings = Settings::default();
        let it = replay::run(
            network(&generated(nodes, 7), &settings, scenario, 7),
            Trial { settings, policy, seed: 7, length: 6 * 60 * MINUTE, command_every: None },
            |_| {},
        );
        assert_eq!(it.frames_in_others_cells, 0);
        write!(
            table,
            "{nodes:<5} {name:<8} {:<11} {:<6} {:<6.0} ",
            format!("{policy:?}"),
            it.motes_joined,
            it.join_s.max
        )
        .unwrap();
        write!(table, "{:<9.5} {:<12.4} {:<5.0} ", it.delivery, it.within_two_periods, it.latency_s.p99)
            .unwrap();
        write!(table, "{:<7.0} {:<8.0} {:<5} ", it.mean_current_ua, it.worst_current_ua, it.plans_applied)
            .unwrap();
        writeln!(table, "{:<5} {:<5.3} {:.2}", it.frame_slots, it.cell_delivery, it.sinr.within_3_db)
            .unwrap();
    }
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/src/replay/tests/quality.txt");
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        fs::write(path, &table).unwrap();
    }
    let recorded = fs::read_to_string(path).unwrap();
    assert!(table == recorded, "recorded:\n{recorded}\nnow:\n{table}");
}
