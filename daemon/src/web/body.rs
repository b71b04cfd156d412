//! The bodies of answers: whole, or made piece by piece as the client takes them.

use std::convert::Infallible;
use std::io::Write;
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::Body;
use flate2::{Compression, write::GzEncoder};
use hyper::body::{Bytes, Frame};
use hyper::header::{self, HeaderMap};
use tokio::sync::OwnedSemaphorePermit;

pub(super) type Pieces = Box<dyn Iterator<Item = String> + Send>;

/// `room` is kept until the bytes are sent or given up.
pub(super) fn whole(bytes: Vec<u8>, room: Option<OwnedSemaphorePermit>) -> Bytes {
    Bytes::from_owner(Unsent { bytes, _room: room })
}

struct Unsent {
    bytes: Vec<u8>,
    _room: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Each piece must be quick to make, since that happens on the runtime's thread.
pub(super) fn streamed(pieces: Pieces) -> Body {
    Body::new(Stream { pieces, has_yielded: false })
}

struct Stream {
    pieces: Pieces,
    has_yielded: bool,
}

impl hyper::body::Body for Stream {
    type Data = Bytes;
    type Error = Infallible;

    /// Steps back before each piece, so that a fast client cannot keep the thread.
    fn poll_frame(
        mut self: Pin<&mut Self>,
        task: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.has_yielded = !self.has_yielded;
        if self.has_yielded {
            task.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(self.pieces.next().map(|piece| Ok(Frame::data(piece.into()))))
    }
}

pub(super) fn takes_gzip(headers: &HeaderMap) -> bool {
    let offers = headers.get_all(header::ACCEPT_ENCODING).into_iter().filter_map(|value| value.to_str().ok());
    offers.flat_map(|offers| offers.split(',')).any(|offer| {
        let (coding, weight) = offer.split_once(';').unwrap_or((offer, ""));
        let weight = weight.trim().strip_prefix("q=").and_then(|weight| weight.parse::<f32>().ok());
        coding.trim().eq_ignore_ascii_case("gzip") && weight != Some(0.0)
    })
}

pub(super) fn gzip(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(2));
    encoder.write_all(bytes)?;
    encoder.finish()
}
