//! A member of a network. The coordinator's radio and a mote that has joined behave alike, so both wrap this.

mod calling;
mod commands;
mod dozing;
mod keeping;
mod mail;
mod moving;
mod orders;
mod receive;
mod reports;
mod sampling;
mod send;
mod take;
mod waking;

use heapless::Vec;
pub use orders::Request;
use proto::{
    About, Addr, Aes, Channel, Channels, Cipher, Doze, Features, Health, Key,
    air::{ALWAYS_AWAKE, Advert, Cell, Frame, Header, Kind, NO_ROUTE, Notice, Records},
    enrol::Rekey,
    timetable::Timetable,
};
use rand::SeedableRng;
use rand_pcg::Pcg32;
pub(crate) use receive::Work;

use crate::{
    Radio,
    about::{self, only_if},
    cap::Cap,
    clock::Clock,
    intake::Intake,
    meter::Meter,
    observe::{Lateness, Noise, Sweep, Tallies},
    peers::{Backoff, Peers},
    queue::Queue,
    role::Role,
    route::Route,
    schedule::Schedule,
    time::{Instant, MailSlot},
};

/// Commands that can wait for their next hop. [`Doing::MailingDown`] has bits for no more than 16.
const PARCELS: usize = 12;

/// A command that waits for its next hop.
#[derive(Debug)]
struct Parcel {
    to: Addr,
    record: Records,
    backoff: Backoff,
}

/// What the radio is doing in this slot.
#[derive(Clone, Copy, Debug)]
enum Doing {
    Nothing,
    HearingBeacon,
    HearingMail(Channel),
    HearingCell(Cell),
    /// `loaded` is false for a frame that only asks for an acknowledgement.
    MailingUp {
        to: Addr,
        loaded: bool,
    },
    /// `parcels` has a bit for each parcel in the frame.
    MailingDown {
        to: Addr,
        parcels: u16,
    },
    SendingCell {
        cell: Cell,
        level: u8,
        more: bool,
    },
}

/// What a node must know to be a member.
pub(crate) struct Membership {
    pub(crate) addr: Addr,
    pub(crate) session: u32,
    pub(crate) timetable: Timetable,
    /// As the beacons have told it.
    pub(crate) doze: Option<Doze>,
    pub(crate) network_key: Key,
    pub(crate) generation: u32,
    /// A mote's own key, and the token that it joined with.
    pub(crate) private: Option<(Key, u64)>,
}

pub(crate) struct Node {
    // What outlasts a membership.
    pub(crate) radio: Radio,
    pub(crate) aes: Aes,
    pub(crate) cap: Cap,
    pub(crate) role: Role,
    /// What its firmware last said, if it has.
    pub(crate) health: Option<Health>,
    pub(crate) rng: Pcg32,
    pub(crate) now: Instant,
    pub(crate) clock: Clock,
    pub(crate) meter: Meter,
    pub(crate) queue: Queue,
    pub(crate) readings: sampling::Readings,
    pub(crate) keeping: keeping::Keeping,
    pub(crate) orders: orders::Orders,
    pub(crate) refused: u32,
    control_dropped: u32,

    // The network.
    pub(crate) addr: Addr,
    pub(crate) session: u32,
    pub(crate) timetable: Timetable,
    cipher: Option<Cipher>,
    generation: u32,
    next_key: Option<Rekey>,
    /// The channels that it is to move to, and when.
    moving: Option<(Channels, Instant)>,
    calling: Option<calling::Calling>,
    private: Option<(Key, u64)>,
    pub(crate) route: Route,
    pub(crate) schedule: Schedule,

    dozing: dozing::Dozing,

    // Mail.
    peers: Peers,
    parcels: Vec<Parcel, PARCELS>,
    backoff: Backoff,
    /// This node listens in the mail slots before this one.
    awake_until: MailSlot,
    /// The cells of the last round left records behind, which now go by mail.
    overflow: bool,
    lease_probe: mail::LeaseProbe,
    /// When it may next mail readings that were asked for again.
    backlog_mail: Instant,
    /// When the last guest's request would have been passed on, had they come evenly spaced.
    guests_until: Instant,
    /// When it became a member, or last moved to other channels.
    pub(crate) entered: Instant,

    // Cells.
    intake: Intake,
    /// Levels added to the planned power after a loss, in eighths so that it fades slowly.
    boost: u8,
    /// The last slot in which a cell got no acknowledgement, unless one has got one since; and the last that did.
    last_loss: Option<Instant>,
    last_success: Instant,

    // Measurements.
    sweep: Option<Sweep>,
    tallies: Tallies,
    lateness: Lateness,
    noise: Noise,
    next_report: Instant,
    reported_parent: Addr,

    doing: Doing,
    promised: take::Promised,
}

