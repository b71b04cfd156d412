//! Starting the daemon: all that can refuse a start happens here, before the loop.

use std::{
    io::ErrorKind,
    net::TcpListener,
    time::{Duration, Instant},
};

use anyhow::{Context, anyhow};
use control::{Controller, State};
use proto::Eui;
use tokio::sync::{mpsc, watch};
use tracing::{info, warn};

use super::{
    Gateway, access, master_key, readings::Readings, saver::Saver, serial::Serial, systemd::Systemd,
};
use crate::{
    config::{Address, Config},
    orders::Desk,
    published::Health,
    store::{self, Store},
};

/// A daemon that was killed a moment ago may still hold the lock and the address for this long.
const HANDOVER: Duration = Duration::from_secs(1);

pub(crate) enum StartError {
    /// The master key or the token is at fault.
    Secret(anyhow::Error),
    Other(anyhow::Error),
}

impl<E: Into<anyhow::Error>> From<E> for StartError {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

impl Gateway {
    /// Takes the state directory and the HTTP address, and reads what is stored. The port need not exist.
    pub(crate) fn start(config: Config) -> Result<Gateway, StartError> {
        let is_locked = |error: &store::Error| matches!(error, store::Error::Locked(_));
        let store = patiently(|| Store::open(&config.state_dir()), is_locked)?;
        let access = access::read(&config).map_err(|error| StartError::Secret(error.into()))?;
        let loaded = store.load::<State>()?;
        let (master_key, wrong_key) =
            master_key::load(&config, loaded.value.as_ref()).map_err(StartError::Secret)?;
        let listener = listen(config.listen.as_ref())?;
        let (inbox, done) = mpsc::unbounded_channel();
        let published = watch::Sender::default();
        let (desk, clerk) = Desk::open(published.subscribe());
        let mut readings = Readings::start(store.clone(), &config, desk.clone(), inbox.clone())?;
        let boots = readings.totals().1.iter().map(|mote| (Eui(mote.eui), mote.highest_boot)).collect();
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| anyhow!("the system has no random numbers: {error}"))?;
        let mut controller = Controller::new(config.settings(), master_key, loaded.value, boots, seed);
        readings.remind(&mut controller);
        if loaded.damaged == 0 && !readings.was_restored() {
            controller.vouch_for_state();
        }
        controller.allow_take_over(config.serial.take_over);
        info!(
            "fairlink {} serves http://{}/ and keeps its state in {}",
            env!("CARGO_PKG_VERSION"),
            listener.local_addr()?,
            store.dir().display()
        );
        config.warnings().iter().for_each(|warning| warn!("{warning}"));
        Ok(Gateway {
            serial: Serial::new(config.serial.clone()),
            config,
            stored_slot: controller.slot(),
            controller,
            readings,
            saver: Saver::start(store, inbox.clone())?,
            systemd: Systemd::new(),
            clock: Default::default(),
            at_start: None,
            wrong_key,
            has_checked_motes: false,
            health: Health { damaged_state_files: loaded.damaged as u64, ..Health::default() },
            started: Instant::now().into(),
            next_publish: Instant::now().into(),
            outdated: Default::default(),
            listener,
            inbox,
            done,
            published,
            desk,
            clerk,
            access: watch::Sender::new(access),
            events: Default::default(),
            latest_reading: watch::Sender::default(),
        })
    }
}

fn patiently<T, E>(attempt: impl Fn() -> Result<T, E>, may_pass: impl Fn(&E) -> bool) -> Result<T, E> {
    let began = Instant::now();
    loop {
        match attempt() {
            Err(error) if may_pass(&error) && began.elapsed() < HANDOVER => std::thread::sleep(HANDOVER / 20),
            result => return result,
        }
    }
}

/// An address that was asked for must be had. In place of the default, any free port will do.
fn listen(asked: Option<&Address>) -> anyhow::Result<TcpListener> {
    let address = asked.cloned().unwrap_or_default();
    let bind = || TcpListener::bind(address.as_str());
    match patiently(bind, |error| error.kind() == ErrorKind::AddrInUse) {
        Err(error) if asked.is_none() => {
            warn!("cannot listen on {address} ({error}), so taking a free port; --listen chooses one");
            TcpListener::bind(Address::any_port().as_str()).context("cannot listen on loopback")
        }
        result => result.map_err(|error| {
            anyhow!("cannot listen on {address}: {error}; choose another address with --listen")
        }),
    }
}
