//! What the controller keeps across restarts, in the layout of the state file.
//!
//! Each part stores its own fields, and the file lays those of one node side by side. Every later release must
//! read what this one wrote: add fields with defaults, and rename none.

use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::{
    counters::Counters,
    estimation::{Estimation, Gains, Links, Observed},
    fields::{self, Catalog},
    intake::{Intake, Source},
    keys::{Held, Keys, Rotation},
    membership::{Member, Membership},
    moving::{self, Move},
    orders::Orders,
    per_node::PerNode,
    recovery::{Ledger, Recovery},
    rollout::{Progress, Rollout},
    session::{Dating, Network, Probation, Session},
    units::Instant,
    write_ahead::{Revision, WriteAhead},
};

/// All that outlasts a restart. It holds no key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    session: Option<StoredSession>,
    revision: Revision,
    /// An earlier revision, if all changes since were made before a coordinator could be asked for its own.
    unmet_since: Option<Revision>,
    probation: Option<Probation>,
    now: Instant,
    /// Its date by the shell's clock, in seconds since 1970.
    now_unix_s: Option<u64>,
    roster: Roster,
    gains: Gains,
    links: Links,
    #[serde(flatten)]
    rollout: Rollout,
    rethought: u32,
    counters: Counters,
    orders: Orders,
    moving: Option<Move>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct StoredSession {
    #[serde(flatten)]
    session: Session,
    #[serde(flatten)]
    rotation: Rotation,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Roster {
    id: u32,
    members: Vec<Option<Node>>,
    gap_until: Instant,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Node {
    #[serde(flatten)]
    member: Member,
    #[serde(flatten)]
    held: Held,
    #[serde(flatten)]
    source: Source,
    #[serde(flatten)]
    observed: Observed,
    #[serde(flatten)]
    progress: Progress,
    #[serde(default)]
    fields: fields::Entry,
    #[serde(default)]
    ledger: Ledger,
}

/// The parts that have something to store.
pub(crate) struct Parts {
    pub(crate) counters: Counters,
    pub(crate) write_ahead: WriteAhead,
    pub(crate) network: Network,
    pub(crate) probation: Option<Probation>,
    pub(crate) members: Membership,
    pub(crate) catalog: Catalog,
    pub(crate) intake: Intake,
    pub(crate) recovery: Recovery,
    pub(crate) orders: Orders,
    /// The move to other channels that has been announced.
    pub(crate) moving: Option<Move>,
    pub(crate) keys: Keys,
    pub(crate) estimation: Estimation,
    pub(crate) rollout: Rollout,
}

impl Roster {
    fn each<T: Default>(&self, record: impl Fn(&Node) -> T) -> PerNode<T> {
        self.members.iter().map(|node| node.as_ref().map(&record).unwrap_or_default()).collect()
    }
}

impl State {
    /// `rethought` is all that deciding stores.
    pub(crate) fn of(parts: &Parts, rethought: u32) -> State {
        let ((rotation, held), (gains, links)) = (parts.keys.stored(), parts.estimation.stored());
        let node = |addr| {
            Some(Node {
                member: parts.members.get(addr)?.clone(),
                held: held[addr],
                source: parts.intake.stored()[addr],
                observed: *parts.estimation.of(addr),
                progress: parts.rollout.progress(addr),
                fields: parts.catalog.stored(addr),
                ledger: parts.recovery.stored(addr),
            })
        };
        let members = (0..parts.members.span() as u16).map(proto::Addr).map(node).collect();
        State {
            session: parts.network.session().map(|session| StoredSession { session, rotation }),
            revision: parts.write_ahead.revision(),
            unmet_since: parts.write_ahead.unmet_since(),
            probation: parts.probation.clone(),
            now: parts.network.now(),
            now_unix_s: parts.network.dating().stored(),
            roster: Roster { id: parts.members.roster_id(), members, gap_until: parts.members.gap_until() },
            gains: gains.clone(),
            links: links.clone(),
            rollout: parts.rollout.clone(),
            rethought,
            counters: parts.counters,
            orders: parts.orders.clone(),
            moving: parts.moving.clone(),
        }
    }

    /// Undoes [`State::of`]. A state whose parts disagree gives fresh ones: a checksum cannot tell that, and all
    /// other code relies on it.
    pub(crate) fn into_parts(self, master_key: proto::Key) -> (Parts, u32) {
        let State {
            session,
            revision,
            unmet_since,
            probation,
            now,
            now_unix_s,
            roster,
            gains,
            links,
            rollout,
            rethought,
            counters,
            orders,
            moving,
        } = self;
        let rotation = session.map(|stored| stored.rotation).unwrap_or_default();
        let parts = Parts {
            counters,
            write_ahead: WriteAhead::new(revision, unmet_since, now),
            probation,
            network: Network::new(now, session.map(|stored| stored.session))
                .dated(Dating::new(now, now_unix_s)),
            orders,
            moving,
            catalog: Catalog::new(roster.each(|node| node.fields.clone())),
            recovery: Recovery::new(roster.each(|node| node.ledger.clone())),
            intake: Intake::new(roster.each(|node| node.source)),
            keys: Keys::new(master_key, rotation, roster.each(|node| node.held)),
            estimation: Estimation::new(gains, links, roster.each(|node| node.observed)),
            rollout: rollout.with_progress(roster.each(|node| node.progress)),
            members: Membership::new(
                roster.id,
                roster.members.into_iter().map(|it| Some(it?.member)).collect(),
                roster.gap_until,
            ),
        };
        let Parts { members, estimation, rollout, .. } = &parts;
        if now < Instant::END && members.is_sound() && estimation.is_sound() && rollout.is_sound(members) {
            return (parts, rethought);
        }
        warn!("the stored state contradicts itself; starting afresh");
        State::default().into_parts(master_key)
    }

    /// How many motes have an address.
    pub fn motes(&self) -> usize {
        self.roster.members.iter().skip(1).flatten().count()
    }

    /// False if its network was formed under another master key.
    pub fn has_master_key(&self, key: proto::Key) -> bool {
        let check = Keys::new(key, Rotation::default(), PerNode::default()).check();
        self.session.is_none_or(|stored| stored.session.key_check() == check)
    }

    /// What would go wrong if the stored network were to move to these channels.
    pub fn warning_of_move(self, channels: proto::Channels) -> Option<String> {
        // No key is needed to read the roster.
        let (Parts { network, members, .. }, _) = self.into_parts(proto::Key([0; 16]));
        moving::warning(&members, network.channels()?, channels)
    }

    /// What a coordinator must say in its hello for this state to be picked up.
    #[cfg(feature = "testing")]
    #[doc(hidden)]
    pub fn session_and_sink(&self) -> (u32, u64) {
        let sink = self.roster.members.first().and_then(Option::as_ref);
        (self.session.map_or(0, |stored| stored.session.name()), sink.map_or(0, |sink| sink.member.eui().0))
    }
}
