//! The JSON-lines file. It is opened by name for each write, so rotation needs no signal.
//!
//! After a crash or a failed write, nobody knows how much of the last batch got in. That batch was the last
//! thing written, so whatever got in stands at the end of the file or of a rotated copy, and is looked for there.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use tracing::warn;

use super::reading::Line;
use super::record::Entry;
use crate::store::disk::{self, At, DiskError};

/// How much of a file's end is searched, beyond the size of the batch.
const TAIL_SLACK: usize = 64 << 10;
/// How many of the newest rotated copies are searched.
const ROTATED_COPIES: usize = 4;

pub(super) struct LinesFile {
    path: PathBuf,
    /// Whether the last write is known to have finished.
    settled: bool,
}

impl LinesFile {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, settled: false }
    }

    /// Appends, durably, those of `entries` that an interrupted attempt has not left in the file.
    pub(super) fn write(&mut self, entries: &[Entry]) -> Result<(), DiskError> {
        if self.settled && entries.is_empty() {
            return Ok(());
        }
        let mut lines: Vec<_> =
            entries.iter().map(|entry| [entry.line.to_json(), vec![b'\n']].concat()).collect();
        let settled = std::mem::replace(&mut self.settled, false);
        let mut file =
            File::options().append(true).create(true).mode(0o640).open(&self.path).at("open", &self.path)?;
        let before = file.metadata().at("read", &self.path)?;
        // A pipe or a terminal can be neither read back nor synced.
        if before.is_file() && !settled {
            self.settle(&mut lines).at("repair", &self.path)?;
        }
        file.write_all(&lines.concat()).at("write", &self.path)?;
        if before.is_file() {
            file.sync_data().at("sync", &self.path)?;
            if before.len() == 0 || !settled {
                disk::sync_parent(&self.path)?;
            }
        }
        self.settled = true;
        Ok(())
    }

    /// Changes `lines` into the bytes that are still to be appended.
    fn settle(&self, lines: &mut Vec<Vec<u8>>) -> io::Result<()> {
        let reach = lines.iter().map(Vec::len).sum::<usize>() + TAIL_SLACK;
        if !lines.is_empty() {
            for copy in rotated_copies(&self.path) {
                if let Err(error) = settle_copy(&copy, reach, lines) {
                    warn!("cannot check {} for the last readings written: {error}", copy.display());
                }
            }
        }
        let torn = strike_out(&tail(&self.path, reach)?, lines);
        match lines.first_mut() {
            _ if torn.is_empty() => {}
            // Finishing the line, unlike cutting it off, does not disturb a program that follows the file.
            Some(first) if first.starts_with(&torn) => drop(first.drain(..torn.len())),
            _ if is_fragment(&torn) => cut_off(&self.path, &torn)?,
            _ => lines.insert(0, vec![b'\n']),
        }
        Ok(())
    }
}

fn settle_copy(copy: &Path, reach: usize, lines: &mut Vec<Vec<u8>>) -> io::Result<()> {
    let gzipped = copy.extension().is_some_and(|extension| extension == "gz");
    let torn = strike_out(&if gzipped { gzip_tail(copy, reach)? } else { tail(copy, reach)? }, lines);
    let Some(first) = lines.first().filter(|first| !torn.is_empty() && first.starts_with(&torn)) else {
        return Ok(());
    };
    if !gzipped {
        return cut_off(copy, &torn);
    }
    // A line that lacks only its line end will be read from the archive, so it counts as written.
    if first.len() == torn.len() + 1 {
        lines.remove(0);
    }
    Ok(())
}

/// Removes from `lines` those that `tail` holds whole. Returns what follows the tail's last line end.
fn strike_out(tail: &[u8], lines: &mut Vec<Vec<u8>>) -> Vec<u8> {
    let present: HashSet<_> = tail.split_inclusive(|&byte| byte == b'\n').collect();
    lines.retain(|line| !present.contains(line.as_slice()));
    tail.rsplit(|&byte| byte == b'\n').next().unwrap_or_default().to_vec()
}

/// Whether this is part of one of our lines, or the zeros that a power cut leaves. Other text is not ours to cut.
fn is_fragment(torn: &[u8]) -> bool {
    let text = torn.split(|&byte| byte == 0).next().unwrap_or_default();
    (text.starts_with(Line::START) || Line::START.starts_with(text))
        && serde_json::from_slice::<Line>(torn).is_err()
}

fn cut_off(path: &Path, torn: &[u8]) -> io::Result<()> {
    warn!("removing a torn line of {} bytes from the end of {}", torn.len(), path.display());
    let file = File::options().write(true).open(path)?;
    file.set_len(file.metadata()?.len().saturating_sub(torn.len() as u64))?;
    file.sync_data()
}

fn tail(path: &Path, reach: usize) -> io::Result<Vec<u8>> {
    let (mut file, mut tail) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(reach as u64)))?;
    file.take(reach as u64).read_to_end(&mut tail)?;
    Ok(tail)
}

fn gzip_tail(path: &Path, reach: usize) -> io::Result<Vec<u8>> {
    let (mut plain, mut tail) = (MultiGzDecoder::new(File::open(path)?), Vec::new());
    while (&mut plain).take(reach as u64).read_to_end(&mut tail)? > 0 {
        tail.drain(..tail.len().saturating_sub(reach));
    }
    Ok(tail)
}

/// The newest files beside `path` that are named like it: `readings.jsonl.1`, `readings-20240201.jsonl.gz`.
fn rotated_copies(path: &Path) -> Vec<PathBuf> {
    let stem = path.file_stem().unwrap_or_default().as_encoded_bytes();
    let files = fs::read_dir(disk::parent(path)).into_iter().flatten().flatten();
    let mut copies: Vec<_> = files
        .filter(|file| {
            file.file_name().as_encoded_bytes().starts_with(stem)
                && Some(&*file.file_name()) != path.file_name()
        })
        .filter_map(|file| {
            Some((file.metadata().ok().filter(fs::Metadata::is_file)?.modified().ok()?, file.path()))
        })
        .collect();
    copies.sort();
    copies.into_iter().rev().take(ROTATED_COPIES).map(|(_, path)| path).collect()
}
