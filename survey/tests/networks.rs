//! Network files in many spellings, and files that must be refused.

use std::io::Write;

use fairlink_survey::{MAX_BYTES, MAX_NODES, MAX_ROWS, Options, Survey, decode_text};
use flate2::Compression;
use flate2::write::GzEncoder;
use rand::{Rng, SeedableRng};

fn parse(bytes: impl AsRef<[u8]>) -> Survey {
    let bytes = bytes.as_ref();
    Survey::parse(bytes, &Options::default())
        .unwrap_or_else(|error| panic!("{error}\n{}", bytes.escape_ascii()))
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    Survey::parse(bytes.as_ref(), &Options::default()).expect_err("should be refused").to_string()
}

fn gains(survey: &Survey, channel: u8) -> Vec<(usize, usize, f64)> {
    survey.gains(channel).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

const CLEAN: &str = "src,dst,gain_db\n1,2,-70.5\n2,1,-72\n2,3,-80\n";
const GAINS: [(usize, usize, f64); 3] = [(0, 1, -70.5), (1, 0, -72.0), (1, 2, -80.0)];

/// The same network as `CLEAN`.
const SPELLINGS: &[&str] = &[
    CLEAN,
    "Gain from src to dst\r\n\r\nSource;Destination;Gain (dB)\r\n1;2;−70,5\r\n;;\r\n2;1;-72\r\n2;3;-80,0;\r\n",
    "sep=,\r\"src\",\"dst\",\"gain\"\r\"1\",\"2\",\"-70,5\"\r=\"2\", 1 ,(72)\r2,3,-80 dB\r\u{1a}",
    "Gain from A to B\nfrom  to  Gain [dB]\n1  2  -70.5\n2\t1 -72\n\n2 3 -8e1",
    ",Path Loss (dB),note,TX,RX\n0,70.5,\"a,\nb\",1,2\n1,72,,2,1\n2,80,,2,3\n",
    "src\tdst\tRSSI [dBm]\ttx_dbm\n-\t-\tdBm\tdBm\n1\t2\t-67.5\t3\n2\t1\t-72\n2\t3\t-90\t-10\n",
    "# src dst gain\n1 2 -70.5\n2 1 -72\n#2 1 -30\n2 3 -80\n",
    "```csv\nsrc,dst,rssi,loss\n1,2,-70,0.1\n1,2,-71,0\n\u{feff}src,dst,rssi,loss\n2,1,-72,0\n2,3,-80,0\n```\n",
    "src,dst,rssi\n1,2,-70.5\n1,2,0\n1,2,-999\n1,2,NaN\n1,1,-3\n2,1,-72\n2,,-50\n2,3,-80\n3,1,\n",
    "1,2,-70.5\n2,1,-72\n2,3,-80\n",
    "Office\ngain src dst dB\ngain\t1\t2\t-70.5\nGAIN 2 1 -72,0\ngain 2 3 -80\nnoise 1 -105 4\n",
    "{\"txpower\": 3}\ndatetime,src,dst,channels,mean_rssi\n0,1,2.0,[25;26],-67.5\n0,2,1.0,11-26,-69\n0,2,nan,,\n0,2,3.0,26.0,-77\n",
    "\"{\"\"TxPower\"\": \"\"-2\"\"\";\" \"\"a\"\": 1}\";;\nsrc;dst;channel;rssi\n1;2;2480;-72.5\n2;1;ch26;-74\n2;3;[];-82\n",
    "{\"txpower\": \"null\"}\nsrc,dst,mean_rssi,pdr\n1,2,-70.5,0\n2,1,-72,\n2,3,-80,110\n",
    "Measured in May\n,1,2,3\n1,0,-70.5,\n2,-72,-,-80\n3,0,NA\n",
    "   1 2 3\n1 NA -70.5 NA\n2 -72 NA -80\n3 NA NA NA\n",
    "Path loss (dB);1;2;3\n1;;70,5;\n2;72;;80\n",
];

#[test]
fn every_spelling_gives_the_same_network() {
    for text in SPELLINGS {
        let survey = parse(text);
        assert_eq!(survey.names(), ["1", "2", "3"], "{text}");
        assert_eq!(gains(&survey, 26), GAINS, "{text}");
    }
    assert_eq!(gains(&parse("0 -70.5 0\n-72 0 -80\n0 0 0\n"), 26), GAINS);
    assert_eq!(gains(&parse("node,X,Y,Z\nx,,-70.5\ny,-72,,-80\n"), 26), GAINS);
    assert_eq!(gains(&parse("src,dst,gain\n# all\n#a,#b,-70.5\n#b,#a,-72\n#b,gain,-80\n"), 26), GAINS);
}

#[test]
fn every_encoding_gives_the_same_names() {
    let text = "src,dst,gain_db\r\nGärten,Café,-70\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    for bytes in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.chars().map(|c| c as u8).collect(),
        marked.clone().into_bytes(),
    ] {
        assert_eq!(decode_text(&bytes).unwrap(), text.replace('\r', ""));
        assert_eq!(parse(gzip(&bytes)).names(), ["Gärten", "Café"]);
    }
    let cyrillic = b"src,dst,gain\n\xf2\xe5\xef\xeb\xe8\xf6\xe0,\xf1\xea\xeb\xe0\xe4,-70\n";
    assert_eq!(parse(cyrillic).names(), ["теплица", "склад"]);
    assert!(parse(cyrillic).notes()[0].starts_with("line 2 is not UTF-8, and was read as windows-1251"));
    let polish = Options { encoding: Some("windows-1250".into()), ..Options::default() };
    assert_eq!(Survey::parse(b"src,dst,gain\n\xb3\xb9ka,b,-70\n", &polish).unwrap().names()[0], "łąka");
}

