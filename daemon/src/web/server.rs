//! Speaks HTTP/1.1, one request for each connection, within limits on size, time and number.
//!
//! axum's own `serve` has none of these limits, so hyper runs each connection and axum only routes.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tower::ServiceExt;
use tracing::{debug, warn};

use super::{Access, routes::router};
use crate::orders::Desk;

/// The most that a request's line and headers may take. Cookies of other services on the same host count too.
const HEAD_BYTES: usize = 16 << 10;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// Further clients wait in the kernel's queue.
    pub(super) connections: usize,
    /// For sending the request's head, and again for its body.
    pub(super) request_time: Duration,
    /// For the whole exchange.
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

/// Serves the desk's latest state, until the control loop stops publishing.
pub(crate) async fn serve(listener: TcpListener, desk: Desk, access: watch::Receiver<Access>) {
    serve_within(Limits::DEFAULT, listener, desk, access).await;
}

pub(super) async fn serve_within(
    limits: Limits,
    listener: TcpListener,
    desk: Desk,
    access: watch::Receiver<Access>,
) {
    let mut published = desk.published.clone();
    tokio::select! {
        () = accept(limits, listener, router(limits, desk, access)) => {}
        _ = published.wait_for(|_| false) => {}
    }
}

async fn accept(limits: Limits, listener: TcpListener, router: Router) {
    let places = Arc::new(Semaphore::new(limits.connections));
    while let Ok(place) = places.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let exchange = converse(limits, stream, router.clone());
                tokio::spawn(async move {
                    exchange.await;
                    drop(place);
                });
            }
            Err(error) => {
                // Most likely we are out of file descriptors, which trying again at once would not mend.
                warn!("cannot accept an HTTP connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}

async fn converse(limits: Limits, stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let exchange = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(HEAD_BYTES)
        .timer(TokioTimer::new())
        .header_read_timeout(limits.request_time)
        .serve_connection(TokioIo::new(stream), service_fn(move |request| router.clone().oneshot(request)));
    match tokio::time::timeout(limits.total_time, exchange).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => debug!("an HTTP exchange failed: {error}"),
        Err(_) => debug!("an HTTP client was too slow"),
    }
}

/// Serves one connection that brings these bytes, and gives the answer.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) async fn exchange(request: &[u8], desk: Desk, access: Access) -> Vec<u8> {
    let (mut answer, router) = (Vec::new(), router(Limits::DEFAULT, desk, watch::channel(access).1));
    converse(Limits::DEFAULT, tokio::io::join(request, &mut answer), router).await;
    answer
}
