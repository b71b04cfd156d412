//! `fairlink status`: a running daemon, as a table.

use std::cmp::Ordering;

use console::{Alignment, measure_text_width, pad_str};
use control::{CommandState, HealthView, Status};

use super::{Failure, client::DaemonArgs, print, shown};
use crate::web::{MoteJson, STATUS_PATH, StatusJson};

/// Show what a running daemon is doing
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairlink status
  fairlink status --listen gateway.local:9154 --json")]
pub(super) struct Args {
    /// Print /api/status as it is
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: DaemonArgs,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    if args.json {
        return print([args.daemon.client()?.get(STATUS_PATH)?, b"\n".into()].concat());
    }
    let mut status: StatusJson = args.daemon.client()?.get_json(STATUS_PATH)?;
    status.motes.sort_by(|a, b| by_id(&a.view.id, &b.view.id));
    let lines = summary(&status).into_iter().map(|(label, text)| format!("{label:10}{}\n", shown(&text)));
    print(lines.collect::<String>() + &motes(&status) + &values(&status) + &boards(&status))
}

/// Puts 9 before 10.
pub(super) fn by_id(a: &str, b: &str) -> Ordering {
    (a.len(), a).cmp(&(b.len(), b))
}

/// Columns as wide as their widest cell, whose text a terminal will not obey.
pub(super) fn table<const N: usize>(header: [&str; N], rows: Vec<[String; N]>) -> String {
    let rows = std::iter::once(header.map(String::from)).chain(rows);
    let rows: Vec<_> = rows.map(|row| row.map(|cell| shown(&cell))).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| measure_text_width(&row[column])).fold(0, usize::max)
    });
    let line = |row: &[String; N]| {
        let cells =
            row.iter().zip(widths).map(|(cell, width)| pad_str(cell, width + 2, Alignment::Left, None));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// The plan in force and the one on its way, in a few words.
pub(super) fn plan_summary(status: &Status) -> String {
    let mut text = match status.plan_epoch {
        0 => "none yet".into(),
        epoch => format!("{epoch} with {} slots (bound {})", status.frame_slots, status.lower_bound),
    };
    text.extend(status.min_sinr_db.map(|db| format!(", least SINR {db:.1} dB")));
    text.extend(status.dozing_s.map(|seconds| format!(", motes doze for {seconds:.0} s")));
    text.extend(status.rollout.as_ref().map(|rollout| match rollout.waiting_for {
        0 => format!("; committing {}", rollout.epoch),
        nodes => format!("; staging {}, {nodes} to confirm", rollout.epoch),
    }));
    text
}

fn summary(status: &StatusJson) -> Vec<(&'static str, String)> {
    let StatusJson { network, gateway, outlet, .. } = status;
    let list = |channels: &[u8]| channels.iter().map(u8::to_string).collect::<Vec<_>>().join(", ");
    let radio = match (network.radio_connected, &network.sink) {
        (true, Some(sink)) => format!("coordinator {sink} on {}", gateway.port),
        _ => format!("away from {}", gateway.port),
    };
    let mut channels = list(&network.channels);
    channels.extend(
        Some(list(&network.channels_avoided))
            .filter(|loud| !loud.is_empty())
            .map(|loud| format!("; avoiding {loud}")),
    );
    let missing: u64 = status.motes.iter().map(|mote| mote.readings_missing).sum();
    let (delivered, period) = (status.readings_delivered, network.period_s);
    channels.extend(network.next_channels.as_ref().map(|next| format!("; about to move to {}", list(next))));
    let mut lines = vec![
        ("Radio", radio),
        ("Channels", channels),
        ("Motes", format!("{} joined of {} known", network.motes_joined, status.motes.len())),
        ("Plan", plan_summary(network)),
    ];
    lines.extend(
        network
            .changes
            .first()
            .map(|last| ("Changed", format!("{} ago, because {}", age(last.age_s), last.cause))),
    );
    lines.push((
        "Readings",
        format!("{delivered} delivered, {missing} missing; the network's period is {period} s"),
    ));
    lines.extend((network.motes_late > 0).then(|| {
        ("Late", format!("{} motes owe {} readings", network.motes_late, network.backlog_readings))
    }));
    lines.extend(
        (network.readings_to_fetch > 0)
            .then(|| ("Fetching", format!("{} readings that motes have kept", network.readings_to_fetch))),
    );
    let pending = network.commands.iter().filter(|command| command.state == CommandState::Pending).count();
    lines.extend((pending > 0).then(|| ("Commands", format!("{pending} on their way"))));
    lines.extend(outlet.mqtt_connected.map(|is_connected| {
        let state = if is_connected { "connected" } else { "not connected" };
        (
            "MQTT",
            format!(
                "{state}; {} readings wait, {} were dropped",
                outlet.spool_readings, outlet.spool_dropped
            ),
        )
    }));
    lines.extend(problems(status).map(|text| ("Problem", text)));
    lines
}

/// The reasons that `/readyz` gives, and then the lesser faults.
fn problems(
    StatusJson { not_ready, network, gateway, outlet, .. }: &StatusJson,
) -> impl Iterator<Item = String> {
    let others = [
        (!network.period_fits).then(|| "the slotframe is longer than the period".into()),
        (!network.nodes_over_cap.is_empty()).then(|| {
            format!(
                "these send over network.max_power_dbm; provision them again: {}",
                network.nodes_over_cap.join(", ")
            )
        }),
        outlet.mqtt_error.as_ref().map(|error| format!("MQTT broker: {error}")),
        gateway.state_write_error.clone(),
        gateway.config_error.as_ref().map(|error| format!("the last reload failed: {error}")),
    ];
    not_ready.iter().cloned().chain(others.into_iter().flatten()).chain(gateway.warnings.iter().cloned())
}

/// A table under an empty line, or nothing if it has no rows.
fn section<const N: usize>(header: [&str; N], rows: Vec<[String; N]>) -> String {
    if rows.is_empty() { String::new() } else { format!("\n{}", table(header, rows)) }
}

fn motes(status: &StatusJson) -> String {
    let header = [
        "MOTE", "NAME", "STATE", "PARENT", "HOPS", "POWER", "SINR", "READINGS", "MISSING", "BATTERY",
        "HEARD", "FIRMWARE",
    ];
    section(header, status.motes.iter().map(row).collect())
}

/// A table of the motes that have reported any value.
fn values(status: &StatusJson) -> String {
    let row = |MoteJson { view, .. }: &MoteJson| {
        let settable: Vec<_> =
            view.fields.iter().filter(|it| it.settable).map(|it| it.name.as_str()).collect();
        Some([
            view.id.clone(),
            format!("{} s", view.period_s),
            view.values_age_s.map_or("-".into(), |seconds| format!("{} ago", age(seconds))),
            if settable.is_empty() { "-".into() } else { settable.join(", ") },
            crate::values::in_words(view)?,
        ])
    };
    let rows: Vec<_> = status.motes.iter().filter_map(row).collect();
    let header = ["SENSOR", "PERIOD", "SAMPLED", "SETTABLE", "VALUES"];
    section(header, rows)
}

/// A table of the nodes whose firmware reports its health, if any does.
fn boards(status: &StatusJson) -> String {
    let coordinator = status.network.sink.as_ref().zip(status.network.coordinator_health.as_ref());
    let motes = status.motes.iter().filter_map(|mote| Some((&mote.view.id, mote.view.health.as_ref()?)));
    let rows: Vec<_> = coordinator.into_iter().chain(motes).map(board_row).collect();
    let header = ["BOARD", "UP", "RESET BY", "MISSED", "STACK", "HEAP", "SUPPLY", "CHIP", "CRYSTAL"];
    section(header, rows)
}

fn board_row((id, health): (&String, &HealthView)) -> [String; 9] {
    let percent = |ratio: f64| format!("{:.0}%", 100.0 * ratio);
    let cells = [
        Some(id.clone()),
        Some(age(health.uptime_s.into())),
        Some(health.reset_cause.clone()),
        Some(health.missed_deadlines.to_string()),
        health.stack_ratio().map(percent),
        health.heap_ratio().map(percent),
        health.supply_v.map(|volts| format!("{volts:.2} V")),
        health.temperature_c.map(|celsius| format!("{celsius:.1} °C")),
        Some(if health.crystal_failed { "failed" } else { "ok" }.into()),
    ];
    cells.map(|cell| cell.unwrap_or_else(|| "-".into()))
}

fn age(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.0} h", seconds / 3600.0),
        _ => format!("{:.0} d", seconds / 86_400.0),
    }
}

