//! Small networks and plans for the tests of each part.

use proto::{
    About, Addr, Channel, Epoch, Eui, Features, Key,
    air::Pace,
    enrol::{Applicant, JoinRequest},
    serial::msg,
};

use crate::{
    context::Context,
    membership::{Admission, Membership, Profile, Refusal, Request},
    plan::{Cell, Packing, Plan},
    session::{Network, Session, Terms},
    settings::Settings,
    units::Instant,
    write_ahead::WriteAhead,
};

pub(crate) const MASTER_KEY: Key = Key([7; 16]);

pub(crate) fn second(seconds: u64) -> Instant {
    Instant::at(100 * seconds)
}

pub(crate) fn capabilities() -> msg::Capabilities {
    msg::Capabilities {
        levels_deci_dbm: vec![-100, 0],
        rssi_floor_dbm: -91,
        max_cells: 64,
        max_commands: 8,
        ..Default::default()
    }
}

/// What mote `number` says of itself after power-up. Its label is `m` and that number.
pub(crate) fn applicant(number: u16) -> Applicant {
    Applicant {
        boot: 0,
        levels_deci_dbm: [-100, 0].into(),
        sensitivity_dbm: -101,
        rssi_floor_dbm: -91,
        max_cells: 64,
        label: format!("m{number}").as_str().try_into().unwrap(),
    }
}

/// A request of the mote whose EUI-64 is `number`, which the sink has heard.
pub(crate) fn request(number: u16, token: u64, asked: Instant) -> Request {
    let sealed =
        JoinRequest { eui: Eui(number.into()), token, slot: asked.slot(), sealed: Default::default() };
    Request { proxy: Addr::SINK, sealed, applicant: applicant(number), about: None, ceilings: None }
}

/// A plan at a period of 30 s with one cell for each child and parent, in that order and on channel 26.
pub(crate) fn plan(links: &[(u16, u16)]) -> Plan {
    let cell = |(slot, &(from, to))| Cell {
        slot,
        channel: Channel::new(26).unwrap(),
        from: Addr(from),
        to: Addr(to),
        level: 0,
        ack_level: 0,
        headroom: 0,
        version: 1,
        sinr_db: 15.0,
    };
    let mut cells: Vec<Cell> = (0..).zip(links).map(cell).collect();
    cells.sort_by_key(|cell| cell.from);
    let pace = Pace { period: 3000, stride: 1, aggregate: false };
    let (slots, settings) = (links.len() as u32, String::new());
    Plan {
        epoch: Epoch(0),
        at: Instant::ZERO,
        commit: None,
        pace,
        slots,
        lower_bound: 1,
        retries: 0,
        packing: Packing::default(),
        prepared: None,
        settings,
        cells,
    }
}

/// What the parts of the loop build on.
pub(crate) struct World {
    pub(crate) now: Instant,
    pub(crate) settings: Settings,
    pub(crate) members: Membership,
    pub(crate) write_ahead: WriteAhead,
    pub(crate) session: Session,
    pub(crate) plan: Option<Plan>,
}

impl World {
    /// At second 10, with a sink and this many motes that have just joined under addresses from 1.
    pub(crate) fn with_motes(motes: u16) -> World {
        let (settings, write_ahead) = (Settings::default(), WriteAhead::default());
        let terms = Terms { revision: write_ahead.revision(), key_check: 0, channels: settings.channels() };
        let session = Network::default().form(5, terms);
        let mut world = World {
            now: second(10),
            settings,
            members: Membership::default(),
            write_ahead,
            session,
            plan: None,
        };
        world.members.seat_sink(Eui(9999), "sink", Profile::of_coordinator(&capabilities()).unwrap(), true);
        world.members.start_session(Instant::ZERO);
        (1..=motes).for_each(|number| drop(world.join(number)));
        world
    }

    pub(crate) fn admit(&mut self, request: &Request) -> Result<Option<Admission>, Refusal> {
        self.members.admit(request, &self.settings, self.now, &mut self.write_ahead)
    }

    /// A mote powers up, is let in, and sends its first status.
    pub(crate) fn join(&mut self, number: u16) -> Admission {
        let admission = self.admit(&request(number, self.now.slot(), self.now)).unwrap().unwrap();
        self.save();
        self.members.hear_status(admission.addr, self.now, &mut self.write_ahead).unwrap();
        self.save();
        admission
    }

    /// Every node says that it has today's firmware.
    pub(crate) fn upgrade(&mut self) {
        for addr in (0..self.members.span() as u16).map(Addr) {
            self.members
                .note_about(addr, Some(About::new([0, 2, 0], Features::PREPARE | Features::RAW_RECORDS)));
        }
    }

    /// Stores every change so far.
    pub(crate) fn save(&mut self) {
        self.write_ahead = WriteAhead::new(self.write_ahead.revision(), None, self.now);
    }

    pub(crate) fn revoke(&mut self, id: &str) {
        self.settings.motes.entry(id.into()).or_default().revoked = true;
        self.members.configure(&self.settings);
    }

    pub(crate) fn context(&self) -> Context<'_> {
        Context { now: self.now, settings: &self.settings, members: &self.members, plan: self.plan.as_ref() }
    }
}

/// A whole sweep in one report, which heard these senders at these RSSIs on all four default channels.
pub(crate) fn sweep(heard: &[(u16, i32)]) -> msg::Gains {
    let on_each = |&(sender, rssi_dbm): &(u16, i32)| {
        [15, 20, 25, 26].map(|channel| msg::gains::Heard { sender: sender.into(), channel, rssi_dbm })
    };
    msg::Gains { heard: heard.iter().flat_map(on_each).collect(), last: true, part: 0, stirred: 0 }
}

/// The modules of a file's `use crate::` lines.
fn imports(source: &str) -> Vec<&str> {
    let uses = source.split("\nuse crate::").skip(1).filter_map(|rest| rest.split(';').next());
    let paths = uses.flat_map(|tree| tree.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':')));
    paths.filter_map(|path| Some(path.split_once("::")?.0)).collect()
}

#[test]
fn each_part_imports_only_those_declared_before_it() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let order: Vec<_> = include_str!("lib.rs")
        .lines()
        .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'))
        .collect();
    let mut arrows = 0;
    for (place, part) in order.iter().enumerate() {
        let files = match std::fs::read_dir(folder.join(part)) {
            Ok(entries) => entries.map(|entry| entry.unwrap().path()).collect(),
            Err(_) => vec![folder.join(format!("{part}.rs"))],
        };
        for file in files.iter().filter(|file| file.is_file() && !file.ends_with("tests.rs")) {
            for import in imports(&std::fs::read_to_string(file).unwrap()) {
                assert!(order[..place].contains(&import), "{} imports {import}", file.display());
                arrows += 1;
            }
        }
    }
    assert!(arrows > order.len(), "only {arrows} imports were found");
}
