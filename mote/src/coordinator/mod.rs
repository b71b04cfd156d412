//! The coordinator: the sink of the radio network, and the daemon's partner on the serial line.

mod backlog;
mod envelopes;
mod line;
mod resume;
mod translate;

use alloc::{boxed::Box, collections::VecDeque, string::String};

use proto::{
    Addr, Aes, Epoch, Eui, Health, PowerCaps, Slot,
    air::Records,
    serial::{Decoder, Link, msg},
};

use self::{backlog::Backlog, resume::Resume};
use crate::{
    Action, Energy, Heard, Radio, Transmit, Wake,
    cap::Cap,
    log,
    node::{Membership, Node, Work, pan},
    queue::Lane,
    setup::Request,
    time::{Duration, Instant},
};

/// Cells in the sink's share of a plan: two for each address.
const CELLS: usize = 2048;
/// Characters of a label that are kept, so that `Hello` fits into an envelope.
const LABEL_CHARS: usize = 64;
/// The sleep while there is no network, which is how long the serial line waits for service.
const IDLE: Duration = Duration::millis(50);

/// The radio at the gateway's end of the network.
pub struct Coordinator {
    eui: Eui,
    label: String,
    node: Box<Node>,
    revision: u64,
    /// The time since power-up. Network time jumps when a session starts, and this does not.
    uptime: Duration,
    decoder: Decoder,
    link: Option<Link>,
    /// The version of the serial protocol that the daemon on that link speaks.
    daemon_version: u32,
    /// A link that it was spoken to on and does not know.
    unknown_link: Option<u32>,
    next_heartbeat: Duration,
    next_health: Duration,
    health: msg::Health,
    backlog: Backlog,
    /// The most readings that move from the node's queue to the backlog at the end of a slot.
    readings_per_slot: usize,
    commands: VecDeque<(Addr, Records)>,
    /// The search for its network after a reset, and the outcome that the daemon has yet to be told.
    resume: Option<Box<Resume>>,
    resumed: Option<bool>,
    request: Option<Request>,
}

impl Coordinator {
    /// A coordinator at power-up, which takes 28 bytes for each of `max_readings` to hold while the daemon is away. It
    /// holds fewer of those that have more than about six values.
    pub fn new(eui: Eui, label: &str, radio: Radio, max_readings: usize, entropy: u64) -> Coordinator {
        let mut node = Box::write(Box::new_uninit(), Node::new(radio, entropy));
        node.schedule.make_room(CELLS);
        Coordinator {
            eui,
            label: label.chars().take(LABEL_CHARS).collect(),
            node,
            revision: 0,
            uptime: Duration::ZERO,
            decoder: Decoder::default(),
            link: None,
            daemon_version: 0,
            unknown_link: None,
            next_heartbeat: Duration::ZERO,
            next_health: Duration::ZERO,
            health: msg::Health::default(),
            backlog: Backlog::new(max_readings),
            readings_per_slot: usize::MAX,
            commands: VecDeque::new(),
            resume: None,
            resumed: None,
            request: None,
        }
    }

    /// Has `aes` encrypt its blocks. Call it before the first slot.
    pub fn use_aes(&mut self, aes: Aes) {
        self.node.aes = aes;
    }

    /// Holds all that it sends to these caps, or to its weakest level under a cap that is lower still. Call it before
    /// the first slot, since it tells the gateway only in its hello.
    pub fn cap_power(&mut self, caps: &PowerCaps) {
        self.node.cap = Cap::new(caps, &self.node.radio);
    }

    /// Takes its board's health, which it reports once a minute. One that is never given any reports none.
    pub fn set_health(&mut self, health: Health) {
        self.node.health = Some(health);
    }

    /// What `fairlink provision` has last asked on the serial line, for a [`Desk`](crate::setup::Desk) to answer.
    pub fn take_request(&mut self) -> Option<Request> {
        self.request.take()
    }

    /// The slot that it will next wake in, once the daemon has started a network.
    pub fn slot(&self) -> Option<Slot> {
        (self.node.session != 0).then_some(self.node.now.slot())
    }

