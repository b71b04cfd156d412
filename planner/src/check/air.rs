//! The rules that hold for any schedule, tree or not: powers, thresholds, and who may send together.

use std::collections::HashMap;

use super::{Fault, FaultKind, Faults, TOLERANCE_DB, evaluate, leakage::leakage, worst_sinr_db};
use crate::plan::groups;
use crate::units::SAME_LEVEL_DB;
use crate::{Cell, Plan, PowerRule, Problem};

pub(crate) fn air_faults(problem: &Problem, plan: &Plan) -> Vec<Fault> {
    let mut faults = Faults::default();
    for (index, cell) in plan.cells.iter().enumerate() {
        let exists = cell.from.max(cell.to) < problem.network.nodes()
            && problem.network.channel(cell.channel).is_some()
            && cell.slot < plan.slots;
        faults.unless(exists, index, FaultKind::OutOfRange);
    }
    if faults.0.is_empty() {
        powers(problem, &plan.cells, &mut faults);
        thresholds(problem, &plan.cells, &mut faults);
        company(problem, &plan.cells, &mut faults);
        leakage(problem, &plan.cells, &mut faults);
    }
    let bound = plan.lower_bound.max(plan.lower_bound_any_tree.unwrap_or(0));
    faults.unless(bound <= plan.slots, None, FaultKind::FalseBound);
    faults.0
}

fn powers(problem: &Problem, cells: &[Cell], faults: &mut Faults) {
    let can_send = |node: usize, dbm: f64| {
        let levels = &problem.network.ladders[node].dbm;
        if problem.continuous {
            return (levels[0] - TOLERANCE_DB..=levels[levels.len() - 1] + TOLERANCE_DB).contains(&dbm);
        }
        levels.iter().any(|level| (level - dbm).abs() < SAME_LEVEL_DB)
    };
    let mut first_power = HashMap::new();
    for (index, cell) in cells.iter().enumerate() {
        let ack_is_right =
            cell.ack_power_dbm.map_or(!problem.acks, |dbm| problem.acks && can_send(cell.to, dbm));
        faults.unless(can_send(cell.from, cell.power_dbm) && ack_is_right, index, FaultKind::BadPower);
        let channel = problem.network.channel(cell.channel).unwrap_or(0);
        let cap = |node: usize| problem.cap_dbm(node, channel) + TOLERANCE_DB;
        let keeps_caps =
            cell.power_dbm <= cap(cell.from) && cell.ack_power_dbm.is_none_or(|dbm| dbm <= cap(cell.to));
        faults.unless(keeps_caps, index, FaultKind::OverCap);
        let levels = problem.network.ladders[cell.from].dbm.iter();
        let above = levels
            .filter(|&&level| level > cell.power_dbm + SAME_LEVEL_DB && level <= cap(cell.from))
            .count();
        faults.unless(usize::from(cell.headroom) <= above, index, FaultKind::BadHeadroom);
        if problem.power == PowerRule::Constant {
            let sent = [(cell.from, false, Some(cell.power_dbm)), (cell.to, true, cell.ack_power_dbm)];
            for (node, is_ack, dbm) in sent {
                let same = *first_power.entry((node, is_ack)).or_insert(dbm) == dbm;
                faults.unless(same, index, FaultKind::PowerNotConstant(node));
            }
        }
    }
}

fn thresholds(problem: &Problem, cells: &[Cell], faults: &mut Faults) {
    let limits = problem.thresholds;
    let worst = cells.iter().any(|cell| cell.headroom > 0).then(|| worst_sinr_db(problem.network, cells));
    for (index, quality) in evaluate(problem.network, cells).into_iter().enumerate() {
        let margin = problem.margin_db(cells[index].link()) - TOLERANCE_DB;
        let (rssi, sinr, data) = (limits.min_rssi_dbm + margin, limits.min_sinr_db + margin, quality.data);
        faults.unless(data.rssi_dbm >= rssi, index, FaultKind::LowRssi(data.rssi_dbm));
        faults.unless(data.sinr_db >= sinr, index, FaultKind::LowSinr(data.sinr_db));
        if let Some(ack) = quality.ack {
            faults.unless(ack.rssi_dbm >= rssi, index, FaultKind::LowAckRssi(ack.rssi_dbm));
            faults.unless(ack.sinr_db >= sinr, index, FaultKind::LowAckSinr(ack.sinr_db));
        }
        let worst_db = worst.as_ref().map_or(data.sinr_db, |worst| worst[index]);
        // A negative margin gives a link a second, lower minimum.
        let minimum = limits.min_sinr_db - TOLERANCE_DB;
        let harmless = [minimum, minimum.min(sinr)].iter().all(|&db| worst_db >= db || data.sinr_db < db);
        faults.unless(harmless, index, FaultKind::HurtByHeadroom(worst_db));
    }
}

fn company(problem: &Problem, cells: &[Cell], faults: &mut Faults) {
    let (mut busy, mut placed) = (HashMap::new(), HashMap::<_, Vec<usize>>::new());
    for (index, cell) in cells.iter().enumerate() {
        for node in [cell.from, cell.to] {
            if let Some(other) = busy.insert((cell.slot, node), index) {
                faults.unless(false, index, FaultKind::SharedNode(other));
            }
        }
        if !problem.apart.is_empty() {
            placed.entry(cell.link()).or_default().push(index);
        }
    }
    for (a, b) in problem.apart.iter().filter_map(|(a, b)| Some((placed.get(a)?, placed.get(b)?))) {
        for (&a, &b) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
            let apart = a == b || (cells[a].slot, cells[a].channel) != (cells[b].slot, cells[b].channel);
            faults.unless(apart, b, FaultKind::NotApart(a));
        }
    }
    if problem.exclusive {
        for group in groups(cells) {
            group[1..].iter().for_each(|&index| faults.unless(false, index, FaultKind::NotApart(group[0])));
        }
    }
}
