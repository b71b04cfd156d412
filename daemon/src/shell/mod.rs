//! The daemon: a tokio loop around the controller.
//!
//! The loop's thread only moves bytes and messages. Planning, the disk, the broker, the log and HTTP answers each
//! have threads of their own, and what they finish comes back through one inbox.

mod access;
pub(crate) mod allocator;
pub(crate) mod capture;
pub(crate) mod log;
pub(crate) mod master_key;
mod planning;
mod publishing;
mod readings;
mod reload;
mod saver;
mod serial;
mod start;
mod systemd;

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Weak},
    time::{Duration, SystemTime},
};

use anyhow::{Context, bail};
use control::{Controller, Outcome, Outlook, Reading};
pub(crate) use start::StartError;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until},
};
use tracing::info;

use crate::{
    clock,
    config::Config,
    events::EventWatch,
    orders::{Clerk, Desk},
    outlet,
    published::{Health, Published},
    web,
};

/// What other threads tell the loop. Each has few messages under way, which bounds the inbox.
enum Done {
    Stop,
    Reload(Box<anyhow::Result<(Config, web::Access)>>),
    Planned(Box<Outcome>, Duration),
    Saved(saver::Attempt),
    Stored(u64),
    Replaced(Box<Result<readings::Running, outlet::Error>>),
    Panicked(&'static str),
}

type Inbox = mpsc::UnboundedSender<Done>;

/// Held by a thread that the daemon cannot do without. Better to exit and be restarted than to run on half.
struct Vital(&'static str, Inbox);

impl Drop for Vital {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = self.1.send(Done::Panicked(self.0));
        }
    }
}

fn spawn(name: &'static str, inbox: Inbox, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
        let _vital = Vital(name, inbox);
        work();
    });
    thread.map(drop)
}

fn unix_s() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// Lets other threads watch, reconfigure and stop a [`Gateway`].
#[derive(Clone)]
pub(crate) struct Handle {
    inbox: Inbox,
    pub(crate) address: SocketAddr,
    pub(crate) published: watch::Receiver<Arc<Published>>,
    pub(crate) latest_reading: watch::Receiver<Option<Reading>>,
}

impl Handle {
    pub(crate) fn stop(&self) {
        let _ = self.inbox.send(Done::Stop);
    }

    /// Puts a checked config in force, or reports why there is none.
    pub(crate) fn reload(&self, config: anyhow::Result<Config>) {
        let with_access = |config| Ok(access::read(&config).map(|access| (config, access))?);
        let _ = self.inbox.send(Done::Reload(Box::new(config.and_then(with_access))));
    }
}

pub(crate) struct Gateway {
    config: Config,
    controller: Controller,
    serial: serial::Serial,
    readings: readings::Readings,
    saver: saver::Saver,
    systemd: systemd::Systemd,
    /// Stops the daemon as soon as the port opens.
    wrong_key: Option<master_key::WrongKey>,
    clock: clock::Watch,
    /// Whether the config's motes have been compared with the network's since the start.
    has_checked_motes: bool,
    health: Health,
    at_start: Option<Arc<Published>>,
    /// The controller's milliseconds count from here, on a clock that the date does not move.
    started: Instant,
    next_publish: Instant,
    /// The outlook before the one that is published.
    outdated: Weak<Outlook>,
    /// The network's slot when the state was read. While it stays there, nothing is new.
    stored_slot: u64,
    listener: std::net::TcpListener,
    inbox: Inbox,
    done: mpsc::UnboundedReceiver<Done>,
    published: watch::Sender<Arc<Published>>,
    desk: Desk,
    clerk: Clerk,
    access: watch::Sender<web::Access>,
    events: EventWatch,
    latest_reading: watch::Sender<Option<Reading>>,
}

impl Gateway {
    pub(crate) fn handle(&self) -> io::Result<Handle> {
        Ok(Handle {
            inbox: self.inbox.clone(),
            address: self.listener.local_addr()?,
            published: self.published.subscribe(),
            latest_reading: self.latest_reading.subscribe(),
        })
    }

