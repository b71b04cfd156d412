//! The numbers that name motes, channels, slots and plans.

use core::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::Error;

/// Network time: slots of 10 ms, counted by the coordinator. It fits into 40 bits.
pub type Slot = u64;

/// No network lasts until this slot, 174 years on. Input that names a later one is malformed.
pub const END_OF_TIME: Slot = 1 << 39;

/// A short address, which the gateway gives to a mote when it joins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Addr(pub u16);

impl Addr {
    /// The coordinator.
    pub const SINK: Addr = Addr(0);
    /// The highest address of a mote.
    pub const MAX: Addr = Addr(1023);
    /// The addressee of a beacon.
    pub const EVERYONE: Addr = Addr(0xffff);

    /// The address that a mote uses until it is welcomed. Two guests may share one, which only costs a retry.
    pub fn guest(eui: Eui) -> Addr {
        Addr(0x8000 | (eui.0 % 0x7ff7) as u16)
    }

    /// Whether this is the address of a mote that has not joined yet.
    pub fn is_guest(self) -> bool {
        self.0 & 0x8000 != 0 && self != Self::EVERYONE
    }

    /// The address in a serial message, if it can be a member's.
    pub fn member(number: u32) -> Option<Addr> {
        u16::try_from(number).ok().map(Addr).filter(|addr| *addr <= Self::MAX)
    }
}

/// A radio's permanent EUI-64. It is written like `05-43-32-ff-03-d7-94-75`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Eui(pub u64);

impl fmt::Display for Eui {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, rest @ ..] = self.0.to_be_bytes();
        write!(f, "{first:02x}")?;
        rest.iter().try_for_each(|byte| write!(f, "-{byte:02x}"))
    }
}

impl FromStr for Eui {
    type Err = Error;

    /// Reads 16 hexadecimal digits, with or without `-` or `:` between them. After `0x`, the leading zeros of a
    /// vendor's prefix may be missing, as they are when a program prints a number.
    fn from_str(text: &str) -> Result<Self, Error> {
        const BAD: Error =
            Error::Malformed("EUI-64: expected 16 hexadecimal digits, like 05-43-32-ff-03-d7-94-75");
        let (mut value, mut digits) = (0, 0usize);
        let number = text.trim().strip_prefix("0x").or(text.trim().strip_prefix("0X"));
        for character in number.unwrap_or(text.trim()).chars().filter(|c| !matches!(c, '-' | ':')) {
            value = value << 4 | u64::from(character.to_digit(16).ok_or(BAD)?);
            digits += 1;
        }
        let fewest = if number.is_some() { 11 } else { 16 };
        if (fewest..=16).contains(&digits) { Ok(Eui(value)) } else { Err(BAD) }
    }
}

/// A plan's number. It only rises, and 0 stands for no plan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Epoch(pub u32);

impl Epoch {
    /// The version of the links whose cells this plan moves. Never 0, which stands for no link.
    pub fn link_version(self) -> u16 {
        (self.0 % 0xffff) as u16 + 1
    }
}

/// A 2.4 GHz channel, from 11 to 26.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u8")]
pub struct Channel(u8);

impl Channel {
    /// The channel of this number, if there is one.
    pub fn new(number: impl TryInto<u8>) -> Option<Channel> {
        number.try_into().ok().filter(|number| (11..=26).contains(number)).map(Channel)
    }

    /// From 11 to 26.
    pub fn number(self) -> u8 {
        self.0
    }

    /// From 0 to 15.
    pub fn index(self) -> usize {
        usize::from(self.0 - 11)
    }
}

impl TryFrom<u8> for Channel {
    type Error = Error;

    fn try_from(number: u8) -> Result<Self, Error> {
        Channel::new(number).ok_or(Error::Malformed("channel: expected a number from 11 to 26"))
    }
}

/// A set of channels that is never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Channels(core::num::NonZeroU16);

impl Channels {
    /// All sixteen.
    pub const ALL: Channels = Channels(core::num::NonZeroU16::MAX);
    /// 15, 20, 25 and 26, which lie between and above Wi-Fi's channels 1, 6 and 11.
    pub const DEFAULT: Channels = Channels(core::num::NonZeroU16::new(1 << 4 | 1 << 9 | 3 << 14).unwrap());

    /// The set of these channels, unless there are none.
    pub fn new(channels: impl IntoIterator<Item = Channel>) -> Option<Channels> {
        let mask = channels.into_iter().fold(0, |mask, channel| mask | 1 << channel.index());
        core::num::NonZeroU16::new(mask).map(Channels)
    }

    /// How many there are.
    pub fn count(self) -> u64 {
        self.0.get().count_ones().into()
    }

    /// Whether the set has this channel.
    pub fn contains(self, channel: Channel) -> bool {
        self.0.get() >> channel.index() & 1 == 1
    }

    /// The channels in rising order.
    pub fn iter(self) -> impl Iterator<Item = Channel> {
        (11..=26).map(Channel).filter(move |channel| self.contains(*channel))
    }

    /// The channel at place `n`, counting round and round.
    pub fn cycle(self, n: u64) -> Channel {
        let mask = (0..n % self.count()).fold(self.0.get(), |mask, _| mask & (mask - 1));
        Channel(11 + mask.trailing_zeros() as u8)
    }
}
