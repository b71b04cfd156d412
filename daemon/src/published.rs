//! What the shell hands to the web side and the metrics, and the verdicts that follow from it.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use control::{MoteView, PlanView, Presence, Status};
use proto::Eui;
use serde::{Deserialize, Serialize};

use crate::events::Events;
use crate::outlet::{Stats, dedup::MoteTotals};

/// A control loop that has not turned for this long is stuck.
const STUCK_AFTER: Duration = Duration::from_secs(30);

/// The whole daemon at one moment. Nothing here holds a key.
#[derive(Clone, Default)]
pub(crate) struct Published {
    pub(crate) status: Status,
    pub(crate) plan: PlanView,
    pub(crate) outlet: Stats,
    /// In order of EUI.
    pub(crate) totals: Vec<MoteTotals>,
    pub(crate) health: Health,
    /// The first that this process published, less its plan. The metrics' counters count from it.
    pub(crate) at_start: Option<Arc<Published>>,
    pub(crate) events: Events,
    pub(crate) values_in_metrics: bool,
}

/// The shell's own health. Counts start from 0 with the process. The field names are those of `/api/status`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Health {
    /// The serial port as configured, whether it is open, and why not.
    pub(crate) port: String,
    pub(crate) port_open: bool,
    pub(crate) port_error: Option<String>,
    /// Why the coordinator that answers is left alone.
    pub(crate) foreign_coordinator: Option<String>,
    /// Faults of the set-up, such as a clock that is not set.
    pub(crate) warnings: Vec<String>,
    /// Planning jobs that have ended, the wall time of all, and that of the last.
    pub(crate) planning_runs: u64,
    pub(crate) planning_total_s: f64,
    pub(crate) planning_last_s: f64,
    pub(crate) state_write_errors: u64,
    /// Why the last write of the state failed, until one succeeds.
    pub(crate) state_write_error: Option<String>,
    pub(crate) damaged_state_files: u64,
    /// Reloads that took effect, those that did not, and why the last did not.
    pub(crate) config_reloads: u64,
    pub(crate) config_reload_failures: u64,
    pub(crate) config_error: Option<String>,
    /// Whether HTTP has a token, and how many commands from HTTP and MQTT were not taken.
    pub(crate) takes_commands: bool,
    pub(crate) orders_rejected: u64,
    /// When the control loop last turned. None until it has.
    #[serde(skip)]
    pub(crate) loop_turned: Option<Instant>,
}

impl Published {
    pub(crate) fn motes_in_service(&self) -> impl Iterator<Item = &MoteView> {
        self.status.motes.iter().filter(|mote| !mote.revoked)
    }

    /// By its id, its EUI-64, or a name that no other mote has.
    pub(crate) fn find_mote(&self, wanted: &str) -> Option<&MoteView> {
        let (motes, eui) =
            (|| self.status.motes.iter(), wanted.parse::<Eui>().ok().map(|eui| eui.to_string()));
        let mut named = motes().filter(|mote| mote.name.as_deref() == Some(wanted));
        (motes().find(|mote| mote.id == wanted))
            .or_else(|| motes().find(|mote| Some(&mote.eui) == eui.as_ref()))
            .or_else(|| named.next().filter(|_| named.next().is_none()))
    }

    /// What the outlet has had from a mote, if anything.
    pub(crate) fn totals_of(&self, mote: &MoteView) -> Option<&MoteTotals> {
        let eui: Eui = mote.eui.parse().ok()?;
        self.totals.binary_search_by_key(&eui.0, |totals| totals.eui).ok().map(|index| &self.totals[index])
    }

    /// The fault that a restart might mend, if there is one.
    pub(crate) fn stuck(&self) -> Option<String> {
        let Some(turned) = self.health.loop_turned else {
            return Some("the control loop has not started".into());
        };
        let idle = turned.elapsed();
        (idle > STUCK_AFTER).then(|| format!("the control loop has not turned for {} s", idle.as_secs()))
    }

    /// Why readings do not get from the motes to the disk in time. Empty if they do.
    pub(crate) fn not_ready(&self) -> Vec<String> {
        let Published { status, health, outlet, .. } = self;
        let radio = match (&health.port_error, health.port_open) {
            _ if status.radio_connected => None,
            _ if health.foreign_coordinator.is_some() => health.foreign_coordinator.clone(),
            (_, true) => Some(format!("no coordinator answers on {}", health.port)),
            (Some(error), false) => Some(format!("the serial port is closed: {error}")),
            (None, false) => Some("the serial port is closed".into()),
        };
        let plan = (status.plan_epoch == 0).then(|| "no plan is in force yet".into());
        let are_all_away = self.motes_in_service().next().is_some()
            && self.motes_in_service().all(|mote| mote.state != Presence::Joined);
        let motes =
            (are_all_away && status.radio_connected).then(|| "none of the known motes is joined".into());
        let disk = outlet.disk_error.as_ref().map(|error| format!("readings cannot be stored: {error}"));
        let late = (status.behind && status.radio_connected).then(|| {
            format!(
                "readings are late or missing: {} motes owe {}",
                status.motes_late, status.backlog_readings
            )
        });
        let thinned = (status.sampling_period_s > status.period_s).then(|| {
            format!("the network is overloaded, so motes sample only every {} s", status.sampling_period_s)
        });
        [self.stuck(), radio, plan, motes, disk, late, thinned].into_iter().flatten().collect()
    }
}
