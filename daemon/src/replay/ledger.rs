//! Holds each reading that reaches the disk against the sample that a simulated mote really took.

use std::collections::BTreeMap;

use control::{FieldValue, Reading, Value, Values};
use hw_sim::{Network, Occasion, Profile, Sample};
use mote::Numbers;
use proto::Slot;

/// Samples that have not arrived, by their count since power-up and their time.
type Owed = BTreeMap<(u32, Slot), Sample>;

/// The samples that never arrived, by why.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Losses {
    /// Their own mote has no power.
    pub(super) died: u64,
    /// Their mote has erased them, to make room.
    pub(super) dropped: u64,
    /// Their mote should still have them.
    pub(super) held: u64,
}

#[derive(Default)]
pub(super) struct Ledger {
    /// For each node of the simulator.
    accounts: Vec<(Profile, Owed)>,
    /// Summaries do not say whose samples they hold, so only events and answers to commands are followed then.
    has_summaries: bool,
    /// Readings that match no sample that was owed: their numbers are false, or they came twice.
    pub(super) wrong: u64,
    /// For each node with fields, its readings that came with the right `value` but no `values`.
    pub(super) undescribed: BTreeMap<usize, u64>,
    /// The furthest that the gateway has put a reading from its true time.
    pub(super) time_error: Slot,
}

/// Whether `values` are what a mote's `numbers` truly mean.
pub(super) fn are_values_of(values: &Values, profile: Profile, numbers: &Numbers) -> bool {
    let is_given = |(name, real): (&str, f64)| match values.get(name) {
        Some(FieldValue::Bool(given)) => f64::from(*given) == real,
        Some(FieldValue::Number(given)) => (given - real).abs() < 1e-9,
        _ => false,
    };
    profile.values(numbers).count() == values.len() && profile.values(numbers).all(is_given)
}

impl Ledger {
    pub(super) fn new(network: &Network) -> Ledger {
        Ledger {
            accounts: network.truth().map(|it| (it.profile, Owed::new())).collect(),
            ..Ledger::default()
        }
    }

    pub(super) fn expect_summaries(&mut self) {
        if !std::mem::replace(&mut self.has_summaries, true) {
            for (_, owed) in &mut self.accounts {
                owed.retain(|_, sample| sample.occasion != Occasion::Period);
            }
        }
    }

    pub(super) fn note(&mut self, sample: &Sample) {
        if !self.has_summaries || sample.occasion != Occasion::Period {
            self.accounts[sample.node].1.insert((sample.count, sample.at), *sample);
        }
    }

    /// Strikes off the sample that a reading of `node` stands for. By the gateway, it was taken at `claimed`.
    pub(super) fn settle(&mut self, node: usize, reading: &Reading, claimed: Slot) -> Option<Sample> {
        let Value::Single { value } = reading.value else { return None };
        let (profile, owed) = &mut self.accounts[node];
        // Summaries take counts too, so the simulator cannot tell those of the readings between them.
        let (least, most) = if self.has_summaries { (0, u32::MAX) } else { (reading.count, reading.count) };
        let is_like = |sample: &&Sample| {
            sample.numbers.first() == value
                && (sample.occasion == Occasion::Event || !reading.event)
                && (reading.values.is_empty() || are_values_of(&reading.values, *profile, &sample.numbers))
        };
        let candidates = owed.range((least, 0)..=(most, Slot::MAX)).map(|(_, sample)| sample);
        let Some(&sample) = candidates.filter(is_like).min_by_key(|sample| sample.at.abs_diff(claimed))
        else {
            self.wrong += u64::from(!self.has_summaries || reading.event);
            return None;
        };
        if reading.values.is_empty() && *profile != Profile::Plain {
            tracing::info!("no values in {reading:?}");
            *self.undescribed.entry(node).or_default() += 1;
        }
        self.time_error = self.time_error.max(sample.at.abs_diff(claimed));
        owed.remove(&(sample.count, sample.at))
    }

    /// The samples of a node that have not arrived.
    pub(super) fn owed(&self, node: usize) -> impl Iterator<Item = &Sample> {
        self.accounts[node].1.values()
    }

    /// The samples that can still arrive: their mote has power and a path, and has not erased them.
    pub(super) fn can_come<'a>(
        &'a self,
        network: &'a Network,
        cut_off: &'a [usize],
    ) -> impl Iterator<Item = &'a Sample> {
        let motes = network.truth().enumerate().filter(|(node, it)| it.has_power && !cut_off.contains(node));
        motes.flat_map(|(node, truth)| self.owed(node).filter(|sample| sample.at >= truth.kept_since))
    }

    /// Together they are the samples that were made and are not among the `delivered`.
    pub(super) fn losses(&self, network: &Network, delivered: u64) -> Losses {
        let mut losses = Losses::default();
        if self.has_summaries {
            // The nodes count copies too, so each count explains no more than is left to explain.
            let missing = network.motes().map(|mote| mote.samples).sum::<u64>().saturating_sub(delivered);
            losses.held = network.samples_held().min(missing);
            losses.died = network.samples_died().min(missing - losses.held);
            return Losses { dropped: missing - losses.held - losses.died, ..losses };
        }
        for (node, truth) in network.truth().enumerate() {
            for sample in self.owed(node) {
                match (truth.has_power, sample.at < truth.kept_since) {
                    (false, _) => losses.died += 1,
                    (true, true) => losses.dropped += 1,
                    (true, false) => losses.held += 1,
                }
            }
        }
        losses
    }
}