#[test]
fn a_gain_is_the_mean_on_its_channel_or_else_on_none() {
    let survey =
        parse("src,dst,channel,rssi\na,b,,-60\na,b,11,-70\nb,c,11,-50\na,b,11,-73\nb,a,,-80\nd,a,12,\n");
    assert_eq!(gains(&survey, 11), [(0, 1, -71.5), (1, 0, -80.0), (1, 2, -50.0)]);
    assert_eq!(gains(&survey, 12), [(0, 1, -60.0), (1, 0, -80.0)]);
    assert_eq!((survey.channels(), survey.find("d")), (vec![11], Some(3)));
    assert_eq!(survey.notes(), ["skipped 1 row in which nothing arrived, on line 7"]);
}

#[test]
fn symmetric_fills_only_the_directions_that_were_not_heard() {
    let text = b"time,src,dst,channel,rssi\n0,a,b,11,-70\n1,b,a,,-75\n2,b,c,11,-80\n3,c,b,11,\n4,c,d,,-60\n";
    assert!(parse(text).is_mostly_one_directional());
    let survey = Survey::parse(text, &Options { symmetric: true, ..Options::default() }).unwrap();
    let expected = [(0, 1, -70.0), (1, 0, -75.0), (1, 2, -80.0), (2, 1, -80.0), (2, 3, -60.0), (3, 2, -60.0)];
    assert_eq!(gains(&survey, 11), expected);
    assert!(!survey.is_mostly_one_directional());
    let from_c_to_b = survey.trace().filter(|row| (row.src, row.dst) == (2, 1));
    assert_eq!(from_c_to_b.map(|row| (row.seconds, row.gain_db)).collect::<Vec<_>>(), [(2.0, Some(-80.0))]);
}

