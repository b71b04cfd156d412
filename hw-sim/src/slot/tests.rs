//! Clocks and timers, seen through a mote that sends in every slot and a coordinator that follows it.

use std::{
    path::Path,
    sync::mpsc::{self, Receiver, Sender},
};

use mote::{Radio, Transmit, Wake};
use proto::{Channels, Key};
use survey::Survey;

use super::*;
use crate::{Firmware, Scenario, Setup};

/// The coordinator scans until it hears a frame, adopts its phase, and from then on listens in step.
struct Probe {
    is_sink: bool,
    is_in_step: bool,
    shift_us: i32,
    /// What it adds to its timer once it is in step, and how long it then listens.
    window: (i32, u32),
    /// Told whether it was in step, and how late each frame came.
    tell: Sender<(bool, i16)>,
}

impl Firmware for Probe {
    fn begin(&mut self, _sense: &mut dyn FnMut() -> Option<i32>) -> Action {
        let (channel, transmit) = (Channels::DEFAULT.cycle(0), Transmit { frame: [0; 20].into(), level: 7 });
        match (self.is_sink, self.is_in_step) {
            (false, _) => Action::Send { channel, transmit, wants_ack: false },
            (true, false) => Action::Scan(channel),
            (true, true) => Action::Listen(channel),
        }
    }

    fn receive(&mut self, heard: &Heard) -> Option<Transmit> {
        self.tell.send((self.is_in_step, heard.late_us)).unwrap();
        if !std::mem::replace(&mut self.is_in_step, true) {
            self.shift_us = i32::from(heard.late_us) + self.window.0;
        }
        None
    }

    fn narrow_window(&mut self) -> u32 {
        self.window.1
    }

    fn end(&mut self, _energy: Option<Energy>) -> Wake {
        Wake { slots: 1, shift_us: std::mem::take(&mut self.shift_us) }
    }
}

/// The coordinator resets in slot 10.
fn probed(keys: &str, seed: u64) -> (Network, Receiver<(bool, i16)>) {
    probed_with(keys, seed, (0, LISTEN_US))
}

fn probed_with(keys: &str, seed: u64, window: (i32, u32)) -> (Network, Receiver<(bool, i16)>) {
    let survey = Survey::from_rows([("sink", "a", None, -50.0), ("a", "sink", None, -50.0)]).unwrap();
    let text = format!("[air]\ndrift_ppm = 0\n{keys}\n[[reset]]\nat = '100ms'");
    let scenario = Scenario::parse(&text, Path::new(".")).unwrap();
    let (radio, channels) = (Radio::CC2420, Channels::DEFAULT);
    let setup = Setup { sink: 0, radio, master_key: Key([1; 16]), channels, scenario, seed };
    let (tell, told) = mpsc::channel();
    let network = Network::with_firmware(&survey, setup, move |node| {
        Some(Box::new(Probe {
            is_sink: node.is_sink,
            is_in_step: false,
            shift_us: 0,
            window,
            tell: tell.clone(),
        }))
    });
    (network.unwrap(), told)
}

#[test]
fn a_coordinator_restarts_at_any_phase_and_can_find_its_motes_again() {
    let lateness_after_reset = |keys: &str, seed| {
        let (mut network, told) = probed(keys, seed);
        (0..20).for_each(|_| network.step());
        let heard: Vec<_> = told.try_iter().collect();
        assert_eq!(heard.len(), 20);
        assert!(!heard[10].0 && heard[11..].iter().all(|(in_step, late_us)| *in_step && late_us.abs() < 62));
        assert!(network.sent()[0].start_us.abs() < 62.0, "times are by the coordinator's clock");
        heard[10].1
    };
    let mut quarters = [0; 4];
    for seed in 0..200 {
        quarters[(lateness_after_reset("", seed) + 5000).clamp(0, 9999) as usize / 2500] += 1;
    }
    assert!(quarters.iter().all(|count| (30..70).contains(count)), "{quarters:?}");
    assert!(lateness_after_reset("reset_phase_us = 0", 1).abs() < 62);
}

#[test]
fn a_narrow_window_misses_what_begins_outside_it_and_costs_only_its_own_length() {
    let slots = |window| {
        let (mut network, told) = probed_with("tick_us = 0", 1, window);
        (0..20).for_each(|_| network.step());
        let charge_uc = |network: &Network| network.truth().next().unwrap().charge_uc;
        let (before_uc, _) = (charge_uc(&network), told.try_iter().count());
        (0..100).for_each(|_| network.step());
        (told.try_iter().count(), (charge_uc(&network) - before_uc) / 100.0)
    };
    assert_eq!([(140, 300), (-140, 300), (160, 300), (-160, 300)].map(|it| slots(it).0), [100, 100, 0, 0]);
    // 192 µs of warming up, the window and 160 µs of preamble, at 18.8 mA.
    assert!((slots((160, 300)).1 - 12.258).abs() < 0.01);
}

#[test]
fn a_frames_start_varies_by_one_tick_of_its_timer() {
    for (keys, tick_us) in [("", 30.5), ("tick_us = 0", 0.0)] {
        let (mut network, _told) = probed(keys, 1);
        (0..20).for_each(|_| network.step());
        let (mut earliest, mut latest) = (f64::MAX, f64::MIN);
        for _ in 0..1000 {
            network.step();
            let start_us = network.sent()[0].start_us;
            (earliest, latest) = (earliest.min(start_us), latest.max(start_us));
        }
        assert!((latest - earliest - tick_us).abs() < 0.5, "from {earliest} to {latest}");
    }
}
