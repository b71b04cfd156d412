//! The network as the planner is to see it: the gateway's estimates, turned into a problem.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use planner::{Link, Network, PowerRule, Problem, Thresholds};
use proto::{
    Addr,
    air::{MAX_PARTS, MAX_RECORDS, SUMMARY_BYTES},
    timetable::MAIL_PERIOD,
};

use super::{
    load::Loads,
    relays::Relays,
    weak::{easings, link, wishes},
};
use crate::{
    context::Context,
    estimation::{Air, Estimation},
    membership::{Member, Presence},
    plan::Layout,
    policy::Policy,
    settings::{Power, Settings, Traffic},
    units::{Db, Dbm, Duration},
};

/// The noise floor that keeps a node off a channel.
const AVOIDED: Dbm = Dbm(-10.0);
/// The planner's largest margin, which no link has.
const BANNED: Db = Db(100.0);
/// The fewest cells that fit into one part of a stage: a mote's, the sink's, and the sink's of a prepared plan.
const SINK_CELLS_PER_PART: usize = 32;
const PREPARED_SINK_CELLS_PER_PART: usize = 10;
const MOTE_CELLS_PER_PART: usize = 7;
const SUMMARIES_PER_CELL: u8 = (MAX_RECORDS / SUMMARY_BYTES) as u8;
/// A link that lacks its margin loses about one frame in three, so these retries leave one in a hundred.
const WEAK_LINK_RETRIES: u8 = 3;
/// How much a receiver weakens the next channel. Common chips take a sender there that is 30 to 45 dB stronger than
/// the frame, which itself needs 6 dB.
const REJECTION: Db = Db(38.0);
/// No margin outshouts louder bursts.
const MOST_BURST: Db = Db(20.0);
/// A dozing relay's listening costs as much in this time as passing one reading on.
const LISTENING_PER_READING: Duration = Duration::seconds(4);
/// Beyond this many readings, saving a relay would outweigh the links' margins.
const MOST_OVERHEAD: f64 = 12.0;

/// No relay should carry more than one mote in this many, unless that is fewer than these.
const MOTES_PER_RELAYED: usize = 5;
const RELAYED_ANYWAY: usize = 8;
/// A first sweep that has not been reported after this many times its length is overdue, if that is also this long.
const OVERDUE_SWEEPS: u64 = 2;
const OVERDUE: Duration = Duration::minutes(3);

/// The gains and the problem as a review saw them. Nodes are numbered by their addresses.
pub struct Outlook {
    settings: Settings,
    policy: Arc<dyn Policy>,
    network: Network,
    /// The nodes that should have cells, and the sink.
    pub(super) present: BTreeSet<Addr>,
    pub(super) margins_db: BTreeMap<Link, f64>,
    /// Lower margins, which replace those above.
    easings_db: BTreeMap<Link, f64>,
    apart: Vec<(Link, Link)>,
    pub(super) relays: Relays,
    pub(super) loads: Loads,
    max_cells: u32,
    max_sink_cells: u32,
    noise: Dbm,
}

/// Whether a joined mote's first sweep has ended, or is so overdue that the plan must go by what others hear of it.
pub(super) fn is_measured(context: Context, estimation: &Estimation, addr: Addr, member: &Member) -> bool {
    estimation.of(addr).sweeps().last().is_some()
        || context.now >= member.since() + OVERDUE.max(context.sweep_time() * OVERDUE_SWEEPS)
}

/// A mote that is rejoining keeps its place in the plan.
fn is_present(context: Context, estimation: &Estimation, addr: Addr, member: &Member) -> bool {
    let is_ready = match member.presence() {
        Presence::Joined => is_measured(context, estimation, addr, member) && !member.is_suspected(),
        Presence::Absent | Presence::Joining => context.plan.is_some_and(|plan| plan.includes(addr)),
        Presence::Lost => false,
    };
    addr == Addr::SINK || (is_ready && !member.is_leaving() && !member.is_revoked())
}

