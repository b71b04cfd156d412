//! Gains from positions, generated networks, and the link tables that we write.

use std::collections::{BTreeMap, VecDeque};

use fairlink_survey::{Generator, Options, PathLoss, Survey, csv_text};

fn modelled(text: &str, path_loss: PathLoss) -> Survey {
    Survey::parse(text.as_bytes(), &Options { path_loss, ..Options::default() }).unwrap()
}

fn gains(survey: &Survey, channel: u8) -> BTreeMap<(usize, usize), f64> {
    survey.gains(channel).map(|(src, dst, db)| ((src, dst), db)).collect()
}

fn grid(side: usize, step_m: f64) -> String {
    let row = |node| format!("{node} {} {}\n", (node % side) as f64 * step_m, (node / side) as f64 * step_m);
    (0..side * side).map(row).collect()
}

/// The mean and the standard deviation.
fn spread(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
}

#[test]
fn ten_metres_in_any_unit_cost_one_decade_of_loss() {
    for text in [
        "moteid x_location y_location\n1 0 0\n2 6 8\n",
        "1 -6 1.5\n2 0 9.5\n",
        "Name;X (cm);Y (cm);Z (cm)\na;0;0;\nb;0;600,0;800\n",
        "x,y\n0,0\n10 m,0\n",
        "id,lat,lon\na,60,5\nb,60,5.00017986\n",
    ] {
        let found = gains(
            &modelled(text, PathLoss { loss_at_1m_db: 45.0, exponent: 3.0, ..PathLoss::default() }),
            26,
        );
        assert!(found.len() == 2 && found.values().all(|db| (db + 75.0).abs() < 1e-3), "{text}: {found:?}");
    }
    let flat = Options { path_loss: PathLoss { exponent: 0.0, ..PathLoss::default() }, ..Options::default() };
    assert!(Survey::parse(b"x,y\n0,0\n1,1\n", &flat).unwrap_err().to_string().contains("exponent is 0"));
}

#[test]
fn exactly_the_pairs_within_reach_are_kept() {
    // 40 + 35 log10(d) passes 110 dB at 100 m, between the squared steps 17 and 18 of a 24 m grid.
    let squared = |a: usize, b: usize| (a % 20).abs_diff(b % 20).pow(2) + (a / 20).abs_diff(b / 20).pow(2);
    let pairs = (0..400).flat_map(|a| (0..400).map(move |b| (a, b)));
    let within = pairs.filter(|&(a, b)| (1..=17).contains(&squared(a, b)));
    assert!(gains(&modelled(&grid(20, 24.0), PathLoss::default()), 26).into_keys().eq(within));
}

#[test]
fn crowded_positions_raise_the_floor_and_say_so() {
    let survey = modelled(&grid(60, 1.0), PathLoss::default());
    assert!((4_000_000..6_000_000).contains(&survey.gains(26).count()));
    let weakest = survey.gains(26).map(|(_, _, db)| db).fold(0.0, f64::min);
    assert!(survey.notes().concat().contains(&format!("pairs under {} dB are left out", weakest.floor())));
}

#[test]
fn shadowing_is_seeded_reciprocal_and_as_wide_as_asked() {
    let with = |shadowing_db, seed| {
        gains(&modelled(&grid(10, 2.0), PathLoss { shadowing_db, seed, ..PathLoss::default() }), 26)
    };
    let (plain, shadowed) = (with(0.0, 1), with(4.0, 1));
    assert!(shadowed == with(4.0, 1) && shadowed != with(4.0, 2));
    assert!(shadowed.iter().all(|(&(a, b), &db)| shadowed[&(b, a)] == db));
    let (mean, deviation) = spread(plain.iter().map(|(pair, db)| shadowed[pair] - db));
    assert!(mean.abs() < 0.2 && (deviation - 4.0).abs() < 0.2, "{mean}, {deviation}");
}

