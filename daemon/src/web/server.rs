//! Speaks HTTP/1.1, one request for each connection, within limits on size, time and number.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::{Body as _, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore, watch};
use tracing::{debug, warn};

use super::body::{self, Body, gzip, takes_gzip};
use super::routes::{Document, Route, route};
use super::{Published, page};

/// The most that a request's line and headers may take. Cookies of other services on the same host count too.
const HEAD_BYTES: usize = 16 << 10;
/// Shorter answers are not worth compressing.
const GZIP_FROM_BYTES: usize = 1 << 10;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// Further clients wait in the kernel's queue.
    pub(super) connections: usize,
    /// For sending the request, and for the whole exchange.
    pub(super) request_time: Duration,
    pub(super) total_time: Duration,
    /// Of all the answers that clients have yet to take.
    pub(super) unsent_bytes: usize,
}

impl Limits {
    pub(super) const DEFAULT: Self = Self {
        connections: 64,
        request_time: Duration::from_secs(5),
        total_time: Duration::from_secs(30),
        unsent_bytes: 8 << 20,
    };
}

struct Server {
    published: watch::Receiver<Arc<Published>>,
    limits: Limits,
    /// Held while a slow answer is made, so that clients can take at most one core.
    turn: Arc<Mutex<()>>,
    unsent_bytes: Arc<Semaphore>,
}

/// Serves the latest value of `published`, until its sender is dropped.
pub(crate) async fn serve(listener: TcpListener, published: watch::Receiver<Arc<Published>>) {
    serve_within(Limits::DEFAULT, listener, published).await;
}

pub(super) async fn serve_within(
    limits: Limits,
    listener: TcpListener,
    mut published: watch::Receiver<Arc<Published>>,
) {
    let unsent_bytes = Arc::new(Semaphore::new(limits.unsent_bytes));
    let server = Server { published: published.clone(), limits, turn: Arc::default(), unsent_bytes };
    tokio::select! {
        () = Arc::new(server).accept(listener) => {}
        _ = published.wait_for(|_| false) => {}
    }
}

impl Server {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let places = Arc::new(Semaphore::new(self.limits.connections));
        while let Ok(place) = places.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(self.clone().converse(stream, place))),
                Err(error) => {
                    // Most likely we are out of file descriptors, which trying again at once would not mend.
                    warn!("cannot accept an HTTP connection: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    async fn converse(self: Arc<Self>, stream: TcpStream, _place: OwnedSemaphorePermit) {
        let service = service_fn(|request| async { Ok::<_, Infallible>(self.answer(request).await) });
        let exchange = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(HEAD_BYTES)
            .timer(TokioTimer::new())
            .header_read_timeout(self.limits.request_time)
            .serve_connection(TokioIo::new(stream), service);
        match tokio::time::timeout(self.limits.total_time, exchange).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => debug!("an HTTP exchange failed: {error}"),
            Err(_) => debug!("an HTTP client was too slow"),
        }
    }

    async fn answer(&self, request: Request<Incoming>) -> Response<Body> {
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, "this server is read-only");
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }
        if !request.body().is_end_stream() {
            return refusal(StatusCode::PAYLOAD_TOO_LARGE, "a request may have no body");
        }
        let published = || self.published.borrow().clone();
        match route(request.uri().path()) {
            Route::Quick(make) => whole(make(&published()), None),
            Route::Streamed(media_type, make) => match make(published()) {
                Ok(pieces) => response(StatusCode::OK, media_type, body::streamed(pieces)),
                Err(reason) => refusal(StatusCode::SERVICE_UNAVAILABLE, reason),
            },
            Route::Slow(make) => {
                self.answer_slowly(make, takes_gzip(request.headers())).await.unwrap_or_else(|error| {
                    warn!("cannot answer for {}: {error:#}", request.uri().path());
                    refusal(StatusCode::INTERNAL_SERVER_ERROR, &format!("{error:#}"))
                })
            }
        }
    }

    async fn answer_slowly(
        &self,
        make: fn(&Published) -> anyhow::Result<Document>,
        takes_gzip: bool,
    ) -> anyhow::Result<Response<Body>> {
        let turn = self.turn.clone().lock_owned().await;
        let published = self.published.borrow().clone();
        let (document, zipped) = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let mut document = make(&published)?;
            let zipped = takes_gzip && document.body.len() >= GZIP_FROM_BYTES;
            if zipped {
                document.body = gzip(&document.body)?;
            }
            document.body.shrink_to_fit();
            anyhow::Ok((document, zipped))
        })
        .await??;
        // No answer counts for more than half, so that the largest can be sent and still leaves room for others.
        let bytes = document.body.len().min(self.limits.unsent_bytes / 2) as u32;
        let Ok(room) = self.unsent_bytes.clone().try_acquire_many_owned(bytes) else {
            return Ok(refusal(StatusCode::SERVICE_UNAVAILABLE, "too many answers are on their way"));
        };
        let mut response = whole(document, Some(room));
        if zipped {
            response.headers_mut().insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        Ok(response)
    }
}

fn response(status: StatusCode, media_type: &'static str, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, page::POLICY),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn whole(document: Document, room: Option<OwnedSemaphorePermit>) -> Response<Body> {
    response(document.status, document.media_type, body::whole(document.body, room))
}

fn refusal(status: StatusCode, reason: &str) -> Response<Body> {
    whole(Document::text(status, reason), None)
}
