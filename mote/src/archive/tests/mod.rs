//! An archive on sound flash.

mod faults;
mod nor;

use std::vec::Vec;

use proto::{
    fields::Numbers,
    kept::{Kept, Position},
};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use self::nor::Nor;
use super::{Appended, Archive, Flash, Found, RamFlash};

const OWNER: u32 = 0x1234_5678;

fn reading(boot: u32, count: u32) -> Kept {
    Kept::new(Position { boot, count }, 300 * count, false, [2100 + count as i32, -5].into())
}

/// Readings of every size, with jumps in their boots, counts and times.
fn varied(length: usize, seed: u64) -> Vec<Kept> {
    let (mut rng, mut position) = (Pcg32::seed_from_u64(seed), Position { boot: 1, count: 0 });
    let next = |_| {
        position = match rng.random_range(0..12) {
            0 => Position { boot: position.boot + 1, count: 0 },
            1 => position.next().next(),
            _ => position.next(),
        };
        let fields = [0, 1, 2, 2, 3, 16][rng.random_range(0..6)];
        let numbers =
            (0..fields).map(|place| (place, rng.random::<i32>() >> rng.random_range(0..32))).collect();
        Kept::new(position, rng.random::<u32>() >> rng.random_range(0..32), rng.random(), numbers)
    };
    (0..length).map(next).collect()
}

fn append(archive: &mut Archive<impl Flash>, kept: &Kept, offset: u32) -> Appended {
    (0..5000).map(|_| archive.append(kept, offset)).find(|it| *it != Appended::Busy).expect("it stays busy")
}

/// As a mote does it, with time to erase ahead.
fn store(archive: &mut Archive<impl Flash>, readings: &[Kept]) {
    for kept in readings {
        assert_eq!(append(archive, kept, 0), Appended::Done);
        while archive.prepare() {}
    }
}

/// The reading, and the calls that it took.
fn find(archive: &mut Archive<impl Flash>, from: Position) -> (Option<Kept>, usize) {
    let answer = |calls| match archive.read(from) {
        Found::Reading(kept) => Some((Some(kept), calls)),
        Found::Nothing => Some((None, calls)),
        Found::Busy => None,
    };
    (1..5000).find_map(answer).expect("it stays busy")
}

fn all(archive: &mut Archive<impl Flash>) -> Vec<Kept> {
    let first = find(archive, Position::default()).0;
    core::iter::successors(first, |kept| find(archive, kept.position.next()).0).collect()
}

fn reopen<F: Flash>(archive: Archive<F>) -> Archive<F> {
    Archive::open(archive.into_flash(), OWNER)
}

#[test]
fn it_holds_the_newest_readings_through_many_laps() {
    let (mut archive, readings) = (Archive::open(Nor::new(8, 64), OWNER), varied(600, 1));
    for stored in 1..=readings.len() {
        store(&mut archive, &readings[stored - 1..stored]);
        archive = if stored % 7 == 0 { reopen(archive) } else { archive };
        let held = all(&mut archive);
        // Six pages are full, and each has room for two of the longest readings.
        assert!(readings[..stored].ends_with(&held) && held.len() >= stored.min(13), "after {stored}");
    }
    assert_eq!(archive.faults(), 0);
}

#[test]
fn a_search_finds_the_first_at_or_after_any_position_while_readings_come() {
    let (mut archive, readings) = (Archive::open(Nor::new(6, 128), OWNER), varied(400, 2));
    let mut rng = Pcg32::seed_from_u64(3);
    for stored in 1..=readings.len() {
        store(&mut archive, &readings[stored - 1..stored]);
        let held = all(&mut archive.clone());
        for _ in 0..3 {
            let near = readings[rng.random_range(stored.saturating_sub(150)..stored)].position;
            let from = if rng.random() { near } else { near.next() };
            assert_eq!(find(&mut archive, from).0.as_ref(), held.iter().find(|kept| kept.position >= from));
            // A search that is left halfway must not mislead the next.
            archive.read(readings[rng.random_range(0..stored)].position);
        }
    }
}

#[test]
fn a_reading_that_follows_the_last_is_found_in_one_call() {
    let mut archive = Archive::open(Nor::new(8, 256), OWNER);
    store(&mut archive, &(0..400).map(|count| reading(1, count)).collect::<Vec<_>>());
    assert!(find(&mut archive, reading(1, 50).position).1 > 1);
    for kept in (50..400).map(|count| reading(1, count)) {
        assert_eq!(find(&mut archive, kept.position), (Some(kept), 1));
    }
}

