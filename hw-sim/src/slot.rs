//! One slot of a network: who wakes, what each sends, and who hears it.

use mote::{Action, Energy, Heard, Request};
use proto::{
    Channel, Slot,
    timetable::{ACK_LISTEN_US, DETECTION_US, LISTEN_US, SLOT_US, Use, WARM_UP_US, airtime_us},
};

use crate::{Network, Sent, air::Ear, network::CALENDAR, node::Node, uniform};

/// A node that is awake in this slot.
pub(crate) struct Awake {
    pub(crate) node: usize,
    pub(crate) action: Action,
    energy: Option<Energy>,
    charge_before_uc: f64,
}

/// A node's timer.
#[derive(Clone, Copy)]
struct Timer {
    tick_us: f64,
    seed: u64,
}

impl Timer {
    /// When a frame that is meant for `due_us` begins. A slot is no whole number of ticks, and no two timers
    /// tick together, so the nearest tick lies anywhere within half a tick.
    fn fire(self, due_us: f64, node: usize, now: Slot) -> f64 {
        due_us + self.tick_us * (uniform(&[self.seed, now, node as u64, 4]) - 0.5)
    }

    fn measure(self, us: f64) -> f64 {
        if self.tick_us > 0.0 { (us / self.tick_us).round() * self.tick_us } else { us }
    }
}

impl Network {
    /// Runs one slot.
    pub fn step(&mut self) {
        self.line.now = self.now;
        self.neighbour.iter_mut().for_each(|neighbour| neighbour.line.now = self.now);
        self.restart_motes();
        self.run_events();
        self.move_doors();
        self.samples.clear();
        std::mem::swap(&mut self.sent, &mut self.air.earlier);
        self.sent.clear();
        self.ears.clear();
        self.follow_coordinator();
        if !self.calendar[self.now as usize % CALENDAR].is_empty() {
            self.air.terrain.advance(self.now);
            self.begin_slot();
            self.eavesdrop();
            self.carry_frames();
            self.carry_acks();
            self.end_slot();
        }
        self.now += 1;
    }

    /// Restarts the motes that were told to in the last slot.
    fn restart_motes(&mut self) {
        while let Some((node, request)) = self.deeds.pop() {
            if matches!(request, Request::Restart) {
                self.power_on(node);
            }
        }
    }

    /// A door that has moved during the last slot wakes its mote for this one.
    fn move_doors(&mut self) {
        while self.sensing
            && let Some(&(due, index)) = self.doors.first().filter(|(due, _)| *due <= self.now)
        {
            let reference_ppm = self.nodes[self.setup.sink].crystal.ppm(self.now);
            let node = &mut self.nodes[index];
            node.device.move_door(due - 1);
            self.doors.pop_first();
            self.doors.extend(node.device.next_move(due).map(|slot| (slot, index)));
            if node.wake_early(self.now, reference_ppm) {
                self.calendar[self.now as usize % CALENDAR].push(index);
            }
        }
    }

    /// All times are by the coordinator's clock. So when a reset or a correction moves its slots, all others
    /// move the opposite way.
    fn follow_coordinator(&mut self) {
        let moved_us = self.nodes[self.setup.sink].offset_us;
        if moved_us != 0.0 {
            self.nodes.iter_mut().for_each(|node| node.offset_us -= moved_us);
            self.air.earlier.iter_mut().for_each(|sent| sent.start_us -= moved_us);
        }
    }

    fn timer(&self) -> Timer {
        Timer { tick_us: self.setup.scenario.air.tick_us.0, seed: self.setup.seed }
    }

    fn begin_slot(&mut self) {
        let (now, radio, timer) = (self.now, self.setup.radio, self.timer());
        if let Some(coordinator) = &self.nodes[self.setup.sink].firmware {
            self.network_slot = coordinator
                .slot()
                .map(|next| next.saturating_sub(self.nodes[self.setup.sink].wakes_at - now));
        }
        for index in self.calendar[now as usize % CALENDAR].drain(..) {
            let node = &mut self.nodes[index];
            // An entry from before a reboot or an early waking.
            if node.wakes_at != now || node.firmware.is_none() {
                continue;
            }
            node.wakes_at = Slot::MAX;
            let charge_before_uc = node.truth.charge_uc;
            let action = node.begin(now, self.sensing);
            if let Action::Send { channel, transmit, .. } = &action {
                let (dbm, frame) = (node.pay_for_sending(&radio, transmit), transmit.frame.clone());
                self.sent.push(Sent {
                    node: index,
                    channel: *channel,
                    dbm,
                    start_us: timer.fire(node.offset_us, index, now),
                    is_ack: false,
                    frame,
                });
            }
            self.awake.push(Awake { node: index, action, energy: None, charge_before_uc });
        }
    }

    fn ear(&self, node: usize, channel: Channel, slack_us: f64) -> Ear {
        let Node { offset_us, noise_dbm, rssi_offset_db, .. } = self.nodes[node];
        Ear { node, channel, for_ack: false, due_us: offset_us, slack_us, noise_dbm, rssi_offset_db }
    }

