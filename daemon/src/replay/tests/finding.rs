//! Motes that must find their network: on other channels, beside a neighbour's, after a long night, and past a forger.

use std::sync::{Arc, Mutex};

use hw_sim::Firmware;
use mote::{Action as Radioed, Energy, Heard, Mote, Transmit, Wake};
use proto::{
    Addr, Channel, Cipher, Key,
    air::{Beacon, Header, Kind},
};

use super::*;

const NEW: [u8; 3] = [11, 12, 17];

fn move_to_new(rig: &mut Rig) {
    rig.reconfigure(|settings| settings.network.channels = NEW.map(|it| Channel::new(it).unwrap()).into());
}

fn is_served_on_new(rig: &mut Rig) -> bool {
    let plan = rig.controller().plan();
    plan.epoch > 0
        && plan.unreachable.is_empty()
        && plan.plan.cells.iter().all(|cell| NEW.contains(&cell.channel))
}

#[test]
fn the_whole_network_moves_to_other_channels_in_one_slot_and_nobody_rejoins() {
    for restarts_daemon in [false, true] {
        let mut rig = Rig::on(&deep(3), "", 1);
        rig.run_for(10 * MINUTE);
        move_to_new(&mut rig);
        if restarts_daemon {
            rig.run_for(MINUTE);
            rig.restart();
        }
        let mut on_new = Vec::new();
        while rig.network.now() < 18 * MINUTE {
            rig.run_for(1);
            on_new.extend(rig.network.sent().iter().map(|sent| NEW.contains(&sent.channel.number())));
        }
        assert!(on_new.is_sorted() && !on_new[0] && is_served_on_new(&mut rig), "{:?}", rig.status());
        let counters = rig.status().counters;
        assert_eq!((counters.sessions, counters.joins, rig.samples_missing()), (1, 9, 0));
    }
}

#[test]
fn a_mote_that_misses_the_move_and_a_new_one_find_the_network_within_half_an_hour() {
    let scenario =
        "[[reboot]]\nat = '10m'\nlasts = '10m'\nmote = 9\n[[add]]\nat = '20m'\nmote = 'new'\nnear = 8";
    let mut rig = Rig::on(&deep(3), scenario, 1);
    rig.run_for(10 * MINUTE);
    move_to_new(&mut rig);
    rig.run_for(40 * MINUTE);
    assert_eq!((rig.status().motes_joined, is_served_on_new(&mut rig), rig.samples_missing()), (10, true, 0));
}

#[test]
fn a_config_that_changes_while_the_gateway_is_off_still_strands_nobody() {
    let mut rig = Rig::on(&deep(2), "[[reset]]\nat = '10m'", 1);
    rig.run_for(10 * MINUTE);
    rig.daemon = None;
    move_to_new(&mut rig);
    rig.run_for(MINUTE);
    rig.restart();
    rig.run_for(15 * MINUTE);
    assert_eq!((is_served_on_new(&mut rig), rig.samples_missing()), (true, 0));
}

#[test]
fn two_networks_on_the_same_site_and_channels_both_form_and_deliver() {
    for at in ["0s", "10m"] {
        let mut rig = Rig::on(&deep(3), &format!("[neighbour]\nat = '{at}'"), 1);
        rig.run_for(45 * MINUTE);
        assert_eq!((rig.status().motes_joined, rig.samples_missing()), (9, 0));
        assert!(rig.status().counters.joins_refused > 0, "no mote has tried the wrong network");
        let theirs = rig.neighbour.as_ref().unwrap().figures(&rig.network);
        assert!(theirs.motes_joined == 9 && theirs.readings_delivered == theirs.readings_made, "{theirs:?}");
    }
}

#[test]
fn motes_spare_their_batteries_through_a_night_without_a_coordinator_and_are_called_back() {
    let mut rig = Rig::on(&deep(3), "[[reboot]]\nat = '10m'\nlasts = '6h'\nmote = 0", 1);
    let charge_uc = |rig: &Rig| rig.network.motes().map(|mote| mote.charge_uc).sum::<f64>() / 9.0;
    rig.run_for(130 * MINUTE);
    let before_uc = charge_uc(&rig);
    rig.run_for(240 * MINUTE);
    let current_ua = (charge_uc(&rig) - before_uc) / (4.0 * 3600.0);
    rig.run_for(60 * MINUTE);
    assert!(current_ua < 100.0 && rig.status().motes_joined == 9, "{current_ua} µA, {:?}", rig.status());
}

