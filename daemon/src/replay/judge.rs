//! Holds what the controller believes against what really happens on the air.

use std::collections::{BTreeMap, HashMap, HashSet};

use control::{Controller, PlanView, Reading, Value};
use hw_sim::{Network, Sent};
use proto::{
    Addr, Channel, END_OF_TIME, Slot,
    air::{Beacon, Header, Kind},
    timetable::{GROUP, SECOND, Use, airtime_us, data_slots},
};

use super::{
    arrivals::Arrivals,
    ledger::Ledger,
    promptness::{Backlog, Events},
    sharing::Concurrency,
};

/// Who may send in which cell, from some slot on.
struct Ownership {
    epoch: u32,
    from_slot: Slot,
    round: Slot,
    pass_slots: u64,
    /// Slot in the slotframe, channel, and the sender's address.
    cells: HashSet<(u64, u8, usize)>,
}

#[derive(Default)]
pub(super) struct Judge {
    /// The simulator's number for each id that the gateway may know a node by.
    nodes: HashMap<String, usize>,
    /// The last plans that were committed, oldest first.
    plans: Vec<Ownership>,
    /// The network that they were learnt in.
    pan: Option<u16>,
    /// Frames sent in a data slot that the plan in force did not give to their sender.
    pub(super) trespasses: u64,
    /// Data frames in cells, and their acknowledgements.
    pub(super) cell_frames: u64,
    pub(super) cell_acks: u64,
    /// Time on the air in cells, and in beacon and mail slots.
    pub(super) cell_us: u64,
    pub(super) control_us: u64,
    pub(super) serial_bytes: u64,
    /// Samples by latency in groups of ten slots.
    pub(super) latencies: BTreeMap<u64, u64>,
    pub(super) delivered: u64,
    /// Those of them that first arrived from a mote's flash.
    pub(super) resent: u64,
    /// Readings that came again, and were not stored.
    pub(super) duplicates: u64,
    /// The longest latency since this was last cleared.
    pub(super) slowest: Slot,
    pub(super) arrivals: Arrivals,
    pub(super) concurrency: Concurrency,
    pub(super) ledger: Ledger,
    pub(super) events: Events,
    pub(super) backlog: Backlog,
}

impl Judge {
    pub(super) fn new(network: &Network) -> Judge {
        let ids = network.truth().enumerate().flat_map(|(node, truth)| {
            [(hw_sim::eui_of(&truth.id).to_string(), node), (truth.id.clone(), node)]
        });
        Judge { nodes: ids.collect(), ledger: Ledger::new(network), ..Judge::default() }
    }

    /// The simulator's number for the node that the gateway knows by this id.
    pub(super) fn node(&self, id: &str) -> Option<usize> {
        self.nodes.get(id).copied()
    }

    pub(super) fn watch_sensors(&mut self, network: &Network) {
        for sample in network.samples() {
            self.ledger.note(sample);
            self.events.note(sample);
        }
    }

    /// No mote hears of a commit before it is saved, so looking at each save is enough.
    pub(super) fn learn_plans(&mut self, controller: &Controller, network: &Network) {
        let views = [controller.plan()].into_iter().chain(controller.next_plan());
        let ownership = |view: PlanView| Ownership {
            epoch: view.epoch,
            from_slot: view.from_slot,
            round: view.round,
            pass_slots: view.pass_slots.max(1),
            cells: view.plan.cells.iter().map(|cell| (cell.slot.into(), cell.channel, cell.from)).collect(),
        };
        let mut fresh: Vec<_> = views.map(ownership).collect();
        // A daemon that has restarted on an old state, and has yet to find that out, takes no plan out of force.
        let latest = |plans: &[Ownership]| plans.last().map(|plan| plan.epoch);
        if std::mem::replace(&mut self.pan, network.pan()) == self.pan && latest(&fresh) < latest(&self.plans)
        {
            return;
        }
        for plan in fresh.iter_mut().filter(|plan| plan.from_slot == END_OF_TIME) {
            plan.from_slot = self
                .plans
                .iter()
                .find(|old| old.epoch == plan.epoch)
                .map_or(END_OF_TIME, |old| old.from_slot);
        }
        self.plans.retain(|old| old.epoch < fresh[0].epoch);
        self.plans.drain(..self.plans.len().saturating_sub(1));
        self.plans.extend(fresh);
    }

