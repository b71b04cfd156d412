//! GPIOTE: only its PORT event, which comes when the first pin reaches the level that it senses.

use anyhow::Result;

use crate::chip::{
    model::{Context, Model},
    registers::{INTEN, registers},
};

registers! {
    0x17c EVENTS_PORT: Event;
    0x304 INTENSET: Sets(INTEN), mask 0x8000_0000;
    0x308 INTENCLR: Clears(INTEN), mask 0x8000_0000;
}

#[derive(Default)]
pub(super) struct Gpiote {
    was_detecting: bool,
}

impl Model for Gpiote {
    fn notice(&mut self, cx: &mut Context) -> Result<()> {
        let is_detecting = cx.wires.detect.contains(&true);
        if is_detecting && !self.was_detecting {
            cx.raise(EVENTS_PORT);
        }
        self.was_detecting = is_detecting;
        Ok(())
    }
}