impl Node {
    /// Always inlined, so that the tables are made where they stay and not on the stack.
    #[inline(always)]
    pub(crate) fn new(radio: Radio, entropy: u64) -> Self {
        Node {
            radio,
            aes: Aes::default(),
            cap: Cap::default(),
            role: Role::default(),
            health: None,
            rng: Pcg32::seed_from_u64(entropy),
            now: Instant::ZERO,
            clock: Clock::default(),
            meter: Meter::default(),
            queue: Queue::default(),
            readings: sampling::Readings::default(),
            keeping: keeping::Keeping::default(),
            orders: orders::Orders::default(),
            refused: 0,
            control_dropped: 0,
            addr: Addr::EVERYONE,
            session: 0,
            timetable: Timetable::new(Channels::DEFAULT),
            cipher: None,
            generation: 0,
            next_key: None,
            moving: None,
            calling: None,
            private: None,
            route: Route::default(),
            schedule: Schedule::default(),
            dozing: dozing::Dozing::default(),
            peers: Peers::default(),
            parcels: Vec::new(),
            backoff: Backoff::default(),
            awake_until: MailSlot(0),
            overflow: false,
            lease_probe: mail::LeaseProbe::default(),
            backlog_mail: Instant::ZERO,
            guests_until: Instant::ZERO,
            entered: Instant::ZERO,
            intake: Intake::default(),
            boost: 0,
            last_loss: None,
            last_success: Instant::ZERO,
            sweep: None,
            tallies: Tallies::default(),
            lateness: Lateness::default(),
            noise: Noise::default(),
            next_report: Instant::ZERO,
            reported_parent: Addr::SINK,
            doing: Doing::Nothing,
            promised: take::Promised::default(),
        }
    }

    /// Becomes a member, announces it, and starts to measure its neighbours.
    pub(crate) fn enter(&mut self, membership: Membership) {
        (self.addr, self.session, self.timetable) =
            (membership.addr, membership.session, membership.timetable);
        (self.cipher, self.generation) =
            (Some(Cipher::on(self.aes, &membership.network_key)), membership.generation);
        (self.next_key, self.moving, self.calling, self.private) = (None, None, None, membership.private);
        (self.dozing, self.backoff, self.lease_probe) = Default::default();
        self.peers = Peers::new(membership.doze);
        (self.awake_until, self.guests_until, self.last_loss) = (MailSlot(0), Instant::ZERO, None);
        (self.tallies, self.noise, self.doing) = (Tallies::default(), Noise::default(), Doing::Nothing);
        (self.entered, self.backlog_mail) = (self.now, self.now);
        self.keeping.enter();
        self.parcels.clear();
        self.queue.change_network();
        self.sweep = Some(Sweep::new(self.now, &self.timetable));
        self.report_status(true);
        self.report_health();
        self.schedule_report();
    }

    /// Takes back the sweep that [`Node::enter`] began, where the gateway knows the neighbours already.
    #[cfg(feature = "coordinator")]
    pub(crate) fn cancel_sweep(&mut self) {
        self.sweep = None;
    }

    /// What it tells the gateway about its firmware.
    pub(crate) fn about(&self) -> About {
        match self.is_sink() {
            true => about::coordinator(),
            false => about::mote(
                only_if(!self.readings.fields.is_empty(), Features::FIELDS)
                    | only_if(self.keeping.is_on, Features::KEEPS_READINGS)
                    | self.role.features(),
            ),
        }
    }

    fn is_sink(&self) -> bool {
        self.addr == Addr::SINK
    }

    /// Whether it turns away guests, orphans and their records. A gateway of version 0.1 knows no leaves, and the
    /// children that such a gateway plans for one have no other way, so it serves them.
    fn is_leaf(&self) -> bool {
        self.role.leaf && !self.schedule.has_children()
    }

    /// The first mail slot after this slot.
    fn next_mail(&self) -> MailSlot {
        MailSlot::first_from(self.now.next())
    }

    /// The mail slots after this one in which it has promised to listen.
    fn awake(&self) -> u8 {
        match self.awake_until.0.saturating_sub(self.next_mail().0) {
            // Everyone knows that of the sink.
            _ if self.always_listens() && !self.is_sink() => ALWAYS_AWAKE,
            slots => slots.min((ALWAYS_AWAKE - 1).into()) as u8,
        }
    }

    fn hops_offered(&self) -> u8 {
        match (self.is_leaf(), self.is_sink()) {
            (true, _) => NO_ROUTE,
            (false, true) => 0,
            (false, false) => self.route.hops(),
        }
    }

    fn advert(&self) -> Advert {
        let (hops, news_age) =
            (self.hops_offered(), if self.is_sink() { 0 } else { self.route.news_age(self.now) });
        let (beacon_order, committed) = (self.timetable.beacon_order(), self.schedule.committed());
        Advert { hops, news_age, beacon_order, awake: self.awake(), committed }
    }

    /// Takes what an advert says of the whole network. That only travels away from the sink, so a faulty mote
    /// cannot mislead everyone.
    fn learn(&mut self, from: Addr, advert: &Advert, notice: Option<Notice>) {
        if self.is_sink() {
            return;
        }
        if advert.hops < self.route.hops() || self.route.parent() == Some(from) {
            self.timetable.raise_beacon_order(advert.beacon_order);
        }
        if self.route.parent() == Some(from) {
            self.schedule.hear_of_commit(advert.committed);
            notice.into_iter().for_each(|notice| self.schedule.hear_notice(notice, self.now));
            self.schedule.hear_news(self.route.news());
        }
    }

    fn frame(&self, kind: Kind, to: Addr, seq: u8, payload: Result<Frame, proto::Error>) -> Option<Frame> {
        let header = Header { kind, seq, pan: pan(self.session), to, from: self.addr };
        header.seal(&payload.ok()?, self.cipher.as_ref(), self.now.slot()).ok()
    }
}

/// The PAN id of a session.
pub(crate) fn pan(session: u32) -> u16 {
    session as u16 & 0x7fff
}

#[cfg(test)]
mod tests;
