//! Showing the loop's state to HTTP, MQTT and systemd.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{Gateway, reload::warn_of_unknown_motes, unix_s};
use crate::{
    clock,
    config::NO_OUTLET,
    published::{Health, Published},
};

/// How often the loop shows its state to the web side.
const PUBLISH: Duration = Duration::from_millis(250);
/// The same while the port is closed, when little can change.
const PUBLISH_IDLE: Duration = Duration::from_secs(1);
/// Once a plan is this old, the motes that are going to join have done so.
const SETTLED_S: f64 = 600.0;

impl Gateway {
    fn warnings(&mut self) -> Vec<String> {
        let warnings = [
            self.wrong_key.as_ref().map(ToString::to_string),
            self.config.readings_go_nowhere().then(|| NO_OUTLET.into()),
            (!self.clock.look()).then(|| clock::UNSET.into()),
        ];
        warnings.into_iter().flatten().collect()
    }

    pub(super) fn publish(&mut self) {
        self.controller.expire_commands(unix_s());
        let (outlet, totals) = self.readings.totals();
        let health = Health {
            foreign_coordinator: self.controller.foreign_coordinator().map(Into::into),
            warnings: self.warnings(),
            port: self.config.serial.port.display().to_string(),
            port_open: self.serial.is_open(),
            port_error: self.serial.problem().map(Into::into),
            takes_commands: self.access.borrow().token.is_some(),
            orders_rejected: self.clerk.rejected(),
            loop_turned: Some(std::time::Instant::now()),
            ..self.health.clone()
        };
        let mut now = Published {
            status: self.controller.status(),
            plan: self.controller.plan(),
            outlet,
            totals,
            health,
            events: self.events.events.clone(),
            values_in_metrics: self.config.values_in_metrics,
            at_start: None,
        };
        let first = || Arc::new(Published { plan: Default::default(), ..now.clone() });
        now.at_start = Some(self.at_start.get_or_insert_with(first).clone());
        if !self.has_checked_motes && now.status.changes.iter().any(|it| it.age_s >= SETTLED_S) {
            self.has_checked_motes = true;
            warn_of_unknown_motes(self.config.motes.iter(), &now.status.motes);
        }
        self.events.forget_departed(&now.status);
        let summary = || format!("{} motes joined, plan {}", now.status.motes_joined, now.status.plan_epoch);
        self.systemd.tick(now.not_ready().into_iter().next().unwrap_or_else(summary));
        let outlook = now.plan.outlook.as_ref().map(Arc::as_ptr);
        let before = self.published.send_replace(Arc::new(now));
        if let Some(old) = before.plan.outlook.as_ref().filter(|old| Some(Arc::as_ptr(old)) != outlook) {
            self.outdated = Arc::downgrade(old);
        }
        self.clerk.answer(&self.controller, &self.published.borrow().status.commands);
        self.latest_reading.send_replace(self.readings.latest.clone());
        let spacing = if self.serial.is_open() { PUBLISH } else { PUBLISH_IDLE };
        self.next_publish = Instant::now() + spacing.min(self.systemd.longest_sleep());
    }
}
