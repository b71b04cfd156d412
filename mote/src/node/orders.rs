//! How a mote carries out users' orders: each at most once, and only if the gateway has sealed it.

use proto::{
    air::Report,
    fields::Numbers,
    order::{Answer, Deed, Order, Verdict},
};

use super::{Node, sampling::Prompt};
use crate::{
    queue::Lane,
    time::{Duration, Instant},
};

/// A restart waits this long at most for the mote's answer, and all the readings that it holds, to be handed on.
const LONGEST_PARTING: Duration = Duration::secs(45);

/// What a user asks of firmware.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Set these fields. Each is settable, and its number is in range.
    Set(Numbers),
    /// Measure now.
    Read,
    /// Blink, so that someone can find the board.
    Identify,
    /// Reset the board now. The mote has already answered, and written its readings.
    Restart,
}

#[derive(Debug, Default)]
pub(crate) struct Orders {
    /// Whether firmware polls for requests.
    pub(crate) are_taken: bool,
    /// The highest serial since power-up. An order from before that does not open, since the token is new.
    serial: u64,
    /// What has become of it. None while firmware is at work.
    verdict: Option<Verdict>,
    /// What firmware has yet to be given.
    request: Option<Request>,
    /// When it was told to restart.
    parting: Option<Instant>,
}

impl Node {
    pub(super) fn take_order(&mut self, sealed: &[u8]) {
        let Some(order) = self.open::<Order>(sealed) else {
            self.refused = self.refused.wrapping_add(1);
            return;
        };
        let Orders { serial, verdict, parting, .. } = self.orders;
        self.readings.has_charter = true;
        match verdict {
            // The gateway tries again.
            None if serial != 0 => {}
            Some(verdict) if order.serial == serial => self.answer_order(serial, verdict),
            _ if order.serial <= serial => self.answer_order(order.serial, Verdict::Overtaken(serial)),
            _ if parting.is_some() => {}
            _ => {
                (self.orders.serial, self.orders.verdict) = (order.serial, None);
                self.begin_order(&order).map(|verdict| self.conclude_order(verdict));
            }
        }
    }

    /// Gives the verdict, unless that is for firmware to give.
    fn begin_order(&mut self, order: &Order) -> Option<Verdict> {
        let fields = self.readings.fields;
        let accepts =
            |(place, number): (usize, i32)| fields.get(place).is_some_and(|it| it.form.accepts(number));
        let request = match order.deed {
            _ if self.now.slot() >= order.expires => return Some(Verdict::Expired),
            Some(Deed::Period(slots)) => {
                let is_valid = self.readings.set_period(slots);
                self.report_sampling(Prompt::NewPeriod);
                return Some(if is_valid { Verdict::Done } else { Verdict::Invalid });
            }
            _ if !self.orders.are_taken => return Some(Verdict::Unsupported),
            Some(Deed::Restart) => {
                self.orders.parting = Some(self.now);
                return Some(Verdict::Done);
            }
            Some(Deed::Set(numbers)) if !numbers.iter().all(accepts) => return Some(Verdict::Invalid),
            Some(Deed::Set(numbers)) => Request::Set(numbers),
            Some(Deed::Read) => Request::Read,
            Some(Deed::Identify) => Request::Identify,
            _ => return Some(Verdict::Unsupported),
        };
        self.orders.request = Some(request);
        None
    }

    /// Answers the order that is being carried out, and says whether there is one.
    pub(crate) fn conclude_order(&mut self, verdict: Verdict) -> bool {
        let is_open = self.orders.serial != 0 && self.orders.verdict.is_none();
        if is_open {
            (self.orders.verdict, self.orders.request) = (Some(verdict), None);
            self.answer_order(self.orders.serial, verdict);
        }
        is_open
    }

    fn answer_order(&mut self, serial: u64, verdict: Verdict) {
        self.seal(&Answer::new(serial, verdict))
            .into_iter()
            .for_each(|it| self.report(&Report::Answer(it), true));
    }

    pub(crate) fn poll_request(&mut self) -> Option<Request> {
        let Some(since) = self.orders.parting else { return self.orders.request.take() };
        let is_empty =
            [Lane::Urgent, Lane::Reading].into_iter().all(|lane| self.queue.bytes(lane).is_empty());
        // Time goes back if it finds another network.
        let has_waited = self.now > since + LONGEST_PARTING || self.now < since;
        let is_ready = (is_empty && self.keeping.is_written()) || has_waited;
        self.orders.parting.take_if(|_| is_ready).map(|_| Request::Restart)
    }
}
