//! The margins that single links need, and links for motes that have none with its full margin. A weak link with more
//! retries beats having no cells.

use std::collections::{BTreeMap, BTreeSet};

use planner::{Link, Network};
use proto::{Addr, Channel};

use super::relays::Relays;
use crate::{
    context::Context,
    units::{Db, Dbm},
};

/// A link may lack the whole margin and this much more. Further down, hardly a frame arrives.
const BEYOND_MARGIN: Db = Db(2.0);
/// An eased link keeps this much in hand, for the rounding of powers and for distant senders.
const IN_HAND: Db = Db(0.5);
/// A link that is heard on one channel in this many has no other for its retries, and loses most of its mail. So it
/// is chosen only if it is this much stronger than it need be.
const CHANNELS_PER_HEARD: u64 = 4;
const NARROW: Db = Db(6.0);
/// Margins against bursts go in steps of this, so that they do not follow every report.
const BURST_STEP: Db = Db(3.0);

/// The extra margin that a link should have if there is a choice: against the `bursts` of noise at its ends, which are
/// given over the floor, and for being heard on few channels.
pub(super) fn wishes(
    context: Context,
    network: &Network,
    present: &BTreeSet<Addr>,
    bursts: &BTreeMap<Addr, Db>,
) -> BTreeMap<Link, f64> {
    let channels = context.settings.channels();
    let wish = |(child, parent)| {
        let link = link((child, parent));
        let is_heard = |channel: &Channel| network.gain_db(link.from, link.to, channel.number()).is_some();
        let heard = Some(channels.iter().filter(is_heard).count() as u64).filter(|heard| *heard > 0)?;
        let narrow = if heard <= channels.count() / CHANNELS_PER_HEARD { NARROW } else { Db(0.0) };
        let burst = [child, parent].iter().filter_map(|end| bursts.get(end)).fold(Db(0.0), |a, b| a.max(*b));
        let wish = narrow.0 + (burst.0 / BURST_STEP.0).floor() * BURST_STEP.0;
        (wish > 0.0).then_some((link, wish))
    };
    present.iter().flat_map(|child| present.iter().map(|parent| (*child, *parent))).filter_map(wish).collect()
}

/// The margin that each link can have, of the motes that no sound route reaches. It is negative if the link lacks
/// even the common one. `margins_db` are the links' own, which include `wishes_db`.
pub(super) fn easings(
    context: Context,
    network: &Network,
    (present, relays): (&BTreeSet<Addr>, &Relays),
    (margins_db, wishes_db): (&BTreeMap<Link, f64>, &BTreeMap<Link, f64>),
) -> BTreeMap<Link, f64> {
    let of = |margins_db: &BTreeMap<Link, f64>, ends| Db(margins_db.get(&link(ends)).copied().unwrap_or(0.0));
    let mut cut_off = present.clone();
    let mut frontier = vec![Addr::SINK];
    cut_off.remove(&Addr::SINK);
    while let Some(parent) = frontier.pop() {
        let is_sound = |child: &Addr| {
            let own = of(margins_db, (*child, parent));
            surplus(context, network, *child, parent).is_some_and(|surplus| surplus >= own + IN_HAND)
        };
        frontier.extend(cut_off.extract_if(.., is_sound).filter(|addr| relays.may_relay(*addr)));
    }
    let least = Db(-context.settings.planning.margin_db) - BEYOND_MARGIN;
    let links = cut_off.iter().flat_map(|child| present.iter().map(move |parent| (*child, *parent)));
    let easing = |ends @ (child, parent)| {
        let margin = surplus(context, network, child, parent)? - IN_HAND;
        let (own, wish) = (of(margins_db, ends), of(wishes_db, ends));
        // What its losses have earned it is not waived, unless it lacks more than that anyway.
        let lacks_only_wish = (own - wish..own).contains(&margin);
        ((least..Db(0.0)).contains(&margin) || lacks_only_wish).then_some((link(ends), margin.0))
    };
    links.filter_map(easing).collect()
}

pub(super) fn link((from, to): (Addr, Addr)) -> Link {
    Link { from: from.0.into(), to: to.0.into() }
}

/// What a link has over the thresholds and the common margin, alone and at full power, in its weaker direction on
/// its best channel.
pub(super) fn surplus(context: Context, network: &Network, child: Addr, parent: Addr) -> Option<Db> {
    let planning = &context.settings.planning;
    let one_way = |from: Addr, to: Addr, channel: u8| {
        let gain = Db(network.gain_db(from.0.into(), to.0.into(), channel)?);
        let cap = Dbm(network.cap_dbm(from.0.into(), channel).unwrap_or(f64::INFINITY));
        let rssi = context.members.get(from)?.usable_powers().filter(|power| *power <= cap).last()? + gain;
        let needed = Dbm(network.noise_dbm(to.0.into(), channel)?) + Db(planning.min_sinr_db);
        Some(rssi - needed.max(Dbm(planning.min_rssi_dbm)) - Db(planning.margin_db))
    };
    let channels = context.settings.channels();
    let both_ways = channels
        .iter()
        .map(|channel| channel.number())
        .filter_map(|channel| Some(one_way(child, parent, channel)?.min(one_way(parent, child, channel)?)));
    both_ways.reduce(Db::max).filter(|_| child != parent)
}
