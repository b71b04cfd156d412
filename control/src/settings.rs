//! What an operator can set about the control loop. config/fairlink.toml explains each key.

#![allow(missing_docs)] // The keys are explained once, where operators read them.

use std::{collections::BTreeMap, ops::RangeInclusive, time};

use proto::{
    Channel, Channels, Doze, Eui, PowerCaps,
    air::MAX_ROUTE,
    timetable::{GROUP, SLOT_US},
};
use serde::Deserialize;

use crate::units::{Db, Dbm, Duration, slots};

#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    pub network: NetworkSettings,
    pub planning: PlanningSettings,
    /// By id or EUI-64.
    pub motes: BTreeMap<String, MoteSettings>,
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NetworkSettings {
    #[serde(with = "humantime_serde")]
    pub period: time::Duration,
    pub channels: Vec<Channel>,
    #[serde(deserialize_with = "crate::caps::deserialize")]
    pub max_power_dbm: PowerCaps,
    pub traffic: Traffic,
    pub noise_dbm: f64,
    #[serde(with = "humantime_serde")]
    pub listen_every: time::Duration,
    pub probe_budget_ua: f64,
    pub battery_mah: f64,
    pub sleep_ua: f64,
}

impl Default for NetworkSettings {
    fn default() -> Self {
        Self {
            period: time::Duration::from_secs(30),
            channels: Channels::DEFAULT.iter().collect(),
            max_power_dbm: PowerCaps::NONE,
            traffic: Traffic::Packed,
            noise_dbm: -100.0,
            listen_every: time::Duration::from_secs(20),
            probe_budget_ua: 3.0,
            battery_mah: 2400.0,
            sleep_ua: 5.0,
        }
    }
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PlanningSettings {
    pub power: Power,
    pub solver: Solver,
    pub scheduler: Scheduler,
    pub effort: f64,
    #[serde(with = "humantime_serde")]
    pub review_every: time::Duration,
    pub min_rssi_dbm: f64,
    pub min_sinr_db: f64,
    pub max_sinr_db: f64,
    pub margin_db: f64,
    pub hysteresis_db: f64,
    pub max_hops: u32,
    pub retries: u8,
    pub sharing: Sharing,
}

impl Default for PlanningSettings {
    fn default() -> Self {
        Self {
            power: Power::Mmf,
            solver: Solver::Fast,
            scheduler: Scheduler::Search,
            effort: planner::Method::quick().effort,
            review_every: time::Duration::from_secs(300),
            min_rssi_dbm: -94.0,
            min_sinr_db: 6.0,
            max_sinr_db: 18.0,
            margin_db: 5.0,
            hysteresis_db: 3.0,
            max_hops: 10,
            retries: 2,
            sharing: Sharing::Auto,
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MoteSettings {
    pub name: Option<String>,
    pub battery_mah: Option<f64>,
    pub mains: Option<bool>,
    pub leaf: Option<bool>,
    pub revoked: bool,
    #[serde(with = "humantime_serde")]
    pub period: Option<time::Duration>,
}

/// How readings travel.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Traffic {
    /// Each reading arrives by itself, several to a frame.
    Packed,
    /// Each relay merges a period's readings into a count, minimum, maximum and sum.
    Aggregate,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Power {
    Mmf,
    Constant,
    Energy,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    Fast,
    Lp,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scheduler {
    Search,
    Paper,
}

/// Whether several links may have the same slot and channel.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Sharing {
    /// Only if the period calls for it, and only while shared cells deliver.
    Auto,
    On,
    Off,
}

/// A mote's queue must hold all that it samples in one of the network's periods, at the longest.
const MOST_SAMPLES_PER_PERIOD: u64 = 60;

fn check_period(key: &str, period: time::Duration, shortest_s: f64) -> Result<(), String> {
    within(&format!("{key} in seconds"), period.as_secs_f64(), shortest_s..=86_400.0)?;
    match period.as_nanos().is_multiple_of(u128::from(GROUP) * u128::from(SLOT_US) * 1000) {
        true => Ok(()),
        false => Err(format!("{key} is {period:?}, but must be a multiple of 100ms")),
    }
}

fn within(key: &str, value: f64, range: RangeInclusive<f64>) -> Result<(), String> {
    match range.contains(&value) {
        true => Ok(()),
        false => Err(format!("{key} is {value}, but must be from {} to {}", range.start(), range.end())),
    }
}

impl Settings {
    /// Names the first key that is out of range.
    pub fn check(&self) -> Result<(), String> {
        let (network, planning) = (&self.network, &self.planning);
        check_period("network.period", network.period, 0.1)?;
        for (id, period) in self.motes.iter().filter_map(|(id, mote)| Some((id, mote.period?))) {
            if network.traffic == Traffic::Aggregate {
                return Err(format!(
                    "motes.{id:?}.period is set, but summaries need one period for all motes; remove it, or \
                     network.traffic"
                ));
            }
            self.check_own_period(&format!("motes.{id:?}.period"), period)?;
        }
        if network.channels.is_empty() {
            return Err("network.channels is empty; give at least one channel from 11 to 26".into());
        }
        within("network.noise_dbm", network.noise_dbm, -120.0..=-50.0)?;
        within("network.listen_every in seconds", network.listen_every.as_secs_f64(), 0.0..=120.0)?;
        within("network.probe_budget_ua", network.probe_budget_ua, 0.0..=1000.0)?;
        within("network.battery_mah", network.battery_mah, 1.0..=1e9)?;
        within("network.sleep_ua", network.sleep_ua, 0.0..=1e6)?;
        within("planning.effort", planning.effort, 0.0..=100.0)?;
        within("planning.review_every in seconds", planning.review_every.as_secs_f64(), 10.0..=86_400.0)?;
        within("planning.min_rssi_dbm", planning.min_rssi_dbm, -120.0..=0.0)?;
        within("planning.min_sinr_db", planning.min_sinr_db, -10.0..=60.0)?;
        within("planning.max_sinr_db", planning.max_sinr_db, planning.min_sinr_db..=100.0)?;
        within("planning.margin_db", planning.margin_db, 0.0..=40.0)?;
        within("planning.hysteresis_db", planning.hysteresis_db, 0.0..=40.0)?;
        within("planning.max_hops", planning.max_hops.into(), 1.0..=(MAX_ROUTE - 1) as f64)?;
        within("planning.retries", planning.retries.into(), 0.0..=8.0)?;
        let mut batteries = self.motes.iter().filter_map(|(id, mote)| Some((id, mote.battery_mah?)));
        batteries.try_for_each(|(id, mah)| within(&format!("motes.{id:?}.battery_mah"), mah, 1.0..=1e9))
    }

    pub(crate) fn period(&self) -> Duration {
        Duration::from_std(self.network.period)
    }

    pub(crate) fn shortest_own_period(&self) -> Duration {
        Duration::of_slots(self.period().slots().div_ceil(MOST_SAMPLES_PER_PERIOD).next_multiple_of(GROUP))
    }

    pub(crate) fn check_own_period(&self, key: &str, period: time::Duration) -> Result<(), String> {
        let shortest_s = self.shortest_own_period().as_seconds();
        let advice =
            if period.as_secs_f64() < shortest_s { "; a shorter network.period allows less" } else { "" };
        check_period(key, period, shortest_s).map_err(|fault| fault + advice)
    }

    pub(crate) fn review_interval(&self) -> Duration {
        Duration::from_std(self.planning.review_every)
    }

    /// How deeply motes are to doze, if at all.
    pub(crate) fn doze(&self) -> Option<Doze> {
        let wait = self.network.listen_every;
        (!wait.is_zero()).then(|| Doze::within(slots(wait), self.channels()))
    }

    pub(crate) fn noise(&self) -> Dbm {
        Dbm(self.network.noise_dbm)
    }

    /// How far an SINR lies over what is asked of an ordinary link.
    pub(crate) fn surplus(&self, sinr: Db) -> Db {
        sinr - Db(self.planning.min_sinr_db) - Db(self.planning.margin_db)
    }

    /// Whether a plan made under these settings may not suit `other`.
    pub(crate) fn plans_differently(&self, other: &Settings) -> bool {
        let of_motes = |it: &Settings| {
            let motes = it.motes.iter().map(|(id, mote)| (id.clone(), (mote.period, mote.mains, mote.leaf)));
            Vec::from_iter(motes.filter(|(_, keys)| *keys != (None, None, None)))
        };
        of_motes(self) != of_motes(other)
            || (self.network.period, self.network.traffic, self.network.max_power_dbm, &self.planning)
                != (other.network.period, other.network.traffic, other.network.max_power_dbm, &other.planning)
    }

    pub fn channels(&self) -> Channels {
        Channels::new(self.network.channels.iter().copied()).unwrap_or(Channels::DEFAULT)
    }

    /// What the operator says of a mote, under its id or under its EUI-64 in any spelling.
    pub(crate) fn mote(&self, id: &str, eui: Eui) -> MoteSettings {
        let entries = self.motes.iter().filter(|(key, _)| *key == id || key.parse() == Ok(eui));
        entries.fold(MoteSettings::default(), |all, (_, one)| MoteSettings {
            name: all.name.or_else(|| one.name.clone()),
            battery_mah: all.battery_mah.or(one.battery_mah),
            mains: all.mains.or(one.mains),
            leaf: all.leaf.or(one.leaf),
            period: all.period.or(one.period),
            revoked: all.revoked || one.revoked,
        })
    }
}
