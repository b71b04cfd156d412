//! The bytes of a state file: `FAIRLINK`, the version, the value in CBOR, and a CRC-32 of all that.
//!
//! The numbers are 32 bits, little-endian. Every later version must keep this envelope, because the checksum
//! is what tells a newer file from a damaged one. CBOR names its fields, so a field with a default can be added
//! without a new version, and unlike JSON it keeps infinities and maps with any key.

use serde::Serialize;
use serde::de::DeserializeOwned;

const MAGIC: &[u8; 8] = b"FAIRLINK";
pub(super) const VERSION: u32 = 1;
pub(super) const MAX_BYTES: usize = 64 << 20;

#[derive(Debug, PartialEq)]
pub(crate) enum DecodeError {
    Damaged(String),
    Newer(u32),
}

pub(crate) fn encode<T: Serialize>(value: &T) -> Result<Vec<u8>, String> {
    let mut bytes = [MAGIC.as_slice(), &VERSION.to_le_bytes()].concat();
    ciborium::into_writer(value, &mut bytes).map_err(|error| error.to_string())?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    if bytes.len() > MAX_BYTES {
        return Err(format!("its {} bytes are over the limit of {MAX_BYTES}", bytes.len()));
    }
    Ok(bytes)
}

/// Never panics, whatever the bytes.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    let damaged = |why: &str| DecodeError::Damaged(why.to_owned());
    let (checked, checksum) = bytes.split_last_chunk().ok_or_else(|| damaged("it is empty"))?;
    let (version, body) = checked
        .strip_prefix(MAGIC)
        .and_then(<[u8]>::split_first_chunk)
        .ok_or_else(|| damaged("it does not start like a state file"))?;
    if crc32fast::hash(checked) != u32::from_le_bytes(*checksum) {
        return Err(damaged("its checksum is wrong"));
    }
    match u32::from_le_bytes(*version) {
        ..=VERSION => ciborium::from_reader(body).map_err(|error| damaged(&error.to_string())),
        newer => Err(DecodeError::Newer(newer)),
    }
}
