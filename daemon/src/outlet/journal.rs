//! The journal: an append-only log of new readings, in segment files named by their first reading's index.
//!
//! A segment starts with a copy of the deduplicator, so recovery reads only the newest one, or goes further
//! back if that copy is damaged. A segment appears whole, with its first batch, by a rename.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use tracing::warn;

use super::dedup::{Deduplicator, Identity};
use super::record::{Entry, Progress, Record, VERSION, next_line};
use crate::store::Error;
use crate::store::disk::{self, At, DiskError};

/// A segment is full at this size, or at twice the size that it began with.
const SEGMENT_BYTES: u64 = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Segment {
    /// The index of its first reading.
    pub(super) first: u64,
    pub(super) bytes: u64,
}

pub(super) fn segment_path(dir: &Path, first: u64) -> PathBuf {
    dir.join(format!("{first:020}.log"))
}

/// What the journal held at start.
#[derive(Default)]
pub(super) struct Recovered {
    pub(super) seen: Deduplicator,
    /// The index of the next new reading.
    pub(super) end: u64,
    pub(super) progress: Progress,
    /// Readings that the file may lack.
    pub(super) unwritten: Vec<Entry>,
    pub(super) damaged_records: u64,
}

pub(super) struct Journal {
    pub(super) dir: PathBuf,
    /// Oldest first. The last one's `bytes` leaves out any torn record, which the next write removes.
    pub(super) segments: Vec<Segment>,
    /// The size from which the next batch starts a new segment.
    full_at: u64,
}

impl Journal {
    /// Only reads, so that it works on a full or read-only disk.
    pub(super) fn recover(dir: PathBuf) -> Result<(Self, Recovered), Error> {
        let mut journal = Self { segments: list(&dir).at("list", &dir)?, dir, full_at: SEGMENT_BYTES };
        let mut recovered = Recovered::default();
        for from in (0..journal.segments.len()).rev() {
            recovered = Recovered::default();
            let has_copy = journal.replay(from, &mut recovered)?;
            if has_copy || from == 0 {
                for later in from + 1..journal.segments.len() {
                    journal.replay(later, &mut recovered)?;
                }
                break;
            }
        }
        if recovered.damaged_records > 0 {
            warn!("skipped {} damaged records in {}", recovered.damaged_records, journal.dir.display());
            // A new segment puts a good copy of the deduplicator after the damage.
            journal.full_at = 0;
        }
        Ok((journal, recovered))
    }

    /// Applies one segment. Returns whether its copy of the deduplicator was good.
    fn replay(&mut self, at: usize, state: &mut Recovered) -> Result<bool, Error> {
        let segment = &mut self.segments[at];
        let path = segment_path(&self.dir, segment.first);
        let mut reader = BufReader::new(File::open(&path).at("read", &path)?);
        let (mut line, mut has_copy) = (Vec::new(), false);
        // A segment is started only once the file has all that came before.
        state.advance(Progress { written: segment.first, ..state.progress });
        segment.bytes = 0;
        while next_line(&mut reader, &mut line).at("read", &path)? {
            segment.bytes += line.len() as u64;
            match Record::decode(&line) {
                Some(Record::Version(..=VERSION)) => {}
                Some(Record::Version(found)) => return Err(Error::Newer { path, found, known: VERSION }),
                Some(Record::Seen(seen)) => (state.seen, has_copy) = (seen.into_owned(), true),
                Some(Record::Reading(entry)) => state.add(entry.into_owned()),
                Some(Record::Progress(progress)) => state.advance(progress),
                None => state.damaged_records += 1,
            }
        }
        // A killed daemon may have left records in the page cache only. A disk that refuses fails the next write too.
        let _ = reader.get_ref().sync_data();
        // The start of a segment cannot be torn by a crash, so a cut there is damage.
        state.damaged_records += u64::from(!has_copy && state.damaged_records == 0);
        Ok(has_copy)
    }

