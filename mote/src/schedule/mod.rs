//! A node's share of the plan, and the rules that keep it out of cells that have passed to others.
//!
//! A child sends only under a lease, which its parent renews with each acknowledgement. The gateway takes a cell
//! back in one of three ways:
//!
//! - A child with a *prepared* plan keeps its old cells until it hears when the switch is, but only while its news
//!   of the sink is fresh enough for it to have heard.
//! - A child with a *staged* plan drops its old cells at that plan's slot, commit or no commit.
//! - If the child has neither, its parent lets the lease run out.

mod share;
mod table;

use proto::{
    Addr, Epoch,
    air::{Cell, Confirm, MAX_PARTS, Notice, Pace, Stage, Terms},
};
use share::Share;
pub(crate) use share::{More, Uplink};
pub(crate) use table::MOTE_CELLS;

use crate::time::{Duration, Instant};

/// The active share may be replaced at a time that the node does not know yet.
#[derive(Clone, Copy, Debug)]
struct Change {
    /// The first plan that was prepared since, and the horizon of the last.
    first: Epoch,
    horizon: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Schedule {
    /// The share that is followed, and the staged one. They change roles rather than places, to spare the stack.
    shares: [Share; 2],
    active: usize,
    /// Stages before this epoch are out of date.
    oldest: Epoch,
    /// Whether the active share's commit slot has come.
    in_force: bool,
    /// The latest plan that may be followed from its stage's slot on.
    committed: Epoch,
    /// The switch that is still to come.
    notice: Option<Notice>,
    change: Option<Change>,
    /// The sink's time in the newest news that has come with all that the sink had announced by then.
    news: Instant,
    uplink: Option<Uplink>,
    lease_until: Instant,
}

/// What it has.
impl Schedule {
    /// Moves to the heap, with room for so many cells in each share. It must hold no plan.
    #[cfg(feature = "coordinator")]
    pub(crate) fn make_room(&mut self, cells: usize) {
        self.shares.iter_mut().for_each(|share| share.make_room(cells));
    }

    fn active(&self) -> &Share {
        &self.shares[self.active]
    }

    /// The staged share, once it is whole.
    fn staged(&self) -> Option<&Share> {
        Some(&self.shares[1 - self.active]).filter(|share| share.is_whole())
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.active().epoch
    }

    pub(crate) fn pace(&self) -> Option<Pace> {
        self.active().pace
    }

    /// None unless it follows a plan that was prepared.
    pub(crate) fn terms(&self) -> Option<Terms> {
        self.active().terms
    }

    pub(crate) fn round(&self) -> Duration {
        self.active().round()
    }

    pub(crate) fn uplink(&self) -> Option<Uplink> {
        self.uplink
    }

    pub(crate) fn has_children(&self) -> bool {
        self.active().cells().any(|cell| !cell.send)
    }

    pub(crate) fn has_child(&self, addr: Addr) -> bool {
        self.active().link_from(addr).is_some()
    }

    /// The cells in which it can send in one pass.
    pub(crate) fn uplink_cells(&self) -> usize {
        self.active().cells().filter(|cell| cell.send).count()
    }

    pub(crate) fn committed(&self) -> Epoch {
        self.committed
    }

    pub(crate) fn notice(&self) -> Option<Notice> {
        self.notice
    }

    /// The first cell from slot `from` on that is worth waking for, and its slot.
    pub(crate) fn next_cell(&self, from: Instant, wanted: impl Fn(&Cell) -> bool) -> Option<(Instant, Cell)> {
        let may_send = self.holds_lease(from);
        self.active().next_cell(from, |cell| (!cell.send || may_send) && wanted(cell))
    }

    pub(crate) fn next_pass(&self, now: Instant) -> Instant {
        self.active().next_pass(now)
    }

    /// The start of the last pass of this round.
    pub(crate) fn last_pass(&self, now: Instant) -> Instant {
        self.active().last_pass(now)
    }

    /// Whether `a` and `b` lie in the same round.
    pub(crate) fn same_round(&self, a: Instant, b: Instant) -> bool {
        self.active().round_of(a) == self.active().round_of(b)
    }

    /// Whether a child will bring more in a later pass of this round.
    pub(crate) fn expects_more(&self, now: Instant) -> bool {
        self.active().expects_more(now)
    }