#[test]
fn ids_stay_exact_but_are_found_under_another_spelling() {
    let survey = parse("src,dst,gain\n007,0A-1B,-70\nGate,gate,-70\nCaf\u{e9},7.5,-70\nCafe\u{301},0,-70\n");
    assert_eq!(survey.names(), ["007", "0A-1B", "Gate", "gate", "Café", "7.5", "0"]);
    let found = ["7", "0a:1b", "gate", "GATE", "0.0", "", "70"].map(|name| survey.find(name));
    assert_eq!(found, [Some(0), Some(1), Some(3), None, Some(6), None, None]);
    assert!(survey.notes()[0].starts_with(r#""Gate" and "gate" are taken as different nodes"#));
}

#[test]
fn the_best_connected_node_is_in_the_largest_group() {
    let both = |(a, b)| [(a, b, None, -70.0), (b, a, None, -70.0)];
    let star = [("hub", "1"), ("hub", "2"), ("hub", "3"), ("hub", "4")];
    let tree = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("d", "f")];
    let survey = Survey::from_rows(star.into_iter().chain(tree).flat_map(both)).unwrap();
    assert_eq!(survey.names()[survey.best_connected()], "d");
}

#[test]
fn times_in_any_spelling_give_a_sorted_trace() {
    let trace = |later: &str, earlier: &str| {
        let survey = parse(format!("datetime;src;dst;channel;rssi\n{later};a;b;11;\n{earlier};b;a;;-70\n"));
        let rows: Vec<_> =
            survey.trace().map(|row| (row.seconds.round(), row.src, row.channel, row.gain_db)).collect();
        (rows, survey.notes().concat())
    };
    for (later, earlier) in [
        ("2024-03-01T00:00:30.0Z", "2024-02-29 23:59:00"),
        ("2024-03-01T02:00:30+02:00", "2024/02/29 18:59 -0500"),
        ("01.03.2024 00:00:30", "29.02.2024 23:59"),
        ("3/1/2024 12:00:30 AM", "2/29/24 11:59 PM"),
        ("01/03/2024 00:00:30", "29/02/2024 23:59"),
        ("01/03/2024 10:01:30", "01/03/2024 10:00"),
        ("Fri, 1 Mar 2024 00:00:30 GMT", "February 29, 2024 23:59"),
        ("1709251230000", "1709251140000"),
        ("45352.000347", "45351.999306"),
        ("90,0", "0"),
    ] {
        assert_eq!(
            trace(later, earlier).0,
            [(0.0, 1, None, Some(-70.0)), (90.0, 0, Some(11), None)],
            "{later}"
        );
    }
    for (later, why) in
        [("02/03/2024", "may have its day or its month first"), ("2024-02-30", "is not a time")]
    {
        let (rows, notes) = trace(later, "01/03/2024");
        assert!(rows.is_empty() && notes.contains(&format!("line 2: \"{later}\" {why}")), "{notes}");
    }
    assert_eq!(parse(CLEAN).trace().len(), 0);
}

#[test]
fn doubtful_files_are_refused_with_the_line_and_the_cause() {
    for (text, line, cause) in [
        ("src,dst,gain_db\n\na,b,70\n", 3, "name the column path_loss_db"),
        ("src,dst,path_loss\na,b,-70\n", 2, "name the column gain_db"),
        ("src,dst,rssi\na,b,180\n", 2, "with its minus sign"),
        ("src,dst,gain\na,b,-70,5\n", 2, "decimal comma"),
        ("src,dst,gain\r\n\"a\r\nb\",b,-70\r\na,b\r\n", 4, "cut short"),
        ("src,dst,gain\na,b,1e999\n", 2, "not a number"),
        ("src,dst,gain\n\"a,b,-70\n", 2, "never closes"),
        ("src,dst,gain\n1,2,-70\nTotal,2,-70\n", 3, "totals"),
        ("src,dst,gain,Gain\n", 1, "two columns"),
        ("src,dst,rssi_mw\n", 1, "is in mw"),
        ("Title\nsrc,dst,pdr\na,b,1\n", 2, "no column for the level"),
        ("src,dst,channel,rssi\na,b,26-11,-70\n", 2, "the channel is \"26-11\""),
        ("{\"txpower\": \"high\"}\nsrc,dst,rssi\na,b,-70\n", 1, "txpower"),
        ("gian 0 1 -70\ngain 1 0 -70\n", 1, "is neither"),
        ("gain 0 1 -70\nnoise 0 105 4\n", 2, "noise level"),
        (",a,b\na,,70\nb,71,\n", 2, "top left corner"),
        (",a,b,c\na,,-70\nb,-71\nd,-1,-2\n", 4, "a row but no column"),
        ("1,2,-70\n2,3,-71\n", 1, "add a first line"),
        ("id,x,y\na,0,0\na,1,1\n", 3, "another position"),
    ] {
        let message = refusal(text);
        assert!(
            message.starts_with(&format!("line {line}: ")) && message.contains(cause),
            "{text}: {message}"
        );
    }
    assert_eq!(refusal(" \n"), "the file is empty");
    assert!(refusal(b"PK\x03\x04").contains("save the sheet as CSV"));
    assert!(refusal(&gzip(CLEAN.as_bytes())[..20]).contains("cut short"));
    let missing = Survey::read("no/such.csv", &Options::default()).unwrap_err();
    assert!(missing.to_string().starts_with("no/such.csv: cannot read"));
}

#[test]
fn limits_hold_after_decompression() {
    let bomb = gzip(&vec![b'\n'; 1 << 20]).repeat((MAX_BYTES >> 20) + 1);
    assert!(refusal(bomb).contains("limit of 256 MiB"));
    let nodes: String = (0..MAX_NODES).map(|node| format!("hub,{node},-70\n")).collect();
    assert!(refusal(format!("src,dst,gain\n{nodes}")).contains("limit of 20000 nodes"));
    let rows = "a,b,0-249,-70\n".repeat(MAX_ROWS / 250 + 1);
    assert!(refusal(format!("src,dst,channel,gain\n{rows}")).contains("limit of 10000000 rows"));
}

#[test]
fn mangled_files_give_sound_surveys_or_errors_but_no_panic() {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
    let samples = [
        SPELLINGS,
        &["id,lat,lon\na,45,5\nb,45.0001,5\n", "time,src,dst,rssi\n1/2/2024 4:05 pm+01,a,b,-7\n"],
    ]
    .concat();
    let mut accepted = 0;
    for _ in 0..20_000 {
        let mut bytes = samples[rng.random_range(0..samples.len())].as_bytes().to_vec();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..bytes.len());
            match rng.random_range(0..4) {
                0 => bytes[at] = rng.random(),
                1 => drop(bytes.remove(at)),
                _ => bytes.insert(at, b"\",;\n\r \t#-09e:"[rng.random_range(0..13)]),
            }
        }
        if let Ok(survey) = Survey::parse(&bytes, &Options { symmetric: true, ..Options::default() }) {
            accepted += 1;
            let count = survey.names().len();
            assert!(survey.gains(26).all(|(src, dst, db)| src != dst && src.max(dst) < count && db <= 0.0));
            assert!(survey.trace().all(|row| row.seconds >= 0.0) && survey.best_connected() < count);
        }
    }
    assert!((2000..18_000).contains(&accepted), "{accepted}");
}
