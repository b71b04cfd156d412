//! The state file, and a controller that starts from whatever it holds.

#![no_main]

use std::sync::LazyLock;

static SAMPLE: LazyLock<Vec<u8>> = LazyLock::new(fairlink::fuzz::sample_state);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fairlink::fuzz::state(bytes);

    // Random bytes are seldom a whole state, so they also count as changes to a real one: a place and a byte each.
    let mut changed = SAMPLE.clone();
    for &[low, high, byte] in bytes.as_chunks().0.iter().take(8) {
        changed[usize::from(u16::from_le_bytes([low, high])) % SAMPLE.len()] = byte;
    }
    fairlink::fuzz::state(&changed);
});
