//! The metrics that a gateway has once: its network, its controller's counters, its outlet and its own health.

use control::{CommandState, Counters, Status, seconds};

use super::{Scrape, label};
use crate::outlet::Stats;
use crate::published::{Health, Published};

pub(super) fn record(scrape: &mut Scrape, published: &Published) {
    let version = vec![label("version", env!("CARGO_PKG_VERSION"))];
    scrape.gauges("build_info", "Always 1; the label gives the version.", [(version, 1.0)]);
    scrape.gauge("healthy", "1 while /healthz passes.", published.stuck().is_none());
    scrape.gauge("ready", "1 while /readyz passes.", published.not_ready().is_empty());
    network(scrape, &published.status);
    plan(scrape, &published.status);
    counters(scrape, published.status.counters);
    outlet(scrape, &published.outlet);
    health(scrape, &published.health);
}

fn network(scrape: &mut Scrape, status: &Status) {
    let pending = status.commands.iter().filter(|command| command.state == CommandState::Pending);
    let gauges = [
        (
            "radio_connected",
            "1 while a coordinator answers and runs our network.",
            status.radio_connected.into(),
        ),
        ("network_time_seconds", "The coordinator's clock.", seconds(status.slot)),
        ("period_seconds", "The time between a mote's readings.", status.period_s),
        ("dozing", "1 while the plan in force lets motes doze.", status.dozing_s.is_some().into()),
        ("motes_known", "Motes that have an address.", status.motes.len() as f64),
        ("motes_joined", "Motes that are in the network now.", status.motes_joined as f64),
        ("motes_late", "Joined motes whose readings are overdue.", status.motes_late as f64),
        ("backlog_readings", "Readings that late motes owe.", status.backlog_readings as f64),
        (
            "readings_to_fetch",
            "Readings that the gateway asks motes' stores for.",
            status.readings_to_fetch as f64,
        ),
        ("orders_pending", "Users' commands that have not ended.", pending.count() as f64),
        ("behind", "1 while a tenth of the readings or more stay late or missing.", status.behind.into()),
        (
            "nodes_over_cap",
            "Nodes whose beacons and mail are over the cap on power.",
            status.nodes_over_cap.len() as f64,
        ),
        ("noise_floor_dbm", "The noise floor that plans reckon with at most nodes.", status.noise_floor_dbm),
        ("coordinator_readings", "Readings that the coordinator holds.", status.coordinator_readings.into()),
        ("coordinator_capacity_readings", "Readings that it can hold.", status.coordinator_capacity.into()),
    ];
    gauges.into_iter().for_each(|(name, help, value): (_, _, f64)| scrape.gauge(name, help, value));
    let firmware = status.coordinator_firmware.iter().map(|version| (vec![label("version", version)], 1.0));
    scrape.gauges("coordinator_firmware_info", "Always 1; the label gives its firmware's version.", firmware);
    let avoided = status.channels.iter().map(|channel| {
        (vec![label("channel", &channel.to_string())], status.channels_avoided.contains(channel).into())
    });
    scrape.gauges("channel_avoided", "1 while plans keep off this loud channel.", avoided);
}

fn plan(scrape: &mut Scrape, status: &Status) {
    let (rollout_s, waiting) = status.rollout.as_ref().map_or((0.0, 0), |it| (it.age_s, it.waiting_for));
    let gauges = [
        ("plan_epoch", "The number of the plan in force; 0 before the first.", status.plan_epoch.into()),
        ("frame_slots", "The length of the slotframe.", status.frame_slots.into()),
        (
            "frame_lower_bound_slots",
            "No slotframe for the same routes is shorter.",
            status.lower_bound.into(),
        ),
        ("period_slots", "The slots of one period that a slotframe may use.", status.period_slots as f64),
        ("period_fits", "1 while the slotframe fits into one period.", status.period_fits.into()),
        (
            "sampling_period_seconds",
            "The time between samples, which overload lengthens.",
            status.sampling_period_s,
        ),
        ("sharing", "1 while plans may share cells.", status.sharing.into()),
        ("shared_cells", "Slots and channels that several links have.", status.shared_cells as f64),
        ("min_sinr_db", "The lowest predicted SINR of any cell.", status.min_sinr_db.unwrap_or(f64::NAN)),
        ("sinr_threshold_db", "The SINR that every cell must keep.", status.sinr_threshold_db),
        ("rollout_age_seconds", "How long the next plan has been on its way; 0 with none.", rollout_s),
        ("rollout_waiting_motes", "Nodes that have yet to confirm the next plan.", waiting as f64),
    ];
    gauges.into_iter().for_each(|(name, help, value): (_, _, f64)| scrape.gauge(name, help, value));
}

