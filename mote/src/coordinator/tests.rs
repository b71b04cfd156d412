//! The coordinator between a daemon and motes, both played by the test.

use std::{vec, vec::Vec};

use proto::{
    Features,
    air::{Command, Report},
    serial::{
        self,
        msg::{Annex, Envelope, command, envelope::Message, report::Body},
    },
};

use super::*;
use crate::bench::{Bench, CHILD, LATER_READING, LATER_REPORT, LEAVE, NETWORK_KEY, SAMPLE, SESSION, Station};

impl Station for Coordinator {
    fn begin(&mut self) -> Action {
        Coordinator::begin(self)
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        Coordinator::receive(self, heard)
    }

    fn end(&mut self) -> Wake {
        Coordinator::end(self, None)
    }
}

/// A coordinator with room for three readings, and a daemon's end of its line.
struct Rig {
    air: Bench<Coordinator>,
    /// The daemon's last envelope, without its message.
    head: Envelope,
}

impl Rig {
    /// A running network whose first reports have been read by a daemon of this serial version.
    fn started(version: u32) -> Rig {
        let mut air = Bench::new(Coordinator::new(Eui(1), "sink", Radio::CC2420, 3, 1), Addr::SINK);
        air.beacons = false;
        let mut rig = Rig { air, head: Envelope { version, ..Envelope::default() } };
        rig.open();
        rig.send(start(0));
        rig.read();
        rig
    }

    fn open(&mut self) {
        (self.head.link, self.head.seq, self.head.ack) = (self.head.link + 1, 0, 0);
        self.send(Message::Open(msg::Open {}));
    }

    fn write(&mut self, envelope: &Envelope, annex: &Annex) {
        let mut line = vec![];
        serial::encode_annexed(envelope, annex, &mut line);
        self.air.station.serial_in(&line);
    }

    fn send(&mut self, message: Message) {
        self.head.seq += 1;
        self.write(&Envelope { message: Some(message), ..self.head }, &Annex::default());
    }

    fn send_raw(&mut self, route: &[Addr], command: &[u8]) {
        let mut annex = Annex::from_command(route, &Command::Ping).unwrap();
        annex.command.as_mut().unwrap().command = command.to_vec();
        self.head.seq += 1;
        self.write(&self.head.clone(), &annex);
    }

    /// Lets a second pass, then reads and acknowledges what the coordinator has to say.
    fn read(&mut self) -> Vec<(Envelope, Annex)> {
        self.air.collect(1, 2);
        let (mut line, mut decoder) = (vec![], Decoder::default());
        self.air.station.serial_out(&mut line);
        let said: Vec<_> =
            line.iter().filter_map(|byte| decoder.push_annexed(*byte)).map(Result::unwrap).collect();
        self.head.ack = said.iter().map(|(envelope, _)| envelope.seq).fold(self.head.ack, u32::max);
        self.write(&Envelope { seq: 0, message: None, ..self.head }, &Annex::default());
        said
    }

    fn read_messages(&mut self) -> Vec<Message> {
        self.read().into_iter().filter_map(|(envelope, _)| envelope.message).collect()
    }

    fn read_raw(&mut self) -> Vec<Vec<u8>> {
        self.read().into_iter().map(|(_, annex)| annex.report).filter(|record| !record.is_empty()).collect()
    }

    /// The reports and the commands that it has dropped, as a new link is told.
    fn dropped(&mut self) -> (u32, u32) {
        self.open();
        let messages = self.read_messages();
        let [_, Message::Health(health), ..] = messages[..] else { panic!("no health in {messages:?}") };
        (health.reports_dropped, health.commands_dropped)
    }
}

fn start(slot: Slot) -> Message {
    Message::Start(msg::Start {
        session: SESSION,
        network_key: Some(NETWORK_KEY.into()),
        slot,
        channels: vec![26],
    })
}

fn ping(route: &[u32]) -> Message {
    Message::Command(msg::Command {
        route: route.to_vec(),
        action: Some(command::Action::Ping(msg::Ping {})),
    })
}

