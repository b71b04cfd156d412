//! Why there is no plan.

use std::ops::RangeInclusive;

use crate::{Fault, Link};

/// Why there is no plan.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A value is out of its range, or the input is too large.
    #[error("{0}")]
    Invalid(String),
    /// The given tree is not a tree that leads to the sink.
    #[error("node {node} of the tree {problem}")]
    BadTree {
        /// The node at fault.
        node: usize,
        /// The rest of a sentence about the node.
        problem: String,
    },
    /// The given tree or schedule cannot work.
    #[error("{cause}: {}", links.iter().map(Link::to_string).collect::<Vec<_>>().join(", "))]
    Infeasible {
        /// The links at fault.
        links: Vec<Link>,
        /// What is wrong with them.
        cause: Infeasibility,
    },
    /// Clarabel gave no usable answer.
    #[error("the LP solver failed ({0}); use the fast solver")]
    Solver(String),
    /// The checker refused the planner's own result, which is a bug in the planner.
    #[error("the plan failed its final check: {0}")]
    Rejected(Fault),
}

/// What is wrong with the links of an infeasible problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Infeasibility {
    /// Each link fails even when nothing else sends.
    #[error("these links miss the thresholds even alone at full power")]
    TooWeak,
    /// The links are in one slot and have a node in common.
    #[error("these links share a node in slot {0}")]
    SharedNode(u32),
    /// No allowed powers let the links work together.
    #[error("no allowed powers let these links meet the thresholds together in slot {0}")]
    Interference(u32),
    /// The problem forbids the links to send together.
    #[error("these links must be kept apart, but share slot {0}")]
    KeptApart(u32),
}

/// Refuses a value outside `range`, and NaN.
pub(crate) fn within(what: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64, Error> {
    if range.contains(&value) {
        return Ok(value);
    }
    Err(Error::Invalid(format!("{what} is {value}, but must be from {} to {}", range.start(), range.end())))
}