    /// The daemon may be away when the sink names the slot of a switch, so that is also read off its beacons.
    fn learn_switch(&mut self, header: &Header, frame: &[u8]) -> Option<()> {
        let plan = self.plans.last_mut().filter(|plan| plan.from_slot == END_OF_TIME)?;
        let is_sinks_beacon = (header.kind, header.from) == (Kind::Beacon, Addr::SINK);
        let (_, notice, _) =
            Beacon::decode_with(header.bare_payload(frame)).ok().filter(|_| is_sinks_beacon)?;
        plan.from_slot = notice.filter(|notice| notice.epoch.0 == plan.epoch)?.at;
        Some(())
    }

    pub(super) fn watch_air(&mut self, network: &Network) {
        // A coordinator that has no slot number has no cells, and what its motes send meanwhile is not judged.
        let Some(slot) = network.network_slot() else { return };
        let mut in_cells = Vec::new();
        for sent in network.sent() {
            let Ok(header) = Header::parse(&sent.frame) else { continue };
            self.learn_switch(&header, &sent.frame);
            let airtime = u64::from(airtime_us(sent.frame.len()));
            if Some(header.pan) != network.pan() || !matches!(Use::of(slot), Use::Data(_)) {
                self.control_us += airtime;
                continue;
            }
            in_cells.push(sent);
            self.cell_us += airtime;
            self.cell_acks += u64::from(sent.is_ack);
            self.cell_frames += u64::from(!sent.is_ack);
            if !sent.is_ack && !self.owns(header.from, sent, slot) {
                let plans = Vec::from_iter(self.plans.iter().map(|plan| (plan.epoch, plan.from_slot)));
                tracing::warn!("address {} trespasses in slot {slot}, under plans {plans:?}", header.from.0);
                self.trespasses += 1;
            }
        }
        self.concurrency.watch(&in_cells, |sent| network.lateness_us(sent));
    }

    fn owns(&self, sender: Addr, sent: &Sent, slot: Slot) -> bool {
        let plan = self.plans.iter().rfind(|plan| plan.from_slot <= slot);
        plan.is_some_and(|plan| {
            plan.cells.contains(&(
                data_slots(slot % plan.round) % plan.pass_slots,
                sent.channel.number(),
                sender.0.into(),
            ))
        })
    }

    /// Takes a reading that is now durable. The controller handed it out in the simulator's slot `handed_out`.
    pub(super) fn count_reading(&mut self, reading: &Reading, handed_out: Slot, network: &Network) {
        // A summary does not say whose samples it holds.
        let mote = self.node(&reading.mote).filter(|_| !matches!(reading.value, Value::Summary { .. }));
        let claimed = handed_out.saturating_sub(reading.age_ms * SECOND / 1000);
        let sample = mote.and_then(|node| self.ledger.settle(node, reading, claimed));
        sample.iter().for_each(|sample| self.events.count(sample, network));
        let (taken, now) = (sample.map_or(claimed, |sample| sample.at), network.now());
        let (samples, latency) = (u64::from(reading.value.samples()), now - taken);
        *self.latencies.entry(latency.div_ceil(GROUP)).or_default() += samples;
        self.delivered += samples;
        self.resent += u64::from(reading.resent);
        self.arrivals.count(mote, samples, latency, now);
        self.backlog.count(taken, samples, now);
        self.slowest = self.slowest.max(latency);
    }

    /// The predicted and the true mean SINR of each cell, when all of a cell's senders send.
    pub(super) fn sinrs_db(&self, view: &PlanView, network: &Network) -> Vec<(f64, f64)> {
        let node = |addr: usize| self.node(&view.ids[addr]);
        let cells: Vec<_> = view.plan.cells.iter().zip(&view.sinrs_db).collect();
        let groups = cells.chunk_by(|(a, _), (b, _)| (a.slot, a.channel) == (b.slot, b.channel));
        let mut pairs = Vec::new();
        for group in groups {
            let senders: Vec<_> =
                group.iter().filter_map(|(cell, _)| Some((node(cell.from)?, cell.power_dbm))).collect();
            pairs.extend(group.iter().filter_map(|(cell, predicted)| {
                Some((
                    **predicted,
                    network.mean_sinr_db(
                        node(cell.from)?,
                        node(cell.to)?,
                        Channel::new(cell.channel)?,
                        &senders,
                    ),
                ))
            }));
        }
        pairs
    }
}