/// This many of the child's sample, from number `first` on.
fn readings(first: u64, count: usize) -> Message {
    let sample = msg::Reading { origin: 5, boot: 1, count: 300, slot: 90, value: 21, summary: None };
    Message::Readings(msg::Readings { first, readings: vec![sample; count] })
}

#[test]
fn hello_suits_a_daemon_of_version_1_and_has_the_features_in_its_annex() {
    let mut rig = Rig::started(1);
    rig.send(Message::Configure(msg::Configure { beacon_order: 5, revision: 8 }));
    rig.open();
    let (envelope, annex) = rig.read().remove(0);
    let Some(Message::Hello(hello)) = &envelope.message else { panic!("no hello in {envelope:?}") };
    assert_eq!((envelope.version, hello.oldest_version, hello.session, hello.revision), (2, 1, SESSION, 8));
    assert_eq!(annex.about.map(|about| about.features), Some(0b10_0011_1111));
}

#[test]
fn an_envelope_of_an_unknown_link_is_answered_with_a_reset() {
    let mut rig = Rig::started(2);
    rig.head.link = 99;
    rig.send(ping(&[]));
    let (envelope, _) = rig.read().remove(0);
    assert_eq!((envelope.link, envelope.reset), (99, true));
}

#[test]
fn a_second_start_of_the_same_session_cannot_turn_time_back() {
    let mut rig = Rig::started(2);
    rig.send(start(0));
    assert_eq!(rig.air.station.slot(), Some(rig.air.now));
    assert_eq!(rig.dropped(), (0, 1));
}

#[test]
fn readings_are_sent_again_on_each_new_link_until_they_are_stored() {
    let mut rig = Rig::started(2);
    rig.air.offer(CHILD, false, &SAMPLE.repeat(2));
    assert_eq!(rig.read_messages(), [readings(0, 2)]);
    rig.send(Message::Stored(msg::Stored { until: 1 }));
    rig.open();
    assert_eq!((&rig.read_messages()[1], rig.air.station.readings_held()), (&readings(1, 1), 1));
}

#[test]
fn readings_beyond_its_room_wait_and_stored_frees_none_that_was_not_sent() {
    let mut rig = Rig::started(2);
    rig.air.offer(CHILD, false, &SAMPLE.repeat(5));
    assert_eq!(rig.read_messages(), [readings(0, 3)]);
    rig.send(Message::Stored(msg::Stored { until: 100 }));
    assert_eq!(rig.read_messages(), [readings(3, 2)]);
}

#[test]
fn a_later_kind_of_reading_reaches_the_daemon_with_its_sample_however_long_it_is() {
    let mut rig = Rig::started(2);
    let long = [&[5, 0xd0, 71], &SAMPLE[2..], &[0xaa; 60]].concat();
    rig.air.offer(CHILD, false, &[&long, LATER_READING, SAMPLE].concat());
    assert_eq!(rig.read_messages(), [readings(0, 3)]);
}

#[test]
fn a_report_without_a_protobuf_form_is_passed_raw_or_else_counted() {
    let unknown_choice: &[u8] = &[5, 0x20, 2, 99, 1];
    let leave = Message::Report(msg::Report { origin: 5, body: Some(Body::Leave(msg::Leave {})) });
    for (version, raw, dropped) in [(1, vec![], 2), (2, vec![LATER_REPORT, unknown_choice], 0)] {
        let mut rig = Rig::started(version);
        rig.air.offer(CHILD, false, &[LATER_REPORT, unknown_choice, LEAVE].concat());
        let said = rig.read();
        assert_eq!(
            said.iter().map(|(_, annex)| &annex.report).filter(|it| !it.is_empty()).collect::<Vec<_>>(),
            raw
        );
        assert_eq!((said[raw.len()].0.message.as_ref(), rig.dropped()), (Some(&leave), (dropped, 0)));
    }
}

