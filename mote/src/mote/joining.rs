//! How a mote finds a network, enters it, and gives it up.

use proto::{
    air::{Beacon, Header, Kind, NO_ROUTE, Pace},
    enrol::{Greeting, Welcome},
    timetable::Timetable,
};
use rand_pcg::Pcg32;

use super::Mote;
use crate::{
    Heard,
    clock::Clock,
    guest::{Guest, Host},
    log,
    neighbours::{Neighbours, strength},
    node::{Membership, Node},
    scan::Failure,
    schedule::MOTE_CELLS,
    time::{Duration, Instant},
};

/// A member leaves a network whose sink has sent no news for this long and this many beacon cycles. That outlasts
/// the search for a new parent, and the passing of news down from hop to hop.
const NEWS_PATIENCE: Duration = Duration::secs(180);
const NEWS_PATIENCE_CYCLES: u64 = 4;

impl Mote {
    pub(super) fn as_guest(&mut self) -> Option<(&mut Guest, Host<'_, Pcg32>)> {
        let node = &mut self.node;
        let host = Host {
            provision: &self.provision,
            aes: node.aes,
            about: node.about(),
            ceilings: node.cap.ceilings(),
            boot: node.readings.boot,
            max_cells: MOTE_CELLS as u16,
            now: node.now,
            clock: &mut node.clock,
            neighbours: &mut node.route.neighbours,
            rng: &mut node.rng,
            refused: &mut node.refused,
        };
        Some((self.guest.as_mut()?, host))
    }

    pub(super) fn give_up_when_due(&mut self) {
        let Node { now, clock, route, .. } = &self.node;
        // Motes can keep each other in step long after the coordinator is gone. Only its news shows that it lives.
        let patience =
            NEWS_PATIENCE + Duration::slots(self.node.sure_beacons().beacon_cycle()) * NEWS_PATIENCE_CYCLES;
        let out_of_step = *now > clock.needs_sync() + patience / 2;
        if self.member && (*now > route.news_arrived() + patience || out_of_step) {
            log::info!("lost the network; out of step: {=bool}", out_of_step);
            self.scan.start_again(now.since(self.node.entered));
            (self.member, self.provision.channels) = (false, self.node.likely_channels());
        }
        if let Some((session, failure)) =
            self.guest.as_ref().and_then(|it| Some((it.session, it.failure(*now, clock)?)))
        {
            log::info!("gave session {=u32:x} up; refused: {=bool}", session, failure == Failure::Refused);
            self.scan.note_failure(session, failure);
            self.guest = None;
        }
    }

    pub(super) fn find_network(&mut self, heard: &Heard) -> Option<()> {
        let header =
            Header::parse(heard.frame).ok().filter(|it| it.kind == Kind::Beacon && !it.from.is_guest())?;
        let (beacon, _, doze) = Beacon::decode_with(header.bare_payload(heard.frame)).ok()?;
        let now = Instant::at(beacon.slot);
        // What is left of a network that has lost its sink is not worth joining.
        let node = &mut self.node;
        let has_no_news = beacon.session == node.session && !node.route.is_upstream(&beacon.advert, now);
        if beacon.advert.hops == NO_ROUTE || has_no_news || self.scan.shuns(beacon.session) {
            return None;
        }
        log::info!("found session {=u32:x} through node {=u16}", beacon.session, header.from.0);
        let jump = (now.group() as u32).wrapping_sub(node.now.group() as u32);
        node.queue.abandon_flight();
        node.queue.rewrite(|origin, taken| Some((origin, taken.wrapping_add(jump))));
        node.follow_jump(jump);
        (node.now, node.clock) = (now, Clock::found(now, heard.late_us));
        node.route.neighbours = Neighbours::default();
        node.route.neighbours.heard(header.from, strength(heard.rssi_dbm, &node.radio), &beacon.advert);
        let guest =
            self.guest.insert(Guest::new((&beacon, heard.frame), self.scan.patience(), &mut node.rng));
        guest.hear_of_network(header.from, (&beacon, doze), &node.route.neighbours, &mut node.rng);
        Some(())
    }

    pub(super) fn enter(&mut self, guest: Guest) {
        let Guest {
            session,
            timetable,
            token,
            doze,
            welcome: Some((Greeting(welcome, charter), parent, hops)),
            ..
        } = guest
        else {
            return;
        };
        let Welcome { addr, network_key, generation, boot, roster, epoch, period, aggregate, .. } = welcome;
        let (old_addr, same_roster, node) = (self.node.addr, self.roster == roster, &mut self.node);
        node.queue.rewrite(|origin, taken| match origin == old_addr {
            true => Some((addr, taken)),
            false => same_roster.then_some((origin, taken)),
        });
        let pace = Some(Pace { period, stride: 1, aggregate }).filter(Pace::is_valid);
        node.readings.take_welcome(boot, pace, charter);
        node.route.start(parent, hops, node.now);
        node.schedule.reset(epoch);
        // The beacons that it has heard as a guest may be forged.
        let mut timetable = Timetable::new(timetable.channels);
        timetable.raise_beacon_order(welcome.beacon_order);
        let private = Some((self.provision.key, token));
        node.enter(Membership { addr, session, timetable, doze, network_key, generation, private });
        if self.scan.has_been_long() && !node.role.leaf {
            node.start_calling();
        }
        log::info!("joined as node {=u16}, under node {=u16}", addr.0, parent.0);
        (self.member, self.roster) = (true, roster);
        if self.leaving {
            self.leave();
        }
    }
}