impl Outlook {
    pub(super) fn new(
        context: Context,
        estimation: &Estimation,
        policy: Arc<dyn Policy>,
    ) -> Result<Outlook, planner::Error> {
        let Context { now, settings, members, .. } = context;
        let present: BTreeMap<Addr, &Member> =
            members.iter().filter(|(addr, member)| is_present(context, estimation, *addr, member)).collect();
        let has = |(from, to): &(Addr, Addr)| present.contains_key(from) && present.contains_key(to);
        let most_margin = BANNED - Db(settings.planning.margin_db);
        let margins = estimation.margins(now).into_iter().filter(|(link, _)| has(link));
        let apart = estimation.apart(now).filter(|(a, b)| has(a) && has(b));
        let motes = || present.iter().filter(|(addr, _)| **addr != Addr::SINK);
        let relays = Relays::of(settings, estimation, motes().map(|(addr, member)| (*addr, *member)));
        let most_cells = |member: &Member, per_part: usize| {
            member.profile().max_cells().min((MAX_PARTS * per_part) as u32)
        };
        let (network, noise, bursts) = network(context, estimation, &present)?;
        let addrs = present.keys().copied().collect();
        let wishes_db = wishes(context, &network, &addrs, &bursts);
        let mut margins_db = wishes_db.clone();
        for (of, margin) in margins {
            let sum = margins_db.entry(link(of)).or_default();
            *sum = (Db(*sum) + margin).min(most_margin).0;
        }
        let per_part = if members.can_prepare() { PREPARED_SINK_CELLS_PER_PART } else { SINK_CELLS_PER_PART };
        Ok(Outlook {
            easings_db: easings(context, &network, (&addrs, &relays), (&margins_db, &wishes_db)),
            noise,
            settings: settings.clone(),
            policy,
            network,
            present: addrs,
            margins_db,
            apart: apart.map(|(a, b)| (link(a), link(b))).collect(),
            relays,
            loads: Loads::of(settings, motes().map(|(addr, member)| (*addr, *member))),
            max_cells: motes().map(|(_, it)| most_cells(it, MOTE_CELLS_PER_PART)).min().unwrap_or(u32::MAX),
            max_sink_cells: present.get(&Addr::SINK).map_or(u32::MAX, |it| most_cells(it, per_part)),
        })
    }

    /// The nodes, their levels and noise floors, and the gains between them.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The noise floor of most nodes.
    pub(crate) fn noise(&self) -> Dbm {
        self.noise
    }

    pub(super) fn max_relayed(&self) -> u32 {
        (self.present.len() / MOTES_PER_RELAYED).max(RELAYED_ANYWAY) as u32
    }

    pub(crate) fn problem(&self, Layout { pace, retries, packing }: Layout) -> Problem<'_> {
        let planning = &self.settings.planning;
        let mut problem = Problem::new(&self.network, Addr::SINK.0.into());
        problem.max_hops = Some(planning.max_hops);
        problem.thresholds = Thresholds {
            min_rssi_dbm: planning.min_rssi_dbm,
            min_sinr_db: planning.min_sinr_db,
            max_sinr_db: planning.max_sinr_db,
            margin_db: planning.margin_db,
        };
        problem.power = match planning.power {
            Power::Mmf => PowerRule::Mmf,
            Power::Constant => PowerRule::Constant,
            Power::Energy => PowerRule::Energy,
        };
        (problem.acks, problem.ordered, problem.retries, problem.exclusive) =
            (true, true, retries, packing.exclusive);
        match self.settings.network.traffic {
            // Every link carries one summary for each period of the round.
            Traffic::Aggregate => {
                problem.retries = retries.saturating_add(pace.stride.saturating_sub(1) / SUMMARIES_PER_CELL)
            }
            Traffic::Packed => {
                problem.traffic =
                    planner::Traffic::Packed(u32::from(packing.readings_per_cell) * self.loads.unit);
                problem.loads = self.loads.for_planner(|_| pace.stride.into());
            }
        }
        problem.max_relayed = self.max_relayed();
        (problem.max_cells, problem.max_sink_cells) = (self.max_cells, self.max_sink_cells);
        problem.link_margins_db = self.margins_db.clone();
        problem.link_margins_db.extend(&self.easings_db);
        let retries = problem.retries.saturating_add(WEAK_LINK_RETRIES);
        problem.link_retries = self.easings_db.keys().map(|link| (*link, retries)).collect();
        (problem.apart, problem.rejection_db) = (self.apart.clone(), Some(REJECTION.0));
        problem.relay_costs = self.relays.for_planner();
        if self.settings.doze().is_some() && pace.round() >= MAIL_PERIOD {
            let readings = pace.round() as f64 / LISTENING_PER_READING.slots() as f64;
            problem.relay_overhead = readings.min(MOST_OVERHEAD) * f64::from(self.loads.unit);
        }
        self.policy.shape(&mut problem);
        problem
    }
}

