//! The loop at periods of a second or less, where readings could crowd everything else out.

use std::time::Duration;

use control::Sharing;

use super::*;

/// A network that has run for a quarter of an hour at this period.
fn loaded(survey: &Survey, period_ms: u64, scenario: &str, sharing: Sharing) -> Rig {
    let mut settings = Settings::default();
    (settings.network.period, settings.planning.sharing) = (Duration::from_millis(period_ms), sharing);
    let mut rig = Rig::new(network(survey, &settings, scenario, 1), settings, 1);
    rig.run_for(15 * MINUTE);
    rig
}

/// The share of the frames in cells that are acknowledged in the next five minutes.
fn cell_delivery(rig: &mut Rig) -> f64 {
    (rig.judge.cell_frames, rig.judge.cell_acks) = (0, 0);
    rig.run_for(5 * MINUTE);
    rig.judge.cell_acks as f64 / rig.judge.cell_frames as f64
}

#[test]
fn the_backlog_behind_a_dead_relay_shows_and_then_drains() {
    for survey in [dense(50, 1), deep(8)] {
        let mut rig = loaded(&survey, 500, "[[die]]\nat = '15m'\nmote = '@busiest'", Sharing::Auto);
        assert_eq!((rig.status().motes_late, rig.status().period_fits), (0, true));
        rig.run_for(20 * SECOND);
        let status = rig.status();
        assert!(status.motes_late > 1 && status.backlog_readings > 50, "{status:?}");
        rig.run_for(10 * MINUTE);
        assert_eq!((rig.status().backlog_readings, rig.status().behind), (0, false));
        assert_eq!(rig.samples_of_the_living_missing(), 0);
    }
}

#[test]
fn a_network_that_stays_late_is_behind() {
    let mut rig = loaded(&deep(4), 500, "[[die]]\nat = '15m'\nmote = '@busiest'", Sharing::Auto);
    assert!(!rig.status().behind);
    rig.set_policy(Policy::Static);
    rig.run_for(10 * MINUTE);
    assert!(rig.status().behind && rig.status().counters.readings_late > 0, "{:?}", rig.status());
}

#[test]
fn overload_thins_every_motes_readings_alike_and_loses_none() {
    let mut rig = loaded(&dense(80, 1), 100, "", Sharing::Auto);
    let (before, delivered): (Vec<_>, _) =
        (rig.network.motes().map(|mote| mote.samples).collect(), rig.judge.delivered);
    rig.run_for(MINUTE);
    let made: Vec<_> = rig.network.motes().zip(before).map(|(mote, before)| mote.samples - before).collect();
    assert_eq!((made, rig.status().period_fits, rig.status().sampling_period_s), (vec![300; 79], false, 0.2));
    assert!(rig.judge.delivered - delivered > 79 * 295, "{} in a minute", rig.judge.delivered - delivered);
    assert_eq!(rig.samples_missing(), 0);
}

#[test]
fn sharing_is_kept_where_receivers_capture_and_given_up_where_they_do_not_unless_it_is_forced() {
    let shares = |capture_us: u32, sharing| {
        let mut rig = loaded(&generated(60, 1), 600, &format!("[air]\ncapture_us = {capture_us}"), sharing);
        rig.run_for(10 * MINUTE);
        let delivery = cell_delivery(&mut rig);
        assert!(delivery > 0.95 || sharing == Sharing::On, "{delivery} with {capture_us} µs");
        (rig.status().sharing, rig.status().shared_cells > 0)
    };
    let found =
        [(160, Sharing::Auto), (0, Sharing::Auto), (0, Sharing::On)].map(|(us, sharing)| shares(us, sharing));
    assert_eq!(found, [(true, true), (false, false), (true, true)]);
}

#[test]
fn a_floor_that_the_gateway_is_not_told_is_learnt_and_motes_report_their_skew() {
    let mut rig = loaded(&generated(50, 1), 1000, "[air]\nnoise_dbm = -93", Sharing::Auto);
    rig.run_for(10 * MINUTE);
    let status = rig.status();
    assert!((status.noise_floor_dbm + 93.0).abs() < 2.0, "{}", status.noise_floor_dbm);
    assert!(status.motes.iter().all(|mote| (Some(1)..Some(200)).contains(&mote.skew_us)), "{status:?}");
    assert_eq!(rig.samples_missing(), 0);
}
