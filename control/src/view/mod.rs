//! What the controller shows of itself, for metrics, the web and the command line. Nothing here holds a key.

#![allow(missing_docs)] // docs/http.md explains each field of the status.

mod health;
mod mote;

use std::sync::Arc;

pub use health::HealthView;
pub use mote::MoteView;
use proto::{Addr, air::Pace, timetable::data_slots};
use serde::{Deserialize, Serialize};

use crate::{
    context::Context,
    counters::Counters,
    deciding::{Decider, Outlook},
    membership::{Member, Presence},
    moving::numbers,
    orders::CommandView,
    plan::{Cell, Layout, Packing, Plan},
    results::Results,
    state::Parts,
    units::seconds,
};

/// Energy is reckoned at this supply voltage.
pub const VOLTS: f64 = 3.0;

/// The gateway at one moment. Its field names are those of `/api/status`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Status {
    /// Whether a coordinator answers and runs our network.
    pub radio_connected: bool,
    pub sink: Option<String>,
    /// None if it has not said.
    pub coordinator_firmware: Option<String>,
    /// None unless its firmware reports it.
    pub coordinator_health: Option<HealthView>,
    /// The joined nodes whose beacons and mail are over `network.max_power_dbm`, since they were not given that cap.
    pub nodes_over_cap: Vec<String>,
    /// Network time.
    pub slot: u64,
    pub channels: Vec<u8>,
    /// Those that the network is about to move to.
    pub next_channels: Option<Vec<u8>>,
    /// Those that plans keep off everywhere, because they are loud.
    pub channels_avoided: Vec<u8>,
    /// How often motes without children listen for commands, while they doze.
    pub dozing_s: Option<f64>,
    pub period_s: f64,
    /// The slots of one period that a slotframe may use.
    pub period_slots: u64,
    /// False if the slotframe is longer than that.
    pub period_fits: bool,
    /// The time between a mote's samples, which is longer than the period if the network cannot carry more.
    pub sampling_period_s: f64,
    /// 0 before the first plan.
    pub plan_epoch: u32,
    pub frame_slots: u32,
    pub lower_bound: u32,
    /// The lowest predicted SINR of any cell, and the threshold that it must keep.
    pub min_sinr_db: Option<f64>,
    pub sinr_threshold_db: f64,
    /// The noise floor of most nodes: the configured one, or a higher one that the weakest frames show.
    pub noise_floor_dbm: f64,
    /// Whether plans may share cells, and how many slots and channels the one in force shares.
    pub sharing: bool,
    pub shared_cells: usize,
    pub rollout: Option<RolloutView>,
    pub motes_joined: usize,
    /// Joined motes whose readings are overdue, and how many they owe.
    pub motes_late: usize,
    pub backlog_readings: u64,
    /// Readings that have not arrived, and that their motes are asked for again.
    pub readings_to_fetch: u64,
    /// Whether a tenth of the readings or more have been late or missing for minutes.
    pub behind: bool,
    /// Readings that the coordinator held at its last report, and how many it can.
    pub coordinator_readings: u32,
    pub coordinator_capacity: u32,
    pub counters: Counters,
    /// The latest plans, newest first.
    pub changes: Vec<ChangeView>,
    /// Users' commands that are pending or have ended lately, oldest first.
    pub commands: Vec<CommandView>,
    /// Left out when empty, so that `/api/status` can put its own, fuller list in this place.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub motes: Vec<MoteView>,
}

/// The plan that is on its way.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RolloutView {
    pub epoch: u32,
    pub age_s: f64,
    /// Joined nodes that have not confirmed the stage yet.
    pub waiting_for: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChangeView {
    pub epoch: u32,
    pub age_s: f64,
    pub cause: String,
    pub slots: u32,
    pub motes_changed: usize,
}

/// A plan with nodes numbered by their addresses, as in [`Outlook`].
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct PlanView {
    pub epoch: u32,
    /// The slot from which it holds, and the slots from one start of its slotframe to the next.
    pub from_slot: u64,
    pub round: u64,
    /// The data slots from one pass of the slotframe to the next, where a round has several.
    pub pass_slots: u64,
    /// Each node's id. Empty for an address that is not in use.
    pub ids: Vec<String>,
    pub plan: planner::Plan,
    /// Of each cell, by the latest estimates.
    pub sinrs_db: Vec<f64>,
    /// Known motes without cells.
    pub unreachable: Vec<usize>,
    /// None until there has been a review.
    pub outlook: Option<Arc<Outlook>>,
    pub(crate) layout: Option<Layout>,
}

/// A link that is not heard at all, as a lost mote's is, has no SINR to speak of.
fn lowest_sinr_db(cells: &[Cell]) -> Option<f64> {
    cells
        .iter()
        .filter(|cell| cell.sinr_db > Cell::NO_SIGNAL_DB)
        .map(|cell| cell.sinr().0)
        .min_by(f64::total_cmp)
}

fn firmware(member: &Member) -> Option<String> {
    let [major, minor, patch] = member.about()?.firmware;
    Some(format!("{major}.{minor}.{patch}"))
}

