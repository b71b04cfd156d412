//! Connecting to a serial port that a server such as ser2net offers.

use std::{
    io,
    net::{TcpStream, ToSocketAddrs},
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};
use tokio::sync::oneshot;

use crate::config::Address;

/// For each address of the server's name.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that loses power never closes its end. It is given up after this long with no acknowledgement.
const DEAD_AFTER: Duration = Duration::from_secs(20);
const KEEP_ALIVE: Duration = Duration::from_secs(5);

/// A connection that is being made. It has a thread of its own, because looking up a name can block for long.
pub(super) struct Attempt(oneshot::Receiver<io::Result<TcpStream>>);

impl Attempt {
    pub(super) fn start(server: Address) -> Attempt {
        let (answer, answered) = oneshot::channel();
        // A thread that cannot start drops `answer`, which ends the attempt.
        let _ =
            std::thread::Builder::new().name("connect".into()).spawn(move || answer.send(connect(&server)));
        Attempt(answered)
    }

    /// It loses nothing when it is cancelled.
    pub(super) async fn finish(&mut self) -> io::Result<tokio::net::TcpStream> {
        let stream = (&mut self.0).await.map_err(|_| io::Error::other("no thread could be started"))?;
        tokio::net::TcpStream::from_std(stream?)
    }
}

fn connect(server: &Address) -> io::Result<TcpStream> {
    let mut result = Err(io::Error::other("its name has no address"));
    for address in server.as_str().to_socket_addrs()? {
        result = result.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    let stream = result?;
    stream.set_nonblocking(true)?;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE).with_interval(KEEP_ALIVE))?;
    // Keep-alive rests while sent bytes are unacknowledged, so this bounds both.
    socket.set_tcp_user_timeout(Some(DEAD_AFTER))?;
    Ok(stream)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_is_told_to_find_a_server_that_has_died_in_silence() {
        let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = connect(&server.local_addr().unwrap().into()).unwrap();
        let socket = SockRef::from(&stream);
        assert!(socket.keepalive().unwrap());
        assert_eq!(socket.tcp_user_timeout().unwrap(), Some(Duration::from_secs(20)));
    }
}