    /// Notes when the link of `cell` has more to send.
    pub(crate) fn note(&mut self, cell: &Cell, more: More, now: Instant) {
        self.shares[self.active].note(cell, more, now);
    }
}

/// From one plan to the next.
impl Schedule {
    /// Forgets every cell.
    pub(crate) fn reset(&mut self, oldest: Epoch) {
        self.shares.iter_mut().for_each(Share::clear);
        (self.oldest, self.in_force, self.uplink, self.lease_until) = (oldest, false, None, Instant::ZERO);
        (self.committed, self.notice, self.change, self.news) = (Epoch(0), None, None, Instant::ZERO);
    }

    /// The same, and it takes no plan again that it has heard of.
    pub(crate) fn give_up(&mut self) {
        self.reset(Epoch(self.oldest.0.saturating_add(1)));
    }

    /// Takes a part of a plan, which is prepared if it has `terms`, and gives the answer once there is one. `top`
    /// is the radio's highest level.
    pub(crate) fn stage(
        &mut self,
        stage: &Stage,
        terms: Option<Terms>,
        top: u8,
        now: Instant,
    ) -> Option<Confirm> {
        let sound =
            stage.pace.is_valid() && stage.part < stage.parts && usize::from(stage.parts) <= MAX_PARTS;
        if !sound || stage.epoch < self.oldest {
            return None;
        }
        if stage.epoch == self.epoch() {
            return Some(Confirm::Staged(stage.epoch));
        }
        if let Some(cell) = stage.cells.iter().find(|cell| cell.level > top) {
            return Some(Confirm::BadLevel(stage.epoch, cell.level));
        }
        self.oldest = stage.epoch;
        if let Some(terms) = terms {
            // It may have missed a switch, and a longer horizon must not give it those cells back.
            if self.change.is_some() && !self.holds_lease(now) {
                self.surrender();
            }
            let first = self.change.map_or(stage.epoch, |change| change.first);
            self.change = Some(Change { first, horizon: Duration::secs(terms.horizon_s.into()) });
        }
        let answer = self.shares[1 - self.active].take(stage, terms);
        self.follow_notice(now);
        answer
    }

    fn keeps_uplink(&self) -> bool {
        self.staged().is_some_and(|staged| staged.uplink() == self.uplink)
    }

    /// Gives a prepared share the slot of its switch, if that is known.
    fn follow_notice(&mut self, now: Instant) {
        let share = &mut self.shares[1 - self.active];
        if let Some(notice) = self.notice.filter(|notice| notice.epoch == share.epoch && share.is_whole()) {
            (share.at, share.commit) = (Instant::at(notice.at), Some(Instant::at(notice.at)));
        }
        // The parent stops renewing before the switch. This node will stop by itself, so it can carry on till then.
        let switch = self.staged().map(|staged| staged.at).filter(|at| *at < Instant::NEVER);
        if let Some(at) = switch.filter(|_| now < self.lease_until && !self.keeps_uplink()) {
            self.lease_until = self.lease_until.max(at);
        }
    }

    pub(crate) fn commit(&mut self, epoch: Epoch, at: Instant, now: Instant) -> Confirm {
        let Some(share) = self.shares.iter_mut().find(|share| share.epoch == epoch && share.is_whole())
        else {
            return Confirm::NotStaged(epoch);
        };
        share.commit = Some(at);
        if share.terms.is_some() {
            share.at = at;
            self.hear_notice(Notice::new(epoch, at.slot()), now);
        } else if at <= share.at {
            // A commit that is later than the stage said must not spread before its slot has come.
            self.committed = self.committed.max(epoch);
        }
        Confirm::Committed(epoch)
    }

    /// The sink announces a prepared plan, for the start of a round at least `lead` from now.
    pub(crate) fn announce(
        &mut self,
        epoch: Epoch,
        lead: Duration,
        longest_wait: Duration,
        now: Instant,
    ) -> Option<Notice> {
        let share = self.shares.iter().find(|share| share.epoch == epoch && share.is_whole())?;
        let at = share.commit.unwrap_or((now + lead).align(share.round().min(longest_wait)));
        self.commit(epoch, at, now);
        Some(Notice::new(epoch, at.slot()))
    }

