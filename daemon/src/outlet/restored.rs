//! Finds out at start whether the journal has been restored or lost, and learns what it can from the readings file.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Seek, SeekFrom},
    os::unix::fs::MetadataExt,
    path::Path,
};

use serde::Deserialize;
use tracing::warn;

use super::dedup::{Deduplicator, Identity};
use crate::store::disk::{self, At, DiskError};

/// An empty file. No copy can keep its change time, which only the kernel sets.
const ANCHOR: &str = "anchor";
/// Holds that time.
const ANCHOR_TIME: &str = "anchor.time";
/// Enough of the file's end for its last line.
const GLANCE_BYTES: u64 = 16 << 10;
/// How much of the file's end is read to catch up: about 400,000 readings, in seconds on a Raspberry Pi.
const CATCH_UP_BYTES: u64 = 64 << 20;

fn anchor_time(dir: &Path) -> io::Result<String> {
    fs::metadata(dir.join(ANCHOR)).map(|file| format!("{}.{:09}\n", file.ctime(), file.ctime_nsec()))
}

/// Marks the state directory as the original. It is renewed so that even rsync, which skips files that look the
/// same, replaces the anchor in a restore. A crash leaves no mark rather than a wrong one.
pub(super) fn renew_anchor(dir: &Path) -> Result<(), DiskError> {
    let (anchor, time) = (dir.join(ANCHOR), dir.join(ANCHOR_TIME));
    disk::remove(&time)?;
    disk::sync_parent(&time)?;
    disk::write_private(&anchor, b"")?;
    disk::write_private(&time, anchor_time(dir).at("read", &anchor)?.as_bytes())
}

fn is_copy(dir: &Path) -> bool {
    let noted = fs::read_to_string(dir.join(ANCHOR_TIME)).ok().filter(|noted| noted.ends_with('\n'));
    noted.is_some_and(|noted| anchor_time(dir).ok() != Some(noted))
}

/// Brings `seen` up to date as far as that can be done. Returns whether it has changed.
pub(super) fn catch_up(seen: &mut Deduplicator, state_dir: &Path, file: Option<&Path>) -> bool {
    let is_behind =
        |file: &&Path| last_lines(file, GLANCE_BYTES).last().is_some_and(|last| !seen.knows(last));
    let (is_copy, ahead) = (is_copy(state_dir), file.filter(is_behind));
    if is_copy || ahead.is_some() {
        seen.doubt();
    }
    if let Some(file) = ahead {
        warn!(
            "{} has readings that the state does not know, so the state was restored or lost; carrying on after them",
            file.display()
        );
        for line in last_lines(file, CATCH_UP_BYTES) {
            seen.restore(line);
            seen.trust(line.eui);
        }
    }
    if is_copy {
        warn!(
            "{} has been copied or restored. The seq of a mote that has restarted since then jumps ahead, so that \
             none is used twice",
            state_dir.display()
        );
        // The file may be from the same backup.
        seen.doubt();
    }
    is_copy || ahead.is_some()
}

/// The readings in the last `bytes` of a file. A pipe, or a file that cannot be read, has none.
fn last_lines(path: &Path, bytes: u64) -> impl Iterator<Item = Identity> + use<> {
    #[derive(Deserialize)]
    struct Line {
        id: String,
        seq: u64,
    }
    let open = |size: u64| {
        let mut file = File::open(path).ok()?;
        file.seek(SeekFrom::Start(size.saturating_sub(bytes))).ok()?;
        Some(BufReader::new(io::Read::take(file, bytes)))
    };
    let reader = fs::metadata(path).ok().filter(fs::Metadata::is_file).and_then(|file| open(file.len()));
    let lines = reader.into_iter().flat_map(|reader| reader.split(b'\n').map_while(Result::ok));
    lines
        .filter_map(|line| serde_json::from_slice(&line).ok())
        .filter_map(|Line { id, seq }| Identity::parse(&id, seq))
}
