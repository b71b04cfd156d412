//! Taking the network to other channels: every node is told the slot in advance, and all move in it.

use std::collections::BTreeSet;

use proto::{Addr, Channels, Features};
use serde::{Deserialize, Serialize};

use crate::{
    membership::Membership,
    units::{Duration, Instant},
    write_ahead::{Ticket, WriteAhead},
};

/// A mote that misses the move has to search, so there is time to reach everyone this often.
const ROUNDS_OF_TRIES: u64 = 4;
/// A warning names this many motes.
const NAMED: usize = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Move {
    pub(crate) channels: Channels,
    pub(crate) at: Instant,
    /// The nodes that have confirmed it.
    told: BTreeSet<Addr>,
    #[serde(skip)]
    awaits: Ticket,
}

impl Move {
    /// `delivery` is how long it takes to reach every node once.
    pub(crate) fn new(
        channels: Channels,
        now: Instant,
        delivery: Duration,
        write_ahead: &mut WriteAhead,
    ) -> Move {
        Move {
            channels,
            at: now + delivery * ROUNDS_OF_TRIES,
            told: BTreeSet::new(),
            awaits: write_ahead.note_change(),
        }
    }

    pub(crate) fn has_told(&self, addr: Addr) -> bool {
        self.told.contains(&addr)
    }

    /// Whether a node is to be told now.
    pub(crate) fn is_owed(&self, addr: Addr, members: &Membership, write_ahead: &WriteAhead) -> bool {
        !self.has_told(addr) && members.has(addr, Features::MOVES) && write_ahead.has_stored(self.awaits)
    }

    pub(crate) fn take_confirm(&mut self, addr: Addr, at: Instant, write_ahead: &mut WriteAhead) {
        // A restarted daemon must know whether the coordinator has moved without it.
        if at == self.at && self.told.insert(addr) && addr == Addr::SINK {
            write_ahead.note_change();
        }
    }

    /// A mote that joins again has forgotten it.
    pub(crate) fn note_rejoin(&mut self, addr: Addr) {
        self.told.remove(&addr);
    }
}

pub(crate) fn can_announce(members: &Membership) -> bool {
    members.has(Addr::SINK, Features::RAW_RECORDS | Features::MOVES)
}

pub(crate) fn numbers(channels: Channels) -> Vec<u8> {
    channels.iter().map(|channel| channel.number()).collect()
}

/// What would go wrong in a move between these channels, and what to do about it.
pub(crate) fn warning(members: &Membership, from: Channels, to: Channels) -> Option<String> {
    let motes = || members.shown().filter(|(_, it)| !it.is_lost()).map(|(_, member)| member);
    let old = Vec::from_iter(motes().filter(|it| !it.has(Features::MOVES)).map(|it| it.id()));
    let who = match old.len() {
        _ if from == to || motes().next().is_none() => return None,
        _ if !can_announce(members) => {
            "the coordinator's firmware cannot announce a move, so no mote can follow".to_owned()
        }
        0 => return None,
        count => format!(
            "the firmware of {count} motes cannot follow a move, such as {:?}",
            &old[..count.min(NAMED)]
        ),
    };
    let fate = match to.iter().any(|channel| from.contains(channel)) {
        true => "they will rejoin within minutes, on a channel that stays".to_owned(),
        false => format!(
            "motes of version 0.1 may then search for many hours and drop readings, and later ones for half an hour. \
             Keep one of {:?} in the list until all have rejoined, or update them",
            numbers(from)
        ),
    };
    Some(format!("network.channels changes to {:?}, but {who}; {fate}", numbers(to)))
}
