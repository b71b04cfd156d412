//! Trees, schedules and noise traces.

use fairlink_survey::{parse_noise, parse_schedule, parse_tree, read_tree};

#[test]
fn a_tree_keeps_its_order_and_lines_in_any_spelling() {
    for (text, lines) in [
        ("node,parent\nz,a\nb,z\n", [2, 3]),
        ("\u{feff}Routes\r\n\r\nParent;Node ID;hops\r\n;a;0\r\na;z;1\r\nz;b;2\r\nz;b;2\r\n", [5, 6]),
        ("z a\n\nb z", [1, 3]),
    ] {
        let rows = parse_tree(text.as_bytes()).unwrap();
        let rows: Vec<_> = rows.iter().map(|row| (row.line, &*row.node, &*row.parent)).collect();
        assert_eq!(rows, [(lines[0], "z", "a"), (lines[1], "b", "z")], "{text}");
    }
}

#[test]
fn a_second_parent_is_refused_with_the_file_and_both_lines() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "node,parent\na,b\na,c\n").unwrap();
    let expected =
        format!("{}: line 3: node \"a\" already has the parent \"b\", on line 2", file.path().display());
    assert_eq!(read_tree(&file).unwrap_err().to_string(), expected);
}

#[test]
fn a_schedule_keeps_its_order_in_any_spelling() {
    for text in
        ["slot,from,to\n3,a,b\n0,c,d\n", "SRC\tDST\tTime slot\na\tb\t3.0\nc\td\t0\n", "\n3;a;b\n0;c;d"]
    {
        let rows = parse_schedule(text.as_bytes()).unwrap();
        let rows: Vec<_> = rows.iter().map(|row| (row.line, row.slot, &*row.from, &*row.to)).collect();
        assert_eq!(rows, [(2, 3, "a", "b"), (3, 0, "c", "d")], "{text}");
    }
    for slot in ["-1", "1.5", "99999999999", "", "#REF!"] {
        let message =
            parse_schedule(format!("slot,from,to\n{slot},a,b\n").as_bytes()).unwrap_err().to_string();
        assert!(message.starts_with("line 2: the slot is"), "{message}");
    }
}

#[test]
fn a_noise_trace_is_read_in_any_spelling() {
    for text in [
        "-39\n-98.5\n\n\n",
        "Noise in the library\r\n−39 dBm\r\n-98,5\r\n",
        "Noise (dBm)\n-39 dBm\n-98.5 dBm\n",
        "time,noise_dbm\n0,-39\n1,-98.5\n",
    ] {
        assert_eq!(parse_noise(text.as_bytes()), Ok(vec![-39.0, -98.5]), "{text}");
    }
    for text in ["-39\n98\n", "-39\nloud\n", "noise\nabout -39\n-40\n"] {
        assert!(parse_noise(text.as_bytes()).unwrap_err().to_string().starts_with("line 2: "), "{text}");
    }
    assert!(parse_noise(b"").is_err());
}
