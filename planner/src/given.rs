//! Chooses only the powers, for cells that the caller has put into slots.

use std::collections::{BTreeMap, HashMap};

use crate::check::air_faults;
use crate::model::Model;
use crate::planning::Budget;
use crate::power::{self, Placed};
use crate::{Error, FaultKind, Infeasibility, Link, MAX_CELLS, Method, Plan, Problem, bound};

/// Powers for links in given slots, all on the network's first channel. The cells keep their order.
///
/// The links need not form a tree, so the problem's sink, routes and traffic play no part.
pub fn assign_powers(problem: &Problem, schedule: &[(u32, Link)], method: &Method) -> Result<Plan, Error> {
    problem.validate()?;
    if schedule.len() > MAX_CELLS || schedule.iter().any(|&(slot, _)| slot == u32::MAX) {
        return Err(Error::Invalid(format!(
            "a schedule holds up to {MAX_CELLS} cells, in slots under {}",
            u32::MAX
        )));
    }
    let model = Model::new(problem);
    let (mut busy, mut demands) = (HashMap::new(), BTreeMap::new());
    let mut loads = vec![0; model.nodes()];
    for &(slot, link) in schedule {
        problem.network.has_node(link.from.max(link.to))?;
        *demands.entry(link).or_insert(0) += 1;
        for node in [link.from, link.to] {
            loads[node] += 1;
            if let Some(other) = busy.insert((slot, node), link) {
                return Err(Error::Infeasible {
                    links: vec![other, link],
                    cause: Infeasibility::SharedNode(slot),
                });
            }
        }
    }
    let weak: Vec<_> = demands.keys().copied().filter(|&link| model.hop(link, 0).is_none()).collect();
    if !weak.is_empty() {
        return Err(Error::Infeasible { links: weak, cause: Infeasibility::TooWeak });
    }
    let place =
        |&(slot, link): &(u32, Link)| Some(Placed { slot, hop: model.hop(link, 0)?, kept_headroom: None });
    let placed: Vec<_> = schedule.iter().filter_map(place).collect();
    let mut plan = Plan::from_cells(power::assign(&model, &placed, method.solver)?);
    if let Some(&fault) = air_faults(problem, &plan).first() {
        let (Some(cell), FaultKind::NotApart(other)) = (fault.cell, fault.kind) else {
            return Err(Error::Rejected(fault));
        };
        let links = vec![schedule[other].1, schedule[cell].1];
        return Err(Error::Infeasible { links, cause: Infeasibility::KeptApart(schedule[cell].0) });
    }
    let (demands, busiest) = (Vec::from_iter(demands), loads.into_iter().max().unwrap_or(0));
    let work = Budget::new(method, demands.len())?.bound;
    plan.lower_bound = bound::improve(problem, &demands, busiest, plan.slots, method.bound, work);
    Ok(plan)
}
