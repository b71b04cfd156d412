//! What the daemon tells systemd. Without a notify socket, all of this does nothing.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tracing::debug;

/// The status line changes with every join, and is sent no more often than this.
const STATUS_SPACING: Duration = Duration::from_secs(1);

pub(super) struct Systemd {
    watchdog: Option<Duration>,
    fed: Instant,
    status: (String, Instant),
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        debug!("cannot notify systemd: {error}");
    }
}

impl Systemd {
    pub(super) fn new() -> Systemd {
        let now = Instant::now();
        Systemd { watchdog: sd_notify::watchdog_enabled(), fed: now, status: (String::new(), now) }
    }

    /// The longest that the loop may sleep.
    pub(super) fn longest_sleep(&self) -> Duration {
        self.watchdog.map_or(Duration::MAX, |timeout| (timeout / 4).max(Duration::from_millis(1)))
    }

    pub(super) fn ready(&self) {
        notify(&[NotifyState::Ready]);
    }

    pub(super) fn reloading(&self) {
        let now = NotifyState::monotonic_usec_now().ok();
        notify(&Vec::from_iter(std::iter::once(NotifyState::Reloading).chain(now)));
    }

    pub(super) fn stopping(&self) {
        notify(&[NotifyState::Stopping]);
    }

    /// Only the control loop calls this, so the watchdog tracks that loop, and not the planner or the disk.
    pub(super) fn tick(&mut self, status: String) {
        if self.watchdog.is_some_and(|timeout| self.fed.elapsed() >= timeout / 8) {
            notify(&[NotifyState::Watchdog]);
            self.fed = Instant::now();
        }
        if status != self.status.0 && self.status.1.elapsed() >= STATUS_SPACING {
            notify(&[NotifyState::Status(&status)]);
            self.status = (status, Instant::now());
        }
    }
}