    pub(crate) fn hear_notice(&mut self, notice: Notice, now: Instant) {
        if notice.epoch > self.notice.map_or(self.committed, |known| known.epoch) {
            // The gateway announces a plan only once the one before is in force.
            self.notice.replace(notice).into_iter().for_each(|before| self.hear_of_commit(before.epoch));
            self.follow_notice(now);
        }
    }

    pub(crate) fn hear_of_commit(&mut self, epoch: Epoch) {
        self.committed = self.committed.max(epoch);
        self.notice.take_if(|notice| notice.epoch <= self.committed);
        for share in self.shares.iter_mut().filter(|share| share.epoch == self.committed && share.is_whole())
        {
            // A prepared plan's slot has passed, and nothing is known of when.
            share.at = if share.at == Instant::NEVER { Instant::ZERO } else { share.at };
            share.commit.get_or_insert(share.at);
        }
        let has_missed = self.change.is_some_and(|change| change.first <= self.committed)
            && self.staged().is_none_or(|staged| staged.epoch != self.committed);
        if has_missed {
            // A plan that it lacks is in force, and may have given its cells away.
            self.shares[self.active].clear();
            (self.uplink, self.lease_until) = (None, Instant::ZERO);
        }
    }

    /// All notices up to the sink's time `news` have been heard.
    pub(crate) fn hear_news(&mut self, news: Instant) {
        self.news = news;
    }

    /// Switches plans when the time has come, and says whether the active share changed.
    pub(crate) fn advance(&mut self, now: Instant) -> bool {
        if let Some(notice) = self.notice.filter(|notice| now >= Instant::at(notice.at)) {
            self.hear_of_commit(notice.epoch);
        }
        let switches = self.staged().is_some_and(|staged| now >= staged.at);
        if switches {
            if !self.keeps_uplink() {
                self.lease_until = Instant::ZERO;
            }
            self.shares[self.active].clear();
            self.active = 1 - self.active;
            (self.uplink, self.in_force, self.change) = (self.active().uplink(), false, None);
        }
        if let Some(at) = self.active().commit.filter(|at| !self.in_force && now >= *at) {
            (self.in_force, self.committed) = (true, self.committed.max(self.epoch()));
            if self.uplink.is_some_and(|uplink| uplink.version == self.epoch().link_version()) {
                // Counted from the commit slot, so a commit that comes very late grants nothing.
                self.lease_until = self.lease_until.max(at + self.active().lease());
            }
        }
        switches
    }

    /// The next slot at which [`Schedule::advance`] has work.
    pub(crate) fn next_switch(&self) -> Option<Instant> {
        let commit = self.active().commit.filter(|_| !self.in_force);
        let announced = self.notice.map(|notice| Instant::at(notice.at));
        [self.staged().map(|staged| staged.at), commit, announced].into_iter().flatten().min()
    }
}

/// Leases.
impl Schedule {
    /// Whether the planned parent might grant a lease: the link is from a plan that is known to be committed.
    pub(crate) fn may_ask_for_lease(&self) -> bool {
        self.uplink.is_some_and(|uplink| self.in_force || uplink.version != self.epoch().link_version())
    }

    pub(crate) fn holds_lease(&self, now: Instant) -> bool {
        now < self.lease_until && self.change.is_none_or(|change| now < self.news + change.horizon)
    }

    /// An acknowledgement from `from` offered a lease on this version.
    pub(crate) fn renew(&mut self, from: Addr, version: u16, now: Instant) {
        if self.uplink == Some(Uplink { parent: from, version }) {
            self.lease_until = self.lease_until.max(now + self.active().lease());
        }
    }

    /// Gives the cells up until the planned parent answers again.
    pub(crate) fn surrender(&mut self) {
        self.lease_until = Instant::ZERO;
    }

    /// The version on which `child` may have a lease, or 0.
    pub(crate) fn grant(&self, child: Addr, now: Instant) -> u16 {
        // The lead of a notice allows for leases that stop being renewed as soon as it is heard.
        let is_near = |staged: &Share| match staged.terms {
            Some(_) => staged.commit.is_some(),
            None => now + self.active().lease() >= staged.at,
        };
        let ending = |version| {
            self.staged().is_some_and(|staged| is_near(staged) && staged.link_from(child) != Some(version))
        };
        let committed = |version| self.in_force || version != self.epoch().link_version();
        self.active().link_from(child).filter(|&version| committed(version) && !ending(version)).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests;
