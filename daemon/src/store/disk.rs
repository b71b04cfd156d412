//! Private, durable file operations, with errors that name the file and the remedy.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// What a secret's file must not allow: writing by the group, and reading or writing by others. The group may read, so
/// that root can own the file.
pub(super) const EXPOSED_MODE: u32 = 0o026;

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {}: {cause}{}", path.display(), remedy(cause))]
pub(crate) struct DiskError {
    action: &'static str,
    path: PathBuf,
    cause: io::Error,
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "; free some space on that disk",
        ErrorKind::ReadOnlyFilesystem => "; check the disk, and under systemd the unit's ReadWritePaths",
        ErrorKind::PermissionDenied => "; give the user that runs fairlink access to it",
        _ => "",
    }
}

/// Says what was being done to which file.
pub(crate) trait At<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T, DiskError>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T, DiskError> {
        self.map_err(|cause| DiskError { action, path: path.to_owned(), cause })
    }
}

pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

pub(crate) fn read_at_most(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn create_private_dir(dir: &Path) -> Result<(), DiskError> {
    if dir.is_dir() {
        return Ok(());
    }
    DirBuilder::new().recursive(true).mode(0o700).create(dir).at("create", dir)?;
    sync_parent(dir)
}

/// Writes and syncs a file that must not exist yet. A failure leaves nothing behind to take up space.
pub(crate) fn create_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    file.write_all(bytes).and_then(|()| file.sync_all()).inspect_err(|_| drop(fs::remove_file(path)))
}

/// Like [`create_private`], over whatever an interrupted write left there.
pub(crate) fn write_private(path: &Path, bytes: &[u8]) -> Result<(), DiskError> {
    remove(path)?;
    create_private(path, bytes).at("write", path)
}

pub(crate) fn remove(path: &Path) -> Result<(), DiskError> {
    fs::remove_file(path)
        .or_else(|error| if is_absent(&error) { Ok(()) } else { Err(error) })
        .at("remove", path)
}

pub(crate) fn rename(from: &Path, to: &Path) -> Result<(), DiskError> {
    fs::rename(from, to).at("rename", from)
}

pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A new name survives a power cut only once its directory is synced.
pub(crate) fn sync_parent(path: &Path) -> Result<(), DiskError> {
    match File::open(parent(path)).and_then(|dir| dir.sync_all()) {
        // Some file systems cannot sync a directory, and some directories may be written but not listed.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::PermissionDenied) => Ok(()),
        result => result.at("sync", parent(path)),
    }
}
