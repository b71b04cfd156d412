//! A record of the serial line for a bug report.
//!
//! Each line holds a time, then `>` and an envelope that was sent, `<` and one that was received, or `!` and a
//! note. Envelopes are hexadecimal, with their annexes. They are decoded, rid of their keys and encoded again; of
//! damaged bytes, which could hold a key anywhere, only the number is kept.

mod describe;
#[cfg(test)]
mod tests;

use std::{
    fmt::Write as _,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver, SyncSender},
};

pub(crate) use describe::describe;
use proto::{
    air::{Command, Report},
    serial::{
        Damage, Decoder, encode_annexed,
        msg::{Annex, Envelope, command::Action, envelope::Message, report::Body},
    },
};
use tracing::warn;

/// At this size the file becomes `FILE.1`, and a new one begins.
const MAX_BYTES: u64 = 32 << 20;
const QUEUE_LINES: usize = 4096;

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Sent,
    Received,
}

pub(super) struct Capture {
    /// For each direction, with the bytes since the last zero.
    decoders: [(Decoder, usize); 2],
    queue: SyncSender<String>,
    dropped: u64,
}

impl Capture {
    /// A capture that fails is logged, and costs nothing but itself.
    pub(super) fn start(path: PathBuf) -> Option<Capture> {
        let (queue, lines) = mpsc::sync_channel(QUEUE_LINES);
        let writer = move || {
            if let Err(error) = write(&path, &lines, MAX_BYTES) {
                warn!("the serial capture has stopped: cannot write {}: {error}", path.display());
            }
        };
        let thread = std::thread::Builder::new().name("capture".into()).spawn(writer);
        thread.inspect_err(|error| warn!("cannot start the serial capture: {error}")).ok()?;
        Some(Capture { decoders: Default::default(), queue, dropped: 0 })
    }

    pub(super) fn record(&mut self, direction: Direction, bytes: &[u8]) {
        let (mark, verb) = match direction {
            Direction::Sent => ('>', "sent"),
            Direction::Received => ('<', "received"),
        };
        for &byte in bytes {
            let (decoder, run) = &mut self.decoders[direction as usize];
            let length = std::mem::replace(run, if byte == 0 { 0 } else { *run + 1 });
            match decoder.push_annexed(byte) {
                Some(Ok((envelope, annex))) => {
                    let mut framed = Vec::new();
                    encode_annexed(&without_keys(envelope), &annex_without_keys(annex), &mut framed);
                    self.push(mark, &hexadecimal(&framed));
                }
                // The checksums would tell something of the bytes.
                Some(Err(Damage::Checksum { .. })) => {
                    self.note(&format!("{verb} {length} bytes with a wrong checksum"))
                }
                Some(Err(damage)) => self.note(&format!("{verb} {length} damaged bytes: {damage}")),
                None => {}
            }
        }
    }

    pub(super) fn note(&mut self, text: &str) {
        self.push('!', &crate::terminal::shown(text));
    }

    fn push(&mut self, mark: char, text: &str) {
        let now = jiff::Timestamp::now();
        let gap = match self.dropped {
            0 => String::new(),
            lines => format!("{now:.3} ! {lines} lines are missing here, because the disk was too slow\n"),
        };
        let is_queued = self.queue.try_send(format!("{gap}{now:.3} {mark} {text}\n")).is_ok();
        self.dropped = if is_queued { 0 } else { self.dropped + 1 };
    }
}

/// Sealed fields are blanked too, since a mote's key opens them. Fields that we do not know are gone already.
fn without_keys(mut envelope: Envelope) -> Envelope {
    match &mut envelope.message {
        Some(Message::Start(start)) => {
            start.network_key = start.network_key.take().map(|_| Default::default())
        }
        Some(Message::Command(command)) => match &mut command.action {
            Some(Action::Welcome(welcome)) => welcome.sealed.clear(),
            Some(Action::Rekey(rekey)) => {
                rekey.sealed.clear();
                rekey.network_key = rekey.network_key.take().map(|_| Default::default());
            }
            _ => {}
        },
        Some(Message::Report(report)) => {
            if let Some(Body::Join(join)) = &mut report.body {
                join.sealed.clear();
            }
        }
        _ => {}
    }
    envelope
}

/// Raw bytes that are sealed, or that we cannot read, are cut off after their choice number.
fn annex_without_keys(mut annex: Annex) -> Annex {
    use Command::{Commit, Describe, Ping, Prepare, Stage, Survey, Switch};
    /// A record's origin and kind, its length, and its choice number.
    const REPORT_HEAD: usize = 4;
    if !matches!(
        annex.to_command(),
        Some(Ok(Stage(_) | Prepare(..) | Commit { .. } | Switch { .. } | Survey | Ping | Describe))
    ) {
        annex.command.iter_mut().for_each(|raw| raw.command.truncate(1));
    }
    if matches!(annex.to_report(), Some((_, Ok(Report::Join(_)) | Err(_)))) {
        annex.report.truncate(REPORT_HEAD);
    }
    annex.resume.iter_mut().for_each(|resume| resume.network_key = None);
    annex.setup.iter_mut().for_each(|setup| setup.key = None);
    annex
}

fn hexadecimal(bytes: &[u8]) -> String {
    let mut text = String::new();
    bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
    text
}

fn write(path: &Path, lines: &Receiver<String>, max_bytes: u64) -> io::Result<()> {
    let open = || File::options().append(true).create(true).mode(0o600).open(path);
    let mut file = open()?;
    while let Ok(first) = lines.recv() {
        if file.metadata()?.len() >= max_bytes {
            fs::rename(path, path.with_added_extension("1"))?;
            file = open()?;
        }
        let batch: String = std::iter::once(first).chain(lines.try_iter().take(QUEUE_LINES)).collect();
        file.write_all(batch.as_bytes())?;
    }
    Ok(())
}
