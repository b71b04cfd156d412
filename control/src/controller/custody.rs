//! Whose network a coordinator runs. Another gateway's is left alone, and its readings are never taken for ours.

use proto::{Addr, Eui, serial::msg};
use tracing::{error, warn};

use super::Controller;
use crate::{ration::Ration, state::Parts, units::Duration};

/// Refused readings are logged a few times at once, and then summed up this seldom.
const REFUSED_BURST: u64 = 3;
const REFUSED_SPACING: Duration = Duration::hours(1);

/// Whose network a coordinator runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    /// It runs none.
    Nobody,
    /// This state has formed it, or a later copy of this state has.
    Us,
    /// It was formed under our master key, and the state is empty.
    LostState,
    /// It was formed under our master key, but from another state.
    OtherState,
    OtherKey,
}

/// A coordinator that is left alone.
#[derive(Debug, PartialEq)]
struct Foreign {
    eui: Eui,
    link: Option<u32>,
    reason: String,
}

#[derive(Debug, Default)]
pub(super) struct Custody {
    may_take_over: Option<Eui>,
    foreign: Option<Foreign>,
    /// The state has turned out to be old or lost, and the shell has yet to poll that.
    pub(super) has_forgotten: bool,
    /// The count of refused readings that the log has told of, or that was stored.
    refused_readings: u64,
    refused_logs: Ration,
}

impl Custody {
    pub(super) fn new(refused_readings: u64) -> Custody {
        Custody { refused_readings, ..Custody::default() }
    }
}

impl Controller {
    /// Lets it end another gateway's network on this coordinator, and form its own there.
    pub fn allow_take_over(&mut self, coordinator: Option<Eui>) {
        self.custody.may_take_over = coordinator;
        if self.foreign().is_some_and(|foreign| Some(foreign.eui) == coordinator) {
            self.port.drop_link();
        }
    }

    /// Why the coordinator that answers is left alone, and what the operator can do, if it is.
    pub fn foreign_coordinator(&self) -> Option<&str> {
        self.foreign().map(|foreign| foreign.reason.as_str())
    }

    /// True once after the network has shown that the state is older than it, or was lost. The record of which readings
    /// have gone out may then be old as well. Poll it before [`Controller::poll_batch`].
    pub fn poll_forgotten(&mut self) -> bool {
        std::mem::take(&mut self.custody.has_forgotten)
    }

    fn foreign(&self) -> Option<&Foreign> {
        self.custody.foreign.as_ref().filter(|foreign| foreign.link == self.port.link_id())
    }

    pub(super) fn owner(&self, hello: &msg::Hello) -> Owner {
        let (name, Parts { network, keys, .. }) = (hello.session, &self.parts);
        match network.session() {
            _ if name == 0 => Owner::Nobody,
            Some(ours) if ours.name() == name || keys.has_named_for(name, ours.lineage()) => Owner::Us,
            _ if !keys.has_named(name) => Owner::OtherKey,
            Some(_) => Owner::OtherState,
            None => Owner::LostState,
        }
    }

    /// Says true, and logs why, if the coordinator must be sent nothing.
    pub(super) fn leaves_alone(&mut self, hello: &msg::Hello, owner: Owner) -> bool {
        let (eui, before) = (Eui(hello.eui), self.custody.foreign.take());
        let whose = match owner {
            Owner::OtherKey => "under another master key, or by version 0.1",
            Owner::OtherState => "from another state directory",
            _ => return false,
        };
        if self.custody.may_take_over == Some(eui) {
            warn!("taking coordinator {eui} over, as told to; the network that it ran ends");
            return false;
        }
        let ours = self.parts.members.get(Addr::SINK).map(|sink| sink.eui()).filter(|ours| *ours != eui);
        let check = ours.map_or("Check key_file, state_dir and serial.port".into(), |ours| {
            format!(
                "Ours is {ours}, so two ports may have swapped names: use a stable one from `fairlink ports`"
            )
        });
        let reason = format!(
            "coordinator {eui} runs a network that was formed {whose}, so it is left alone. {check}. To end that \
             network and lose its waiting readings, set serial.take_over = \"{eui}\" and reload, or run with \
             --take-over {eui}"
        );
        if before.is_none_or(|before| before.reason != reason) {
            error!("{reason}");
        }
        self.custody.foreign = Some(Foreign { eui, link: self.port.link_id(), reason });
        self.parts.network.disconnect();
        true
    }

    /// Takes the origin off the readings that the coordinator still held from a network whose addresses are not ours.
    /// They are then refused and counted, and the coordinator may forget them.
    pub(super) fn disown_inherited(&mut self, batch: &mut msg::Readings) {
        let Parts { network, members, .. } = &mut self.parts;
        let has_applied =
            |origin| members.known(origin).and_then(|it| members.get(it)).is_some_and(|it| it.has_applied());
        let inherited = network.count_inherited(batch, has_applied);
        batch.readings.iter_mut().take(inherited).for_each(|reading| reading.origin = Addr::SINK.0.into());
    }

    pub(super) fn log_refused_readings(&mut self) {
        let (now, total, custody) = (self.now(), self.parts.counters.readings_refused, &mut self.custody);
        if total == custody.refused_readings
            || !custody.refused_logs.take(now, REFUSED_SPACING, REFUSED_BURST)
        {
            return;
        }
        let count = total - std::mem::replace(&mut custody.refused_readings, total);
        if self.parts.network.session().is_some_and(|session| session.has_inherited()) {
            warn!(
                "refused {count} readings that the coordinator held from before the state was lost or it was taken \
                 over; nothing tells which motes they are from"
            );
        } else {
            warn!(
                "refused {count} readings, from motes that are revoked, that send far too many, or that joined after \
                 the stored state was written"
            );
        }
    }
}
