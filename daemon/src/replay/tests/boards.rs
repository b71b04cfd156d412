//! What real boards add to the loop: caps on their power, their health, and names that change.

use std::collections::BTreeMap;

use control::parse_caps;
use hw_sim::{Firmware, PowerUp};
use mote::{Coordinator, Mote};
use proto::{Channel, Health, PowerCaps, ResetCause};

use super::*;

/// Nine nodes, whose gateway is configured with `caps`.
fn rig(
    caps: &str,
    scenario: &str,
    mut board: impl FnMut(&PowerUp) -> Box<dyn Firmware> + Send + Sync + 'static,
) -> Rig {
    let (mut settings, scenario) = (Settings::default(), Scenario::parse(scenario, Path::new(".")).unwrap());
    settings.network.max_power_dbm = parse_caps(caps).unwrap();
    let (radio, channels) = (Radio::NRF52840, settings.channels());
    let setup = Setup { sink: 0, radio, master_key: MASTER_KEY, channels, scenario, seed: 1 };
    Rig::new(Network::with_firmware(&site(), setup, move |node| Some(board(node))).unwrap(), settings, 1)
}

fn site() -> Survey {
    generated(9, 4)
}

impl Rig {
    /// The strongest frame of any kind on each channel, as the air has it.
    fn loudest(&mut self, slots: Slot, counts: impl Fn(usize) -> bool) -> Vec<(u8, f64)> {
        let mut loudest = BTreeMap::new();
        for _ in 0..slots {
            self.run_for(1);
            for sent in self.network.sent().iter().filter(|sent| counts(sent.node)) {
                let most = loudest.entry(sent.channel.number()).or_insert(sent.dbm);
                *most = most.max(sent.dbm);
            }
        }
        loudest.into_iter().collect()
    }

    /// The strongest power that the plan in force has on a channel, for data or for acknowledgements.
    fn planned_dbm(&mut self, channel: u8) -> f64 {
        let cells = self.controller().plan().plan.cells.clone();
        let on_channel = cells.iter().filter(|cell| cell.channel == channel);
        on_channel.map(|cell| cell.power_dbm.max(cell.ack_power_dbm.unwrap())).fold(f64::MIN, f64::max)
    }

    /// How far the estimated gains on a channel lie over the true ones, on average over the pairs that are strong
    /// enough to be heard whatever the cap.
    fn gain_error_db(&mut self, channel: u8) -> f64 {
        let (view, site) = (self.controller().plan(), site());
        let addr = |node: usize| view.ids.iter().position(|id| *id == site.names()[node]).unwrap();
        let network = view.outlook.as_ref().unwrap().network();
        let strong = site.gains(channel).filter(|(.., db)| *db > -76.0);
        let errors: Vec<f64> =
            strong.map(|(a, b, db)| network.gain_db(addr(a), addr(b), channel).unwrap() - db).collect();
        assert!(errors.len() >= 6, "{errors:?}");
        errors.iter().sum::<f64>() / errors.len() as f64
    }
}

