//! Runs a network against the wall clock, with its serial line on a pseudo-terminal.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, ErrorKind, Read, Write},
    os::{fd::OwnedFd, unix::ffi::OsStrExt},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use nix::sys::termios::{self, SetArg};
use proto::{Slot, serial::Decoder, timetable::SECOND};
use rustix::{
    event::{self, PollFd, PollFlags, Timespec},
    fs::{FlockOperation, Mode, OFlags},
    pty::{self, OpenptFlags},
};

use crate::Network;

/// Slots between two looks at the pseudo-terminal, when the network has time to make up.
const BATCH: u64 = 20;
/// A network that falls further behind the wall clock than this does not rush to catch up.
const LONGEST_LAG: Duration = Duration::from_millis(100);
/// A fast network runs at most this far past a message that the daemon has not answered. Otherwise a few
/// milliseconds in which the daemon is not scheduled would be minutes of silence to the coordinator.
const LEAD: Slot = SECOND / 2;
/// A daemon that has not answered for this long is away, and the network runs on without it.
const PATIENCE: Duration = Duration::from_millis(250);
/// The same for one that still has the terminal locked, and so is alive.
const PATIENCE_IF_LOCKED: Duration = Duration::from_secs(10);

struct Terminal {
    master: File,
    /// Held open so that the terminal keeps its settings while no daemon has it.
    slave: OwnedFd,
    path: PathBuf,
}

impl Terminal {
    fn open() -> io::Result<Terminal> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
        rustix::io::fcntl_setfd(&master, rustix::io::FdFlags::CLOEXEC)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        let path = PathBuf::from(OsStr::from_bytes(pty::ptsname(&master, Vec::new())?.as_bytes()));
        let slave = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        // By the C library's calls, since qemu-user lacks the newer ones that rustix makes.
        let mut settings = termios::tcgetattr(&slave)?;
        termios::cfmakeraw(&mut settings);
        termios::tcsetattr(&slave, SetArg::TCSANOW, &settings)?;
        Ok(Terminal { master: master.into(), slave, path })
    }

    fn is_locked(&self) -> bool {
        let probe = rustix::fs::flock(&self.slave, FlockOperation::NonBlockingLockShared);
        probe.and_then(|()| rustix::fs::flock(&self.slave, FlockOperation::Unlock)).is_err()
    }
}

/// A network behind a symbolic link that acts like a dongle's stable name.
pub struct Emulator {
    network: Network,
    link: PathBuf,
    terminal: Terminal,
    plugged: bool,
    /// Bytes from the coordinator that the terminal has had no room for.
    unsent: Vec<u8>,
    decoder: Decoder,
    daemon: Daemon,
}

/// What the terminal shows of the daemon.
#[derive(Clone, Copy)]
enum Daemon {
    Away,
    CaughtUp,
    /// It has owed an answer since then.
    Owing(Slot, Instant),
}

impl Emulator {
    /// Makes `link` point at a new pseudo-terminal. It replaces an old link, but no other kind of file.
    pub fn new(network: Network, link: &Path) -> io::Result<Emulator> {
        match fs::symlink_metadata(link) {
            Ok(existing) if existing.is_symlink() => fs::remove_file(link)?,
            Ok(_) => {
                return Err(io::Error::new(ErrorKind::AlreadyExists, "it exists and is not a symbolic link"));
            }
            Err(_) => {}
        }
        let terminal = Terminal::open()?;
        std::os::unix::fs::symlink(&terminal.path, link)?;
        let (link, (unsent, decoder)) = (link.to_owned(), Default::default());
        Ok(Emulator { network, link, terminal, plugged: true, unsent, decoder, daemon: Daemon::Away })
    }

    /// Runs `speed` times as fast as real time, or as fast as it can, until `stop` is set or `after_slot` fails.
    pub fn run(
        &mut self,
        speed: f64,
        stop: &AtomicBool,
        mut after_slot: impl FnMut(&mut Network) -> io::Result<()>,
    ) -> io::Result<()> {
        let slot_length = Duration::from_secs_f64(1.0 / (speed * SECOND as f64));
        let mut due = Instant::now();
        while !stop.load(Ordering::Relaxed) {
            let now = Instant::now();
            due = due.max(now.checked_sub(LONGEST_LAG).unwrap_or(now));
            let is_held = speed > 1.0 && self.is_held(now);
            for _ in 0..BATCH {
                if due <= now && !is_held {
                    due += slot_length;
                    self.network.step();
                    after_slot(&mut self.network)?;
                }
            }
            self.follow_plug()?;
            self.exchange()?;
            if due > now || is_held {
                self.wait((due - now).clamp(Duration::from_millis(1), LONGEST_LAG))?;
            }
        }
        Ok(())
    }

    /// Whether the network must wait for the daemon.
    fn is_held(&mut self, now: Instant) -> bool {
        let Daemon::Owing(slot, since) = self.daemon else { return false };
        let is_away =
            now >= since + PATIENCE_IF_LOCKED || (now >= since + PATIENCE && !self.terminal.is_locked());
        if is_away {
            self.daemon = Daemon::Away;
        }
        !is_away && self.network.now() > slot + LEAD
    }

    /// Sleeps, but only until the daemon writes.
    fn wait(&mut self, time: Duration) -> io::Result<()> {
        let wanted = if self.network.line().room() > 0 { PollFlags::IN } else { PollFlags::empty() };
        let timeout = Timespec::try_from(time).ok();
        match event::poll(&mut [PollFd::new(&self.terminal.master, wanted)], timeout.as_ref()) {
            Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn follow_plug(&mut self) -> io::Result<()> {
        match (self.plugged, self.network.line().is_plugged()) {
            (true, false) => {
                self.remove_link();
                // Opened before the old one closes, so that the device returns under another name.
                self.terminal = Terminal::open()?;
                self.unsent.clear();
            }
            (false, true) => std::os::unix::fs::symlink(&self.terminal.path, &self.link)?,
            _ => return Ok(()),
        }
        self.plugged = !self.plugged;
        Ok(())
    }

    fn exchange(&mut self) -> io::Result<()> {
        let or_nothing = |result: io::Result<usize>| match result {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(0),
            other => other,
        };
        let (slot, line, mut buffer) = (self.network.now(), self.network.line(), [0; 4096]);
        let room = line.room().min(buffer.len());
        let count = or_nothing(self.terminal.master.read(&mut buffer[..room]))?;
        line.write(&buffer[..count]);
        if count > 0 {
            self.daemon = Daemon::CaughtUp;
        }
        // While nobody reads, the line's buffer fills, and then it loses bytes as a real one does.
        if self.unsent.is_empty() {
            line.read(&mut self.unsent);
            let envelopes = self.unsent.iter().filter_map(|&byte| self.decoder.push(byte)?.ok());
            let questions = envelopes.filter(|envelope| envelope.seq != 0).count();
            if questions > 0 && matches!(self.daemon, Daemon::CaughtUp) {
                self.daemon = Daemon::Owing(slot, Instant::now());
            }
        }
        if !self.unsent.is_empty() {
            let count = or_nothing(self.terminal.master.write(&self.unsent))?;
            self.unsent.drain(..count);
        }
        // A real port forgets its exclusive mode when a killed daemon's descriptor closes. This one would not.
        Ok(rustix::termios::ioctl_tiocnxcl(&self.terminal.slave)?)
    }

    fn remove_link(&self) {
        if fs::read_link(&self.link).is_ok_and(|target| target == self.terminal.path) {
            // A link that stays behind only dangles, and the next emulator replaces it.
            let _ = fs::remove_file(&self.link);
        }
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        self.remove_link();
    }
}
