//! Chips in one air. Whichever is furthest behind runs next.

use std::{cell::RefCell, rc::Rc};

use anyhow::{Context, Result};
use hw_sim::Medium;

use crate::{
    chip::{Chip, board::Deed},
    cpu::Limit,
    punctuality::Punctuality,
    time::{MS, NEVER, Time, US, micros, seconds},
};

/// A receiver takes at least this long to notice anything, so it may run this far ahead of the other chips. A chip
/// that is not listening may run ahead as far as it likes.
pub(crate) const LOOKAHEAD: Time = 15 * US;
/// No receiver asks about the air of longer ago than the longest frame, with room to spare.
const MEMORY: Time = 10 * MS;

pub(crate) struct World {
    pub(crate) now: Time,
    /// In the order of their nodes in the medium. A coordinator comes first.
    pub(crate) chips: Vec<Chip>,
    pub(crate) punctuality: Punctuality,
    medium: Rc<RefCell<Medium>>,
}

impl World {
    pub(crate) fn new(chips: Vec<Chip>, medium: Rc<RefCell<Medium>>) -> World {
        let punctuality = Punctuality::new(chips.len(), chips[0].board().traits.slow_ppm);
        World { now: 0, chips, punctuality, medium }
    }

    pub(crate) fn run_until(&mut self, until: Time) -> Result<()> {
        let mut next: Vec<_> = self.chips.iter().map(Chip::next).collect();
        loop {
            let (mut first, mut others) = (0, NEVER);
            for node in 1..next.len() {
                others = others.min(next[node].max(next[first]));
                first = if next[node] < next[first] { node } else { first };
            }
            let at = next[first];
            if at >= until {
                break;
            }
            let limit = Limit { until, listening: others.saturating_add(LOOKAHEAD) };
            self.advance(first, limit, &mut next).with_context(|| {
                let product = self.chips[first].board().product.name();
                format!("node {first} ({product}) after {:.6} s", seconds(at))
            })?;
        }
        self.now = until;
        self.medium.borrow_mut().advance(micros(until.saturating_sub(MEMORY)));
        Ok(())
    }

    /// Closes or opens a board's button.
    pub(crate) fn press(&mut self, node: usize, is_pressed: bool) -> Result<()> {
        self.chips[node].board().is_pressed = is_pressed;
        self.chips[node].notify(self.now)
    }

    fn advance(&mut self, node: usize, limit: Limit, next: &mut [Time]) -> Result<()> {
        let at = next[node];
        self.chips[node].advance(limit)?;
        next[node] = self.chips[node].next();
        let deeds = std::mem::take(&mut self.chips[node].board().deeds);
        if deeds.iter().any(|deed| matches!(deed, Deed::Sent(..))) {
            for (chip, next) in self.chips.iter_mut().zip(next) {
                if chip.core().bus.wires.is_receiver_on {
                    chip.notify(at)?;
                    *next = chip.next();
                }
            }
        }
        deeds.into_iter().try_for_each(|deed| self.punctuality.note(node, deed))
    }
}
