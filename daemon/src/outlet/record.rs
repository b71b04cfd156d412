//! The journal's records. Each is a line: a CRC-32 in hexadecimal, a space, and JSON.
//!
//! Damage therefore costs only the lines that it touches.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use serde::{Deserialize, Serialize};

use super::dedup::Deduplicator;
use super::reading::Line;

/// Every later version must still begin its segments with [`Record::Version`].
pub(super) const VERSION: u32 = 1;
/// Bounds the memory that a file with no line ends can take.
const MAX_RECORD_BYTES: u64 = 256 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Record<'a> {
    Version(u32),
    /// All that was seen before this segment, and perhaps the segment's first batch.
    Seen(Cow<'a, Deduplicator>),
    Reading(Cow<'a, Entry>),
    Progress(Progress),
}

/// A reading that was found to be new.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    /// How many readings came before it, over all motes and restarts.
    pub(super) index: u64,
    pub(super) eui: u64,
    pub(super) count: u32,
    pub(super) line: Line,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Progress {
    /// The file has every reading below this index.
    pub(super) written: u64,
    /// The broker has acknowledged every reading below this index, but for those dropped.
    pub(super) published: u64,
    pub(super) dropped: u64,
}

impl Record<'_> {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let json = serde_json::to_vec(self).expect("strings and numbers are always valid JSON");
        out.extend(format!("{:08x} ", crc32fast::hash(&json)).bytes().chain(json).chain(*b"\n"));
    }

    /// `None` if the line is damaged.
    pub(super) fn decode(line: &[u8]) -> Option<Self> {
        let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
        (checksum == format!("{:08x} ", crc32fast::hash(json)).as_bytes())
            .then(|| serde_json::from_slice(json).ok())?
    }
}

/// Reads the next line into `line`. Returns false at the end, also if a torn line is left there.
pub(super) fn next_line(reader: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    let length = reader.take(MAX_RECORD_BYTES).read_until(b'\n', line)?;
    Ok(line.ends_with(b"\n") || length as u64 == MAX_RECORD_BYTES)
}