#[test]
fn restarts_waste_no_page_and_keep_the_offset() {
    let mut archive = Archive::open(Nor::new(4, 1024), OWNER);
    for boot in 1..=50 {
        assert_eq!(archive.offset(), (boot - 1) * 1000);
        while archive.prepare() {}
        assert_eq!(append(&mut archive, &reading(boot, 0), 7), Appended::Done);
        assert_eq!(append(&mut archive, &reading(boot, 1), boot * 1000), Appended::Done);
        archive = reopen(archive);
    }
    assert_eq!(all(&mut archive).len(), 100);
    assert_eq!(archive.into_flash().erases, [1, 0, 0, 0]);
}

#[test]
fn boots_that_are_numbered_afresh_disown_all_older_readings() {
    for (old, first) in (1..150).flat_map(|old| [(old, reading(1, 0)), (old, reading(9, old - 1))]) {
        let mut archive = Archive::open(Nor::new(4, 64), OWNER);
        store(&mut archive, &(0..old).map(|count| reading(9, count)).collect::<Vec<_>>());
        let new = [first, reading(10, 0)];
        store(&mut archive, &new);
        assert_eq!(all(&mut archive), new);
        assert_eq!(all(&mut reopen(archive)), new);
    }
}

#[test]
fn garbage_and_another_owners_readings_count_as_empty() {
    let (mut garbage, mut rng) = (Nor::new(4, 64), Pcg32::seed_from_u64(4));
    garbage.words.fill_with(|| rng.random());
    let mut other = Archive::open(Nor::new(4, 64), OWNER + 1);
    store(&mut other, &varied(100, 5));
    for flash in [garbage, other.into_flash()] {
        let (mut archive, readings) = (Archive::open(flash, OWNER), [reading(1, 0), reading(1, 1)]);
        assert_eq!((all(&mut archive).len(), archive.offset()), (0, 0));
        store(&mut archive, &readings);
        assert_eq!(all(&mut reopen(archive)), readings);
    }
}

#[test]
fn ram_will_do_unless_it_is_too_small() {
    let mut longest = Kept::new(u64::MAX.into(), u32::MAX, true, [i32::MIN; 16].into());
    longest.position.count -= 1;
    let mut archive = Archive::open(RamFlash::new([0; 64], 32), OWNER);
    assert_eq!(append(&mut archive, &longest, u32::MAX), Appended::Done);
    assert_eq!(all(&mut archive), [longest]);
    for page_words in [0, 31, 33, 100] {
        let mut archive = Archive::open(RamFlash::new([0; 64], page_words), OWNER);
        assert_eq!((archive.append(&longest, 0), archive.prepare()), (Appended::Failed, false));
        assert_eq!(archive.read(Position::default()), Found::Nothing);
    }
}

#[test]
fn the_firmwares_flash_holds_three_days_and_lasts_ten_years() {
    const DAY: u32 = 24 * 60 * 2;
    const DAYS: u32 = 10;
    // One byte says which fields there are, and their numbers take 17.
    let numbers = Numbers::from([100_000, 100_000, 100_000, 100_000, 100_000, 1000]);
    let mut archive = Archive::open(Nor::new(55, 1024), OWNER);
    for count in 0..DAYS * DAY {
        store(&mut archive, &[Kept::new(Position { boot: 1, count }, 300 * count, false, numbers)]);
        let oldest = find(&mut archive, Position::default()).0.unwrap().position.count;
        assert!(oldest == 0 || count - oldest >= 3 * DAY, "{oldest} is the oldest beside {count}");
    }
    // The nRF52840 promises 10,000 erases.
    let most = archive.into_flash().erases.into_iter().max().unwrap();
    assert!(most * 3653 / DAYS < 10_000 / 5, "{most} erases in {DAYS} days");
}

/// Boards in the field hold such words. Python's `zlib` and a bitwise CRC-24 have given the checks.
#[test]
fn the_format_is_frozen() {
    const PAGE: [u32; 9] = [
        0x5241_4c46,
        0x0000_0001,
        0xe2b7_3a94,
        0x3fd7_6883,
        0xe801_c803,
        0xcc03_0507,
        0x0000_0121,
        0x2778_3e41,
        0x0204_02ac,
    ];
    let first = Kept::new(Position { boot: 3, count: 200 }, 1000, false, [2150, -1].into());
    let second = Kept::new(first.position.next(), 1300, true, Numbers::default().with(2, 1));
    let mut words = [u32::MAX; 64];
    words[..PAGE.len()].copy_from_slice(&PAGE);
    let mut old = Archive::open(RamFlash::new(words, 32), OWNER);
    assert_eq!((all(&mut old), old.offset()), ([first, second].into(), 5));

    let mut new = Archive::open(Nor::new(2, 32), OWNER);
    assert_eq!([first, second].map(|kept| append(&mut new, &kept, 5)), [Appended::Done; 2]);
    assert_eq!(new.into_flash().words, words);
}
