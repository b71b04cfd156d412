//! What the controller shows of itself, for metrics, the web and the command line. Nothing here holds a key.

use std::sync::Arc;

use proto::{Addr, timetable::data_slots};
use serde::{Deserialize, Serialize};

use super::{
    Controller, Counters, Outlook,
    decide::planner_cells,
    deliver::{Edition, Placed},
    estimate::avoided_by_all,
    roster::{Member, Presence},
    seconds,
};

/// Energy is reckoned at this supply voltage.
pub(crate) const VOLTS: f64 = 3.0;

/// The gateway at one moment. Its field names are those of `/api/status`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Status {
    /// Whether a coordinator answers and runs our network.
    pub(crate) radio_connected: bool,
    pub(crate) sink: Option<String>,
    /// Network time.
    pub(crate) slot: u64,
    pub(crate) channels: Vec<u8>,
    /// Those that plans keep off everywhere, because they are loud.
    pub(crate) channels_avoided: Vec<u8>,
    pub(crate) period_s: f64,
    /// The slots of one period that a frame may use.
    pub(crate) period_slots: u64,
    /// False if the frame is longer than that.
    pub(crate) period_fits: bool,
    /// 0 before the first plan.
    pub(crate) plan_epoch: u32,
    pub(crate) frame_slots: u32,
    pub(crate) lower_bound: u32,
    /// The lowest predicted SINR of any cell, and the threshold that it must keep.
    pub(crate) min_sinr_db: Option<f64>,
    pub(crate) sinr_threshold_db: f64,
    pub(crate) rollout: Option<RolloutView>,
    pub(crate) motes_joined: usize,
    /// Readings that the coordinator held at its last report, and how many it can.
    pub(crate) coordinator_readings: u32,
    pub(crate) coordinator_capacity: u32,
    pub(crate) counters: Counters,
    /// The latest plans, newest first.
    pub(crate) changes: Vec<ChangeView>,
    /// Left out when empty, so that `/api/status` can put its own, fuller list in this place.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) motes: Vec<MoteView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RolloutView {
    pub(crate) epoch: u32,
    pub(crate) age_s: f64,
    /// Joined nodes that have not confirmed the stage yet.
    pub(crate) waiting_for: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ChangeView {
    pub(crate) epoch: u32,
    pub(crate) age_s: f64,
    pub(crate) cause: String,
    pub(crate) slots: u32,
    pub(crate) motes_changed: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct MoteView {
    pub(crate) id: String,
    pub(crate) name: Option<String>,
    pub(crate) eui: String,
    pub(crate) state: Presence,
    pub(crate) revoked: bool,
    /// Network time since anything came from it.
    pub(crate) silent_s: f64,
    /// Where its readings go, and its distance from the sink in the plan.
    pub(crate) parent: Option<String>,
    pub(crate) hops: Option<usize>,
    /// Why the plan has no cells for it, if that is known.
    pub(crate) unplanned: Option<String>,
    /// Whether it has confirmed its share of the plan in force.
    pub(crate) up_to_date: bool,
    /// The power of its first cell, and the lowest predicted SINR of all of them.
    pub(crate) power_dbm: Option<f64>,
    pub(crate) sinr_db: Option<f64>,
    /// Frames sent in its cells, and those acknowledged.
    pub(crate) frames_sent: u64,
    pub(crate) frames_acked: u64,
    /// These count from its power-up, as of its last report.
    pub(crate) readings_made: u32,
    pub(crate) readings_dropped: u32,
    pub(crate) send_s: f64,
    pub(crate) listen_s: f64,
    pub(crate) energy_j: f64,
    /// Its radio's present mean current.
    pub(crate) current_ua: Option<f64>,
    /// From 0 to 1.
    pub(crate) battery_left: f64,
    pub(crate) battery_days: Option<f64>,
}

/// A plan with nodes numbered by their addresses, as in [`Outlook`].
#[derive(Clone, Default)]
pub(crate) struct PlanView {
    pub(crate) epoch: u32,
    /// The slot from which it holds, and the slots from one start of its frame to the next.
    pub(crate) from_slot: u64,
    pub(crate) round: u64,
    /// Each node's id. Empty for an address that is not in use.
    pub(crate) ids: Vec<String>,
    pub(crate) plan: planner::Plan,
    /// Of each cell, by the latest estimates.
    pub(crate) sinrs_db: Vec<f64>,
    /// Known motes without cells.
    pub(crate) unreachable: Vec<usize>,
    /// The gains and the problem as the last review saw them. None until there has been one.
    pub(crate) outlook: Option<Arc<Outlook>>,
    /// The arguments for [`Outlook::problem`].
    pub(crate) retries: u8,
    pub(crate) stride: u8,
}

/// A link that is not heard at all, as a lost mote's is, has no SINR to speak of.
fn lowest_sinr_db(cells: &[Placed]) -> Option<f64> {
    cells
        .iter()
        .filter(|cell| cell.sinr_db > Placed::NO_SIGNAL_DB)
        .map(|cell| f64::from(cell.sinr_db))
        .min_by(f64::total_cmp)
}

impl Controller {
    pub(crate) fn status(&self) -> Status {
        let (state, plan, channels) = (&self.state, self.state.plan.as_ref(), self.settings.channels());
        let joined = || state.roster.iter().map(|(_, member)| member).filter(|member| member.is_joined());
        let loudness: Vec<_> = joined().map(|member| &member.loudness).collect();
        let age_s = |slot| seconds(state.now.saturating_sub(slot));
        Status {
            radio_connected: self.coordinator.is_some(),
            sink: state.roster.get(Addr::SINK).map(|sink| sink.id.clone()),
            slot: state.now,
            channels: channels.iter().map(|channel| channel.number()).collect(),
            channels_avoided: avoided_by_all(loudness.into_iter(), channels)
                .iter()
                .map(|it| it.number())
                .collect(),
            period_s: seconds(self.settings.period()),
            period_slots: data_slots(self.settings.period()),
            period_fits: plan.is_none_or(|plan| plan.pace.stride == 1),
            plan_epoch: plan.map_or(0, |plan| plan.epoch.0),
            frame_slots: plan.map_or(0, |plan| plan.slots),
            lower_bound: plan.map_or(0, |plan| plan.lower_bound),
            min_sinr_db: plan.and_then(|plan| lowest_sinr_db(&plan.cells)),
            sinr_threshold_db: self.settings.planning.min_sinr_db,
            rollout: state.rollout.as_ref().map(|rollout| RolloutView {
                epoch: rollout.edition.epoch.0,
                age_s: age_s(rollout.began),
                waiting_for: joined().filter(|member| rollout.waits_for(member)).count(),
            }),
            motes_joined: state.roster.motes().filter(|(_, member)| member.is_joined()).count(),
            coordinator_readings: self
                .coordinator
                .and_then(|it| it.health)
                .map_or(0, |health| health.readings_held),
            coordinator_capacity: self.coordinator.map_or(0, |it| it.max_readings),
            counters: state.counters,
            changes: Vec::from_iter(state.changes.iter().rev().map(|change| ChangeView {
                epoch: change.epoch.0,
                age_s: age_s(change.at),
                cause: change.cause.clone(),
                slots: change.slots,
                motes_changed: change.motes_changed,
            })),
            motes: state.roster.shown().map(|(addr, member)| self.mote_view(addr, member)).collect(),
        }
    }

    fn mote_view(&self, addr: Addr, member: &Member) -> MoteView {
        let (plan, network, battery) = (self.state.plan.as_ref(), &self.settings.network, &member.battery);
        let cells = plan.map_or(&[][..], |plan| plan.uplink(addr));
        let capacity_mah = member.settings.battery_mah.unwrap_or(network.battery_mah);
        MoteView {
            id: member.id.clone(),
            name: member.settings.name.clone(),
            eui: member.eui.to_string(),
            state: member.presence,
            revoked: member.settings.revoked,
            silent_s: seconds(self.state.now.saturating_sub(member.heard)),
            parent: member.is_joined().then(|| self.state.roster.id(member.parent).to_owned()),
            hops: plan.filter(|_| !cells.is_empty()).map(|plan| plan.route(addr).count()),
            unplanned: self.decider.unplanned.get(&addr).cloned(),
            up_to_date: plan.is_some_and(|plan| member.needs > plan.epoch || member.staged >= member.needs)
                && member.committed.is_some(),
            power_dbm: cells.first().map(|cell| member.profile.dbm(cell.level)),
            sinr_db: lowest_sinr_db(cells),
            frames_sent: member.frames_sent,
            frames_acked: member.frames_acked,
            readings_made: member.tally.readings_made,
            readings_dropped: member.tally.readings_dropped,
            send_s: battery.send_ms as f64 / 1000.0,
            listen_s: battery.listen_ms as f64 / 1000.0,
            energy_j: battery.charge_mc as f64 / 1000.0 * VOLTS,
            current_ua: battery.current_ua(),
            battery_left: battery.left(capacity_mah, network.sleep_ua),
            battery_days: battery.life_days(capacity_mah, network.sleep_ua),
        }
    }

    /// The plan in force, which is empty before the first.
    pub(crate) fn plan(&self) -> PlanView {
        self.plan_view(self.state.plan.as_ref())
    }

    /// The plan that is committed but whose slot the controller has not seen come yet.
    pub(crate) fn next_plan(&self) -> Option<PlanView> {
        let rollout = self.state.rollout.as_ref().filter(|rollout| rollout.edition.commit.is_some())?;
        Some(self.plan_view(Some(&rollout.edition)))
    }

    fn plan_view(&self, edition: Option<&Edition>) -> PlanView {
        let roster = &self.state.roster;
        let mut cells = edition.map(|edition| edition.cells.clone()).unwrap_or_default();
        cells.sort_by_key(|cell| (cell.slot, cell.channel, cell.from));
        let mut plan = planner::Plan::from_cells(planner_cells(&cells, roster));
        plan.lower_bound = edition.map_or(0, |edition| edition.lower_bound);
        let id = |node| roster.get(Addr(node)).map(|member| member.id.clone()).unwrap_or_default();
        let is_left_out = |addr: &Addr| edition.is_none_or(|edition| edition.parent(*addr).is_none());
        PlanView {
            epoch: edition.map_or(0, |edition| edition.epoch.0),
            from_slot: edition.map_or(0, Edition::commit_slot),
            round: edition.map_or(self.settings.period(), |edition| edition.pace.round()),
            ids: (0..roster.span().max(1) as u16).map(id).collect(),
            plan,
            sinrs_db: cells.iter().map(|cell| cell.sinr_db.into()).collect(),
            unreachable: roster
                .shown()
                .map(|(addr, _)| addr)
                .filter(is_left_out)
                .map(|addr| addr.0.into())
                .collect(),
            outlook: self.outlook.clone(),
            retries: edition.map_or(0, |edition| edition.retries),
            stride: edition.map_or(1, |edition| edition.pace.stride),
        }
    }
}
