//! Sets of up to 128 items as bits, and a bound on the heaviest set whose items all go together.

pub(super) type Set = u128;
pub(super) const MAX_ITEMS: usize = Set::BITS as usize;

pub(super) fn bit(item: usize) -> Set {
    1 << item
}

pub(super) fn items(mut set: Set) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let item = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(item)
    })
}

/// The candidates of which a set must hold one to weigh more than `limit`, the most promising last.
///
/// A class of items of which no two are `friends` gives at most one item to a set. Classes are
/// peeled off, each taking the same weight from all its items, until `limit` is used up. What is
/// left with weight is the answer. Also returns the number of steps taken.
pub(super) fn must_branch(
    candidates: Set,
    friends: &[Set],
    weights: &[f64],
    limit: f64,
) -> (Vec<usize>, u64) {
    let mut left = [0.0; MAX_ITEMS];
    items(candidates).for_each(|item| left[item] = weights[item]);
    let (mut open, mut used, mut steps, mut branches) = (candidates, 0.0, 0, Vec::new());
    while open != 0 {
        let (mut class, mut free, mut least) = (0, open, f64::INFINITY);
        while let Some(item) = items(free).next() {
            class |= bit(item);
            free &= !(bit(item) | friends[item]);
            least = least.min(left[item]);
            steps += 1;
        }
        used += least;
        for item in items(class) {
            left[item] -= least;
            if left[item] <= 0.0 {
                open &= !bit(item);
                branches.extend((used > limit).then_some(item));
            }
        }
    }
    (branches, steps)
}
