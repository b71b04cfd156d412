//! The routes that change something, and the one that follows a command to its end.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, header, request::Parts};
use axum::routing::post;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tracing::warn;

use super::answer::Document;
use super::routes::{Shared, Site, wrong_method};
use crate::orders::{self, DEFAULT_LIFETIME, MAX_BODY_BYTES, Refusal, Verb};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

pub(crate) fn mote_path(mote: &str, verb: &str) -> String {
    format!("/api/motes/{}/{verb}", utf8_percent_encode(mote, ESCAPED))
}

pub(crate) fn command_path(id: &str) -> String {
    format!("/api/commands/{}", utf8_percent_encode(id, ESCAPED))
}

pub(super) fn routes() -> Router<Arc<Site>> {
    let with_verb = |router: Router<_>, verb: Verb| {
        let handler = move |State(site): Shared, Path(mote): Path<String>, request: Request| async move {
            command(&site, mote, verb, request).await.unwrap_or_else(|refusal| rejected(&site, refusal))
        };
        router.route(&format!("/api/motes/{{mote}}/{}", verb.name()), post(handler))
    };
    let forget = |State(site): Shared, Path(mote): Path<String>, request: Request| async move {
        forget(&site, mote, request).await.map_err(|refusal| rejected(&site, refusal))
    };
    (Verb::ALL.into_iter().fold(Router::new(), with_verb))
        .route("/api/motes/{mote}/forget", post(forget))
        .method_not_allowed_fallback(async || wrong_method("POST"))
}

async fn command(site: &Site, mote: String, verb: Verb, request: Request) -> Result<Document, Document> {
    let (head, body) = receive(site, request).await?;
    let (action, lifetime) = (verb.action(&body)?, lifetime(head.uri.query().unwrap_or_default())?);
    let command = site.desk.command(orders::Request { mote, action, lifetime, may_be_repeat: false }).await?;
    Ok(Document::json(&command)
        .with_status(StatusCode::ACCEPTED)
        .with(header::LOCATION, &command_path(&command.id)))
}

async fn forget(site: &Site, mote: String, request: Request) -> Result<StatusCode, Document> {
    receive(site, request).await?;
    site.desk.forget(mote).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn follow(State(site): Shared, Path(id): Path<String>) -> Document {
    match site.desk.now().status.commands.iter().find(|command| command.id == id) {
        Some(command) => Document::json(command),
        None => {
            Document::text(StatusCode::NOT_FOUND, &format!("command {id:?} is unknown, or ended long ago"))
        }
    }
}

/// Takes the body before it judges the sender, because closing on unread bytes can cost a client the refusal.
async fn receive(site: &Site, request: Request) -> Result<(Parts, Bytes), Document> {
    let (head, body) = request.into_parts();
    let body = tokio::time::timeout(site.body_time, axum::body::to_bytes(body, MAX_BODY_BYTES)).await;
    site.access.borrow().may_command(&head.headers)?;
    match body {
        Ok(Ok(body)) => Ok((head, body)),
        Ok(Err(_)) => {
            let reason = format!("the body must come whole, and have at most {MAX_BODY_BYTES} bytes");
            Err(Document::text(StatusCode::PAYLOAD_TOO_LARGE, &reason))
        }
        Err(_) => Err(Document::text(StatusCode::REQUEST_TIMEOUT, "the body did not come in time")),
    }
}

fn lifetime(query: &str) -> Result<Duration, Refusal> {
    match query.strip_prefix("expires=") {
        Some(time) => orders::lifetime(&percent_decode_str(&time.replace('+', " ")).decode_utf8_lossy()),
        None if query.is_empty() => Ok(DEFAULT_LIFETIME),
        None => Err("the only parameter is expires, as in ?expires=90s".into()),
    }
    .map_err(Refusal::Invalid)
}

fn rejected(site: &Site, refusal: Document) -> Document {
    if site.desk.count_rejection() {
        warn!("rejected a command over HTTP: {}", String::from_utf8_lossy(refusal.body.trim_ascii_end()));
    }
    refusal
}

impl From<Refusal> for Document {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::NoSuchMote(_) => StatusCode::NOT_FOUND,
            Refusal::Invalid(_) => StatusCode::BAD_REQUEST,
            Refusal::Busy(_) => StatusCode::TOO_MANY_REQUESTS,
            Refusal::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Document::text(status, &refusal.to_string())
    }
}
