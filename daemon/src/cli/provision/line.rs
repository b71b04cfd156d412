//! One question to a board on its serial port, repeated until it is answered.

use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{anyhow, bail};
use proto::{
    Eui, Key,
    serial::{
        self, Decoder,
        msg::{Annex, Assignment, Board, Envelope},
    },
};
use tokio_serial::{ClearBuffer, SerialPort};

/// USB ignores it, but 1200 would send a board to its bootloader.
const BAUD: u32 = 115_200;
/// Longer than a board takes to erase two pages of flash.
const REPEAT: Duration = Duration::from_millis(500);

pub(super) struct Line {
    path: PathBuf,
    port: Box<dyn SerialPort>,
    decoder: Decoder,
    patience: Duration,
}

/// What came in place of an answer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Heard {
    Nothing,
    Bytes,
    /// A coordinator has taken the question for part of a link that it does not know.
    Refusal,
}

impl Line {
    pub(super) fn open(path: &Path, patience: Duration) -> anyhow::Result<Line> {
        let port = tokio_serial::new(path.to_string_lossy(), BAUD).timeout(REPEAT).open();
        let port = port.map_err(|error| anyhow!(explain(&error, path)))?;
        Ok(Line { path: path.into(), port, decoder: Decoder::default(), patience })
    }

    /// Asks who the board is.
    pub(super) fn ask(&mut self) -> anyhow::Result<Board> {
        let (id, path) = (new_id()?, self.path.display().to_string());
        match self.exchange(id, &Annex::from_question(id)) {
            Ok(Ok(board)) => Ok(board),
            Ok(Err(Heard::Nothing)) => bail!(
                "nothing answers on {path}; a board that is new or in its bootloader needs fairlink's firmware first"
            ),
            Ok(Err(Heard::Bytes)) => {
                bail!(
                    "the device on {path} is not a board with fairlink's firmware; `fairlink ports` lists the others"
                )
            }
            Ok(Err(Heard::Refusal)) => {
                bail!(
                    "the coordinator on {path} has firmware that cannot be provisioned; `fairlink run` can use it as it is"
                )
            }
            Err(error) => bail!("{path} has gone away ({error}); plug the board in again"),
        }
    }

    /// Has it store an assignment. Its answer says whether it did.
    pub(super) fn assign(
        &mut self,
        eui: Eui,
        assignment: Assignment,
        key: Option<Key>,
    ) -> anyhow::Result<Board> {
        let id = new_id()?;
        let answer = self.exchange(id, &Annex::from_assignment(id, eui, assignment, key));
        answer.ok().and_then(Result::ok).ok_or_else(|| {
            anyhow!(
                "the board on {} has not confirmed; it holds its old settings or the new ones, and \
                 `fairlink provision show` says which",
                self.path.display()
            )
        })
    }

    fn exchange(&mut self, id: u32, annex: &Annex) -> io::Result<Result<Board, Heard>> {
        let mut request = Vec::new();
        serial::encode_annexed(
            &Envelope { version: serial::VERSION.into(), ..Envelope::default() },
            annex,
            &mut request,
        );
        let (began, mut sent, mut heard) = (Instant::now(), None::<Instant>, Heard::Nothing);
        loop {
            if sent.is_none_or(|sent| sent.elapsed() >= REPEAT) {
                sent = Some(Instant::now());
                unless_timed_out(self.port.write_all(&request))?;
            }
            if let Some(board) = self.listen(id, &mut heard)? {
                return Ok(Ok(board));
            }
            if began.elapsed() >= self.patience {
                return Ok(Err(heard));
            }
        }
    }

    /// Reads once. A running coordinator sends much else, which is skipped.
    fn listen(&mut self, id: u32, heard: &mut Heard) -> io::Result<Option<Board>> {
        let mut buffer = [0; 4096];
        let count = match unless_timed_out(self.port.read(&mut buffer))? {
            Some(0) => return Err(io::Error::other("it hung up")),
            count => count.unwrap_or(0),
        };
        for &byte in &buffer[..count] {
            match self.decoder.push_annexed(byte) {
                Some(Ok((_, Annex { board: Some(board), .. }))) if board.id == id => return Ok(Some(board)),
                Some(Ok((Envelope { reset: true, link: 0, .. }, _))) => *heard = Heard::Refusal,
                _ => *heard = Heard::Bytes.max(*heard),
            }
        }
        Ok(None)
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        // Closing would otherwise wait up to 30 s for a device that takes no bytes.
        let _ = self.port.clear(ClearBuffer::Output);
    }
}

/// None if the port's time ran out.
fn unless_timed_out<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => Ok(None),
        result => result.map(Some),
    }
}

/// Tells an answer from one that an earlier run left in the port.
fn new_id() -> anyhow::Result<u32> {
    Ok(getrandom::u32().map_err(|error| anyhow!("the system has no random numbers: {error}"))?.max(1))
}

fn explain(error: &tokio_serial::Error, path: &Path) -> String {
    use tokio_serial::ErrorKind::{Io, NoDevice};
    let path = path.display();
    match error.kind() {
        Io(ErrorKind::NotFound) => {
            format!("{path} does not exist; `fairlink ports` lists the serial devices")
        }
        Io(ErrorKind::PermissionDenied) => {
            format!(
                "this user may not open {path}; use sudo, or join the group that owns it, usually dialout"
            )
        }
        // This is the library's word for a port that is busy or locked.
        NoDevice => format!(
            "{path} is in use. If it is the gateway's coordinator and you mean to change that, stop the daemon first \
             (`sudo systemctl stop fairlink`); otherwise `fuser -v {path}` names the program"
        ),
        _ => format!("{path} cannot be opened as a serial port ({error})"),
    }
}