    /// Makes `entries` durable. `seen` must cover them, and the file must have all earlier readings.
    pub(super) fn commit(
        &mut self,
        entries: &[Entry],
        seen: &Deduplicator,
        progress: Progress,
    ) -> Result<(), DiskError> {
        let Some(first) = entries.first().map(|entry| entry.index) else { return Ok(()) };
        let mut batch = Vec::new();
        entries.iter().for_each(|entry| Record::Reading(Cow::Borrowed(entry)).encode(&mut batch));
        if self.last_intact().is_some_and(|last| last.bytes < self.full_at) {
            return self.append(&batch, true);
        }
        let mut bytes = Vec::new();
        for record in
            [Record::Version(VERSION), Record::Seen(Cow::Borrowed(seen)), Record::Progress(progress)]
        {
            record.encode(&mut bytes);
        }
        let full_at = SEGMENT_BYTES.max(2 * bytes.len() as u64);
        bytes.extend(batch);
        let (draft, path) = (self.dir.join("draft"), segment_path(&self.dir, first));
        disk::create_private_dir(&self.dir)?;
        disk::write_private(&draft, &bytes)?;
        disk::rename(&draft, &path)?;
        disk::sync_parent(&path)?;
        self.segments.pop_if(|last| last.first == first);
        self.segments.push(Segment { first, bytes: bytes.len() as u64 });
        self.full_at = full_at;
        Ok(())
    }

    /// Has the next commit store a whole copy of the deduplicator, which has changed in a way that no record shows.
    pub(super) fn renew_copy(&mut self) {
        self.full_at = 0;
    }

    /// Records progress. Losing the record is safe, so it need not be synced.
    pub(super) fn mark(&mut self, progress: Progress, sync: bool) -> Result<(), DiskError> {
        if self.last_intact().is_none() {
            return Ok(());
        }
        let mut bytes = Vec::new();
        Record::Progress(progress).encode(&mut bytes);
        self.append(&bytes, sync)
    }

    /// The newest segment, unless someone has deleted or cut it.
    fn last_intact(&self) -> Option<&Segment> {
        let size = |last: &Segment| fs::metadata(segment_path(&self.dir, last.first)).map(|file| file.len());
        self.segments.last().filter(|last| size(last).is_ok_and(|size| size >= last.bytes))
    }

    fn append(&mut self, bytes: &[u8], sync: bool) -> Result<(), DiskError> {
        let Some(last) = self.segments.last_mut() else { return Ok(()) };
        let path = segment_path(&self.dir, last.first);
        let write = || {
            let file = File::options().write(true).open(&path)?;
            // After a failed write or sync the tail cannot be trusted, so it is written again.
            if file.metadata()?.len() > last.bytes {
                file.set_len(last.bytes)?;
            }
            file.write_all_at(bytes, last.bytes)?;
            if sync { file.sync_data() } else { Ok(()) }
        };
        write().at("write", &path)?;
        last.bytes += bytes.len() as u64;
        Ok(())
    }

    pub(super) fn remove_oldest(&mut self) -> Result<(), DiskError> {
        disk::remove(&segment_path(&self.dir, self.segments[0].first))?;
        self.segments.remove(0);
        Ok(())
    }
}

impl Recovered {
    fn add(&mut self, entry: Entry) {
        let (eui, count, line) = (entry.eui, entry.count, &entry.line);
        let tag = Identity::parse(&line.id, line.seq).and_then(|identity| identity.tag);
        self.seen.restore(Identity { eui, boot: line.boot, count, tag, seq: line.seq });
        self.end = self.end.max(entry.index.saturating_add(1));
        self.unwritten.push(entry);
    }

    fn advance(&mut self, progress: Progress) {
        self.unwritten.retain(|entry| entry.index >= progress.written);
        self.end = self.end.max(progress.written).max(progress.published);
        self.progress = progress;
    }
}

fn list(dir: &Path) -> io::Result<Vec<Segment>> {
    let files = match fs::read_dir(dir) {
        Err(error) if disk::is_absent(&error) => return Ok(Vec::new()),
        files => files?,
    };
    let mut segments = Vec::new();
    for file in files {
        let file = file?;
        let first = file.file_name().to_str().and_then(|name| name.strip_suffix(".log")?.parse().ok());
        if let Some(first) = first.filter(|&first| file.path() == segment_path(dir, first)) {
            segments.push(Segment { first, bytes: file.metadata()?.len() });
        }
    }
    segments.sort_by_key(|segment| segment.first);
    Ok(segments)
}
