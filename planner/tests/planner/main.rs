//! The planner against brute force, against itself, and against its checker, on seeded networks.

mod checker;
mod enumeration;
mod frames;
mod options;
mod powers;
mod random;
mod repairs;
mod routes;