    fn carry_frames(&mut self) {
        let frames = self.sent.len();
        for place in 0..self.awake.len() {
            let index = self.awake[place].node;
            let ear = match self.awake[place].action {
                Action::Listen(channel) => {
                    let window_us = self.nodes[index].firmware.as_mut().map_or(0, |it| it.narrow_window());
                    self.ear(index, channel, f64::from(window_us.min(LISTEN_US) / 2))
                }
                Action::Scan(channel) => {
                    self.nodes[index].pay_for_listening(&self.setup.radio, SLOT_US.into());
                    if !self.sent[..frames].iter().any(|sent| sent.channel == channel) {
                        continue;
                    }
                    self.ear(index, channel, f64::INFINITY)
                }
                _ => continue,
            };
            self.awake[place].energy = self.listen(&ear);
            self.ears.extend(Some(ear).filter(|ear| ear.slack_us.is_finite()));
        }
    }

    fn carry_acks(&mut self) {
        for place in 0..self.awake.len() {
            if let Awake { node, action: Action::Send { channel, wants_ack: true, .. }, .. } =
                self.awake[place]
            {
                self.listen(&Ear { for_ack: true, ..self.ear(node, channel, f64::from(ACK_LISTEN_US / 2)) });
            }
        }
    }

    /// Lets a node listen, and gives the energy that it measured if none arrived.
    fn listen(&mut self, ear: &Ear) -> Option<Energy> {
        let (radio, timer) = (self.setup.radio, self.timer());
        let (node, frames) = (&mut self.nodes[ear.node], &self.sent);
        let reception = self.air.receive(ear, frames, self.now);
        let locked = reception.locked.map(|(index, whole)| (&frames[index], whole));
        if ear.slack_us.is_finite() {
            let end = |(sent, _): (&Sent, bool)| {
                sent.start_us - ear.due_us + f64::from(airtime_us(sent.frame.len()))
            };
            node.pay_for_listening(
                &radio,
                f64::from(WARM_UP_US)
                    + ear.slack_us
                    + locked.map_or(ear.slack_us + f64::from(DETECTION_US), end),
            );
        }
        let Some((sent, true)) = locked else {
            return Some(Energy { before_dbm: reception.noise_dbm, after_dbm: reception.rssi_dbm });
        };
        // A scanning node counts whole slots of difference as a change of slot number.
        node.offset_us +=
            ((sent.start_us - node.offset_us) / f64::from(SLOT_US)).round() * f64::from(SLOT_US);
        let late_us = timer.measure(sent.start_us - node.offset_us) as i16;
        let (sender, start_us) = (sent.node, timer.fire(sent.start_us, ear.node, self.now));
        let reply = node.receive(&Heard { frame: &sent.frame, rssi_dbm: reception.rssi_dbm, late_us })?;
        let (dbm, bytes) = (node.pay_for_sending(&radio, &reply), sent.frame.len() as u64);
        // An acknowledgement is timed from the start of the frame that it answers.
        self.sent.push(Sent {
            node: ear.node,
            channel: ear.channel,
            dbm,
            start_us,
            is_ack: true,
            frame: reply.frame,
        });
        if self.is_data_slot() {
            self.nodes[sender].load += bytes;
            self.nodes[sender].parent = Some(ear.node);
        }
        None
    }

    fn is_data_slot(&self) -> bool {
        self.network_slot.is_some_and(|slot| matches!(Use::of(slot), Use::Data(_)))
    }

    pub(crate) fn is_mail_slot(&self) -> bool {
        self.network_slot.is_some_and(|slot| matches!(Use::of(slot), Use::Mail(_)))
    }

    fn end_slot(&mut self) {
        let reference_ppm = self.nodes[self.setup.sink].crystal.ppm(self.now);
        // Motes keep the count of slots while their coordinator has none.
        let named = self.network_slot.filter(|_| self.nodes[self.setup.sink].firmware.is_some());
        self.slot_lead = named.map_or(self.slot_lead, |slot| slot.wrapping_sub(self.now));
        for Awake { node: index, action, energy, charge_before_uc } in self.awake.drain(..) {
            let node = &mut self.nodes[index];
            node.book(
                node.truth.charge_uc - charge_before_uc,
                self.now.wrapping_add(self.slot_lead),
                &action,
            );
            node.end(self.now, energy, reference_ppm, self.sensing);
            let neighbour = self.neighbour.as_mut().filter(|neighbour| index >= neighbour.sink);
            let mut theirs = Vec::new();
            node.collect_samples(if neighbour.is_some() { &mut theirs } else { &mut self.samples });
            self.deeds.extend(node.device.deeds.drain(..).map(|request| (index, request)));
            let slots = node.wakes_at - self.now;
            assert!(
                (1..CALENDAR as Slot).contains(&slots),
                "{} asks to wake in {slots} slots, which must be from 1 to {}",
                node.truth.id,
                CALENDAR - 1
            );
            self.calendar[node.wakes_at as usize % CALENDAR].push(index);
            if let Some(coordinator) = node.firmware.as_mut().filter(|_| node.is_sink) {
                neighbour.map_or(&mut self.line, |it| &mut it.line).exchange(coordinator.as_mut());
            }
        }
    }
}

#[cfg(test)]
mod tests;
