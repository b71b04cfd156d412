//! How `fairlink set` finds a running demo's token, so that the demo needs no set-up and is still closed to others.
//!
//! The demo keeps its token in its private folder, beside a file that names its address and that it holds locked.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::config::Address;

pub(super) const FOLDER_PREFIX: &str = "fairlink-demo-";
pub(super) const TOKEN_FILE: &str = "token";
const URL_FILE: &str = "url";

/// The notice holds while the file is open.
pub(super) fn post(folder: &Path, address: &Address) -> io::Result<File> {
    let mut file = File::create(folder.join(URL_FILE))?;
    file.lock()?;
    file.write_all(url(address).as_bytes()).map(|()| file)
}

fn url(address: &Address) -> String {
    address.url().replace("//localhost:", "//127.0.0.1:")
}

/// The token file of this user's demo at `address`, if one is running.
pub(in crate::cli) fn token_file(address: &Address) -> Option<PathBuf> {
    let user = rustix::process::geteuid().as_raw();
    let entries = fs::read_dir(std::env::temp_dir()).ok()?.flatten();
    // Anyone can make a folder there, with a link to a secret in place of the token.
    let mut folders = entries
        .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(FOLDER_PREFIX.as_bytes()))
        .filter(|entry| {
            entry.metadata().is_ok_and(|it| it.is_dir() && it.uid() == user && it.mode() & 0o077 == 0)
        })
        .map(|entry| entry.path());
    let is_ours = |file: File| {
        matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
            && io::read_to_string(file).is_ok_and(|posted| posted == url(address))
    };
    folders.find(|folder| File::open(folder.join(URL_FILE)).is_ok_and(is_ours)).map(|it| it.join(TOKEN_FILE))
}
