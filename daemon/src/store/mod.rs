//! The state directory: one daemon at a time, and a snapshot that outlasts power cuts.
//!
//! ```text
//! let store = Store::open(&state_dir)?;          // fails only if another daemon holds the directory
//! let loaded = store.load::<Snapshot>()?;        // fails on a newer format or a file that we may not read
//! if loaded.damaged > 0 { /* count it: `loaded.value` is an older copy, or None */ }
//! if let Err(error) = store.save(&snapshot) { /* count it, log it, carry on, and save again later */ }
//!
//! key::create(path)?;                            // `fairlink keygen`
//! let master: [u8; 16] = key::read(path)?;
//! ```
//!
//! Every call blocks on the disk, so make it off the I/O threads. A [`Store`] is cheap to clone.

pub(crate) mod disk;
pub(crate) mod format;
pub(crate) mod key;
#[cfg(test)]
mod tests;
pub(crate) mod token;

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tracing::warn;

use disk::{At, DiskError};
use format::DecodeError;

const CURRENT: &str = "state";
/// A save in progress. If it is whole, the save stopped just short of its last rename.
const NEXT: &str = "state.new";
const PREVIOUS: &str = "state.previous";
/// How many damaged files are kept for a bug report.
const KEPT_DAMAGED: usize = 3;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("another fairlink is using {}; stop it, or give this one its own --state-dir", .0.display())]
    Locked(PathBuf),
    #[error(
        "{} is in format {found}, but this release reads up to format {known}; \
         install the newer release again, or move the state directory away to start afresh",
        path.display()
    )]
    Newer { path: PathBuf, found: u32, known: u32 },
    #[error("cannot encode the state: {0}")]
    Encode(String),
    #[error(transparent)]
    Disk(#[from] DiskError),
}

/// What [`Store::load`] found.
#[derive(Debug, PartialEq)]
pub(crate) struct Loaded<T> {
    /// The newest good copy, if there is one.
    pub(crate) value: Option<T>,
    /// How many newer copies were damaged. If any was, counters in `value` may since have been used.
    pub(crate) damaged: usize,
}

#[derive(Clone)]
pub(crate) struct Store {
    dir: Arc<Path>,
    /// `None` while the directory cannot be made. The mutex also keeps saves apart.
    lock: Arc<Mutex<Option<Lock>>>,
}

/// The directory itself is locked, which needs no free space and works on a read-only disk.
struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is being started shares the descriptor.
        let _ = self.0.unlock();
    }
}

impl Store {
    /// Creates and locks the directory. If the disk does not allow that yet, each write tries again.
    pub(crate) fn open(dir: &Path) -> Result<Self, Error> {
        let store = Self { dir: dir.into(), lock: Arc::default() };
        match store.claim() {
            Err(Error::Disk(error)) => warn!("{error}"),
            other => other?,
        }
        Ok(store)
    }

    pub(crate) fn dir(&self) -> &Path {
        &self.dir
    }

    /// Makes sure that the directory exists and is ours, also after it was deleted under us.
    pub(crate) fn claim(&self) -> Result<(), Error> {
        self.claimed().map(drop)
    }

    fn claimed(&self) -> Result<MutexGuard<'_, Option<Lock>>, Error> {
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        let identity = |found: io::Result<fs::Metadata>| found.ok().map(|dir| (dir.dev(), dir.ino()));
        let held = lock.as_ref().and_then(|lock| identity(lock.0.metadata()));
        if held.is_none() || held != identity(fs::metadata(&self.dir)) {
            disk::create_private_dir(&self.dir)?;
            let dir = File::open(&self.dir).at("open", &self.dir)?;
            match dir.try_lock() {
                Ok(()) => *lock = Some(Lock(dir)),
                Err(TryLockError::WouldBlock) => return Err(Error::Locked(self.dir.to_path_buf())),
                Err(TryLockError::Error(error)) => Err(error).at("lock", &self.dir)?,
            }
        }
        Ok(lock)
    }

    /// Reads the newest good copy. Damaged ones are logged and set aside.
    pub(crate) fn load<T: DeserializeOwned>(&self) -> Result<Loaded<T>, Error> {
        let mut damaged = 0;
        for name in [CURRENT, NEXT, PREVIOUS] {
            let path = self.dir.join(name);
            match read(&path)? {
                Copy::Good(value) => {
                    if damaged > 0 {
                        warn!("starting from the last good state, {}", path.display());
                    }
                    return Ok(Loaded { value: Some(value), damaged });
                }
                Copy::Damaged(why) if name != NEXT => {
                    damaged += 1;
                    self.set_aside(&path, &why);
                }
                Copy::Damaged(_) | Copy::Absent => {}
            }
        }
        if damaged > 0 {
            warn!("no good state is left in {}; starting afresh", self.dir.display());
        }
        Ok(Loaded { value: None, damaged })
    }

    /// Replaces the snapshot, durably. After a failure or a crash, the old one or the new one is whole.
    pub(crate) fn save<T: Serialize>(&self, value: &T) -> Result<(), Error> {
        let _claim = self.claimed()?;
        let [current, next, previous] = [CURRENT, NEXT, PREVIOUS].map(|name| self.dir.join(name));
        let mut old = read::<IgnoredAny>(&current)?;
        if matches!(old, Copy::Absent) && matches!(read::<IgnoredAny>(&next)?, Copy::Good(_)) {
            // Finish the save that was cut short, since its file is about to be reused.
            disk::rename(&next, &current)?;
            old = Copy::Good(IgnoredAny);
        }
        disk::write_private(&next, &format::encode(value).map_err(Error::Encode)?)?;
        match old {
            Copy::Good(_) => disk::rename(&current, &previous)?,
            Copy::Damaged(why) => self.set_aside(&current, &why),
            Copy::Absent => {}
        }
        disk::rename(&next, &current)?;
        Ok(disk::sync_parent(&current)?)
    }

    fn set_aside(&self, path: &Path, why: &str) {
        let kept = |age: usize| self.dir.join(format!("state.damaged-{age}"));
        for age in (1..KEPT_DAMAGED).rev() {
            // Most of these do not exist, and a disk that refuses is reported just below.
            let _ = fs::rename(kept(age), kept(age + 1));
        }
        match disk::rename(path, &kept(1)) {
            Ok(()) => warn!("{} is damaged ({why}); kept as {}", path.display(), kept(1).display()),
            Err(error) => warn!("{} is damaged ({why}); {error}", path.display()),
        }
    }
}

/// The snapshot in a directory that a daemon may be using, if it can be read. Nothing is changed.
pub(crate) fn peek<T: DeserializeOwned>(dir: &Path) -> Option<T> {
    match read(&dir.join(CURRENT)) {
        Ok(Copy::Good(value)) => Some(value),
        _ => None,
    }
}

enum Copy<T> {
    Absent,
    Damaged(String),
    Good(T),
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Copy<T>, Error> {
    let bytes = match disk::read_at_most(path, format::MAX_BYTES) {
        Ok(bytes) => bytes,
        Err(error) if disk::is_absent(&error) => return Ok(Copy::Absent),
        // The file may be fine, and starting afresh would hide that.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(error).at("read", path)?,
        Err(error) => return Ok(Copy::Damaged(error.to_string())),
    };
    match format::decode(&bytes) {
        Ok(value) => Ok(Copy::Good(value)),
        Err(DecodeError::Damaged(why)) => Ok(Copy::Damaged(why)),
        Err(DecodeError::Newer(found)) => {
            Err(Error::Newer { path: path.into(), found, known: format::VERSION })
        }
    }
}
