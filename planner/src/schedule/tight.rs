//! The senders of a layer whose continuous powers just meet their thresholds.
//!
//! When one of them needs more, they all do. With `F` their couplings, the inverse of `I - F` gives
//! the whole response at once. It is extended as senders join, which never needs a new factorisation.

#[derive(Default)]
pub(super) struct Tight {
    pub(super) members: Vec<usize>,
    /// Column by column.
    inverse: Vec<f64>,
    spare: Vec<f64>,
}

impl Clone for Tight {
    fn clone(&self) -> Self {
        Self { members: self.members.clone(), inverse: self.inverse.clone(), spare: Vec::new() }
    }

    /// Keeps its buffers, which a derived `Clone` would not.
    fn clone_from(&mut self, source: &Self) {
        self.members.clone_from(&source.members);
        self.inverse.clone_from(&source.inverse);
    }
}

impl Tight {
    pub(super) fn clear(&mut self) {
        self.members.clear();
        self.inverse.clear();
    }

    /// How far each member must rise if each is short of this much power.
    pub(super) fn respond(&self, shortfalls: &[f64], rises: &mut Vec<f64>) {
        rises.clear();
        rises.resize(shortfalls.len(), 0.0);
        for (column, shortfall) in self.inverse.chunks_exact(shortfalls.len().max(1)).zip(shortfalls) {
            rises.iter_mut().zip(column).for_each(|(rise, entry)| *rise += shortfall * entry);
        }
    }

    /// Adds a member. Each of its milliwatts makes the others rise by `response`, and each of theirs
    /// adds `couplings` to its need. Returns false if a rise would come back to it undiminished.
    pub(super) fn add(&mut self, member: usize, response: &[f64], couplings: &[f64]) -> bool {
        let kept = 1.0 - dot(couplings, response);
        if kept <= 0.0 {
            return false;
        }
        let gain = 1.0 / kept;
        self.spare.clear();
        for column in self.inverse.chunks_exact(response.len().max(1)) {
            let own = gain * dot(couplings, column);
            self.spare.extend(column.iter().zip(response).map(|(entry, response)| entry + own * response));
            self.spare.push(own);
        }
        self.spare.extend(response.iter().map(|response| gain * response).chain([gain]));
        std::mem::swap(&mut self.inverse, &mut self.spare);
        self.members.push(member);
        true
    }
}

/// Summed in four lanes, so that it vectorises. `b` may be the longer.
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a4, a_rest), (b4, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut lanes = [0.0; 4];
    for (a, b) in a4.iter().zip(b4) {
        (0..4).for_each(|lane| lanes[lane] += a[lane] * b[lane]);
    }
    lanes.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}
