//! What a node can be asked to do, how much each thing matters, and a plan's share as commands.

use proto::{
    Addr, Epoch, Features,
    air::{self, Down, Stage, Terms},
    serial::msg::{self, command::Action},
};

use crate::{membership::Membership, plan::Plan, rollout::Owed};

/// The most cells in one part of a stage.
const CELLS_PER_PART: usize = 32;

/// One thing to ask of a node. It may take several commands, and is repeated until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Errand {
    Welcome,
    /// Of this generation.
    Rekey(u32),
    Stage(Epoch),
    Commit(Epoch),
    Switch(Epoch),
    Move,
    Ping,
    Describe,
    /// A user's, with this serial.
    Order(u64),
    /// The mote's own, in slots, or 0 for the plan's.
    Period(u32),
    ListFields,
    Resend,
}

/// One command, in the form in which it crosses the serial line.
#[allow(clippy::large_enum_variant)] // It is sent at once.
pub(crate) enum Command {
    /// One of the first release, which every coordinator translates for the air.
    Translated(Action),
    /// A later one, which only a coordinator with [`Features::RAW_RECORDS`] passes on.
    Raw(air::Command),
}

/// From the first to be served to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    /// A guest listens all the time while it waits.
    Admission,
    /// Someone waits for it, and there are few.
    User,
    /// What keeps the network running.
    Upkeep,
    /// What can wait for a quiet moment.
    Background,
}

impl Errand {
    pub(super) fn priority(self) -> Priority {
        match self {
            Errand::Welcome => Priority::Admission,
            Errand::Rekey(_)
            | Errand::Stage(_)
            | Errand::Commit(_)
            | Errand::Switch(_)
            | Errand::Move
            | Errand::Ping => Priority::Upkeep,
            Errand::Order(_) => Priority::User,
            Errand::Describe | Errand::Period(_) | Errand::ListFields | Errand::Resend => {
                Priority::Background
            }
        }
    }

    /// Whether a node that never answers it is no use to the network.
    pub(super) fn is_vital(self) -> bool {
        matches!(self.priority(), Priority::Admission | Priority::Upkeep)
    }

    /// Whether every node that the errand needs can do its part. Relays pass on any command.
    pub(crate) fn is_possible(self, members: &Membership) -> bool {
        match self {
            Errand::Welcome | Errand::Rekey(_) | Errand::Stage(_) | Errand::Commit(_) | Errand::Ping => true,
            Errand::Switch(_) => members.has(Addr::SINK, Features::RAW_RECORDS | Features::PREPARE),
            Errand::Describe
            | Errand::Move
            | Errand::Order(_)
            | Errand::Period(_)
            | Errand::ListFields
            | Errand::Resend => members.has(Addr::SINK, Features::RAW_RECORDS),
        }
    }
}

impl From<Owed> for Errand {
    fn from(owed: Owed) -> Errand {
        match owed {
            Owed::Stage(epoch) => Errand::Stage(epoch),
            Owed::Commit(epoch) => Errand::Commit(epoch),
            Owed::Switch(epoch) => Errand::Switch(epoch),
        }
    }
}

/// A node's share, in parts that each fit into one frame.
pub(crate) fn stage(plan: &Plan, addr: Addr, members: &Membership) -> Vec<Command> {
    let share = plan.share(addr);
    // A mote with older firmware may have come since the plan was made, and then it is in force.
    let can_prepare = members.has(addr, Features::PREPARE) && members.has(Addr::SINK, Features::RAW_RECORDS);
    match &plan.prepared {
        Some(prepared) if can_prepare => {
            let terms = Terms::new(
                prepared.horizon.as_seconds() as u16,
                prepared.passes,
                plan.spare(addr),
                prepared.doze,
            );
            prepare(plan, addr, &share, terms).into_iter().map(Command::Raw).collect()
        }
        Some(_) if plan.commit.is_none() => Vec::new(),
        _ => translated(plan, addr, &share).into_iter().map(Command::Translated).collect(),
    }
}

fn split(mut rest: &[air::Cell], fitting: impl Fn(&[air::Cell]) -> usize) -> Vec<&[air::Cell]> {
    let mut parts = Vec::new();
    while !rest.is_empty() || parts.is_empty() {
        parts.extend(rest.split_off(..fitting(rest)));
    }
    parts
}

fn prepare(plan: &Plan, addr: Addr, share: &[air::Cell], terms: Terms) -> Vec<air::Command> {
    let command = |part: usize, parts: usize, cells: &[air::Cell]| {
        let (part, parts, cells) = (part as u8, parts as u8, cells.iter().copied().collect());
        air::Command::Prepare(Stage { epoch: plan.epoch, at: 0, part, parts, pace: plan.pace, cells }, terms)
    };
    // The sink's parts have no route to leave room for.
    let fits = |cells: &[air::Cell]| Down::encode(&[], &command(0, 0, cells)).is_ok();
    let parts = split(share, |rest| match addr {
        Addr::SINK => (1..=rest.len().min(CELLS_PER_PART)).take_while(|count| fits(&rest[..*count])).count(),
        _ => Stage::fitting(rest),
    });
    parts.iter().enumerate().map(|(part, cells)| command(part, parts.len(), cells)).collect()
}

fn translated(plan: &Plan, addr: Addr, share: &[air::Cell]) -> Vec<Action> {
    let parts =
        split(
            share,
            |rest| if addr == Addr::SINK { rest.len().min(CELLS_PER_PART) } else { Stage::fitting(rest) },
        );
    let template = msg::Stage {
        epoch: plan.epoch.0,
        at: plan.at.slot(),
        parts: parts.len() as u32,
        period: plan.pace.period,
        stride: plan.pace.stride.into(),
        aggregate: plan.pace.aggregate,
        ..Default::default()
    };
    let stage = |(part, cells): (u32, &[_])| msg::Stage {
        part,
        cells: cells.iter().map(Into::into).collect(),
        ..template.clone()
    };
    (0..).zip(parts).map(stage).map(Action::Stage).collect()
}
