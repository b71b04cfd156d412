//! The serial line: raw bytes into the decoder, and well-framed nonsense into both of its ends.

#![no_main]

use mote::{Coordinator, Radio};
use prost::Message as _;
use proto::{
    Eui,
    serial::{
        self, Decoder,
        msg::{self, Envelope, envelope::Message},
    },
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut decoder = Decoder::default();
    bytes.iter().for_each(|byte| drop(decoder.push(*byte)));

    // A fuzzer cannot guess checksums, so the same bytes also count as envelopes, each behind its length.
    let mut rest = bytes;
    let envelopes: Vec<_> =
        std::iter::from_fn(|| Envelope::decode_length_delimited(&mut rest).ok()).take(40).collect();
    fairlink::fuzz::envelopes(envelopes.iter().cloned());

    let mut coordinator = Coordinator::new(Eui(1), "", Radio::AT86RF231, 16, 1);
    let start =
        msg::Start { session: 1, network_key: Some(proto::Key([1; 16]).into()), slot: 0, channels: vec![26] };
    let opening = [Message::Open(msg::Open {}), Message::Start(start)].map(Some);
    for (seq, message) in
        (1..).zip(opening.into_iter().chain(envelopes.into_iter().map(|envelope| envelope.message)))
    {
        let mut line = Vec::new();
        serial::encode(&Envelope { link: 1, seq, message, ..Envelope::default() }, &mut line);
        coordinator.serial_in(&line);
        for _ in 0..4 {
            let _ = (coordinator.begin(), coordinator.end(None));
        }
        coordinator.serial_out(&mut line);
    }
    coordinator.serial_in(bytes);
});
