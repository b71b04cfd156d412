//! Solves for the powers at which a set of SINR constraints all hold with equality.

/// Solves `(I - F) x = b` for non-negative `F` and positive `b`.
///
/// Each of the `size` rows of `rows` holds a row of `I - F` and then its `b`, which becomes its `x`.
/// Returns false if there is no positive solution, which is exactly when a pivot is not positive:
/// the interference then grows faster than the powers.
pub(super) fn solve(rows: &mut [f64], size: usize) -> bool {
    let width = size + 1;
    for step in 0..size {
        let (above, below) = rows.split_at_mut((step + 1) * width);
        let pivot = &above[step * width + step..];
        if pivot[0] <= 0.0 {
            return false;
        }
        let inverse = 1.0 / pivot[0];
        for row in below.chunks_exact_mut(width).filter(|row| row[step] != 0.0) {
            let factor = row[step] * inverse;
            row[step..].iter_mut().zip(pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
    }
    for step in (0..size).rev() {
        let known: f64 = (step + 1..size).map(|k| rows[step * width + k] * rows[k * width + size]).sum();
        rows[step * width + size] = (rows[step * width + size] - known) / rows[step * width + step];
    }
    true
}