#[test]
fn commands_go_to_their_first_hop_with_the_rest_of_the_route_whether_it_knows_them_or_not() {
    let mut rig = Rig::started(2);
    rig.send(ping(&[5, 6]));
    rig.send_raw(&[CHILD, Addr(7)], &[99, 1]);
    let frames = rig.air.collect(6, 1);
    let sent: Vec<_> = frames.iter().map(|sent| (sent.header.to, sent.records())).collect();
    assert_eq!(sent, [(CHILD, &[4, 1, 6, 0, 4, 5, 1, 7, 0, 99, 1][..])]);
}

#[test]
fn a_raw_command_without_a_route_is_obeyed_or_answered_as_unknown() {
    let mut rig = Rig::started(2);
    rig.send_raw(&[], &[6]);
    let answer = rig.read()[0].1.to_report();
    let Some((Addr::SINK, Ok(Report::About(about)))) = answer else { panic!("the answer was {answer:?}") };
    assert!(about.features.contains(Features::RAW_RECORDS | Features::RESUME), "{about:?}");
    rig.send_raw(&[], &[99]);
    assert_eq!(rig.read_raw(), [[0, 0x20, 2, 8, 99]]);
}

#[test]
fn an_action_that_it_does_not_know_is_answered_and_counted() {
    let mut rig = Rig::started(2);
    rig.send(Message::Command(msg::Command { route: vec![5], action: None }));
    assert_eq!((rig.read_raw(), rig.dropped()), (vec![vec![0, 0x20, 2, 8, 255]], (0, 1)));
}

#[test]
fn commands_that_are_malformed_or_beyond_its_queue_of_96_are_counted() {
    let mut rig = Rig::started(2);
    rig.send(ping(&[70_000]));
    rig.send_raw(&[CHILD], &[0; 104]);
    (0..97).for_each(|_| rig.send(ping(&[5])));
    assert_eq!(rig.dropped(), (0, 3));
}

/// A coordinator that has been reset is told to resume. It hears a beacon of slot 5000, whose sender answers
/// only if it `is_live`. Gives its answer, whether it ever sent as the sink, and its slot.
fn resume(not_before: Slot, is_live: bool, committed: u32) -> (Vec<bool>, bool, Option<Slot>) {
    let mut air = Bench::new(Coordinator::new(Eui(1), "sink", Radio::CC2420, 3, 1), Addr::MAX);
    air.beacons = false;
    let mut rig = Rig { air, head: Envelope { version: 2, ..Envelope::default() } };
    rig.open();
    let mut order = msg::Resume::default();
    (order.session, order.network_key, order.channels) = (SESSION, Some(NETWORK_KEY.into()), vec![26]);
    (order.not_before, order.patience, order.spare_address) = (not_before, 2000, Addr::MAX.0.into());
    rig.head.seq += 1;
    rig.write(&rig.head.clone(), &Annex::from_resume(order));
    while !matches!(rig.air.step(), Action::Scan(_)) {}
    rig.air.now = 5000;
    rig.air
        .hear_beacon(CHILD, proto::air::Advert { committed: proto::Epoch(committed), ..crate::bench::SINK });
    let mut sent_as_sink = false;
    while rig.air.now < 8000 {
        let Action::Send { transmit, .. } = rig.air.step() else { continue };
        let header = proto::air::Header::parse(&transmit.frame).unwrap();
        sent_as_sink |= header.from == Addr::SINK;
        if is_live && header.from == Addr::MAX {
            rig.air.acknowledge(&crate::bench::Sent { header, payload: vec![0x34] }, 0, 2);
        }
    }
    let slot = rig.air.station.slot().map(|slot| slot.abs_diff(rig.air.now));
    (rig.read().into_iter().filter_map(|(_, annex)| annex.resumed).collect(), sent_as_sink, slot)
}

