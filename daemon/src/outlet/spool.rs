//! The journal as a queue for the broker: which readings wait, and a cursor that reads them back.

use std::fs::File;
use std::io::{self, BufReader, Seek, SeekFrom};
use std::path::PathBuf;

use super::journal::{Segment, segment_path};
use super::record::{Entry, Record, next_line};
use crate::store::disk::{self, At, DiskError};

/// The readings with indices `published..end` wait for the broker.
#[derive(Debug, Clone, Default)]
pub(super) struct Spool {
    pub(super) segments: Vec<Segment>,
    pub(super) published: u64,
    pub(super) end: u64,
    pub(super) dropped: u64,
}

impl Spool {
    pub(super) fn waiting_bytes(&self) -> u64 {
        if self.published == self.end {
            return 0;
        }
        self.segments[self.later_segments().saturating_sub(1)..].iter().map(|segment| segment.bytes).sum()
    }

    /// Where the segments begin that come after the one with the first waiting reading.
    fn later_segments(&self) -> usize {
        self.segments.partition_point(|segment| segment.first <= self.published)
    }

    /// Gives up on the readings below `index`. Returns how many of them were still waiting.
    pub(super) fn drop_below(&mut self, index: u64) -> u64 {
        let dropped = index.saturating_sub(self.published);
        self.published += dropped;
        self.dropped += dropped;
        dropped
    }
}

/// The next stretch of the spool.
pub(super) struct Stretch {
    pub(super) entries: Vec<Entry>,
    /// The index after the stretch. Any index in it that `entries` lacks was damaged.
    pub(super) end: u64,
}

pub(super) struct Cursor {
    dir: PathBuf,
    /// A segment, and the offset in it at which the reading with this index is next.
    place: Option<(u64, u64, u64)>,
}

impl Cursor {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self { dir, place: None }
    }

    /// Reads up to `most` waiting readings, from one segment.
    pub(super) fn read(&mut self, spool: &Spool, most: usize) -> Result<Stretch, DiskError> {
        let (earlier, later) = spool.segments.split_at(spool.later_segments());
        let mut stretch =
            Stretch { entries: Vec::new(), end: later.first().map_or(spool.end, |next| next.first) };
        if let Some(segment) = earlier.last() {
            match self.fill(segment.first, spool.published, most, &mut stretch) {
                Err(error) if disk::is_absent(&error) => {}
                result => result.at("read", &segment_path(&self.dir, segment.first))?,
            }
        }
        Ok(stretch)
    }

    fn fill(&mut self, segment: u64, from: u64, most: usize, stretch: &mut Stretch) -> io::Result<()> {
        let resume = self.place.take().filter(|&(at, _, index)| (at, index) == (segment, from));
        let mut offset = resume.map_or(0, |(_, offset, _)| offset);
        let mut reader = BufReader::new(File::open(segment_path(&self.dir, segment))?);
        reader.seek(SeekFrom::Start(offset))?;
        let mut line = Vec::new();
        while next_line(&mut reader, &mut line)? {
            offset += line.len() as u64;
            if let Some(Record::Reading(entry)) = Record::decode(&line)
                && (from..stretch.end).contains(&entry.index)
            {
                let next = entry.index + 1;
                stretch.entries.push(entry.into_owned());
                if next == stretch.end || stretch.entries.len() == most {
                    stretch.end = next;
                    self.place = Some((segment, offset, next));
                    break;
                }
            }
        }
        Ok(())
    }
}