fn row(MoteJson { view, readings_delivered, readings_missing, .. }: &MoteJson) -> [String; 12] {
    let state = if view.revoked { "revoked" } else { view.state.name() };
    let state = if view.leaf { format!("{state}, leaf") } else { state.into() };
    let cells = [
        Some(view.id.clone()),
        view.name.clone(),
        Some(state),
        view.parent.clone(),
        view.hops.map(|hops| hops.to_string()),
        view.power_dbm.map(|dbm| format!("{dbm:.1} dBm")),
        view.sinr_db.map(|db| format!("{db:.1} dB")),
        Some(readings_delivered.to_string()),
        Some(readings_missing.to_string()),
        if view.mains { Some("mains".into()) } else { view.battery_days.map(|days| format!("{days:.0} d")) },
        Some(format!("{} ago", age(view.silent_s))),
        view.firmware.clone(),
    ];
    cells.map(|cell| cell.unwrap_or_else(|| "-".into()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_nodes_that_report_their_health_are_in_the_table_of_boards() {
        let health = serde_json::json!({
            "reset_cause": "panic", "uptime_s": 600, "stack_bytes": 1, "stack_room_bytes": 4, "supply_v": 2.951,
        });
        let status = serde_json::json!({"sink": "s", "motes": [{"id": "a"}, {"id": "b", "health": health}]});
        assert_eq!(
            super::boards(&serde_json::from_value(status).unwrap()),
            "\nBOARD  UP      RESET BY  MISSED  STACK  HEAP  SUPPLY  CHIP  CRYSTAL\n\
               b      10 min  panic     0       25%    -     2.95 V  -     ok\n"
        );
        assert_eq!(super::boards(&Default::default()), "");
    }

    #[test]
    fn a_table_lines_up_wide_characters_and_disarms_escapes() {
        let rows = [["温室", "1"], ["\x1b[2J", "2"]].map(|row| row.map(String::from));
        assert_eq!(super::table(["ID", "N"], rows.into()), "ID         N\n温室       1\n\\u{1b}[2J  2\n");
    }
}
