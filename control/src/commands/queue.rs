//! The errands that wait, in order of priority, and the tries that each has had.
//!
//! What the network needs to run is *required*: the controller works it out from the other parts at each tick, so
//! none goes stale, and a restarted daemon carries on by itself. A node that never answers a vital one is given
//! up. Anything else is *submitted* once, and tried until it is settled or its time is up.

use std::{
    cmp::Ordering,
    collections::{BTreeMap, BTreeSet},
};

use proto::Addr;

use super::{Errand, errand::Priority};
use crate::units::{Duration, Instant};

/// Tries after which a mote that has been silent throughout is lost.
const TRIES_IF_SILENT: u8 = 4;
/// Tries after which even a mote that can be heard is given up.
const TRIES_IF_HEARD: u8 = 12;
/// After this many, the guest asks again by itself, perhaps through a better neighbour.
const WELCOME_TRIES: u8 = 3;

/// Submitted errands that can wait at a time: two for each address.
const MOST_SUBMITTED: usize = 2048;

/// The wait for an answer. Each hop down and back waits for a mail slot in which its receiver listens, which
/// comes every 2.65 s, and one more hop's time allows for a lost frame.
const WAIT_PER_HOP: Duration = Duration::seconds(6);
const WAIT_PER_COMMAND: Duration = Duration::seconds(1);
/// The last hop to a dozing mote gets time for this many tries, and about this many are reached in the time of one.
const DOZING_TRIES: u64 = 2;
const DOZING_AT_ONCE: u64 = 24;
/// Each further try waits a third longer, up to this many thirds.
const MOST_THIRDS_LONGER: u8 = 4;

/// After that many, the wait for what is in the background doubles with each try, up to this often.
const MOST_DOUBLINGS: u8 = 5;

/// Reaching many nodes takes as long as two tries at a deep one, and the sink's mail slots get through to one
/// more in this time.
const DELIVERY_S: f64 = 30.0;
const DELIVERY_PER_NODE_S: f64 = 0.6;

/// Crowding rises by this step with each first try that is not answered, and shrinks by this factor with each
/// that is. So it stays under 1 while three in four are answered.
const CROWDING_STEP: f64 = 0.04;
const CROWDING_DECAY: f64 = 0.985;
/// With longer waits than this makes, a dead mote would be noticed too late.
const MOST_CROWDING: f64 = 3.0;

#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    /// None if it is required.
    expires: Option<Instant>,
    tries: u8,
    /// When the first try was made.
    began: Instant,
    /// Until then the commands of the last try count as under way, and are not repeated.
    deadline: Instant,
    /// The next try, which in the background may come long after that.
    next: Instant,
    commands: usize,
}

/// What to do about an errand whose turn has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    /// It has been tried this often before.
    Try(u8),
    Wait,
    /// Nothing has come from the mote since the first try.
    Silent,
    /// The mote can be heard, but commands do not reach it.
    Unreachable,
}

/// What the commands under way leave room for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    for_any: bool,
    /// Guests and users get only half while the network's own commands wait, or they could hold up every plan.
    for_foremost: bool,
    /// What can wait gets a quarter, so that there is always room for what cannot.
    for_background: bool,
}

