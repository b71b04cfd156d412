//! From a file's bytes to text: size limits, gzip, byte-order marks and code pages.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;

use crate::error::shown;
use crate::{Error, MAX_BYTES};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
/// How much of a file the code page is guessed from.
const DETECTED_BYTES: usize = 256 << 10;

/// How files that are not text begin, and what to do with each.
const NOT_TEXT: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet workbook; unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet workbook; save the sheet as CSV"),
    (b"\xfd7zXZ\0", "compressed with xz; unpack it, or use gzip"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or use gzip"),
    (b"BZh91AY", "compressed with bzip2; unpack it, or use gzip"),
    (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
];

/// A file's text with its line ends as they were.
pub(crate) struct Decoded<'a> {
    pub(crate) text: Cow<'a, str>,
    /// Set when nothing marked the code page, to the one assumed and the first line that this affects.
    pub(crate) guess: Option<(&'static str, usize)>,
}

/// Decodes a text file as editors and spreadsheets save it.
///
/// Reads UTF-8 and UTF-16, with or without a byte-order mark, and guesses the code page of anything else.
/// Every line of the result ends in `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    Ok(decode(bytes, None)?.text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// Hands a file's bytes to `parse`, and puts the path into any error.
pub(crate) fn with_file<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let unreadable = |error| Error::new(format!("cannot read the file: {error}"));
    let read = || {
        let file = File::open(path).map_err(unreadable)?;
        let size = file.metadata().map_err(unreadable)?.len();
        if size > MAX_BYTES as u64 {
            return Err(too_large());
        }
        let mut bytes = Vec::with_capacity(size as usize);
        file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
        parse(&bytes)
    };
    read().map_err(|error| error.in_file(path))
}

/// Undoes gzip, if the bytes are gzipped, within the size limit.
pub(crate) fn unpack(bytes: &[u8]) -> Result<Cow<'_, [u8]>, Error> {
    let mut bytes = Cow::Borrowed(bytes);
    // Twice, because web servers compress files that are compressed already.
    for _ in 0..2 {
        if bytes.len() <= MAX_BYTES && bytes.starts_with(GZIP_MAGIC) {
            let mut plain = Vec::new();
            MultiGzDecoder::new(&*bytes).take(MAX_BYTES as u64 + 1).read_to_end(&mut plain).map_err(
                |error| {
                    Error::new(format!(
                        "the gzip data is damaged or cut short ({error}); copy the file again"
                    ))
                },
            )?;
            bytes = Cow::Owned(plain);
        }
    }
    if bytes.len() > MAX_BYTES { Err(too_large()) } else { Ok(bytes) }
}

fn too_large() -> Error {
    Error::new(format!(
        "the file holds more than the limit of {} MiB, unpacked; split it or keep fewer rows",
        MAX_BYTES >> 20
    ))
}

/// Decodes by the byte-order mark, else by the code page that `label` names, else by the look of the bytes.
pub(crate) fn decode<'a>(bytes: &'a [u8], label: Option<&str>) -> Result<Decoded<'a>, Error> {
    if let Some((_, what)) = NOT_TEXT.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(Error::new(format!("the file is {what}")));
    }
    let (marked, body) = match Encoding::for_bom(bytes) {
        Some((encoding, length)) => (Some(encoding), &bytes[length..]),
        None => (label.map(named_encoding).transpose()?.or_else(|| unmarked_utf16(bytes)), bytes),
    };
    let encoding = marked.unwrap_or(UTF_8);
    if let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(body) {
        return Ok(Decoded { text, guess: None });
    }
    let lossy = encoding.decode_without_bom_handling(body).0;
    let line = lossy.split('\u{fffd}').next().unwrap_or_default().split('\n').count();
    if marked.is_some() {
        return Err(
            Error::new(format!("the text is not valid {}; save it as UTF-8", encoding.name())).at(line)
        );
    }
    if body.contains(&0) {
        return Err(Error::new("the file is not text"));
    }
    let (text, encoding) = legacy(body);
    Ok(Decoded { text, guess: Some((encoding.name(), line)) })
}

/// Decodes text that is not UTF-8 throughout.
///
/// A few ids are too little to tell Latin code pages apart, so those count as the commonest. Other scripts show
/// as runs of high bytes, and go to a detector.
fn legacy(bytes: &[u8]) -> (Cow<'_, str>, &'static Encoding) {
    let high = |bytes: &[u8]| bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let stray: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    let latin = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    if 4 * stray < high(bytes) {
        let pieces = bytes.utf8_chunks().flat_map(|chunk| [chunk.valid().into(), latin(chunk.invalid())]);
        return (pieces.collect::<String>().into(), WINDOWS_1252);
    }
    let Some(run) = bytes.windows(4).position(|four| high(four) >= 3) else {
        return (latin(bytes), WINDOWS_1252);
    };
    let line_start = bytes[..run].iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[line_start..bytes.len().min(run + DETECTED_BYTES)], false);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    (encoding.decode_without_bom_handling(bytes).0, encoding)
}

fn named_encoding(label: &str) -> Result<&'static Encoding, Error> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::new(format!("unknown encoding {}; use a name such as windows-1250 or shift_jis", shown(label)))
    })
}

/// In UTF-16, the digits and separators of a table put a zero into every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let units = || bytes.chunks_exact(2).take(512);
    let mostly_zero = |half: usize| {
        2 * units().filter(|unit| unit[half] == 0 && unit[1 - half] != 0).count() > units().count()
    };
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(half, _)| mostly_zero(half))
        .map(|(_, encoding)| encoding)
}