    /// The PAN id of the network that it runs.
    pub fn pan(&self) -> u16 {
        pan(self.node.session)
    }

    /// Samples that the daemon has not stored yet. They are lost if it loses power.
    pub fn readings_held(&self) -> u32 {
        self.backlog.samples() + self.node.queue.samples_held()
    }

    /// Starts a slot.
    pub fn begin(&mut self) -> Action {
        while self.node.can_forward()
            && let Some((to, record)) = self.commands.pop_front()
        {
            self.node.forward(to, record);
        }
        let mut action = match &mut self.resume {
            Some(resume) => resume.begin(self.node.radio.top()),
            None if self.node.session != 0 => self.node.begin(),
            None => Action::Sleep,
        };
        self.node.cap.hold_action(&mut action);
        self.node.meter.begin(&self.node.radio, &action);
        action
    }

    /// Takes a frame or an acknowledgement, and gives the acknowledgement to send, if any.
    #[must_use]
    pub fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        self.hear(heard, Work::BeforeAck)
    }

    /// The same, but it only decides what to take, and leaves queueing to [`Coordinator::digest`].
    #[must_use]
    pub fn answer(&mut self, heard: &Heard) -> Option<Transmit> {
        self.hear(heard, Work::AfterAck)
    }

    /// Does the work that [`Coordinator::answer`] left. Call it once the acknowledgement is armed, or else `end` does.
    pub fn digest(&mut self) {
        self.node.digest();
    }

    fn hear(&mut self, heard: &Heard, work: Work) -> Option<Transmit> {
        let mut reply = match &mut self.resume {
            Some(resume) => {
                resume.receive(heard);
                None
            }
            None => self.node.receive(heard, work),
        };
        self.node.cap.hold_reply(&mut reply);
        self.node.meter.receive(&self.node.radio, heard, reply.as_ref());
        reply
    }

    /// Ends the slot.
    pub fn end(&mut self, energy: Option<Energy>) -> Wake {
        self.node.meter.end();
        if let Some(wake) = self.resume.as_mut().map(|resume| resume.end()) {
            self.uptime += Duration::SLOT;
            self.finish_resuming();
            return wake;
        }
        let sleep = self.slot().map_or(IDLE, |now| self.node.end(energy).since(Instant::at(now)));
        self.node.now += sleep;
        self.uptime += sleep;
        let moved =
            self.backlog.fill(self.node.queue.bytes(Lane::Reading), self.readings_per_slot, self.uptime);
        self.node.queue.consume(Lane::Reading, moved);
        Wake { slots: sleep.as_slots() as u32, shift_us: 0 }
    }

    /// Ends a slot whose action came too late to be done, in place of [`Coordinator::end`]. No link is blamed.
    pub fn abandon(&mut self) -> Wake {
        self.node.abandon();
        self.end(None)
    }

    /// Passes a slot that firmware woke too late for, in place of [`Coordinator::begin`] and [`Coordinator::end`].
    /// Call it again while the slot that it gives has passed too.
    pub fn skip(&mut self) -> Wake {
        if self.slot().is_some() {
            self.node.switch_when_due();
        }
        self.end(None)
    }

    fn finish_resuming(&mut self) {
        let Some(resume) = self.resume.take_if(|resume| resume.is_over()) else { return };
        let found = resume.finish();
        self.resumed = Some(found.is_some());
        if let Some((now, membership, notice)) = found {
            self.enter(now, membership);
            self.node.cancel_sweep();
            // Before any news of its own goes out, since motes take that to vouch for all notices.
            self.node.schedule.hear_notice(notice, now);
        }
    }

    /// Starts to run a network, in slot `now` and with no plan.
    fn enter(&mut self, now: Instant, membership: Membership) {
        log::info!("runs session {=u32:x} from slot {=u64}", membership.session, now.slot());
        self.commands.clear();
        (self.node.now, self.resume) = (now, None);
        self.node.schedule.reset(Epoch(0));
        self.node.enter(membership);
    }

    fn uptime_ms(&self) -> u64 {
        self.uptime.as_micros() / 1000
    }
}

#[cfg(test)]
mod tests;
