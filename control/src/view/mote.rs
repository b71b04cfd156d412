//! What the controller shows of one mote.

use proto::{Addr, Features};
use serde::{Deserialize, Serialize};

use super::{HealthView, VOLTS, firmware, lowest_sinr_db};
use crate::{
    context::Context,
    deciding::Decider,
    fields::{FieldView, Values},
    membership::{Member, Presence},
    results::Results,
    state::Parts,
};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MoteView {
    pub id: String,
    pub name: Option<String>,
    pub eui: String,
    /// None if it has not said.
    pub firmware: Option<String>,
    /// None unless its firmware reports it.
    pub health: Option<HealthView>,
    pub state: Presence,
    pub revoked: bool,
    /// Whether it has mains power, and whether it must not relay.
    pub mains: bool,
    pub leaf: bool,
    /// What it measures, the latest of each, its latest `value`, and the age of that reading.
    pub fields: Vec<FieldView>,
    pub values: Values,
    pub value: Option<i32>,
    pub values_age_s: Option<f64>,
    /// The time between its samples.
    pub period_s: f64,
    pub takes_commands: bool,
    /// Whether it has a store, and how many readings it is asked for from that.
    pub keeps_readings: bool,
    pub readings_to_fetch: u64,
    /// Network time since anything came from it.
    pub silent_s: f64,
    /// Where its readings go, and its distance from the sink in the plan.
    pub parent: Option<String>,
    pub hops: Option<usize>,
    /// Why the plan has no cells for it, if that is known.
    pub unplanned: Option<String>,
    /// Whether it has confirmed its share of the plan in force.
    pub up_to_date: bool,
    /// The neighbour that it tries first if its parent fails.
    pub spare_parent: Option<String>,
    /// How long its oldest outstanding reading has been on its way, and how many it owes if that is too long.
    pub lag_s: Option<f64>,
    pub backlog_readings: u64,
    /// How far from their slots' starts its frames began, on average and at worst, by its last report.
    pub skew_us: Option<u16>,
    pub worst_skew_us: Option<u16>,
    /// The power of its first cell, and the lowest predicted SINR of all of them.
    pub power_dbm: Option<f64>,
    pub sinr_db: Option<f64>,
    /// Frames sent in its cells, and those acknowledged.
    pub frames_sent: u64,
    pub frames_acked: u64,
    /// These count from its power-up, as of its last report.
    pub readings_made: u32,
    pub readings_dropped: u32,
    pub send_s: f64,
    pub listen_s: f64,
    pub energy_j: f64,
    /// The present mean current of its radio, and of the rest of its chip while awake if it counts that.
    pub current_ua: Option<f64>,
    /// From 0 to 1. With mains power it is 1, and there are no days.
    pub battery_left: f64,
    pub battery_days: Option<f64>,
}

impl MoteView {
    pub(super) fn of(
        (addr, member): (Addr, &Member),
        context: Context,
        parts: &Parts,
        (decider, results): (&Decider, &Results),
    ) -> MoteView {
        let (Context { now, plan, members, .. }, network) = (context, &context.settings.network);
        let (cells, observed) = (plan.map_or(&[][..], |plan| plan.uplink(addr)), parts.estimation.of(addr));
        let (battery, (frames_sent, frames_acked)) = (observed.vitals().battery(), observed.frames());
        let [send_s, listen_s, coulombs] = battery.totals();
        let capacity_mah = member.battery_mah(context.settings);
        let (latest, keeps_readings) = (parts.catalog.latest(addr), member.has(Features::KEEPS_READINGS));
        MoteView {
            id: member.id().to_owned(),
            name: member.settings().name.clone(),
            eui: member.eui().to_string(),
            firmware: firmware(member),
            health: observed.vitals().health().map(HealthView::of),
            state: member.presence(),
            revoked: member.is_revoked(),
            mains: member.has_mains(),
            leaf: member.is_leaf(),
            fields: parts.catalog.views(addr, member),
            values: latest
                .filter(|_| member.has(Features::FIELDS))
                .map(|it| it.values.clone())
                .unwrap_or_default(),
            value: latest.map(|it| it.value),
            values_age_s: latest.map(|it| now.since(it.taken).as_seconds()),
            period_s: context.period_of(addr).as_seconds(),
            takes_commands: member.has(Features::ORDERS) && members.has(Addr::SINK, Features::RAW_RECORDS),
            keeps_readings,
            readings_to_fetch: if keeps_readings { parts.recovery.missing(addr) } else { 0 },
            silent_s: now.since(member.heard()).as_seconds(),
            parent: member.is_joined().then(|| members.id(member.parent()).to_owned()),
            hops: plan.filter(|_| !cells.is_empty()).map(|plan| plan.route(addr).count()),
            unplanned: decider.unplanned(addr).map(Into::into),
            up_to_date: parts.rollout.is_up_to_date(addr),
            spare_parent: plan.and_then(|plan| plan.spare(addr)).map(|spare| members.id(spare).to_owned()),
            lag_s: results.lag(context, addr).map(|lag| lag.as_seconds()),
            backlog_readings: results.backlog(context, addr),
            skew_us: observed.skew().map(|skew| skew.mean_us),
            worst_skew_us: observed.skew().map(|skew| skew.worst_us),
            power_dbm: cells.first().map(|cell| member.profile().power(cell.level).0),
            sinr_db: lowest_sinr_db(cells),
            frames_sent,
            frames_acked,
            readings_made: observed.vitals().readings_made(),
            readings_dropped: observed.vitals().readings_dropped(),
            send_s,
            listen_s,
            energy_j: coulombs * VOLTS,
            current_ua: battery.current_ua(),
            battery_left: if member.has_mains() { 1.0 } else { battery.left(capacity_mah, network.sleep_ua) },
            battery_days: battery.life_days(capacity_mah, network.sleep_ua).filter(|_| !member.has_mains()),
        }
    }
}
