//! What the gateway and one mote tell each other under that mote's own key: joining, and new network keys.

use heapless::{String, Vec};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    About, Addr, Ceilings, Cipher, Epoch, Error, Eui, Key, Slot, air::MAX_RECORDS, append, keys::nonce,
    parse, parse_start,
};

/// The most power levels that a radio may offer.
pub const MAX_LEVELS: usize = 16;
/// The longest label, in bytes.
pub const MAX_LABEL: usize = 24;

/// The most sealed bytes with which a request still fits into a frame. Its record also holds the head, the length,
/// the choice, the channel and the RSSI; the EUI-64 and the token; the slot at its longest; and their own length.
const MAX_SEALED_REQUEST: usize = MAX_RECORDS - (6 + 16 + 6 + 1);
/// The context stands before a message while that is sealed or opened.
const CONTEXT_BYTES: usize = size_of::<u64>();

/// Bytes sealed with a mote's key.
pub type Sealed = Vec<u8, 78>;

/// What a mote says of itself when it asks to join.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Applicant {
    /// The boot number that it was given, or 0 after power-up.
    pub boot: u32,
    /// Power levels in tenths of a dBm, weakest first.
    pub levels_deci_dbm: Vec<i16, MAX_LEVELS>,
    /// The weakest frame that it can decode.
    pub sensitivity_dbm: i8,
    /// The lowest RSSI that it reports.
    pub rssi_floor_dbm: i8,
    /// Cells that its schedule holds.
    pub max_cells: u16,
    /// Its id in plans, readings and metrics. Empty for the EUI-64.
    pub label: String<MAX_LABEL>,
}

/// A request to join, as it travels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JoinRequest {
    /// Says which key opens it.
    #[serde(with = "eui_bytes")]
    pub eui: Eui,
    /// Random, and new each time that the mote has found a network. The welcome is bound to it.
    #[serde(with = "postcard::fixint::le")]
    pub token: u64,
    /// When the mote asked.
    pub slot: Slot,
    /// The [`Applicant`], and perhaps its [`About`] and its [`Ceilings`].
    pub sealed: Sealed,
}

mod eui_bytes {
    use serde::{Deserializer, Serializer};

    use crate::Eui;

    pub(super) fn serialize<S: Serializer>(eui: &Eui, to: S) -> Result<S::Ok, S::Error> {
        postcard::fixint::le::serialize(&eui.0, to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Eui, D::Error> {
        postcard::fixint::le::deserialize(from).map(Eui)
    }
}

impl JoinRequest {
    /// Seals a request that holds only for this session, token and slot.
    pub fn seal(
        key: &Key,
        session: u32,
        eui: Eui,
        token: u64,
        slot: Slot,
        applicant: &Applicant,
    ) -> Result<JoinRequest, Error> {
        let sealed = seal(&Cipher::new(key), nonce(token, slot), session.into(), applicant)?;
        Ok(JoinRequest { eui, token, slot, sealed })
    }

    /// The same by a cipher of the mote's key, with its description and, if its power is capped, its ceilings. Both
    /// are left out if the request would not fit into a frame, so a description without ceilings shows that there
    /// are none.
    pub fn seal_by(
        cipher: &Cipher,
        session: u32,
        eui: Eui,
        token: u64,
        slot: Slot,
        applicant: &Applicant,
        (about, ceilings): (About, Option<Ceilings>),
    ) -> Result<JoinRequest, Error> {
        let whole = match ceilings {
            Some(ceilings) => seal(cipher, nonce(token, slot), session.into(), &(applicant, about, ceilings)),
            None => seal(cipher, nonce(token, slot), session.into(), &(applicant, about)),
        };
        let sealed = match whole {
            Ok(sealed) if sealed.len() <= MAX_SEALED_REQUEST => sealed,
            // The longer ciphertext is never sent, so its nonce is still fresh.
            _ => seal(cipher, nonce(token, slot), session.into(), applicant)?,
        };
        Ok(JoinRequest { eui, token, slot, sealed })
    }

    /// Opens it with the mote's key.
    pub fn open(&self, key: &Key, session: u32) -> Result<Applicant, Error> {
        self.open_with_ceilings(key, session).map(|(applicant, ..)| applicant)
    }

    /// Opens it, and gives the mote's [`About`] too, and its ceilings if its power is capped. A mote of version 1
    /// sends neither, nor does one without room.
    pub fn open_with_ceilings(
        &self,
        key: &Key,
        session: u32,
    ) -> Result<(Applicant, Option<About>, Option<Ceilings>), Error> {
        let plain = open(&Cipher::new(key), nonce(self.token, self.slot), session.into(), &self.sealed)?;
        let (applicant, rest) = parse_start(&plain, "sealed message")?;
        let (about, rest) = parse_start(rest, "description").ok().unzip();
        Ok((applicant, about, rest.and_then(|rest| parse(rest, "ceilings").ok())))
    }
}

/// The gateway's answer to a request to join.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    /// The mote's short address.
    pub addr: Addr,
    /// The key that members share.
    pub network_key: Key,
    /// That key's place among the keys of the session.
    pub generation: u32,
    /// Numbers the readings of this power-up apart from earlier ones.
    pub boot: u32,
    /// Names the gateway's table of addresses. Readings held from under another table cannot be attributed.
    pub roster: u32,
    /// When it was sent. A mote whose clock says less was given a replayed beacon, and would repeat nonces.
    pub slot: Slot,
    /// Commands for plans before this one are out of date.
    pub epoch: Epoch,
    /// The beacon cycle has two to this power beacon slots.
    pub beacon_order: u8,
    /// Slots between readings, or 0 to take none before the first plan.
    pub period: u32,
    /// Whether to merge the readings of one period into a summary.
    pub aggregate: bool,
}

/// What follows a welcome from a gateway that takes fields and asks for missing readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Charter {
    /// The mote's own period in slots, or 0 if it is to follow the plan's.
    pub period: u32,
}

