use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant};

use super::{Answer, LENIENT, Limits, PATIENCE, Published, Site, running};

/// A status that is far larger than the kernel's buffers for a socket.
fn huge() -> Published {
    let mut published = running(1);
    published.status.motes[0].name = Some("x".repeat(24 << 20));
    published
}

#[test]
fn a_document_takes_only_get_and_head() {
    let site = Site::new(running(1));
    for method in ["POST", "PUT", "DELETE", "PATCH"] {
        let answer =
            Answer::read(site.send(&format!("{method} /api/plan HTTP/1.1\r\nHost: gateway\r\n\r\n")));
        assert_eq!(answer.status, 405);
        assert!(answer.head.contains("allow: get, head"));
    }
    let answer = Answer::read(site.send("HEAD /api/plan HTTP/1.0\r\n\r\n"));
    assert_eq!((answer.status, answer.text()), (200, ""));
}

#[test]
fn oversized_and_malformed_requests_are_refused_and_serving_goes_on() {
    let site = Site::new(running(1));
    let with_cookie = |bytes| format!("GET /healthz HTTP/1.1\r\nCookie: {}\r\n\r\n", "x".repeat(bytes));
    for (request, status) in [
        (with_cookie(40_000), 431),
        ("GET /healthz HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n".into(), 413),
        ("GET /healthz HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n".into(), 413),
        ("AT+GMI\r\n\r\n".into(), 400),
        ("GET /page/../nothing HTTP/1.1\r\n\r\n".into(), 404),
        (with_cookie(8_000), 200),
    ] {
        assert_eq!(Answer::read(site.send(&request)).status, status, "{request:.50}");
    }
}

#[test]
fn a_client_that_never_finishes_its_request_is_cut_off() {
    let site = Site::within(Limits { request_time: Duration::from_millis(50), ..LENIENT }, running(1));
    for request in ["", "GET /healthz HTT"] {
        let end = site.send(request).read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(end, Ok(0) | Err(ErrorKind::ConnectionReset)), "{end:?}");
    }
}

#[test]
fn a_client_that_never_finishes_its_body_is_cut_off() {
    let site = Site::within(Limits { request_time: Duration::from_secs(2), ..LENIENT }, running(1));
    let stalled = site.send("POST /api/motes/1/set HTTP/1.1\r\nContent-Length: 9\r\n\r\n{");
    assert_eq!(Answer::read(stalled).status, 403);
}

#[test]
fn a_client_that_never_takes_its_answer_loses_its_place() {
    let site = Site::within(Limits { connections: 1, total_time: Duration::from_secs(2), ..LENIENT }, huge());
    let _idler = site.ask("/api/status");
    assert_eq!(site.get("/healthz").status, 200);
}

#[test]
fn a_connection_beyond_the_limit_waits_until_another_ends() {
    let site = Site::within(Limits { connections: 2, ..LENIENT }, running(1));
    let (first, _second, third) = (site.send(""), site.send(""), site.ask("/healthz"));
    third.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    assert!(third.peek(&mut [0]).is_err());
    third.set_read_timeout(Some(PATIENCE)).unwrap();
    drop(first);
    assert_eq!(Answer::read(third).status, 200);
}

#[test]
fn unsent_answers_are_bounded_and_never_block_the_health_check() {
    let site = Site::new(huge());
    let stall = || {
        let stream = site.ask("/api/status");
        assert_eq!(stream.peek(&mut [0]).unwrap(), 1);
        stream
    };
    let first = stall();
    assert_eq!(site.get("/api/plan").status, 200);
    let _second = stall();
    assert_eq!((site.get("/api/plan").status, site.get("/healthz").status), (503, 200));
    drop(first);
    let began = Instant::now();
    while site.get("/api/plan").status != 200 {
        assert!(began.elapsed() < PATIENCE, "the room was never given back");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn answers_are_compressed_only_for_clients_that_ask() {
    let site = Site::new(running(50));
    let offer = |codings| {
        Answer::read(site.send(&format!("GET /api/status HTTP/1.1\r\nAccept-Encoding: {codings}\r\n\r\n")))
    };
    let (plain, zipped) = (offer("br, gzip;q=0"), offer("deflate, gzip;q=0.5"));
    assert!(zipped.head.contains("content-encoding: gzip") && !plain.head.contains("content-encoding"));
    assert_eq!(
        std::io::read_to_string(flate2::read::GzDecoder::new(&zipped.body[..])).unwrap(),
        plain.text()
    );
}

#[test]
fn the_server_ends_with_its_publisher() {
    let Site { address, publish, server } = Site::new(running(1));
    let mut idler = std::net::TcpStream::connect(address).unwrap();
    drop(publish);
    server.join().unwrap();
    assert!(!matches!(idler.read(&mut [0]), Ok(1)));
}
