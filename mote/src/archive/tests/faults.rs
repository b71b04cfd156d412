//! An archive whose flash loses power, rots or wears out.

use super::*;

/// Stores readings until the power fails, and says how many were done.
fn store_until_cut(flash: Nor, readings: &[Kept]) -> (Nor, usize) {
    let mut archive = Archive::open(flash, OWNER);
    let is_stored = |kept: &&Kept| {
        let is_done = append(&mut archive, kept, kept.position.boot) == Appended::Done;
        // One step only, so that erases and writes interleave.
        archive.prepare();
        is_done
    };
    let stored = readings.iter().take_while(is_stored).count();
    (archive.into_flash(), stored)
}

#[test]
fn a_cut_in_any_step_costs_at_most_the_reading_that_is_being_written() {
    let readings = varied(130, 6);
    let (before, after) = readings.split_at(110);
    let (whole, _) = store_until_cut(Nor::new(5, 64), before);
    assert!(whole.erases.iter().all(|erases| *erases >= 2), "{:?}", whole.erases);
    for (steps, seed) in (0..whole.steps).flat_map(|steps| (0..4).map(move |seed| (steps, 4 * steps + seed)))
    {
        let (flash, stored) = store_until_cut(Nor::new(5, 64).cut_after(steps, seed), before);
        let mut archive = Archive::open(flash.powered(), OWNER);
        let held = all(&mut archive);
        let mut sound = Archive::open(store_until_cut(Nor::new(5, 64), &readings[..=stored]).0, OWNER);
        let oldest = find(&mut sound, Position::default()).0.unwrap();
        let is_whole = readings[..stored].ends_with(&held) || readings[..=stored].ends_with(&held);
        assert!(is_whole && (stored == 0 || held[0].position <= oldest.position), "cut in step {steps}");
        assert_eq!(archive.offset(), held.last().map_or(0, |kept| kept.position.boot));

        store(&mut archive, &after[1..]);
        assert_eq!(archive.faults(), 0);
        let (now, expected) = (all(&mut reopen(archive)), [&held, &after[1..]].concat());
        assert!(now.len() >= 5 && expected.ends_with(&now), "after a cut in step {steps}");
    }
}

#[test]
fn cut_after_cut_leaves_only_true_readings_in_order() {
    let (readings, mut rng) = (varied(5000, 7), Pcg32::seed_from_u64(8));
    let (mut flash, mut next) = (Nor::new(16, 64), 0);
    while next < readings.len() - 100 {
        let stored;
        (flash, stored) =
            store_until_cut(flash.cut_after(rng.random_range(0..40), rng.random()), &readings[next..]);
        let mut archive = Archive::open(flash.powered(), OWNER);
        let held = all(&mut archive);
        let is_true = |kept: &Kept| {
            readings
                .binary_search_by_key(&kept.position, |it| it.position)
                .is_ok_and(|at| readings[at] == *kept)
        };
        assert!(
            held.iter().all(is_true) && readings[next..][..stored].iter().all(|kept| held.contains(kept))
        );
        (flash, next) = (archive.into_flash(), next + stored + 1);
    }
}

#[test]
fn a_rotten_bit_costs_at_most_its_page() {
    let readings: Vec<_> = (0..100).map(|count| reading(1, count)).collect();
    let mut archive = Archive::open(Nor::new(8, 64), OWNER);
    store(&mut archive, &readings);
    let sound = archive.into_flash();
    for word in 0..sound.words.len() {
        let mut flash = sound.clone();
        flash.words[word] ^= 1 << (word % 32);
        let mut archive = Archive::open(flash, OWNER);
        let held = all(&mut archive);
        // A page has room for 20 of them.
        assert!(held.len() >= 80 && held.iter().all(|kept| readings.contains(kept)), "word {word}");
        assert!(
            held.iter().rev().all(|kept| find(&mut archive, kept.position).0 == Some(*kept)),
            "word {word}"
        );
    }
}

#[test]
fn a_worn_page_is_passed_over_and_no_reading_is_lost() {
    let readings: Vec<_> = (0..400).map(|count| reading(1, count)).collect();
    let mut noticed = 0;
    for (word, is_high) in (128..192).flat_map(|word| [(word, true), (word, false)]) {
        let mut flash = Nor::new(6, 64);
        if is_high { &mut flash.stuck_high } else { &mut flash.stuck_low }.push(word);
        let mut archive = Archive::open(flash, OWNER);
        store(&mut archive, &readings);
        noticed += usize::from(archive.faults() > 0);
        let held = all(&mut reopen(archive));
        assert!(held.len() >= 57 && readings.ends_with(&held), "word {word} leaves {}", held.len());
    }
    assert!(noticed > 100, "{noticed}");
}

#[test]
fn flash_that_keeps_failing_is_given_up_but_still_read() {
    let spoilers: [fn(&mut Nor); 2] =
        [|flash| flash.never_erases = true, |flash| flash.stuck_high.extend(0..1024)];
    for spoil in spoilers {
        let mut archive = Archive::open(Nor::new(16, 64), OWNER);
        store(&mut archive, &[reading(1, 0)]);
        spoil(&mut archive.pages.flash);
        assert!((1..30).any(|count| append(&mut archive, &reading(1, count), 0) == Appended::Failed));
        let steps = archive.pages.flash.steps;
        assert_eq!((archive.append(&reading(2, 0), 0), archive.prepare()), (Appended::Failed, false));
        assert_eq!((archive.has_failed(), archive.faults(), archive.pages.flash.steps), (true, 4, steps));
        assert_eq!(all(&mut archive)[0], reading(1, 0));
    }
}
