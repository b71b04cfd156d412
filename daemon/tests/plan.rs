//! `fairlink plan` and `fairlink compare`, run as a user runs them.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

/// A line `s - a - b - c`, in which `b` is also heard at `s`, and a node that is too far from all.
const LINE: &str =
    "src,dst,gain_db\ns,a,-70\na,s,-70\na,b,-70\nb,a,-70\nb,c,-70\nc,b,-70\nb,s,-96\nfar,c,-99\nc,far,-99\n";

struct Outcome {
    status: i32,
    out: String,
    err: String,
    folder: TempDir,
}

impl Outcome {
    fn json(&self) -> Value {
        assert_eq!(self.status, 0, "{}", self.err);
        serde_json::from_str(&self.out).unwrap()
    }

    fn column(&self, field: &str) -> Value {
        self.json()["cells"].as_array().unwrap().iter().map(|cell| cell[field].clone()).collect()
    }
}

/// Runs a command line in a folder that holds `net` and `list` with this content.
fn fairlink(line: &str, net: &str, list: &str) -> Outcome {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("net"), net).unwrap();
    std::fs::write(folder.path().join("list"), list).unwrap();
    let done = Command::new(env!("CARGO_BIN_EXE_fairlink"))
        .args(line.split(' '))
        .current_dir(&folder)
        .output()
        .unwrap();
    let [out, err] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Outcome { status: done.status.code().unwrap(), out, err, folder }
}

#[test]
fn the_json_has_the_fields_of_the_contract() {
    let flags = "--sink s --radio cc2420 --noise-dbm -100 --max-sinr-db=15 --unheard silent --ordered --json";
    let outcome = fairlink(&format!("plan net {flags}"), LINE, "");
    let plan = outcome.json();
    assert_eq!(
        [&plan["sink"], &plan["slots"], &plan["lower_bound"], &plan["unreachable"]],
        [&json!("s"), &json!(3), &json!(3), &json!(["far"])]
    );
    // -15 dBm over a gain of -70 dB is 15 dB above the noise.
    let first = json!({"slot": 0, "channel": 26, "from": "c", "to": "b", "power_dbm": -15.0, "ack_power_dbm": -15.0,
        "sinr_db": 15.0, "ack_sinr_db": 15.0, "rssi_dbm": -85.0, "headroom": 6});
    assert_eq!(plan["cells"][0], first);
    assert!(outcome.out.contains("\"sinr_db\":15.0000,"));
}

#[test]
fn the_table_names_the_sink_that_was_picked_the_unreachable_and_the_verdict() {
    let outcome = fairlink("plan net", &LINE.replace("far", "f\u{1b}[2J"), "");
    assert!(outcome.err.contains("the best-connected node"), "{}", outcome.err);
    assert!(
        outcome.out.contains("none of its links meets the thresholds")
            && outcome.out.contains("lower bound 2: optimal"),
        "{}",
        outcome.out
    );
    assert!(!outcome.out.contains('\u{1b}') && !outcome.err.contains('\u{1b}'));
}

#[test]
fn a_plan_is_called_optimal_only_if_no_tree_is_shorter() {
    // Three nodes and the sink all hear each other. A star takes three slots, and two pairs take two.
    let ids = ["s", "a", "b", "c"];
    let pairs =
        ids.iter().flat_map(|a| ids.iter().filter(move |b| a != *b).map(move |b| format!("{a},{b},-70\n")));
    let net = "src,dst,gain_db\n".to_owned() + &pairs.collect::<String>();
    let cases = [
        ("", "2, lower bound 2: optimal\nAny tree     lower bound 2\n", json!(2)),
        (
            " --scheduler paper",
            "3, lower bound 3: optimal for its tree\nAny tree     lower bound 2\n",
            json!(2),
        ),
        (" --tree list", "3, lower bound 3: optimal for its tree\n", Value::Null),
    ];
    for (flags, ending, any_tree) in cases {
        let (line, star) =
            (format!("plan net --sink s --channels 15,26{flags}"), "node,parent\na,s\nb,s\nc,s\n");
        let table = fairlink(&line, &net, star).out;
        assert!(table.ends_with(ending), "{table}");
        assert_eq!(fairlink(&(line + " --json"), &net, star).json()["lower_bound_any_tree"], any_tree);
    }
}

