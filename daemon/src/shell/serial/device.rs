//! An open port of any kind, and the bytes that wait to be written to it.

use std::{
    future::poll_fn,
    io::{self, ErrorKind},
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, Join, ReadBuf},
    net::{TcpStream, unix::pipe},
    time::{Instant, sleep_until},
};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::Event;

/// Bytes that flow control holds back for this long are dropped, so that the link's retries can run out.
const STALL: Duration = Duration::from_secs(1);

pub(super) enum Stream {
    Tty(SerialStream),
    /// A device on a system that cannot set it up.
    Unconfigured(Join<pipe::Receiver, pipe::Sender>),
    Tcp(TcpStream),
}

pub(super) struct Device {
    stream: Stream,
    /// From when on its bytes show that it works.
    settled_at: Instant,
    unsent: Vec<u8>,
    /// When the port last took a byte, or was first offered one.
    moved: Instant,
}

trait Bytes: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Bytes for T {}

impl Stream {
    fn bytes(&mut self) -> Pin<&mut dyn Bytes> {
        match self {
            Stream::Tty(stream) => Pin::new(stream),
            Stream::Unconfigured(stream) => Pin::new(stream),
            Stream::Tcp(stream) => Pin::new(stream),
        }
    }
}

impl Device {
    /// It counts as working once it has lasted for `probation`.
    pub(super) fn new(stream: Stream, probation: Duration) -> Device {
        Device { stream, settled_at: Instant::now() + probation, unsent: Vec::new(), moved: Instant::now() }
    }

    pub(super) fn is_settled(&self) -> bool {
        Instant::now() >= self.settled_at
    }

    pub(super) fn is_drained(&self) -> bool {
        self.unsent.is_empty()
    }

    pub(super) fn send(&mut self, bytes: &[u8]) {
        self.unsent.extend(bytes);
        self.moved = Instant::now();
    }

    /// Writes and reads until there is something to tell. It loses nothing when it is cancelled.
    pub(super) async fn next(&mut self) -> io::Result<Event> {
        let (is_sending, stalled) = (!self.is_drained(), self.moved + STALL);
        tokio::select! {
            biased;
            result = poll_fn(|context| self.poll(context)) => result,
            () = sleep_until(stalled), if is_sending => Ok(self.drop_unsent()),
        }
    }

    /// It never flushes, because that blocks the thread.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<io::Result<Event>> {
        while !self.unsent.is_empty()
            && let Poll::Ready(count) = self.stream.bytes().poll_write(context, &self.unsent)?
        {
            if count == 0 {
                return Poll::Ready(Err(ErrorKind::WriteZero.into()));
            }
            self.unsent.drain(..count);
            self.moved = Instant::now();
            if self.unsent.is_empty() {
                return Poll::Ready(Ok(Event::Drained));
            }
        }
        let mut buffer = [0; 4096];
        let mut buffer = ReadBuf::new(&mut buffer);
        std::task::ready!(self.stream.bytes().poll_read(context, &mut buffer))?;
        Poll::Ready(match buffer.filled() {
            // After a hang-up, every read ends so.
            [] => Err(io::Error::other("it hung up")),
            bytes => Ok(Event::Received(bytes.to_vec())),
        })
    }

    fn drop_unsent(&mut self) -> Event {
        self.unsent.clear();
        if let Stream::Tty(stream) = &self.stream {
            let _ = stream.clear(ClearBuffer::Output);
        }
        Event::Drained
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // Closing would otherwise wait up to 30 s for bytes that flow control holds back.
        self.drop_unsent();
        if let Stream::Tty(stream) = &mut self.stream {
            let _ = stream.set_exclusive(false);
        }
    }
}