impl Charter {
    /// A charter with this period.
    pub const fn new(period: u32) -> Charter {
        Charter { period }
    }
}

/// A welcome and its charter. It opens as a [`Welcome`] too, and a welcome opens as one without a charter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Greeting(pub Welcome, #[serde(deserialize_with = "if_present")] pub Option<Charter>);

fn if_present<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Charter>, D::Error> {
    Ok(Option::deserialize(from).unwrap_or(None))
}

/// A new network key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rekey {
    /// The key.
    pub network_key: Key,
    /// Its place among the keys of the session.
    pub generation: u32,
    /// Its first slot.
    pub at: Slot,
}

/// A message between the gateway and one mote.
pub trait Private: Serialize + DeserializeOwned {
    /// Stands in the nonce where a request has its slot, so the two can never share one.
    const DOMAIN: Slot;

    /// Seals it for the mote that joined with `token`. `salt` must be random.
    fn seal(&self, key: &Key, token: u64, salt: u64) -> Result<Sealed, Error> {
        self.seal_by(&Cipher::new(key), token, salt)
    }

    /// Seals it by a cipher of the mote's key.
    fn seal_by(&self, cipher: &Cipher, token: u64, salt: u64) -> Result<Sealed, Error> {
        let mut sealed = seal(cipher, nonce(salt, Self::DOMAIN), token, self)?;
        sealed.extend_from_slice(&salt.to_be_bytes()).map_err(|_| Error::TooLong("a sealed message"))?;
        Ok(sealed)
    }

    /// Opens it.
    fn open(sealed: &[u8], key: &Key, token: u64) -> Result<Self, Error> {
        Self::open_by(sealed, &Cipher::new(key), token)
    }

    /// Opens it by a cipher of the mote's key.
    fn open_by(sealed: &[u8], cipher: &Cipher, token: u64) -> Result<Self, Error> {
        let (sealed, salt) = sealed.split_last_chunk().ok_or(Error::Unauthentic)?;
        parse(&open(cipher, nonce(u64::from_be_bytes(*salt), Self::DOMAIN), token, sealed)?, "sealed message")
    }
}

/// Every [`Private::DOMAIN`]. They must differ, or one kind of message would open as another.
pub(crate) mod domain {
    use crate::Slot;

    pub(crate) const WELCOME: Slot = 0xff_ffff_ffff;
    pub(crate) const REKEY: Slot = 0xff_ffff_fffe;
    pub(crate) const ORDER: Slot = 0xff_ffff_fffd;
    pub(crate) const ANSWER: Slot = 0xff_ffff_fffc;
    pub(crate) const DECLARATION: Slot = 0xff_ffff_fffb;
}

impl Private for Welcome {
    const DOMAIN: Slot = domain::WELCOME;
}

impl Private for Greeting {
    const DOMAIN: Slot = domain::WELCOME;
}

impl Private for Rekey {
    const DOMAIN: Slot = domain::REKEY;
}

/// Both ends know `context`, so it is authenticated but not sent.
fn seal(cipher: &Cipher, nonce: [u8; 13], context: u64, value: &impl Serialize) -> Result<Sealed, Error> {
    let mut bytes: Vec<u8, 96> = context.to_be_bytes().into_iter().collect();
    append(&mut bytes, value, "a sealed message")?;
    cipher.seal(nonce, &mut bytes, CONTEXT_BYTES)?;
    Sealed::from_slice(&bytes[CONTEXT_BYTES..]).map_err(|_| Error::TooLong("a sealed message"))
}

/// The plaintext.
fn open(cipher: &Cipher, nonce: [u8; 13], context: u64, sealed: &[u8]) -> Result<Sealed, Error> {
    let mut bytes: Vec<u8, 96> = context.to_be_bytes().into_iter().collect();
    bytes.extend_from_slice(sealed).map_err(|_| Error::Unauthentic)?;
    cipher.open(nonce, &mut bytes, CONTEXT_BYTES)?;
    Sealed::from_slice(&bytes[CONTEXT_BYTES..]).map_err(|_| Error::TooLong("a sealed message"))
}
