//! NVMC: writes and erases the flash, and halts the CPU meanwhile, since that runs from the flash.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use crate::{
    chip::{
        model::{Context, Model},
        registers::registers,
    },
    time::{MS, Time, US},
};

registers! {
    0x400 READY: Status, mask 1, reset 1;
    0x408 READYNEXT: Status, mask 1, reset 1;
    0x504 CONFIG: Config, mask 3;
    0x508 ERASEPAGE: Command;
    0x518 ERASEPAGEPARTIAL: Command;
    0x51c ERASEPAGEPARTIALCFG: Config, mask 0x7f, reset 10;
    0x540 ICACHECNF: Config, mask 1;
}

const WRITING: u32 = 1;
const ERASING: u32 = 2;
const WORD_TIME: Time = 42 * US;
const PAGE_TIME: Time = 87 * MS;
/// A part of an erase may take a twentieth longer than it was told to.
const PART_EXCESS: Time = 20;

fn stall(time: Time, cx: &mut Context) {
    cx.wires.stalled_until = cx.wires.stalled_until.max(cx.now) + time;
}

/// The CPU stores a word in the flash or in UICR.
pub(crate) fn write_word(address: u32, value: u32, cx: &mut Context) -> Result<()> {
    ensure!(cx.get(CONFIG) == WRITING, "{address:#x} is written while CONFIG does not allow it");
    stall(WORD_TIME, cx);
    cx.board.flash.write(address, value)
}

#[derive(Default)]
pub(super) struct Nvmc {
    /// How long each page has been erased for, in parts. A reset forgets it.
    erased: BTreeMap<u32, Time>,
}

impl Nvmc {
    fn erase(&mut self, page: u32, time: Time, cx: &mut Context) -> Result<()> {
        ensure!(cx.get(CONFIG) == ERASING, "{page:#x} is erased while CONFIG does not allow it");
        cx.board.flash.check_page(page)?;
        stall(if time < PAGE_TIME { time + time / PART_EXCESS } else { time }, cx);
        // Parts beyond those that a page needed do it no harm, and do not count towards its next erase.
        if time < PAGE_TIME && cx.board.flash.is_erased(page) {
            return Ok(());
        }
        let total = self.erased.remove(&page).unwrap_or(0) + time;
        if total >= PAGE_TIME {
            cx.board.flash.erase(page);
        } else {
            self.erased.insert(page, total);
            cx.board.flash.erase_partly(page, &mut cx.board.rng);
        }
        Ok(())
    }
}

impl Model for Nvmc {
    fn written(&mut self, offset: u32, value: u32, cx: &mut Context) -> Result<()> {
        match offset {
            CONFIG => ensure!(value != WRITING | ERASING, "writing and erasing are enabled together"),
            ERASEPAGE => self.erase(value, PAGE_TIME, cx)?,
            ERASEPAGEPARTIAL => self.erase(value, Time::from(cx.get(ERASEPAGEPARTIALCFG)) * MS, cx)?,
            ICACHECNF => cx.wires.is_cache_on = value == 1,
            _ => {}
        }
        Ok(())
    }

    fn refresh(&mut self, offset: u32, cx: &mut Context) -> Result<Time> {
        if matches!(offset, READY | READYNEXT) {
            cx.set(offset, (cx.now >= cx.wires.stalled_until).into());
        }
        Ok(0)
    }
}