/// A mote beside a forger who, once it has asked to join, leads it 20 s ahead with false beacons. On the air that takes
/// holding its request back for that long.
struct Misled {
    mote: Mote,
    /// The last beacon that it heard, brought forward to the slot that it is in.
    beacon: Option<(Header, Beacon)>,
    has_asked: bool,
    /// Whether it has been led ahead, and whether it has then acknowledged a welcome.
    seen: Arc<Mutex<(bool, bool)>>,
}

impl Misled {
    fn pass(&mut self, energy: Option<Energy>) -> Wake {
        let wake = self.mote.end(energy);
        self.beacon.iter_mut().for_each(|(_, beacon)| beacon.slot += Slot::from(wake.slots));
        wake
    }

    fn lead_ahead(&mut self) {
        let until = self.beacon.unwrap().1.slot + 20 * SECOND;
        while let Some((header, beacon)) = self.beacon.filter(|(_, beacon)| beacon.slot < until) {
            if matches!(self.mote.begin(|| None), Radioed::Listen(_)) && beacon.slot.is_multiple_of(10) {
                let frame = header
                    .seal(&beacon.encode().unwrap(), Some(&Cipher::new(&Key([0; 16]))), beacon.slot)
                    .unwrap();
                assert!(self.mote.receive(&Heard { frame: &frame, rssi_dbm: -50, late_us: 0 }).is_none());
            }
            let _ = self.pass(None);
        }
    }
}

impl Firmware for Misled {
    fn begin(&mut self, sense: &mut dyn FnMut() -> Option<i32>) -> Radioed {
        if self.has_asked && !std::mem::replace(&mut self.seen.lock().unwrap().0, true) {
            self.lead_ahead();
        }
        self.mote.begin(sense)
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        let header = Header::parse(heard.frame).ok()?;
        if self.beacon.is_none() && header.kind == Kind::Beacon {
            self.beacon =
                Beacon::decode(header.unchecked_payload(heard.frame)).ok().map(|beacon| (header, beacon));
        }
        self.has_asked |= header.kind == Kind::Ack;
        let reply = self.mote.receive(heard);
        self.seen.lock().unwrap().1 |= reply.is_some() && self.mote.addr().is_none();
        reply
    }

    fn end(&mut self, energy: Option<Energy>) -> Wake {
        self.pass(energy)
    }

    fn addr(&self) -> Option<Addr> {
        self.mote.addr()
    }
}

#[test]
fn a_mote_whose_clock_was_led_ahead_seals_nothing_for_a_slot_to_come() {
    let (settings, seen) = (Settings::default(), Arc::new(Mutex::new((false, false))));
    let (radio, channels, shared) = (Radio::AT86RF231, settings.channels(), seen.clone());
    let setup =
        Setup { sink: 0, radio, master_key: MASTER_KEY, channels, scenario: Scenario::default(), seed: 1 };
    let pair = Survey::from_rows([("0", "1", None, -60.0), ("1", "0", None, -60.0)]).unwrap();
    let network = Network::with_firmware(&pair, setup, move |node| {
        let mote = Mote::new(node.provision.clone(), node.entropy);
        (!node.is_sink)
            .then(|| Box::new(Misled { mote, beacon: None, has_asked: false, seen: shared.clone() }) as _)
    });
    let mut rig = Rig::new(network.unwrap(), settings, 1);
    let mut was_welcomed_ahead = false;
    while rig.network.now() < 5 * MINUTE {
        rig.run_for(1);
        was_welcomed_ahead |= rig.network.now() < 20 * SECOND && *seen.lock().unwrap() == (true, true);
        for sent in rig.network.sent() {
            let header = Header::parse(&sent.frame).unwrap();
            let beacon = Beacon::decode(header.unchecked_payload(&sent.frame))
                .ok()
                .filter(|_| header.kind == Kind::Beacon);
            assert!(
                beacon.is_none_or(|it| Some(it.slot) == rig.network.network_slot()),
                "{beacon:?} is sealed ahead"
            );
        }
    }
    assert_eq!((was_welcomed_ahead, rig.status().motes_joined), (true, 1));
}
