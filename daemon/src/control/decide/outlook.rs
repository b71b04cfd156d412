//! The network as the planner is to see it: the gateway's estimates, turned into a problem.

use std::collections::{BTreeMap, BTreeSet};

use planner::{Link, Network, PowerRule, Problem, Thresholds};
use proto::{
    Addr, Slot,
    air::{MAX_PARTS, READINGS_PER_FRAME},
};

use crate::control::{
    Policy, Settings, Traffic,
    deliver::Placed,
    estimate::{Calibrated, Gains, Links, avoided_by_all, unheard_db},
    roster::{Member, Presence, Roster},
    settings::Power,
};

/// The noise floor that keeps a node off a channel.
const AVOIDED_DBM: f64 = -10.0;
const BANNED_DB: f64 = 100.0;
/// The common margin covers this much spread from frame to frame. A link with more gets twice the excess.
const COVERED_SPREAD_DB: f64 = 2.0;
/// What the `rssi-target` baseline aims at: as far above the noise as max-min fair powers stop.
const TARGET_RSSI_DBM: f64 = -82.0;

pub(super) fn link((from, to): (Addr, Addr)) -> Link {
    Link { from: from.0.into(), to: to.0.into() }
}

/// Nodes are numbered by their addresses.
pub(crate) struct Outlook {
    pub(super) settings: Settings,
    pub(crate) network: Network,
    /// The nodes that should have cells, and the sink.
    pub(super) present: BTreeSet<Addr>,
    pub(super) margins_db: BTreeMap<Link, f64>,
    apart: Vec<(Link, Link)>,
    pub(super) relay_costs: BTreeMap<usize, f64>,
    max_cells: u32,
    max_sink_cells: u32,
}

/// A mote that is rejoining keeps its place in the plan.
fn is_present(addr: Addr, member: &Member, is_planned: impl Fn(Addr) -> bool) -> bool {
    let is_ready = match member.presence {
        Presence::Joined => member.surveys.last.is_some(),
        Presence::Absent | Presence::Joining => is_planned(addr),
        Presence::Lost => false,
    };
    addr == Addr::SINK || (is_ready && !member.leaving && !member.settings.revoked)
}

impl Outlook {
    pub(super) fn new(
        settings: &Settings,
        roster: &Roster,
        (gains, links): (&Gains, &Links),
        is_planned: impl Fn(Addr) -> bool,
        now: Slot,
    ) -> Result<Outlook, planner::Error> {
        let members: BTreeMap<Addr, &Member> =
            roster.iter().filter(|(addr, member)| is_present(*addr, member, &is_planned)).collect();
        let has =
            |link: &Link| [link.from, link.to].iter().all(|&node| members.contains_key(&Addr(node as u16)));
        let mut margins_db = BTreeMap::<Link, f64>::new();
        for (to, estimate) in gains.iter().filter(|(_, estimate)| estimate.spread_db() > COVERED_SPREAD_DB) {
            let margin_db = margins_db.entry(link((estimate.from, to))).or_default();
            *margin_db = margin_db.max(2.0 * (estimate.spread_db() - COVERED_SPREAD_DB)).min(10.0);
        }
        for (penalised, penalty_db) in links.penalties_db(now) {
            let margin_db = margins_db.entry(link(penalised)).or_default();
            *margin_db = (*margin_db + penalty_db).min(BANNED_DB - settings.planning.margin_db);
        }
        margins_db.retain(|link, _| has(link));
        let motes = || members.iter().filter(|(addr, _)| **addr != Addr::SINK);
        // The sink's stage comes in parts of 32 cells, and a mote's in parts of at least 7.
        let most =
            |member: &Member, per_part: usize| member.profile.max_cells.min((MAX_PARTS * per_part) as u32);
        Ok(Outlook {
            settings: settings.clone(),
            network: network(settings, roster, &members, gains, now)?,
            present: members.keys().copied().collect(),
            margins_db,
            apart: links
                .apart(now)
                .map(|(a, b)| (link(a), link(b)))
                .filter(|(a, b)| has(a) && has(b))
                .collect(),
            relay_costs: motes()
                .filter_map(|(addr, member)| Some((addr.0.into(), relay_cost(settings, member)?)))
                .collect(),
            max_cells: motes().map(|(_, member)| most(member, 7)).min().unwrap_or(u32::MAX),
            max_sink_cells: members.get(&Addr::SINK).map_or(u32::MAX, |sink| most(sink, 32)),
        })
    }

