//! The checker finds each kind of fault, and the cell that has it.

use fairlink_planner::{Cell, Fault, FaultKind, Link, Plan, PowerRule, Problem, Traffic, check, evaluate};

use crate::routes::two_way;

const GAINS: [(usize, usize, f64); 4] = [(0, 1, -70.0), (1, 2, -70.0), (0, 3, -70.0), (2, 0, -80.0)];

/// Node 2 sends to 1 while 3 sends to the sink, and then 1 sends to the sink.
fn sound_plan() -> Plan {
    let cell = |slot, from, to| Cell {
        slot,
        channel: 11,
        from,
        to,
        power_dbm: -7.0,
        ack_power_dbm: Some(-7.0),
        headroom: 0,
    };
    Plan::from_cells(vec![cell(0, 2, 1), cell(0, 3, 0), cell(1, 1, 0)])
}

/// The two links of slot 0, whose acknowledgements reach node 2 and node 3.
const FIRST: Link = Link { from: 2, to: 1 };
const SECOND: Link = Link { from: 3, to: 0 };

#[test]
fn evaluation_follows_the_definition() {
    let quality = evaluate(&two_way(4, &[&GAINS]), &sound_plan().cells);
    // -77 dBm over -87 dBm and -100 dBm.
    let disturbed = 10.0 - 10.0 * (1.0 + 10f64.powf(-1.3)).log10();
    let expected = [(23.0, disturbed), (disturbed, 23.0), (23.0, 23.0)];
    for (quality, (data, ack)) in quality.iter().zip(expected) {
        assert!(
            (quality.data.sinr_db - data).abs() < 1e-9 && (quality.ack.unwrap().sinr_db - ack).abs() < 1e-9
        );
    }
}

#[test]
fn each_broken_rule_is_found() {
    use FaultKind::*;
    type Spoil = fn(&mut Problem, &mut Plan);
    let cases: [(Spoil, Option<usize>, FaultKind); 22] = [
        (|_, plan| plan.cells[1].channel = 13, Some(1), OutOfRange),
        (|_, plan| plan.cells[1].power_dbm = -6.0, Some(1), BadPower),
        (|_, plan| plan.cells[1].ack_power_dbm = None, Some(1), BadPower),
        (
            |problem, plan| (problem.power, plan.cells[2].ack_power_dbm) = (PowerRule::Constant, Some(0.0)),
            Some(2),
            PowerNotConstant(0),
        ),
        (|_, plan| plan.cells[2].power_dbm = -25.0, Some(2), LowRssi(0.0)),
        (|_, plan| plan.cells[0].power_dbm = 0.0, Some(1), LowSinr(0.0)),
        (|problem, _| problem.link_margins_db = [(SECOND, 4.0)].into(), Some(1), LowSinr(0.0)),
        (|_, plan| plan.cells[2].ack_power_dbm = Some(-25.0), Some(2), LowAckRssi(0.0)),
        (|_, plan| plan.cells[1].ack_power_dbm = Some(0.0), Some(0), LowAckSinr(0.0)),
        (|_, plan| plan.cells[2].headroom = 5, Some(2), BadHeadroom),
        (|_, plan| plan.cells[0].headroom = 3, Some(1), HurtByHeadroom(0.0)),
        (|_, plan| (plan.cells[2].slot, plan.cells[2].channel) = (0, 12), Some(2), SharedNode(0)),
        (|problem, _| problem.apart = vec![(FIRST, SECOND)], Some(1), NotApart(0)),
        (|problem, _| problem.exclusive = true, Some(1), NotApart(0)),
        (|_, plan| plan.cells[2].to = 2, Some(0), NoPath),
        (|problem, _| problem.max_hops = Some(1), Some(0), TooManyHops(2)),
        (|problem, _| problem.relay_costs = [(1, f64::INFINITY)].into(), Some(0), RelayIsLeaf),
        (|problem, _| problem.traffic = Traffic::Raw, Some(2), TooFewCells { has: 1, needs: 2 }),
        (|_, plan| (plan.cells[0].slot, plan.slots) = (2, 3), Some(0), OutOfOrder),
        (|problem, _| problem.max_cells = 1, None, TooManyCells { node: 1, cells: 2 }),
        (|_, plan| plan.cells.truncate(1), None, Unplanned(1)),
        (
            |problem, plan| {
                problem.link_retries = [(SECOND, 1)].into();
                *plan = Plan::from_cells([&plan.cells[..], &[Cell { slot: 2, ..plan.cells[1] }]].concat());
            },
            Some(3),
            RetryOnSameChannel,
        ),
    ];
    let network = two_way(4, &[&GAINS, &GAINS]);
    for (spoil, cell, kind) in cases {
        let (mut problem, mut plan) = (Problem::new(&network, 0), sound_plan());
        (problem.acks, problem.ordered) = (true, true);
        assert_eq!(check(&problem, &plan), []);
        spoil(&mut problem, &mut plan);
        let faults = check(&problem, &plan);
        let same = |fault: &Fault| {
            fault.cell == cell && std::mem::discriminant(&fault.kind) == std::mem::discriminant(&kind)
        };
        assert!(faults.iter().any(same), "{kind:?} is not among {faults:?}");
    }
}