#[test]
fn no_frame_is_over_its_cap_and_gains_are_learnt_as_they_are() {
    const CAPS: &str = "25=1,26=-8";
    let mut rig = rig(CAPS, "", |node| node.built_in(&parse_caps(CAPS).unwrap()));
    assert_eq!(rig.loudest(30 * MINUTE, |_| true), [(15, 8.0), (20, 8.0), (25, 0.0), (26, -8.0)]);
    assert!(rig.planned_dbm(25) <= 0.0 && rig.planned_dbm(26) <= -8.0);
    // Taking the beacons of channel 26 for full power would put its gains 16 dB too low.
    let errors = [15, 25, 26].map(|channel| rig.gain_error_db(channel));
    assert!(errors.iter().all(|db| db.abs() < 3.0), "{errors:?}");
    let status = rig.status();
    assert_eq!((status.motes_joined, status.nodes_over_cap), (8, vec![]));
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn a_mote_that_was_given_no_cap_is_named_and_its_gains_stay_right() {
    let caps = PowerCaps::NONE.with(Channel::new(26).unwrap(), -8);
    let mut rig =
        rig("26=-8", "", move |node| node.built_in(if node.id == "3" { &PowerCaps::NONE } else { &caps }));
    assert_eq!(rig.loudest(30 * MINUTE, |node| node == 3).last(), Some(&(26, 8.0)));
    rig.restart();
    rig.run_for(10 * MINUTE);
    assert_eq!(rig.status().nodes_over_cap, ["3"]);
    assert!(rig.planned_dbm(26) <= -8.0 && rig.gain_error_db(26).abs() < 3.0);
}

#[test]
fn a_cap_that_is_configured_later_lowers_the_cells_of_nodes_that_cannot_know_of_it() {
    let mut rig = rig("none", "", |node| node.built_in(&PowerCaps::NONE));
    rig.run_for(20 * MINUTE);
    let loudest =
        |rig: &mut Rig| [15, 20, 25, 26].map(|it| rig.planned_dbm(it)).into_iter().fold(f64::MIN, f64::max);
    assert!(loudest(&mut rig) > 0.0);
    rig.reconfigure(|settings| settings.network.max_power_dbm = parse_caps("0").unwrap());
    rig.run_for(4 * MINUTE);
    assert_eq!((loudest(&mut rig), rig.status().nodes_over_cap.len()), (0.0, 9));
    assert_eq!(rig.samples_missing(), 0);
}

/// Boards that start from power, and from a panic each time after. Mote 3 is renamed on its second start.
fn boards() -> impl FnMut(&PowerUp) -> Box<dyn Firmware> + Send + Sync {
    let mut started = std::collections::BTreeSet::new();
    move |node| {
        let (mut health, mut provision) = (Health::default(), node.provision.clone());
        health.reset = if started.insert(node.id.to_owned()) { ResetCause::Power } else { ResetCause::Panic };
        (health.stack_used, health.stack_room, health.supply_mv) = (1000, 4000, Some(2950));
        if node.is_sink {
            let mut sink =
                Box::new(Coordinator::new(provision.eui, node.id, provision.radio, 2048, node.entropy));
            sink.set_health(health);
            return sink;
        }
        if node.id == "3" && health.reset == ResetCause::Panic {
            provision.label = "cellar".try_into().unwrap();
        }
        let mut mote = Box::new(Mote::new(provision, node.entropy));
        mote.set_health(health);
        mote
    }
}

#[test]
fn each_crash_is_counted_once_and_a_board_goes_by_the_name_that_it_restarts_with() {
    let scenario = "[[reboot]]\nat = '15m'\nmote = '3'\n[[reset]]\nat = '25m'";
    let mut rig = rig("none", scenario, boards());
    rig.run_for(14 * MINUTE);
    let health = rig.mote("3").health.unwrap();
    assert_eq!(
        (health.reset_cause.as_str(), health.stack_ratio(), health.supply_v),
        ("power", Some(0.25), Some(2.95))
    );
    assert_eq!((rig.status().coordinator_health, rig.status().counters.crashes), (Some(health), 0));
    rig.run_for(26 * MINUTE);
    rig.restart();
    rig.run_for(20 * MINUTE);
    let status = rig.status();
    assert_eq!((status.counters.crashes, status.motes.len()), (2, 8));
    for health in [status.coordinator_health, rig.mote("cellar").health] {
        assert_eq!(health.map(|it| (it.reset_cause, it.crashed)), Some(("panic".into(), true)));
    }
}

#[test]
fn a_batterys_estimate_follows_the_whole_chip_as_the_simulator_counts_it() {
    let mut settings = Settings::default();
    // The chip's own, with nothing for a board. A short period leaves sleep a small share.
    (settings.network.sleep_ua, settings.network.period) = (3.2, Duration::from_secs(5));
    let setup = Setup { radio: Radio::NRF52840, ..setup(&settings, "", 1) };
    let mut rig = Rig::new(Network::new(&diamond(), setup).unwrap(), settings, 1);
    rig.run_for(10 * MINUTE);
    let before_uc = rig.network.chip_charge_uc().unwrap();
    rig.run_for(120 * MINUTE);
    let real = rig.network.chip_charge_uc().unwrap().current_since(&before_uc, 120.0 * 60.0);
    let implied_ua = |mote: &MoteView| 2400e3 * mote.battery_left / (24.0 * mote.battery_days.unwrap());
    let estimated_ua: f64 = rig.status().motes.iter().map(implied_ua).sum();
    assert!((estimated_ua / real.sum() - 1.0).abs() < 0.05, "{estimated_ua} µA against {real:?}");
    assert!(real.clocks + real.cpu > 0.1 * real.sum(), "the radio alone would pass: {real:?}");
}
