//! The parts together, against a coordinator that the test plays.

mod custody;

use proto::{
    About, Addr, Features,
    air::{self, Up},
    enrol::{JoinRequest, Private, Welcome},
    serial::{
        Decoder, Link, Patience,
        msg::{self, Annex, command::Action, envelope::Message, report::Body},
    },
};

use super::*;
use crate::{
    Presence,
    testing::{MASTER_KEY, applicant, capabilities},
};

struct Bench {
    controller: Controller,
    link: Option<Link>,
    slot: Slot,
    /// What the coordinator has been sent.
    received: Vec<Message>,
    raw_commands: Vec<air::Command>,
    saves: bool,
    stored: Option<State>,
}

impl Bench {
    /// A controller that has been greeted by a coordinator of the first release which runs this session, or none.
    fn new(state: Option<State>, session: u32) -> Bench {
        Bench::greeted(state, session, Annex::default())
    }

    fn greeted(state: Option<State>, session: u32, annex: Annex) -> Bench {
        let mut controller =
            Controller::new(Settings::default(), MASTER_KEY, state, BTreeMap::new(), [1; 32]);
        controller.set_plugged(true);
        let mut bench = Bench {
            controller,
            link: None,
            slot: 100,
            received: Vec::new(),
            raw_commands: Vec::new(),
            saves: true,
            stored: None,
        };
        bench.exchange();
        let hello = msg::Hello { session, eui: 9, capabilities: Some(capabilities()), ..Default::default() };
        bench.link.as_mut().unwrap().send_annexed(Some(Message::Hello(hello)), annex);
        bench.exchange();
        bench
    }

    fn exchange(&mut self) {
        let (mut bytes, mut decoder) = (Vec::new(), Decoder::default());
        self.link.iter_mut().for_each(|link| assert!(link.transmit(0, self.slot, &mut bytes)));
        self.controller.handle_bytes(&std::mem::take(&mut bytes), 0);
        if self.saves
            && let Some(state) = self.controller.poll_save()
        {
            self.stored = Some(state);
            self.controller.saved();
        }
        self.controller.poll_transmit(0, &mut bytes);
        for (envelope, annex) in
            bytes.into_iter().filter_map(|byte| decoder.push_annexed(byte)).map(Result::unwrap)
        {
            let patience = Patience { retries: 1, longest_wait_ms: 1000 };
            let link = self.link.get_or_insert_with(|| Link::new(envelope.link, patience));
            let (message, annex) = link.receive_annexed(envelope, annex, 0).unwrap_or_default();
            self.received.extend(message);
            self.raw_commands.extend(annex.to_command().map(Result::unwrap));
        }
    }

    fn say(&mut self, message: Message) {
        self.link.as_mut().unwrap().send(message);
        self.exchange();
    }

    fn report(&mut self, origin: u32, body: Body) {
        self.say(Message::Report(msg::Report { origin, body: Some(body) }));
    }

    fn report_raw(&mut self, record: &[u8]) {
        self.link.as_mut().unwrap().send_annexed(None, Annex::from_record(Up::split(record).next().unwrap()));
        self.exchange();
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.slot += 100;
            self.link.as_mut().unwrap().heartbeat();
            self.exchange();
        }
    }

    fn started(&self) -> Option<u32> {
        self.received
            .iter()
            .find_map(|it| if let Message::Start(start) = it { Some(start.session) } else { None })
    }

    fn take_commands(&mut self) -> Vec<(Vec<u32>, Action)> {
        let commands = self.received.extract_if(.., |message| matches!(message, Message::Command(_)));
        let parts = |it| if let Message::Command(it) = it { Some((it.route, it.action?)) } else { None };
        commands.filter_map(parts).collect()
    }

    /// Mote 1 asks the sink to be let in, with token 8.
    fn apply(&mut self, key: Key) {
        let request = JoinRequest::seal(&key, self.started().unwrap(), Eui(1), 8, self.slot, &applicant(1));
        let sealed = request.unwrap().sealed.to_vec();
        self.report(
            0,
            Body::Join(msg::Join { eui: 1, token: 8, slot: self.slot, sealed, channel: 26, rssi_dbm: -70 }),
        );
    }

    fn with_mote() -> Bench {
        let mut bench = Bench::new(None, 0);
        bench.apply(MASTER_KEY.for_mote(Eui(1)));
        bench.wait(5);
        bench.report(1, Body::Status(msg::Status { boot: 1, ..Default::default() }));
        bench.take_commands();
        bench
    }
}

