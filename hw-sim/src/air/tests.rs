use proto::air::Frame;
use rand::SeedableRng;
use survey::Survey;

use super::*;

const CHANNEL: u8 = 26;

/// Node 0 listens. 1 is strong there, 2 is weak, 3 to 6 are 9 dB under node 1, and 7 was never heard.
fn air() -> Air {
    let gains = [("1", -60.0), ("2", -88.0), ("3", -69.0), ("4", -69.0), ("5", -69.0), ("6", -69.0)];
    let rows = [("0", "1", None, -60.0)].into_iter().chain(gains.map(|(from, gain)| (from, "0", None, gain)));
    let survey = Survey::from_rows(rows.chain([("7", "1", None, -70.0)])).unwrap();
    Air {
        terrain: Terrain::new(&survey, -91.0, 1),
        radio: Radio::AT86RF231,
        curve: Curve::Measured,
        fading_db: 0.0,
        disturbances: Vec::new(),
        seed: 1,
        rng: Pcg64Mcg::seed_from_u64(1),
        arrivals: Vec::new(),
    }
}

/// What node 0 makes of frames from these nodes at these times, all at 0 dBm.
fn hear(air: &mut Air, senders: &[(usize, f64)]) -> Reception {
    let channel = Channel::new(CHANNEL).unwrap();
    let frame: Frame = [0; 40].into();
    let sent =
        |&(node, start_us)| Sent { node, channel, dbm: 0.0, start_us, is_ack: false, frame: frame.clone() };
    let ear = Ear { node: 0, channel, due_us: 0.0, slack_us: 1100.0, noise_dbm: -100.0, rssi_offset_db: 2.0 };
    air.receive(&ear, &senders.iter().map(sent).collect::<Vec<_>>(), 0)
}

#[test]
fn the_curves_give_their_published_values() {
    for (sinr_db, chance) in [(4.0, 0.068), (5.0, 0.786), (6.0, 0.991)] {
        assert!((Curve::Measured.delivery(sinr_db, 23) - chance).abs() < 0.001);
    }
    for (sinr_db, chance) in [(0.0, 0.849), (1.0, 0.987)] {
        assert!((Curve::Ideal.delivery(sinr_db, 127) - chance).abs() < 0.001);
    }
}

#[test]
fn interferers_that_are_harmless_alone_add_up() {
    assert_eq!(hear(&mut air(), &[(1, 0.0), (3, 0.0)]).locked, Some((0, true)));
    assert_eq!(
        hear(&mut air(), &[(1, 0.0), (3, 0.0), (4, 0.0), (5, 0.0), (6, 0.0)]).locked,
        Some((0, false))
    );
}

#[test]
fn a_weak_frame_steals_the_receiver_only_if_it_starts_well_before() {
    assert_eq!(hear(&mut air(), &[(1, 0.0), (2, -100.0)]).locked, Some((0, true)));
    assert_eq!(hear(&mut air(), &[(1, 0.0), (2, -300.0)]).locked, Some((1, false)));
}

#[test]
fn a_frame_outside_the_listening_window_is_missed() {
    assert_eq!(hear(&mut air(), &[(1, 1200.0)]).locked, None);
}

#[test]
fn an_unheard_pair_lies_just_under_the_floor_and_never_delivers() {
    let mut air = air();
    let path = air.terrain.path(7, 0, Channel::new(CHANNEL).unwrap());
    assert!((-97.0..=-91.0).contains(&path.gain_db));
    assert!((0..100).all(|_| hear(&mut air, &[(7, 0.0)]).locked != Some((0, true))));
}

#[test]
fn the_rssi_has_the_chips_offset_and_a_floor() {
    assert_eq!(hear(&mut air(), &[(1, 0.0)]).rssi_dbm, -58);
    assert_eq!(hear(&mut air(), &[]).rssi_dbm, -91);
}

#[test]
fn a_jammer_drowns_its_own_channels_only() {
    for (jammed, arrives) in [(CHANNEL, false), (25, true)] {
        let mut air = air();
        let channels = Channels::new(Channel::new(jammed)).unwrap();
        let source = Source::Bursts { dbm: -55.0, duty: 1.0, slots: 1 };
        air.disturbances.push(Disturbance { from: 0, until: 1, channels, source });
        assert_eq!(hear(&mut air, &[(1, 0.0)]).locked == Some((0, true)), arrives);
    }
}

#[test]
fn a_noise_trace_costs_the_frames_that_its_peaks_touch() {
    let mut air = air();
    // A peak every 40 ms touches the four milliseconds of a frame in one slot of ten, over all starting places.
    let levels = (0..40).map(|ms| if ms == 0 { -50.0 } else { -98.0 }).collect();
    air.disturbances.push(Disturbance {
        from: 0,
        until: 1,
        channels: Channels::ALL,
        source: Source::Trace(levels),
    });
    let mut is_lost = |seed| {
        air.seed = seed;
        hear(&mut air, &[(1, 0.0)]).locked != Some((0, true))
    };
    assert!((70..130).contains(&(0..1000).filter(|seed| is_lost(*seed)).count()));
}
