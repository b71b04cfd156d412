use proto::{
    About, Addr, Features, Key,
    serial::{encode, msg},
};

use super::*;

fn captured(bytes: &[u8]) -> Vec<String> {
    let (queue, lines) = mpsc::sync_channel(QUEUE_LINES);
    let mut capture = Capture { decoders: Default::default(), queue, dropped: 0 };
    // A line that echoes brings the daemon's own keys back.
    [Direction::Sent, Direction::Received].into_iter().for_each(|way| capture.record(way, bytes));
    lines.try_iter().collect()
}

#[test]
fn no_key_is_recorded_however_its_envelope_is_damaged() {
    let (network_key, sealed) = (Some(Key([0xa7; 16]).into()), vec![0xa7; 24]);
    let command = |action| Message::Command(msg::Command { route: vec![], action: Some(action) });
    for message in [
        Message::Start(msg::Start { network_key: network_key.clone(), ..Default::default() }),
        command(Action::Rekey(msg::Rekey { network_key, sealed: sealed.clone(), ..Default::default() })),
        command(Action::Welcome(msg::Welcome { sealed })),
    ] {
        let mut framed = Vec::new();
        encode(&Envelope { seq: 7, message: Some(message), ..Default::default() }, &mut framed);
        assert!(framed.windows(16).any(|bytes| bytes == [0xa7; 16]));
        let whole = captured(&framed);
        assert!(describe(&whole[0]).unwrap().contains("daemon      link 00000000 seq 7"), "{whole:?}");
        assert!(!whole.concat().contains("a7a7"), "{whole:?}");
        for (at, byte) in (1..framed.len() - 1).flat_map(|at| [(at, 0), (at, !framed[at])]) {
            let mut damaged = framed.clone();
            damaged[at] = byte;
            let lines = captured(&damaged);
            assert!(!lines.is_empty() && lines.iter().all(|line| line.contains(" ! ")), "{lines:?}");
            assert!(!lines.concat().contains("a7"), "{lines:?}");
        }
    }
}

#[test]
fn an_annex_is_kept_and_shown_without_what_could_hold_a_key() {
    let command = |command| Annex::from_command(&[Addr(2), Addr(5)], &command).unwrap();
    let report = |head: &[u8], secret: usize| {
        let mut annex = Annex::default();
        annex.report = [head, &vec![0xa7; secret]].concat();
        annex
    };
    let mut later = command(Command::Rekey([0xa7; 24].into()));
    later.command.as_mut().unwrap().command[0] = 99;
    let join = [&[5, 0x20, 45, 0, 15, 0][..], &[1; 17], &[24]].concat();
    for (annex, words) in [
        (Annex::from_about(About::new([1, 2, 3], Features::DESCRIBE)), "[1, 2, 3], features: Features(2) }"),
        (command(Command::Describe), "raw command along [2, 5]: Describe"),
        (command(Command::Rekey([0xa7; 24].into())), "raw command along [2, 5] that begins 05"),
        (later, "raw command along [2, 5] that begins 63"),
        (report(&[5, 0x20, 2, 8, 9], 0), "raw report from 5: Unknown { command: 9 }"),
        (report(&[5, 0x20, 25, 99], 24), "raw report from 5 that begins 05201963"),
        (report(&join, 24), "raw report from 5 that begins 05202d00"),
    ] {
        let mut framed = Vec::new();
        encode_annexed(&Envelope { seq: 7, ..Default::default() }, &annex, &mut framed);
        let lines = captured(&framed);
        let shown = describe(&lines[0]).unwrap();
        assert!(shown.ends_with(words), "{shown}");
        assert!(!lines.concat().contains("a7a7"), "{lines:?}");
    }
}

#[test]
fn a_full_file_makes_way_for_a_new_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("line.txt");
    fs::write(&path, "0123456789\n").unwrap();
    let (queue, lines) = mpsc::sync_channel(1);
    queue.send("new\n".into()).unwrap();
    drop(queue);
    write(&path, &lines, 10).unwrap();
    assert_eq!(fs::read_to_string(&path).unwrap(), "new\n");
    assert_eq!(fs::read_to_string(folder.path().join("line.txt.1")).unwrap(), "0123456789\n");
}

#[test]
fn a_line_that_is_not_a_capture_is_refused_with_the_cause() {
    for (line, cause) in [("hello", "a time"), ("t < é1", "hexadecimal"), ("t < 0005", "cut short")] {
        assert!(describe(line).unwrap_err().contains(cause), "{line}");
    }
}
