//! The serial port: opened by name for as long as it takes, and again whenever it goes away.

mod device;
mod tcp;
mod tty;

use std::time::Duration;

use device::{Device, Stream};
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};

use super::capture::{Capture, Direction};
use crate::config::SerialConfig;

const RETRY: Duration = Duration::from_millis(200);
/// Between tries of a server, the wait doubles up to this.
const LONGEST_TCP_RETRY: Duration = Duration::from_secs(5);
/// A server that cannot offer its device accepts, says why, and hangs up. A connection that lasts this long is real.
const TCP_SETTLED: Duration = Duration::from_secs(2);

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
    connecting: Option<tcp::Attempt>,
    retry_at: Instant,
    /// The wait after the next failure.
    retry: Duration,
    /// Why the port last failed. Kept until bytes arrive, so that a lasting fault is logged once.
    problem: Option<String>,
    /// Whether the log has said that the port opened, since it last told of a problem.
    announced: bool,
}

impl Serial {
    pub(super) fn new(config: SerialConfig) -> Serial {
        let capture = config.capture.clone().and_then(Capture::start);
        Serial {
            config,
            capture,
            device: None,
            connecting: None,
            retry_at: Instant::now(),
            retry: RETRY,
            problem: None,
            announced: false,
        }
    }

    /// Returns whether that closed the port.
    pub(super) fn reconfigure(&mut self, config: &SerialConfig) -> bool {
        if config.capture != self.config.capture {
            self.capture = config.capture.clone().and_then(Capture::start);
            self.config.capture.clone_from(&config.capture);
        }
        self.config.take_over = config.take_over;
        if *config == self.config {
            return false;
        }
        (self.config, self.problem, self.announced) = (config.clone(), None, false);
        (self.connecting, self.retry_at, self.retry) = (None, Instant::now(), RETRY);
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
        self.device.as_ref().is_some_and(Device::is_drained)
    }

    /// Queues bytes, which [`Serial::next`] writes.
    pub(super) fn send(&mut self, bytes: &[u8]) {
        if let Some(device) = &mut self.device {
            device.send(bytes);
            self.capture.iter_mut().for_each(|capture| capture.record(Direction::Sent, bytes));
        }
    }

    /// Opens, writes and reads until there is something to tell. It loses nothing when it is cancelled.
    pub(super) async fn next(&mut self) -> Event {
        let Some(device) = &mut self.device else { return self.open().await };
        let result = device.next().await;
        let is_settled = device.is_settled();
        match result {
            Ok(event) => {
                if let Event::Received(bytes) = &event {
                    if is_settled {
                        (self.problem, self.retry) = (None, RETRY);
                    }
                    self.capture.iter_mut().for_each(|capture| capture.record(Direction::Received, bytes));
                }
                event
            }
            Err(error) => {
                self.device = None;
                let port = self.config.port.display();
                self.fail(match is_settled {
                    true => format!("{port} has gone away ({error})"),
                    false => format!(
                        "{port} hangs up at once; another client may hold that port, or the server lacks its device"
                    ),
                });
                Event::Closed
            }
        }
    }

    async fn open(&mut self) -> Event {
        loop {
            sleep_until(self.retry_at).await;
            match self.connect().await {
                Ok(mut stream) => {
                    let probation = self.prepare(&mut stream);
                    self.capture.iter_mut().for_each(|capture| capture.note("the port is open"));
                    self.device = Some(Device::new(stream, probation));
                    return Event::Opened;
                }
                Err(problem) => self.fail(problem),
            }
        }
    }

    async fn connect(&mut self) -> Result<Stream, String> {
        let Some(server) = self.config.server() else { return tty::open(&self.config) };
        let result = self.connecting.get_or_insert_with(|| tcp::Attempt::start(server)).finish().await;
        self.connecting = None;
        result.map(Stream::Tcp).map_err(|error| {
            let port = self.config.port.display();
            format!(
                "cannot connect to {port} ({error}); check that the host is up, and runs ser2net on that port"
            )
        })
    }

    /// Sets the lines and tells the log. Gives how long the stream must last to count as working.
    fn prepare(&mut self, stream: &mut Stream) -> Duration {
        let (is_news, port) = (!std::mem::replace(&mut self.announced, true), self.config.port.display());
        let lines =
            if let Stream::Tty(stream) = stream { tty::set_lines(stream, &self.config) } else { Ok(()) };
        match stream {
            _ if !is_news => {}
            Stream::Tty(_) => {
                info!("opened {port} at {} baud", self.config.baud);
                lines.unwrap_or_else(|error| warn!("cannot set serial.dtr or serial.rts: {error}"));
            }
            Stream::Unconfigured(_) => {
                warn!("opened {port} as it is: this system cannot apply serial.baud and the like")
            }
            Stream::Tcp(_) => info!("connected to {port}"),
        }
        if matches!(stream, Stream::Tcp(_)) { TCP_SETTLED } else { Duration::ZERO }
    }

    fn fail(&mut self, problem: String) {
        self.retry_at = Instant::now() + self.retry;
        if self.config.server().is_some() {
            self.retry = LONGEST_TCP_RETRY.min(2 * self.retry);
        }
        if self.problem.as_ref() != Some(&problem) {
            warn!("{problem}. Still trying");
            self.capture.iter_mut().for_each(|capture| capture.note(&problem));
            (self.problem, self.announced) = (Some(problem), false);
        }
    }
}
