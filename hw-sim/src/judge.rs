//! What a judge may look at. None of it reaches the daemon or a mote.

use mote::Request;
use proto::{Channel, Slot, air::Header};

use crate::{Line, Network, Sample, Sent, Setup, Truth, air::Ear, decibels, milliwatts, node::Node};

/// A link is a path while it carries this share of the frames of this length, in each direction.
const PATH_DELIVERY: f64 = 0.5;
const PATH_BYTES: usize = 23;

impl Network {
    /// Slots since power-up.
    pub fn now(&self) -> Slot {
        self.now
    }

    /// The serial line.
    pub fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    /// The frames of the last slot.
    pub fn sent(&self) -> &[Sent] {
        &self.sent
    }

    /// The samples that were taken in the last slot.
    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// The requests that were carried out in the last slot, each with its node.
    pub fn deeds(&self) -> &[(usize, Request)] {
        &self.deeds
    }

    /// How many hops lead from a node to the sink, by the parent that each has now.
    pub fn hops(&self, node: usize) -> Option<usize> {
        let parent = |node: &usize| {
            let addr = self.nodes[*node].firmware.as_ref()?.parent()?;
            self.nodes[..self.ours()].iter().position(|other| other.addr() == Some(addr))
        };
        let route = std::iter::successors(Some(node), parent);
        route.take(self.nodes.len()).position(|node| node == self.setup.sink)
    }

    /// The number that the coordinator gave to the last slot in which a frame was sent.
    pub fn network_slot(&self) -> Option<Slot> {
        self.network_slot
    }

    /// The PAN id of the coordinator's network. Motes that have outlived an earlier one still use its own.
    pub fn pan(&self) -> Option<u16> {
        self.nodes[self.setup.sink].firmware.as_ref()?.pan()
    }

    /// What has happened to each node, in the survey's order, with added motes last.
    pub fn truth(&self) -> impl ExactSizeIterator<Item = &Truth> {
        self.nodes[..self.ours()].iter().map(|node| &node.truth)
    }

    /// The same for all nodes but the sink.
    pub fn motes(&self) -> impl Iterator<Item = &Truth> {
        self.truth().enumerate().filter(|(node, _)| *node != self.setup.sink).map(|(_, truth)| truth)
    }

    /// The length of the survey's trace, if it has times.
    pub fn trace_slots(&self) -> Option<Slot> {
        self.air.terrain.trace_slots()
    }

    /// The mean of the nodes' true noise floors.
    pub fn noise_dbm(&self) -> f64 {
        self.nodes.iter().map(|node| node.noise_dbm).sum::<f64>() / self.nodes.len() as f64
    }

    /// The noise floor that explains the survey's PDR, if one credibly does. A scenario may override it.
    pub fn fitted_noise_dbm(&self) -> Option<f64> {
        self.fitted_noise_dbm
    }

    /// How long after its addressee expected it a frame of the last slot began, if the addressee listened.
    pub fn lateness_us(&self, sent: &Sent) -> Option<f64> {
        let to = Header::parse(&sent.frame).ok()?.to;
        let is_addressee =
            |ear: &&Ear| ear.channel == sent.channel && self.nodes[ear.node].addr() == Some(to);
        self.ears.iter().find(is_addressee).map(|ear| sent.start_us - ear.due_us)
    }

    /// Samples that nodes held when they lost power. The next hop may have had a copy of some, and the
    /// flash of the mote that took them has one of most.
    pub fn samples_died(&self) -> u64 {
        self.truth().map(|truth| truth.samples_died).sum()
    }

    /// Samples that wait in any queue, the coordinator's included.
    pub fn samples_held(&self) -> u64 {
        self.nodes[..self.ours()].iter().map(Node::samples_held).sum()
    }

    /// Samples that motes have dropped and counted. One that is still in its own mote's flash can arrive yet.
    pub fn samples_dropped(&self) -> u64 {
        self.nodes[..self.ours()].iter().map(Node::samples_dropped).sum()
    }

