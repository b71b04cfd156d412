//! The documents under `/api`. Released fields keep their names and meanings.

use control::{MoteView, PlanView, Status};
use planner::Quality;
use serde::{Deserialize, Serialize};

use super::{Health, Published};
use crate::outlet::Stats;
use crate::plan_json::PlanJson;

pub(crate) const STATUS_PATH: &str = "/api/status";
pub(crate) const PLAN_PATH: &str = "/api/plan";
pub(crate) const GAINS_PATH: &str = "/api/gains.csv";

/// `/api/status`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct StatusJson {
    pub(crate) version: String,
    /// The reasons that `/readyz` gives. Empty when the gateway is ready.
    pub(crate) not_ready: Vec<String>,
    pub(crate) readings_delivered: u64,
    /// These take the place of the motes in `network`, whose list is empty.
    pub(crate) motes: Vec<MoteJson>,
    #[serde(flatten)]
    pub(crate) network: Status,
    pub(crate) gateway: Health,
    pub(crate) outlet: OutletJson,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct MoteJson {
    #[serde(flatten)]
    pub(crate) view: MoteView,
    pub(crate) readings_delivered: u64,
    /// Readings that were skipped and have not arrived since.
    pub(crate) readings_missing: u64,
}

impl MoteJson {
    pub(super) fn new(view: MoteView, published: &Published) -> Self {
        let totals = published.totals_of(&view);
        Self {
            view,
            readings_delivered: totals.map_or(0, |totals| totals.delivered),
            readings_missing: totals.map_or(0, |totals| totals.missing),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OutletJson {
    pub(crate) disk_error: Option<String>,
    /// None without MQTT.
    pub(crate) mqtt_connected: Option<bool>,
    /// Why the broker is not connected.
    pub(crate) mqtt_error: Option<String>,
    pub(crate) spool_readings: u64,
    pub(crate) spool_bytes: u64,
    pub(crate) spool_limit_bytes: u64,
    pub(crate) spool_dropped: u64,
}

impl From<&Stats> for OutletJson {
    fn from(stats: &Stats) -> Self {
        Self {
            disk_error: stats.disk_error.clone(),
            mqtt_connected: (stats.spool_limit_bytes > 0).then_some(stats.mqtt_connected),
            mqtt_error: stats.mqtt_error.clone().filter(|_| !stats.mqtt_connected),
            spool_readings: stats.spool_readings,
            spool_bytes: stats.spool_bytes,
            spool_limit_bytes: stats.spool_limit_bytes,
            spool_dropped: stats.spool_dropped,
        }
    }
}

impl From<&Published> for StatusJson {
    fn from(published: &Published) -> Self {
        let mut network = published.status.clone();
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            not_ready: published.not_ready(),
            readings_delivered: published.outlet.delivered,
            motes: network.motes.drain(..).map(|view| MoteJson::new(view, published)).collect(),
            network,
            gateway: published.health.clone(),
            outlet: (&published.outlet).into(),
        }
    }
}

/// `/api/plan`.
#[derive(Serialize)]
pub(super) struct LivePlanJson {
    epoch: u32,
    #[serde(flatten)]
    pub(super) plan: PlanJson,
}

impl From<&Published> for LivePlanJson {
    fn from(Published { status, plan: view, .. }: &Published) -> Self {
        let id = |node: usize| view.ids.get(node).cloned().unwrap_or_default();
        let mut plan = PlanJson::new(&view.plan, &qualities(view), None, id);
        plan.sink.clone_from(&status.sink);
        // The controller's figures, which the metrics show too, and which outlast a restart.
        for (cell, &sinr_db) in plan.cells.iter_mut().zip(&view.sinrs_db) {
            cell.sinr_db = sinr_db.is_finite().then_some(sinr_db);
        }
        plan.unreachable = view.unreachable.iter().map(|&node| id(node)).collect();
        let left_out = status.motes.iter().filter(|mote| plan.unreachable.contains(&mote.id));
        plan.unreachable_reasons = left_out.map(|mote| (mote.id.clone(), why_unplanned(mote))).collect();
        Self { epoch: view.epoch, plan }
    }
}

fn why_unplanned(mote: &MoteView) -> String {
    use control::Presence::{Joined, Lost};
    let reason = match (mote.state, mote.unplanned.as_deref()) {
        _ if mote.revoked => "it is revoked",
        (Lost, _) => "it stopped answering",
        (Joined, Some(reason)) => reason,
        (Joined, None) => "it is waiting for the next plan",
        _ => "it has not joined yet",
    };
    reason.into()
}

/// Of each cell. Until the first review after a start there are no gains, and so nothing is received.
fn qualities(view: &PlanView) -> Vec<Quality> {
    let evaluate = |network: &planner::Network| planner::evaluate(network, &view.plan.cells);
    match &view.outlook {
        Some(outlook) => evaluate(outlook.network()),
        None => planner::Network::new(1, &[0.0], -100.0, None).as_ref().map(evaluate).unwrap_or_default(),
    }
}
