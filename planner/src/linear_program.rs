//! Linear programs on Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};

use crate::Error;

/// Minimise `cost · x` subject to rows of the form `a · x <= b`.
pub(crate) struct LinearProgram {
    cost: Vec<f64>,
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    limits: Vec<f64>,
}

pub(crate) struct Optimum {
    pub(crate) x: Vec<f64>,
    /// One for each row.
    pub(crate) duals: Vec<f64>,
    pub(crate) iterations: u32,
}

impl LinearProgram {
    pub(crate) fn minimise(cost: Vec<f64>) -> Self {
        Self { cost, rows: Vec::new(), columns: Vec::new(), values: Vec::new(), limits: Vec::new() }
    }

    pub(crate) fn at_most(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, limit: f64) {
        for (column, value) in terms {
            self.rows.push(self.limits.len());
            self.columns.push(column);
            self.values.push(value);
        }
        self.limits.push(limit);
    }

    /// The solver's best point. It can be wrong even when called solved, so callers verify it.
    pub(crate) fn solve(self, tolerance: f64) -> Result<Optimum, Error> {
        let (height, width) = (self.limits.len(), self.cost.len());
        let matrix = CscMatrix::new_from_triplets(height, width, self.rows, self.columns, self.values);
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: tolerance,
            tol_gap_rel: tolerance,
            tol_feas: tolerance,
            ..DefaultSettings::default()
        };
        let (quadratic, cones) = (CscMatrix::zeros((width, width)), [NonnegativeConeT(height)]);
        let mut solver = DefaultSolver::new(&quadratic, &self.cost, &matrix, &self.limits, &cones, settings)
            .map_err(|error| Error::Solver(error.to_string()))?;
        solver.solve();
        let solution = solver.solution;
        use SolverStatus::{AlmostSolved, InsufficientProgress, MaxIterations, Solved};
        let has_point =
            matches!(solution.status, Solved | AlmostSolved | InsufficientProgress | MaxIterations);
        if !has_point || !solution.x.iter().chain(&solution.z).all(|value| value.is_finite()) {
            return Err(Error::Solver(solution.status.to_string()));
        }
        Ok(Optimum { x: solution.x, duals: solution.z, iterations: solution.iterations })
    }
}
