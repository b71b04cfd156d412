//! A whole network, and how its nodes are made and switched on.

use std::{collections::BTreeSet, panic::AssertUnwindSafe};

use mote::{Chip, Provision, Radio, Request};
use proto::{Addr, Channel, Channels, Key, PowerCaps, Slot, air::Frame, timetable::SLOT_US};
use survey::Survey;

use crate::{
    Device, Error, Firmware, Line, PowerUp, Profile, Sample, Scenario, Truth,
    air::{Air, Ear, floor},
    crystal::Crystal,
    eui_of,
    events::Events,
    firmware::{Boxed, Factory},
    flash::Flash,
    hash,
    neighbour::{NEIGHBOUR_KEY, Neighbour},
    node::Node,
    slot::Awake,
    uniform,
};

/// No state machine sleeps this many slots.
pub(crate) const CALENDAR: usize = 2048;
/// The noise floor where nothing tells it: about the sensitivity of today's radios.
pub(crate) const USUAL_NOISE_DBM: f64 = -100.0;

/// What a network is made of, besides its survey.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The node of the survey that is the coordinator.
    pub sink: usize,
    /// Every node's radio.
    pub radio: Radio,
    /// Each mote is given its own key, derived from this one.
    pub master_key: Key,
    /// Where motes look for the network first.
    pub channels: Channels,
    /// The air's settings, and what happens when.
    pub scenario: Scenario,
    /// Decides all that is random.
    pub seed: u64,
}

/// A frame on the air.
#[derive(Clone, Debug)]
pub struct Sent {
    /// The node that it comes from.
    pub node: usize,
    /// Its channel.
    pub channel: Channel,
    /// Its power.
    pub dbm: f64,
    /// When it began, by the coordinator's clock and from when it was due.
    pub start_us: f64,
    /// Whether it answers another frame of the slot.
    pub is_ack: bool,
    /// Its bytes.
    pub frame: Frame,
}

/// A coordinator and its motes.
pub struct Network {
    pub(crate) setup: Setup,
    profile: Profile,
    factory: Boxed<Factory>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) air: Air,
    pub(crate) line: Line,
    pub(crate) neighbour: Option<Neighbour>,
    pub(crate) events: Events,
    pub(crate) now: Slot,
    /// Who wakes in each of the coming slots, round and round.
    pub(crate) calendar: Vec<Vec<usize>>,
    pub(crate) awake: Vec<Awake>,
    /// The frames of the last slot, then their acknowledgements.
    pub(crate) sent: Vec<Sent>,
    /// The radios that listened for a frame in the last slot, but for those that scanned.
    pub(crate) ears: Vec<Ear>,
    pub(crate) fitted_noise_dbm: Option<f64>,
    pub(crate) network_slot: Option<Slot>,
    /// The network's slot number less `now`, as it last was.
    pub(crate) slot_lead: Slot,
    pub(crate) sensing: bool,
    /// The slot before which each door next moves, and its node.
    pub(crate) doors: BTreeSet<(Slot, usize)>,
    /// What nodes sampled in the last slot, and which requests they carried out.
    pub(crate) samples: Vec<Sample>,
    pub(crate) deeds: Vec<(usize, Request)>,
}

impl Network {
    /// A network at power-up.
    pub fn new(survey: &Survey, setup: Setup) -> Result<Network, Error> {
        Network::with_firmware(survey, setup, |_| None)
    }

    /// The same with other firmware on some nodes. `factory` is asked each time that a node is switched on, and
    /// gives `None` for one that runs the `mote` crate.
    pub fn with_firmware(
        survey: &Survey,
        setup: Setup,
        factory: impl FnMut(&PowerUp) -> Option<Box<dyn Firmware>> + Send + Sync + 'static,
    ) -> Result<Network, Error> {
        Network::with_profile(survey, setup, Profile::Plain, factory)
    }

