//! What the parts of the loop may read of the network, and may not change.

use proto::{
    Addr, Doze, Features,
    timetable::{GROUP, Timetable},
};

use crate::{
    membership::{Member, Membership},
    plan::Plan,
    settings::Settings,
    units::{Duration, Instant},
};

#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) settings: &'a Settings,
    pub(crate) members: &'a Membership,
    /// The plan in force.
    pub(crate) plan: Option<&'a Plan>,
}

impl Context<'_> {
    pub(crate) fn timetable(&self) -> Timetable {
        self.members.timetable(self.settings.channels())
    }

    /// From one start of the slotframe to the next.
    pub(crate) fn round(&self) -> Duration {
        self.plan.map_or(self.settings.period(), Plan::round)
    }

    /// The time between two samples of a mote that has no period of its own.
    pub(crate) fn period(&self) -> Duration {
        self.plan.map_or(self.settings.period(), |plan| Duration::of_slots(plan.pace.period.into()))
    }

    /// The time between two samples of this mote.
    pub(crate) fn period_of(&self, addr: Addr) -> Duration {
        self.members.get(addr).and_then(|member| member.own_period()).unwrap_or(self.period())
    }

    /// A mote's own period in slots, or 0 for none. A plan that cannot carry all readings thins these by the same
    /// share.
    pub(crate) fn thinned(&self, wish: Option<Duration>) -> u32 {
        let is_overloaded =
            self.plan.is_some_and(|plan| plan.pace.stride > 1 && self.period() > self.settings.period());
        let share = if is_overloaded {
            self.period().as_seconds() / self.settings.period().as_seconds()
        } else {
            1.0
        };
        let groups = wish.map_or(0, |wish| wish.scaled(share).slots().div_ceil(GROUP));
        (groups.min(u64::from(u32::MAX) / GROUP) * GROUP) as u32
    }

    /// Whether the plan in force gives this node children.
    pub(crate) fn is_relay(&self, addr: Addr) -> bool {
        self.plan.is_some_and(|plan| plan.has_children(addr))
    }

    /// How deeply motes may be dozing.
    pub(crate) fn doze(&self) -> Option<Doze> {
        self.plan?.doze()
    }

    /// The beacons that every node is sure to send.
    pub(crate) fn sure_beacons(&self) -> Timetable {
        if self.doze().is_some() { Doze::timetable(self.timetable()) } else { self.timetable() }
    }

    /// The longest that a command waits for a dozing mote, which also listens after its cells.
    pub(crate) fn dozing_time(&self) -> Duration {
        Duration::of_slots(self.doze().map_or(0, Doze::interval)).min(self.round())
    }

    /// Whether this node may let rendezvous pass.
    pub(crate) fn listens_seldom(&self, addr: Addr) -> bool {
        let is_awake = |member: &Member| !member.is_joined() || member.has(Features::MAINS);
        self.plan.is_some_and(|plan| {
            plan.doze().is_some() && plan.parent(addr).is_some() && !plan.has_children(addr)
        }) && !self.members.get(addr).is_some_and(is_awake)
    }

    /// The mean time between the regular reports of a mote that has nothing else to say.
    pub(crate) fn report_interval(&self) -> Duration {
        let timetable = self.timetable();
        Duration::of_slots(if self.doze().is_some() {
            Doze::report_interval(timetable)
        } else {
            timetable.report_interval()
        })
    }

    /// How long a node listens to hear every other on every channel.
    pub(crate) fn sweep_time(&self) -> Duration {
        Duration::of_slots(self.sure_beacons().sweep())
    }
}