impl Room {
    pub(crate) fn admits(self, errand: Errand) -> bool {
        self.for_any
            && match errand.priority() {
                Priority::Admission | Priority::User => self.for_foremost,
                Priority::Upkeep => true,
                Priority::Background => self.for_background,
            }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Queue {
    entries: BTreeMap<(Addr, Errand), Entry>,
    /// How much longer than in a quiet network answers have lately taken, or 0 if they have not.
    crowding: f64,
    /// How long a dozing mote may take to listen.
    dozing: Duration,
}

impl Queue {
    pub(crate) fn note_dozing(&mut self, dozing: Duration) {
        self.dozing = dozing;
    }

    /// From 1 in a quiet network. Waits stretch by this, and fewer commands are sent at a time.
    fn slowness(&self) -> f64 {
        1.0 + self.crowding
    }

    /// Only the first try counts, since a mote that is dead says nothing about the crowd after that.
    fn note_first_try(&mut self, answered: bool) {
        self.crowding = if answered {
            self.crowding * CROWDING_DECAY
        } else {
            (self.crowding + CROWDING_STEP).min(MOST_CROWDING)
        };
    }

    /// About how long one command to each of this many nodes takes to be answered.
    pub(crate) fn delivery_time(&self, nodes: usize) -> Duration {
        let awake = Duration::seconds(1).scaled(DELIVERY_S + nodes as f64 * DELIVERY_PER_NODE_S);
        (awake.max(self.dozing * nodes as u64 / DOZING_AT_ONCE) + self.dozing).scaled(self.slowness().sqrt())
    }

    /// Whatever was under way is taken as lost, through no fault of the motes.
    pub(crate) fn start_over(&mut self) {
        self.entries
            .values_mut()
            .for_each(|entry| *entry = Entry { expires: entry.expires, ..Entry::default() });
    }

    /// What was required of this node is moot. What was submitted waits on, in case the node returns in time.
    pub(crate) fn forget(&mut self, addr: Addr) {
        self.entries.retain(|(to, _), entry| *to != addr || entry.expires.is_some());
    }

    /// Says false if the queue is full. An errand that waits already keeps its tries and its time.
    #[must_use]
    pub(crate) fn submit(&mut self, key: (Addr, Errand), expires: Instant) -> bool {
        let has_room = self.entries.values().filter(|entry| entry.expires.is_some()).count() < MOST_SUBMITTED;
        if has_room {
            self.entries.entry(key).or_insert(Entry { expires: Some(expires), ..Entry::default() });
        }
        has_room
    }

    /// A submitted errand has been answered.
    pub(crate) fn settle(&mut self, key: (Addr, Errand)) {
        self.entries.remove(&key);
    }

    /// Takes out the submitted errands whose time is up.
    pub(crate) fn expire(&mut self, now: Instant) -> Vec<(Addr, Errand)> {
        let is_over = |_: &_, entry: &mut Entry| entry.expires.is_some_and(|expires| now >= expires);
        self.entries.extract_if(.., is_over).map(|(key, _)| key).collect()
    }

    /// Sets what the network needs now. Whatever it needed before and no longer does has been answered.
    pub(crate) fn require(&mut self, errands: BTreeSet<(Addr, Errand)>) {
        let answered =
            self.entries.extract_if(.., |key, entry| entry.expires.is_none() && !errands.contains(key));
        for _ in 0..answered.filter(|((_, errand), entry)| entry.tries == 1 && errand.is_vital()).count() {
            self.note_first_try(true);
        }
        for key in errands {
            self.entries.entry(key).or_default();
        }
    }

    /// The errands whose turn has come, the most pressing first. The sink's cost no airtime. A retry may be holding
    /// up a commit, so it goes before a first try.
    pub(crate) fn due(&self, now: Instant) -> Vec<(Addr, Errand)> {
        let mut due: Vec<_> = self.entries.iter().filter(|(_, entry)| now >= entry.next).collect();
        due.sort_by_key(|((to, errand), entry)| (*to != Addr::SINK, errand.priority(), entry.tries == 0));
        due.into_iter().map(|(key, _)| *key).collect()
    }

    /// Which errands may set out, through a coordinator that takes `max_commands` at a time.
    pub(crate) fn room(&self, now: Instant, max_commands: usize) -> Room {
        let under_way = || self.entries.iter().filter(|(_, entry)| now < entry.deadline);
        let all: usize = under_way().map(|(_, entry)| entry.commands).sum();
        let count = |side| {
            under_way().filter(|((_, errand), _)| errand.priority().cmp(&Priority::Upkeep) == side).count()
        };
        let window = (max_commands as f64 / self.slowness()).ceil() as usize;
        let is_upkeep = |errand: Errand| errand.priority() == Priority::Upkeep;
        let upkeep_waits =
            self.entries.iter().any(|((_, errand), entry)| is_upkeep(*errand) && now >= entry.deadline);
        Room {
            for_any: all < window,
            for_foremost: !upkeep_waits || count(Ordering::Less) < window.div_ceil(2),
            for_background: count(Ordering::Greater) < window.div_ceil(4),
        }
    }

    /// Whether a stage has not even had its first try, because others go before it.
    pub(crate) fn holds_stages_back(&self) -> bool {
        self.entries.iter().any(|((_, errand), entry)| matches!(errand, Errand::Stage(_)) && entry.tries == 0)
    }

    /// Judges an errand that is due, given when its node was last `heard`.
    pub(crate) fn turn(&mut self, (to, errand): (Addr, Errand), heard: Instant) -> Turn {
        let Some(&Entry { tries, began, expires, .. }) = self.entries.get(&(to, errand)) else {
            return Turn::Wait;
        };
        match errand {
            // Silence may only mean that the node does not know it.
            _ if expires.is_some() || !errand.is_vital() => return Turn::Try(tries),
            Errand::Welcome if tries >= WELCOME_TRIES => return Turn::Wait,
            _ if to == Addr::SINK => {}
            _ if heard <= began && tries >= TRIES_IF_SILENT => return Turn::Silent,
            _ if tries >= TRIES_IF_HEARD => return Turn::Unreachable,
            _ => {}
        }
        // A guest has often turned to another neighbour by then, which says nothing of the crowd.
        if tries == 1 && errand != Errand::Welcome {
            self.note_first_try(false);
        }
        Turn::Try(tries)
    }

    /// The last try went to a mote that seldom listens.
    pub(crate) fn allow_for_dozing(&mut self, key: (Addr, Errand)) {
        let more = self.dozing * DOZING_TRIES;
        if let Some(entry) = self.entries.get_mut(&key) {
            (entry.deadline, entry.next) = (entry.deadline + more, entry.next + more);
        }
    }

    /// A try has set out, as this many commands over this many hops.
    pub(crate) fn note_try(&mut self, key: (Addr, Errand), commands: usize, hops: usize, now: Instant) {
        // The sink's own commands do not go on the air.
        let commands = if key.0 == Addr::SINK { 0 } else { commands };
        let wait =
            (WAIT_PER_HOP * (hops as u64 + 1) + WAIT_PER_COMMAND * commands as u64).scaled(self.slowness());
        let Some(entry) = self.entries.get_mut(&key) else { return };
        let wait = wait + wait * entry.tries.min(MOST_THIRDS_LONGER).into() / 3;
        let doublings = match key.1.priority() {
            Priority::Background => entry.tries.saturating_sub(MOST_THIRDS_LONGER).min(MOST_DOUBLINGS),
            _ => 0,
        };
        *entry = Entry {
            tries: entry.tries.saturating_add(1),
            began: if entry.tries == 0 { now } else { entry.began },
            deadline: now + wait,
            next: now + wait * (1 << doublings),
            commands,
            ..*entry
        };
    }
}