impl Status {
    pub(crate) fn of(context: Context, parts: &Parts, decider: &Decider, results: &Results) -> Status {
        let Context { now, settings, members, plan } = context;
        let (coordinator, rollout, channels) =
            (parts.network.coordinator(), &parts.rollout, settings.channels());
        let joined = || members.joined().map(|(addr, _)| addr);
        let avoided = parts.estimation.avoided_by_all(joined(), channels);
        let motes = Vec::from_iter(
            members.shown().map(|mote| MoteView::of(mote, context, parts, (decider, results))),
        );
        Status {
            radio_connected: coordinator.is_some(),
            sink: members.get(Addr::SINK).map(|sink| sink.id().to_owned()),
            coordinator_firmware: members.get(Addr::SINK).and_then(firmware),
            coordinator_health: parts.estimation.of(Addr::SINK).vitals().health().map(HealthView::of),
            nodes_over_cap: members.over_cap(settings).map(|(_, member)| member.id().to_owned()).collect(),
            slot: now.slot(),
            channels: numbers(channels),
            next_channels: parts.moving.as_ref().map(|it| numbers(it.channels)),
            channels_avoided: avoided.iter().map(|channel| channel.number()).collect(),
            dozing_s: context.doze().map(|doze| seconds(doze.interval())),
            period_s: settings.period().as_seconds(),
            period_slots: data_slots(settings.period().slots()),
            period_fits: plan.is_none_or(|plan| plan.pace.stride == 1),
            sampling_period_s: context.period().as_seconds(),
            noise_floor_dbm: decider.outlook().map_or(settings.noise(), |outlook| outlook.noise()).0,
            sharing: parts.estimation.may_share(context),
            shared_cells: plan.map_or(0, |plan| plan.shared_cells().len()),
            motes_late: joined().filter(|addr| results.is_late(context, *addr)).count(),
            backlog_readings: joined().map(|addr| results.backlog(context, addr)).sum(),
            behind: results.is_behind(),
            plan_epoch: plan.map_or(0, |plan| plan.epoch.0),
            frame_slots: plan.map_or(0, |plan| plan.slots),
            lower_bound: plan.map_or(0, |plan| plan.lower_bound),
            min_sinr_db: plan.and_then(|plan| lowest_sinr_db(&plan.cells)),
            sinr_threshold_db: settings.planning.min_sinr_db,
            rollout: rollout.next().map(|(next, began)| RolloutView {
                epoch: next.epoch.0,
                age_s: now.since(began).as_seconds(),
                waiting_for: joined().filter(|addr| rollout.waits_for(*addr)).count(),
            }),
            motes_joined: joined().filter(|addr| *addr != Addr::SINK).count(),
            coordinator_readings: coordinator.map_or(0, |it| it.readings_held()),
            coordinator_capacity: coordinator.map_or(0, |it| it.max_readings()),
            counters: parts.counters,
            changes: Vec::from_iter(rollout.changes().rev().map(|change| ChangeView {
                epoch: change.epoch.0,
                age_s: now.since(change.at).as_seconds(),
                cause: change.cause.clone(),
                slots: change.slots,
                motes_changed: change.motes_changed,
            })),
            commands: parts.orders.views(now),
            readings_to_fetch: motes
                .iter()
                .filter(|it| it.state != Presence::Lost)
                .map(|it| it.readings_to_fetch)
                .sum(),
            motes,
        }
    }
}

impl PlanView {
    pub(crate) fn of(plan: Option<&Plan>, context: Context, decider: &Decider) -> PlanView {
        let members = context.members;
        let id = |node| members.get(Addr(node)).map(|member| member.id().to_owned()).unwrap_or_default();
        let left_out = members.shown().filter(|(addr, _)| plan.is_none_or(|plan| !plan.includes(*addr)));
        let pace = Pace { period: context.settings.period().slots() as u32, stride: 1, aggregate: false };
        let empty = PlanView {
            round: context.settings.period().slots(),
            ids: (0..members.span().max(1) as u16).map(id).collect(),
            plan: planner::Plan::from_cells(Vec::new()),
            unreachable: left_out.map(|(addr, _)| addr.0.into()).collect(),
            outlook: decider.outlook(),
            layout: Some(Layout { pace, retries: 0, packing: Packing::default() }),
            ..PlanView::default()
        };
        let Some(mut plan) = plan.cloned() else { return empty };
        plan.cells.sort_by_key(|cell| (cell.slot, cell.channel, cell.from));
        PlanView {
            epoch: plan.epoch.0,
            from_slot: plan.in_force_from().slot(),
            round: plan.round().slots(),
            plan: plan.for_planner(members),
            sinrs_db: plan.cells.iter().map(|cell| cell.sinr().0).collect(),
            pass_slots: (data_slots(plan.round().slots()) / u64::from(plan.passes())).max(1),
            layout: Some(plan.layout()),
            ..empty
        }
    }

    /// The problem that the plan solves, as the last review saw it.
    pub fn problem(&self) -> Option<planner::Problem<'_>> {
        Some(self.outlook.as_ref()?.problem(self.layout?))
    }
}
