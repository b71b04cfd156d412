//! Replans from the plan in force, changing as few cells as it can.

mod complete;

use std::collections::{BTreeMap, BTreeSet};

use crate::bound::{self, degree};
use crate::check::TOLERANCE_DB;
use crate::model::{Hop, Model};
use crate::planning::{Budget, checked};
use crate::power::{self, Placed};
use crate::route::{self, Balance, Graph, Tree};
use crate::schedule::{self, Bench, Pins, Slotframe};
use crate::units::{SAME_LEVEL_DB, linear};
use crate::{Cell, Error, MAX_CELLS, Method, Plan, PowerRule, Problem, Solver, check, evaluate};

/// With fewer new parents than this, the fewest hops lengthen nothing much and change the fewest cells.
const SEVERAL: usize = 4;
/// The weights for balancing new parents. There is only one try, so they lie amid those of a fresh plan.
const CROWDING: f64 = 0.7;
const THRIFT: f64 = 0.05;

/// A plan for `problem` that keeps the slots, channels and powers of those cells of `previous` that
/// still hold. Only the cells of `previous` are read.
///
/// If nothing broke and no further node can be routed, the cells come back unchanged. The slotframe
/// grows when a cell finds no room, and only a fresh plan shortens it again. The lower bound is
/// the one from node degrees.
pub fn repair(problem: &Problem, previous: &Plan) -> Result<Plan, Error> {
    problem.validate()?;
    let model = Model::for_scheduling(problem);
    let exists = |cell: &&Cell| cell.from.max(cell.to) < model.nodes() && (cell.slot as usize) < MAX_CELLS;
    let old: Vec<_> = previous.cells.iter().filter(exists).copied().collect();
    let graph = problem.tree.is_none().then(|| Graph::new(&model));
    let mut tree = match &graph {
        Some(graph) => mended_tree(&model, graph, &old)?,
        None => route::given_tree(&model, problem.tree.as_deref().unwrap_or_default())?,
    };
    route::keep_limits(&model, graph.as_ref(), &mut tree)?;
    let finish = |cells: Vec<Cell>, tree: &Tree| Plan {
        lower_bound: degree::of_tree(problem, tree),
        lower_bound_any_tree: graph.as_ref().map(|graph| bound::published(problem, graph, tree)),
        unreachable: route::unreachable(&model, graph.as_ref(), tree),
        ..Plan::from_cells(cells)
    };
    let same_tree = old.iter().all(|cell| tree.link(cell.from) == Some(cell.link()));
    if same_tree && old.len() == tree.demands(problem).iter().sum::<u32>() as usize {
        let unchanged = finish(old.clone(), &tree);
        if check(problem, &unchanged).is_empty() {
            return Ok(unchanged);
        }
    }

    let routes = schedule::routes(&model, &tree, graph.as_ref(), &pins(&model, &tree, &old));
    let mut slotframe = Slotframe::new(&model, tree, routes);
    let kept = keep(&mut slotframe, &old);
    let slotframe =
        complete::complete(slotframe, &old, graph.as_ref().map_or(u32::MAX, |graph| graph.max_hops));
    let cells = powers(&slotframe, &kept)?;
    checked(problem, finish(cells, &slotframe.tree))
}

/// The old tree with its gaps mended. Where several nodes need a parent, they are then balanced as in a
/// fresh plan, since one by one each would take the fewest hops and together they would make a star.
fn mended_tree(model: &Model, graph: &Graph, old: &[Cell]) -> Result<Tree, Error> {
    let tree = route::mend(model, graph, old.iter().map(Cell::link));
    let kept: BTreeSet<_> = old.iter().map(Cell::link).collect();
    let moved: Vec<_> =
        tree.links().iter().filter(|link| !kept.contains(link)).map(|link| link.from).collect();
    if moved.len() < SEVERAL {
        return Ok(tree);
    }
    let settings = Balance {
        crowding: CROWDING,
        thrift: THRIFT,
        enough_slots: old.iter().map(|cell| cell.slot + 1).max().unwrap_or(0),
        work: Budget::new(&Method::quick(), model.nodes())?.balance,
        seed: 0,
    };
    Ok(route::balance(model, graph, tree, &moved, settings))
}

/// Constant powers stay what they were, for each node whose links they still serve.
fn pins(model: &Model, tree: &Tree, old: &[Cell]) -> Pins {
    let mut pins = Pins::new(model, tree);
    if model.rule != PowerRule::Constant {
        return pins;
    }
    let needs = Pins::needs(model, tree);
    for cell in old {
        for (direction, node, dbm) in [(0, cell.from, Some(cell.power_dbm)), (1, cell.to, cell.ack_power_dbm)]
        {
            let power = dbm
                .and_then(|dbm| allowed_power(model, node, 0, dbm))
                .filter(|&mw| mw >= needs[direction][node]);
            let pin = &mut pins.0[direction][node];
            *pin = pin.map(|fresh| power.unwrap_or(fresh));
        }
    }
    pins
}