#[test]
fn a_welcome_leaves_only_once_the_motes_address_is_on_disk() {
    let (mut bench, key) = (Bench::new(None, 0), MASTER_KEY.for_mote(Eui(1)));
    bench.saves = false;
    bench.apply(key);
    bench.wait(10);
    assert_eq!(bench.take_commands(), []);
    bench.saves = true;
    bench.wait(2);
    let commands = bench.take_commands();
    let [(route, Action::Welcome(msg::Welcome { sealed }))] = &commands[..] else { panic!("{commands:?}") };
    let welcome = Welcome::open(sealed, &key, 8).unwrap();
    assert_eq!((&route[..], welcome.addr, welcome.boot, welcome.period), (&[0x8001][..], Addr(1), 1, 3000));
}

#[test]
fn a_mote_with_a_wrong_key_is_counted_and_gets_no_answer() {
    let mut bench = Bench::new(None, 0);
    bench.apply(Key([1; 16]));
    bench.wait(10);
    let status = bench.controller.status();
    assert_eq!((status.counters.joins_refused, status.motes.len(), bench.take_commands()), (1, 0, vec![]));
}

#[test]
fn a_mote_that_falls_silent_is_pinged_four_times_and_then_lost() {
    let mut bench = Bench::with_mote();
    bench.wait(1200);
    let pings = bench.take_commands().into_iter().filter(|(_, action)| matches!(action, Action::Ping(_)));
    assert_eq!((pings.count(), bench.controller.status().motes[0].state), (4, Presence::Lost));
}

#[test]
fn a_restarted_controller_picks_its_network_up() {
    let mut bench = Bench::with_mote();
    bench.wait(5);
    let same = Bench::new(bench.stored.clone(), bench.started().unwrap());
    assert_eq!((same.started(), same.controller.status().motes[0].state), (None, Presence::Joined));
}

/// The mote has joined without a word of its firmware, and then the coordinator was upgraded.
fn upgraded() -> Bench {
    let mut before = Bench::with_mote();
    before.wait(5);
    assert_eq!(before.raw_commands, []);
    let about = Annex::from_about(About::new([0, 3, 1], Features::RAW_RECORDS));
    let mut bench = Bench::greeted(before.stored.clone(), before.started().unwrap(), about);
    bench.wait(1);
    bench
}

#[test]
fn a_mote_is_asked_about_its_firmware_only_through_a_coordinator_that_can_pass_that_on() {
    let mut bench = upgraded();
    let about = air::Report::About(About::new([1, 2, 3], Features::DESCRIBE));
    bench.report_raw(&Up::encode_report(Addr(1), &about, true).unwrap());
    bench.wait(100);
    let status = bench.controller.status();
    assert_eq!(bench.raw_commands, [air::Command::Describe]);
    assert_eq!(
        [status.coordinator_firmware.as_deref(), status.motes[0].firmware.as_deref()],
        [Some("0.3.1"), Some("1.2.3")]
    );
}

#[test]
fn a_mote_that_never_says_what_it_is_stays_a_member() {
    let mut bench = upgraded();
    bench.wait(300);
    let status = bench.controller.status();
    assert_eq!((bench.raw_commands.len(), status.counters.commands_expired), (4, 1));
    assert_eq!((status.motes[0].state, &status.motes[0].firmware), (Presence::Joined, &None));
}

#[test]
fn an_unknown_command_is_counted_and_a_report_of_a_later_version_does_no_harm() {
    let mut bench = upgraded();
    bench.report_raw(&Up::encode_report(Addr(1), &air::Report::Unknown { command: 9 }, true).unwrap());
    // Choice 99 of mote 1, and the same from an address that nobody has.
    bench.report_raw(&[1, 0x20, 1, 99]);
    bench.report_raw(&[7, 0x20, 1, 99]);
    let counters = bench.controller.status().counters;
    assert_eq!((counters.commands_unknown, counters.reports_refused), (1, 1));
}

#[test]
fn a_coordinator_that_needs_a_later_protocol_is_not_started() {
    let mut bench = Bench::new(None, 0);
    bench.controller.set_plugged(true);
    (bench.link, bench.received) = (None, Vec::new());
    bench.exchange();
    bench.say(Message::Hello(msg::Hello {
        oldest_version: 99,
        capabilities: Some(capabilities()),
        ..Default::default()
    }));
    assert_eq!((bench.started(), bench.controller.status().radio_connected), (None, false));
}