    /// The same with motes of another profile.
    pub fn with_profile(
        survey: &Survey,
        setup: Setup,
        profile: Profile,
        factory: impl FnMut(&PowerUp) -> Option<Box<dyn Firmware>> + Send + Sync + 'static,
    ) -> Result<Network, Error> {
        let (surveyed, most) = (survey.names().len(), usize::from(Addr::MAX.0) + 1);
        if surveyed > most || setup.sink >= surveyed {
            return Err(Error(format!(
                "the network has {surveyed} nodes; one gateway serves a sink and up to {} motes",
                most - 1
            )));
        }
        let Setup { radio, seed, .. } = setup;
        let air = Air::new(survey, radio, setup.scenario.air, seed);
        let mut network = Network {
            setup,
            profile,
            factory: AssertUnwindSafe(Box::new(factory)),
            nodes: Vec::new(),
            air,
            line: Line::new(hash(&[seed, 1])),
            neighbour: None,
            events: Events::default(),
            now: 0,
            calendar: vec![Vec::new(); CALENDAR],
            awake: Vec::new(),
            sent: Vec::new(),
            ears: Vec::new(),
            fitted_noise_dbm: floor::fit(survey.deliveries()),
            network_slot: None,
            slot_lead: 0,
            sensing: true,
            doors: BTreeSet::new(),
            samples: Vec::new(),
            deeds: Vec::new(),
        };
        for (node, id) in survey.names().iter().enumerate() {
            network.add_node(id, survey.noise_dbm(node));
        }
        let late = network.load_scenario()?;
        network.load_roles()?;
        (0..surveyed).filter(|node| !late.contains(node)).for_each(|node| network.power_on(node));
        Ok(network)
    }

    pub(crate) fn add_node(&mut self, id: &str, noise_dbm: Option<f64>) {
        let (settings, seed, node) = (self.setup.scenario.air, self.setup.seed, self.nodes.len());
        let noise_dbm = settings.noise_dbm.map(|dbm| dbm.0).or(self.fitted_noise_dbm).or(noise_dbm);
        let profile = match node == self.setup.sink || self.neighbour.is_some() && node >= self.ours() {
            true => Profile::Plain,
            false => self.profile.of_mote(node - usize::from(node > self.setup.sink)),
        };
        let crystal = Crystal::new(settings.drift_ppm.0, seed, node);
        let device = Device::new(profile, node, seed, crystal);
        self.doors.extend(device.next_move(0).map(|slot| (slot, node)));
        self.nodes.push(Node {
            firmware: None,
            is_sink: node == self.setup.sink,
            truth: Truth { id: id.to_owned(), profile, ..Truth::default() },
            crystal,
            account: Default::default(),
            chip: Chip::of(&self.setup.radio),
            device,
            flash: Flash::new(),
            offset_us: 0.0,
            rssi_offset_db: settings.rssi_offset_db_of(node, seed),
            noise_dbm: noise_dbm.unwrap_or(USUAL_NOISE_DBM),
            wakes_at: 0,
            woke_at: 0,
            has_wrong_key: false,
            is_leaving: false,
            load: 0,
            parent: None,
        });
    }

    /// Starts a node with an empty memory, and its flash as it was.
    pub(crate) fn power_on(&mut self, index: usize) {
        let Setup { radio, master_key, channels, seed, .. } = self.setup;
        let master_key = if index < self.ours() { master_key } else { NEIGHBOUR_KEY };
        let node = &mut self.nodes[index];
        node.power_off(self.now);
        node.device.power_up();
        (node.truth.power_ups, node.truth.has_power) = (node.truth.power_ups + 1, true);
        let (id, entropy) = (node.truth.id.as_str(), hash(&[seed, index as u64, node.truth.power_ups]));
        let eui = eui_of(id);
        if index != self.setup.sink {
            node.offset_us = (entropy % u64::from(SLOT_US)) as f64;
        } else if node.truth.power_ups > 1 {
            node.offset_us = self.setup.scenario.air.reset_phase_us.0 * uniform(&[entropy]);
        }
        let key = if node.has_wrong_key { Key([0x5a; 16]) } else { master_key }.for_mote(eui);
        // An id that is too long for a label leaves the mote known by its EUI-64.
        let label = id.try_into().ok().filter(|_| id != eui.to_string()).unwrap_or_default();
        let provision = Provision { eui, key, label, radio, channels };
        let (profile, flash) = (node.truth.profile, node.flash.clone());
        let Truth { has_mains, is_leaf, .. } = node.truth;
        let power_up =
            PowerUp { id, is_sink: node.is_sink, provision, entropy, profile, has_mains, is_leaf, flash };
        let firmware = (self.factory.0)(&power_up).unwrap_or_else(|| power_up.built_in(&PowerCaps::NONE));
        node.firmware = Some(AssertUnwindSafe(firmware));
        (node.woke_at, node.wakes_at) = (self.now, self.now);
        self.calendar[self.now as usize % CALENDAR].push(index);
    }
}