#[test]
fn traffic_sets_the_cells_of_each_link() {
    for (traffic, cells) in
        [("aggregate", 3), ("packed --readings-per-frame 2", 4), ("raw", 6), ("raw --retries 1", 9)]
    {
        let outcome = fairlink(&format!("plan net --sink s --json --traffic {traffic}"), LINE, "");
        assert_eq!(outcome.json()["cells"].as_array().unwrap().len(), cells, "{traffic}");
    }
}

#[test]
fn a_schedule_keeps_its_order_and_needs_no_sink() {
    for solver in ["fast", "lp"] {
        let line = format!("plan net --schedule list --acks off --continuous --solver {solver} --json");
        let outcome = fairlink(&line, LINE, "slot,from,to\n4,c,b\n0,b,a\n4,a,s\n");
        assert_eq!(
            [outcome.column("slot"), outcome.column("from")],
            [json!([4, 0, 4]), json!(["c", "b", "a"])]
        );
        assert_eq!((&outcome.json()["slots"], outcome.err.as_str()), (&json!(5), ""));
    }
}

#[test]
fn the_paper_scheduler_breaks_ties_in_the_order_of_the_tree_file() {
    let star = "src,dst,gain_db\na,s,-70\nb,s,-70\nc,s,-70\n";
    let outcome = fairlink(
        "plan net --tree list --scheduler paper --acks off --json",
        star,
        "node,parent\nb,s\nc,s\na,s\n",
    );
    assert_eq!((outcome.column("from"), &outcome.json()["sink"]), (json!(["b", "c", "a"]), &json!("s")));
}

#[test]
fn an_unheard_pair_interferes_unless_it_is_silent() {
    let apart = "src,dst,gain_db\na,b,-92\nc,d,-92\n";
    for (unheard, status) in [("silent", 0), ("-110", 0), ("auto", 1)] {
        let line = format!("plan net --schedule list --acks off --unheard {unheard}");
        assert_eq!(fairlink(&line, apart, "slot,from,to\n0,a,b\n0,c,d\n").status, status, "{unheard}");
    }
}

#[test]
fn the_noise_of_the_file_counts_unless_the_flag_overrides_it() {
    let tossim = "gain 1 0 -70\ngain 0 1 -70\nnoise 0 -90 4\nnoise 1 -105 4\n";
    for (flag, data_db, ack_db) in [("", 23.0, 38.0), (" --noise-dbm -95", 28.0, 28.0)] {
        let outcome = fairlink(&format!("plan net --sink 0 --power uniform --json{flag}"), tossim, "");
        assert_eq!(
            [outcome.column("sinr_db"), outcome.column("ack_sinr_db")],
            [json!([data_db]), json!([ack_db])]
        );
    }
}

#[test]
fn a_link_that_delivered_nothing_interferes_but_is_no_route() {
    let net = "src,dst,rssi,pdr\ns,a,-70,1\na,s,-70,1\na,b,-70,1\nb,a,-70,1\nb,s,-50,0\ns,b,-50,1\n\
               c,s,-60,0\ns,c,-60,0\n";
    let free = fairlink("plan net --sink s --json", net, "");
    let mut links: Vec<_> =
        (0..2).map(|at| format!("{}{}", free.column("from")[at], free.column("to")[at])).collect();
    links.sort();
    assert_eq!(
        (links.concat().replace('"', ""), &free.json()["unreachable"]),
        ("asba".into(), &json!(["c"]))
    );
    assert!(free.err.contains("delivered nothing"), "{}", free.err);
    // Both links work alone, but b is 30 dB louder at s than a is, and the radio's levels span only 20 dB.
    let net = net.replace("b,s,-50", "b,s,-40") + "b,d,-70,1\nd,b,-70,1\n";
    let together = fairlink("plan net --schedule list --acks off", &net, "slot,from,to\n0,a,s\n0,b,d\n");
    assert_eq!(together.status, 1, "{}", together.out);
    assert_eq!(
        fairlink("plan net --tree list --json", &net, "node,parent\nc,s\n").column("from"),
        json!(["c"])
    );
}

