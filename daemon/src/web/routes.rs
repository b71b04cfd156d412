//! Which path gives which document, and what holds for all of them.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use tokio::sync::watch;

use super::answer::{Document, Workshop};
use super::api::{LivePlanJson, MoteJson};
use super::server::Limits;
use super::{
    Access, GAINS_PATH, PLAN_PATH, Published, STATUS_PATH, Scene, StatusJson, body, commands, gains, page,
};
use crate::orders::Desk;

/// What the handlers share.
pub(super) struct Site {
    pub(super) desk: Desk,
    pub(super) access: watch::Receiver<Access>,
    /// For a client to send a body.
    pub(super) body_time: Duration,
    workshop: Workshop,
}

pub(super) type Shared = State<Arc<Site>>;

pub(super) fn router(limits: Limits, desk: Desk, access: watch::Receiver<Access>) -> Router {
    let workshop = Workshop::new(limits.unsent_bytes);
    let site = Arc::new(Site { desk, access, body_time: limits.request_time, workshop });
    let metrics =
        |now: &_| Document::new("text/plain; version=0.0.4; charset=utf-8", crate::metrics::render(now));
    Router::new()
        .route("/", quick(|_| Document::new("text/html; charset=utf-8", page::live())))
        .route("/page/style.css", quick(|_| Document::new("text/css; charset=utf-8", page::STYLE)))
        .route("/page/script.js", slow(|_| Document::new("text/javascript; charset=utf-8", page::script())))
        .route("/page/scene.json", slow(|now| Document::json(&Scene::live(now))))
        .route("/healthz", quick(|now| verdict(now.stuck().as_slice())))
        .route("/readyz", quick(|now| verdict(&now.not_ready())))
        .route("/metrics", slow(metrics))
        .route(STATUS_PATH, slow(|now| Document::json(&StatusJson::from(now))))
        .route(PLAN_PATH, slow(|now| Document::json(&LivePlanJson::from(now))))
        .route(GAINS_PATH, get(link_table))
        .route("/api/motes/{mote}", get(mote))
        .route("/api/commands", slow(|now| Document::json(&now.status.commands)))
        .route("/api/commands/{id}", get(commands::follow))
        .method_not_allowed_fallback(async || wrong_method("GET, HEAD"))
        .merge(commands::routes())
        .fallback(no_such_page)
        .layer(from_fn_with_state(site.clone(), admit))
        .with_state(site)
}

/// For a document that costs next to nothing, and so never waits for other answers.
fn quick(make: fn(&Published) -> Document) -> MethodRouter<Arc<Site>> {
    get(move |State(site): Shared| async move { make(&site.desk.now()) })
}

fn slow(make: fn(&Published) -> Document) -> MethodRouter<Arc<Site>> {
    get(move |State(site): Shared, headers: HeaderMap| async move {
        site.workshop.make(&site.desk, make, body::takes_gzip(&headers)).await
    })
}

async fn admit(State(site): Shared, request: Request, next: Next) -> Response {
    let permission = site.access.borrow().may_read(request.headers());
    let only_reads = matches!(*request.method(), Method::GET | Method::HEAD);
    let mut response = match permission {
        Err(refusal) => refusal.into_response(),
        Ok(()) if only_reads && !request.body().is_end_stream() => {
            Document::text(StatusCode::PAYLOAD_TOO_LARGE, "this request may have no body").into_response()
        }
        Ok(()) => next.run(request).await,
    };
    let headers = [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, page::POLICY),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn verdict(faults: &[String]) -> Document {
    match faults {
        [] => Document::text(StatusCode::OK, "ok"),
        faults => Document::text(StatusCode::SERVICE_UNAVAILABLE, &faults.join("\n")),
    }
}

/// It is too large to hold, and so is made as the client takes it.
async fn link_table(State(site): Shared) -> Result<impl IntoResponse, Document> {
    let reason =
        "there are no gains until the network has a plan, and that has been reviewed since the start";
    let pieces = gains::link_table(site.desk.now());
    let pieces = pieces.ok_or_else(|| Document::text(StatusCode::SERVICE_UNAVAILABLE, reason))?;
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], body::streamed(Box::new(pieces))))
}

async fn mote(State(site): Shared, Path(mote): Path<String>) -> Document {
    let now = site.desk.now();
    match now.find_mote(&mote) {
        Some(view) => Document::json(&MoteJson::new(view.clone(), &now)),
        None => Document::text(
            StatusCode::NOT_FOUND,
            &format!("there is no mote {mote:?}; /api/status lists them"),
        ),
    }
}

pub(super) fn wrong_method(allowed: &str) -> Document {
    Document::text(StatusCode::METHOD_NOT_ALLOWED, &format!("this path takes only {allowed}"))
        .with(header::ALLOW, allowed)
}

async fn no_such_page() -> Document {
    let paths = "/, /metrics, /api/status, /api/plan, /api/gains.csv, /api/commands, /healthz and /readyz";
    let motes =
        "Each mote is under api/motes/ID, where set, read, identify, restart, period and forget take a POST";
    Document::text(StatusCode::NOT_FOUND, &format!("there is no such page; there are {paths}\n{motes}"))
}
