//! What firmware adds to a mote: its board's health, and caps on its power.

use std::{collections::BTreeSet, vec::Vec};

use proto::{
    Addr, Channel, Health, PowerCaps, ResetCause,
    air::{Command, Header, Kind, Report},
};

use super::ask;
use crate::{
    Action, Heard, Mote, Transmit, Wake,
    bench::{Bench, CHILD, EUI, OWN_KEY, SAMPLE, SESSION, SINK, Sent, Station, provision, welcome},
};

/// The CC2420's levels 3 and 1, which are -7 and -15 dBm.
fn caps() -> PowerCaps {
    let caps = [(25, -6), (26, -15)].into_iter();
    caps.fold(PowerCaps::NONE, |caps, (channel, dbm)| caps.with(Channel::new(channel).unwrap(), dbm))
}

fn capped() -> Mote {
    let mut mote = Mote::new(provision(), 1);
    mote.cap_power(&caps());
    mote
}

/// A mote whose radio notes what it is told to send.
struct Tapped {
    mote: Mote,
    channel: u8,
    /// Whether it was a guest, the kind of frame, the channel and the level.
    sent: BTreeSet<(bool, u8, u8, u8)>,
}

impl Tapped {
    fn note(&mut self, transmit: &Transmit) {
        let header = Header::parse(&transmit.frame).unwrap();
        self.sent.insert((header.from.is_guest(), header.kind as u8, self.channel, transmit.level));
    }
}

impl Station for Tapped {
    fn begin(&mut self) -> Action {
        let action = Station::begin(&mut self.mote);
        if let Action::Send { channel, .. } | Action::Listen(channel) = &action {
            self.channel = channel.number();
        }
        if let Action::Send { transmit, .. } = &action {
            self.note(transmit);
        }
        action
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        self.mote.receive(heard).inspect(|reply| self.note(reply))
    }

    fn end(&mut self) -> Wake {
        self.mote.end(None)
    }
}

fn tap(Bench { station, now, addr, .. }: Bench<Mote>) -> Bench<Tapped> {
    let station = Tapped { mote: station, channel: 0, sent: BTreeSet::new() };
    Bench {
        station,
        now,
        addr,
        key: crate::bench::NETWORK_KEY,
        seq: 100,
        beacons: true,
        has_charter: false,
        token: 0,
    }
}

#[test]
fn requests_beacons_mail_and_acknowledgements_go_at_the_most_that_their_channel_allows() {
    let (mut guest, mut member) = [(); 2].map(|()| Bench::new(capped(), Addr::guest(EUI))).into();
    guest.hear_beacon(Addr::SINK, SINK);
    member.join(&welcome());
    let (mut guest, mut member) = (tap(guest), tap(member));
    while let Some(request) = guest.next_data(30_000) {
        guest.acknowledge(&request, 0, 2);
    }
    for _ in 0..60 {
        member.offer(CHILD, false, SAMPLE);
        member.collect(3, 2);
    }
    let kinds = [(true, Kind::Data), (false, Kind::Beacon), (false, Kind::Data), (false, Kind::Ack)];
    let levels = [(15, 7), (20, 7), (25, 3), (26, 1)];
    let expected =
        kinds.into_iter().flat_map(|(is_guest, kind)| levels.map(|it| (is_guest, kind as u8, it.0, it.1)));
    assert_eq!(&guest.station.sent | &member.station.sent, expected.collect());
}

#[test]
fn a_capped_mote_tells_its_ceilings_as_it_joins_and_before_its_description() {
    let mut bench = Bench::new(capped(), Addr::guest(EUI));
    bench.hear_beacon(Addr::SINK, SINK);
    let (.., ceilings) = bench.next_request(0).open_with_ceilings(&OWN_KEY, SESSION).unwrap();
    let levels = [24, 25, 26].map(|channel| ceilings.unwrap().level(Channel::new(channel).unwrap()));
    assert_eq!(levels, [7, 3, 1]);
    bench.join(&welcome());
    bench.collect(1, 2);
    let reports = ask(&mut bench, &Command::Describe);
    assert!(matches!(reports[..], [Report::Ceilings(told), Report::About(_)] if Some(told) == ceilings));
}

#[test]
fn only_a_mote_that_was_given_its_health_reports_it_on_joining_and_then_the_latest() {
    let reported = |bench: &mut Bench<Mote>| -> Vec<Health> {
        let of_health = |report| if let Report::Health(health) = report { Some(health) } else { None };
        bench.collect(1200, 2).iter().flat_map(Sent::reports).filter_map(of_health).collect()
    };
    assert_eq!(reported(&mut Bench::member()), []);
    let (mut bench, mut first) = (Bench::scanning(), Health::default());
    first.reset = ResetCause::Watchdog;
    bench.station.set_health(first);
    bench.join(&welcome());
    let mut later = first;
    later.missed_deadlines = 2;
    bench.station.set_health(later);
    assert_eq!(reported(&mut bench)[..2], [first, later]);
}