/// A stored power in milliwatts, if the node can still send at it on the channel of this index.
fn allowed_power(model: &Model, node: usize, channel: usize, dbm: f64) -> Option<f64> {
    let ladder = &model.ladders[node];
    if linear(dbm - SAME_LEVEL_DB) > model.top(node, channel) {
        return None;
    }
    let nearest = ladder.nearest(linear(dbm));
    if (ladder.dbm[nearest] - dbm).abs() < SAME_LEVEL_DB {
        return Some(ladder.mw[nearest]);
    }
    Some(linear(dbm)).filter(|mw| model.problem.continuous && (ladder.bottom()..ladder.top()).contains(mw))
}

/// Old cells by sender, slot and channel index, with the hop that they were booked as.
type Kept = BTreeMap<(usize, u32, usize), (Hop, u8)>;

/// Books the old cells that hold at their old powers.
fn keep(slotframe: &mut Slotframe, old: &[Cell]) -> Kept {
    let (model, problem) = (slotframe.model, slotframe.model.problem);
    let mut wanted: Vec<_> =
        old.iter().filter(|cell| slotframe.tree.link(cell.from) == Some(cell.link())).copied().collect();
    let depths = slotframe.tree.depths();
    // Where the order broke, the cells nearer the sink give way, as those can always move later.
    wanted.sort_by_key(|cell| (std::cmp::Reverse(depths[cell.from]), cell.slot));
    while old.iter().any(|cell| cell.slot >= slotframe.slots()) {
        slotframe.add_slot();
    }
    let (mut bench, mut kept) = (Bench::new(model), Kept::new());
    for (cell, quality) in wanted.iter().zip(evaluate(problem.network, &wanted)) {
        let route = slotframe.route(cell.from);
        let Some(mut hop) =
            route.hops.iter().copied().find(|hop| Some(hop.channel) == problem.network.channel(cell.channel))
        else {
            continue;
        };
        let needed_db = problem.thresholds.min_sinr_db + problem.margin_db(cell.link());
        let sent = [Some(cell.power_dbm).zip(Some(quality.data)), cell.ack_power_dbm.zip(quality.ack)];
        let channel = hop.channel;
        let holds = hop.beams.iter_mut().zip(sent).take(model.directions).all(|(beam, sent)| {
            let Some((dbm, reception)) = sent else { return false };
            let Some(power) = allowed_power(model, beam.tx as usize, channel, dbm) else { return false };
            let (pinned, short_db) = (beam.floor >= beam.ceiling, needed_db - reception.sinr_db);
            let rounding = linear(TOLERANCE_DB / 2.0);
            let allowed = match model.rule {
                PowerRule::Constant if pinned => power == beam.floor,
                _ => power * rounding >= model.minimums(cell.link()).power(beam.gain, beam.noise),
            };
            // Continuous powers were rounded for storage, so a cell may be a hair under its threshold.
            beam.ratio /= linear(short_db + 1e-7).max(1.0);
            (beam.floor, beam.ceiling) = (power, if pinned { power } else { beam.ceiling });
            allowed && short_db < TOLERANCE_DB / 2.0
        });
        let in_order = slotframe.window(cell.from, cell.to).contains(&cell.slot);
        let open = slotframe.missing[cell.from] > 0 && in_order && slotframe.is_open(route, &hop, cell.slot);
        if holds && open && slotframe.try_book(&mut bench, &hop, cell.slot) {
            kept.insert((cell.from, cell.slot, hop.channel), (hop, cell.headroom));
        }
    }
    kept
}

/// The cells with their powers. Kept cells stay as low as they can, and new ones get a fair share.
fn powers(slotframe: &Slotframe, kept: &Kept) -> Result<Vec<Cell>, Error> {
    let model = slotframe.model;
    let mut placed: Vec<Placed> = slotframe.placed();
    for cell in &mut placed {
        let link = cell.hop.link();
        let Some((before, headroom)) = kept.get(&(link.from, cell.slot, cell.hop.channel)) else { continue };
        if before.link() == link {
            cell.kept_headroom = (before.beams[0].floor == cell.hop.beams[0].floor).then_some(*headroom);
            cell.hop.beams = cell.hop.beams.map(|beam| beam.pinned(beam.floor));
        }
    }
    power::assign(&Model::new(model.problem), &placed, Solver::Fast)
}