    /// From now on the sensors give no samples and no door moves, so that those under way can all arrive.
    pub fn stop_sensors(&mut self) {
        self.sensing = false;
    }

    /// The motes that have power, but no path to the sink over nodes that have: places in [`Network::truth`].
    ///
    /// A link counts if, by the true mean gains and at full power, half of its short frames get over the noise
    /// floor in both directions on one of the network's channels.
    pub fn cut_off(&self) -> Vec<usize> {
        let Setup { radio, channels, sink, ref scenario, .. } = self.setup;
        let needed_db = scenario.air.curve.needed_db(PATH_DELIVERY, PATH_BYTES);
        let top_dbm = radio.levels.last().map_or(0.0, |level| level.dbm());
        let carries = |from, to: usize, channel| {
            let path = self.air.terrain.path(from, to, channel);
            let weakest_dbm = (self.nodes[to].noise_dbm + needed_db).max(radio.sensitivity_dbm.into());
            path.delivers && top_dbm + path.gain_db >= weakest_dbm
        };
        let mut unreached: Vec<_> =
            (0..self.ours()).filter(|&node| self.nodes[node].is_running_mote()).collect();
        let mut reached = vec![sink];
        while let Some(a) = reached.pop() {
            let is_linked =
                |b: &mut usize| channels.iter().any(|on| carries(a, *b, on) && carries(*b, a, on));
            reached.extend(unreached.extract_if(.., is_linked));
        }
        unreached
    }

    /// The SINR from `from` to `to` by the true mean gains, when all of `senders` send at their powers in dBm.
    ///
    /// Fades that come and go by themselves are left out, as fading is: no plan can foresee them.
    pub fn mean_sinr_db(&self, from: usize, to: usize, channel: Channel, senders: &[(usize, f64)]) -> f64 {
        let (mut signal, mut rest) = (0.0, milliwatts(self.nodes[to].noise_dbm));
        for &(sender, dbm) in senders {
            let mw = milliwatts(dbm + self.air.terrain.path(sender, to, channel).gain_db);
            *(if sender == from { &mut signal } else { &mut rest }) += mw;
        }
        decibels(signal / rest)
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use mote::Radio;
    use proto::{Channels, Key};
    use survey::Survey;

    use crate::{Network, Scenario, Setup};

    /// `b` hangs on `a`. `weak` has an SNR of 6 dB at 0 dBm, and `deaf` is heard but hears nobody.
    fn cut_off(scenario: &str) -> Vec<String> {
        let both = [("sink", "a", -60.0), ("a", "b", -60.0), ("sink", "weak", -94.0)];
        let rows = both.into_iter().flat_map(|(a, b, db)| [(a, b, None, db), (b, a, None, db)]);
        let survey = Survey::from_rows(rows.chain([("deaf", "sink", None, -60.0)])).unwrap();
        let scenario = Scenario::parse(scenario, Path::new(".")).unwrap();
        let (radio, channels) = (Radio::CC2420, Channels::DEFAULT);
        let mut network = Network::new(
            &survey,
            Setup { sink: 0, radio, master_key: Key([1; 16]), channels, scenario, seed: 1 },
        )
        .unwrap();
        network.step();
        network.cut_off().into_iter().map(|node| survey.names()[node].clone()).collect()
    }

    #[test]
    fn a_mote_is_cut_off_by_a_one_way_link_a_dead_relay_a_fade_or_the_noise() {
        assert_eq!(cut_off(""), ["deaf"]);
        assert_eq!(cut_off("[[die]]\nmote = 'a'"), ["b", "deaf"]);
        assert_eq!(cut_off("[[fade]]\nmote = 'a'\npeer = 'sink'\ndb = 40"), ["a", "b", "deaf"]);
        assert_eq!(cut_off("[air]\nnoise_dbm = -98"), ["weak", "deaf"]);
    }
}
