//! What the coordinator makes of the daemon's envelopes.

use alloc::{boxed::Box, vec::Vec};

use proto::{
    Addr, Channel, Channels,
    air::{Down, Records},
    enrol::Rekey,
    serial::{
        Link, Patience,
        msg::{self, Annex, Envelope, command::Action, envelope::Message},
    },
    timetable::Timetable,
};
use rand::Rng;

use super::{CELLS, Coordinator, Resume, translate};
use crate::{
    about,
    node::Membership,
    setup::Request,
    time::{Duration, Instant},
};

/// Commands that can wait for the air. `Hello` tells the daemon, which sends no more.
const COMMANDS: usize = 96;
/// About four minutes in all. A daemon that returns opens a new link at once, so this only stops the retries.
const PATIENCE: Patience = Patience { retries: 14, longest_wait_ms: 30_000 };

impl Coordinator {
    pub(super) fn take_envelope(&mut self, envelope: Envelope, annex: Annex) {
        if let Some(setup) = annex.setup {
            // Firmware that has left the last request lying has no desk, which the reset tells the asker.
            if self.request.replace(Request(setup)).is_some() {
                self.unknown_link = Some(envelope.link);
            }
            return;
        }
        let now_ms = self.uptime_ms();
        let is_known = self.link.as_ref().is_some_and(|link| link.id() == envelope.link);
        let opens = envelope.seq == 1 && matches!(envelope.message, Some(Message::Open(_)));
        if !is_known && !opens {
            self.unknown_link = Some(envelope.link);
            return;
        }
        if !is_known {
            let mut link = Link::new(envelope.link, PATIENCE);
            let annex = Annex::from_about(about::coordinator()).with_ceilings(self.node.cap.ceilings());
            link.send_annexed(Some(Message::Hello(self.hello())), annex);
            (self.link, self.next_health) = (Some(link), Duration::ZERO);
            self.backlog.rewind();
            // The new daemon goes by the hello, and may want another session.
            (self.resume, self.resumed) = (None, None);
        }
        self.daemon_version = envelope.version;
        let next = self.link.as_mut().and_then(|link| link.receive_annexed(envelope, annex, now_ms));
        let Some((message, annex)) = next else { return };
        let outcomes = [
            message.map(|message| self.take_message(message)),
            annex.command.map(|raw| self.raw_command(&raw)),
            annex.resume.map(|request| self.resume(&request)),
        ];
        let dropped = outcomes.into_iter().flatten().filter(Option::is_none).count();
        self.health.commands_dropped = self.health.commands_dropped.wrapping_add(dropped as u32);
    }

    /// Gives nothing if the message had to be dropped.
    fn take_message(&mut self, message: Message) -> Option<()> {
        match message {
            Message::Start(start) => self.start(&start)?,
            Message::Command(command) => self.command(command)?,
            Message::Configure(configure) => {
                self.node.timetable.raise_beacon_order(configure.beacon_order.min(255) as u8);
                self.revision = configure.revision;
            }
            Message::Stored(stored) => self.backlog.release(stored.until),
            _ => {}
        }
        Some(())
    }

    fn hello(&self) -> msg::Hello {
        let radio = &self.node.radio;
        let capabilities = msg::Capabilities {
            levels_deci_dbm: (0..=radio.top()).map(|place| radio.level(place).deci_dbm.into()).collect(),
            sensitivity_dbm: radio.sensitivity_dbm.into(),
            rssi_floor_dbm: radio.rssi_floor_dbm.into(),
            max_cells: CELLS as u32,
            max_commands: COMMANDS as u32,
            max_readings: self.backlog.capacity() as u32,
        };
        msg::Hello {
            oldest_version: 1,
            eui: self.eui.0,
            label: self.label.clone(),
            capabilities: Some(capabilities),
            session: self.node.session,
            revision: self.revision,
        }
    }

    fn start(&mut self, start: &msg::Start) -> Option<()> {
        let channels = Channels::new(start.channels.iter().filter_map(|&number| Channel::new(number)))?;
        let network_key = start.network_key.as_ref()?.to_key()?;
        // Going back in time under the same key would repeat nonces.
        if start.session == 0 || start.session == self.node.session || start.slot >= proto::END_OF_TIME {
            return None;
        }
        let (addr, session, timetable) = (Addr::SINK, start.session, Timetable::new(channels));
        let membership =
            Membership { addr, session, timetable, doze: None, network_key, generation: 0, private: None };
        self.enter(Instant::at(start.slot), membership);
        self.node.start_calling();
        Some(())
    }

    fn resume(&mut self, request: &msg::Resume) -> Option<()> {
        let resume = Resume::new(request, self.node.aes, self.node.rng.random());
        self.resume = resume.filter(|_| self.slot().is_none()).map(Box::new);
        self.resumed = self.resume.is_none().then_some(false);
        self.resume.as_ref().map(drop)
    }

    fn command(&mut self, command: msg::Command) -> Option<()> {
        let route = self.route(&command.route)?;
        // An action of a later version leaves no trace in the parsed message.
        let Some(action) = command.action else {
            self.node.report_unknown(None);
            return None;
        };
        match (route.split_first(), action) {
            (None, Action::Rekey(msg::Rekey { network_key, generation, at, .. })) => {
                self.node.rekey(Rekey { network_key: network_key?.to_key()?, generation, at });
                Some(())
            }
            (None, action) => self.node.obey(&translate::command(action)?).then_some(()),
            (Some((&first, rest)), action) => {
                self.enqueue(first, Down::encode(rest, &translate::command(action)?).ok()?)
            }
        }
    }

    fn raw_command(&mut self, raw: &msg::RawCommand) -> Option<()> {
        let route = self.route(&raw.route)?;
        let record = Down::encode_raw(route.get(1..).unwrap_or_default(), &raw.command).ok()?;
        match route.first() {
            Some(&first) => self.enqueue(first, record),
            None => Down::split(&record).next().map(|down| self.node.obey_record(down)),
        }
    }

    /// The hops of a command, if a network runs and each is an address.
    fn route(&self, hops: &[u32]) -> Option<Vec<Addr>> {
        self.slot()?;
        hops.iter().map(|&hop| u16::try_from(hop).ok().map(Addr)).collect()
    }

    fn enqueue(&mut self, to: Addr, record: Records) -> Option<()> {
        (self.commands.len() < COMMANDS).then(|| self.commands.push_back((to, record)))
    }
}
