//! How a member obeys the gateway.

use proto::{
    Addr, Cipher,
    air::{Command, Confirm, Down, Records, Report, Stage, Terms},
    enrol::{Private, Rekey, Sealed},
};
use rand::Rng;

use super::{Node, Parcel, mail::LeaseProbe};
use crate::{
    log,
    observe::Sweep,
    peers::Backoff,
    time::{Duration, Instant},
};

/// A switch falls between two rounds, unless it would wait longer than this for that.
const LONGEST_ALIGNMENT: Duration = Duration::secs(60);

impl Node {
    /// Obeys a command that has arrived, or answers that it cannot.
    pub(crate) fn obey_record(&mut self, down: Down) {
        if !down.command().is_ok_and(|command| self.obey(&command)) {
            self.report_unknown(down.choice());
        }
    }

    /// Answers a command that it cannot obey, which may not even have a choice number.
    pub(crate) fn report_unknown(&mut self, choice: Option<u8>) {
        self.report(&Report::Unknown { command: choice.unwrap_or(u8::MAX) }, true);
    }

    /// Obeys a command, and says whether it knew it.
    #[must_use]
    pub(crate) fn obey(&mut self, command: &Command) -> bool {
        match command {
            Command::Stage(stage) => self.stage(stage, None),
            Command::Prepare(stage, terms) => self.stage(stage, Some(*terms)),
            Command::Switch { epoch, lead } if self.is_sink() => {
                match self.schedule.announce(
                    *epoch,
                    Duration::slots((*lead).into()),
                    LONGEST_ALIGNMENT,
                    self.now,
                ) {
                    Some(notice) => self.report(&Report::Switch(notice), true),
                    None => self.confirm(Confirm::NotStaged(*epoch)),
                }
            }
            Command::Commit { epoch, at } => {
                let confirm = self.schedule.commit(*epoch, Instant::at(*at), self.now);
                self.confirm(confirm);
            }
            Command::Rekey(sealed) => match self.open(sealed) {
                Some(rekey) => self.rekey(rekey),
                None => self.refused = self.refused.wrapping_add(1),
            },
            Command::Survey => {
                self.sweep.get_or_insert_with(|| Sweep::new(self.now, &self.timetable));
            }
            Command::Ping => self.report_status(true),
            Command::Describe => {
                // Whoever has the description then has the ceilings too, since urgent reports keep their order.
                self.cap.ceilings().into_iter().for_each(|it| self.report(&Report::Ceilings(it), true));
                self.report(&Report::About(self.about()), true);
            }
            Command::ListFields if !self.is_sink() => self.readings.declare_again(),
            Command::Order(sealed) if !self.is_sink() => self.take_order(sealed),
            Command::Resend(spans) if !self.is_sink() => self.begin_resending(spans),
            Command::Move { channels, at } => self.note_move(*channels, Instant::at(*at)),
            // A member has had its welcome.
            Command::Welcome(_) | Command::Refuse(_) => {}
            _ => return false,
        }
        true
    }

    /// Opens what the gateway has sealed with this mote's own key.
    pub(super) fn open<T: Private>(&self, sealed: &[u8]) -> Option<T> {
        let (key, token) = self.private.as_ref()?;
        T::open_by(sealed, &Cipher::on(self.aes, key), *token).ok()
    }

    /// Seals what no relay may change.
    pub(super) fn seal(&mut self, message: &impl Private) -> Option<Sealed> {
        let (key, token) = self.private?;
        message.seal_by(&Cipher::on(self.aes, &key), token, self.rng.random()).ok()
    }

    fn stage(&mut self, stage: &Stage, terms: Option<Terms>) {
        if let Some(confirm) = self.schedule.stage(stage, terms, self.radio.top(), self.now) {
            self.confirm(confirm);
        }
    }

    fn confirm(&mut self, confirm: Confirm) {
        self.report(&Report::Confirm(confirm), true);
    }

    pub(crate) fn rekey(&mut self, rekey: Rekey) {
        let confirm = Confirm::Rekeyed(rekey.generation);
        if rekey.generation > self.next_key.as_ref().map_or(self.generation, |next| next.generation) {
            self.next_key = Some(rekey);
        }
        self.confirm(confirm);
    }

    /// Whether [`Node::forward`] has room.
    #[cfg(feature = "coordinator")]
    pub(crate) fn can_forward(&self) -> bool {
        !self.parcels.is_full()
    }

    /// Queues a command for its next hop.
    pub(crate) fn forward(&mut self, to: Addr, record: Records) {
        // Parcels for one neighbour share their waits, or each would try to wake it on its own.
        let waiting = self.parcels.iter().find(|parcel| parcel.to == to);
        let backoff = waiting.map_or_else(Backoff::default, |parcel| parcel.backoff);
        if self.parcels.push(Parcel { to, record, backoff }).is_err() {
            self.control_dropped = self.control_dropped.wrapping_add(1);
        }
    }

    /// Changes to the next channels, the next key and the next plan when their slots have come.
    pub(crate) fn switch_when_due(&mut self) {
        self.move_when_due();
        if let Some(next) = self.next_key.take_if(|next| self.now >= Instant::at(next.at)) {
            (self.cipher, self.generation) = (Some(Cipher::on(self.aes, &next.network_key)), next.generation);
            log::info!("changed to network key {=u32}", next.generation);
        }
        if self.route.parent().is_none() {
            self.schedule.surrender();
        }
        if self.schedule.next_switch().is_some_and(|at| self.now >= at) {
            let uplink = self.schedule.uplink();
            if self.schedule.advance(self.now) {
                log::info!("switched to plan {=u32}", self.schedule.epoch().0);
                self.report_deliveries(uplink);
                (self.boost, self.lease_probe) = (0, LeaseProbe::default());
                // A mote that was told to wait for its cells starts only when it has them.
                self.readings.pace = self.readings.pace.and(self.schedule.pace());
                self.readings.has_had_plan = true;
                // A child that has missed the switch may still need it.
                self.stay_awake();
                self.peers.doze = self.schedule.terms().and_then(|terms| terms.doze);
                self.route.set_spare(self.schedule.terms().and_then(|terms| terms.spare));
                if self.schedule.terms().is_some() {
                    // It may have had only the notice, which asks for no answer.
                    self.report(&Report::Confirm(Confirm::Committed(self.schedule.epoch())), false);
                }
            }
            self.follow_lease();
        }
    }
}
