//! Carries out a scenario.

use std::collections::BTreeMap;

use mote::Action;
use proto::{
    Addr, Channel, Channels, Slot,
    air::{Header, Kind},
    timetable::SECOND,
};

use crate::{
    Error, Network, Scenario, Sent,
    air::{Disturbance, Source},
    hash,
    scenario::{Id, Time},
};

/// A relay's load is halved this often, so that the busiest is the busiest lately.
const LOAD_HALF_LIFE: Slot = 120 * SECOND;
/// A guest's frame that is longer than this holds a request to join. Its others only ask for the time.
const REQUEST_BYTES: usize = 40;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Who {
    Node(usize),
    /// The mote that has lately sent the most in its cells.
    Busiest,
    Random,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Event {
    /// It starts again at `until`.
    PowerOff {
        who: Who,
        until: Slot,
    },
    PowerOn(usize),
    Leave(Who),
    Move {
        who: Who,
        near: Who,
    },
    /// With no peer, the link to its parent.
    Fade {
        who: Who,
        peer: Option<Who>,
        db: f64,
        until: Slot,
    },
    Temperature {
        who: Who,
        celsius: f64,
        slots: Slot,
    },
    Replay,
    Unplug(Slot),
    Silence(Slot),
    Garble(Slot, f64),
    Reset,
    Say(&'static str),
}

#[derive(Default)]
pub(crate) struct Events {
    /// By slot, then in order of entry.
    pending: BTreeMap<(Slot, usize), Event>,
    entered: usize,
    next: Slot,
    happened: Vec<(Slot, String)>,
    /// An eavesdropper, if the scenario has one: the last command and the last request to join that it heard,
    /// and the frames that it is waiting to send again.
    recorded: Option<[Option<Sent>; 2]>,
    replaying: Vec<Sent>,
}

impl Events {
    pub(crate) fn add(&mut self, at: Slot, event: Event) {
        self.pending.insert((at, self.entered), event);
        self.entered += 1;
        self.next = self.next.min(at);
    }
}

impl Network {
    /// What the scenario has done since the last call, with the slot of each.
    pub fn take_events(&mut self) -> Vec<(Slot, String)> {
        std::mem::take(&mut self.events.happened)
    }

    pub(crate) fn find(&self, id: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.truth.id == id)
    }

    fn who(&self, event: &str, id: &Id) -> Result<Who, Error> {
        match (self.find(&id.text()), id.text().as_str()) {
            (Some(node), _) => Ok(Who::Node(node)),
            (None, "@busiest") => Ok(Who::Busiest),
            (None, "@random") => Ok(Who::Random),
            (None, id) => Err(Error(format!(
                "the scenario's [[{event}]] names {id:?}, which is no node of this network"
            ))),
        }
    }

    /// Checks the scenario against the network and enters its events. Gives the nodes that start late.
    pub(crate) fn load_scenario(&mut self) -> Result<Vec<usize>, Error> {
        let scenario = self.setup.scenario.clone();
        let late = self.load_additions(&scenario)?;
        let mut events = Vec::new();
        for die in &scenario.die {
            events.push((die.at, Event::PowerOff { who: self.who("die", &die.mote)?, until: Slot::MAX }));
        }
        for reboot in &scenario.reboot {
            let until = reboot.at.until(reboot.lasts.or(Some(Time::default())));
            events.push((reboot.at, Event::PowerOff { who: self.who("reboot", &reboot.mote)?, until }));
        }
        for leave in &scenario.leave {
            events.push((leave.at, Event::Leave(self.who("leave", &leave.mote)?)));
        }
        for change in &scenario.r#move {
            let (who, near) = (self.who("move", &change.mote)?, self.who("move", &change.near)?);
            events.push((change.at, Event::Move { who, near }));
        }
        for fade in &scenario.fade {
            let (who, peer) =
                (self.who("fade", &fade.mote)?, fade.peer.as_ref().map(|peer| self.who("fade", peer)));
            events.push((
                fade.at,
                Event::Fade { who, peer: peer.transpose()?, db: fade.db.0, until: fade.at.until(fade.lasts) },
            ));
        }
        for change in &scenario.temperature {
            let (who, celsius) = (self.who("temperature", &change.mote)?, change.celsius.0);
            events.push((change.at, Event::Temperature { who, celsius, slots: change.over.slots() }));
        }
        events.extend(scenario.replay.iter().map(|replay| (replay.at, Event::Replay)));
        events.extend(scenario.reset.iter().map(|reset| (reset.at, Event::Reset)));
        events
            .extend(scenario.unplug.iter().map(|out| (out.at, Event::Unplug(out.at.until(Some(out.lasts))))));
        events.extend(
            scenario.silence.iter().map(|out| (out.at, Event::Silence(out.at.until(Some(out.lasts))))),
        );
        events.extend(
            scenario.garble.iter().map(|bad| (bad.at, Event::Garble(bad.at.until(bad.lasts), bad.share.0))),
        );
        events.into_iter().for_each(|(at, event)| self.events.add(at.slots(), event));
        self.events.recorded = (!scenario.replay.is_empty()).then_some([None, None]);
        self.load_disturbances(&scenario)?;
        scenario.neighbour.iter().try_for_each(|neighbour| self.load_neighbour(neighbour))?;
        Ok(late)
    }

    fn load_additions(&mut self, scenario: &Scenario) -> Result<Vec<usize>, Error> {
        let mut late = Vec::new();
        for add in &scenario.add {
            let id = add.mote.text();
            if self.find(&id).is_none() && add.near.is_some() && !id.is_empty() {
                self.add_node(&id, None);
                self.air.terrain.place_of.push(self.setup.sink);
            }
            let node = self.find(&id).filter(|node| *node != self.setup.sink).ok_or_else(|| {
                Error(format!(
                    "the scenario's [[add]] names {id:?}: give a mote of this network, or a new id and `near`"
                ))
            })?;
            if let Some(near) = &add.near {
                let near = self.who("add", near)?;
                self.events.add(add.at.slots(), Event::Move { who: Who::Node(node), near });
            }
            self.nodes[node].has_wrong_key = add.wrong_key;
            self.events.add(add.at.slots(), Event::PowerOn(node));
            late.push(node);
        }
        Ok(late)
    }

    fn load_disturbances(&mut self, scenario: &Scenario) -> Result<(), Error> {
        let jams = scenario.jam.iter().map(|jam| {
            let slots = jam.burst.map_or(1, |burst| burst.slots().max(1));
            let source = Source::Bursts { dbm: jam.dbm.0, duty: jam.duty.map_or(1.0, |duty| duty.0), slots };
            (jam.at, jam.lasts, Some(&jam.channels), source)
        });
        let traces = scenario.noise.iter().map(|noise| {
            (noise.at, noise.lasts, noise.channels.as_ref(), Source::Trace(noise.levels.clone()))
        });
        for (at, lasts, channels, source) in jams.chain(traces) {
            let listed = |channels: &Vec<Channel>| Channels::new(channels.iter().copied());
            let channels = channels.map_or(Some(Channels::ALL), listed);
            let channels =
                channels.ok_or_else(|| Error("the scenario has an empty list of `channels`".into()))?;
            self.air.disturbances.push(Disturbance {
                from: at.slots(),
                until: at.until(lasts),
                channels,
                source,
            });
            self.events.add(at.slots(), Event::Say("outside interference begins"));
            self.events.add(at.until(lasts), Event::Say("outside interference ends"));
        }
        Ok(())
    }

    pub(crate) fn run_events(&mut self) {
        if self.now.is_multiple_of(LOAD_HALF_LIFE) {
            self.nodes.iter_mut().for_each(|node| node.load /= 2);
        }
        while self.now >= self.events.next {
            if let Some(due) = self.events.pending.first_entry().filter(|entry| entry.key().0 <= self.now) {
                let ((_, entered), event) = due.remove_entry();
                let is_ours = !matches!(event, Event::PowerOn(node) if node > self.ours());
                let said = self
                    .run(event, entered as u64)
                    .unwrap_or_else(|| "an event finds no mote to happen to".into());
                self.events.happened.extend(is_ours.then_some((self.now, said)));
            }
            self.events.next = self.events.pending.first_key_value().map_or(Slot::MAX, |(&(at, _), _)| at);
        }
    }

    fn pick(&self, who: Who, draw: u64) -> Option<usize> {
        let motes = || (0..self.ours()).filter(|&node| self.nodes[node].is_running_mote());
        match who {
            Who::Node(node) => Some(node),
            Who::Busiest => motes().max_by_key(|&node| self.nodes[node].load),
            Who::Random => {
                motes().nth((hash(&[self.setup.seed, draw]) % motes().count().max(1) as u64) as usize)
            }
        }
    }

    /// Does it, and says what was done.
    fn run(&mut self, event: Event, entered: u64) -> Option<String> {
        let pick = |network: &Network, who, draw: u64| {
            network.pick(who, 2 * entered + draw).map(|node| (node, network.nodes[node].truth.id.clone()))
        };
        Some(match event {
            Event::PowerOff { who, until } => {
                let (node, id) = pick(self, who, 0)?;
                self.nodes[node].power_off(self.now);
                self.events.add(until, Event::PowerOn(node));
                format!("{id} loses power")
            }
            Event::PowerOn(node) => {
                self.power_on(node);
                format!("{} is switched on", self.nodes[node].truth.id)
            }
            Event::Leave(who) => {
                let (node, id) = pick(self, who, 0)?;
                self.nodes[node].firmware.as_mut().filter(|_| node != self.setup.sink)?.leave();
                self.nodes[node].is_leaving = true;
                format!("{id} asks to leave")
            }
            Event::Move { who, near } => {
                let ((node, id), (other, other_id)) = (pick(self, who, 0)?, pick(self, near, 1)?);
                self.air.terrain.place_of[node] = self.air.terrain.place_of[other];
                format!("{id} is put next to {other_id}")
            }
            Event::Fade { who, peer, db, until } => {
                let (node, id) = pick(self, who, 0)?;
                let (other, other_id) = pick(self, peer.or(self.nodes[node].parent.map(Who::Node))?, 1)?;
                self.air.terrain.fade(node, other, db);
                let (who, peer) = (Who::Node(node), Some(Who::Node(other)));
                self.events.add(until, Event::Fade { who, peer, db: -db, until: Slot::MAX });
                format!("the link between {id} and {other_id} changes by {:+} dB", -db)
            }
            Event::Temperature { who, celsius, slots } => {
                let (node, id) = pick(self, who, 0)?;
                let node = &mut self.nodes[node];
                node.crystal.head_for(celsius, self.now, slots);
                node.device.crystal = node.crystal;
                format!("{id} goes to {celsius} °C within {} s", slots / SECOND)
            }
            _ => self.run_on_line(event).into(),
        })
    }

    fn run_on_line(&mut self, event: Event) -> &'static str {
        match event {
            Event::Unplug(until) => {
                self.line.unplugged_until = self.line.unplugged_until.max(until);
                "the serial line is unplugged"
            }
            Event::Silence(until) => {
                self.line.silent_until = self.line.silent_until.max(until);
                "the serial line falls silent"
            }
            Event::Garble(until, share) => {
                self.line.garbled = (until, share);
                "the serial line turns noisy"
            }
            Event::Reset => {
                self.power_on(self.setup.sink);
                self.line.reset();
                "the coordinator resets"
            }
            Event::Say(text) => text,
            _ => {
                self.events.replaying = self.events.recorded.iter().flatten().flatten().cloned().collect();
                "an eavesdropper replays a command and a request to join"
            }
        }
    }

    /// Records frames, and sends them again from where they first came when their addressee listens.
    pub(crate) fn eavesdrop(&mut self) {
        let Some(recorded) = &mut self.events.recorded else { return };
        for sent in &self.sent {
            match Header::parse(&sent.frame) {
                Ok(header) if header.kind != Kind::Data => {}
                Ok(header) if header.from == Addr::SINK && header.is_secured() => {
                    recorded[0] = Some(sent.clone())
                }
                Ok(header) if header.from.is_guest() && sent.frame.len() > REQUEST_BYTES => {
                    recorded[1] = Some(sent.clone())
                }
                _ => {}
            }
        }
        for awake in &self.awake {
            let (Action::Listen(channel), node) = (&awake.action, &self.nodes[awake.node]) else { continue };
            let addr = node.addr();
            let is_for_it =
                |sent: &mut Sent| Header::parse(&sent.frame).is_ok_and(|header| Some(header.to) == addr);
            if self.is_mail_slot() {
                let replayed = self.events.replaying.extract_if(.., is_for_it);
                self.sent.extend(replayed.map(|sent| Sent {
                    channel: *channel,
                    start_us: node.offset_us,
                    ..sent
                }));
            }
        }
    }
}
