//! A coordinator behind a server on loopback, which passes bytes as ser2net does.

use std::{
    fs::File,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    time::Duration,
};

use rustix::fs::{Mode, OFlags};

use crate::rig::{Air, Daemon, Site, eventually};

fn accept(server: &TcpListener) -> TcpStream {
    eventually(|| server.accept().map_err(|error| error.to_string())).0
}

/// Passes bytes both ways while `meanwhile` runs, and then hangs up.
fn serve(site: &Site, mut client: TcpStream, meanwhile: impl FnOnce() + Send) {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let mut port = File::from(rustix::fs::open(site.path("radio"), flags, Mode::empty()).unwrap());
    client.set_nodelay(true).and(client.set_read_timeout(Some(Duration::from_millis(1)))).unwrap();
    std::thread::scope(|threads| {
        let (test, mut buffer) = (threads.spawn(meanwhile), [0; 4096]);
        while !test.is_finished() {
            // The link sends again whatever is lost here.
            let _ = client.read(&mut buffer).and_then(|count| port.write_all(&buffer[..count]));
            let _ = port.read(&mut buffer).and_then(|count| client.write_all(&buffer[..count]));
        }
    });
}

#[test]
fn a_port_over_tcp_is_waited_for_and_loses_nothing_when_it_is_cut() {
    let (site, server) = (Site::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    server.set_nonblocking(true).unwrap();
    site.write("config.toml", &format!("serial.port = 'tcp://{}'", server.local_addr().unwrap()));
    let run = "run --config ./config.toml --key-file key --state-dir state --readings readings --listen 0";
    let daemon = Daemon::start(&mut site.command(run));
    daemon.process.wait_for_log("carries the network key");
    accept(&server).write_all(b"Port already in use\r\n").unwrap();
    daemon.wait_until(|now| now["gateway"]["port_error"].is_string());

    let (client, air) = (accept(&server), Air::diamond(&site, ""));
    serve(&site, client, || drop(daemon.wait_until_formed(4)));
    serve(&site, accept(&server), || {
        assert_eq!(daemon.wait_for_more_readings()["counters"]["sessions"], 1);
        site.assert_nothing_lost(&air);
    });
}
