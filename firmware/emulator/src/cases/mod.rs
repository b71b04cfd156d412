//! What the images must do. Each case prints its figures, and fails with the first thing that is wrong.

mod backlog;
mod boards;
mod charge;
mod commands;
mod delivery;
mod endurance;
mod events;
mod limits;
mod usage;

use anyhow::Result;

use crate::{
    site::Conditions,
    time::{MINUTE, SECOND},
    workshop::Workshop,
};

/// Its name, what it shows, and itself. It is given a seed.
type Case = (&'static str, &'static str, fn(&mut Workshop, u64) -> Result<()>);

const SLOWER: f64 = 0.7;

const fn conditions(period_s: u64, cpu_speed: f64, seed: u64) -> Conditions {
    Conditions { period: period_s * SECOND, cpu_speed, seed }
}

pub(crate) const ALL: [Case; 15] = [
    ("blank", "each blank image shows up on USB, and sleeps without it", boards::blank),
    ("join", "each image is provisioned by the real command, as coordinator and as mote", boards::join),
    ("roles", "motes that are provisioned with mains power or as a leaf say so", boards::roles),
    ("sensor", "the example with a sensor on I2C delivers its readings", boards::sensor),
    ("mishaps", "a board that hangs or panics comes back by itself", boards::mishaps),
    ("no-crystal", "a mote whose 32 kHz crystal is dead still works", boards::dead_crystal),
    ("commands", "values, an event and each command pass through the real daemon", commands::run),
    ("events", "each change of a bouncing button makes one event, which leaves at once", events::run),
    ("backlog", "flash bridges a long outage, with more power cuts in it", backlog::run),
    ("charge", "`fairlink replay` tells the charge of the whole chip, at three loads", charge::run),
    ("hour", "an hour at a period of 30 s", |shop, seed| {
        endurance::run(shop, conditions(30, 1.0, seed), 60 * MINUTE)
    }),
    ("busy", "ten minutes at 1 s", |shop, seed| endurance::run(shop, conditions(1, 1.0, seed), 10 * MINUTE)),
    ("hour-slower", "the hour, with the CPU 30% slower", |shop, seed| {
        endurance::run(shop, conditions(30, SLOWER, seed), 60 * MINUTE)
    }),
    ("busy-slower", "the ten minutes, with the CPU 30% slower", |shop, seed| {
        endurance::run(shop, conditions(1, SLOWER, seed), 10 * MINUTE)
    }),
    ("too-slow", "a CPU at a quarter of its speed misses deadlines, and that is noticed", boards::too_slow),
];