fn counters(scrape: &mut Scrape, it: Counters) {
    let counters = [
        ("serial_errors", "Damaged envelopes from the coordinator.", it.serial_errors),
        ("serial_resent", "Messages sent to the coordinator again.", it.serial_resent),
        ("link_failures", "Times that the coordinator dropped the link or fell silent.", it.link_failures),
        ("sessions", "Times that the network was formed from nothing.", it.sessions),
        ("sessions_resumed", "Times that the network outlived a coordinator's reset.", it.sessions_resumed),
        ("joins", "Motes let in.", it.joins),
        (
            "joins_refused",
            "Requests to join that were forged, replayed, revoked or too many.",
            it.joins_refused,
        ),
        ("frames_refused", "Frames and commands refused as forged or replayed.", it.frames_refused),
        ("reports_refused", "Reports that were impossible or too many.", it.reports_refused),
        ("readings_refused", "Readings from unknown or revoked motes, or too many.", it.readings_refused),
        ("readings_dropped", "Readings that motes dropped for a full queue.", it.readings_dropped),
        ("readings_late", "Readings that took more than two rounds to arrive.", it.readings_late),
        ("readings_resent", "Missing readings that came from their motes' stores.", it.readings_resent),
        ("readings_gone", "Missing readings that their motes no longer had.", it.readings_gone),
        (
            "readings_undescribed",
            "Readings without values, as their fields were unknown.",
            it.readings_undescribed,
        ),
        ("events", "Readings that told of an event.", it.events),
        ("orders_confirmed", "Users' commands that motes carried out.", it.orders_confirmed),
        ("orders_refused", "Users' commands that were taken and then refused.", it.orders_refused),
        ("orders_expired", "Users' commands that got no answer in time.", it.orders_expired),
        ("control_dropped", "Reports and commands that nodes dropped.", it.control_dropped),
        ("motes_lost", "Times that a mote stopped answering.", it.motes_lost),
        ("commands_sent", "Commands sent to nodes.", it.commands_sent),
        ("commands_unknown", "Commands that a node did not know.", it.commands_unknown),
        ("commands_expired", "Requests to nodes that were not answered in time.", it.commands_expired),
        ("surveys", "Sweeps that nodes were asked for.", it.surveys),
        ("outliers", "Gain samples set aside as outliers.", it.outliers),
        ("plans_applied", "Plans that came into force.", it.plans_applied),
        ("plans_abandoned", "Plans given up during their rollout.", it.plans_abandoned),
        ("rollout_stragglers", "Nodes that a plan went ahead without.", it.rollout_stragglers),
        ("planning_failures", "Planning runs that found no plan.", it.planning_failures),
        ("key_changes", "Changes of the network key.", it.key_changes),
        ("crashes", "Restarts of nodes after a hang, a panic or a processor fault.", it.crashes),
    ];
    counters.into_iter().for_each(|(name, help, value)| scrape.counter(name, help, value));
}

fn outlet(scrape: &mut Scrape, it: &Stats) {
    let counters = [
        ("readings_delivered", "Distinct readings that are on disk.", it.delivered),
        ("readings_duplicate", "Second copies of readings, which were left out.", it.duplicates),
        ("readings_too_late", "Readings dropped as too late to tell from copies.", it.too_late),
        ("batches_refused", "Batches that found the disk's queue full, and come again.", it.refused_batches),
        ("readings_write_errors", "Failed writes of readings.", it.disk_errors),
        ("journal_damaged_records", "Journal records that failed their checksum.", it.damaged_records),
        ("spool_dropped", "Readings lost to the broker for a full or damaged spool.", it.spool_dropped),
        ("mqtt_published", "Readings published to the broker.", it.mqtt_published),
        ("mqtt_errors", "Failed connections to the broker.", it.mqtt_errors),
    ];
    counters.into_iter().for_each(|(name, help, value)| scrape.counter(name, help, value));
    scrape.gauge("readings_write_failing", "1 while readings cannot be stored.", it.disk_error.is_some());
    scrape.gauge("spool_readings", "Readings that wait for the broker.", it.spool_readings as f64);
    scrape.gauge("spool_bytes", "The size of the files that hold them.", it.spool_bytes as f64);
    scrape.gauge(
        "spool_limit_bytes",
        "The most that they may take; 0 without MQTT.",
        it.spool_limit_bytes as f64,
    );
    scrape.gauge("mqtt_connected", "1 while the broker is connected.", it.mqtt_connected);
}

fn health(scrape: &mut Scrape, it: &Health) {
    let counters = [
        ("planning_runs", "Planning runs that have ended.", it.planning_runs),
        ("state_write_errors", "Failed writes of the state.", it.state_write_errors),
        ("state_damaged_files", "State files that were found damaged.", it.damaged_state_files),
        ("orders_rejected", "Users' commands that the gateway did not take.", it.orders_rejected),
        ("config_reloads", "Reloads of the config that took effect.", it.config_reloads),
        ("config_reload_failures", "Reloads that left the old config in force.", it.config_reload_failures),
    ];
    counters.into_iter().for_each(|(name, help, value)| scrape.counter(name, help, value));
    scrape.counters(
        "planning_seconds",
        "The wall time of all planning runs.",
        [(Vec::new(), it.planning_total_s)],
    );
    scrape.gauge("serial_port_open", "1 while the serial port is open.", it.port_open);
    scrape.gauge("planning_last_seconds", "The wall time of the last planning run.", it.planning_last_s);
    scrape.gauge(
        "state_write_failing",
        "1 if the last write of the state failed.",
        it.state_write_error.is_some(),
    );
    scrape.gauge("config_reload_failing", "1 if the last reload failed.", it.config_error.is_some());
}
