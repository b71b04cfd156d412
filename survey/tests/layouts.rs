//! Tables that are lined up or drawn, positions that are missing or come from other tools, and links that fail.

use fairlink_survey::{Options, Survey};
use rand::{Rng, SeedableRng};

fn parse(text: &str) -> Survey {
    Survey::parse(text.as_bytes(), &Options::default()).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn refusal(text: &str) -> String {
    Survey::parse(text.as_bytes(), &Options::default()).expect_err(text).to_string()
}

/// Such as `a>b -52`, sorted, to a tenth of a dB.
fn links(survey: &Survey) -> Vec<String> {
    let names = survey.names();
    let link = |(src, dst, db): (usize, usize, f64)| {
        format!("{}>{} {}", names[src], names[dst], (db * 10.0).round() / 10.0)
    };
    let mut links: Vec<_> = survey.gains(26).map(link).collect();
    links.sort();
    links
}

const DRAWINGS: &[&str] = &[
    "
from     gate   shed   barn
gate             -52    -66
shed      -53
barn             -57",
    "
      gate  shed  barn
gate        -52   -66
shed  -53
barn        -57",
    "Site A
======
from \\ to | gate shed barn
----------+---------------
gate      |       -52  -66
shed      |  -53
barn      |       -57",
    "
|      | gate | shed | barn |
|:-----|-----:|:-:|-|
| gate |      |  -52 |  -66 |
| shed |  -53 |      |      |
| barn |      |  -57 |      |",
    "
┌──────┬──────┬──────┬──────┐
│ from │ gate │ shed │ barn │
╞══════╪══════╪══════╪══════╡
│ gate │      │  -52 │  -66 │
├──────┼──────┼──────┼──────┤
│ shed │  -53 │      │      │
│ barn │      │  -57 │      │
└──────┴──────┴──────┴──────┘",
    // A spreadsheet prints text at the left of a column, and numbers at the right.
    "
        gate    shed    barn
gate                 -52     -66
shed         -53
barn                 -57",
    "
Path loss (dB)  gate  shed  barn
gate                    52    66
shed              53
barn                    57",
    "
 src  | dst  | channel | rssi
------+------+---------+------
 gate | shed |         |  -52
 gate | barn |      26 |  -66
 shed | gate |         |  -53
 barn | shed |         |  -57
(4 rows)",
    "
src   dst   channel  RSSI (dBm)  tx_dbm
----  ----  -------  ----------  ------
gate  shed                  -52
gate  barn       26         -63       3
shed  gate                  -53       0
shed  barn       26                   0
barn  shed                  -57",
];

#[test]
fn a_table_is_read_by_column_however_it_is_drawn() {
    for text in DRAWINGS {
        let survey = parse(text);
        assert_eq!(survey.names(), ["gate", "shed", "barn"], "{text}");
        assert_eq!(
            links(&survey),
            ["barn>shed -57", "gate>barn -66", "gate>shed -52", "shed>gate -53"],
            "{text}"
        );
    }
}

#[test]
fn no_break_spaces_line_a_table_up_too() {
    assert_eq!(links(&parse(&DRAWINGS[1].replace(' ', "\u{a0}"))), links(&parse(DRAWINGS[1])));
}

#[test]
fn wide_characters_may_be_lined_up_by_eye_or_by_count() {
    for text in [
        "from      温室北棟   b   c\n温室北棟           -52\nb              -53     -60\nc              -61 -62",
        "from  温室北棟   b   c\n温室北棟       -52\nb      -53     -60\nc      -61 -62",
    ] {
        assert_eq!(
            links(&parse(text)),
            ["b>c -60", "b>温室北棟 -53", "c>b -62", "c>温室北棟 -61", "温室北棟>b -52"],
            "{text}"
        );
    }
}

#[test]
fn a_random_matrix_reads_back_in_any_alignment() {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
    for _ in 0..500 {
        let names: Vec<_> =
            (0..rng.random_range(2..7)).map(|n| format!("{}{n}", "n".repeat(n % 4))).collect();
        let (width, alignment) = (rng.random_range(5..10), rng.random_range(0..3));
        let pad = |text: &str| match alignment {
            0 => format!("{text:<width$}"),
            1 => format!("{text:>width$}"),
            _ => format!("{text:^width$}"),
        };
        let mut text = pad(["", "from"][rng.random_range(0..2)]);
        names.iter().for_each(|name| text += &pad(name));
        let mut expected = Vec::new();
        for src in &names {
            text += &format!("\n{}", pad(src));
            for dst in &names {
                let is_heard = src != dst && (expected.is_empty() || rng.random_bool(0.5));
                let cell = if is_heard { rng.random_range(-110..-9).to_string() } else { String::new() };
                text += &pad(&cell);
                expected.extend(is_heard.then(|| format!("{src}>{dst} {cell}")));
            }
        }
        expected.sort();
        assert_eq!(links(&parse(&text)), expected, "\n{text}");
    }
}

#[test]
fn blanks_that_could_be_in_either_column_are_refused() {
    for text in ["from a b c\na  -50 -60\nb -51  -61\nc -1 -2 -\n", "from a b c\na -50 -60\nb -61\n"] {
        let message = refusal(text);
        assert!(
            message.starts_with("line 2: ") && message.contains("write - in each blank cell"),
            "{message}"
        );
    }
    assert_eq!(links(&parse("from a b c\nb -50\nc -60 -70\n")), ["b>a -50", "c>a -60", "c>b -70"]);
}

/// 40 dB for the first metre, and 35 dB for ten times that.
const TEN_METRES: [&str; 2] = ["1>2 -75", "2>1 -75"];

#[test]
fn nodes_with_no_true_position_are_left_out_and_named() {
    for (text, note) in [
        ("id,x,y\n1,0,0\nbarn,,\n2,6,8\nloft,3,NA\n", r#"2 nodes with no position: "barn", "loft""#),
        ("id    x   y\n1     0   0\nbarn\n2     6   8\nloft      3\n", r#"no position: "barn", "loft""#),
        ("id,x,y\na,0,0\n1,1,1\n2,7,9\nb,0,-0\n", r#"2 nodes at a placeholder such as 0, 0: "a", "b""#),
        (
            "id,lat,lon\na,0,0\nb,-999,-999\n1,60,5\n2,60,5.00017986\n",
            r#"placeholder such as 0, 0: "a", "b""#,
        ),
    ] {
        let survey = parse(text);
        assert_eq!(
            (survey.names().len(), links(&survey)),
            (2, TEN_METRES.map(String::from).into()),
            "{text}"
        );
        assert!(survey.notes().concat().contains(note), "{:?}", survey.notes());
    }
    assert_eq!(parse("id,x,y\na,5,5\nb,10,5\nc,100,100\nd,100,100\ne,100,100\n").names(), ["a", "b"]);
    let room = parse("id,x,y\na,0,0\nb,4,5\nc,4,5\n");
    assert!(room.names().len() == 3 && room.notes()[0].contains("side by side"));
    assert!(refusal("id,x,y\na,0,0\nb,0,0\nc,,\n").contains("fewer than two nodes have a position"));
}

const COOJA: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<simconf><simulation>
  <radiomedium>org.contikios.cooja.radiomediums.UDGM<transmitting_range>50.0</transmitting_range></radiomedium>
  <mote>
    <interface_config>
      se.sics.cooja.interfaces.Position
      <x>-6.0</x><y>1.0</y><z>0.0</z>
    </interface_config>
    <interface_config>se.sics.cooja.mspmote.interfaces.MspMoteID<id>2</id></interface_config>
  </mote>
  <motetype><mote>
    <interface_config>org.contikios.cooja.interfaces.Position<pos x="0" y="1" z="8.0E0" /></interface_config>
    <interface_config>org.contikios.cooja.contikimote.interfaces.ContikiMoteID<id>1</id></interface_config>
  </mote></motetype>
</simulation><plugin><plugin_config><mote>0</mote></plugin_config><z>3</z></plugin></simconf>"#;

#[test]
fn cooja_gives_positions_in_its_old_and_its_new_form() {
    let survey = parse(COOJA);
    assert_eq!(links(&survey), TEN_METRES);
    // 40 + 26 log10(50) is 84.2 dB.
    assert!(survey.notes().concat().contains("--path-loss-exponent 2.6 "), "{:?}", survey.notes());
    assert!(refusal(&COOJA.replace("-6.0", "west")).starts_with("line 4: x is \"west\""));
    assert!(refusal(&COOJA[..400]).contains("not valid XML"));
    assert!(refusal(&format!("<simconf>{}", "<a>".repeat(100_000))).contains("not valid XML"));
}

#[test]
fn iot_lab_gives_positions_and_its_sites_do_not_hear_each_other() {
    let node = |host: &str, site: &str, x: &str, y: &str| {
        format!(
            r#"{{"network_address": "{host}.{site}.iot-lab.info", "site": "{site}", "x": {x}, "y": {y}, "z": "1"}}"#
        )
    };
    let nodes = [
        node("m3-1", "lyon", r#""1.00""#, r#""2.00""#),
        node("m3-12", "lyon", "7", "10"),
        node("m3-3", "lyon", r#"" ""#, "null"),
        node("m3-1", "lille", "2", "2"),
    ];
    for text in [format!("{{\n\"items\": [{}]}}", nodes.join(",\n")), format!("[{}]", nodes.join(","))] {
        let survey = parse(&text);
        assert_eq!(survey.gains(26).collect::<Vec<_>>(), [(0, 1, -75.0), (1, 0, -75.0)]);
        assert_eq!(["m3-12", "m3-1", "m3-1.lille"].map(|id| survey.find(id)), [Some(1), None, Some(2)]);
        assert!(survey.notes().concat().contains("no position: \"m3-3.lyon.iot-lab.info\""));
        assert!(refusal(&text[..150]).contains("not valid JSON"));
    }
}

#[test]
fn a_link_is_undelivered_where_all_its_rows_have_a_pdr_of_0() {
    let survey = parse(
        "src,dst,channel,rssi,pdr\na,b,,-60,0\na,b,,-62,0.0\na,b,11,-60,1\nb,a,,-60,0\nb,a,,-60,0.1\n\
         b,c,11,-70,0%\nc,b,11,-70,0\nc,b,11,-70,\nc,a,,,0\n",
    );
    assert_eq!([11, 26].map(|channel| survey.undelivered(channel).collect::<Vec<_>>()), [[(1, 2)], [(0, 1)]]);
    assert_eq!(survey.gains(26).next(), Some((0, 1, -61.0)));
    let mirrored = Options { symmetric: true, ..Options::default() };
    let survey = Survey::parse(b"src,dst,rssi,pdr\na,b,-60,1\nb,a,,0\n", &mirrored).unwrap();
    assert_eq!(survey.undelivered(26).collect::<Vec<_>>(), [(1, 0)]);
}

#[test]
fn an_eui_is_found_in_any_spelling() {
    let survey = parse("src,dst,gain\n0x00124B0001020304,05-43-32-ff-03-d7-94-75,-70\n");
    let ids = ["00:12:4b:00:01:02:03:04", "0x124b0001020304", "0x054332FF03D79475", "0x9475"];
    assert_eq!(ids.map(|id| survey.find(id)), [Some(0), Some(0), Some(1), None]);
    let both = parse("src,dst,gain\n0x124B0001020304,a,-70\na,00:12:4b:00:01:02:03:04,-70\n");
    assert_eq!(both.names(), ["0x124B0001020304", "a"]);
}
