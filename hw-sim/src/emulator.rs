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

use proto::timetable::SECOND;
use rustix::{
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};

use crate::Network;

/// Slots between two looks at the pseudo-terminal, when the network has time to make up.
const BATCH: u64 = 20;
/// A network that falls further behind the wall clock than this does not rush to catch up.
const LONGEST_LAG: Duration = Duration::from_millis(100);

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
        let mut settings = termios::tcgetattr(&slave)?;
        settings.make_raw();
        termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
        Ok(Terminal { master: master.into(), slave, path })
    }
}

/// A network behind a symbolic link that acts like a dongle's stable name.
pub struct Emulator {
    network: Network,
    link: PathBuf,
    terminal: Terminal,
    plugged: bool,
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
        Ok(Emulator { network, link: link.to_owned(), terminal, plugged: true })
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
            for _ in 0..BATCH {
                if due <= now {
                    due += slot_length;
                    self.network.step();
                    after_slot(&mut self.network)?;
                }
            }
            self.follow_plug()?;
            self.exchange()?;
            if due > now {
                std::thread::sleep((due - now).clamp(Duration::from_millis(1), LONGEST_LAG));
            }
        }
        Ok(())
    }

    fn follow_plug(&mut self) -> io::Result<()> {
        match (self.plugged, self.network.line().is_plugged()) {
            (true, false) => {
                self.remove_link();
                // Opened before the old one closes, so that the device returns under another name.
                self.terminal = Terminal::open()?;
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
        let (line, mut buffer) = (self.network.line(), [0; 4096]);
        let room = line.room().min(buffer.len());
        let count = or_nothing(self.terminal.master.read(&mut buffer[..room]))?;
        line.write(&buffer[..count]);
        let mut bytes = Vec::new();
        line.read(&mut bytes);
        if !bytes.is_empty() {
            // A real port forgets its exclusive mode when a killed daemon's descriptor closes. This one would not.
            termios::ioctl_tiocnxcl(&self.terminal.slave)?;
            // What nobody reads is lost, as on a real line.
            or_nothing(self.terminal.master.write(&bytes))?;
        }
        Ok(())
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
