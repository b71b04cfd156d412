//! Why the plan may have to change, in words for the log and the status.

use proto::{Addr, Channel};

use crate::{estimation::Link, membership::Membership};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Joined,
    Lost(Addr),
    Silent(Addr),
    Leaving(Addr),
    Moved(Addr),
    Radio(Addr),
    GaveUp(Link),
    Losses(Link),
    Fade(Link),
    Channel(Channel),
    Backlog(Addr),
    Load(Addr),
    Behind,
    NewChannels,
    Sharing,
    Settings,
    Unfinished,
    Unstored,
}

impl Cause {
    pub(super) fn describe(self, members: &Membership) -> String {
        let id = |addr| members.id(addr);
        match self {
            Cause::Joined => "motes joined".into(),
            Cause::Lost(mote) => format!("{} was lost", id(mote)),
            Cause::Silent(relay) => format!("{} has fallen silent", id(relay)),
            Cause::Leaving(mote) => format!("{} is leaving", id(mote)),
            Cause::Moved(mote) => format!("{} moved", id(mote)),
            Cause::Radio(node) => format!("the radio of {} is not as planned", id(node)),
            Cause::GaveUp((child, parent)) => format!("{} gave up its link to {}", id(child), id(parent)),
            Cause::Losses((child, parent)) => format!("{} loses frames to {}", id(child), id(parent)),
            Cause::Fade((child, parent)) => format!("the link from {} to {} weakened", id(child), id(parent)),
            Cause::Channel(channel) => format!("channel {} is loud", channel.number()),
            Cause::Backlog(mote) => format!("readings of {} are late", id(mote)),
            Cause::Load(mote) => format!("the rate or the size of the readings of {} changed", id(mote)),
            Cause::Behind => "readings stay late or missing".into(),
            Cause::NewChannels => "the network moved to other channels".into(),
            Cause::Sharing => "shared cells lose frames".into(),
            Cause::Settings => "the settings changed".into(),
            Cause::Unfinished => "the last plan was abandoned".into(),
            Cause::Unstored => "the state cannot be stored, which motes must be able to show".into(),
        }
    }
}
