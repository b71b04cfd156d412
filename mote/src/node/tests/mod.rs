//! A member, tested through the frames that it hears and sends.

mod board;
mod commands;
mod haste;
mod orders;
mod relaying;
mod sensing;

use std::vec::Vec;

use proto::{
    Addr,
    air::{Command, Down, Report, Status},
};

use crate::{
    Mote,
    bench::{Bench, Sent},
};

/// A member that has delivered its first status to a parent of this air version.
fn settled(version: u8) -> Bench<Mote> {
    let mut bench = Bench::member();
    bench.collect(1, version);
    bench
}

/// What the mote answers to these command records.
fn answers(bench: &mut Bench<Mote>, records: &[u8]) -> Vec<Report> {
    assert_eq!(bench.offer(Addr::SINK, true, records), Some(0b111));
    let frames = bench.collect(3, 1);
    frames.iter().flat_map(Sent::reports).filter(|report| !matches!(report, Report::Gains(_))).collect()
}

fn ask(bench: &mut Bench<Mote>, command: &Command) -> Vec<Report> {
    answers(bench, &Down::encode(&[], command).unwrap())
}

fn status(bench: &mut Bench<Mote>) -> Status {
    match ask(bench, &Command::Ping)[..] {
        [Report::Status(status)] => status,
        ref other => panic!("a ping was answered with {other:?}"),
    }
}
