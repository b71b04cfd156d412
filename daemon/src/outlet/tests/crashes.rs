//! The files as a crash or a bad disk leaves them, and real kills.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use flate2::write::GzEncoder;
use rand::{Rng, SeedableRng};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::outlet::record::Record;

/// Two batches, 0..2 and 2..4: the journal and the file after the first, and what the second added.
struct History {
    dir: TempDir,
    journal: [Vec<u8>; 2],
    lines: [Vec<u8>; 2],
}

impl History {
    fn new() -> Self {
        let dir = tempdir().unwrap();
        let [(journal, lines), (all_journal, all_lines)] = [0..2, 2..4].map(|counts| {
            deliver_once(dir.path(), counts);
            (fs::read(&segments(dir.path())[0]).unwrap(), fs::read(file(dir.path())).unwrap())
        });
        let (more_journal, more_lines) =
            (all_journal[journal.len()..].to_vec(), all_lines[lines.len()..].to_vec());
        Self { dir, journal: [journal, more_journal], lines: [lines, more_lines] }
    }

    /// How many of the second batch's journal bytes come before the file is written.
    fn committed(&self) -> usize {
        self.journal[1].split_inclusive(|&byte| byte == b'\n').take(2).map(<[u8]>::len).sum()
    }

    /// Leaves the files as if the daemon had died with this many bytes of the second batch in each.
    fn crash(&self, journal: usize, lines: usize) -> &Path {
        let dir = self.dir.path();
        fs::write(&segments(dir)[0], [&self.journal[0], &self.journal[1][..journal]].concat()).unwrap();
        fs::write(file(dir), [&self.lines[0], &self.lines[1][..lines]].concat()).unwrap();
        dir
    }
}

#[test]
fn a_crash_after_any_byte_of_a_batch_leaves_each_reading_once() {
    let history = History::new();
    let (committed, lines) = (history.committed(), history.lines[1].len());
    let in_journal = (0..committed).map(|journal| (journal, 0));
    let in_file = (0..lines).map(|lines| (committed, lines));
    let in_mark = (committed..=history.journal[1].len()).map(|journal| (journal, lines));
    for (journal, lines) in in_journal.chain(in_file).chain(in_mark) {
        let dir = history.crash(journal, lines);
        let stats = deliver_once(dir, 2..5);
        assert_eq!(
            (seqs(&file(dir)), stats.delivered, stats.damaged_records),
            (up_to(5), 5, 0),
            "{journal}, {lines}"
        );
    }
}

#[test]
fn a_crash_and_then_a_rotation_leave_each_reading_once_over_both_files() {
    let history = History::new();
    let all = history.lines[1].len();
    for lines in [0, 1, all / 2 - 1, all / 2, all / 2 + 9, all - 1, all] {
        for copy_and_truncate in [false, true] {
            let dir = history.crash(history.committed(), lines);
            let rotated = dir.join("readings.jsonl.1");
            fs::rename(file(dir), &rotated).unwrap();
            if copy_and_truncate {
                fs::write(file(dir), "").unwrap();
            }
            deliver_once(dir, 2..5);
            assert_eq!([seqs(&rotated), seqs(&file(dir))].concat(), up_to(5), "{lines}");
        }
    }
}

#[test]
fn a_compressed_rotated_copy_is_searched_too() {
    let history = History::new();
    let dir = history.crash(history.committed(), history.lines[1].len() / 2);
    let archive = fs::File::create(dir.join("readings-20240201.jsonl.gz")).unwrap();
    GzEncoder::new(archive, Default::default()).write_all(&fs::read(file(dir)).unwrap()).unwrap();
    fs::remove_file(file(dir)).unwrap();
    deliver_once(dir, 2..5);
    assert_eq!(seqs(&file(dir)), [3, 4]);
}

