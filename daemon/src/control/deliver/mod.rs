//! Getting plans, welcomes and keys to the motes, over an air that loses them.

mod courier;
mod edition;
mod rollout;
mod routes;

pub(super) use courier::Courier;
pub(super) use edition::{Edition, Placed};
pub(super) use rollout::Rollout;
