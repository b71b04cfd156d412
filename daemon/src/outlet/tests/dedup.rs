use std::collections::HashSet;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::outlet::dedup::Verdict::{Duplicate, New, TooLate};
use crate::outlet::dedup::{Deduplicator, MoteTotals};

#[test]
fn it_agrees_with_a_set_under_loss_repeats_reordering_and_reboots() {
    for seed in 0..10 {
        let mut rng = Pcg64::seed_from_u64(seed);
        let mut arrivals = Vec::new();
        for (eui, made) in (0..3).flat_map(|eui| (0..6000).map(move |made| (eui, made))) {
            for _ in 0..[0, 1, 1, 1, 1, 1, 1, 1, 2, 3][rng.random_range(0..10)] {
                let delay = if rng.random_bool(0.1) { rng.random_range(0..5000) } else { 0 };
                arrivals.push((made + delay, (eui, made / 2000, made % 2000)));
            }
        }
        arrivals.sort_unstable();
        let (mut dedup, mut seen, mut numbers) = (Deduplicator::default(), HashSet::new(), HashSet::new());
        for (_, (eui, boot, count)) in arrivals {
            match dedup.admit(eui, boot, count) {
                New { seq } => assert!(seen.insert((eui, boot, count)) && numbers.insert((eui, seq))),
                verdict => assert!(verdict == Duplicate && seen.contains(&(eui, boot, count))),
            }
        }
        assert_eq!(dedup.motes().map(|mote| mote.delivered).sum::<u64>(), seen.len() as u64);
    }
}

#[test]
fn seq_runs_on_across_reboots_and_is_never_used_twice() {
    let mut dedup = Deduplicator::default();
    let arrivals = [(1, 0, 0), (1, 2, 2), (4, 1, 4), (1, 1, 1), (4, 0, 3), (1, 3, 5), (4, 2, 6), (4, 5, 9)];
    for (boot, count, seq) in arrivals {
        assert_eq!(dedup.admit(9, boot, count), New { seq }, "boot {boot}, count {count}");
    }
    let totals = MoteTotals { eui: 9, highest_boot: 4, delivered: 8, missing: 2 };
    assert_eq!(dedup.motes().collect::<Vec<_>>(), [totals]);
}

#[test]
fn endless_gaps_and_boots_take_bounded_memory_and_double_nothing() {
    let mut dedup = Deduplicator::default();
    for n in 0..50_000 {
        dedup.admit(1, 0, 2 * n);
        dedup.admit(2, n, 1);
    }
    assert!(serde_json::to_vec(&dedup).unwrap().len() < 120_000);
    assert_eq!([dedup.admit(1, 0, 0), dedup.admit(1, 0, 1), dedup.admit(2, 0, 1)], [TooLate; 3]);
    assert_eq!(dedup.admit(1, 0, 96_001), New { seq: 96_001 });
}

#[test]
fn an_absurd_count_does_not_shut_out_the_true_ones() {
    let mut dedup = Deduplicator::default();
    assert_eq!(dedup.admit(1, u32::MAX, u32::MAX), New { seq: u32::MAX.into() });
    assert_eq!(dedup.admit(1, u32::MAX, u32::MAX), Duplicate);
    assert_eq!(dedup.admit(1, u32::MAX, 0), New { seq: 0 });
}

#[test]
fn its_spans_cover_what_it_has_seen_and_leave_out_the_gaps() {
    let mut dedup = Deduplicator::default();
    for (boot, count) in [(1, 0), (1, 1), (1, 5), (1, 3), (4, 2), (4, 3)] {
        dedup.admit(9, boot, count);
    }
    let [(eui, spans)] = &dedup.spans()[..] else { panic!("one mote has delivered") };
    let spans: Vec<_> =
        spans.iter().map(|it| (it.from.boot, it.from.count, it.until.boot, it.until.count)).collect();
    assert_eq!((eui.0, spans), (9, vec![(1, 0, 1, 2), (1, 3, 1, 4), (1, 5, 1, 6), (4, 2, 4, 4)]));
}