    /// The problem for a frame that runs once in `stride` periods.
    pub(crate) fn problem(&self, retries: u8, stride: u8) -> Problem<'_> {
        let (planning, policy) = (&self.settings.planning, self.settings.policy);
        let mut problem = Problem::new(&self.network, Addr::SINK.0.into());
        problem.max_hops = Some(planning.max_hops);
        problem.thresholds = Thresholds {
            min_rssi_dbm: planning.min_rssi_dbm,
            min_sinr_db: planning.min_sinr_db,
            max_sinr_db: planning.max_sinr_db,
            margin_db: planning.margin_db,
        };
        problem.power = match (policy, planning.power) {
            (Policy::Exclusive, _) => PowerRule::Uniform,
            (Policy::RssiTarget, _) => PowerRule::TargetRssi(TARGET_RSSI_DBM),
            (_, Power::Mmf) => PowerRule::Mmf,
            (_, Power::Constant) => PowerRule::Constant,
            (_, Power::Energy) => PowerRule::Energy,
        };
        problem.traffic = match self.settings.network.traffic {
            Traffic::Aggregate => planner::Traffic::Aggregate,
            // A quarter of each frame is left for reports. A cell that is not needed costs no energy.
            Traffic::Packed => {
                planner::Traffic::Packed((READINGS_PER_FRAME as u32 * 3 / 4 / u32::from(stride)).max(1))
            }
        };
        (problem.acks, problem.ordered, problem.exclusive) = (true, true, policy == Policy::Exclusive);
        (problem.retries, problem.max_cells, problem.max_sink_cells) =
            (retries, self.max_cells, self.max_sink_cells);
        problem.link_margins_db = self.margins_db.clone();
        problem.apart = self.apart.clone();
        problem.relay_costs = self.relay_costs.clone();
        problem
    }
}

/// A mote relays less as its battery runs down, in steps so that the plan does not follow every report.
fn relay_cost(settings: &Settings, member: &Member) -> Option<f64> {
    let capacity_mah = member.settings.battery_mah.unwrap_or(settings.network.battery_mah);
    let left_mah = capacity_mah * member.battery.left(capacity_mah, settings.network.sleep_ua);
    let halvings = (settings.network.battery_mah / left_mah).log2().trunc().clamp(-3.0, 6.0);
    (halvings != 0.0).then(|| halvings.exp2())
}

fn network(
    settings: &Settings,
    roster: &Roster,
    members: &BTreeMap<Addr, &Member>,
    gains: &Gains,
    now: Slot,
) -> Result<Network, planner::Error> {
    let nodes = roster.span();
    let mut floors: Vec<i8> = members.values().map(|member| member.profile.rssi_floor_dbm).collect();
    floors.sort_unstable();
    let floor_dbm = f64::from(floors.get(floors.len() / 2).copied().unwrap_or(-91));
    let top_dbm =
        members.values().map(|member| member.profile.top_dbm()).sum::<f64>() / members.len().max(1) as f64;
    let unheard_db = unheard_db(members.values().map(|member| &member.surveys), top_dbm);
    let mut network = Network::new(nodes, &[0.0], settings.network.noise_dbm, Some(floor_dbm + unheard_db))?;
    let calibrated = Calibrated::new(gains, nodes, floor_dbm as f32 + 3.0, now);
    let mut is_present = vec![false; usize::from(Addr::MAX.0) + 1];
    members.keys().for_each(|addr| is_present[usize::from(addr.0)] = true);
    let channels = settings.channels();
    for channel in channels.iter() {
        let gains = calibrated.on(channel, |from, to, reverse_db| roster.may_mirror(from, to, reverse_db));
        let gains = gains.map(|(from, to, gain_db)| (from.0.into(), to.0.into(), gain_db));
        network.add_channel(
            channel.number(),
            gains.filter(|&(from, to, _): &(usize, usize, _)| is_present[from] && is_present[to]),
        )?;
    }
    let avoided = avoided_by_all(members.values().map(|member| &member.loudness), channels);
    for (addr, member) in members {
        let levels = (0..member.profile.levels_deci_dbm.len() as u8)
            .filter(|level| member.bad_levels >> level & 1 == 0);
        let levels: Vec<f64> = levels.map(|level| member.profile.dbm(level)).collect();
        network.set_levels(addr.0.into(), if levels.is_empty() { &[0.0] } else { &levels })?;
        for channel in channels.iter() {
            let is_avoided = avoided.contains(&channel) || member.loudness.avoids(channel);
            let noise_dbm = if is_avoided { Some(AVOIDED_DBM) } else { member.loudness.floor_dbm(channel) };
            if let Some(dbm) = noise_dbm.filter(|dbm| *dbm > settings.network.noise_dbm) {
                network.set_channel_noise(addr.0.into(), channel.number(), dbm)?;
            }
        }
    }
    Ok(network)
}

/// Cells as the planner has them.
pub(in crate::control) fn planner_cells(cells: &[Placed], roster: &Roster) -> Vec<planner::Cell> {
    let dbm = |node, level| roster.get(node).map_or(0.0, |member| member.profile.dbm(level));
    let cell = |cell: &Placed| planner::Cell {
        slot: cell.slot.into(),
        channel: cell.channel.number(),
        from: cell.from.0.into(),
        to: cell.to.0.into(),
        power_dbm: dbm(cell.from, cell.level),
        ack_power_dbm: Some(dbm(cell.to, cell.ack_level)),
        headroom: cell.headroom,
    };
    cells.iter().map(cell).collect()
}