/// The most hops from node 0 over links of -85 dB both ways, or `None` if some node is cut off.
fn depth(survey: &Survey, channel: u8) -> Option<usize> {
    let gains = gains(survey, channel);
    let usable = |a, b| gains.get(&(a, b)).is_some_and(|&db| db >= -85.0);
    let (mut hops, mut queue) = (BTreeMap::from([(0, 0)]), VecDeque::from([0]));
    while let Some(node) = queue.pop_front() {
        for other in 0..survey.names().len() {
            if usable(node, other) && usable(other, node) && !hops.contains_key(&other) {
                hops.insert(other, hops[&node] + 1);
                queue.push_back(other);
            }
        }
    }
    hops.values().max().copied().filter(|_| hops.len() == survey.names().len())
}

#[test]
fn generated_networks_are_connected_on_every_channel_and_multi_hop() {
    for seed in 0..20 {
        for (nodes, spacing_m, least_depth) in [(2, 10.0, 1), (12, 10.0, 2), (50, 10.0, 3), (30, 200.0, 5)] {
            let survey = Generator { nodes, spacing_m, seed, ..Generator::default() }.generate().unwrap();
            assert_eq!(survey.find(&(nodes - 1).to_string()), Some(nodes - 1));
            assert!(
                (11..=26).all(|channel| depth(&survey, channel) >= Some(least_depth)),
                "{nodes}, seed {seed}"
            );
        }
    }
    assert!(Generator { nodes: 1, ..Generator::default() }.generate().is_err());
}

#[test]
fn generated_gains_differ_by_channel_and_direction_as_asked() {
    let settings =
        Generator { nodes: 100, channel_variation_db: 3.0, asymmetry_db: 1.0, ..Generator::default() };
    let [a, b] = [11, 12].map(|channel| gains(&settings.generate().unwrap(), channel));
    let (_, between_channels) = spread(a.iter().map(|(pair, db)| b[pair] - db));
    let (_, between_directions) = spread(a.iter().map(|(&(src, dst), db)| a[&(dst, src)] - db));
    assert!((between_channels / 2_f64.sqrt() - 3.0).abs() < 0.15 && (between_directions - 1.0).abs() < 0.05);
}

#[test]
fn a_written_table_reads_back_whole() {
    let names = [
        "gain",
        "a,b",
        "\"",
        " pad ",
        "two\r\nlines",
        "#x",
        "# y",
        "=1+1",
        "'=1",
        "'",
        "-5",
        "NA",
        "7",
        "7.0",
        "07",
        "\u{feff}",
        "\0",
        "é;\t|",
        "```",
        "dBm",
        "<script>",
        "src",
        "Total",
        "m",
    ];
    let rows = names.iter().zip(names.iter().rev()).zip(1..);
    let rows = rows.map(|((a, b), n)| (*a, *b, [None, Some(11)][n % 2], -(n as f64) / 3.0));
    for survey in [
        Survey::from_rows(rows).unwrap(),
        Survey::from_rows([("m", "m", None, 0.0), ("a", "b", None, -1.0), ("Total", "a", None, -2.0)])
            .unwrap(),
        modelled("gain 0 1 -70\nnoise 1 -101.5 4\nnoise 2 -99 4\n", PathLoss::default()),
        Generator::default().generate().unwrap(),
    ] {
        let mut bytes = Vec::new();
        survey.write(&mut bytes).unwrap();
        let again = Survey::parse(&bytes, &Options::default()).unwrap();
        assert_eq!((again.names(), again.channels()), (survey.names(), survey.channels()));
        assert!((11..=26).all(|channel| again.gains(channel).eq(survey.gains(channel))));
        assert!((0..3).all(|node| again.noise_dbm(node) == survey.noise_dbm(node)));
    }
    assert_eq!([csv_text("05-43"), csv_text("=A1\"")], ["05-43", "\"'=A1\"\"\""]);
}
