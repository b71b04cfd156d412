//! Readings on their way through the outlet, which can be replaced while they are.

use std::{collections::VecDeque, io, time::Duration};

use control::{Batch, Controller, Reading, Receipt};
use tracing::error;

use super::{Done, Inbox};
use crate::{
    config::Config,
    orders::Desk,
    outlet::{self, MqttConfig, Outlet, ReadingsConfig, Stats, dedup::MoteTotals},
    store::Store,
};

/// How long stopping waits for a disk or a broker that does not answer.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

type OutletConfig = (ReadingsConfig, Option<MqttConfig>);

/// An outlet, and the config that it runs on.
pub(super) struct Running {
    outlet: Outlet<u64>,
    config: OutletConfig,
    /// A config that could not be started in its place.
    refused: Option<OutletConfig>,
}

pub(super) struct Readings {
    store: Store,
    desk: Desk,
    inbox: Inbox,
    /// None while it is being replaced.
    running: Option<Running>,
    wanted: OutletConfig,
    /// Batches that are not durable yet: fewer than the outlet's queue holds. The first has the token `answered`.
    unanswered: VecDeque<(Receipt, Vec<Reading>)>,
    answered: u64,
    /// The outlet has yet to be told that the state has forgotten something.
    owes_doubt: bool,
    /// As the outlet last gave them.
    totals: (Stats, Vec<MoteTotals>),
    /// The last to become durable.
    pub(super) latest: Option<Reading>,
}

fn start(store: &Store, config: OutletConfig, desk: &Desk, inbox: Inbox) -> Result<Running, outlet::Error> {
    let guard = super::Vital("outlet", inbox.clone());
    let outlet = Outlet::start(store, &config.0, config.1.as_ref(), desk, move |token| {
        let _ = &guard;
        let _ = inbox.send(Done::Stored(token));
    })?;
    Ok(Running { outlet, config, refused: None })
}

impl Readings {
    pub(super) fn start(
        store: Store,
        config: &Config,
        desk: Desk,
        inbox: Inbox,
    ) -> Result<Readings, outlet::Error> {
        let wanted = (config.readings.clone(), config.mqtt.clone());
        let running = Some(start(&store, wanted.clone(), &desk, inbox.clone())?);
        let (unanswered, totals) = Default::default();
        Ok(Readings {
            store,
            desk,
            inbox,
            running,
            wanted,
            unanswered,
            answered: 0,
            owes_doubt: false,
            totals,
            latest: None,
        })
    }

    pub(super) fn totals(&mut self) -> (Stats, Vec<MoteTotals>) {
        if let Some(Running { outlet, .. }) = &self.running {
            self.totals = (outlet.stats(), outlet.motes());
        }
        self.totals.clone()
    }

    /// Tells a new controller which readings are durable, so that it asks motes for the rest.
    pub(super) fn remind(&self, controller: &mut Controller) {
        let recovered = self.running.iter().flat_map(|running| running.outlet.take_recovered());
        recovered.for_each(|(eui, spans)| controller.recall(eui, spans));
    }

    pub(super) fn was_restored(&self) -> bool {
        self.running.as_ref().is_none_or(|running| running.outlet.was_restored())
    }

    pub(super) fn doubt(&mut self) {
        self.owes_doubt = !self.running.as_ref().is_some_and(|running| running.outlet.doubt());
    }

    pub(super) fn submit(&mut self, Batch { receipt, readings, hurry, .. }: Batch) {
        if let Some(Running { outlet, .. }) = &self.running {
            outlet.submit(self.answered + self.unanswered.len() as u64, readings.clone());
            if hurry {
                outlet.hurry();
            }
        }
        self.unanswered.push_back((receipt, readings));
    }

    /// The receipt of a batch that is durable.
    pub(super) fn answer(&mut self, token: u64) -> Option<Receipt> {
        let (receipt, mut readings) = self.unanswered.pop_front_if(|_| token == self.answered)?;
        self.answered += 1;
        self.latest = readings.pop().or(self.latest.take());
        Some(receipt)
    }

    pub(super) fn reconfigure(&mut self, config: &Config) -> io::Result<()> {
        self.wanted = (config.readings.clone(), config.mqtt.clone());
        self.replace_if_outdated()
    }

    /// Only one outlet may have the journal, so the new one waits for the old however long the disk takes.
    fn replace_if_outdated(&mut self) -> io::Result<()> {
        let Some(old) = self.running.take_if(|running| running.config != self.wanted) else { return Ok(()) };
        let (store, wanted, inbox) = (self.store.clone(), self.wanted.clone(), self.inbox.clone());
        let desk = self.desk.clone();
        super::spawn("reload", inbox.clone(), move || {
            old.outlet.close(Duration::MAX);
            let new = start(&store, wanted.clone(), &desk, inbox.clone()).or_else(|error| {
                error!("the old [readings] and [mqtt] stay in force: {error}");
                start(&store, old.config, &desk, inbox.clone())
                    .map(|old| Running { refused: Some(wanted), ..old })
            });
            let _ = inbox.send(Done::Replaced(Box::new(new)));
        })
    }

    /// Gives the new outlet what the old one left unanswered. It drops those that it finds in the journal.
    pub(super) fn resume(&mut self, running: Running) -> io::Result<()> {
        self.owes_doubt = self.owes_doubt && !running.outlet.doubt();
        for (token, (_, readings)) in (self.answered..).zip(&self.unanswered) {
            running.outlet.submit(token, readings.clone());
        }
        // It is tried again at the next reload, not at once.
        if running.refused.as_ref() == Some(&self.wanted) {
            self.wanted = running.config.clone();
        }
        self.running = Some(running);
        self.replace_if_outdated()
    }

    pub(super) fn close(self) {
        self.running.into_iter().for_each(|running| running.outlet.close(CLOSE_TIMEOUT));
    }
}
