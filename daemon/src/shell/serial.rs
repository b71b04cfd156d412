//! The serial port: opened by name for as long as it takes, and again whenever it goes away.

use std::{
    future::poll_fn,
    io::{self, ErrorKind},
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Instant, sleep_until},
};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};
use tracing::{info, warn};

use super::capture::{Capture, Direction};
use crate::config::{FlowControl, SerialConfig};

const RETRY: Duration = Duration::from_millis(200);
/// Bytes that flow control holds back for this long are dropped, so that the link's retries can run out.
const STALL: Duration = Duration::from_secs(1);

pub(super) enum Event {
    Opened,
    Closed,
    Received(Vec<u8>),
    /// Nothing waits to be written any more.
    Drained,
}

pub(super) struct Serial {
    config: SerialConfig,
    capture: Option<Capture>,
    device: Option<Device>,
    retry_at: Instant,
    /// Why the port last failed. Kept until bytes arrive, so that a lasting fault is logged once.
    problem: Option<String>,
    /// Whether the log has said that the port opened, since it last told of a problem.
    announced: bool,
}

struct Device {
    stream: SerialStream,
    unsent: Vec<u8>,
    /// When the port last took a byte, or was first offered one.
    moved: Instant,
}

impl Serial {
    pub(super) fn new(config: SerialConfig) -> Serial {
        let capture = config.capture.clone().and_then(Capture::start);
        Serial { config, capture, device: None, retry_at: Instant::now(), problem: None, announced: false }
    }

    /// Returns whether that closed the port.
    pub(super) fn reconfigure(&mut self, config: &SerialConfig) -> bool {
        if config.capture != self.config.capture {
            self.capture = config.capture.clone().and_then(Capture::start);
            self.config.capture.clone_from(&config.capture);
        }
        if *config == self.config {
            return false;
        }
        (self.config, self.problem, self.announced) = (config.clone(), None, false);
        self.device.take().is_some()
    }

    /// Why the port is not open, if it is not.
    pub(super) fn problem(&self) -> Option<&str> {
        self.problem.as_deref().filter(|_| self.device.is_none())
    }

    pub(super) fn is_open(&self) -> bool {
        self.device.is_some()
    }

    /// Whether the port is open, and has taken all that it was given.
    pub(super) fn wants_bytes(&self) -> bool {
        self.device.as_ref().is_some_and(|device| device.unsent.is_empty())
    }

    /// Queues bytes, which [`Serial::next`] writes.
    pub(super) fn send(&mut self, bytes: &[u8]) {
        if let Some(device) = &mut self.device {
            device.unsent.extend(bytes);
            device.moved = Instant::now();
            self.capture.iter_mut().for_each(|capture| capture.record(Direction::Sent, bytes));
        }
    }

    /// Opens, writes and reads until there is something to tell. It loses nothing when it is cancelled.
    pub(super) async fn next(&mut self) -> Event {
        let Some(device) = &mut self.device else { return self.open().await };
        let stalled = (!device.unsent.is_empty()).then(|| sleep_until(device.moved + STALL));
        let result = tokio::select! {
            biased;
            result = poll_fn(|context| device.poll(context)) => result,
            Some(()) = async { stalled?.await; Some(()) } => Ok(device.drop_unsent()),
        };
        match result {
            Ok(event) => {
                if let Event::Received(bytes) = &event {
                    self.problem = None;
                    self.capture.iter_mut().for_each(|capture| capture.record(Direction::Received, bytes));
                }
                event
            }
            Err(error) => {
                self.device = None;
                self.fail(format!("{} has gone away ({error})", self.config.port.display()));
                Event::Closed
            }
        }
    }

    async fn open(&mut self) -> Event {
        loop {
            sleep_until(self.retry_at).await;
            match open(&self.config) {
                Ok(mut stream) => {
                    let lines = set_lines(&mut stream, &self.config);
                    if !std::mem::replace(&mut self.announced, true) {
                        info!("opened {} at {} baud", self.config.port.display(), self.config.baud);
                        lines.unwrap_or_else(|error| warn!("cannot set serial.dtr or serial.rts: {error}"));
                    }
                    self.capture.iter_mut().for_each(|capture| capture.note("the port is open"));
                    self.device = Some(Device { stream, unsent: Vec::new(), moved: Instant::now() });
                    return Event::Opened;
                }
                Err(error) => self.fail(explain(&error, &self.config)),
            }
        }
    }

    fn fail(&mut self, problem: String) {
        self.retry_at = Instant::now() + RETRY;
        if self.problem.as_ref() != Some(&problem) {
            warn!("{problem}. Still trying");
            self.capture.iter_mut().for_each(|capture| capture.note(&problem));
            (self.problem, self.announced) = (Some(problem), false);
        }
    }
}

impl Device {
    /// It never flushes, because that blocks the thread.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<io::Result<Event>> {
        while !self.unsent.is_empty()
            && let Poll::Ready(count) = Pin::new(&mut self.stream).poll_write(context, &self.unsent)?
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
        std::task::ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer))?;
        Poll::Ready(match buffer.filled() {
            // After a hang-up, every read ends so.
            [] => Err(io::Error::other("it hung up")),
            bytes => Ok(Event::Received(bytes.to_vec())),
        })
    }

    fn drop_unsent(&mut self) -> Event {
        self.unsent.clear();
        let _ = self.stream.clear(ClearBuffer::Output);
        Event::Drained
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // Closing would otherwise wait up to 30 s for bytes that flow control holds back.
        self.drop_unsent();
        let _ = self.stream.set_exclusive(false);
    }
}

fn open(config: &SerialConfig) -> tokio_serial::Result<SerialStream> {
    let flow_control = match config.flow_control {
        FlowControl::None => tokio_serial::FlowControl::None,
        FlowControl::Hardware => tokio_serial::FlowControl::Hardware,
    };
    let builder = tokio_serial::new(config.port.to_string_lossy(), config.baud).flow_control(flow_control);
    let stream = SerialStream::open(&builder.preserve_dtr_on_open())?;
    // What waits there was meant for an earlier link.
    stream.clear(ClearBuffer::Input)?;
    Ok(stream)
}

/// A pseudo-terminal has no such lines, and neither have some USB devices, so a failure is not fatal.
fn set_lines(stream: &mut SerialStream, config: &SerialConfig) -> tokio_serial::Result<()> {
    let dtr = config.dtr.map_or(Ok(()), |level| stream.write_data_terminal_ready(level));
    dtr.and(config.rts.map_or(Ok(()), |level| stream.write_request_to_send(level)))
}

fn explain(error: &tokio_serial::Error, config: &SerialConfig) -> String {
    use tokio_serial::ErrorKind::{Io, NoDevice};
    let port = config.port.display();
    match error.kind() {
        Io(ErrorKind::NotFound) => format!(
            "{port} does not exist; plug the coordinator in, or set serial.port to a name from `fairlink ports`"
        ),
        Io(ErrorKind::PermissionDenied) => format!(
            "{port} may not be opened by this user; add the user to the group that owns it, usually dialout"
        ),
        // This is the library's word for a port that is busy or locked.
        NoDevice => format!(
            "{port} is locked by another program; stop that, be it ModemManager or a second fairlink \
             (`fuser -v {port}` names it)"
        ),
        _ => format!("{port} cannot be opened as a serial port ({error}); check serial.port and serial.baud"),
    }
}