#[test]
fn a_survey_in_one_direction_suggests_symmetric() {
    let one_way = "src,dst,rssi\na,s,-70\nb,a,-70\n";
    let outcome = fairlink("plan net --sink s --json", one_way, "");
    assert!(outcome.err.contains("--symmetric") && outcome.json()["unreachable"] == json!(["a", "b"]));
    assert_eq!(
        fairlink("plan net --sink s --symmetric --json", one_way, "").json()["unreachable"],
        json!([])
    );
}

#[test]
fn bad_input_exits_with_2_and_an_infeasible_problem_with_1() {
    let cases = [
        ("plan missing", "", 2, "missing"),
        ("plan net --sink t", "", 2, "no node \"t\"; its ids begin [\"s\""),
        ("plan net --min-sinr-db nan", "", 2, "the minimum SINR"),
        ("plan net --channels 15,15", "", 2, "channel 15 is given twice"),
        ("plan net --unheard loud", "", 2, "expected silent"),
        ("plan net --tree list", "node,parent\na,s\nx,a\n", 2, "list: line 3: the network has no node \"x\""),
        ("plan net --tree list --sink s", "node,parent\nb,c\nc,b\n", 2, "node b has no path to the sink"),
        ("plan net --tree list --max-hops 1", "node,parent\na,s\nb,a\n", 2, "node b is 2 hops"),
        ("plan net --tree list", "node,parent\na,s\nb,s\n", 1, "even alone at full power: b -> s"),
        (
            "plan net --schedule list",
            "slot,from,to\n3,a,s\n3,b,a\n",
            1,
            "share a node in slot 3: a -> s, b -> a",
        ),
        (
            "plan net --schedule list --power uniform",
            "slot,from,to\n0,a,s\n0,c,b\n",
            1,
            "in slot 0: a -> s, c -> b",
        ),
    ];
    for (line, list, status, message) in cases {
        let outcome = fairlink(line, LINE, list);
        assert!(
            outcome.status == status && outcome.err.contains(message) && outcome.out.is_empty(),
            "{line}: {}",
            outcome.err
        );
    }
}

#[test]
fn compare_gives_every_method_at_every_threshold_and_a_plot() {
    let outcome = fairlink(
        "compare net --sink s --radio cc2420 --acks off --min-sinr-db -2,6,40 --svg plot.svg --json",
        LINE,
        "",
    );
    let rows = outcome.json();
    let methods: Vec<_> =
        rows.as_array().unwrap().iter().map(|row| row["method"].as_str().unwrap()).collect();
    assert_eq!(methods, ["uniform", "linear", "sqrt", "paper", "search"].repeat(3));
    // Three frames of 4256 µs, each sent with 17.4 mA and heard with 18.8 mA, at 3 V.
    assert_eq!((&rows[5]["slots"], &rows[5]["energy_mj"]), (&json!(3), &json!(1.3866)));
    assert_eq!(rows[14], json!({"threshold_db": 40.0, "method": "search"}));
    let plot = std::fs::read_to_string(outcome.folder.path().join("plot.svg")).unwrap();
    assert!(plot.starts_with("<svg") && plot.contains(">bound for search<") && !plot.contains("NaN"));
}

#[test]
fn a_cap_holds_every_power_of_its_channel_to_the_highest_level_under_it() {
    let capped = |caps| {
        fairlink(
            &format!("plan net --sink s --radio cc2420 --power uniform --json --max-power-dbm {caps}"),
            LINE,
            "",
        )
    };
    for (caps, dbm) in [("11-25=-10", 0.0), ("26=-6", -7.0), ("-10", -10.0)] {
        let outcome = capped(caps);
        assert_eq!(
            [outcome.column("power_dbm"), outcome.column("ack_power_dbm")],
            [0; 2].map(|_| json!([dbm, dbm, dbm]))
        );
    }
    let outcome = capped("26=-30");
    assert!(
        outcome.status == 2 && outcome.err.contains("the cc2420 sends at least -25 dBm"),
        "{}",
        outcome.err
    );
}
