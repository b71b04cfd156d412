//! Makes answers, within the limits on cores and memory that clients may take.

use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use tracing::warn;

use super::{Published, body};
use crate::orders::Desk;

/// Shorter answers are not worth compressing.
const GZIP_FROM_BYTES: usize = 1 << 10;

pub(super) struct Document {
    pub(super) status: StatusCode,
    headers: Vec<(HeaderName, HeaderValue)>,
    pub(super) body: Vec<u8>,
}

impl Document {
    pub(super) fn new(media_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { status: StatusCode::OK, headers: Vec::new(), body: body.into() }
            .with(header::CONTENT_TYPE, media_type)
    }

    pub(super) fn json(value: &impl Serialize) -> Self {
        match serde_json::to_vec(value) {
            Ok(json) => Self::new("application/json", json),
            Err(error) => Self::failure(&error.into()),
        }
    }

    pub(super) fn text(status: StatusCode, line: &str) -> Self {
        Self::new("text/plain; charset=utf-8", format!("{line}\n")).with_status(status)
    }

    fn failure(error: &anyhow::Error) -> Self {
        warn!("cannot answer an HTTP request: {error:#}");
        Self::text(StatusCode::INTERNAL_SERVER_ERROR, &format!("{error:#}"))
    }

    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(super) fn with(mut self, name: HeaderName, value: &str) -> Self {
        self.headers.extend(value.parse().ok().map(|value| (name, value)));
        self
    }

    fn respond(self, room: Option<OwnedSemaphorePermit>) -> Response {
        let mut response = (self.status, Body::from(body::whole(self.body, room))).into_response();
        response.headers_mut().extend(self.headers);
        response
    }
}

impl IntoResponse for Document {
    fn into_response(self) -> Response {
        self.respond(None)
    }
}

/// Makes the answers that are large, or grow with the network.
pub(super) struct Workshop {
    /// Held while an answer is made, so that clients can take at most one core.
    turn: Arc<Mutex<()>>,
    room: Arc<Semaphore>,
    room_bytes: usize,
}

impl Workshop {
    /// `room_bytes` is for all the answers that clients have yet to take.
    pub(super) fn new(room_bytes: usize) -> Self {
        Self { turn: Arc::default(), room: Arc::new(Semaphore::new(room_bytes)), room_bytes }
    }

    pub(super) async fn make(
        &self,
        desk: &Desk,
        make: fn(&Published) -> Document,
        takes_gzip: bool,
    ) -> Response {
        let turn = self.turn.clone().lock_owned().await;
        let published = desk.now();
        let work = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let mut document = make(&published);
            if takes_gzip && document.body.len() >= GZIP_FROM_BYTES {
                document.body = body::gzip(&document.body)?;
                document = document.with(header::CONTENT_ENCODING, "gzip");
            }
            document.body.shrink_to_fit();
            anyhow::Ok(document)
        });
        let made = work.await.unwrap_or_else(|error| Err(error.into()));
        let document = made.unwrap_or_else(|error| Document::failure(&error));
        // No answer counts for more than half, so that the largest can be sent and still leaves room for others.
        let bytes = document.body.len().min(self.room_bytes / 2) as u32;
        match self.room.clone().try_acquire_many_owned(bytes) {
            Ok(room) => document.respond(Some(room)),
            Err(_) => Document::text(StatusCode::SERVICE_UNAVAILABLE, "too many answers are on their way")
                .respond(None),
        }
    }
}