#[test]
fn our_own_torn_line_is_removed_but_other_text_is_kept() {
    for (tail, kept) in [(r#"{"mote":"x","se"#, ""), ("\0\0\0\0", ""), ("my notes", "my notes\n")] {
        let dir = tempdir().unwrap();
        deliver_once(dir.path(), 0..1);
        let before = fs::read_to_string(file(dir.path())).unwrap();
        fs::write(file(dir.path()), format!("{before}{tail}")).unwrap();
        deliver_once(dir.path(), 1..2);
        let after = fs::read_to_string(file(dir.path())).unwrap();
        assert_eq!(seq(after.strip_prefix(&format!("{before}{kept}")).unwrap()), 1);
    }
}

#[test]
fn a_flipped_byte_anywhere_in_the_journal_loses_no_later_reading() {
    let history = History::new();
    let whole = history.journal.concat();
    for at in (0..whole.len()).step_by(7) {
        let dir = history.crash(0, history.lines[1].len());
        segments(dir)[1..].iter().for_each(|later| fs::remove_file(later).unwrap());
        let mut damaged = whole.clone();
        damaged[at] ^= 4;
        fs::write(&segments(dir)[0], damaged).unwrap();
        let stats = deliver_once(dir, 4..5);
        assert_eq!(seqs(&file(dir)), up_to(5), "byte {at}");
        assert_eq!(stats.damaged_records, u64::from(at + 1 < whole.len()), "byte {at}");
    }
}

#[test]
fn old_segments_go_and_a_damaged_copy_of_the_deduplicator_is_rebuilt() {
    let dir = tempdir().unwrap();
    (0..4).for_each(|round| drop(deliver_once(dir.path(), round * 6000..(round + 1) * 6000)));
    let [_, newest] = &segments(dir.path())[..] else { panic!("two segments should be left") };
    fs::write(newest, fs::read_to_string(newest).unwrap().replacen("seen", "soon", 1)).unwrap();
    let stats = deliver_once(dir.path(), 0..24_001);
    assert_eq!((stats.delivered, stats.duplicates, stats.damaged_records), (24_001, 24_000, 1));
    assert_eq!(seqs(&file(dir.path())), up_to(24_001));
}

#[test]
fn a_journal_of_version_1_stays_readable_and_a_newer_one_is_refused() {
    let dir = tempdir().unwrap();
    deliver_once(dir.path(), 0..1);
    fs::remove_file(file(dir.path())).unwrap();
    let segment = &segments(dir.path())[0];
    let records = [
        r#"{"version":1}"#,
        r#"{"seen":{"motes":{"171":{"boots":{"1":{"next":3,"floor":0}},"first_boot":0,"gaps":[{"boot":1,"start":1,"end":2,"seq":1}],"next_seq":3,"delivered":2,"last_active":2}},"delivered":2}}"#,
        r#"{"progress":{"written":2,"published":2,"dropped":0}}"#,
        r#"{"reading":{"index":2,"eui":171,"count":3,"line":{"mote":"m","seq":3,"boot":1,"id":"00000000000000ab-1-3","time":"2024-02-01T16:30:00.500Z","slot":100,"value":-5}}}"#,
    ];
    fs::write(
        segment,
        records.map(|json| format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()))).concat(),
    )
    .unwrap();
    assert_eq!(deliver_once(dir.path(), 0..5).delivered, 5);
    assert_eq!(seqs(&file(dir.path())), [3, 1, 4]);

    let mut newer = Vec::new();
    Record::Version(2).encode(&mut newer);
    fs::write(segment, &newer).unwrap();
    assert!(Gateway::try_start(dir.path(), 0, None).err().unwrap().to_string().contains("is in format 2"));
    assert_eq!(fs::read(segment).unwrap(), newer);
}

/// Runs this same test in a child process, which delivers readings until it is killed.
#[test]
fn a_hundred_kills_leave_each_reading_once() {
    const BATCH: u32 = 40;
    if let (Some(dir), Ok(from)) = (std::env::var_os("VICTIM_DIR"), std::env::var("VICTIM_FROM")) {
        let gateway = Gateway::start(dir.as_ref());
        for from in (from.parse().unwrap()..).step_by(BATCH as usize).take(10_000) {
            gateway.deliver(readings(from..from + BATCH));
            println!("\nacknowledged {}", from + BATCH);
        }
        return;
    }
    let (dir, mut rng) = (tempdir().unwrap(), rand_pcg::Pcg64::seed_from_u64(1));
    let (mut acknowledged, mut rotated) = (0, Vec::new());
    for round in 0..100 {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["a_hundred_kills_leave_each_reading_once", "--nocapture"])
            .env("VICTIM_DIR", dir.path())
            .env("VICTIM_FROM", acknowledged.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut acks =
            lines.filter_map(|line| line.unwrap().strip_prefix("acknowledged ")?.parse::<u32>().ok());
        acknowledged = acks.nth(1).expect("the child should deliver");
        std::thread::sleep(Duration::from_micros(rng.random_range(0..5000)));
        child.kill().unwrap();
        child.wait().unwrap();
        acknowledged = acks.last().unwrap_or(acknowledged);
        if round % 10 == 5 {
            rotated.push(dir.path().join(format!("readings.jsonl.{round}")));
            fs::rename(file(dir.path()), rotated.last().unwrap()).unwrap();
        }
    }
    deliver_once(dir.path(), acknowledged..acknowledged + 2 * BATCH);
    rotated.push(file(dir.path()));
    let all: Vec<_> = rotated.iter().flat_map(|path| seqs(path)).collect();
    assert!(all == up_to((acknowledged + 2 * BATCH).into()));
}
