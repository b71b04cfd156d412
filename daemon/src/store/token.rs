//! The token that lets HTTP clients send commands, and its file. No error quotes its content.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use subtle::ConstantTimeEq;

use super::disk::{self, At, DiskError};

const RANDOM_BYTES: usize = 16;
/// A shorter one is taken, with a warning.
const SAFE_CHARS: usize = 16;
/// It must fit into a request's headers.
const MAX_CHARS: usize = 1024;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{} exists; to replace the token, delete it first", .0.display())]
    Exists(PathBuf),
    #[error("there is no token file {path}; make one with `fairlink token {path}`", path = .0.display())]
    Missing(PathBuf),
    #[error(
        "{} must hold one token of up to {MAX_CHARS} ASCII characters with no spaces; `fairlink token` makes one",
        .0.display()
    )]
    Malformed(PathBuf),
    #[error("the system has no random numbers for a token: {0}")]
    Random(getrandom::Error),
    #[error(transparent)]
    Disk(#[from] DiskError),
}

/// It has neither `Debug` nor `PartialEq`, so it cannot reach a log or be compared other than in constant time.
#[derive(Clone)]
pub(crate) struct Token(String);

impl Token {
    /// Writes a new random token. Never overwrites a file.
    pub(crate) fn create(path: &Path) -> Result<Token, Error> {
        let mut bytes = [0; RANDOM_BYTES];
        getrandom::fill(&mut bytes).map_err(Error::Random)?;
        let token = format!("{:032x}", u128::from_be_bytes(bytes));
        match disk::create_private(path, format!("{token}\n").as_bytes()) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Err(Error::Exists(path.into())),
            result => result.at("write", path)?,
        }
        disk::sync_parent(path)?;
        Ok(Token(token))
    }

    pub(crate) fn read(path: &Path) -> Result<Token, Error> {
        // Enough to see that a file in UTF-16 is too long.
        let bytes = match disk::read_at_most(path, 4 * MAX_CHARS) {
            Err(error) if disk::is_absent(&error) => return Err(Error::Missing(path.into())),
            result => result.at("read", path)?,
        };
        let text = survey::decode_text(&bytes).ok();
        text.as_deref().and_then(Token::parse).ok_or_else(|| Error::Malformed(path.into()))
    }

    pub(crate) fn parse(text: &str) -> Option<Token> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{1a}');
        let is_token = (1..=MAX_CHARS).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_graphic());
        is_token.then(|| Token(text.into()))
    }

    /// What makes this token, read from `path`, easy to come by. An open file is no error, because container
    /// runtimes mount their secrets readable by all.
    pub(crate) fn weakness(&self, path: &Path) -> Option<String> {
        let mode = fs::metadata(path).ok()?.permissions().mode();
        let path = path.display();
        if mode & disk::EXPOSED_MODE != 0 {
            return Some(format!(
                "{path} is open to other users, who could command motes with it; run `chmod 600 {path}`"
            ));
        }
        (self.0.len() < SAFE_CHARS).then(|| {
            format!("the token in {path} is short enough to guess; `fairlink token` makes a good one")
        })
    }

    /// The time that this takes tells only whether the lengths agree.
    pub(crate) fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    pub(crate) fn reveal(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_reads_the_same_however_it_was_saved_and_an_empty_file_is_none() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |bytes: &[u8]| {
            fs::write(&file, bytes).unwrap();
            Token::read(file.path()).map(|token| token.0).map_err(|error| error.to_string())
        };
        let utf16: Vec<u8> = "\u{feff}s3cret\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [b"s3cret", " s3cret \n\n".as_bytes(), "\u{feff}s3cret\r\n".as_bytes(), &utf16] {
            assert_eq!(read(bytes).as_deref(), Ok("s3cret"));
        }
        for text in ["", "\n", "s3cret two", "s3cret\nline", "s3creté", &"s3cret".repeat(999)] {
            let error = read(text.as_bytes()).unwrap_err();
            assert!(error.contains("must hold one token") && !error.contains("s3cret"), "{error}");
        }
    }

    #[test]
    fn a_short_token_and_an_open_file_are_weaknesses() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("token");
        let token = Token::create(&path).unwrap();
        assert_eq!(token.weakness(&path), None);
        assert!(Token("abc".into()).weakness(&path).unwrap().contains("short"));
        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        assert!(token.weakness(&path).unwrap().contains("chmod 600"));
    }
}