#[test]
fn a_reset_coordinator_takes_the_time_from_a_live_mote_and_never_from_a_recording() {
    assert_eq!(resume(4000, true, 0), (vec![true], true, Some(0)));
    assert_eq!(resume(4000, false, 0), (vec![false], false, None));
    assert_eq!(resume(6000, true, 0), (vec![false], false, None));
}

#[test]
fn a_reset_coordinator_leaves_a_network_alone_whose_plan_the_daemon_does_not_know() {
    assert_eq!(resume(4000, true, 1), (vec![false], false, None));
}

#[test]
fn serial_input_stops_after_each_envelope_and_after_128_bytes_of_anything() {
    let mut rig = Rig::started(2);
    let mut line = vec![];
    serial::encode(&rig.head, &mut line);
    assert_eq!(rig.air.station.serial_in_step(&line.repeat(3)), line.len());
    assert_eq!(
        [&[][..], &[0; 500], &[7; 500]].map(|bytes| rig.air.station.serial_in_step(bytes)),
        [0, 128, 128]
    );
}

#[test]
fn serial_output_in_steps_has_one_envelope_in_each_and_the_same_messages_in_all() {
    let [mut whole, mut stepped] = [(); 2].map(|()| {
        let mut rig = Rig::started(2);
        rig.air.offer(CHILD, false, &[LEAVE, SAMPLE, SAMPLE].concat());
        rig.open();
        rig
    });
    stepped.air.collect(1, 2);
    let (mut line, mut decoder, mut messages) = (vec![], Decoder::default(), vec![]);
    while stepped.air.station.serial_out_step(&mut line) {
        let envelopes: Vec<_> = line.drain(..).filter_map(|byte| decoder.push(byte)).collect();
        assert!(envelopes.len() <= 1, "{envelopes:?}");
        messages.extend(envelopes.into_iter().filter_map(|envelope| envelope.unwrap().message));
    }
    assert!(messages.len() >= 4, "{messages:?}");
    assert_eq!(messages, whole.read_messages());
}

#[test]
fn a_coordinator_that_misses_slots_keeps_the_time_and_its_answered_readings() {
    let mut rig = Rig::started(2);
    rig.air.offer(CHILD, false, SAMPLE);
    rig.air.now += Slot::from(rig.air.station.abandon().slots);
    for _ in 0..20 {
        rig.air.now += Slot::from(rig.air.station.skip().slots);
    }
    assert_eq!((rig.air.station.slot(), rig.air.station.readings_held()), (Some(rig.air.now), 1));
}

#[test]
fn its_ceilings_and_its_boards_health_reach_a_daemon_that_reads_annexes() {
    let (channel, mut health) = (proto::Channel::new(26).unwrap(), Health::default());
    health.stack_used = 9000;
    for (version, expected) in [(1, None), (2, Some((Addr::SINK, Ok(Report::Health(health)))))] {
        let mut rig = Rig::started(version);
        rig.air.station.cap_power(&PowerCaps::NONE.with(channel, -10));
        rig.air.station.set_health(health);
        rig.open();
        let said = rig.read();
        assert_eq!(said[0].1.to_ceilings().map(|ceilings| ceilings.level(channel)), Some(2));
        assert_eq!(said.iter().find_map(|(_, annex)| annex.to_report()), expected);
        let beacon = (0..1000).find_map(|_| match rig.air.step() {
            Action::Send { transmit, .. } => Some(transmit.level),
            _ => None,
        });
        assert_eq!(beacon, Some(2));
    }
}

#[test]
fn a_coordinator_that_is_served_in_steps_takes_up_32_waiting_readings_in_a_slot() {
    let mut coordinator = Coordinator::new(Eui(1), "sink", Radio::CC2420, 200, 1);
    assert!(coordinator.node.queue.push(Lane::Reading, &SAMPLE.repeat(70)));
    let _ = coordinator.serial_out_step(&mut vec![]);
    let held = [(); 3].map(|()| {
        let _ = coordinator.skip();
        coordinator.backlog.len()
    });
    assert_eq!((held, coordinator.readings_held()), ([32, 64, 70], 70));
}