    /// Runs on this thread until [`Handle::stop`], then writes out what it holds.
    pub(crate) fn run(mut self) -> anyhow::Result<()> {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(1).build()?;
        let result = runtime.block_on(self.serve());
        self.systemd.stopping();
        drop(self.serial);
        if self.controller.slot() != self.stored_slot {
            self.saver.save(self.controller.state());
        }
        self.readings.close();
        self.saver.close();
        runtime.shutdown_background();
        result.inspect(|()| info!("stopped"))
    }

    async fn serve(&mut self) -> anyhow::Result<()> {
        self.listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(self.listener.try_clone()?)?;
        self.publish();
        tokio::spawn(web::serve(listener, self.desk.clone(), self.access.subscribe()));
        self.systemd.ready();
        loop {
            let link_due = self.controller.deadline_ms().filter(|_| self.serial.wants_bytes());
            let link_due = link_due.map(|ms| self.started + Duration::from_millis(ms));
            tokio::select! {
                biased;
                done = self.done.recv() => match done {
                    Some(Done::Stop) | None => return Ok(()),
                    Some(done) => self.take(done)?,
                },
                event = self.serial.next() => self.follow(event),
                Some(order) = self.clerk.next() => self.clerk.take(order, &mut self.controller, unix_s()),
                () = sleep_until(link_due.unwrap_or(self.next_publish).min(self.next_publish)) => {}
            }
            if let Some(wrong_key) = self.wrong_key.take_if(|_| self.serial.is_open()) {
                return Err(wrong_key.into());
            }
            self.act();
            if Instant::now() >= self.next_publish || self.clerk.has_answers(&self.controller) {
                self.publish();
            }
        }
    }

    fn now_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    fn follow(&mut self, event: serial::Event) {
        match event {
            serial::Event::Opened | serial::Event::Closed => {
                self.controller.set_plugged(self.serial.is_open());
                self.publish();
            }
            serial::Event::Received(bytes) => self.controller.handle_bytes(&bytes, self.now_ms()),
            serial::Event::Drained => {}
        }
    }

    fn take(&mut self, done: Done) -> anyhow::Result<()> {
        match done {
            Done::Stop => {}
            Done::Reload(config) => self.reload(*config)?,
            Done::Planned(outcome, took) => {
                self.health.planning_runs += 1;
                self.health.planning_last_s = took.as_secs_f64();
                self.health.planning_total_s += took.as_secs_f64();
                self.controller.planned(*outcome);
                // Lets go of the last review's tables before the next one builds its own.
                self.publish();
            }
            Done::Saved(attempt) => {
                self.health.state_write_errors += u64::from(attempt.error.is_some());
                self.controller.note_write(attempt.error.is_none());
                self.health.state_write_error = attempt.error;
                if attempt.was_asked {
                    self.controller.saved();
                }
            }
            Done::Stored(token) => {
                self.readings.answer(token).into_iter().for_each(|it| self.controller.stored(it))
            }
            Done::Replaced(outlet) => {
                self.readings.resume(outlet.context("cannot start the outlet again")?)?
            }
            Done::Panicked(thread) => {
                bail!("the {thread} thread has failed, which is a bug; please report it")
            }
        }
        Ok(())
    }

    /// Carries out what the controller asks for.
    fn act(&mut self) {
        if let Some(job) = self.controller.poll_job() {
            planning::start(move || job.run(), self.outdated.clone(), &self.inbox);
        }
        if let Some(state) = self.controller.poll_save() {
            self.saver.save(state);
        }
        if self.controller.poll_forgotten() {
            self.readings.doubt();
        }
        if let Some(batch) = self.controller.poll_batch() {
            batch.readings.iter().for_each(|reading| self.events.note(reading));
            self.readings.submit(batch);
        }
        if self.serial.wants_bytes() {
            let mut bytes = Vec::new();
            self.controller.poll_transmit(self.now_ms(), &mut bytes);
            self.serial.send(&bytes);
        }
    }
}
