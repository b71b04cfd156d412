//! What this firmware tells the gateway about itself.

use proto::{About, Features};

const VERSION: [u8; 3] = [
    part(env!("CARGO_PKG_VERSION_MAJOR")),
    part(env!("CARGO_PKG_VERSION_MINOR")),
    part(env!("CARGO_PKG_VERSION_PATCH")),
];

/// A part of the version that does not fit into its byte reads as 255.
const fn part(digits: &str) -> u8 {
    match u8::from_str_radix(digits, 10) {
        Ok(number) => number,
        Err(_) => u8::MAX,
    }
}

pub(crate) fn only_if(is_so: bool, features: Features) -> Features {
    if is_so { features } else { Features::NONE }
}

fn of_every_node() -> Features {
    Features::ANY_RECORD | Features::DESCRIBE | Features::PREPARE | Features::HOLDS_READINGS | Features::MOVES
}

/// A mote that its firmware has given these `more` features.
pub(crate) fn mote(more: Features) -> About {
    About::new(VERSION, of_every_node() | Features::ORDERS | more)
}

pub(crate) fn coordinator() -> About {
    About::new(VERSION, of_every_node() | Features::RAW_RECORDS | Features::RESUME)
}
