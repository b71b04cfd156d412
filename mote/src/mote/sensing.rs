//! What firmware calls for fields, events, users' requests and the archive. All of it is optional.

use proto::{
    Error,
    air::Occasion,
    fields::{MAX_FIELDS, Numbers},
    order::Verdict,
};

use super::Mote;
use crate::{Archive, Field, Flash, Request};

impl Mote {
    /// Says what its numbers mean, in the order of their places. Call it before the first slot.
    pub fn declare(&mut self, fields: &'static [Field]) -> Result<(), Error> {
        if fields.len() > MAX_FIELDS {
            return Err(Error::Malformed("fields: a mote has at most 16"));
        }
        if (0..fields.len() as u8).any(|place| Field::declaration(fields, place, 0).is_none()) {
            return Err(Error::Malformed(
                "field: its name or unit is too long, or its scale or range is impossible",
            ));
        }
        self.node.readings.fields = fields;
        Ok(())
    }

    /// Takes a reading that leaves at once, and says whether it could: a mote that has never joined has no time to
    /// give it. It is dated by the slot that the mote next wakes in, so first [wake early](Mote::wake_early).
    ///
    /// Beyond eight in a row and one in 2 s, they wait for a cell like any other reading.
    pub fn report_event(&mut self, numbers: Numbers) -> bool {
        let can = self.node.readings.boot != 0 && !self.leaving;
        can.then(|| self.node.record_sample(&numbers, Occasion::Event)).is_some()
    }

    /// Promises to [poll for requests](Mote::poll_request). Without it, the mote refuses them.
    pub fn take_orders(&mut self) {
        self.node.orders.are_taken = true;
    }

    /// What a user asks for, once. Call it between slots, and then [`Mote::confirm_request`] or [`Mote::fail_request`],
    /// unless it is a restart.
    pub fn poll_request(&mut self) -> Option<Request> {
        self.node.poll_request()
    }

    /// The request has been carried out. Give the numbers as they are now, unless it only had to identify itself.
    /// They make a reading, so first [wake early](Mote::wake_early), as for an event.
    pub fn confirm_request(&mut self, numbers: Option<Numbers>) {
        if self.node.conclude_order(Verdict::Done) {
            numbers.into_iter().for_each(|numbers| self.node.record_sample(&numbers, Occasion::Order));
        }
    }

    /// The request could not be carried out.
    pub fn fail_request(&mut self) {
        self.node.conclude_order(Verdict::Failed);
    }

    /// Has it keep its readings in `archive`, which it must then [tend](Mote::tend). Call it before the first slot.
    pub fn use_archive<F: Flash>(&mut self, archive: &Archive<F>) {
        self.node.keeping.switch_on(archive.offset());
    }

    /// Whether [`Mote::tend`] may have work.
    pub fn has_chores(&self) -> bool {
        self.node.has_chores()
    }

    /// Writes one reading, reads one, or erases for a moment, and says whether there may be more to do. Call it
    /// between slots, while time remains.
    pub fn tend<F: Flash>(&mut self, archive: &mut Archive<F>) -> bool {
        self.node.tend(archive);
        self.has_chores()
    }
}
