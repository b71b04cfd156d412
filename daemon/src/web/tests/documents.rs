use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use control::{Controller, Presence, Settings};
use hw_sim::{Network, Scenario, Setup};
use proto::{Channels, Key, timetable::SECOND};
use serde_json::json;
use survey::Survey;

use super::{Published, Site, running};
use crate::outlet::dedup::MoteTotals;
use crate::web::{Scene, StatusJson, saved_page};

/// Each hears only its neighbours, at [`GAIN_DB`].
const LINE: [&str; 3] = ["sink", "</script>", "=1,\"far\""];
const GAIN_DB: f64 = -70.0;

/// The real controller on the simulated [`LINE`], once every mote has cells.
fn planned_line() -> Published {
    let rows =
        LINE.windows(2).flat_map(|two| [(two[0], two[1], None, GAIN_DB), (two[1], two[0], None, GAIN_DB)]);
    let (master_key, scenario, radio) = (Key([7; 16]), Scenario::default(), mote::Radio::AT86RF231);
    let setup = Setup { sink: 0, radio, master_key, channels: Channels::DEFAULT, scenario, seed: 1 };
    let mut network = Network::new(&Survey::from_rows(rows).unwrap(), setup).unwrap();
    let mut controller = Controller::new(Settings::default(), Key([7; 16]), None, BTreeMap::new(), [1; 32]);
    controller.set_plugged(true);
    while controller.plan().plan.cells.iter().all(|cell| cell.to == 0) {
        assert!(network.now() < 3600 * SECOND, "the far mote never got cells");
        network.step();
        let (mut heard, mut said, now_ms) = (Vec::new(), Vec::new(), network.now() * 1000 / SECOND);
        network.line().read(&mut heard);
        controller.handle_bytes(&heard, now_ms);
        controller.poll_job().into_iter().for_each(|job| controller.planned(job.run()));
        controller.poll_save().into_iter().for_each(|_| controller.saved());
        controller.poll_batch().into_iter().for_each(|batch| controller.stored(batch.receipt));
        controller.poll_transmit(now_ms, &mut said);
        network.line().write(&said);
    }
    Published { status: controller.status(), plan: controller.plan(), ..running(0) }
}

#[test]
fn before_the_first_plan_the_documents_are_valid_and_empty() {
    let site = Site::new(Published::default());
    let (status, plan) = (site.get("/api/status").json(), site.get("/api/plan").json());
    assert_eq!(
        json!(
            ["radio_connected", "plan_epoch", "motes_joined", "readings_delivered", "motes"]
                .map(|key| &status[key])
        ),
        json!([false, 0, 0, 0, []])
    );
    assert_eq!(
        json!(["slots", "lower_bound", "unreachable", "cells"].map(|key| &plan[key])),
        json!([0, 0, [], []])
    );
    assert_eq!(site.get("/page/scene.json").json()["near"], json!([]));
    assert_eq!(site.get("/api/gains.csv").status, 503);
}

#[test]
fn the_status_reads_back_with_each_motes_readings() {
    let mut published = running(2);
    published.outlet.delivered = 70;
    published.totals = vec![MoteTotals { eui: 2, highest_boot: 1, delivered: 70, missing: 3 }];
    let answer = Site::new(published).get("/api/status?from=test");
    assert_eq!(answer.text().matches("\"motes\":").count(), 1);
    let status: StatusJson = serde_json::from_slice(&answer.body).unwrap();
    let motes =
        status.motes.iter().map(|it| (it.view.id.as_str(), it.readings_delivered, it.readings_missing));
    assert_eq!(motes.collect::<Vec<_>>(), [("1", 0, 0), ("2", 70, 3)]);
    assert_eq!((status.readings_delivered, status.network.radio_connected), (70, true));
}

