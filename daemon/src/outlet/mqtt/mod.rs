//! The thread that talks to the broker: it publishes the spool, mirrors the motes' state, and takes commands.
//!
//! Each connection starts a clean session and resends from the first reading that was not acknowledged, so the
//! spool on disk is the only queue.

mod certificate;
mod client;
pub(crate) mod commands;
pub(super) mod connection;
mod home_assistant;
mod leftovers;
mod mirror;
mod pace;
mod retained;
mod session;
#[cfg(test)]
mod tests;
mod topic;
mod trouble;
mod trust;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::sleep;
use tracing::warn;

use super::spool::Cursor;
use super::{MqttConfig, Shared};
use crate::orders::Desk;
use session::{Memory, Session};
use trouble::{Diagnosis, Failure, SHORT_LIFE, Stage};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(10);

pub(super) struct Publisher {
    /// Dropped to stop the thread.
    running: watch::Sender<()>,
    thread: JoinHandle<()>,
}

impl Publisher {
    pub(super) fn stop(self) {
        drop(self.running);
        // A panic there has been printed already, and the spool is on disk.
        let _ = self.thread.join();
    }
}

#[derive(Clone)]
struct Stop(watch::Receiver<()>);

impl Stop {
    async fn asked(&self) {
        let _ = self.0.clone().changed().await;
    }

    /// The work's result, unless the stop comes first.
    async fn or<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.asked() => None,
            result = work => Some(result),
        }
    }
}

pub(super) fn spawn(
    config: MqttConfig,
    journal_dir: PathBuf,
    shared: Arc<Shared>,
    desk: Desk,
) -> io::Result<Publisher> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (running, stop) = watch::channel(());
    let thread = std::thread::Builder::new().name("mqtt".into()).spawn(move || {
        runtime.block_on(run(&config, Cursor::new(journal_dir), &shared, &desk, &Stop(stop)));
        // Do not wait for a name lookup that hangs.
        runtime.shutdown_background();
    })?;
    Ok(Publisher { running, thread })
}

/// Connects again and again, until the stop.
async fn run(config: &MqttConfig, cursor: Cursor, shared: &Shared, desk: &Desk, stop: &Stop) -> Option<()> {
    // Before the control loop's first status, it would seem that every mote had gone.
    let mut published = desk.published.clone();
    stop.or(published.wait_for(|now| now.health.loop_turned.is_some())).await?.ok()?;
    let mut memory = Memory::new(cursor, &desk.now());
    let (mut pause, mut diagnosis, mut is_deaf) = (FIRST_RETRY, Diagnosis::default(), false);
    loop {
        let (started, session) = (Instant::now(), Session::new(config, shared, desk, is_deaf));
        let outcome = session.run(&mut memory, stop).await;
        shared.lock().stats.mqtt_connected = false;
        let (failure, stage, life) = (outcome.err()?, session.stage(), started.elapsed());
        // A retained message that is too large would end every connection, and so hold up the readings for good.
        is_deaf = failure == Failure::Oversized;
        let cause = stop.or(diagnosis.cause(failure, stage, life, config)).await?;
        let has_lasted = stage == Stage::Publishing && life >= SHORT_LIFE;
        if count_failure(shared, &cause) || has_lasted {
            warn!("MQTT broker {}: {cause}. Readings are spooled meanwhile", config.url);
        }
        pause = if has_lasted { FIRST_RETRY } else { LAST_RETRY.min(2 * pause) };
        stop.or(sleep(pause)).await?;
    }
}

/// Returns whether the cause is news.
fn count_failure(shared: &Shared, cause: &str) -> bool {
    let stats = &mut shared.lock().stats;
    stats.mqtt_errors += 1;
    stats.mqtt_error.replace(cause.into()).as_deref() != Some(cause)
}
