//! GPIO: outputs with the LEDs on them, and inputs. Only a button drives a pin from outside, so others read as pulled.

use anyhow::{Result, ensure};

use crate::{
    chip::{
        ledger::Load,
        model::{Context, Model},
        registers::registers,
    },
    time::Time,
};

registers! {
    0x504 OUT: Config;
    0x508 OUTSET: Sets(OUT);
    0x50c OUTCLR: Clears(OUT);
    0x510 IN: Status;
    0x514 DIR: Config;
    0x518 DIRSET: Sets(DIR);
    0x51c DIRCLR: Clears(DIR);
    0x700 PIN_CNF: Config, mask 0x3_070f, reset 2, array 32 by 4;
}

const OUTPUT: u32 = 1;
const DISCONNECTED: u32 = 2;
const PULL_UP: u32 = 0xc;
const SENSES: u32 = 2 << 16;
const SENSES_LOW: u32 = 1 << 16;

#[derive(Default)]
pub(super) struct Port<const N: u8> {
    sensing: Vec<u32>,
}

/// DIR and the first bit of each PIN_CNF are the same thing.
fn config(pin: u32, cx: &Context) -> u32 {
    cx.get(PIN_CNF + 4 * pin) & !OUTPUT | cx.get(DIR) >> pin & OUTPUT
}

impl<const N: u8> Port<N> {
    fn is_high(pin: u32, cx: &Context) -> bool {
        match config(pin, cx) {
            config if config & DISCONNECTED != 0 => false,
            config if config & OUTPUT != 0 => cx.get(OUT) >> pin & 1 == 1,
            _ if cx.board.is_pressed && cx.board.product.button() == Some((N, pin)) => false,
            config => config & PULL_UP == PULL_UP,
        }
    }
}

impl<const N: u8> Model for Port<N> {
    fn written(&mut self, offset: u32, value: u32, cx: &mut Context) -> Result<()> {
        if offset >= PIN_CNF {
            let pin = (offset - PIN_CNF) / 4;
            cx.set(DIR, cx.get(DIR) & !(1 << pin) | (value & OUTPUT) << pin);
            ensure!(value & (SENSES | SENSES_LOW) != SENSES_LOW, "pin {pin} is given a reserved SENSE");
            ensure!(value & SENSES == 0 || value & DISCONNECTED == 0, "pin {pin} senses without its input");
            self.sensing.retain(|other| *other != pin);
            self.sensing.extend((value & SENSES != 0).then_some(pin));
        }
        let lit = cx.get(DIR) & !cx.get(OUT) & cx.board.product.leds()[usize::from(N)];
        cx.switch(Load::Led(N), lit != 0);
        self.notice(cx)
    }

    fn refresh(&mut self, offset: u32, cx: &mut Context) -> Result<Time> {
        let value = match offset {
            IN => (0..32).filter(|pin| Self::is_high(*pin, cx)).map(|pin| 1 << pin).sum(),
            PIN_CNF..0x780 => config((offset - PIN_CNF) / 4, cx),
            _ => return Ok(0),
        };
        cx.set(offset, value);
        Ok(0)
    }

    fn notice(&mut self, cx: &mut Context) -> Result<()> {
        let detects =
            self.sensing.iter().any(|&pin| Self::is_high(pin, cx) == (config(pin, cx) & SENSES_LOW == 0));
        cx.wires.have_changed |= std::mem::replace(&mut cx.wires.detect[usize::from(N)], detects) != detects;
        Ok(())
    }
}