#[test]
fn health_follows_the_loop_and_readiness_follows_the_readings_path() {
    let verdicts = |fault: fn(&mut Published)| {
        let site = Site::new(running(1));
        site.change(fault);
        let ready = site.get("/readyz");
        format!("{} {} {}", site.get("/healthz").status, ready.status, ready.text().trim_end())
    };
    assert_eq!(verdicts(|_| {}), "200 200 ok");
    assert_eq!(verdicts(|now| now.health.loop_turned = None), "503 503 the control loop has not started");
    let stuck = verdicts(|now| now.health.loop_turned = Some(Instant::now() - Duration::from_secs(31)));
    assert!(stuck.starts_with("503 503 the control loop has not turned for"), "{stuck}");
    assert_eq!(
        verdicts(|now| now.status.radio_connected = false),
        "200 503 no coordinator answers on /dev/ttyACM0"
    );
    assert_eq!(
        verdicts(|now| now.status.motes[0].state = Presence::Lost),
        "200 503 none of the known motes is joined"
    );
    let unplugged = verdicts(|now| {
        (now.status.radio_connected, now.health.port_open) = (false, false);
        now.health.port_error = Some("no such device".into());
    });
    assert_eq!(unplugged, "200 503 the serial port is closed: no such device");
    assert_eq!(verdicts(|now| now.status.plan_epoch = 0), "200 503 no plan is in force yet");
    assert_eq!(
        verdicts(|now| now.outlet.disk_error = Some("full".into())),
        "200 503 readings cannot be stored: full"
    );
}

#[test]
fn the_plan_and_the_gains_show_the_simulated_network() {
    let site = Site::new(planned_line());
    let plan = site.get("/api/plan").json();
    assert_eq!((&plan["sink"], &plan["unreachable"]), (&json!("sink"), &json!([])));
    for cell in plan["cells"].as_array().unwrap() {
        assert!(LINE.windows(2).any(|two| cell["from"] == two[1] && cell["to"] == two[0]), "{cell}");
        assert!(cell["sinr_db"].as_f64().unwrap() >= 6.0, "{cell}");
    }
    let scene = site.get("/page/scene.json").json();
    assert_eq!(scene["why"].as_array().unwrap().len(), plan["cells"].as_array().unwrap().len());
    assert_eq!(scene["near"].as_array().unwrap().len(), 2);

    let survey = Survey::parse(&site.get("/api/gains.csv").body, &survey::Options::default()).unwrap();
    assert_eq!((survey.names(), survey.channels()), (&LINE.map(String::from)[..], vec![15, 20, 25, 26]));
    // The simulated chips misread by a few dB.
    assert_eq!(survey.gains(26).filter(|(_, _, db)| (db - GAIN_DB).abs() < 8.0).count(), 4);

    // As after a restart, when the plan is known and the gains have not been reviewed.
    site.change(|now| now.plan.outlook = None);
    assert_eq!(site.get("/api/plan").json()["cells"][0]["sinr_db"], plan["cells"][0]["sinr_db"]);
    assert_eq!(site.get("/page/scene.json").json()["why"], json!([]));
}

#[test]
fn no_id_can_end_the_script_of_a_saved_page() {
    let page = saved_page("<!--</script>", &Scene::live(&planned_line())).unwrap();
    assert_eq!(["<script", "</script", "<!--"].map(|tag| page.matches(tag).count()), [2, 2, 0]);
}

#[test]
fn the_page_names_only_files_that_the_daemon_serves() {
    let site = Site::new(planned_line());
    let page = site.get("/");
    assert!(page.head.contains("content-security-policy: default-src 'none'"));
    let addresses = ["href=\"", "src=\""].iter().flat_map(|attribute| page.text().split(attribute).skip(1));
    let paths = addresses.filter_map(|rest| rest.split('"').next()).filter(|path| !path.starts_with("data:"));
    let statuses: Vec<_> = paths.map(|path| site.get(&format!("/{path}")).status).collect();
    assert_eq!(statuses, [200; 7]);
}

#[test]
fn a_network_that_is_behind_or_overloaded_is_not_ready() {
    let mut published = running(2);
    (published.status.motes_late, published.status.backlog_readings) = (2, 90);
    let site = Site::new(published);
    assert_eq!(site.get("/readyz").status, 200);
    site.change(|now| {
        (now.status.behind, now.status.period_s, now.status.sampling_period_s) = (true, 0.1, 0.3)
    });
    let answer = site.get("/readyz");
    assert_eq!(
        (answer.status, answer.text()),
        (
            503,
            "readings are late or missing: 2 motes owe 90\nthe network is overloaded, so motes sample only every 0.3 s\n"
        )
    );
}