/// The network, the noise floor of most of its nodes, and how far over it the bursts are where there are many.
fn network(
    context: Context,
    estimation: &Estimation,
    present: &BTreeMap<Addr, &Member>,
) -> Result<(Network, Dbm, BTreeMap<Addr, Db>), planner::Error> {
    let (settings, profiles) = (context.settings, || present.values().map(|member| member.profile()));
    let mut floors: Vec<f64> = profiles().map(|profile| profile.rssi_floor().0).collect();
    floors.sort_unstable_by(f64::total_cmp);
    let floor = floors.get(floors.len() / 2).map_or(settings.noise(), |median| Dbm(*median));
    let tops = profiles().map(|profile| profile.mean_top_power(settings.channels()).0);
    let top = Dbm(tops.sum::<f64>() / present.len().max(1) as f64);
    let unheard = estimation.unheard_gain(present.keys().copied(), floor, top);
    let air = Air::new(estimation, context, floor);
    let floors = air.floors();
    let mut network = Network::new(context.members.span(), &[0.0], settings.noise().0, Some(unheard.0))?;
    let mut is_present = vec![false; usize::from(Addr::MAX.0) + 1];
    present.keys().for_each(|addr| is_present[usize::from(addr.0)] = true);
    for channel in settings.channels().iter() {
        let gains =
            air.gains(channel).map(|(from, to, gain)| (usize::from(from.0), usize::from(to.0), gain.0));
        network.add_channel(
            channel.number(),
            gains.filter(|&(from, to, _)| is_present[from] && is_present[to]),
        )?;
    }
    let avoided = estimation.avoided_by_all(present.keys().copied(), settings.channels());
    for (addr, member) in present {
        let levels: Vec<f64> = member.usable_powers().map(|power| power.0).collect();
        network.set_levels(addr.0.into(), if levels.is_empty() { &[0.0] } else { &levels })?;
        let loudness = estimation.of(*addr).loudness();
        for channel in settings.channels().iter() {
            if let Some(cap) = member.profile().cap(channel, &settings.network.max_power_dbm) {
                network.set_cap(addr.0.into(), channel.number(), cap.0)?;
            }
            let is_avoided = avoided.contains(&channel) || loudness.avoids(channel);
            let noise = if is_avoided {
                Some(AVOIDED)
            } else {
                air.measured_noise(*addr, channel).into_iter().chain(floors.of(*addr)).reduce(Dbm::max)
            };
            if let Some(noise) = noise.filter(|noise| *noise > settings.noise()) {
                network.set_channel_noise(addr.0.into(), channel.number(), noise.0)?;
            }
        }
    }
    let noise = floors.usual().map_or(settings.noise(), |usual| usual.max(settings.noise()));
    let bursts =
        present.keys().filter_map(|addr| Some((*addr, (air.bursts(*addr)? - noise).min(MOST_BURST))));
    Ok((network, noise, bursts.collect()))
}
