//! The master key's file: 32 hexadecimal digits, private to its owner. No error quotes its content.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::disk::{self, At, DiskError};

const MAX_BYTES: usize = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{} exists, and motes that were given keys from it could not join with another; move it away first", .0.display())]
    Exists(PathBuf),
    #[error("there is no key file {path}; make one with `fairlink keygen {path}`", path = .0.display())]
    Missing(PathBuf),
    #[error("{0} is open to other users (mode {mode:03o}); run `chmod 600 {0}`", path.display())]
    Exposed { path: PathBuf, mode: u32 },
    #[error("{} does not hold a key of 32 hexadecimal digits; restore it from a backup", .0.display())]
    Malformed(PathBuf),
    #[error("the system has no random numbers for a key: {0}")]
    Random(getrandom::Error),
    #[error(transparent)]
    Disk(#[from] DiskError),
}

/// Writes a new random key. Never overwrites a file.
pub(crate) fn create(path: &Path) -> Result<(), Error> {
    let mut key = [0; 16];
    getrandom::fill(&mut key).map_err(Error::Random)?;
    match disk::create_private(path, format!("{:032x}\n", u128::from_be_bytes(key)).as_bytes()) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(Error::Exists(path.into())),
        result => result.at("write", path)?,
    }
    Ok(disk::sync_parent(path)?)
}

pub(crate) fn read(path: &Path) -> Result<[u8; 16], Error> {
    let bytes = match read_secret(path) {
        Err(Error::Disk(_)) if path.try_exists().is_ok_and(|exists| !exists) => {
            Err(Error::Missing(path.into()))
        }
        result => result,
    }?;
    parse(&bytes).ok_or_else(|| Error::Malformed(path.into()))
}

/// Reads a small file that other users must not be able to read or change.
pub(crate) fn read_secret(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes = disk::read_at_most(path, MAX_BYTES).at("read", path)?;
    let mode = fs::metadata(path).at("read", path)?.permissions().mode() & 0o777;
    if mode & disk::EXPOSED_MODE != 0 {
        return Err(Error::Exposed { path: path.into(), mode });
    }
    Ok(bytes)
}

fn parse(bytes: &[u8]) -> Option<[u8; 16]> {
    let text = survey::decode_text(bytes).ok()?;
    let digits: String =
        text.chars().filter(|&c| !c.is_whitespace() && !":-\u{feff}\u{1a}".contains(c)).collect();
    let digits = digits.strip_prefix("0x").unwrap_or(&digits);
    let is_key = digits.len() == 32 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    u128::from_str_radix(digits, 16).ok().filter(|_| is_key).map(u128::to_be_bytes)
}
