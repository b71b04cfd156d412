//! Reports that no healthy mote would send.

use proto::serial::msg::{self, confirm::Outcome, envelope::Message, report::Body};

use super::*;

impl Rig {
    fn inject(&mut self, origin: u32, body: Body) {
        let slot = self.controller().slot();
        let report = Message::Report(msg::Report { origin, body: Some(body) });
        self.controller().inject(slot, Some(report), &Default::default());
    }
}

fn heard(sender: u32, channel: u32, rssi_dbm: i32) -> Body {
    Body::Gains(msg::Gains {
        heard: vec![msg::gains::Heard { sender, channel, rssi_dbm }],
        ..Default::default()
    })
}

fn delivered(sent: u32, acked: u32, gain_deci_db: i32) -> Body {
    let count = msg::deliveries::Count { slot: 0, channel: 15, sent, acked, gain_deci_db, spread_deci_db: 0 };
    Body::Deliveries(msg::Deliveries { parent: 0, version: 0, counts: vec![count] })
}

#[test]
fn impossible_reports_are_counted_and_change_nothing() {
    let mut rig = formed(&generated(9, 4), "");
    let before = rig.status();
    let noise =
        msg::Noise { counts: vec![msg::noise::Count { channel: 15, samples: 1, loud: 200, least_dbm: -91 }] };
    let reports = [
        (900, heard(1, 15, -60)),
        (u32::MAX, heard(1, 15, -60)),
        (2, heard(700, 15, -60)),
        (2, heard(2, 15, -60)),
        (2, heard(1, 99, -60)),
        (2, heard(1, 11, -60)),
        (2, heard(1, 15, 40)),
        (2, heard(1, 15, i32::MIN)),
        (2, delivered(1, 5, -600)),
        (2, delivered(5, 5, i32::MAX)),
        (2, Body::Noise(noise)),
        (2, Body::Status(msg::Status { parent: 800, ..Default::default() })),
        (0, Body::Leave(msg::Leave {})),
    ];
    let count = reports.len() as u64;
    reports.into_iter().for_each(|(origin, body)| rig.inject(origin, body));
    rig.run_for(10 * MINUTE);
    assert_eq!(rig.status().counters.reports_refused, before.counters.reports_refused + count);
    assert_eq!(rig.status().plan_epoch, before.plan_epoch);
}

#[test]
fn a_mote_that_floods_false_gains_is_rationed_and_harms_no_other() {
    let mut rig = formed(&generated(16, 2), "");
    for _ in 0..30 {
        for n in 0..2000 {
            rig.inject(7, heard(n % 16, [15, 20, 25, 26][n as usize / 16 % 4], -20));
        }
        rig.run_for(MINUTE);
    }
    assert!(rig.status().counters.reports_refused > 50_000);
    assert!(rig.status().motes.iter().all(|mote| mote.hops.is_some()));
    assert!(rig.judge.slowest < 3 * MINUTE && rig.samples_missing() == 0);
}

#[test]
fn a_rejected_power_level_leads_to_a_plan_without_it() {
    let mut rig = formed(&generated(9, 4), "");
    let cell = rig.controller().plan().plan.cells[0];
    let level = Radio::AT86RF231.levels.iter().position(|level| level.dbm() == cell.power_dbm).unwrap();
    rig.reconfigure(|settings| settings.network.period *= 2);
    while rig.status().rollout.is_none() {
        rig.run_for(1);
    }
    let (epoch, sent) = (rig.status().rollout.unwrap().epoch, rig.status().counters.commands_sent);
    while rig.status().counters.commands_sent == sent {
        rig.run_for(1);
    }
    let confirm = msg::Confirm { epoch, outcome: Outcome::BadLevel.into(), detail: level as u32 };
    rig.inject(cell.from as u32, Body::Confirm(confirm));
    rig.run_for(10 * MINUTE);
    let plan = rig.controller().plan();
    assert!(plan.epoch > epoch && plan.unreachable.is_empty() && rig.status().counters.plans_abandoned == 1);
    assert!(plan.plan.cells.iter().all(|other| other.from != cell.from || other.power_dbm != cell.power_dbm));
    assert_eq!(rig.samples_missing(), 0);
}
