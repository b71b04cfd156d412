//! A board's USB port as a pseudo-terminal, for the real `fairlink` to open.

use std::{
    fs::File,
    io::{self, ErrorKind, Read, Write},
    os::fd::OwnedFd,
    time::Duration,
};

use anyhow::Result;
use rustix::{
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};

use crate::{time::Time, world::World};

pub(crate) struct Terminal {
    pub(crate) path: String,
    master: File,
    /// Held open, so that the terminal stays raw and reading it does not fail.
    _slave: OwnedFd,
}

fn or_none(moved: io::Result<usize>) -> io::Result<usize> {
    moved.or_else(|error| if error.kind() == ErrorKind::WouldBlock { Ok(0) } else { Err(error) })
}

impl Terminal {
    pub(crate) fn open() -> Result<Terminal> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        pty::unlockpt(&master)?;
        let path = pty::ptsname(&master, Vec::new())?.into_string()?;
        let slave = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut settings = termios::tcgetattr(&slave)?;
        settings.make_raw();
        termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
        Ok(Terminal { path, master: master.into(), _slave: slave })
    }

    /// Moves bytes to and from the first chip, runs the world for `time`, and gives the other side a real millisecond.
    pub(crate) fn carry(&mut self, world: &mut World, time: Time) -> Result<()> {
        let mut bytes = [0; 4096];
        let count = or_none(self.master.read(&mut bytes))?;
        let (now, chip) = (world.now, &mut world.chips[0]);
        if let Some(host) = &mut chip.board().host {
            host.to_device.extend(&bytes[..count]);
            let written = or_none(self.master.write(&host.from_device))?;
            host.from_device.drain(..written);
        }
        chip.notify(now)?;
        std::thread::sleep(Duration::from_millis(1));
        world.run_until(now + time)
    }
}
