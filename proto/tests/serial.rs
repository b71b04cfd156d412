//! The serial line under damage, with seeded random inputs.

use std::collections::VecDeque;

use fairlink_proto::serial::{
    self, Decoder, Link, Patience,
    msg::{self, Envelope, envelope::Message},
};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

const PATIENCE: Patience = Patience { retries: 30, longest_wait_ms: 1000 };

/// A message that carries its number, and random bytes with many zeros.
fn message(number: u32, rng: &mut Pcg64) -> Message {
    let sealed = (0..rng.random_range(0..600)).map(|_| rng.random_range(0..4) * 85).collect();
    let action = Some(msg::command::Action::Welcome(msg::Welcome { sealed }));
    Message::Command(msg::Command { route: vec![number], action })
}

/// Changes a frame between its two zeros.
fn damage(frame: &mut Vec<u8>, rng: &mut Pcg64) {
    let at = rng.random_range(1..frame.len() - 1);
    match rng.random_range(0..5) {
        0 => frame[at] ^= 1 << rng.random_range(0..8),
        1 => frame[at] = 0,
        2 => drop(frame.remove(at)),
        3 => frame.truncate(at),
        _ => drop(frame.splice(
            at..at,
            (0..rng.random_range(1..2000)).map(|_| rng.random_range(1..=255)).collect::<Vec<u8>>(),
        )),
    }
}

#[test]
fn any_damage_or_garbage_loses_only_the_damaged_frames() {
    for seed in 0..300 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let (mut stream, mut intact) = (Vec::new(), Vec::new());
        for seq in 1..30 {
            let (envelope, mut frame) =
                (Envelope { seq, message: Some(message(seq, &mut rng)), ..Default::default() }, Vec::new());
            serial::encode(&envelope, &mut frame);
            if rng.random_bool(0.3) {
                damage(&mut frame, &mut rng)
            } else {
                intact.push(envelope)
            }
            stream.extend(frame);
            if rng.random_bool(0.2) {
                stream.extend((0..rng.random_range(1..3000)).map(|_| rng.random::<u8>()));
            }
        }
        // The decoder takes one byte at a time, so it cannot tell how reads split the stream.
        let mut decoder = Decoder::default();
        let decoded: Vec<_> = stream.iter().filter_map(|byte| decoder.push(*byte)?.ok()).collect();
        assert_eq!(decoded, intact, "seed {seed}");
    }
}

struct End {
    link: Link,
    decoder: Decoder,
    to_send: VecDeque<Message>,
    received: Vec<Message>,
    /// Bytes on their way to it.
    line: VecDeque<u8>,
}

#[test]
fn messages_arrive_once_and_in_order_over_a_line_that_splits_and_damages() {
    for seed in 0..30 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let sent: [Vec<_>; 2] = [(); 2].map(|()| (0..100).map(|number| message(number, &mut rng)).collect());
        let mut ends = sent.clone().map(|messages| End {
            link: Link::new(1, PATIENCE),
            decoder: Decoder::default(),
            to_send: messages.into(),
            received: Vec::new(),
            line: VecDeque::new(),
        });
        for now_ms in (0..600_000).step_by(10) {
            for side in 0..2 {
                let (end, mut out) = (&mut ends[side], Vec::new());
                let mut read: Vec<u8> =
                    end.line.drain(..end.line.len().min(rng.random_range(0..230))).collect();
                if read.len() > 2 && rng.random_bool(0.05) {
                    damage(&mut read, &mut rng);
                }
                for envelope in read.into_iter().filter_map(|byte| end.decoder.push(byte)?.ok()) {
                    end.received.extend(end.link.receive(envelope, now_ms));
                }
                while end.link.has_room()
                    && let Some(message) = end.to_send.pop_front()
                {
                    end.link.send(message);
                }
                if ends[1 - side].line.is_empty() {
                    assert!(ends[side].link.transmit(now_ms, 0, &mut out), "seed {seed}");
                    ends[1 - side].line.extend(out);
                }
            }
        }
        assert!(ends[0].received == sent[1] && ends[1].received == sent[0], "seed {seed}");
    }
}

#[test]
fn a_link_that_gets_no_answer_fails_after_its_retries() {
    let (mut link, mut out) = (Link::new(1, Patience { retries: 3, ..PATIENCE }), Vec::new());
    link.probe();
    let mut now_ms = 0;
    while link.transmit(now_ms, 0, &mut out) {
        now_ms = link.deadline_ms().unwrap();
    }
    let mut decoder = Decoder::default();
    assert_eq!(out.iter().filter_map(|byte| decoder.push(*byte)).count(), 4);
}
